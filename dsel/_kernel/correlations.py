"""How strongly each column of a block is correlated with any of some series: one matrix product for a tile of rows.

This is a rough first look, which needs no shuffles and no cells. It uses a column's magnitudes, and a missing value
counts as the column's knot.
"""

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Backend
from dsel._kernel.max_t import PermutationTest
from dsel._kernel.order import NO_MISSING, BlockOrder
from dsel._kernel.scoring import Scores
from dsel._kernel.terms.by_products import MIN_TILE_ROWS
from dsel._typing import Array, IntScalar

# The name under which the scores hold the result. Its `t` is each column's largest |correlation| x sqrt(rows), which is
# about a z. Its `leader` is the index of the series that gives it.
CORRELATION = "correlation"

# Where each new shape costs a compilation, the series are padded to a multiple of so many.
SERIES_STEP = 32

# A column that varies at all has a sum of squares of about 1 or more. This guards against the others.
MIN_SUM_OF_SQUARES = 0.5


class Correlator:
    """The kernel for one pass on one device. It is then called for each block."""

    def __init__(self, backend: Backend, series: Array, row_step: int = 1) -> None:
        """Each of the series (rows, series) has a mean of 0, and a mean square of 1 unless it is all zeros.

        With a `row_step`, they hold only every so many rows of the table, and only those rows are used.
        """
        self.backend = backend
        self.row_step = row_step
        xp = backend.cells_xp
        n_rows, n_series = series.shape
        n_padding = -(1 + n_series) % SERIES_STEP if backend.fixed_shapes else 0
        ones = xp.ones((n_rows, 1), dtype=xp.float32)
        padding = xp.zeros((n_rows, n_padding), dtype=xp.float32)
        self.ones_and_series = backend.to_device(xp.concat([ones, xp.astype(series, xp.float32), padding], axis=1))

    def __call__(
        self,
        codes: Array,
        n_levels: int,
        is_tested: Array,
        order: BlockOrder | None = None,
        unknown_codes: Array | None = None,
    ) -> Scores:
        backend = self.backend
        xp = backend.xp
        if order is None:
            knot = xp.zeros(codes.shape[1], dtype=xp.float32, device=backend.device)
            missing = knot + NO_MISSING
        else:
            knot = order.scales.knot
            missing = order.scales.missing
        if unknown_codes is not None:  # a column without an order has its codes as magnitudes
            missing = xp.where(missing == NO_MISSING, xp.astype(unknown_codes, xp.float32), missing)
        magnitudes = codes if order is None or order.magnitudes is None else order.magnitudes
        if self.row_step > 1:
            magnitudes = magnitudes[:: self.row_step, :]
        correlate = backend.compile(_correlate, n_static=1)
        return Scores(None, {CORRELATION: correlate(backend, self.ones_and_series, magnitudes, knot, missing)})


def _correlate(
    backend: Backend, ones_and_series: Array, magnitudes: Array, knot: Array, missing: Array
) -> PermutationTest:
    xp = backend.xp
    n_rows, n_columns = magnitudes.shape
    tile_rows = min(max(backend.tile_size // (2 * n_columns), MIN_TILE_ROWS), n_rows)
    # In a column without missing values, 0 stands in for their code, and is left as it is.
    code_of_missing = xp.astype(xp.maximum(missing, 0.0), magnitudes.dtype)
    replacement = xp.astype(xp.where(missing == NO_MISSING, xp.zeros_like(knot), knot), magnitudes.dtype)
    from_missing_to_knot = replacement - code_of_missing  # this may wrap around, and the sum then wraps back

    def add_tile(tile: IntScalar, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        products, squares = totals
        factors = backend.window(ones_and_series, tile * tile_rows, tile_rows).T
        # Missing values are replaced while they are still bytes, which is several times faster.
        whole_numbers = backend.window(magnitudes, tile * tile_rows, tile_rows)
        is_missing = xp.astype(whole_numbers == code_of_missing, whole_numbers.dtype)
        values = xp.astype(whole_numbers + is_missing * from_missing_to_knot, xp.float32)
        values -= knot
        products = products + backend.matmul(factors, values)
        values *= values
        return products, squares + backend.matmul(factors[:1, :], values)

    zeros = xp.zeros((ones_and_series.shape[1], n_columns), dtype=xp.float32, device=backend.device)
    products, squares = backend.loop(divide_up(n_rows, tile_rows), add_tile, (zeros, zeros[:1, :]))
    sum_of_squares = xp.maximum(squares[0, :] - products[0, :] ** 2 / n_rows, MIN_SUM_OF_SQUARES)
    sizes = xp.abs(products[1:, :])
    z = xp.max(sizes, axis=0) / xp.sqrt(sum_of_squares)
    return PermutationTest(t=z, max_t=xp.max(z, keepdims=True), leader=xp.astype(xp.argmax(sizes, axis=0), xp.float32))
