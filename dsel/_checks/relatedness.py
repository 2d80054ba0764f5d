"""Whether the genotypes of a table show that its rows are related."""

import enum

import numpy as np

from dsel._checks.evidence import COLUMNS_PER_RUN, Evidence
from dsel._input.join.groups import count_mixed_groups
from dsel._input.join.study import Study
from dsel._kernel.arrays import in_runs
from dsel._kernel.rounding import TINY
from dsel._options import MIN_ROWS
from dsel._rule.groups import MIN_SHARE_OF_VARYING_GROUPS, MIN_SHARE_WITHIN
from dsel._rule.regression import Rows, centred
from dsel._typing import NUMPY, FloatArray, IntArray
from dsel.backends.threads import one_blas_thread

MIN_COLUMNS_OF_GENOME = 2000  # fewer may be a single region, whose causes a kinship would absorb
MIN_COLUMNS_TO_JUDGE = 48

# A table holds genotypes if nearly all of so many neighbouring columns hold counts of alleles or dosages near those,
# perhaps less 1. Some must have both homozygotes, or else any table of 0 and 1 would pass.
N_COLUMNS_GLANCED_AT = 256
GENOTYPE_RANGE = (-1, 2)
MIN_SHARE_IN_RANGE = 0.95
MIN_SHARE_WITH_BOTH_HOMOZYGOTES = 0.05
MAX_DISTANCE_OF_DOSAGES = 0.2  # from a whole number, on average. Evenly spread fractions have 0.25
MAX_DISTANCE_OF_SCALED_CALLS = 0.05  # this leaves room for gaps that were filled with the mean

# The decision rests on a sample. Neighbours are read together, in runs.
N_SAMPLED_ROWS = 512
ROWS_PER_RUN = 32
N_SAMPLED_COLUMNS = 768  # from each end
N_COLUMNS_FOR_GROUPS = 64  # to see whether genotypes vary within them

# The kinships from the two ends must agree by so many standard errors, and by enough to inflate the tests of a fully
# heritable target by the second number.
MIN_STANDARD_ERRORS = 6
MIN_INFLATION = 0.05
# Two samples from the same end agree by mere linkage too. The two ends must reach this share of that agreement.
MIN_AGREEMENT = 0.2

MIN_VARIANCE_OF_GENOTYPE = 0.02  # an allele frequency of 1%. A rarer one would make its few carriers seem close kin


class Relatedness(enum.Enum):
    UNKNOWN = enum.auto()  # the table holds no genotypes
    UNRELATED = enum.auto()
    LINKED_OR_RELATED = enum.auto()
    RELATED = enum.auto()


def judge_relatedness(evidence: Evidence) -> Relatedness:
    """Say whether distant columns agree on which rows are related. Linked causes would give inflation too."""
    study = evidence.study
    columns = numeric_candidates(evidence)
    if len(columns) < MIN_COLUMNS_TO_JUDGE or not holds_genotypes(study, columns):
        return Relatedness.UNKNOWN
    units, groups = _what_is_compared(evidence)
    rows = np.sort(units[in_runs(len(units), N_SAMPLED_ROWS, ROWS_PER_RUN)])
    strata = None if groups is None else np.unique(groups[rows], return_inverse=True)[1]
    third = len(columns) // 3
    in_third = in_runs(third, N_SAMPLED_COLUMNS, COLUMNS_PER_RUN)
    is_odd_run = np.arange(len(in_third)) // COLUMNS_PER_RUN % 2 == 1
    ends = columns[in_third], columns[-third:][in_third]
    samples = [end[half] for end in ends for half in (is_odd_run, ~is_odd_run)]
    with one_blas_thread():  # further threads would spin on, and slow the next pass
        first, first_again, last, last_again = (
            _kinship_of_pairs(study.fetch_numbers(sample, rows), strata) for sample in samples
        )

    of_first, of_last = (first + first_again) / 2, (last + last_again) / 2
    shared = np.mean(of_first * of_last)
    by_chance = np.sqrt(np.mean(of_first**2) * np.mean(of_last**2) / len(first))
    within_ends = np.sqrt(np.abs(np.mean(first * first_again) * np.mean(last * last_again)))
    if shared <= max(MIN_STANDARD_ERRORS * by_chance, MIN_INFLATION / len(units)):
        return Relatedness.UNRELATED
    return Relatedness.RELATED if shared > MIN_AGREEMENT * within_ends else Relatedness.LINKED_OR_RELATED


def _what_is_compared(evidence: Evidence) -> tuple[IntArray, IntArray | None]:
    """Give one row of each group, if the tests compare the groups. Otherwise give all, by group, and their groups."""
    study = evidence.study
    groups = study.group_of_row
    rows = np.arange(len(study.y))
    if groups is None:
        return rows, None
    n_groups = int(groups.max()) + 1
    n_mixed_groups = count_mixed_groups(groups, study.target.column.values[study.rows_in_table(rows)])
    spread_out = evidence.candidates[in_runs(len(evidence.candidates), N_COLUMNS_FOR_GROUPS, COLUMNS_PER_RUN)]
    genotypes = standardised(study.fetch_numbers(spread_out, rows), least_variance=0)
    share_within = np.mean(np.square(np.asarray(centred(NUMPY, genotypes, Rows(np.ones(len(rows)), groups)))))
    are_compared = n_mixed_groups < MIN_SHARE_OF_VARYING_GROUPS * n_groups or share_within < MIN_SHARE_WITHIN
    if are_compared and n_groups >= MIN_ROWS:
        return np.unique_all(groups).indices, None
    return np.argsort(groups, stable=True), groups


def numeric_candidates(evidence: Evidence) -> IntArray:
    return np.setdiff1d(evidence.candidates, list(evidence.table.labels), assume_unique=True)


def holds_genotypes(study: Study, columns: IntArray) -> bool:
    if study.table.n_variants > 0:
        return True
    middle = columns[len(columns) // 2 :][:N_COLUMNS_GLANCED_AT]
    values = study.fetch_numbers(middle, in_runs(len(study.y), N_SAMPLED_ROWS, ROWS_PER_RUN))
    lowest, highest = np.fmin.reduce(values, axis=1, keepdims=True), np.fmax.reduce(values, axis=1, keepdims=True)
    return _are_calls_or_dosages(values, lowest, highest) or _are_scaled_calls(values, lowest, highest)


def _are_calls_or_dosages(values: FloatArray, lowest: FloatArray, highest: FloatArray) -> bool:
    is_in_range = (lowest >= GENOTYPE_RANGE[0]) & (highest <= GENOTYPE_RANGE[1])
    return bool(
        np.mean(is_in_range) >= MIN_SHARE_IN_RANGE
        and np.mean(np.round(highest) - np.round(lowest) >= 2) >= MIN_SHARE_WITH_BOTH_HOMOZYGOTES
        and _distance_from_whole(values[is_in_range[:, 0]]) <= MAX_DISTANCE_OF_DOSAGES
    )


def _are_scaled_calls(values: FloatArray, lowest: FloatArray, highest: FloatArray) -> bool:
    """Centring or standardising leaves three evenly spaced fractions. Whole numbers, as -2, 0 and 2, do not count."""
    if not np.isfinite(highest - lowest).all() or _distance_from_whole(values) == 0:
        return False
    calls = 2 * (values - lowest) / (highest - lowest + TINY)
    has_heterozygotes = np.any(np.round(calls) == 1, axis=1)
    has_three_values = np.mean(has_heterozygotes) >= MIN_SHARE_WITH_BOTH_HOMOZYGOTES
    return bool(has_three_values and _distance_from_whole(calls) <= MAX_DISTANCE_OF_SCALED_CALLS)


def _distance_from_whole(values: FloatArray) -> float:
    return float(np.nanmean(np.abs(values - np.round(values))))


def _kinship_of_pairs(genotypes: FloatArray, strata: IntArray | None) -> FloatArray:
    """Give the kinship of each pair of rows, less its mean, from some genotypes (columns, rows).

    With strata, what the rows of each share is taken out, and the pairs within each have a mean of their own.
    """
    scores = standardised(genotypes, MIN_VARIANCE_OF_GENOTYPE)
    if strata is not None:
        scores = np.asarray(centred(NUMPY, scores, Rows(np.ones(len(strata), np.float32), strata)))
    is_pair = np.tri(scores.shape[1], k=-1, dtype=bool)
    of_pairs = (scores.T @ scores)[is_pair] / max(len(scores), 1)
    kinds = None if strata is None else ((strata[:, None] == strata) * (1 + strata))[is_pair]
    return np.asarray(centred(NUMPY, of_pairs[None, :], Rows(np.ones_like(of_pairs), kinds))[0])


def standardised(values: FloatArray, least_variance: float) -> FloatArray:
    """Give the columns (columns, rows) that vary by more than some variance. A missing value counts as the mean."""
    is_present = np.isfinite(values)
    deviations = np.where(is_present, values, 0)
    deviations -= deviations.sum(axis=1, keepdims=True) / np.maximum(is_present.sum(axis=1, keepdims=True), 1)
    deviations *= is_present
    variances = np.einsum("cr,cr->c", deviations, deviations) / values.shape[1]
    varies = variances > least_variance
    scores: FloatArray = (deviations[varies] / np.sqrt(variances[varies, None])).astype(np.float32, copy=False)
    return scores
