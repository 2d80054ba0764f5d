"""What the names in a table say about it, before any of its values are read."""

import re

import numpy as np

from dsel._input.formats.conventions import Conventions
from dsel._input.table import ROW_NAMES, Table

NO_CONVENTIONS = Conventions()
MAX_NAMES_SEARCHED = 64  # a stored index comes first, and a wide table must not pay much for the search

# The names under which pandas, readr and others store the row names as a column.
_STORED_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|level_0|_index")


def conventions_of(*tables: Table) -> Conventions:
    """Give the conventions of the first of these tables that follows any, or else those that have no rules."""
    for table in tables:
        for conventions in _possible_conventions(table):
            if conventions.are_followed_by(table):
                return conventions
    return NO_CONVENTIONS


def declared_columns(table: Table) -> dict[int, str]:
    """Find the columns that their names or the file declare to be no candidates, and say what each is instead."""
    first_names = table.names.of(np.arange(min(table.names.width, MAX_NAMES_SEARCHED)))
    declared = {column: ROW_NAMES for column, name in enumerate(first_names) if _STORED_INDEX.fullmatch(str(name))}
    for conventions in _possible_conventions(table):
        declared.update(conventions.reserved_columns(table))
    declared.update(table.no_candidates)
    return declared


def all_conventions() -> list[Conventions]:
    """Give the conventions of each format that has any."""
    from dsel._input.formats.registry import FORMATS  # this imports every reader, so it waits until it is needed

    return [file_format.conventions for file_format in FORMATS if file_format.conventions is not None]


def _possible_conventions(table: Table) -> list[Conventions]:
    """Conventions are recognised by names. So a bare array follows none, and need not load the formats at all."""
    if table.names.given is None and not table.row_labels:
        return []
    return all_conventions()
