"""The counting primitive by rows, for when a table of cells x levels x classes would be nearly empty.

A column splits the cells into *parts*, one for each cell and level. Each row gets a key for its part, and a second key
for its part and class. The counts that F needs (see `backend`) are then how often each key occurs. So the work grows
with the number of rows, and not with the size of a table.
"""

from typing import NamedTuple

from dsel._kernel.arrays import argsort_below, number_runs, size_of
from dsel._kernel.backend import BatchKind, BatchRole, Sums
from dsel._kernel.operations import CountingOperations
from dsel._typing import Array


class CountedRows(NamedTuple):
    """The rows that are counted, sorted by cell and class. They include all rows of the mixed cells."""

    table_row: Array  # (rows,) the index of each in the table
    cell: Array  # (rows,)
    y: Array  # (rows,)


class _RowsByLevel(NamedTuple):
    """The counted rows once for each of some columns, laid end to end, and sorted by that column's level.

    The sort is stable, so the rows of a part are neighbours, and are still sorted by class.
    """

    positions: Array  # (columns x rows,) where each row is in `CountedRows`
    part: Array  # (1, columns x rows) the parts, numbered through all the columns
    y: Array  # (columns x rows,)


def count_by_rows(
    backend: CountingOperations,
    kind: BatchKind,
    n_levels: int,
    n_classes: int,
    rows: CountedRows,
    members: Array,
    codes: Array,
) -> Sums:
    """Run the primitive for one batch and one block, without pooled counts.

    `members` has the shape (members, counted rows), and `codes` the shape (all rows of the table, columns).
    """
    xp = backend.xp
    n_members, n_rows = members.shape

    def entropy_of_columns(columns: Array) -> Array:
        """Sum F over the parts of some columns (columns, rows): (columns, members)."""
        sorted_rows = _sort_by_level(backend, rows, columns, n_levels)

        def entropy_of_members(tile: Array) -> Array:
            return _entropy_of_parts(backend, kind, n_classes, sorted_rows, tile)

        return backend.map_tiles(entropy_of_members, members, backend.table_size // size_of(columns)).T

    codes = backend.take(codes, rows.table_row, 0)
    # A constant first column splits no cell, so it gives the sums before any split.
    codes = xp.concat([xp.zeros_like(codes[:, :1]), codes], axis=1)
    entries_per_column = n_rows * max(n_members, keys_per_level(kind, n_classes))
    entropy = backend.map_tiles(entropy_of_columns, codes.T, backend.table_size // entries_per_column).T
    return Sums(before=entropy[:, 0], gain=entropy[:, :1] - entropy[:, 1:])


def keys_per_level(kind: BatchKind, n_classes: int) -> int:
    """Give the number of counts that one member needs for one level of one cell."""
    if kind.role == BatchRole.COLUMNS:
        return n_classes * kind.n_levels
    return n_classes


def _sort_by_level(backend: CountingOperations, rows: CountedRows, columns: Array, n_levels: int) -> _RowsByLevel:
    """Sort the rows by each of the columns (columns, rows), and number the parts."""
    xp = backend.xp
    order = argsort_below(xp, columns, n_levels, backend.device)
    positions = xp.reshape(order, (-1,))
    column = xp.arange(size_of(columns), dtype=xp.int32, device=backend.device) // columns.shape[1]
    level = xp.take(xp.reshape(columns, (-1,)), column * columns.shape[1] + positions)
    part = number_runs(xp, column, level, xp.take(rows.cell, positions))
    return _RowsByLevel(positions, part[None, :], xp.take(rows.y, positions))


def _entropy_of_parts(
    backend: CountingOperations, kind: BatchKind, n_classes: int, rows: _RowsByLevel, members: Array
) -> Array:
    """Sum F over the parts of each column, for some members (members, counted rows): (members, columns)."""
    xp = backend.xp
    n_columns = rows.positions.shape[0] // members.shape[1]
    values = backend.take(members, rows.positions, 1)

    part_keys = rows.part
    y = rows.y
    weights = None
    if kind.role == BatchRole.DRAWS:
        weights = values
    elif kind.role == BatchRole.SHUFFLES:
        y = values
    else:  # a further column splits each part again
        part_keys = part_keys * kind.n_levels + xp.astype(values, xp.int32)
    class_keys = part_keys * n_classes + xp.astype(y, xp.int32)
    return backend.entropy_of_keys(kind.f, part_keys, class_keys, weights, n_columns, keys_per_level(kind, n_classes))
