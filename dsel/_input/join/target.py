"""Finding the class that the caller means by `y`, with a value for each row of the table."""

import collections
from collections.abc import Hashable

import numpy as np

from dsel._input.column_values import as_column
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.formats.plink.rules import PHENOTYPE, decode_phenotype, follows_plink, reserved_columns
from dsel._input.join.sides import Pairing, join_vector
from dsel._input.lookup import RowValues, find_values
from dsel._input.missing_values import column_with_codes_as_missing
from dsel._input.notes import Note, quoted_list
from dsel._input.table import Column, Table


def find_target(table: Table, y: object) -> tuple[Table, RowValues]:
    """Find the class, and give the table with any notes on it.

    `y` is its values, or the name or index of a column, or a name beside the table. None stands for the class that the
    table brings itself. A `Column` is in the order of the table already.
    """
    if isinstance(y, Column):
        return table, RowValues(y)
    if y is None and table.target is None:
        y = _default_class_column(table)
    if y is None or (isinstance(y, str) and y == table.target_name):
        return _target_from_file(table)
    if isinstance(y, str | int | np.integer):
        return _target_by_name(table, y)

    name = getattr(y, "name", None)
    in_own_order = as_column("y", y)._replace(name=name if isinstance(name, str | int) else None)
    in_own_order, matched_missing = column_with_codes_as_missing(in_own_order, table.read_options.missing)
    table = table.replace(matched_missing=table.matched_missing | matched_missing)
    table, pairing = join_vector(table, "y", y, len(in_own_order.values))
    table = table.with_notes(warn_of_lost_classes(pairing, in_own_order))
    table, column = pairing.bring_class(table, in_own_order)
    position = _find_same_column(table, column)
    if position is not None:
        table = table.with_notes(
            [Note("class-among-columns", f"Column {name!r} is the class itself and was left out.")]
        )
    return table, RowValues(column, position)


def has_own_class(table: Table) -> bool:
    return table.target is not None or _default_class_column(table) is not None


def class_in_column(table: Table, position: int) -> Column:
    """Fetch a column as a class. Among numbers, a word that the user keeps is a class too."""
    column = table.column(position)
    return table.as_classes.get(position, column)._replace(name=column.name, missing_words=column.missing_words)


def lost_classes(before: Column, after: Column) -> list[Hashable]:
    """List the classes of several rows that have none left. With many different values, the target has no classes."""
    class_sizes = collections.Counter(label for label in before.as_list() if label is not None)
    if len(class_sizes) > FEW_VALUES:
        return []
    remaining = set(after.as_list())
    return [label for label, size in class_sizes.items() if label not in remaining and size > 1]


def warn_of_lost_classes(pairing: Pairing, classes: Column) -> list[Note]:
    """Warn if no row of some class has found a partner, while rows of the table wait for one."""
    matching = pairing.matching
    if matching is None or matching.partner_of_row.min() >= 0:
        return []
    lost = lost_classes(classes, classes.take(matching.partner_of_row))
    if not lost:
        return []
    sentence = (
        f"No row of the class {quoted_list(lost)} in {pairing.side.title} has a partner in the table, where "
        f"{np.count_nonzero(matching.partner_of_row < 0):,} rows have none either. Their IDs may be spelt in two ways: "
        "compare those that the notes quote."
    )
    return [Note("class-lost-in-join", sentence, is_warning=True)]


def _default_class_column(table: Table) -> int | None:
    """Give the position of the class in a text file of PLINK's, such as a .raw."""
    return table.positions[PHENOTYPE][0] if reserved_columns(table) and PHENOTYPE in table.positions else None


def _target_from_file(table: Table) -> tuple[Table, RowValues]:
    """Take the class that came with the file, and is none of its columns."""
    if table.target is None:
        raise ValueError("y is None; pass the class of each row, or the name of its column")
    column = table.target._replace(name=table.target_name)
    column, notes = decode_phenotype(column, table) if table.n_variants else (column, [])
    if column.absent.all():
        raise ValueError("The file gives no row a class; pass y, or take it from another file with --target-file")
    return table.with_notes([*notes, *table.class_notes]), RowValues(column)


def _target_by_name(table: Table, name_or_index: str | int | np.integer) -> tuple[Table, RowValues]:
    table, (column, position) = find_values(table, "y", name_or_index)
    if position is None:
        is_phenotype = column.name in table.joined
    else:
        column = class_in_column(table, position)
        is_phenotype = str(column.name).upper().startswith("PHENO")  # PHENOTYPE in PLINK 1, and PHENO1 in PLINK 2
    column, notes = decode_phenotype(column, table) if is_phenotype and follows_plink(table) else (column, [])
    return table.with_notes(notes), RowValues(column, position)


def _find_same_column(table: Table, column: Column) -> int | None:
    """Find a column of the table with the same name and the same values, as after `select(frame, frame.status)`."""
    if not isinstance(column.name, str) or not table.names.given or table.n_variants:
        return None
    for position in table.positions.get(column.name, []):
        in_table = table.column(position)
        if np.array_equal(in_table.values, column.values, equal_nan=True) or in_table.as_list() == column.as_list():
            return position
    return None
