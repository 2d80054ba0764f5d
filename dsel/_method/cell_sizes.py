"""Whether the cells still hold enough rows. Each pick splits them further, so sooner or later they do not."""

from dsel._kernel.cells import Cells
from dsel._method.picks import Picks
from dsel._typing import Array, Namespace

# A cell with fewer rows is *small*: it can show no further structure.
MIN_CELL_ROWS = 5

# Cells are *thin* if over this share of the rows is in small ones. From here on, merged cells have the greater power.
THIN_SHARE = 1 / 4

# Cells are *out of rows* if over this share of the rows is in small ones. An interaction would no longer show.
OUT_OF_ROWS_SHARE = 1 / 2

# With a measured pick, the tests split each cell a few times more, and each part costs them one row. So merged cells
# have the greater power well before the exact ones are thin: once these hold fewer rows than this on average.
MIN_ROWS_PER_CELL_OF_MEASUREMENTS = 50

# Cells are *crowded* if there are more than so many, with fewer rows than that on average. The per-cell test then
# has hundreds of degrees of freedom, so that it sees only a very strong interaction.
MAX_UNCROWDED_CELLS = 100
MIN_ROWS_PER_UNCROWDED_CELL = 50


def has_several_cells(xp: Namespace, cells: Cells) -> Array:
    return xp.sum(cells.cell_sizes > 0) > 1  # inside a trace, many cells are empty


def are_thin(xp: Namespace, cells: Cells, picks: Picks) -> Array:
    """Say whether the picks have made the cells thin. Small strata alone do not count, as they cannot be merged."""
    return (_share_in_small_cells(xp, cells) > THIN_SHARE) & (picks.n_picks > 0)


def are_crowded(cells: Cells) -> bool:
    """This is for the host only, where no cell is empty."""
    return cells.n_cells > MAX_UNCROWDED_CELLS and cells.n_rows < MIN_ROWS_PER_UNCROWDED_CELL * cells.n_cells


def are_out_of_rows(xp: Namespace, cells: Cells) -> Array:
    return _share_in_small_cells(xp, cells) > OUT_OF_ROWS_SHARE


def merging_may_help(xp: Namespace, cells: Cells, picks: Picks) -> Array:
    """Say whether a test that fails in these exact cells deserves a second attempt in merged ones."""
    is_thin = are_thin(xp, cells, picks)
    has_measurement = picks.has_measurement(xp, picks.in_use(xp))
    if has_measurement is False:
        return is_thin
    n_cells = xp.count_nonzero(cells.cell_sizes)  # inside a trace, many cells are empty
    return is_thin | (has_measurement & (MIN_ROWS_PER_CELL_OF_MEASUREMENTS * n_cells > cells.n_rows))


def _share_in_small_cells(xp: Namespace, cells: Cells) -> Array:
    """Give the share of the rows that is in small cells. A table that is still one cell counts as 0, however small."""
    is_small = cells.cell_sizes < MIN_CELL_ROWS
    rows_in_small_cells = xp.sum(xp.where(is_small, cells.cell_sizes, 0))
    return xp.where(has_several_cells(xp, cells), rows_in_small_cells, 0) / cells.n_rows
