"""The target as the rule sees it: classes for the entropy, and responses for the regression."""

from typing import NamedTuple

from dsel._kernel.kinship import Kinship
from dsel._rule.normal import normal_scores
from dsel._typing import Array, BoolScalar, IntScalar, Namespace

# A normal distribution has a kurtosis of 3. A target with more than this has a long tail, or outliers.
MAX_KURTOSIS = 4


class Target(NamedTuple):
    rows: Array  # (rows,) the mask of the rows in use. The values of the others must not affect any result
    classes: Array  # (rows,) the quantile classes of a measurement. They are 0 outside the mask
    n_classes: int
    # (responses, rows) a measurement's scores, or the indicator of each class. Of two classes, the second says all.
    responses: Array
    is_measured: BoolScalar
    groups: Array | None = None  # (rows,) numbered from 0, below the number of rows
    kinship: Kinship | None = None  # never together with groups

    def within(self, xp: Namespace, rows: Array) -> "Target":
        """Give the same target in the rows of a smaller mask."""
        return self._replace(rows=rows, classes=xp.where(rows, self.classes, 0))


def indicators_of(xp: Namespace, classes: Array, n_classes: int) -> Array:
    """Give the responses of some classes (rows,)."""
    first_class = 1 if n_classes == 2 else 0
    return xp.astype(classes == xp.arange(n_classes)[first_class:, None], xp.float32)


def scores_of(xp: Namespace, values: Array, rows: Array) -> Array:
    """Give a measurement a mean of 0 and a variance of about 1.

    If it has a long tail, each value gets the one that a normal distribution has at its rank, so that a few rows cannot
    decide a test. Otherwise that would only stretch the ends, and with them the noise.
    """
    n_rows = xp.count_nonzero(rows)
    is_finite = xp.isfinite(values)
    numbers = xp.where(rows & is_finite, values, 0)
    largest = xp.max(xp.abs(numbers))
    numbers = numbers / xp.where(largest > 0, largest, 1)  # so that their squares cannot overflow
    deviations = xp.where(rows, numbers - xp.sum(numbers) / n_rows, 0)
    spread = xp.sqrt(xp.sum(deviations**2) / n_rows)
    standardised = deviations / xp.where(spread > 0, spread, 1)

    has_short_tails = (xp.sum(standardised**4) / n_rows <= MAX_KURTOSIS) & xp.all(is_finite | xp.logical_not(rows))
    return xp.astype(xp.where(has_short_tails, standardised, normal_scores_of(xp, values, rows)), xp.float32)


def normal_scores_of(xp: Namespace, values: Array, is_counted: Array) -> Array:
    """Give each value of a mask the one that a normal distribution has at its rank. The others get 0."""
    n_counted = xp.count_nonzero(is_counted)
    counted = xp.where(is_counted, values, xp.inf)
    rising = xp.sort(counted, stable=False)
    n_lower = xp.searchsorted(rising, counted)
    n_not_higher = xp.minimum(xp.searchsorted(rising, counted, side="right"), n_counted)

    # Equal values lie half below each other, and half above. The ranks are doubled to keep them whole.
    below = xp.where(is_counted, n_lower + n_not_higher, 1)
    above = xp.where(is_counted, 2 * n_counted - below, 1)
    return normal_scores(xp, xp.astype(below, xp.float32), xp.astype(above, xp.float32))


def quantile_classes(xp: Namespace, values: Array, rows: Array, n_classes: IntScalar, max_classes: int) -> Array:
    """Cut the values of a mask into about equally large classes, from 0 upwards. Ties may leave fewer."""
    n_rows = xp.count_nonzero(rows)
    rising = xp.sort(xp.where(rows, values, xp.inf), stable=False)
    quantiles = xp.minimum(xp.arange(max_classes)[1:], n_classes - 1)
    edges = rising[(quantiles * n_rows - 1) // n_classes]

    # The highest value must stay above the last edge. If it is common, there would otherwise be only one class.
    second_highest = xp.max(xp.where(rising < rising[n_rows - 1], rising, rising[0]))
    edges = xp.minimum(edges, second_highest)
    is_new = xp.concat([xp.ones(1, dtype=xp.bool), edges[1:] > edges[:-1]])
    is_above = (values > edges[:, None]) & is_new[:, None] & rows
    return xp.sum(is_above, axis=0, dtype=xp.int32)
