"""One table and its class, made ready for a selection, a screen or a ranking inside a JAX trace."""

import functools
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

from dsel._columns.traced_coding import with_coding
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp, lax
from dsel._drivers.traced_driver import TracedDriver, random_draws
from dsel._drivers.traced_target import TracedTarget, target_of_codes, target_of_measurement
from dsel._kernel.cells import Cells, arrange_cells
from dsel._method.broken_line import padded_line_terms
from dsel._method.pick_terms import padded_terms
from dsel._method.picks import PaddedMeasurements, Picks
from dsel._method.stops import StopReason, first_stop
from dsel._options import Options
from dsel._typing import Array, IntScalar

NO_FEATURE = -1  # marks a position that holds no column

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


class Static(NamedTuple):
    """What is fixed when a function is compiled. Other values need another compilation."""

    options: Options
    n_levels: int
    n_classes: int
    X_is_measured: bool = False  # whether X holds measurements, and not codes
    y_is_measured: bool = False


class Inputs(NamedTuple):
    """The traced arguments, besides X. The last three are masks of the columns."""

    key: jax.Array
    y: jax.Array
    include: jax.Array
    exclude: jax.Array
    ordered: jax.Array | None  # None if no test uses the order of any column


class TracedProblem:
    """The checked input. A trace cannot raise an error for a value, so each fault of the input is a stop reason."""

    def __init__(self, static: Static, columns: TracedColumns, inputs: Inputs, max_included: int) -> None:
        options = static.options
        self.static = static
        self.columns = with_coding(columns, options.bins) if static.X_is_measured else columns
        read_target = target_of_measurement if static.y_is_measured else target_of_codes
        target = read_target(inputs.y, static.n_classes)
        self.y = target.class_of_row

        column_checks = self.columns.check()
        self.stop = _stop_for_bad_values(column_checks.is_valid, target, inputs, max_included)
        self.is_valid = jnp.asarray(self.stop) == StopReason.RUNNING.value
        self.include = inputs.include & self.is_valid
        self.eligible = column_checks.varies & ~self.include & ~inputs.exclude

        self.driver = TracedDriver(
            options,
            static.n_levels,
            inputs.key,
            draw_weights=random_draws(inputs.key, len(self.y), options.n_draws),
            columns=self.columns,
            scales=None if inputs.ordered is None else self.columns.scales(inputs.ordered),
            measured_target=target.measured if options.calibrated else None,
        )

    def single_cell(self) -> Cells:
        """Give the cells before any column is selected, with no room for more."""
        return arrange_cells(JAX, jnp.zeros(len(self.y), jnp.int32), self.y, self.static.n_classes, max_cells=1)

    def included_features(self, n_positions: int) -> jax.Array:
        """List the included columns, and then NO_FEATURE for each unused position."""
        return jnp.flatnonzero(self.include, size=n_positions, fill_value=NO_FEATURE).astype(jnp.int32)

    def included_picks(self, n_positions: int) -> Picks:
        """Give the included columns as picks, with room for so many in all."""
        static = self.static
        features = self.included_features(n_positions)
        n_included = jnp.sum(self.include, dtype=jnp.int32)
        codes, padded = lax.map(functools.partial(fetch_pick, static, self.columns, n_selected=n_included), features)
        picks = Picks(
            features=features,
            codes=codes,
            n_picks=n_included,
            n_included=n_included,
            n_protected=jnp.int32(0),
            strata=None,
            measurements={},
            model_weights=jnp.zeros(0),
            padded=padded,
        )
        n_responses = static.n_classes if self.driver.measured_target is None else 2  # in case it has two values
        n_terms = (
            n_positions * static.n_levels if padded is None else len(padded_terms(self.driver, picks).position_of_term)
        )
        return picks._replace(model_weights=jnp.zeros((n_responses, 1 + n_terms), jnp.float32))  # with the intercept


def fetch_pick(
    static: Static, columns: TracedColumns, column: IntScalar, n_selected: IntScalar
) -> tuple[jax.Array, PaddedMeasurements | None]:
    """Give what one position of the picks holds of a column: its codes, and what the tests need of a measurement."""
    # An unused position gets zeros, or the model would take it for a pick that is left out, and be fitted more roughly.
    # With codes in both X and y it keeps whichever codes were read, so that a given key keeps its results.
    is_a_column = jnp.asarray(column) != NO_FEATURE
    if columns.coding is None or not static.options.calibrated:
        codes = columns.fetch_codes(column)
        return (codes * is_a_column if static.y_is_measured else codes), None
    fetched = columns.fetch_floats(column)
    measurement = PaddedMeasurements(
        is_measured=columns.coding.is_binned[column] & is_a_column,
        terms=padded_line_terms(JAX, fetched.values.astype(float), n_selected),
        magnitudes=fetched.magnitudes,
    )
    return fetched.codes * is_a_column, measurement


def _stop_for_bad_values(column_is_valid: jax.Array, target: TracedTarget, inputs: Inputs, max_included: int) -> Array:
    codes_are_valid = jnp.all(column_is_valid | inputs.exclude) & target.is_valid
    includes_too_many = jnp.sum(inputs.include) > max_included
    includes_an_excluded = jnp.any(inputs.include & inputs.exclude)
    return first_stop(
        JAX,
        (~codes_are_valid, StopReason.INVALID_CODES),
        (~target.varies, StopReason.ONE_CLASS),
        (includes_too_many | includes_an_excluded, StopReason.INVALID_INCLUDE),
    )


def with_full_precision(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Trace a function with matrix products that keep all digits. GPUs and TPUs would round the picks' terms."""

    @functools.wraps(function)
    def traced(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return traced
