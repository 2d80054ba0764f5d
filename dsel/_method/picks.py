"""The columns that are selected so far."""

from typing import NamedTuple

from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._method.driver import Driver, PickedColumn
from dsel._typing import Array, BoolScalar, IntScalar, Namespace


class PaddedMeasurements(NamedTuple):
    """What `Picks.measurements` and `Picks.magnitudes` hold on the host, for a trace of a table of floats.

    A trace does not know in advance which picks will be measurements, so every position has room for one.
    """

    is_measured: Array  # (positions,) whether the column was binned
    terms: Array  # (positions, terms, rows) its broken line, in which some terms may be all zeros
    magnitudes: Array  # (positions, rows)


class Picks(NamedTuple):
    """The selected columns: first those that the user included, then the picks in their order.

    A pick's *position* is its index in `features` and `codes`. Inside a trace these arrays have their final length from
    the start, and only the first `n_picks` positions are in use.
    """

    features: Array  # (positions,) column indices
    codes: Array  # (positions, rows)
    n_picks: IntScalar  # the included columns count too
    n_included: IntScalar
    # The number of positions up to the last pick that showed only as an interaction. Any of them may be its partner, so
    # the backward pass protects them where it could not see an interaction.
    n_protected: IntScalar
    strata: Array | None  # (rows,) the cells before any column is selected; None if the table starts as one cell
    measurements: dict[int, Array]  # by position, the terms (terms, rows) of the broken line of each binned column
    model_weights: Array  # (responses, terms) of the latest model of the picks; the next fit starts from them
    magnitudes: dict[int, Array] | None = None  # by position, those (rows,) of each column whose codes are not its own
    padded: PaddedMeasurements | None = None  # inside a trace, in the place of the two dictionaries

    def column_at(self, position: IntScalar) -> PickedColumn:
        magnitudes = self.magnitudes.get(int(position)) if self.magnitudes else None
        if self.padded is not None:
            magnitudes = self.padded.magnitudes[position]
        return PickedColumn(self.features[position], self.codes[position], magnitudes)

    def in_use(self, xp: Namespace) -> Array:
        """Give the mask of the positions that hold a column."""
        return xp.arange(self.features.shape[0]) < self.n_picks

    def is_measured(self, xp: Namespace) -> Array:
        """Give the mask of the positions that hold a binned column, and so have a broken line."""
        if self.padded is not None:
            return self.padded.is_measured
        positions = range(self.features.shape[0])
        return xp.asarray([position in self.measurements for position in positions], dtype=xp.bool)

    def has_measurement(self, xp: Namespace, is_given: Array) -> BoolScalar:
        """Say whether any pick of a mask is a binned column. For a trace of codes, this is known to be False."""
        has_room_for_one = self.padded is not None and self.features.shape[0] > 0
        if not has_room_for_one and not self.measurements:
            return False
        return xp.any(self.is_measured(xp) & is_given)


def exact_cells_of(driver: Driver, y: Array, n_classes: int, picks: Picks, is_given: Array) -> Cells:
    """Make the cells in which rows agree in all the picks of the mask `is_given`."""
    xp = driver.xp

    def split_by_pick(position: IntScalar, cell_of_row: Array) -> Array:
        codes = picks.codes[position] * is_given[position]  # a pick that is left out becomes 0, and splits nothing
        return split_cells(xp, cell_of_row, codes, driver.n_levels)

    cell_of_row = driver.fori_loop(0, picks.n_picks, split_by_pick, first_cells(xp, picks, y.shape[0]))
    return arrange_cells(xp, cell_of_row, y, n_classes)


def first_cells(xp: Namespace, picks: Picks, n_rows: int) -> Array:
    """Give each row's cell before any column is selected."""
    if picks.strata is None:
        return xp.zeros(n_rows, dtype=xp.int32)
    return picks.strata
