"""The kinship of a study's rows, and its eigenvectors. They are worked out on the host."""

import functools
from collections.abc import Callable

import numpy as np

from dsel._checks.evidence import COLUMNS_PER_RUN, Evidence
from dsel._checks.relatedness import (
    MIN_COLUMNS_OF_GENOME,
    MIN_VARIANCE_OF_GENOTYPE,
    Relatedness,
    holds_genotypes,
    judge_relatedness,
    numeric_candidates,
    standardised,
)
from dsel._columns.progress import track
from dsel._kernel.arrays import even_slices, in_runs
from dsel._kernel.kinship import Kinship, decompose, is_a_covariance
from dsel._kernel.rounding import TINY
from dsel._typing import NUMPY, FloatArray

MAX_COLUMNS = 50_000  # more would add little but time
MAX_VALUES_PER_READ = 1 << 23

MAX_EXACT_ROWS = 10_000
N_LEADING_VECTORS = 256  # beyond that
N_POWER_ITERATIONS = 3


def needs_kinship(evidence: Evidence) -> bool:
    """Decide for a user who has not."""
    is_possible = evidence.study.group_of_row is None or len(evidence.study.y) <= MAX_EXACT_ROWS
    spans_a_genome = len(evidence.candidates) >= MIN_COLUMNS_OF_GENOME
    return is_possible and spans_a_genome and judge_relatedness(evidence) == Relatedness.RELATED


def kinship_of(evidence: Evidence) -> Kinship:
    """Decompose the user's own kinship, or else the product of the standardised candidates with themselves."""
    study = evidence.study
    rows = np.arange(len(study.y))
    is_exact = len(rows) <= MAX_EXACT_ROWS
    if study.group_of_row is not None and not is_exact:
        raise ValueError(
            f"With over {MAX_EXACT_ROWS:,} rows, a kinship cannot allow for groups too; keep one row of each group, or "
            "leave out kinship and give principal components as covariates"
        )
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
    kinship = decompose(NUMPY, matrix, np.ones(len(rows), bool), study.group_of_row)
    if study.own_kinship is not None and not is_a_covariance(NUMPY, kinship):
        raise ValueError(
            "The kinship is far from a covariance matrix in the rows that are used; make it with plink2 --make-rel "
            "square, or with GEMMA or GCTA"
        )
    return kinship


def _sum_over_parts(evidence: Evidence, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Add up a function of the standardised columns that make up the kinship, a part (columns, rows) at a time."""
    study = evidence.study
    columns = numeric_candidates(evidence)
    if len(columns) == 0:
        raise ValueError("kinship=True needs genotypes or other numbers, but the table has none; give a matrix instead")
    least_variance = MIN_VARIANCE_OF_GENOTYPE if holds_genotypes(study, columns) else 0
    columns = columns[in_runs(len(columns), MAX_COLUMNS, COLUMNS_PER_RUN)]
    rows = np.arange(len(study.y))
    parts = even_slices(len(columns), MAX_VALUES_PER_READ // len(rows))
    results = (function(standardised(study.fetch_numbers(columns[part], rows), least_variance)) for part in parts)
    return functools.reduce(np.add, track(results, len(parts), "Kinship"))


def _leading_vectors(n_rows: int, times: Callable[[FloatArray], FloatArray], trace: float) -> Kinship:
    """Find them by power iteration, for a kinship that `times` multiplies with some series (rows, series)."""
    products: FloatArray = np.random.default_rng(0).standard_normal((n_rows, N_LEADING_VECTORS), np.float32)
    for _ in range(N_POWER_ITERATIONS + 1):
        basis = np.linalg.qr(products - products.mean(axis=0)).Q
        products = times(basis - basis.mean(axis=0))
    rising, rotation = np.linalg.eigh((basis - basis.mean(axis=0)).T @ products)
    sizes = rising[::-1] * n_rows / (trace + TINY)
    mean_of_others = max(n_rows - sizes.sum(), 0) / (n_rows - len(sizes))
    vectors = basis @ rotation[:, ::-1]
    excess = np.maximum(sizes - mean_of_others, 0)
    return Kinship(vectors.astype(np.float32), excess.astype(np.float32), np.ones(n_rows, bool))
