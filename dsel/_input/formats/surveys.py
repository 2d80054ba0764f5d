"""SPSS's .sav and Stata's .dta files.

They store the answers to a survey as numbers, with *value labels* such as 1 = "never" and 2 = "often".
Values that the file declares as missing are read as missing.
"""

import collections
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dsel._extras import require
from dsel._input import limits
from dsel._input.column_values import from_labels, from_objects
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table

SPSS_START = rb"\$FL[23]"
# Newer Stata files start with a tag. Older ones start with their version, their byte order, and a 1.
STATA_START = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"
START = SPSS_START + b"|" + STATA_START

BYTES_PER_NUMBER = 8
MEMORY_PER_VALUE = 48  # in bytes. Each value is a Python object for a while.

Value = float | str  # as it is stored in the file


def read_survey(path: Path, options: ReadOptions) -> Table:
    """Read the file, and turn the columns that its value labels describe into levels.

    A measurement often has labels for a few special values only, such as 999 = "unknown" for an age.
    It stays a measurement, and a note points such a value out.
    """
    values_by_name, labels_by_name = _load(path, options)
    columns = {}
    special_values = []
    for position, (name, values) in enumerate(values_by_name.items()):
        column = from_objects([None if value == "" else value for value in values], categorical=False)
        value_labels = labels_by_name.get(name, {})
        distinct = sorted(set(column.as_list()) - {None}) if value_labels else []
        labelled = [value for value in distinct if value in value_labels]
        if labelled:
            most_are_labelled = 2 * len(labelled) > len(distinct)
            if len(distinct) <= FEW_VALUES or most_are_labelled:
                column = _as_levels(column, distinct, value_labels)
            else:
                highest = labelled[-1]
                special_values.append(f"{name} = {_spell(highest)} ({value_labels[highest]})")
        columns[position] = column

    n_rows = len(columns[0].values) if columns else 0
    table = Table.of_columns(n_rows, Names(len(columns), list(values_by_name)), columns)
    if not special_values:
        return table
    text = (
        f"Labelled values of measurements were read as numbers: {quoted_list(special_values, 3)}. "
        "If they mean missing, declare them so in the file."
    )
    return table.with_notes([Note("labelled-measurements", text)])


def _load(path: Path, options: ReadOptions) -> tuple[dict[str, Sequence[Value | None]], dict[str, dict[Value, str]]]:
    """Give each column's values and value labels, after a look at the header has shown that they are not too many."""
    pyreadstat = require("pyreadstat", "surveys", "Reading an SPSS or Stata file")
    with path.open("rb") as file:
        read_file = pyreadstat.read_sav if re.match(SPSS_START, file.peek()) else pyreadstat.read_dta
    settings = {"output_format": "dict", "encoding": options.encoding}  # As a dict, it needs no pandas.
    general_error = getattr(pyreadstat, "PyreadstatError", pyreadstat.ReadstatError)  # Not every version has it.
    try:
        _, header = read_file(str(path), metadataonly=True, **settings)
        n_rows = header.number_rows or 0  # None if the header does not say
        limits.check_rows(n_rows)
        n_bytes = n_rows * header.number_columns * BYTES_PER_NUMBER
        limits.check_fits_in_memory(n_bytes, MEMORY_PER_VALUE / BYTES_PER_NUMBER)
        try:
            values, metadata = read_file(str(path), **settings)
        except (OverflowError, ValueError):
            # Python has no date after the year 9999. As numbers, dates keep their order.
            values, metadata = read_file(str(path), disable_datetime_conversion=True, **settings)
    except (pyreadstat.ReadstatError, general_error, UnicodeError) as error:
        raise ValueError(f"the file cannot be read ({error}); save it again, or name its --encoding") from error
    return values, metadata.variable_value_labels


def _as_levels(column: Column, distinct: list[Value], value_labels: Mapping[Value, str]) -> Column:
    """Make a level of each of the sorted `distinct` values, named by its label or else by the value itself.

    Values that share a label stay apart, as "other (8)" and "other (9)".
    """
    labels = [value_labels.get(value) or _spell(value) for value in distinct]
    times_used = collections.Counter(labels)
    level_names = []
    for label, value in zip(labels, distinct, strict=True):
        level_names.append(label if times_used[label] == 1 else f"{label} ({_spell(value)})")

    code_of_value = {value: code for code, value in enumerate(distinct)}
    codes = np.array([code_of_value.get(value, -1) for value in column.as_list()])  # -1 is missing
    return from_labels(codes, level_names, categorical=True)._replace(ordered=True)


def _spell(value: Value) -> str:
    """Write 9.0 as "9": these files store whole numbers as floats."""
    return str(value).removesuffix(".0")
