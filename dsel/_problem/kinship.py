"""Whether the rows of a table are related, and their kinship. Both are worked out on the host."""

import functools
from collections.abc import Callable

import numpy as np

from dsel._checks.evidence import Evidence, Relatedness
from dsel._columns.progress import track
from dsel._input.join.study import Study
from dsel._kernel.arrays import even_slices, in_runs
from dsel._kernel.kinship import Kinship, decompose
from dsel._typing import NUMPY, FloatArray, IntArray

MIN_COLUMNS_OF_GENOME = 2000  # fewer may be a single region, whose causes a kinship would absorb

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

# The kinships from the two ends must agree by so many standard errors...
MIN_STANDARD_ERRORS = 6
# ...and by this share of how well two samples from the same end agree, which they also do by mere linkage...
MIN_AGREEMENT = 0.2
# ...and by enough to inflate the tests of a fully heritable target by this much.
MIN_INFLATION = 0.05

MAX_COLUMNS = 50_000  # for the kinship itself. More would add little but time
MAX_VALUES_PER_READ = 1 << 23
MIN_VARIANCE_OF_GENOTYPE = 0.02  # an allele frequency of 1%. A rarer one would make its few carriers seem close kin

MAX_EXACT_ROWS = 10_000
N_LEADING_VECTORS = 256  # beyond that
N_POWER_ITERATIONS = 3


def judge_relatedness(evidence: Evidence) -> Relatedness:
    """Say whether distant columns agree on which rows are related. Linked causes would give inflation too."""
    study = evidence.study
    columns = _numeric_candidates(evidence)
    if len(columns) < MIN_COLUMNS_OF_GENOME or not _holds_genotypes(study, columns):
        return Relatedness.UNKNOWN
    rows = in_runs(len(study.y), N_SAMPLED_ROWS, ROWS_PER_RUN)
    third = len(columns) // 3
    in_third = in_runs(third, N_SAMPLED_COLUMNS, COLUMNS_PER_RUN)
    values = study.fetch_numbers(np.concatenate([columns[in_third], columns[-third:][in_third]]), rows)
    is_odd_run = np.arange(len(in_third)) // COLUMNS_PER_RUN % 2 == 1
    (first, first_again), (last, last_again) = (
        [_kinship_of_pairs(end[half]) for half in (is_odd_run, ~is_odd_run)] for end in np.split(values, 2)
    )

    of_first, of_last = (first + first_again) / 2, (last + last_again) / 2
    shared = np.mean(of_first * of_last)
    by_chance = np.sqrt(np.mean(of_first**2) * np.mean(of_last**2) / len(first))
    within_ends = np.sqrt(np.abs(np.mean(first * first_again) * np.mean(last * last_again)))
    needed = max(MIN_STANDARD_ERRORS * by_chance, MIN_AGREEMENT * within_ends, MIN_INFLATION / len(study.y))
    return Relatedness.RELATED if shared > needed else Relatedness.UNRELATED


def kinship_of(evidence: Evidence) -> Kinship:
    """Decompose the user's own kinship, or else the product of the standardised candidates with themselves."""
    study = evidence.study
    rows = np.arange(len(study.y))
    is_exact = len(rows) <= MAX_EXACT_ROWS
    if study.own_kinship is not None:
        matrix = study.own_kinship.of_rows(study.rows_in_table(rows))
        if not is_exact:
            return _leading_vectors(len(rows), matrix.__matmul__, np.trace(matrix) - matrix.sum() / len(rows))
    elif is_exact:
        matrix = _sum_over_parts(evidence, lambda part: part.T @ part)
    else:
        trace = float(_sum_over_parts(evidence, lambda part: np.square(part).sum()))
        return _leading_vectors(
            len(rows), lambda series: _sum_over_parts(evidence, lambda part: part.T @ (part @ series)), trace
        )
    return decompose(NUMPY, matrix, np.ones(len(rows), bool))


def _numeric_candidates(evidence: Evidence) -> IntArray:
    return np.setdiff1d(evidence.candidates, list(evidence.table.labels), assume_unique=True)


def _holds_genotypes(study: Study, columns: IntArray) -> bool:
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
    standardised = _standardised(genotypes, MIN_VARIANCE_OF_GENOTYPE)
    products = standardised.T @ standardised / max(len(standardised), 1)
    of_pairs = products[np.tri(len(products), k=-1, dtype=bool)]
    deviations: FloatArray = of_pairs - of_pairs.mean()
    return deviations


def _sum_over_parts(evidence: Evidence, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Add up a function of the standardised columns that make up the kinship, a part (columns, rows) at a time."""
    study = evidence.study
    columns = _numeric_candidates(evidence)
    if len(columns) == 0:
        raise ValueError("kinship=True needs genotypes or other numbers, but the table has none; give a matrix instead")
    least_variance = MIN_VARIANCE_OF_GENOTYPE if _holds_genotypes(study, columns) else 0
    columns = columns[in_runs(len(columns), MAX_COLUMNS, COLUMNS_PER_RUN)]
    rows = np.arange(len(study.y))
    parts = even_slices(len(columns), MAX_VALUES_PER_READ // len(rows))
    results = (function(_standardised(study.fetch_numbers(columns[part], rows), least_variance)) for part in parts)
    return functools.reduce(np.add, track(results, len(parts), "Kinship"))


def _standardised(values: FloatArray, least_variance: float) -> FloatArray:
    """Give the columns (columns, rows) that vary by more than some variance. A missing value counts as the mean."""
    is_present = np.isfinite(values)
    deviations = np.where(is_present, values, 0)
    deviations -= deviations.sum(axis=1, keepdims=True) / np.maximum(is_present.sum(axis=1, keepdims=True), 1)
    deviations *= is_present
    variances = np.einsum("cr,cr->c", deviations, deviations) / values.shape[1]
    varies = variances > least_variance
    standardised: FloatArray = (deviations[varies] / np.sqrt(variances[varies, None])).astype(np.float32, copy=False)
    return standardised


def _leading_vectors(n_rows: int, times: Callable[[FloatArray], FloatArray], trace: float) -> Kinship:
    """Find them by power iteration, for a kinship that `times` multiplies with some series (rows, series)."""
    products: FloatArray = np.random.default_rng(0).standard_normal((n_rows, N_LEADING_VECTORS), np.float32)
    for _ in range(N_POWER_ITERATIONS + 1):
        basis = np.linalg.qr(products - products.mean(axis=0)).Q
        products = times(basis - basis.mean(axis=0))
    rising, rotation = np.linalg.eigh((basis - basis.mean(axis=0)).T @ products)
    sizes = rising[::-1] * n_rows / trace
    mean_of_others = max(n_rows - sizes.sum(), 0) / (n_rows - len(sizes))
    vectors = basis @ rotation[:, ::-1]
    excess = np.maximum(sizes - mean_of_others, 0)
    return Kinship(vectors.astype(np.float32), excess.astype(np.float32), np.ones(n_rows, bool))
