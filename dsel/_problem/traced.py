"""The rule's engine inside a JAX trace, for a selection, a screen or a ranking."""

import functools
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

from dsel._columns.traced_coding import with_coding
from dsel._columns.traced_columns import JAX, TracedColumns, as_floats, jax, jnp, lax, ranges_of_codes
from dsel._input.join.classes import DEFAULT_QUANTILE_CLASSES, MIN_ROWS_PER_QUANTILE_CLASS
from dsel._kernel.kinship import Kinship, decompose, is_a_covariance
from dsel._kernel.passes import Pass, Scores
from dsel._kernel.shuffles import Sampler
from dsel._kernel.terms import amounts_of
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._options import DEFAULT_MEMORY, MIN_ROWS, Options
from dsel._problem.traced_sampler import KeyedSampler
from dsel._rule.copies import are_beyond_nature, columns_to_compare, find_repeats, may_be_copies
from dsel._rule.engine import Carry, FetchedColumn
from dsel._rule.picks import NONE
from dsel._rule.stops import StopReason, first_stop
from dsel._rule.target import Target, indicators_of, quantile_classes, scores_of
from dsel._typing import Array, BoolScalar, IntScalar
from dsel.backends.jax import TracedBackend

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


class Static(NamedTuple):
    """What is fixed when a function is compiled. Other values need another compilation."""

    options: Options
    n_levels: int
    n_classes: int
    X_is_measured: bool  # whether X holds measurements, and not codes
    y_is_measured: bool


class Inputs(NamedTuple):
    """The traced arguments, besides X."""

    key: jax.Array
    y: jax.Array
    where: jax.Array  # (rows,)
    groups: jax.Array | None  # (rows,)
    include: jax.Array  # (columns,)
    exclude: jax.Array
    ordered: jax.Array | None  # None if no test uses the order of any column
    kinship: Kinship | jax.Array | None = None  # a matrix, until `with_rows_settled` has decomposed it


def with_rows_settled(static: Static, columns: TracedColumns, inputs: Inputs) -> Inputs:
    """Take the copies out of the mask of rows, and decompose any kinship in the rows that remain."""
    rows = inputs.where
    if static.options.calibrated and inputs.groups is None:
        repeats = find_repeats(JAX, columns.hashes(~inputs.exclude), inputs.y, rows)

        def judge_copies() -> Array:
            compared = columns_to_compare(*columns.X.shape)
            values = jnp.where(columns.own_share(inputs.exclude)[compared], 0, as_floats(columns.X[:, compared]))
            return are_beyond_nature(JAX, repeats, values.T, columns.total)

        are_copies = lax.cond(may_be_copies(JAX, repeats), judge_copies, lambda: jnp.asarray(False))
        rows = rows & ~(are_copies & repeats.is_copy)
    if inputs.kinship is None:
        return inputs._replace(where=rows)
    kinship = decompose(JAX, jnp.asarray(inputs.kinship), rows, inputs.groups)
    return inputs._replace(where=rows, groups=None, kinship=kinship)


class TracedEngine:
    """See `_rule.engine.Engine`. A trace cannot raise an error for a value, so each bad input is a stop reason."""

    xp = JAX

    def __init__(self, static: Static, columns: TracedColumns, inputs: Inputs, max_included: int) -> None:
        self.options = static.options
        self.n_levels = static.n_levels
        self.has_measurements = static.X_is_measured
        self.has_unknown = static.X_is_measured and static.options.missing_is_unknown
        self.sampler: Sampler = KeyedSampler(inputs.key, inputs.where, static.options)
        self.target, target_is_valid = _target_of(static, inputs)

        ranges = None
        if static.X_is_measured:
            columns = with_coding(columns, static.options.bins, inputs.where)
            assert columns.coding is not None
            coding = columns.coding
            n_levels_by_column = columns.share(coding.n_levels)
            is_valid = jnp.ones_like(inputs.exclude)
            self.is_binned = columns.share(coding.is_binned) & static.options.calibrated
            if self.has_unknown:
                is_default = static.options.missing_as is None
                is_unknown = coding.has_missing & JAX.logical_not(coding.is_tick_box & is_default)
                codes = JAX.where(is_unknown, JAX.astype(coding.missing_codes, jnp.int32), NO_UNKNOWN)
                columns = columns._replace(unknown_codes=jnp.asarray(codes))
        else:
            ranges = ranges_of_codes(columns.X, static.n_levels, inputs.where)
            n_levels_by_column = columns.share(ranges.highest - ranges.lowest + 1)
            is_valid = columns.share(ranges.is_valid)
            self.is_binned = jnp.zeros_like(inputs.exclude)
        self.columns = columns if inputs.ordered is None else columns.with_order(inputs.ordered, ranges)
        self.has_trend: Array = (n_levels_by_column == 2) | (inputs.ordered is not None and inputs.ordered)

        n_rows = jnp.count_nonzero(inputs.where)
        classes = jnp.asarray(self.target.classes)
        has_one_class = jnp.all(classes == classes[jnp.argmax(inputs.where)], where=inputs.where)
        includes_too_many = jnp.sum(inputs.include) > max_included
        self.stop = first_stop(
            JAX,
            (n_rows < MIN_ROWS, StopReason.ONE_CLASS),
            (~(jnp.all(is_valid | inputs.exclude) & target_is_valid), StopReason.INVALID_CODES),
            (has_one_class, StopReason.ONE_CLASS),
            (includes_too_many | jnp.any(inputs.include & inputs.exclude), StopReason.INVALID_INCLUDE),
        )
        self.is_valid = jnp.asarray(self.stop) == StopReason.RUNNING.value
        self.include = inputs.include & self.is_valid
        self.is_usable = (n_levels_by_column > 1) & ~inputs.exclude

    def included(self, n_positions: int) -> jax.Array:
        """List the included columns, and then NONE for each unused position."""
        return jnp.flatnonzero(self.include, size=n_positions, fill_value=NONE).astype(jnp.int32)

    def score(self, work: Pass, is_wanted: Array, among: Array | None = None) -> Scores:
        counts_per_level = max(self.options.n_draws, self.options.n_shuffles // 2) * self.target.n_classes
        indices = None if among is None else jnp.asarray(among)
        return self.columns.score(work, jnp.asarray(is_wanted), indices, counts_per_level)

    def fetch(self, column: IntScalar) -> FetchedColumn:
        block, values = self.columns.fetch(jnp.asarray(column)[None])
        magnitudes, _, missing = amounts_of(TracedBackend(DEFAULT_MEMORY), block)
        amounts = JAX.astype(magnitudes[:, 0], jnp.float32)
        amounts = JAX.where(amounts == missing, jnp.nan, amounts)
        is_binned = self.is_binned[column] if self.has_measurements else False
        unknown_code = NO_UNKNOWN if block.unknown_codes is None else block.unknown_codes[0]
        return FetchedColumn(block.codes[:, 0], amounts, as_floats(values[:, 0]), is_binned, unknown_code)

    # Control flow

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
        if isinstance(condition, bool):  # the other branch need not be compiled
            return if_true() if condition else if_false()
        result: Carry = lax.cond(condition, if_true, if_false)
        return result

    def while_loop(self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        return lax.while_loop(goes_on, body, carry)

    def inverse_root(self, matrices: Array) -> Array:
        """Take one matrix at a time, also under `vmap`.

        On a CPU, JAX shares a batch of them out among its threads, and waits for those on one of the same threads. If
        all of them wait like that at once, as they do on a mesh, the program hangs.
        """
        invert = jax.custom_batching.sequential_vmap(_inverse_root)
        inverse: Array = invert(matrices) if matrices.ndim == 2 else lax.map(invert, matrices)
        return inverse


def _inverse_root(matrix: jax.Array) -> jax.Array:
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(root, jnp.eye(len(root), dtype=root.dtype), left_side=True, lower=True)


def _target_of(static: Static, inputs: Inputs) -> tuple[Target, jax.Array]:
    """Give the target, and whether its values and the groups are valid. Even if not, the classes are within bounds."""
    y = inputs.y
    rows = inputs.where
    n_classes = static.n_classes
    if static.y_is_measured:
        is_valid = ~jnp.any(jnp.isnan(y) & rows)
        values = jnp.where(jnp.isnan(y), 0, as_floats(y))
        n_quantiles = jnp.clip(jnp.count_nonzero(rows) // MIN_ROWS_PER_QUANTILE_CLASS, 2, DEFAULT_QUANTILE_CLASSES)
        classes = quantile_classes(JAX, values, rows, n_quantiles, n_classes)
        is_highest = values == jnp.max(values, where=rows, initial=-jnp.inf)
        is_lowest = values == jnp.min(values, where=rows, initial=jnp.inf)
        is_measured = jnp.any(rows & ~is_highest & ~is_lowest)  # two values are two classes
        responses = JAX.where(is_measured, scores_of(JAX, values, rows), is_highest.astype(jnp.float32))[None, :]
        target = Target(rows, classes, n_classes, responses, is_measured)
    else:
        is_valid = ranges_of_codes(y[:, None], n_classes, rows).is_valid[0]
        classes = jnp.where(rows, jnp.clip(y.astype(jnp.int32), 0, n_classes - 1), 0)
        target = Target(rows, classes, n_classes, indicators_of(JAX, classes, n_classes), is_measured=False)

    if isinstance(inputs.kinship, Kinship):
        is_valid &= jnp.asarray(is_a_covariance(JAX, inputs.kinship))
        target = target._replace(kinship=inputs.kinship)
    if inputs.groups is None:
        return target, is_valid
    is_valid &= ranges_of_codes(inputs.groups[:, None], len(rows), rows).is_valid[0]
    return target._replace(groups=jnp.clip(inputs.groups.astype(jnp.int32), 0, len(rows) - 1)), is_valid


def with_full_precision(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Trace a function with matrix products that keep all digits. GPUs and TPUs would round the picks' terms."""

    @functools.wraps(function)
    def traced(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return traced
