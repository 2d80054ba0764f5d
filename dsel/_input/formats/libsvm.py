"""libsvm's text format for sparse tables.

Each line is a row: its class, and then `index:value` for each column that is not zero, as in `+1 3:0.5 17:2`.
"""

import io
import re

from dsel._extras import require
from dsel._input.formats.base import START_LENGTH, refuse_transpose
from dsel._input.frames import as_table
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table

MAX_INDEX = 1 << 23  # Every column up to the highest index gets a name, so one huge index would fill the memory.
LINES_TO_RECOGNISE = 50  # The first lines tell the format, so the rest need no look.

_LINE = re.compile(
    r"[-+]?[\d.,e+-]+"  # the class
    r"(?P<pairs>([ \t]+(qid|\d+):[-+\w.]+)*+)"  # "qid" is the number of a query, in files for ranking
    r"[ \t]*(#.*)?"  # a comment
)


def is_libsvm(text: str, options: ReadOptions) -> bool:
    """Tell whether each of the first lines is a class and then index:value pairs, with at least one pair in all."""
    if options.delimiter is not None:  # The user has said that this is delimited text.
        return False
    has_pairs = False
    for line in _first_lines(text):
        match = _LINE.fullmatch(line)
        if match is None:
            return False
        indices = re.findall(r"\s(\d+):", match["pairs"])
        if not _could_be_indices(indices):
            return False
        if indices:
            has_pairs = True
    return has_pairs


def _first_lines(text: str) -> list[str]:
    """Give the first lines that hold data, without what may have been cut short at the end of the text's start."""
    lines = [line.strip() for line in text[:START_LENGTH].splitlines() if line.strip() and not line.startswith("#")]
    if len(lines) == 1:
        without_last_pair, _, _ = lines[0].rpartition(" ")
        return [without_last_pair]
    whole_lines = lines[:-1]
    return whole_lines[:LINES_TO_RECOGNISE]


def _could_be_indices(numbers: list[str]) -> bool:
    """Times of day, such as 09:30, look like pairs too. But indices rise along a line and have no leading zeros."""
    rise = numbers == sorted(set(numbers), key=int)
    return rise and not any(re.match(r"0\d", number) for number in numbers)


def read_libsvm(text: str, options: ReadOptions) -> Table:
    """Read the file as a sparse table with its own class. The columns are named by the file's indices."""
    refuse_transpose(options)
    datasets = require("sklearn.datasets", "libsvm", "Reading libsvm's format")
    stream = io.BytesIO(text.encode())
    try:
        X, y = datasets.load_svmlight_file(stream, zero_based=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{error}; each line of libsvm's format needs one class, then rising index:value pairs"
        ) from error
    n_indices = X.shape[1]
    if n_indices > MAX_INDEX:
        raise ValueError(f"index {n_indices - 1:,} is over the limit of {MAX_INDEX:,}; number the features afresh")

    # Most files count from 1. They have no column 0, though one was loaded for them.
    uses_index_zero = X.indices.min(initial=1) == 0
    first_index = 0 if uses_index_zero else 1
    table = as_table(X[:, first_index:])
    column_names = [str(index) for index in range(first_index, n_indices)]
    names = Names(len(column_names), column_names)
    return table.replace(names=names, target=Column(y), target_name="label")
