"""Numbers that are no amounts: a code for a missing value among measurements, or labels such as those of clinics."""

import re
import shlex

import numpy as np

from dsel._checks.evidence import Evidence, g_statistic, warning
from dsel._checks.identity import MIN_ROWS_PER_LEVEL
from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note, quoted_list
from dsel._typing import HostArray, IntArray

# The sizes of the numbers that people and programs write for a missing value: 9, 99, 998, 777, 999.9 and their kin, and
# the limits of 16 and 32 bits.
_USUAL_CODE = re.compile(r"9+|9{2,}\.9+|9+[678]|7{2,}|8{2,}|6{3,}|3276[78]|65535|214748364[78]|4294967295")
SMALLEST_HUGE_CODE = 1e15  # Others write the largest number that they can.
SMALLEST_LONE_CODE = 99_999  # A smaller code must repeat, or be the only negative value.

# A code must lie beyond all other values by so many times their range.
MIN_GAP_OF_USUAL_CODE = 0.5
MIN_GAP_OF_OTHER_CODE = 5
MIN_REPEATS_OF_OTHER_CODE = 3
# The tail of a count may well hold 9 or 88 a few times, in one of many columns. So such a code must be commoner, unless
# it lies as far out as any other code.
LARGEST_SMALL_CODE = 99
MIN_REPEATS_OF_SMALL_CODE = 5
MAX_CODES_QUOTED = 3

MAX_VALUES_READ_FOR_LABELS = 1 << 18  # This bounds the binned whole numbers that are tried, at each end of the table.
MIN_RATIO_TO_BINS = 3  # codes explain at least so many times as much as their bins do
MIN_STANDARD_ERRORS = 8  # and exceed that by so many standard errors, which allows for many columns being tried


def check_codes_for_missing(evidence: Evidence) -> list[Note]:
    """Warn of a value in the target or in a column that lies far from all others, and repeats or is a usual code."""
    study = evidence.study
    values_by_title = {}
    target = study.target.column
    if target.labels is None and not study.named.target_is_categorical:
        title = "the target" if target.name is None else repr(target.name)
        values_by_title[title] = target.values if study.rows is None else target.values[study.rows]
        if study.table.replicates is not None:  # their means would hide a code
            values_by_title[title] = study.table.replicates.values
    for position, values in _columns_with_suspect_extremes(evidence).items():
        values_by_title[repr(evidence.name_of(position))] = values

    findings = [(title, *found) for title, values in values_by_title.items() if (found := _find_code(values))]
    if not findings:
        return []
    places = [f"{code} in {title} ({n_rows:,} of the rows)" for title, code, n_rows in findings[:MAX_CODES_QUOTED]]
    if len(findings) > len(places):
        places.append(f"and more in {len(findings) - len(places):,} other columns")
    return warning(
        "code-among-measurements",
        f"A value lies far from all others, as a code for a missing value does: {'; '.join(places)}. If it is one, "
        f"name it as missing in dsel.read (--missing={findings[0][1]}), or replace it with NaN.",
    )


def _columns_with_suspect_extremes(evidence: Evidence) -> dict[int, HostArray]:
    """Choose among the picks, the covariates and the sample. Only their extremes are looked at, which is quick."""
    if evidence.is_on_cluster:
        return {}
    used = np.union1d(evidence.roles.included, list(evidence.picked_columns)).astype(np.intp)
    categorical = evidence.study.named.categorical
    suspects = {}
    for columns, values, is_number, lowest, highest in (evidence.sample_of(used), evidence.sample):
        for index in np.flatnonzero(is_number & ((lowest < 0) | (highest >= 9))).tolist():
            extremes = [float(extreme) for extreme in (lowest[index], highest[index]) if extreme != 0]
            may_hold_code = any(
                _is_usual_code(extreme) or np.count_nonzero(values[index] == extreme) >= MIN_REPEATS_OF_OTHER_CODE
                for extreme in extremes
            )
            if may_hold_code and columns[index] not in categorical:
                suspects[int(columns[index])] = values[index]
    return suspects


def _spell(value: float) -> str:
    is_plain_whole = value.is_integer() and abs(value) < SMALLEST_HUGE_CODE
    return str(int(value)) if is_plain_whole else f"{value:.7g}"


def _is_usual_code(value: float) -> bool:
    is_small_negative = -9 <= value <= -1 and value.is_integer()  # as surveys number the reasons for having no answer
    return is_small_negative or abs(value) >= SMALLEST_HUGE_CODE or bool(_USUAL_CODE.fullmatch(_spell(abs(value))))


def _find_code(values: HostArray) -> tuple[str, int] | None:
    """Give the commonest of the codes among some numbers, and its number of rows."""
    if values.dtype.kind in "biu" and int(values.max()) - int(values.min()) < 2:  # two classes, found without a sort
        return None
    distinct, n_rows = np.unique(values[np.isfinite(values)].astype(np.float64), return_counts=True)
    if len(distinct) < 3:
        return None
    is_code = _mark_usual_codes(distinct, n_rows)
    for end, others in ((0, distinct[1:]), (-1, distinct[:-1])):
        repeats = n_rows[end] >= MIN_REPEATS_OF_OTHER_CODE and distinct[end] != 0
        is_code[end] |= repeats and len(others) > FEW_VALUES and _gap(distinct[end], others) >= MIN_GAP_OF_OTHER_CODE
    if not is_code.any():
        return None
    commonest = int(np.argmax(n_rows * is_code))
    return _spell(float(distinct[commonest])), int(n_rows[commonest])


def _mark_usual_codes(distinct: HostArray, n_rows: IntArray) -> HostArray:
    """Peel the usual codes off both ends of some rising values. Mark those that lie far enough from what is left."""
    first = 0
    while first < len(distinct) and distinct[first] < 0 and _is_usual_code(float(distinct[first])):
        first += 1
    end = len(distinct)
    while end > first and distinct[end - 1] > 0 and _is_usual_code(float(distinct[end - 1])):
        end -= 1
    others = distinct[first:end]
    is_code = np.zeros(len(distinct), bool)
    if len(others) < 2:
        return is_code

    for index in (*range(first), *range(end, len(distinct))):
        value = distinct[index]
        is_only_negative = value < 0 and first == 1 and others[0] >= 0
        may_be_in_tail = abs(value) <= LARGEST_SMALL_CODE and n_rows[index] < MIN_REPEATS_OF_SMALL_CODE
        is_far = _gap(value, others) >= (MIN_GAP_OF_OTHER_CODE if may_be_in_tail else MIN_GAP_OF_USUAL_CODE)
        if -9 < value < 0:  # It may just as well begin a scale, such as -1, 0, 1, 2.
            is_code[index] = is_only_negative and n_rows[index] > 2 and others[0] > 0 and len(others) > 2
        elif value == 9:  # It may just as well end a series of doses, such as 1, 3, 9.
            is_code[index] = is_far and n_rows[index] > 2 and bool(np.all(np.diff(others) == 1))
        elif is_only_negative:
            is_code[index] = is_far or n_rows[index] > 2
        else:
            is_code[index] = is_far and (n_rows[index] > 1 or abs(value) >= SMALLEST_LONE_CODE)
    return is_code


def _gap(value: float, others: HostArray) -> float:
    """Give how far a value lies beyond some rising others, in units of their range. Halves cannot overflow."""
    return float(max(others[0] / 2 - value / 2, value / 2 - others[-1] / 2) / (others[-1] / 2 - others[0] / 2))


def check_labels_taken_as_numbers(evidence: Evidence) -> list[Note]:
    """Warn of whole numbers that were binned, although their values explain far more than their bins."""
    whole_columns = identifiers.binned_whole_numbers(evidence.table, evidence.summary)
    # If each group is summarised as one row, the bins are those of the summaries.
    if not whole_columns or evidence.study.unit_of_row is not None or evidence.is_on_cluster:
        return []
    n_at_each_end = MAX_VALUES_READ_FOR_LABELS // len(evidence.sampled_rows) // 2
    sample = evidence.sample_of(np.unique([*whole_columns[:n_at_each_end], *whole_columns[-n_at_each_end:]]))
    y = evidence.sampled_y
    shuffled_y = np.random.default_rng(0).permutation(y)  # always the same, so that the warnings depend on no seed

    names = []
    for column, values in zip(sample.columns.tolist(), sample.values, strict=True):
        if _values_explain_more_than_bins(values, evidence.summary.bin_edges[column], y, shuffled_y):
            names.append(evidence.name_of(column))
    if not names:
        return []
    return warning(
        "likely-codes",
        f"The values of {quoted_list(names)} explain far more than their bins. If they are codes, name them in "
        f"categorical (--categorical {shlex.quote(str(names[0]))}); if they are measurements, raise bins.",
    )


def _values_explain_more_than_bins(values: HostArray, edges: list[float], y: IntArray, shuffled_y: IntArray) -> bool:
    """Compare the G statistic of a column whose every value is a level with that of its bins."""
    levels, level_of_row = np.unique(values, return_inverse=True)
    if len(levels) * MIN_ROWS_PER_LEVEL > len(y):
        return False
    bin_of_row = np.where(np.isnan(values), 0, np.searchsorted(edges, values) + 1)  # missing values have bin 0
    explained_by_values = _g_beyond_shuffle(level_of_row, y, shuffled_y)
    explained_by_bins = max(_g_beyond_shuffle(bin_of_row, y, shuffled_y), 0)
    # By chance, G is chi-squared with the variance 2 df. The difference of two of them has twice that.
    degrees_of_freedom = len(levels) * int(y.max())  # (levels - 1) (classes - 1), rounded up for simplicity
    standard_error = np.sqrt(4 * degrees_of_freedom)
    return bool(explained_by_values > MIN_RATIO_TO_BINS * explained_by_bins + MIN_STANDARD_ERRORS * standard_error)


def _g_beyond_shuffle(codes: IntArray, y: IntArray, shuffled_y: IntArray) -> float:
    """Give the G statistic of the levels against the class, less their G against a shuffle of the class."""
    n_classes = int(y.max()) + 1
    return g_statistic(codes, y, n_classes) - g_statistic(codes, shuffled_y, n_classes)
