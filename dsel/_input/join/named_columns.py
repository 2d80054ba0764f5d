"""The columns that the options name. Values that lie beside the table become columns if an option wants to use them."""

import contextlib
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from dsel._input.formats.plink.rules import decode_if_phenotype
from dsel._input.lookup import as_spelt_in, find_column
from dsel._input.notes import Note, quoted_list
from dsel._input.table import Column, Table
from dsel._options import MIN_ROWS, values_are_no_names


class NamedColumns(NamedTuple):
    """Each column is given by its position."""

    included: list[int]  # the covariates too
    excluded: list[int]
    categorical: list[int]
    include_argument: str  # what the user called `include`, for messages
    target_is_categorical: bool = False
    n_unasked: int = 0  # so many of the first included columns are dsel's own addition, which a result does not list


def refuse_values_as_names(argument: str, keys: Sequence[Hashable], n_rows: int) -> None:
    """As many numbers as there are rows are a value for each row, even if they could be the indices of columns."""
    if len(keys) == n_rows >= MIN_ROWS and not any(isinstance(key, str) for key in keys):
        raise values_are_no_names(argument)


def positions_in(table: Table, keys: Iterable[object]) -> list[int]:
    """Find those of the columns that the table has so far."""
    positions = []
    for key in keys:
        with contextlib.suppress(ValueError):
            positions.append(find_column(table, "", key))
    return positions


def add_named_columns(
    table: Table,
    n_own_columns: int,
    include: Sequence[Hashable],
    exclude: Sequence[Hashable],
    categorical: Sequence[Hashable],
    include_argument: str,
) -> tuple[Table, NamedColumns]:
    """Add the covariates and the wanted values from beside the table as its last columns, and find all named ones.

    A negative index counts from the end of the first `n_own_columns`, which are those that the user has passed.
    """
    covariates, repeated_columns = _covariates_as_columns(table)
    wanted = [as_spelt_in(table, key) for key in (*include, *categorical) if isinstance(key, str)]
    beside: dict[Hashable, Column] = {name: column for name in wanted if (column := table.row_label(name)) is not None}
    notes = _note_hidden(table, wanted)
    for name, column in beside.items():
        beside[name], notes_on_codes = decode_if_phenotype(column._replace(name=name), table)
        notes += notes_on_codes
    table = table.with_columns_added({**beside, **covariates}).with_notes(notes)

    def find(argument: str, keys: Iterable[Hashable]) -> list[int]:
        in_range = range(-n_own_columns, 0)
        counted_from_start = [n_own_columns + key if isinstance(key, int) and key in in_range else key for key in keys]
        return list(dict.fromkeys(find_column(table, argument, key) for key in counted_from_start))

    try:
        included = find(include_argument, include)
    except ValueError as error:
        cause = str(error) if str(error).endswith("?") else f"{error}."
        raise ValueError(f"{cause} For values that are not in the table, use covariates (--covariates)") from error
    added = range(n_own_columns, table.names.width)
    included += [*repeated_columns, *(column for column in added if table.names.of_column(column) in covariates)]

    # What lies beside the table is no candidate anyway.
    in_table = [key for key in exclude if not isinstance(key, str) or table.row_label(as_spelt_in(table, key)) is None]
    named = NamedColumns(
        included=list(dict.fromkeys(included)),
        excluded=find("exclude", in_table),
        categorical=find("categorical", categorical),
        include_argument=include_argument,
    )
    return table, named


def _covariates_as_columns(table: Table) -> tuple[dict[Hashable, Column], list[int]]:
    """Give the covariates under names that no column has, and the positions of those that are columns already."""
    new_columns: dict[Hashable, Column] = {}
    repeated_columns = []
    for name, column in table.covariates.items():
        if str(name) not in table.positions:
            new_columns[name] = column
            continue
        position = table.positions[str(name)][0]
        pairs = zip(table.column(position).as_list(), column.as_list(), strict=True)
        if all(value == covariate for value, covariate in pairs if covariate is not None):
            repeated_columns.append(position)
        else:
            new_columns[f"{name} (covariate)"] = column
    return new_columns, repeated_columns


def _note_hidden(table: Table, names: list[str]) -> list[Note]:
    hidden = [name for name in names if name in table.row_labels and name in table.positions]
    if not hidden:
        return []
    sentence = (
        f"Both a column and values beside the table are named {quoted_list(hidden)}. The column was used; pass the "
        "others as covariates."
    )
    return [Note("name-in-and-beside", sentence)]
