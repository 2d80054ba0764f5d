"""Classes or levels that may be one, written in two ways: "M" and "m", or 0.3 and 0.30000000000000004."""

from collections.abc import Iterable

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.encoding.spellings import spellings_by_form
from dsel._input.notes import Note, quoted_list
from dsel._typing import HostArray

ROUNDING = 2e-7  # Numbers that differ by less than this share are one number in float32.
MAX_GAP = 1e-3  # and by less than this, so that whole numbers are never twins, however large they are
N_ROWS_GLANCED_AT = 500  # to tell whether a column has fractions


def check_classes(evidence: Evidence) -> list[Note]:
    study = evidence.study
    twins: list[object] = [*_twins_in_spelling(study.classes.labels)]
    if study.target.column.labels is None and all(isinstance(label, int | float) for label in study.classes.labels):
        twins = [*_twins_in_rounding(np.array(study.classes.labels, np.float64))]
    if not twins:
        return []
    return warning(
        "twin-classes",
        f"Classes that differ only in spelling or rounding were kept apart: {quoted_list(twins)}. If they are the "
        "same, write them alike. Otherwise a column can be picked for telling who wrote which.",
    )


def check_levels(evidence: Evidence) -> list[Note]:
    """Name the columns that have such levels, and quote those of the first."""
    table = evidence.table
    summary = evidence.summary
    twins_by_column: dict[int, list[str] | list[float]] = {}
    for column in table.text - table.counted_alleles.keys():
        if summary.n_levels[column] > 1:
            twins_by_column[column] = _twins_in_spelling(table.labels[column])
    sample = evidence.sample
    glance = sample.values[:, :: len(evidence.sampled_rows) // N_ROWS_GLANCED_AT + 1]
    has_fractions = sample.is_number & np.any(glance > np.floor(glance), axis=1)
    for column, values in zip(sample.columns[has_fractions].tolist(), sample.values[has_fractions], strict=True):
        if column not in summary.bin_edges:
            twins_by_column[column] = _twins_in_rounding(np.unique(values))

    columns = sorted(column for column, twins in twins_by_column.items() if twins)
    if not columns:
        return []
    return warning(
        "twin-levels",
        f"Levels that differ only in spelling or rounding were kept apart in {quoted_list(table.names.of(columns))}, "
        f"such as {quoted_list(twins_by_column[columns[0]])}. If they are the same, write them alike.",
    )


def _twins_in_spelling(labels: Iterable[object]) -> list[str]:
    """List those that the input has kept apart, since their case may matter."""
    return [label for twins in spellings_by_form(labels).values() for label in twins]


def _twins_in_rounding(rising: HostArray) -> list[float]:
    finite = rising[np.isfinite(rising)].astype(np.float64)
    lower = finite[:-1]
    upper = finite[1:]
    is_close = upper / 2 - lower / 2 < np.minimum(ROUNDING * np.maximum(np.abs(lower), np.abs(upper)), MAX_GAP) / 2
    twins: list[float] = np.union1d(lower[is_close], upper[is_close]).tolist()
    return twins
