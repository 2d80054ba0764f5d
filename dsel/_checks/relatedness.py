"""Whether the genotypes of a table show that its rows are related."""

import enum

import numpy as np

from dsel._checks.evidence import Evidence
from dsel._input.join.study import Study
from dsel._kernel.arrays import in_runs
from dsel._options import MIN_ROWS
from dsel._typing import FloatArray, IntArray
from dsel.backends.threads import one_blas_thread

MIN_COLUMNS_OF_GENOME = 2000  # fewer may be a single region, whose causes a kinship would absorb
MIN_COLUMNS_TO_JUDGE = 48

# A table holds genotypes if nearly all of so many neighbouring columns hold counts of alleles or dosages near those,
# perhaps less 1. Some must have both homozygotes, or else any table of 0 and 1 would pass.
N_COLUMNS_GLANCED_AT = 256
GENOTYPE_RANGE = (-1, 2)
MIN_SHARE_IN_RANGE = 0.95
MIN_SHARE_WITH_BOTH_HOMOZYGOTES = 0.05
MAX_MEAN_DISTANCE_FROM_CALL = 0.2  # evenly spread fractions have 0.25

# The decision rests on a sample. Neighbours are read together, in runs.
N_SAMPLED_ROWS = 512
ROWS_PER_RUN = 32
N_SAMPLED_COLUMNS = 768  # from each end
COLUMNS_PER_RUN = 8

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
    """Say whether distant columns agree on which rows are related. Each group counts as one row.

    Inflation would not tell, since linked causes give it too.
    """
    study = evidence.study
    columns = numeric_candidates(evidence)
    units = np.arange(len(study.y)) if study.group_of_row is None else np.unique_all(study.group_of_row).indices
    if len(columns) < MIN_COLUMNS_TO_JUDGE or len(units) < MIN_ROWS or not holds_genotypes(study, columns):
        return Relatedness.UNKNOWN
    rows = np.sort(units)[in_runs(len(units), N_SAMPLED_ROWS, ROWS_PER_RUN)]
    third = len(columns) // 3
    in_third = in_runs(third, N_SAMPLED_COLUMNS, COLUMNS_PER_RUN)
    values = study.fetch_numbers(np.concatenate([columns[in_third], columns[-third:][in_third]]), rows)
    is_odd_run = np.arange(len(in_third)) // COLUMNS_PER_RUN % 2 == 1
    with one_blas_thread():  # further threads would spin on, and slow the next pass
        (first, first_again), (last, last_again) = (
            [_kinship_of_pairs(end[half]) for half in (is_odd_run, ~is_odd_run)] for end in np.split(values, 2)
        )

    of_first, of_last = (first + first_again) / 2, (last + last_again) / 2
    shared = np.mean(of_first * of_last)
    by_chance = np.sqrt(np.mean(of_first**2) * np.mean(of_last**2) / len(first))
    within_ends = np.sqrt(np.abs(np.mean(first * first_again) * np.mean(last * last_again)))
    if shared <= max(MIN_STANDARD_ERRORS * by_chance, MIN_INFLATION / len(units)):
        return Relatedness.UNRELATED
    return Relatedness.RELATED if shared > MIN_AGREEMENT * within_ends else Relatedness.LINKED_OR_RELATED


def numeric_candidates(evidence: Evidence) -> IntArray:
    return np.setdiff1d(evidence.candidates, list(evidence.table.labels), assume_unique=True)


def holds_genotypes(study: Study, columns: IntArray) -> bool:
    if study.table.n_variants > 0:
        return True
    middle = columns[len(columns) // 2 :][:N_COLUMNS_GLANCED_AT]
    values = study.fetch_numbers(middle, in_runs(len(study.y), N_SAMPLED_ROWS, ROWS_PER_RUN))
    lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    is_outside = (lowest < GENOTYPE_RANGE[0]) | (highest > GENOTYPE_RANGE[1])
    return bool(
        np.mean(~is_outside) >= MIN_SHARE_IN_RANGE
        and np.mean(np.round(highest) - np.round(lowest) >= 2) >= MIN_SHARE_WITH_BOTH_HOMOZYGOTES
        and np.nanmean(np.abs(values - np.round(values))[~is_outside]) <= MAX_MEAN_DISTANCE_FROM_CALL
    )


def _kinship_of_pairs(genotypes: FloatArray) -> FloatArray:
    """Give the kinship of each pair of rows, less its mean, from some genotypes (columns, rows)."""
    scores = standardised(genotypes, MIN_VARIANCE_OF_GENOTYPE)
    products = scores.T @ scores / max(len(scores), 1)
    of_pairs = products[np.tri(len(products), k=-1, dtype=bool)]
    deviations: FloatArray = of_pairs - of_pairs.mean()
    return deviations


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
