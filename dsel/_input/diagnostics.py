"""Notes on columns that the class shows to be other than they seem. Nothing is changed for them."""

import numpy as np

from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.identifiers import whole_numbers
from dsel._input.table import Table, listed
from dsel._kernel import Array, f

MOST_VALUES, MOST_ROWS = 1 << 21, 10_000  # that are read again; a large table must not pay much for this
ROWS_PER_CODE = 3  # with fewer, the levels could show nothing
FAR_MORE, BEYOND_CHANCE = 3, 8  # times what the bins explain; and standard errors, which allows for many columns
COPY_ERRORS = 0.01  # of the rows outside the commonest class


def _counts(codes: Array, y: Array) -> Array:
    n_classes = int(y.max()) + 1
    size = (int(codes.max()) + 1) * n_classes
    return np.bincount(codes.astype(np.intp) * n_classes + y, minlength=size).reshape(-1, n_classes)


def _excess(codes: Array, y: Array, shuffled: Array) -> float:
    """G, less the G of a shuffle."""
    observed, by_chance = (f(np, _counts(codes, own).astype(np.float64), 1.0).sum() for own in (y, shuffled))
    return float(2 * (observed - by_chance))


def note_codes(table: Table, survey: ColumnSummary, rows: Array, y: Array) -> list[str]:
    """Whole numbers that were binned, though their values explain far more than their bins. `rows` are those of y."""
    if not (suspects := whole_numbers(table, survey)):
        return []
    sample = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    rows, shuffled, y = rows[np.sort(sample)], y[sample], y[np.sort(sample)]
    each_end, found = max(MOST_VALUES // table.n_rows // 2, 1), []
    for j in sorted({*suspects[:each_end], *suspects[-each_end:]}):
        values = table.column(j).values[rows]
        levels, codes = np.unique(values, return_inverse=True)
        if len(levels) * ROWS_PER_CODE <= len(y):
            bins = np.where(values == values, np.searchsorted(survey.edges[j], values) + 1, 0)
            error = np.sqrt(4 * len(levels) * int(y.max()))
            if _excess(codes, y, shuffled) > FAR_MORE * max(_excess(bins, y, shuffled), 0) + BEYOND_CHANCE * error:
                found += table.names.of(j)
    if not found:
        return []
    return [
        f"The values of {listed(found)} explain far more than their bins. If they are codes, name them in categorical "
        f"(--categorical {found[0]}); if they are measurements, raise bins."
    ]


def note_copy(name: object, codes: Array, y: Array) -> list[str]:
    """If one column gives the class away."""
    counts = _counts(codes, y)
    errors, guessing = len(y) - counts.max(axis=1).sum(), len(y) - counts.sum(axis=0).max()
    if errors > COPY_ERRORS * guessing or np.count_nonzero(counts) * ROWS_PER_CODE > len(y):
        return []
    return [
        f"{name!r} alone gives the class in {len(y) - errors:,} of {len(y):,} rows, so it may be a copy of the class. "
        f"If so, leave it out with exclude (--exclude {name})."
    ]
