"""Columns that say which row it is, and nothing about it: counters and IDs.

Such a column must not be a candidate. If the rows are sorted by class, the number of a row tells its class.
"""

import re

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES, ColumnSummary
from dsel._input.formats.plink.rules import MAX_NAMES_SEARCHED, reserved_columns
from dsel._input.table import ROW_NAMES, Table
from dsel._typing import FloatArray, HostArray

# Two kinds of columns that are no candidates, as a note calls them.
IDENTIFIERS = "identifiers"
COUNTERS = "counters"

MAX_SUSPECTS = 64  # of each sort, whose values are read again; a large table must not pay much for this
N_ROWS_GLANCED_AT = 1000  # most measurements repeat a value within so many rows, and need no closer look
MIN_COLUMNS_OF_RANKS = 3  # so many counters out of order are measurements that were ranked
MIN_SHARE_OF_UNIT_STEPS = 0.1  # of a counter's steps are 1; the longer ones pass over rows that were filtered out
MIN_SPAN_OF_EDGES = 1 / 8  # of the number of rows; whole numbers whose bins lie closer must repeat

_UNITS = "sample|subj(ect)?|patient|participant|respondent|person|individual|animal|family|record|row|case|obs|specimen"
_NAME_OF_ID = re.compile(
    r"(?i:"
    r"(.*[\W_])?(id|[fie]id|uuid|barcode)"  # "id", "cell barcode"
    r"|id[\W_].*"  # "id_visit"
    rf"|#?({_UNITS})[\W_]?(id|no|nr|num|number|name|code)?\.?"  # "sample", "Patient No."
    r"|index|idx|serial|seqn|key"
    r")"
    r"|.*[a-z]I[dD]"  # "visitID", but not "lipid"
)
_STORED_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|level_0|_index")  # of pandas and readr
_WORD = re.compile(r"[^\W\d_]{2}")  # "dose" and "pH" have one, but "k" and "x0" do not
_MENTION_OF_ID = re.compile(r"(?i:(\b|_)id(\b|_)|subj|patient|participant|person|animal|famil)|[a-z]I[dD]\b")


def names_an_id(name: object) -> bool:
    """Tell whether a whole name is that of an ID, as "patient_id" is and "patient_age" is not."""
    return isinstance(name, str) and _NAME_OF_ID.fullmatch(name) is not None


def mentions_an_id(text: str) -> bool:
    """Tell whether a word for an ID or a subject occurs anywhere. This is weak evidence, to be used with other."""
    return _MENTION_OF_ID.search(text) is not None


def declared_columns(table: Table) -> dict[int, str]:
    """Find the columns that their names or the file declare to be no candidates, and say what each is instead."""
    first_names = (table.names.given or [])[:MAX_NAMES_SEARCHED]
    declared = {column: ROW_NAMES for column, name in enumerate(first_names) if _STORED_INDEX.fullmatch(str(name))}
    return declared | dict.fromkeys(reserved_columns(table), "PLINK's own columns") | dict(table.no_candidates)


def is_dense(sorted_values: HostArray) -> bool:
    """Tell whether numbers rise in whole steps, and so often by 1 that a measurement would have repeated a value."""
    steps = _steps(sorted_values)
    min_unit_steps = max(FEW_VALUES, MIN_SHARE_OF_UNIT_STEPS * len(steps))
    return bool(np.sum(steps == 1) >= min_unit_steps) and _are_whole_and_positive(steps)


def binned_whole_numbers(table: Table, summary: ColumnSummary) -> list[int]:
    """List the binned columns that may hold only whole numbers, to judge by their edges. Dates are not among them."""
    # The first edge rules out nearly all measurements.
    suspects = [column for column, edges in summary.bin_edges.items() if not edges or edges[0] % 1 == 0]
    whole_columns = [column for column in suspects if all(edge % 1 == 0 for edge in summary.bin_edges[column])]
    return sorted(column for column in whole_columns if column not in table.labels)


def find_numeric_identifiers(table: Table, summary: ColumnSummary) -> dict[int, str]:
    """Find the binned columns that are counters or IDs, and say which each is. Neither kind ever repeats a value.

    A counter runs in order, by dense steps. Wider ones that are all equal may be those of a dose, so they count only
    if the column's name says nothing. An ID has the name of one. Dense numbers that are out of order are a counter
    whose rows were shuffled, unless the table looks like one of ranks.
    """
    whole_columns = binned_whole_numbers(table, summary)
    names = table.names.of(whole_columns)
    named_as_ids = [column for column, name in zip(whole_columns, names, strict=True) if names_an_id(name)]
    spread_out = [column for column in whole_columns if _is_spread_out(summary.bin_edges[column], table.n_rows)]
    n_at_each_end = MAX_SUSPECTS // 2
    suspects = {*named_as_ids[:MAX_SUSPECTS], *spread_out[:n_at_each_end], *spread_out[-n_at_each_end:]}

    kind_of_column = {}
    shuffled_counters = []
    for column in sorted(suspects):
        values = table.column(column).values
        if _repeats_early(values):
            continue
        values = values[~np.isnan(values)]
        sorted_values = np.sort(values)
        if not _are_whole_and_positive(_steps(sorted_values)):
            continue
        has_telling_name = _WORD.search(str(table.names.of_column(column))) is not None
        if _counts_in_order(values, sorted_values, may_skip=not has_telling_name):
            kind_of_column[column] = COUNTERS
        elif column in named_as_ids:
            kind_of_column[column] = IDENTIFIERS
        elif is_dense(sorted_values):
            shuffled_counters.append(column)

    if not _may_be_ranks(table, len(shuffled_counters)):
        kind_of_column |= dict.fromkeys(shuffled_counters, COUNTERS)
    return kind_of_column


def _steps(sorted_values: HostArray) -> FloatArray:
    return np.diff(sorted_values.astype(np.float64))


def _are_whole_and_positive(steps: FloatArray) -> bool:
    return bool(np.all(steps >= 1) and np.all(steps % 1 == 0))


def _is_spread_out(edges: list[float], n_rows: int) -> bool:
    """Tell whether the bins leave room for a whole number in each row. A single edge cannot rule that out."""
    return len(edges) == 1 or edges[-1] - edges[0] >= MIN_SPAN_OF_EDGES * n_rows


def _repeats_early(values: HostArray) -> bool:
    first_values = values[:N_ROWS_GLANCED_AT]
    return len(np.unique(first_values, equal_nan=False)) < len(first_values)


def _counts_in_order(values: HostArray, sorted_values: HostArray, may_skip: bool) -> bool:
    """Tell whether values rise or fall from row to row: by dense steps or, if they `may_skip`, by any equal ones."""
    are_in_order = np.array_equal(values, sorted_values) or np.array_equal(values[::-1], sorted_values)
    steps = _steps(sorted_values)
    return are_in_order and (is_dense(sorted_values) or (may_skip and bool(steps.min() == steps.max())))


def _may_be_ranks(table: Table, n_shuffled_counters: int) -> bool:
    """Ranks look just like a shuffled counter. They are assumed if there are several, or if no column has a name."""
    return table.names.given is None or n_shuffled_counters >= min(MIN_COLUMNS_OF_RANKS, table.names.width / 2)
