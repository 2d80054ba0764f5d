"""Taking the class from a second file, as `target_file` asks."""

import collections

from dsel._input.formats.conventions import MatchedId
from dsel._input.join.keys import Key, Side, find_keys
from dsel._input.join.links import Matching
from dsel._input.join.side_files import read_side_file
from dsel._input.join.sides import ColumnsOfSide, Pairing, find_partners, join_as_matched, with_account_of
from dsel._input.join.target import class_in_column, warn_of_lost_classes
from dsel._input.lookup import as_spelt_in, find_typed_column
from dsel._input.notes import Note, explained_by
from dsel._input.recognition import all_conventions, conventions_of, declared_columns
from dsel._input.table import Column, Table
from dsel._input.wording import quoted_list


def join_class_file(table: Table, path: str, class_name: str | None) -> tuple[Table, Column]:
    """Give the table after the join, and the class of each of its rows.

    The file's other columns come to lie beside the table, so that they can be named as groups or covariates.
    """
    with explained_by(table.notes):
        side = Side(path, read_side_file(path, table, class_name))
    if class_name is not None:
        class_name = as_spelt_in(side.table, class_name)

    with explained_by(with_account_of(table, side.table).notes):
        keys = find_keys(side.table)
        class_beside = _class_beside_columns(side.table, class_name)
        position = None
        if class_beside is None and class_name is not None:
            position = find_typed_column(side.table, "--target", class_name)
            keys = [key for key in keys if key.position != position]
        matching = find_partners(table, side, keys, table.read_options.id)
        if class_beside is None and position is None:
            position = _only_possible_class(side, keys, matching)
            keys = [key for key in keys if key.position != position]

    typed_side = Pairing(side, matching).typed_side()
    table = with_account_of(table, typed_side)
    notes: list[Note] = []
    if position is None:
        assert class_beside is not None
        column = as_read = class_beside
    else:
        as_read = side.table.column(position)
        column, notes = conventions_of(table, side.table).decode_class(
            class_in_column(typed_side, position), table.read_options.not_missing
        )
    table = table.with_notes(notes)

    with explained_by(table.notes):
        table, pairing = join_as_matched(table, side, keys, matching)
        table, class_of_row = pairing.bring_class(table, column)
    table = table.with_notes(warn_of_lost_classes(pairing, as_read))
    return table.replace(joined=collections.ChainMap(ColumnsOfSide(pairing), table.joined)), class_of_row  # type: ignore[arg-type]


def _class_beside_columns(side_table: Table, class_name: str | None) -> Column | None:
    """Give the class if it is none of the file's columns, but a row label or the class that its format brings."""
    column = side_table.row_label(class_name)
    if class_name in (None, side_table.target_name):
        column = side_table.target
    if column is None:
        return None
    return column._replace(name=column.name or class_name)


def _only_possible_class(side: Side, keys: list[Key], matching: Matching | None) -> int:
    """Find the class where the user has named none: by a format's conventions, or as the one column that is no ID."""
    n_columns = side.table.names.width
    if n_columns == 1:
        return 0
    links = () if matching is None else matching.links
    matched_ids = [MatchedId(link.table_key.plain_name, link.side_key.position) for link in links]
    for conventions in all_conventions():
        position = conventions.class_in_file(side.title, n_columns, matched_ids)
        if position is not None:
            return position

    id_columns = {matched_id.column for matched_id in matched_ids}
    id_columns |= {key.position for key in keys if key.is_id or key.is_row_names}
    id_columns |= declared_columns(side.table).keys()
    other_columns = [column for column in range(n_columns) if column not in id_columns]
    if len(other_columns) > 1:  # one that is empty or constant, such as "Remarks", cannot be the class
        other_columns = [column for column in other_columns if len({*side.table.column(column).as_list()} - {None}) > 1]
    if len(other_columns) != 1:
        names = quoted_list(list(side.table.positions))
        raise ValueError(f"{side.title} has the columns {names}; name one with --target")
    return other_columns[0]
