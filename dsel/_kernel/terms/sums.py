"""What a score test needs to know of a term, however it is computed.

Only the *informative* rows count, which are those in cells where the response varies. A term is centred on its mean in
these rows, and is 0 where the column's value is missing. So a missing value counts as the mean.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from dsel._typing import Array, Namespace

# term(xp, distance) gives the term for each magnitude, from its distance to the column's knot, which has a sign.
Term: TypeAlias = Callable[[Namespace, Array], Array]


class TermSums(NamedTuple):
    """The sums of one term, for the columns of a block."""

    covariance: Array  # (responses, 1 + shuffles, columns) the sum of term x response, less its mean over all shuffles
    variance: Array  # (responses, columns) that sum's variance over all possible shuffles
    squares: Array  # (columns,) the sum of term²
    cubes: Array  # (columns,) the sum of term³


class ResponseShape(NamedTuple):
    """How the responses are distributed within the cells. Each field has the shape (responses,)."""

    # What each z² counts in the statistic. The indicators of the classes are correlated, and weights of 1 - share make
    # their sum about a chi-square. Two classes need only one indicator, which then has a weight of 1.
    weight: Array
    skewness: Array  # without its sign
    row_variance: Array  # of a row in which the response is as uncertain as it can be
