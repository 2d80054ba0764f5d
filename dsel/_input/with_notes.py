"""TRANSITIONAL: until Table's notes are tuples. Then this is `dataclasses.replace(table, notes=...)`."""

import dataclasses
from typing import Any

from dsel._input.table import Table


def with_notes(table: Table, notes: Any) -> Table:
    container: Any = type(table.notes)
    return dataclasses.replace(table, notes=container(notes))
