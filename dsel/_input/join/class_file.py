"""Taking the class from a second file, as `target_file` asks."""

import collections
import re

from dsel._input.formats.plink.rules import PEDIGREE_WIDTH, decode_phenotype, follows_plink
from dsel._input.join.keys import Key
from dsel._input.join.matching import Side
from dsel._input.join.side_files import read_side_file
from dsel._input.join.sides import ColumnsOfSide, Pairing, find_partners, join_as_paired, keys_of_side, with_account_of
from dsel._input.join.target import class_in_column, warn_of_lost_classes
from dsel._input.lookup import as_spelt_in, find_typed_column
from dsel._input.notes import explained_by, quoted_list
from dsel._input.table import Column, Table


def join_class_file(table: Table, path: str, class_name: str | None) -> tuple[Table, Column]:
    """Give the table after the join, and the class of each of its rows.

    The file's other columns come to lie beside the table, so that they can be named as groups or covariates.
    """
    with explained_by(table.notes):
        side = Side(path, read_side_file(path, table, class_name))
    if class_name is not None:
        class_name = as_spelt_in(side.table, class_name)
    phenotype_number = _phenotype_number(side.table, class_name)

    with explained_by(with_account_of(table, side.table).notes):
        column = _class_beside_columns(side.table, class_name)
        position = None
        if column is None and class_name is not None and phenotype_number is None:
            position = find_typed_column(side.table, "--target", class_name)
        keys = [key for key in keys_of_side(table, side) if position not in key.positions]
        pairing = find_partners(table, side, keys, table.read_options.id)
        if column is None and position is None:
            position = _class_by_layout(pairing, keys, phenotype_number)
            keys = [key for key in keys if position not in key.positions]

    typed_side = pairing.typed_side()
    table = with_account_of(table, typed_side)
    if column is None:
        assert position is not None
        column = class_in_column(typed_side, position)
        if phenotype_number is not None:
            column = column._replace(name=class_name)
    as_read = column if position is None else side.table.column(position)
    if follows_plink(table) or follows_plink(side.table):
        is_plinks_own = follows_plink(side.table) or side.table.names.given is None
        with explained_by(table.notes):
            column, notes = decode_phenotype(column, table, is_plinks_own=is_plinks_own)
        table = table.with_notes(notes)
    with explained_by(table.notes):
        table, class_of_row = pairing.bring_class(join_as_paired(table, pairing, keys), column)
    table = table.with_notes(warn_of_lost_classes(pairing, as_read))
    return table.replace(joined=collections.ChainMap(ColumnsOfSide(pairing), table.joined)), class_of_row  # type: ignore[arg-type]


def _phenotype_number(side_table: Table, class_name: str | None) -> int | None:
    """PLINK calls the phenotypes of a file that has no header PHENO1, PHENO2 and so on."""
    if class_name is None or side_table.names.given is not None:
        return None
    match = re.fullmatch(r"PHENO([1-9]\d*)", class_name.upper())
    return None if match is None else int(match[1])


def _class_beside_columns(side_table: Table, class_name: str | None) -> Column | None:
    """Give the class if it is none of the file's columns, but a row label or the class that its format brings."""
    column = side_table.row_label(class_name)
    if class_name in (None, side_table.target_name):
        column = side_table.target
    if column is None:
        return None
    return column._replace(name=column.name or class_name)


def _class_by_layout(pairing: Pairing, keys: list[Key], number: int | None) -> int:
    """Find the class among the columns that are no IDs. It is the one with that number, or else the only one."""
    side = pairing.side
    n_columns = side.table.names.width
    ids = pairing.id_columns | {position for key in keys if key.is_row_names for position in key.positions}
    if side.title.lower().endswith(".fam"):
        ids = set(range(PEDIGREE_WIDTH))
    others = [column for column in range(n_columns) if column not in ids or n_columns == 1]
    if number is not None:
        others = others[number - 1 : number]
    if len(others) > 1:  # a second ID cannot be the class, nor can a column that is empty or constant
        others = [column for column in others if not any(key.is_id and key.positions == (column,) for key in keys)]
        others = [column for column in others if len({*side.table.column(column).as_list()} - {None}) > 1]
    if len(others) != 1:
        names = quoted_list(list(side.table.positions))
        raise ValueError(f"{side.title} has the columns {names}; name one with --target")
    return others[0]
