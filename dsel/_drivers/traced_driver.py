"""The driver that runs the method inside a JAX trace, with fixed shapes and with random numbers from a key."""

from collections.abc import Callable

from dsel._columns.traced_blocks import BlockReader, score_in_blocks
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp, kind_of_codes, lax
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws, Estimate
from dsel._kernel.order import MeasuredTarget, OrderKind, Scales
from dsel._kernel.scoring import Scope, Scores, Shuffles
from dsel._kernel.streams import Purpose, Stream
from dsel._kernel.terms.summing import OrderRequest
from dsel._method.driver import Carry, PickedColumn
from dsel._method.significance.registry import TESTS
from dsel._options import Options
from dsel._typing import Array, BoolScalar, IntScalar

KEY_BITS = 32  # of the random numbers by which rows are drawn and shuffled


class TracedDriver:
    """See `_method.driver.Driver` for what its methods must do."""

    def __init__(
        self,
        options: Options,
        n_levels: int,
        key: jax.Array,
        draw_weights: jax.Array,
        columns: TracedColumns | None,
        scales: Scales | None,
        measured_target: MeasuredTarget | None = None,
    ) -> None:
        """`columns` may be None for the backward pass, which needs only what the picks hold themselves.

        `scales` are those of all columns, or None if no column is ordered.
        """
        self.xp = JAX
        self.options = options
        self.n_levels = n_levels
        self.rereads_columns = False
        self.measured_target = measured_target
        self.scales = scales
        self.key = key
        self.draws = Draws(draw_weights, size=draw_weights.shape[0] // 2)
        self.all_columns = columns

    def estimate_entropies(self, cells: Cells, columns: Array) -> Estimate:
        assert self.all_columns is not None
        return self.all_columns.score(cells, columns, self.draws, shuffles=None).entropies()

    def test_columns(
        self,
        cells: Cells,
        columns: Array,
        stream: Stream,
        *,
        with_draws: bool,
        family: str | None = None,
        for_screen: bool = False,
    ) -> Scores:
        assert self.all_columns is not None
        draws = self.draws if with_draws else None
        shuffles = self._shuffles(stream, cells, has_magnitudes=self.all_columns.coding is not None)
        shuffles = shuffles._replace(for_screen=for_screen, scope=Scope(family))
        return self.all_columns.score(cells, columns, draws, shuffles, self.scales)

    def test_pick(self, cells: Cells, pick: PickedColumn, stream: Stream) -> Scores:
        def reader_of(vector: Array) -> BlockReader:
            return lambda start, width: vector[:, None]

        scales = None
        if self.scales is not None:
            scales = Scales._make(field[pick.column][None] for field in self.scales)
        read_magnitudes = None if pick.magnitudes is None else reader_of(pick.magnitudes)
        shuffles = self._shuffles(stream, cells, has_magnitudes=pick.magnitudes is not None)
        is_tested = jnp.ones(1, bool)
        return score_in_blocks(
            reader_of(pick.codes), self.n_levels, cells, is_tested, None, shuffles, scales, read_magnitudes
        )

    def _shuffles(self, stream: Stream, cells: Cells, has_magnitudes: bool) -> Shuffles:
        """`has_magnitudes` says whether the columns have magnitudes other than their codes."""
        target = self.measured_target
        labels = random_shuffles(self.key, stream, cells, self.options.n_shuffles, target)
        kind = OrderKind.MEASURED if has_magnitudes else kind_of_codes(self.n_levels)
        return Shuffles(labels, TESTS, order=OrderRequest(OrderKind.NONE if self.scales is None else kind, target))

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
        if isinstance(condition, bool):  # it is known while tracing, so the other branch need not be compiled
            return if_true() if condition else if_false()
        result: Carry = lax.cond(condition, if_true, if_false)
        return result

    def while_loop(self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        return lax.while_loop(goes_on, body, carry)

    def fori_loop(
        self, start: IntScalar, stop: IntScalar, body: Callable[[IntScalar, Carry], Carry], carry: Carry
    ) -> Carry:
        result: Carry = lax.fori_loop(start, stop, body, carry)
        return result


def random_draws(key: jax.Array, n_rows: int, n_draws: int) -> jax.Array:
    """Make the draws as weights (rows, draws). Each holds the half of the rows that got the smallest random numbers.

    XLA sorts slowly on a CPU. So the number at which a draw is cut off is found by bisection, a bit at a time.
    """
    draw_size = n_rows // 2
    noise = jax.random.bits(jax.random.fold_in(key, Purpose.DRAWS.value), (n_rows, n_draws), jnp.uint32)

    def set_next_bit(n_bits_set: jax.Array, cutoff: jax.Array) -> jax.Array:
        """Set the next lower bit, wherever that leaves fewer rows below the cutoff than a draw needs."""
        bit = jnp.uint32(1) << (KEY_BITS - 1 - n_bits_set).astype(jnp.uint32)
        higher_cutoff = cutoff | bit
        n_below = jnp.sum(noise < higher_cutoff, axis=0)
        return jnp.where(n_below < draw_size, higher_cutoff, cutoff)

    cutoff = lax.fori_loop(0, KEY_BITS, set_next_bit, jnp.zeros(n_draws, jnp.uint32))

    # The first of the rows whose number equals the cutoff fill up the draw.
    is_below = noise < cutoff
    is_at_cutoff = noise == cutoff
    n_missing = draw_size - jnp.sum(is_below, axis=0)
    fills_up = is_at_cutoff & (jnp.cumsum(is_at_cutoff, axis=0) <= n_missing)
    return jnp.asarray(is_below | fills_up, jnp.uint8)


def random_shuffles(
    key: jax.Array, stream: Stream, cells: Cells, n_shuffles: int, target: MeasuredTarget | None = None
) -> jax.Array:
    """Give the class and its shuffles within the cells: (rows, 1 + shuffles), with the rows in `cells.row_order`.

    A measured target has its grades in place of the classes.
    """
    purpose_key = jax.random.fold_in(key, stream.purpose.value)
    stream_key = jax.random.fold_in(purpose_key, jnp.asarray(stream.position))
    shape = (n_shuffles, cells.n_rows)
    noise = jax.random.bits(stream_key, shape, jnp.uint32)[:, cells.row_order]
    labels: Array = cells.y if target is None else target.grade_of_row
    observed = jnp.asarray(labels[cells.row_order], jnp.uint8)
    cell_of_row = jnp.asarray(cells.cell_of_row[cells.row_order])

    # Sorting the labels by cell, and within a cell by a random number, shuffles all cells at once.
    operands = (jnp.broadcast_to(cell_of_row, shape), noise, jnp.broadcast_to(observed, shape))
    _, _, shuffled = lax.sort(operands, is_stable=False, num_keys=2)
    return jnp.concat([observed[None, :], shuffled]).T
