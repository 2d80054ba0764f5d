"""From the command's files and flags to the dataset and the columns that the library's functions take."""

import argparse
import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

from dsel._input.dataset import Dataset
from dsel._input.files import STANDARD_INPUT
from dsel._input.join.target import has_own_class
from dsel._input.lookup import as_spelt_in, find_typed_column
from dsel._input.notes import explained_by, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.reading import read_dataset
from dsel._input.table import Table
from dsel._input.text.spelling import clean

COLUMN_LIST_FLAGS = ("include", "exclude", "categorical", "given")  # no command has all of them


def read_options_as_typed(arguments: argparse.Namespace) -> dict[str, Any]:
    """Give the value of the flag for each field of `ReadOptions`. That of `memory` is still text, such as "500MB"."""
    return {field.name: getattr(arguments, field.name) for field in dataclasses.fields(ReadOptions)}


def check_files(read_options: ReadOptions, arguments: argparse.Namespace) -> None:
    """Refuse flags with which no file could be read."""
    has_kinship_file = isinstance(getattr(arguments, "kinship", None), str)
    if read_options.id and not (arguments.target_file or arguments.covariates or has_kinship_file):
        raise ValueError(
            "--id matches rows to those of --target-file or --covariates; to leave an ID out, use --exclude"
        )
    if arguments.file == STANDARD_INPUT and sys.stdin.isatty():
        raise ValueError("FILE is -, but nothing is piped in; give a path, or pipe the table in")


def read_files(arguments: argparse.Namespace, read_options: ReadOptions) -> Dataset:
    """Read the table and any class file. The command has no other way to get a class, so they must give one."""
    dataset = read_dataset(arguments.file, read_options, arguments.target_file)
    table = dataset._table
    if dataset._y is None and not has_own_class(table):
        names = quoted_list([*table.names_beside, *table.names.of_all()])
        with explained_by(table.notes):
            raise ValueError(f"name the class with --target COLUMN or --target-file FILE; the columns are {names}")
    return dataset


def column_keywords(table: Table, arguments: argparse.Namespace) -> dict[str, object]:
    """Turn the flags that name columns into keyword arguments. They replace the flags' raw text."""
    keywords: dict[str, object] = {}
    with explained_by(table.notes):
        for flag in COLUMN_LIST_FLAGS:
            if hasattr(arguments, flag):
                items = _split_at_commas(table, getattr(arguments, flag))
                keywords[flag] = [_as_key(table, f"--{flag}", item) for item in items]
        if arguments.groups is not None:
            keywords["groups"] = _as_key(table, "--groups", arguments.groups)
    return keywords


def _as_key(table: Table, flag: str, text: str) -> object:
    """Turn a typed index into its column. A name is left to the library, which may add the column that it names."""
    if text in table.positions or not text.removeprefix("-").isdecimal():
        return as_spelt_in(table, text if text in table.positions else clean(text))
    return _name_or_index(table, find_typed_column(table, flag, text))


def _split_at_commas(table: Table, texts: Sequence[str]) -> list[str]:
    """One argument may list several columns between commas, unless it is the name of a column as it stands."""
    items = []
    for text in texts:
        if text in table.positions or text in table.names_beside:
            items.append(text)
        else:
            items.extend(text.split(","))
    return items


def _name_or_index(table: Table, position: int) -> object:
    """Give the name of a column, which reads better in the saved settings, unless another column shares it."""
    name = table.names.of_column(position)
    return name if len(table.positions[str(name)]) == 1 else position
