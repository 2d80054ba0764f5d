"""A kinship K = U diag(sizes) U', and the whitening that makes related rows independent.

Related rows have a covariance that is proportional to V = I + ratio x K. Multiplying a series by V^(-1/2) *whitens* it.
That only shrinks its parts along the vectors U, so no matrix of rows by rows is needed if those are few.
"""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._typing import Array, Namespace

# The sum of the negative eigenvalues, over that of all. Missing calls and rounding leave far less.
MAX_NEGATIVE_PART = 1 / 2


class Kinship(NamedTuple):
    """The eigenvectors of a kinship that is centred, and has a mean of 1 on its diagonal. The largest come first."""

    vectors: Array  # (rows, rank)
    sizes: Array  # (rank,) the eigenvalues. If only the leading ones are known, the mean of the others is subtracted
    rows: Array  # (rows,) the mask of the rows that it covers


def decompose(xp: Namespace, matrix: Array, rows: Array, groups: Array | None = None) -> Kinship:
    """Take a symmetric matrix (rows, rows) in a mask of its rows. What is not positive in it is left out.

    To be in the same group (rows,) counts as much again as the matrix does.
    """
    n_rows = xp.sum(rows, dtype=matrix.dtype)
    matrix = _centred(xp, matrix, rows)
    if groups is not None:
        of_groups = _centred(xp, xp.astype(groups[:, None] == groups, matrix.dtype), rows)
        matrix = (matrix + of_groups) / (1 + xp.sum(xp.linalg.diagonal(of_groups)))  # a single group adds nothing
    sizes, vectors = xp.linalg.eigh(matrix)
    sizes = xp.maximum(xp.flip(sizes), 0)
    return Kinship(xp.flip(vectors, axis=1) * rows[:, None], sizes * n_rows, rows)


def _centred(xp: Namespace, matrix: Array, rows: Array) -> Array:
    """Give it means of 0 and a trace of 1."""
    is_used = rows[:, None] & rows
    n_rows = xp.sum(rows, dtype=matrix.dtype)
    matrix = xp.where(is_used, matrix, 0)
    means = xp.sum(matrix, axis=1) / n_rows
    matrix = xp.where(is_used, matrix - means - (means[:, None] - xp.sum(means) / n_rows), 0)
    return matrix / (xp.sum(xp.linalg.diagonal(matrix)) + TINY)


def is_a_covariance(xp: Namespace, kinship: Kinship) -> Array:
    """Say whether a matrix that `decompose` has taken varies at all, and had only a small part that is not positive."""
    negative_part = xp.sum(kinship.sizes) / xp.count_nonzero(kinship.rows) - 1
    return xp.abs(negative_part) <= MAX_NEGATIVE_PART


def share_of_variance(xp: Namespace, kinship: Kinship, ratio: Array) -> Array:
    """Give the share of a row's variance that the kinship explains."""
    explained = ratio * xp.sum(kinship.sizes) / xp.count_nonzero(kinship.rows)
    return explained / (1 + explained)


def whitened(xp: Namespace, kinship: Kinship, ratio: Array, series: Array) -> Array:
    """Whiten some series (series, rows)."""
    shrinkage = 1 - 1 / xp.sqrt(1 + ratio * kinship.sizes)
    return series - (series @ kinship.vectors * shrinkage) @ kinship.vectors.T
