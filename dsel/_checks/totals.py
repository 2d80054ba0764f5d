"""Tables of counts: samples that were sequenced to different depths, and a program's tallies among the genes."""

import re
import shlex

import numpy as np

from dsel._checks.evidence import RARE_BY_CHANCE, Evidence, centred, p_of, warning
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.levels import distinct_of
from dsel._input.encoding.roles import N_NAMES_AT_EACH_END
from dsel._input.notes import Note, quoted_list
from dsel._kernel.rounding import TINY
from dsel._typing import FloatArray, IntArray

MIN_COLUMNS_OF_COUNTS = 10
MIN_COLUMNS_OF_INTENSITIES = 50  # Fewer positive measurements are seldom of one kind, so their total means nothing.
# Small counts end at many different values, while answers and genotypes end where their scale does.
MIN_KINDS_OF_MAXIMA = 5

MIN_RATIO_OF_TOTALS = 1.2  # between the medians of two classes
SHARE_OF_POSSIBLE_CAUSES = 1 / 4  # The totals must still differ without so many of the columns that differ most.
MIN_SHARE_IN_ONE_DIRECTION = 0.7
MIN_CORRELATION_OF_DEPTH = 0.8  # A covariate that follows the totals so closely has adjusted for them.

_LEFT_OVER = re.compile(r"(unassigned|unmapped|unaligned)(_\w+)?", re.IGNORECASE)
_TOTAL = re.compile(
    r"(grand|row|col(umn)?)?[\W_]?(totals?|sums?)([\W_]?(reads?|counts?|umis?))?|lib(rary)?[\W_]?size|n_?counts?(_RNA)?",
    re.IGNORECASE,
)


def check_totals_by_class(evidence: Evidence) -> list[Note]:
    """Warn if nearly all counts are higher in one class. A few true causes change the totals too, but not the rest."""
    counts = _counts_in_sample(evidence)
    if counts is None:
        return []
    y = distinct_of(evidence.sampled_y)
    totals = counts.sum(axis=0)
    medians = _medians_if_they_differ(totals, y.index_of_row)
    if medians is None or _is_adjusted_for(evidence, totals):
        return []

    lowest = int(medians.argmin())
    highest = int(medians.argmax())
    contrast = (y.index_of_row == highest) / np.mean(y.index_of_row == highest)
    contrast -= (y.index_of_row == lowest) / np.mean(y.index_of_row == lowest)
    deviations = centred(counts)
    shifts = deviations @ contrast / (deviations.std(axis=1) + TINY)
    least_shifted = np.argsort(np.abs(shifts))[: round((1 - SHARE_OF_POSSIBLE_CAUSES) * len(shifts))]
    if np.mean(shifts[least_shifted] > 0) < MIN_SHARE_IN_ONE_DIRECTION:
        return []
    if _medians_if_they_differ(counts[least_shifted].sum(axis=0), y.index_of_row) is None:
        return []

    low_label, high_label = (evidence.study.classes.labels[y.values[index]] for index in (lowest, highest))
    return warning(
        "totals-differ",
        f"The rows' totals differ by class: over {len(counts):,} columns, the median is {medians[highest]:,.0f} in "
        f"{high_label!r} and {medians[lowest]:,.0f} in {low_label!r}. If these are counts or intensities, every column "
        "can look related to the class merely because one class was measured more deeply. Divide each row by its "
        "total, or add the totals to covariates (--covariates).",
    )


def _counts_in_sample(evidence: Evidence) -> FloatArray | None:
    """Give the sampled columns that could be counts or intensities, if most are: (columns, rows)."""
    sample = evidence.sample
    if np.count_nonzero(sample.is_number) < MIN_COLUMNS_OF_COUNTS:
        return None
    is_amount = sample.is_number & (sample.lowest >= 0) & np.isfinite(sample.highest)
    maxima = sample.highest[is_amount]
    if len(maxima) < max(MIN_COLUMNS_OF_COUNTS, len(is_amount) / 2):
        return None
    if np.median(maxima) <= FEW_VALUES and len(np.unique(maxima)) < MIN_KINDS_OF_MAXIMA:
        return None
    counts = np.fmax(sample.values[is_amount], 0, dtype=np.float64)  # a missing value counts as 0
    are_whole = bool(np.all(counts == np.floor(counts)))
    return counts if are_whole or len(counts) >= MIN_COLUMNS_OF_INTENSITIES else None


def _medians_if_they_differ(totals: FloatArray, y: IntArray) -> FloatArray | None:
    """Give the median of each class, if Kruskal and Wallis's test finds that they differ, and they do so by enough."""
    ranks = _centred_ranks(totals)
    class_sizes = np.bincount(y)
    chi_square = np.sum(np.bincount(y, weights=ranks) ** 2 / class_sizes) / (ranks.var(ddof=1) + TINY)
    if p_of(chi_square, len(class_sizes) - 1) > RARE_BY_CHANCE:
        return None
    medians = np.array([np.median(totals[y == label]) for label in range(len(class_sizes))])
    return medians if medians.max() > MIN_RATIO_OF_TOTALS * medians.min() else None


def _centred_ranks(values: FloatArray) -> FloatArray:
    _, rank_of_row, sizes = np.unique(values, return_inverse=True, return_counts=True)
    ranks: FloatArray = (np.cumsum(sizes) - sizes / 2)[rank_of_row] - len(values) / 2
    return ranks


def _is_adjusted_for(evidence: Evidence, totals: FloatArray) -> bool:
    ranks = _centred_ranks(totals)
    for values in evidence.sample_of(np.sort(np.array(evidence.roles.included, np.intp))).values:
        other_ranks = _centred_ranks(values)
        if abs(ranks @ other_ranks) > MIN_CORRELATION_OF_DEPTH * np.linalg.norm(ranks) * np.linalg.norm(other_ranks):
            return True
    return False


def check_tallies(evidence: Evidence) -> list[Note]:
    """Warn of a column among counts that is named like their total, or like what was left over. It may be neither."""
    candidates = evidence.candidates
    if evidence.table.names.given is None:
        return []
    suspects = np.unique([*candidates[:N_NAMES_AT_EACH_END], *candidates[-N_NAMES_AT_EACH_END:], *evidence.picks])
    suspects = suspects.astype(np.intp).tolist()
    names = [str(evidence.name_of(column)) for column in suspects if column not in evidence.table.labels]
    tallies = [name for name in names if _TOTAL.fullmatch(name) or _LEFT_OVER.fullmatch(name)]
    if not tallies or _counts_in_sample(evidence) is None:
        return []
    return warning(
        "tallies",
        f"These columns seem to be tallies of reads, and no genes or taxa: {quoted_list(tallies)}. They follow the "
        f"quality and the depth of a sample. Leave them out with exclude (--exclude {shlex.join(tallies[:8])}).",
    )
