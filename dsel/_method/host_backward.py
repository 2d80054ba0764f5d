"""The backward pass on the host. It knows pairs, triples and products, and spares the clearest picks their shuffles."""

import functools
from collections.abc import Sequence

import numpy as np

from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._kernel.scoring import Scores
from dsel._kernel.streams import Stream
from dsel._method.backward import BackwardPass, Verdicts
from dsel._method.cell_sizes import merging_may_help
from dsel._method.driver import Driver
from dsel._method.picks import Picks, first_cells
from dsel._method.wald import wald_scores
from dsel._typing import NUMPY, Array, BoolArray, BoolScalar, FloatArray, IntScalar

# A pick with this T has a z of 4 or more. It needs about 2 to stay, which leaves room for any error of the estimate.
SURE_T = 3.0


class HostBackwardPass(BackwardPass):
    """The backward pass of a selection in which picks may have entered as a pair or a triple, or by a product."""

    def __init__(
        self,
        driver: Driver,
        cells: Cells,
        picks: Picks,
        is_subset_member: Sequence[bool],
        in_products: set[int],
        candidates: BoolArray,
    ) -> None:
        """`is_subset_member` has a value for each position. `candidates` is the mask of all usable columns.

        `in_products` are the positions of the picks that the product test has admitted, and of their partners.
        """
        super().__init__(driver, cells, picks)
        self.is_subset_member = is_subset_member
        self.all_cells = cells
        self._thinning_picks: list[int] = []  # the positions of some picks that are known to make the cells thin
        self.in_products = in_products
        self.candidates = candidates

    def judge(self, position: IntScalar, verdicts: Verdicts) -> Verdicts:
        """Test one pick given the others, unless it is sure to stay."""
        # The cells that could not show a product when it was picked cannot show it now.
        if int(position) in self.in_products or self._is_beyond_doubt(int(position), verdicts):
            return verdicts
        return super().judge(position, verdicts)

    def _is_beyond_doubt(self, position: int, verdicts: Verdicts) -> bool:
        """Say whether a pick is sure to pass an attempt in merged cells, and is allowed one."""
        others = np.asarray(verdicts.is_kept & (self.positions != position))
        if self.is_subset_member[position] or not self._allow_merging(others):
            return False
        return bool(self._wald_t[position] >= SURE_T)

    @functools.cached_property
    def _wald_t(self) -> FloatArray:
        return wald_scores(self.driver, self.all_cells, self.picks)

    @functools.cached_property
    def _all_cells_allow_merging(self) -> bool:
        return bool(merging_may_help(NUMPY, self.all_cells, self.picks))

    def _allow_merging(self, others: BoolArray) -> bool:
        """Say whether the exact cells of some picks allow an attempt in merged ones.

        Once the cells outnumber half the rows they are thin, and no further pick changes that.
        """
        if not self._all_cells_allow_merging:  # those of fewer picks are larger still
            return False
        if self._thinning_picks and others[self._thinning_picks].all():
            return True
        n_rows = self.all_cells.n_rows
        cell_of_row = first_cells(NUMPY, self.picks, n_rows)
        positions = np.flatnonzero(others).tolist()
        for n_used, position in enumerate(positions, start=1):
            cell_of_row = split_cells(NUMPY, cell_of_row, self.picks.codes[position], self.driver.n_levels)
            if NUMPY.max(cell_of_row) >= n_rows // 2:
                self._thinning_picks = positions[:n_used]
                return True
        return bool(merging_may_help(NUMPY, arrange_cells(NUMPY, cell_of_row, self.y, self.n_classes), self.picks))

    def was_tested_on_entry(self, position: IntScalar, verdicts: Verdicts) -> BoolScalar:
        """A subset's step tested the subset as a whole, and never one member given the others."""
        if self.is_subset_member[int(position)]:
            return False
        return super().was_tested_on_entry(position, verdicts)

    def may_interact(self, position: IntScalar) -> BoolScalar:
        if self.is_subset_member[int(position)] or int(position) in self.in_products:
            return True
        return super().may_interact(position)

    def test_pick(self, position: IntScalar, others: Array, cells: Cells, stream: Stream) -> Scores:
        """Test a member together with all the columns that could have taken its place.

        A strong partner can carry any column into a subset, and then the luckiest of all columns gets that place. So
        the member's p-value must be corrected for all of them.
        """
        if not self.is_subset_member[int(position)]:
            return super().test_pick(position, others, cells, stream)
        rivals = self.candidates.copy()
        rivals[np.asarray(self.picks.features[others])] = False
        return self.driver.test_columns(cells, rivals, stream, with_draws=False)

    def index_in_tests(self, position: IntScalar) -> IntScalar:
        if self.is_subset_member[int(position)]:
            return self.picks.features[position]
        return super().index_in_tests(position)
