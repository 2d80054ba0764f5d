"""SPSS and Stata files, with their value labels and declared missing values."""

import collections
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input import limits
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.frames import from_labels, from_objects
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table, listed

BYTES_PER_VALUE = 48  # each is a Python object for a while


def read_survey(path: Path, kind: str, hints: ReadOptions) -> Table:
    """`kind` is "sav" or "dta"."""
    library = require("pyreadstat", "surveys", "Reading an SPSS or Stata file")
    read, options = getattr(library, f"read_{kind}"), {"output_format": "dict", "encoding": hints.encoding}
    failures = library.ReadstatError, getattr(library, "PyreadstatError", UnicodeError), UnicodeError
    try:
        meta = read(str(path), metadataonly=True, **options)[1]
        limits.check_rows(meta.number_rows or 0)
        limits.check_bytes((meta.number_rows or 0) * meta.number_columns * 8, BYTES_PER_VALUE / 8)
        data, meta = read(str(path), **options)
    except failures as error:
        raise ValueError(f"the file cannot be read ({error}); save it again, or name its --encoding") from error
    columns, partly = {}, []
    for j, (name, values) in enumerate(data.items()):
        column = from_objects([None if value == "" else value for value in values], categorical=False)
        labels = meta.variable_value_labels.get(name, {})
        used = sorted(set(column.as_list()) - {None}) if labels else []
        labelled = [value for value in used if value in labels]
        if labelled and (len(used) <= FEW_VALUES or 2 * len(labelled) > len(used)):
            column = _as_levels(column, used, labels)
        elif labelled:
            partly.append(f"{name} = {_text(labelled[-1])} ({labels[labelled[-1]]})")
        columns[j] = column
    table = Table.of_columns(len(columns[0].values) if columns else 0, Names(len(data), list(data)), columns)
    if partly:
        table.notes.append(
            f"Labelled values of measurements were read as numbers: {listed(partly, 3)}. If they mean missing, declare "
            "them so in the file."
        )
    return table


def _text(value: Any) -> str:
    return str(value).removesuffix(".0")


def _as_levels(column: Column, used: list[Any], labels: dict[Any, str]) -> Column:
    """In the order of the codes. Codes that share a label stay apart."""
    texts = [labels.get(value) or _text(value) for value in used]
    times, place = collections.Counter(texts), {value: i for i, value in enumerate(used)}
    texts = [text if times[text] == 1 else f"{text} ({_text(value)})" for text, value in zip(texts, used, strict=True)]
    return from_labels(np.array([place.get(value, -1) for value in column.as_list()]), texts, True)._replace(
        ordered=True
    )
