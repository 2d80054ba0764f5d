"""Terms that repeat each other, and what can still be estimated of them."""

from typing import NamedTuple

import numpy as np

from dsel._rule.regression import Rows, centred
from dsel._typing import NUMPY, BoolArray, FloatArray

# A combination of terms is taken for rounding if it has less than this share of the terms' own sums of squares.
MIN_SHARE_OF_SQUARES = 1e-9

# A coefficient can be estimated if the combinations that are left out hold no more than this share of its term.
MAX_LOST_SHARE = 1e-6


class Estimates(NamedTuple):
    """The coefficients of a regression with their 95% intervals. Each array has the shape (terms,).

    The numbers are NaN for a term that the data cannot tell from the others.
    """

    coefficient: FloatArray
    standard_error: FloatArray
    critical_value: float  # the interval reaches so many standard errors to either side
    separates: BoolArray  # whether the plain estimate is infinite, because the term separates two classes


class Basis:
    """Orthonormal series that span the same as some terms (terms, rows) do within the strata."""

    def __init__(self, terms: FloatArray, rows: Rows) -> None:
        within_strata = np.asarray(centred(NUMPY, terms, rows))
        gram = within_strata @ within_strata.T
        squares = np.einsum("tr,tr->t", terms, terms)
        lengths = np.sqrt(np.where(squares > 0, squares, 1))
        shares, combinations = np.linalg.eigh(gram / lengths[:, None] / lengths)
        is_real = shares > MIN_SHARE_OF_SQUARES
        self.to_terms: FloatArray = combinations[:, is_real] / np.sqrt(shares[is_real]) / lengths[:, None]
        self.series: FloatArray = self.to_terms.T @ within_strata  # (rank, rows)
        kept_share = np.einsum("tk,tk->t", self.to_terms, gram @ self.to_terms)
        self.is_estimable: BoolArray = kept_share > 1 - MAX_LOST_SHARE

    def estimates(self, coefficients: FloatArray, covariance: FloatArray, critical_value: float) -> Estimates:
        """Turn the coefficients of the series, and their covariance, into those of the terms."""
        variances = np.einsum("tk,tk->t", self.to_terms @ covariance, self.to_terms)
        return Estimates(
            coefficient=np.where(self.is_estimable, self.to_terms @ coefficients, np.nan),
            standard_error=np.where(self.is_estimable, np.sqrt(np.abs(variances)), np.nan),
            critical_value=critical_value,
            separates=np.zeros(len(variances), bool),
        )
