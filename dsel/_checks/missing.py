"""Values that are missing more often in one class than in another."""

import numpy as np

from dsel._checks.evidence import RARE_BY_CHANCE, Evidence, g_statistic, p_of, warning
from dsel._checks.nominal_p import chi_square_p
from dsel._input.encoding.levels import levels_of
from dsel._input.notes import Note, quoted_list
from dsel._typing import BoolArray

MAX_COLUMNS_QUOTED = 3
MAX_COLUMNS_RETESTED = 10
MAX_P_OF_RETESTED = 0.05
CHANCE_OF_NOTE = 0.01  # that any column's call rates get a note although none differs


def check_picks_owed_to_missing(evidence: Evidence) -> list[Note]:
    """Warn of a pick that tells more about the class by being missing than by the values that it has."""
    if evidence.missing_is_unknown:
        return []
    y = evidence.y
    n_classes = evidence.study.n_classes
    # The best of many untested columns has been chosen for its luck, which may well lie in its missing values.
    highest_p = RARE_BY_CHANCE / (1 if evidence.picks_were_tested else len(evidence.candidates) or 1)
    descriptions = []
    for position, column in evidence.picked_columns.items():
        is_missing = column.absent
        if not is_missing.any():
            continue
        g_of_missing = g_statistic(is_missing.view(np.uint8), y, n_classes)
        level_of_row, labels = levels_of(column, evidence.summary.bin_edges.get(position))
        g_of_values = g_statistic(level_of_row, y, n_classes) - g_of_missing
        excess_of_values = g_of_values - (len(labels) - 2) * (n_classes - 1)
        if p_of(g_of_missing, n_classes - 1) <= highest_p and g_of_missing - (n_classes - 1) > excess_of_values:
            descriptions.append(_describe_rates(evidence, position, is_missing))
    if not descriptions:
        return []
    return warning(
        "pick-owed-to-missing",
        f"A column owes its place to its missing values: {'; '.join(descriptions[:MAX_COLUMNS_QUOTED])}. That may only "
        "show how the data were collected. To count missing values as no evidence, set missing_as='unknown' "
        "(--missing-as unknown).",
    )


def check_call_rates(evidence: Evidence) -> list[Note]:
    """Where missing values were no evidence, they have done no harm. But they may show a fault, so they get a note."""
    if evidence.missingness is None or not np.any(evidence.missingness > 1):
        return []
    worst_first = np.argsort(-evidence.missingness, stable=True)[: np.count_nonzero(evidence.missingness > 1)]
    degrees_of_freedom = np.full(len(worst_first), evidence.study.n_classes - 1.0)
    p_values = chi_square_p(evidence.missingness[worst_first], degrees_of_freedom)
    highest_p = CHANCE_OF_NOTE / len(evidence.candidates)
    columns = worst_first[p_values <= highest_p].tolist()
    # The pass compared the rates within cells, which may be thin. So the next few are tested again without cells.
    next_worst = worst_first[(highest_p < p_values) & (p_values <= MAX_P_OF_RETESTED)]
    for position, column in evidence.fetch(next_worst[:MAX_COLUMNS_RETESTED].tolist()).items():
        g = g_statistic(column.absent.view(np.uint8), evidence.y, evidence.study.n_classes)
        if p_of(g, evidence.study.n_classes - 1) <= highest_p:
            columns.append(position)
    if not columns:
        return []
    (worst,) = evidence.fetch(columns[:1]).values()
    sentence = (
        f"The call rates differ by class in {quoted_list(evidence.table.names.of(columns))}: "
        f"{_describe_rates(evidence, columns[0], worst.absent)}. Missing values counted as no evidence, but check the "
        "quality of the other values in such columns. If the gaps themselves mean something, set missing_as='level' "
        "(--missing-as level)."
    )
    return [Note("call-rates-differ", sentence)]


def _describe_rates(evidence: Evidence, position: int, is_missing: BoolArray) -> str:
    y = evidence.y
    rates = np.bincount(y, weights=is_missing) / np.bincount(y)
    labels = evidence.study.classes.labels
    return (
        f"{evidence.name_of(position)!r} is missing in {rates.max():.1%} of the class {labels[rates.argmax()]!r} and "
        f"{rates.min():.1%} of the class {labels[rates.argmin()]!r}"
    )
