"""What all regressions share: removing the intercepts, and dealing with terms that repeat each other."""

from typing import NamedTuple

import numpy as np

from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import sum_by_key
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

# A combination of terms is taken for rounding if it has less than this share of the terms' own sums of squares.
MIN_SHARE_OF_SQUARES = 1e-9

# A coefficient can be estimated if the combinations that are left out hold no more than this share of its term.
MAX_LOST_SHARE = 1e-6


class Estimates(NamedTuple):
    """The coefficients of a regression with their 95% intervals. Each field has the shape (terms,).

    The numbers are NaN for a term that the data cannot tell from the others.
    """

    coefficient: FloatArray
    margin: FloatArray  # the interval reaches so far to either side
    separates: BoolArray  # whether the plain estimate is infinite, because the term separates two classes


def stratum_sums(values: FloatArray, strata: IntArray | None) -> FloatArray:
    """Give each row the sum of some series (series, rows) over its stratum. Without strata, give (series, 1)."""
    if strata is None:
        total: FloatArray = values.sum(axis=1, keepdims=True)
        return total
    n_strata = int(strata.max()) + 1
    return np.reshape(np.asarray(sum_by_key(NUMPY, strata, values, n_strata)), (len(values), n_strata))[:, strata]


def centred(values: FloatArray, strata: IntArray | None, weights: FloatArray | None = None) -> FloatArray:
    """Take from each of some series (series, rows) its mean in each stratum. The rows may have weights."""
    if weights is None:
        return values - stratum_sums(values, strata) / stratum_sums(np.ones((1, values.shape[1])), strata)
    return values - stratum_sums(values * weights, strata) / (stratum_sums(weights[None, :], strata) + TINY)


def count_strata(strata: IntArray | None) -> int:
    return 1 if strata is None else len(np.unique(strata))


def orthonormalising(gram: FloatArray, squares: FloatArray) -> FloatArray:
    """Give the matrix whose columns combine some terms into orthonormal ones. Leading axes are a batch.

    `gram` (terms, terms) holds the sums of products of the terms, after something has been taken out of them, and
    `squares` (terms,) their sums of squares before. Where a combination is mere rounding, the matrix has zeros.
    """
    lengths = np.sqrt(np.where(squares > 0, squares, 1))
    shares, combinations = np.linalg.eigh(gram / lengths[..., :, None] / lengths[..., None, :])
    to_unit_length = (shares > MIN_SHARE_OF_SQUARES) / np.sqrt(np.maximum(shares, MIN_SHARE_OF_SQUARES))
    matrix: FloatArray = combinations * to_unit_length[..., None, :] / lengths[..., :, None]
    return matrix


class Basis:
    """Orthonormal series that span the same as some terms (terms, rows) do within the strata."""

    def __init__(self, terms: FloatArray, strata: IntArray | None) -> None:
        within_strata = centred(terms, strata)
        gram = within_strata @ within_strata.T
        matrix = orthonormalising(gram, np.einsum("tr,tr->t", terms, terms))
        self.to_terms: FloatArray = matrix[:, matrix.any(axis=0)]  # (terms, rank)
        self.series: FloatArray = self.to_terms.T @ within_strata  # (rank, rows)
        kept_share = np.einsum("tk,tk->t", self.to_terms, gram @ self.to_terms)
        self.is_estimable: BoolArray = kept_share > 1 - MAX_LOST_SHARE

    def estimates(self, coefficients: FloatArray, covariance: FloatArray, critical_value: float) -> Estimates:
        """Turn the coefficients of the series, and their covariance, into those of the terms."""
        variances = np.einsum("tk,tk->t", self.to_terms @ covariance, self.to_terms)
        return Estimates(
            coefficient=np.where(self.is_estimable, self.to_terms @ coefficients, np.nan),
            margin=np.where(self.is_estimable, critical_value * np.sqrt(np.abs(variances)), np.nan),
            separates=np.zeros(len(variances), bool),
        )
