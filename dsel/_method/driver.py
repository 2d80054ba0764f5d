"""What the method asks of a driver: passes over the columns, random numbers, and control flow."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from dsel._columns.held import FetchedColumns
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.order import MeasuredTarget, Scales
from dsel._kernel.scoring import Scores
from dsel._kernel.streams import Stream
from dsel._options import Options
from dsel._typing import Array, BoolArray, BoolScalar, FloatArray, IntArray, IntScalar, Namespace

Carry = TypeVar("Carry")


class PickedColumn(NamedTuple):
    """A column whose values are at hand."""

    column: IntScalar  # its index in the table
    codes: Array  # (rows,)
    magnitudes: Array | None  # (rows,) None if they are its codes, or if it has no order


class Driver(Protocol):
    """Runs the method, either in plain Python or inside a JAX trace.

    A pass takes the columns that it is to score as a mask, `columns`, over all columns. Its results have a place for
    every column, but the values of those that were not asked for mean nothing. The plain driver saves the work on those
    columns. A trace has fixed shapes, so it counts them all.
    """

    xp: Namespace  # NumPy, or JAX inside a trace
    options: Options
    n_levels: int  # all codes lie below this
    rereads_columns: bool  # whether each pass must read and encode the columns again, as from a large file
    measured_target: MeasuredTarget | None  # the target uncut, if it is a measurement

    def estimate_entropies(self, cells: Cells, columns: Array) -> Estimate:
        """Make a pass over the draws."""

    def test_columns(
        self, cells: Cells, columns: Array, stream: Stream, *, with_draws: bool, family: str | None = None
    ) -> Scores:
        """Make a pass against the shuffles of a stream, and over the draws in the same read if that is asked for.

        If a `family` of tests is named, the driver may leave out the other.
        """

    def test_pick(self, cells: Cells, pick: PickedColumn, stream: Stream) -> Scores:
        """Test one of the picks against the shuffles of a stream. Its values are at hand, so this needs no pass."""

    # Control flow, with the meanings that these names have in `jax.lax`.

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
        """Call one of two functions."""

    def while_loop(self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        """Replace `carry` by `body(carry)` for as long as `goes_on(carry)` holds."""

    def fori_loop(
        self, start: IntScalar, stop: IntScalar, body: Callable[[IntScalar, Carry], Carry], carry: Carry
    ) -> Carry:
        """Replace `carry` by `body(i, carry)` for each i in range(start, stop)."""


class HostDriver(Driver, Protocol):
    """A driver in plain Python, which can also do work whose shapes depend on the data."""

    has_trend: BoolArray  # (columns,) those that are ordered, or that have only two levels
    scales: Scales  # of all columns, on the host
    unknown_codes: IntArray  # for each column, the code that is to be no evidence, or NO_UNKNOWN

    def preview_columns(self, cells: Cells, columns: Array, stream: Stream, family: str) -> Scores:
        """Make a pass that gives about the T of `test_columns`, with next to no shuffles. Its `max_t` means nothing."""

    def correlate_columns(
        self, series: FloatArray, columns: BoolArray, row_step: int = 1
    ) -> tuple[FloatArray, IntArray]:
        """Make a pass of `_kernel.correlations`. Give each column's largest z, and the series that it belongs to."""

    def hold(self, columns: IntArray) -> None:
        """Keep some columns at hand, in the place of any earlier ones. Passes over these alone will follow."""

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        """Copy some columns to the host. The indices must rise, and no column be constant."""

    def trend_terms(self, columns: IntArray) -> FloatArray:
        """Fetch the magnitudes (columns, rows) of columns with a trend, less their mean. A missing value gives 0."""

    def trend_of_pick(self, pick: PickedColumn) -> FloatArray:
        """Give the same (rows,) for one of the picks."""
