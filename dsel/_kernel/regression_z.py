"""The score test of each ordered column beside a regression that has been fitted already. It needs no shuffles.

With the residuals r of that regression, the variance w of each row, and a basis Q of its terms for which Q'wQ = I,

    z = x'r / sqrt(x'wx - |Q'wx|²).

x is a column's magnitudes, and a missing value counts as what the terms predict. That comes close to leaving its row
out, as other programs do.
"""

from typing import NamedTuple

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Backend
from dsel._kernel.nominal import Nominal
from dsel._kernel.order import BlockOrder, Scales
from dsel._kernel.rounding import TINY
from dsel._kernel.scoring import Scores
from dsel._kernel.terms.by_products import MIN_TILE_ROWS
from dsel._typing import Array, IntScalar

# A column is one of the terms if they leave less than this share of it, since magnitudes are rounded. Its z is 0.
MIN_UNEXPLAINED_SHARE = 1e-3

ROUNDED_ZERO_SQUARES = 1e-6  # a single row that differs from all others gives far more


class NullModel(NamedTuple):
    """A regression without the columns to be tested. Its arrays are on the host, in float32."""

    residuals: Array  # (rows, 1)
    variances: Array  # (rows, 1)
    basis: Array  # (rows, terms) the first is the intercept: a positive constant


class _Sums(NamedTuple):
    """Sums over the rows of what the terms leave of each column. The last axis is the columns."""

    with_residuals: Array
    with_basis: Array
    squares: Array


class RegressionScorer:
    """The kernel for one pass on one device. It is then called for each block."""

    def __init__(self, backend: Backend, null_model: NullModel) -> None:
        self.backend = backend
        self.null_model = NullModel._make(map(backend.to_device, null_model))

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
            z = xp.zeros(codes.shape[1], dtype=xp.float32, device=backend.device)
        else:
            magnitudes = codes if order.magnitudes is None else order.magnitudes
            z = backend.compile(_z_of_block, n_static=1)(backend, self.null_model, magnitudes, order.scales)
        return Scores(None, {}, Nominal(chi_square=z * z, degrees_of_freedom=xp.ones_like(z), z=z))


def _z_of_block(backend: Backend, null_model: NullModel, magnitudes: Array, scales: Scales) -> Array:
    """Go through the rows twice: to regress each column on the terms, and then to sum what that leaves of it."""
    xp = backend.xp
    n_rows, n_columns = magnitudes.shape
    tile_rows = min(max(backend.tile_size // (2 * n_columns), MIN_TILE_ROWS), n_rows)
    n_tiles = divide_up(n_rows, tile_rows)

    def model_of(tile: IntScalar) -> NullModel:
        return NullModel._make(backend.window(array, tile * tile_rows, tile_rows) for array in null_model)

    def values_of(tile: IntScalar) -> tuple[Array, Array]:
        """Give the magnitudes less the knot, with 0 for a missing one, and the mask of those that are present."""
        values = xp.astype(backend.window(magnitudes, tile * tile_rows, tile_rows), xp.float32)
        is_present = xp.astype(values != scales.missing, xp.float32)
        return (values - scales.knot) * is_present, is_present

    def add_to_fit(tile: IntScalar, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        model = model_of(tile)
        weighted_basis = (model.basis * model.variances).T
        values, is_present = values_of(tile)
        of_values, of_presence = totals
        of_values = of_values + backend.matmul(weighted_basis, values)
        return of_values, of_presence + backend.matmul(weighted_basis, is_present)

    zeros = xp.zeros((null_model.basis.shape[1], n_columns), dtype=xp.float32, device=backend.device)
    of_values, of_presence = backend.loop(n_tiles, add_to_fit, (zeros, zeros))
    means = of_values[0, :] / (of_presence[0, :] + TINY)
    present_share = xp.maximum(of_presence[0, :] * null_model.basis[0, 0], TINY)
    coefficients = (of_values - means * of_presence) / present_share

    def add_to_test(tile: IntScalar, totals: _Sums) -> _Sums:
        model = model_of(tile)
        values, is_present = values_of(tile)
        rest = (values - means - backend.matmul(model.basis, coefficients)) * is_present
        return _Sums(
            with_residuals=totals.with_residuals + backend.matmul(model.residuals.T, rest),
            with_basis=totals.with_basis + backend.matmul((model.basis * model.variances).T, rest),
            squares=totals.squares + backend.matmul(model.variances.T, rest * rest),
        )

    sums = backend.loop(n_tiles, add_to_test, _Sums(zeros[:1, :], zeros, zeros[:1, :]))
    unexplained = sums.squares[0, :] - xp.sum(sums.with_basis**2, axis=0)
    is_new = unexplained > MIN_UNEXPLAINED_SHARE * xp.sum(coefficients**2, axis=0) + ROUNDED_ZERO_SQUARES
    return xp.where(is_new, sums.with_residuals[0, :] / xp.sqrt(xp.maximum(unexplained, TINY)), 0.0)
