"""The table that shows how one pick acts. It takes one of three forms, whichever fits."""

import numpy as np

from dsel._printing import printable
from dsel._report.picks import PairGrid, PickCounts
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.labels import class_label, level_label

# Where there are too many classes to give each a column, this many are named for each level.
N_COMMONEST_CLASSES = 3


def pick_table(pick: PickCounts, *, max_rows: int, max_count_columns: int) -> TextTable:
    """Return the pick's rows by level and class.

    The usual table has a row for each level, up to `max_rows`, and a column of counts for each class. With more classes
    than `max_count_columns`, it names the commonest classes of each level instead. A small pair gets a grid.
    """
    grid = pick.as_grid(max_levels=max_count_columns)
    if grid is not None:
        return _grid_table(pick, grid)

    pick = pick.cut_to(max_rows)
    table = [
        TextColumn(pick.title, [level_label(level) for level in pick.levels], holds_names=True),
        TextColumn("rows", [f"{n_rows:,}" for n_rows in pick.level_sizes]),
    ]
    if len(pick.classes) > max_count_columns:
        return [*table, _commonest_classes_column(pick)]
    return [*table, *_class_columns(pick)]


def _class_columns(pick: PickCounts) -> list[TextColumn]:
    """Return a column for each class, with entries such as "67 (26%)"."""
    columns = []
    for name, counts, shares in zip(pick.classes, pick.counts.T, pick.class_shares.T, strict=True):
        entries = [f"{count:,} ({share:.0%})" for count, share in zip(counts, shares, strict=True)]
        columns.append(TextColumn(class_label(name), entries))
    return columns


def _commonest_classes_column(pick: PickCounts) -> TextColumn:
    """Return one column, with entries such as "oak (60%), ash (25%), elm (10%)"."""
    entries = []
    for counts, shares in zip(pick.counts, pick.class_shares, strict=True):
        commonest = np.argsort(-counts, stable=True)[:N_COMMONEST_CLASSES]
        present = commonest[counts[commonest] > 0]
        labels = [f"{level_label(pick.classes[index])} ({shares[index]:.0%})" for index in present]
        entries.append(", ".join(labels))
    return TextColumn("commonest classes", entries)


def _grid_table(pick: PickCounts, grid: PairGrid) -> TextTable:
    """Return the share of the second class, with the levels of one column down and those of the other across."""
    first_name, second_name = pick.names
    counted_class = class_label(pick.classes[1])
    corner = f"{counted_class}, by {printable(first_name)} \\ {printable(second_name)} {pick.genome_place}"
    table = [TextColumn(corner, [level_label(level) for level in grid.first_levels], holds_names=True)]
    for index, second_level in enumerate(grid.second_levels):
        entries = [_grid_entry(*class_counts) for class_counts in grid.counts[:, index].tolist()]
        table.append(TextColumn(level_label(second_level), entries))
    return table


def _grid_entry(n_first_class: int, n_second_class: int) -> str:
    """Return an entry such as "12 of 48 (25%)", or a dash if there are no rows."""
    n_rows = n_first_class + n_second_class
    if n_rows == 0:
        return "-"
    return f"{n_second_class:,} of {n_rows:,} ({n_second_class / n_rows:.0%})"
