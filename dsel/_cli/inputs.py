"""From the command's files and flags to the table, the class and the columns that the library's functions take."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from dsel._cli.messages import notes_shown_on_refusal
from dsel._input.files import STANDARD_INPUT, read_table
from dsel._input.join.class_file import find_class_in_file, join_class_file, read_class_file
from dsel._input.lookup import find_typed_column
from dsel._input.read_options import ReadOptions
from dsel._input.recognition import conventions_of
from dsel._input.table import Column, Table
from dsel._input.text.rows import HEAD_ROWS
from dsel._input.wording import quoted_list
from dsel._options import check_whole_number

COLUMN_LIST_FLAGS = ("include", "exclude", "categorical", "given")  # no command has all of them
MAX_HEADER_ROWS = HEAD_ROWS // 2  # the rows that are searched for the header must also show some data


class Inputs(NamedTuple):
    """What `select`, `screen`, `rank` or `validate` is called with."""

    table: Table
    y: Column | str | int | None
    # The keyword arguments that name columns, as the library takes them. They replace the flags' raw text, and a flag
    # that has no entry here is passed on as it was typed.
    column_keywords: dict[str, object]


def read_options_as_typed(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give the value of the flag for each field of `ReadOptions`. That of `memory` is still text, such as "500MB"."""
    return {field.name: getattr(arguments, field.name) for field in dataclasses.fields(ReadOptions)}


def check_read_options(read_options: ReadOptions, arguments: argparse.Namespace) -> None:
    """Refuse flags with which no file could be read."""
    if read_options.skip_rows is not None:
        check_whole_number("--skip-rows", read_options.skip_rows, 0)
    if read_options.header_rows is not None:
        check_whole_number("--header-rows", read_options.header_rows, 1, MAX_HEADER_ROWS)
    if read_options.id is not None and arguments.target_file is None:
        raise ValueError("--id matches rows to those of --target-file; to leave an ID out, use --exclude")
    if arguments.file == STANDARD_INPUT and sys.stdin.isatty():
        raise ValueError("FILE is -, but nothing is piped in; give a path, or pipe the table in")


def read_inputs(arguments: argparse.Namespace, read_options: ReadOptions) -> Inputs:
    """Read the table and any class file, and find the columns that the flags name."""
    y: Column | str | int | None
    if arguments.target_file is None:
        table = read_table(arguments.file, read_options)
        with notes_shown_on_refusal(table.notes):
            y = _find_class_in_table(table, read_options.target)
    else:
        # --target names a column of the class file, so it is no clue to the layout of the table's file.
        table = read_table(arguments.file, dataclasses.replace(read_options, target=None))
        table, y = _take_class_from_file(table, arguments, read_options)

    with notes_shown_on_refusal(table.notes):
        table, column_keywords = _find_named_columns(table, arguments)
    return Inputs(table, y, column_keywords)


def _find_class_in_table(table: Table, target: str | None) -> str | int | None:
    """Turn --target into the library's `y`. None stands for the table's own class, as in a .fam file."""
    is_tables_own_class = table.target is not None and target in (None, table.target_name)
    if is_tables_own_class or table.row_label(target) is not None:
        return target
    if target is not None:
        return find_typed_column(table, "--target", target)
    default_name = conventions_of(table).default_class_name(table)
    if default_name is None:
        names = quoted_list([*table.row_labels, *table.names.of_all()])
        raise ValueError(f"name the class with --target COLUMN or --target-file FILE; the columns are {names}")
    return default_name


def _take_class_from_file(
    table: Table, arguments: argparse.Namespace, read_options: ReadOptions
) -> tuple[Table, Column]:
    """Join --target-file to the table. The groups and the included or given columns may come from it too."""
    wanted_names = [] if arguments.groups is None else [arguments.groups]
    for flag in ("include", "given"):
        wanted_names += _split_at_commas(table, getattr(arguments, flag, []))

    with notes_shown_on_refusal(table.notes):
        class_file = read_class_file(arguments.target_file, read_options, table)
    table = table.with_notes(class_file.notes)

    with notes_shown_on_refusal(table.notes):
        class_in_file = find_class_in_file(class_file, table, read_options)
    table = table.with_notes(class_in_file.notes)

    with notes_shown_on_refusal(table.notes):
        return join_class_file(table, class_file, class_in_file, wanted_names)


def _find_named_columns(table: Table, arguments: argparse.Namespace) -> tuple[Table, dict[str, object]]:
    """Turn the flags that name columns into keyword arguments.

    A *row label*, such as the FID or the sex in a .fam file, lies beside the table and is no candidate. It becomes a
    column if a flag wants to use it.
    """
    keywords: dict[str, object] = {}
    for flag in COLUMN_LIST_FLAGS:
        if not hasattr(arguments, flag):
            continue
        items = _split_at_commas(table, getattr(arguments, flag))
        if flag != "exclude":
            table = table.with_row_labels_as_columns(items)
        keywords[flag] = [_name_or_index(table, find_typed_column(table, f"--{flag}", item)) for item in items]

    groups = arguments.groups  # the name of a row label needs no entry: the library finds it as it was typed
    if groups is not None and groups not in table.row_labels:
        position = find_typed_column(table, "--groups", groups)
        keywords["groups"] = groups if groups in table.positions else position
    return table, keywords


def _split_at_commas(table: Table, texts: Sequence[str]) -> list[str]:
    """One argument may list several columns between commas, unless it is the name of a column as it stands."""
    items = []
    for text in texts:
        if text in table.positions:
            items.append(text)
        else:
            items.extend(text.split(","))
    return items


def _name_or_index(table: Table, position: int) -> object:
    """Give the name of a column, which reads better in the saved settings, unless another column shares it."""
    name = table.names.of_column(position)
    return name if len(table.positions[str(name)]) == 1 else position
