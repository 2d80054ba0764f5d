"""Preparing the sums of the terms for one pass, and choosing for each block how they are computed.

All ways give the same sums, so a column's score does not depend on which block it is in.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import Backend, PooledCounts
from dsel._kernel.cells import Cells
from dsel._kernel.order import BlockOrder, MeasuredTarget, OrderKind, Scales
from dsel._kernel.rounding import TINY
from dsel._kernel.terms import by_levels
from dsel._kernel.terms.basis import orthonormal_basis
from dsel._kernel.terms.by_counts import sums_by_counts
from dsel._kernel.terms.by_products import RowOperands, Tiling, plan_tiles, responses_times, sums_by_products
from dsel._kernel.terms.responses import (
    CellMoments,
    indicated_classes,
    is_informative,
    moments_by_cell,
    moments_of_classes,
    response_shape,
)
from dsel._kernel.terms.sums import ResponseShape, Term, TermSums
from dsel._typing import Array

# Where each new shape costs a compilation, the basis is padded to a multiple of so many terms.
BASIS_WIDTH_STEP = 32

# A response counts as having at least this share of its variance left beside the picks. Less would be rounding.
MIN_RESIDUAL_SHARE = 1e-4


class OrderRequest(NamedTuple):
    """What a pass must know in advance about order and magnitude."""

    highest_kind: OrderKind  # of any column in the pass
    target: MeasuredTarget | None = None  # if there is one, the labels of the shuffles are its grades


class _SummedCells(NamedTuple):
    """The cells whose rows the products go through."""

    is_summed: Array  # (all cells,)
    cells: Array  # their numbers
    positions: Array | slice  # of their rows in `Cells.row_order`
    cell_of_row: Array  # for each of those rows, its cell's index in `cells`


def _cells_to_sum(backend: Backend, cells: Cells, moments: CellMoments) -> _SummedCells:
    """Leave out the cells that are not informative, unless shapes are fixed. Late in a selection they may be most."""
    xp = backend.cells_xp
    sorted_cells = xp.astype(cells.cell_of_row[cells.row_order], xp.int32)
    is_summed = is_informative(xp, moments)
    if backend.fixed_shapes or xp.all(is_summed) or not xp.any(is_summed):
        return _SummedCells(xp.ones_like(is_summed), xp.arange(cells.n_cells), slice(None), sorted_cells)
    positions = np.flatnonzero(np.asarray(is_summed[sorted_cells]))
    new_number = xp.cumulative_sum(is_summed, dtype=xp.int32) - 1
    return _SummedCells(
        is_summed, np.flatnonzero(np.asarray(is_summed)), positions, new_number[sorted_cells[positions]]
    )


def _rows_at(backend: Backend, labels: Array, positions: Array | slice) -> Array:
    """Take some rows of the labels, where they lie: on the host or on the device."""
    if isinstance(positions, slice) or isinstance(labels, np.ndarray):
        return labels[positions, :]
    return backend.take(labels, positions, axis=0)


class TermSummer:
    """The sums of some terms, made ready for one pass on one device."""

    def __init__(
        self, backend: Backend, terms: tuple[Term, ...], cells: Cells, labels: Array, request: OrderRequest
    ) -> None:
        """`labels` (rows, 1 + shuffles) are the classes or the grades, with the rows sorted by cell."""
        self.backend = backend
        self.terms = terms
        self.is_measured = request.target is not None
        # The counts know neither a measured target nor the picks' terms.
        self.uses_counts = not self.is_measured and cells.pick_terms is None
        self.operands: RowOperands | None = None

        xp = backend.cells_xp
        if self.uses_counts and request.highest_kind == OrderKind.THREE_VALUES:
            moments = moments_of_classes(xp, cells.class_sizes)
        else:
            moments = moments_by_cell(xp, cells, request.target)
            summed = _cells_to_sum(backend, cells, moments)
            self.sorted_cells = summed.cell_of_row
            self.operands = self._operands_of_cells(cells, moments, summed)
            if not self.uses_counts or request.highest_kind == OrderKind.MEASURED:
                summed_labels = _rows_at(backend, labels, summed.positions)
                self.operands = self._with_responses(self.operands, summed_labels, cells.n_classes, request.target)
            if cells.pick_terms is not None:
                basis = orthonormal_basis(backend, cells, cells.pick_terms, is_informative(xp, moments))
                self.operands = self._with_basis(self.operands, basis[summed.positions, :], moments)
        are_indicators = request.target is None or request.target.is_two_classes
        self.shape = ResponseShape._make(map(backend.to_device, response_shape(xp, moments, are_indicators)))

    def __call__(self, codes: Array, n_levels: int, order: BlockOrder, pooled: PooledCounts | None) -> list[TermSums]:
        """Give the sums of each term for a block."""
        backend = self.backend
        if not self.uses_counts and order.magnitudes is None and n_levels <= by_levels.MAX_LEVELS:
            assert self.operands is not None
            tiling = self._plan_tiles(self.operands, width=(n_levels - 1) * codes.shape[1])
            sum_block = backend.compile(by_levels.sums_by_levels, n_static=4)
            return sum_block(backend, tiling, self.terms, max(n_levels, 2), self.operands, codes, order.scales)
        if not self.uses_counts or pooled is None:
            return self._by_products(codes, order, with_covariance=True)
        by_counts = backend.compile(sums_by_counts, n_static=2)(backend, self.terms, pooled, order.scales)
        if order.highest_kind == OrderKind.THREE_VALUES:
            return by_counts
        by_products = self._by_products(codes, order, with_covariance=order.highest_kind == OrderKind.MEASURED)
        return backend.compile(_join, n_static=1)(backend, by_counts, by_products, order.scales)

    def _by_products(self, codes: Array, order: BlockOrder, with_covariance: bool) -> list[TermSums]:
        backend = self.backend
        assert self.operands is not None
        operands = self.operands if with_covariance else self.operands._replace(labels=None)
        magnitudes = codes if order.magnitudes is None else order.magnitudes
        tiling = self._plan_tiles(operands, width=len(self.terms) * codes.shape[1])
        return backend.compile(sums_by_products, n_static=3)(
            backend, tiling, self.terms, operands, magnitudes, order.scales
        )

    def _plan_tiles(self, operands: RowOperands, width: int) -> Tiling:
        """Size the tiles so that neither a matrix of that width nor the responses overfill one."""
        n_members = 1 if operands.labels is None else operands.labels.shape[1]
        n_series = n_members * operands.cell_means.shape[1]
        n_sums = n_series + (0 if operands.basis is None else operands.basis.shape[1])
        return plan_tiles(self.backend, self.sorted_cells, max(width, n_series), n_sums, self.is_measured)

    def _operands_of_cells(self, cells: Cells, moments: CellMoments, summed: _SummedCells) -> RowOperands:
        backend = self.backend
        xp = backend.cells_xp
        informative = xp.astype(is_informative(xp, moments), xp.float32)
        variances = moments.squares / xp.maximum(moments.sizes - 1, 1)
        # With fixed shapes, there is a place for as many cells as there can be. So all steps share one compilation.
        n_cells = summed.cells.shape[0]
        n_places = cells.n_rows if backend.fixed_shapes else n_cells
        cell_of_place = summed.cells[xp.minimum(xp.arange(n_places), n_cells - 1)]

        def by_cell(values: Array, dtype: object = xp.float32) -> Array:
            return backend.to_device(xp.astype(values, dtype)[cell_of_place])

        return RowOperands(
            row_order=backend.to_device(xp.astype(cells.row_order[summed.positions], xp.int32)),
            cell_of_row=backend.to_device(self.sorted_cells),
            is_informative=backend.to_device(informative[summed.cells][self.sorted_cells]),
            cell_sizes=by_cell(xp.maximum(cells.cell_sizes, 1)),
            cell_ends=by_cell(xp.cumulative_sum(cells.cell_sizes * summed.is_summed), xp.int32),
            cell_means=by_cell(moments.mean),
            cell_weights=by_cell(xp.concat([informative[:, None], variances], axis=1)),
        )

    def _with_responses(
        self, operands: RowOperands, labels: Array, n_classes: int, target: MeasuredTarget | None
    ) -> RowOperands:
        backend = self.backend
        xp = backend.cells_xp
        if target is None:
            label_values = xp.asarray(list(indicated_classes(n_classes)), dtype=xp.uint8)
        else:
            label_values = xp.asarray(target.score_of_grade, dtype=xp.float32)
        return operands._replace(labels=backend.to_device(labels), label_values=backend.to_device(label_values))

    def _with_basis(self, operands: RowOperands, basis: Array, moments: CellMoments) -> RowOperands:
        """Add the basis Q, and what it takes from each response.

        The observed response may depend on the picks, and a shuffled one does not. So each is rescaled by what Q leaves
        of it, as a regression divides by the spread of its residuals.
        """
        backend = self.backend
        xp = backend.xp
        if backend.fixed_shapes:
            padding = backend.cells_xp.zeros((basis.shape[0], -basis.shape[1] % BASIS_WIDTH_STEP), dtype=basis.dtype)
            basis = backend.cells_xp.concat([basis, padding], axis=1)
        basis = backend.to_device(backend.cells_xp.astype(basis, backend.cells_xp.float32))
        tiling = self._plan_tiles(operands, width=basis.shape[1])
        response_on_basis = backend.compile(responses_times, n_static=2)(backend, tiling, operands, basis)

        total_squares = backend.cells_xp.sum(backend.cells_xp.astype(moments.squares, backend.cells_xp.float32), axis=0)
        explained = xp.reshape(xp.sum(response_on_basis**2, axis=1), (total_squares.shape[0], -1, 1))
        residual_share = 1 - explained / (backend.to_device(total_squares)[:, None, None] + TINY)
        rescaling = 1 / xp.sqrt(xp.maximum(residual_share, MIN_RESIDUAL_SHARE))
        return operands._replace(basis=basis, response_on_basis=response_on_basis, rescaling=rescaling)


def _join(backend: Backend, by_counts: list[TermSums], by_products: list[TermSums], scales: Scales) -> list[TermSums]:
    """Complete the sums from the products with those from the counts.

    A column of three values always has its variance from the counts, which estimate what missing values add to it.
    """
    joined = []
    for counted, multiplied in zip(by_counts, by_products, strict=True):
        has_covariance = multiplied.covariance.shape[1] > 0
        covariance = multiplied.covariance if has_covariance else counted.covariance
        has_three_values = scales.kind == OrderKind.THREE_VALUES.value
        variance = backend.xp.where(has_three_values, counted.variance, multiplied.variance)
        joined.append(multiplied._replace(covariance=covariance, variance=variance))
    return joined
