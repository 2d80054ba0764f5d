"""A target that is a measurement: how it is told from numbered classes, and how it becomes scores."""

import statistics
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._kernel.order import MeasuredTarget
from dsel._kernel.scatter import count_of_keys, sum_by_key, with_entries
from dsel._options import MAX_CLASSES
from dsel._typing import NUMPY, Array, FloatArray, HostArray, IntArray, Namespace

# Classes are numbered from 0 or 1 upwards. Some numbers may be unused, as when a subset of the rows lacks a class.
HIGHEST_FIRST_CLASS = 1
MAX_UNUSED_SHARE = 0.1

# Beyond so many, numbers from 0 or 1 are more often ages or percentages than classes, unless all are equally common.
MAX_NUMBERED_CLASSES = 50

# With fewer values, the sizes of classes would too often rise and fall by accident.
MIN_VALUES_OF_A_COUNT = 7

# A count thins out: the top quarter of its range holds under this share of the rows. Equal classes would put 25% there.
MAX_SHARE_IN_TAIL = 0.1

# A score that is cut off at both ends of its scale thins out less. Its two ends each have under this share of the rows
# of its commonest value.
MAX_END_OF_A_BELL = 0.2

# The frequencies of neighbouring values are alike in a measurement, and unrelated among classes. Of 17 classes with
# random sizes, fewer than one set in a thousand reaches this correlation between neighbours.
MIN_SMOOTHNESS = 0.7

# A dip in the frequencies is put down to chance up to this depth. It is measured in square roots of numbers of rows,
# whose differences have a standard deviation of 0.7.
MAX_CHANCE_DIP = 2.0

# The kurtosis of a normal distribution. A target with more than this has a long tail, or outliers.
NORMAL_KURTOSIS = 3

# Normal scores are interpolated between so many points, which is finer than the grades.
N_NORMAL_POINTS = 1024

# A grade is shuffled as a class is, so it too must fit a byte.
MAX_GRADES = MAX_CLASSES


def look_measured(values: HostArray, n_rows_of_value: IntArray) -> bool:
    """Tell whether some distinct whole numbers, in rising order, are measured or counted, and do not number classes."""
    n_values = len(values)
    if n_values < MIN_VALUES_OF_A_COUNT:
        return False
    numbers = values.astype(np.float64)
    n_unused = numbers[-1] - numbers[0] + 1 - n_values
    thins_out = _thins_out(numbers, n_rows_of_value)
    if n_values <= FEW_VALUES:
        # A few classes that are numbered from the commonest to the rarest thin out too.
        may_be_sorted_classes = n_rows_of_value.argmax() == 0 and n_unused == 0
        return thins_out and not may_be_sorted_classes

    are_numbered = 0 <= numbers[0] <= HIGHEST_FIRST_CLASS and n_unused <= MAX_UNUSED_SHARE * n_values
    are_balanced = np.ptp(n_rows_of_value) <= 1
    may_be_classes = are_numbered and (n_values <= MAX_NUMBERED_CLASSES or are_balanced)
    return thins_out or not may_be_classes or (not are_balanced and _changes_smoothly(n_rows_of_value))


def _changes_smoothly(n_rows_of_value: IntArray) -> bool:
    """Tell whether each value is about as common as the next, by the correlation of the two. They must not all tie."""
    roots = np.sqrt(n_rows_of_value)
    deviations = roots - roots.mean()
    return bool(deviations[1:] @ deviations[:-1] >= MIN_SMOOTHNESS * (deviations @ deviations))


def _thins_out(numbers: HostArray, n_rows_of_value: IntArray) -> bool:
    """Tell whether the frequencies rise to a single peak and then fall to a thin tail, as those of a count do."""
    roots = np.sqrt(n_rows_of_value)
    highest_before = np.maximum.accumulate(roots)
    highest_after = np.maximum.accumulate(roots[::-1])[::-1]
    deepest_dip = np.max(np.minimum(highest_before, highest_after) - roots)
    is_in_tail = numbers >= numbers[-1] - (numbers[-1] - numbers[0]) / 4
    share_in_tail = n_rows_of_value[is_in_tail].sum() / n_rows_of_value.sum()
    is_a_bell = max(n_rows_of_value[0], n_rows_of_value[-1]) < MAX_END_OF_A_BELL * n_rows_of_value.max()
    return bool(deepest_dip <= MAX_CHANCE_DIP and (share_in_tail < MAX_SHARE_IN_TAIL or is_a_bell))


class RankedTarget(NamedTuple):
    """A target's distinct values. Inside a JAX trace, the highest is repeated at their end, with no rows."""

    distinct: Array  # (ranks,) rising floats
    n_rows_of_rank: Array  # (ranks,)
    class_of_rank: Array  # (ranks,)
    rank_of_row: Array  # (rows,)


def grade_target(values: HostArray, class_of_row: IntArray) -> MeasuredTarget:
    """Give each row a score for its value, and round the scores to grades of equal width."""
    distinct, first_rows, rank_of_row, n_rows_of_rank = np.unique_all(values)
    ranked = RankedTarget(distinct.astype(np.float64), n_rows_of_rank, class_of_row[first_rows], rank_of_row)
    scores = _standardised(NUMPY, ranked)
    if not _has_short_tails(NUMPY, scores, ranked):
        scores = _interpolated_normal_quantiles(_shares_below(NUMPY, ranked))
    return _round_to_grades(NUMPY, scores, ranked)


def grade_traced_target(
    xp: Namespace, ranked: RankedTarget, normal_quantiles: Callable[[Array], Array]
) -> MeasuredTarget:
    """Do as `grade_target` inside a trace, which computes both kinds of scores and then chooses."""
    standardised = _standardised(xp, ranked)
    normal_scores = normal_quantiles(_shares_below(xp, ranked))
    scores = xp.where(_has_short_tails(xp, standardised, ranked), standardised, normal_scores)
    return _round_to_grades(xp, scores, ranked)


def _round_to_grades(xp: Namespace, scores: Array, ranked: RankedTarget) -> MeasuredTarget:
    """Round the scores of the ranks to steps of equal width. A step is split where a new class starts."""
    starts_a_class = _differs_from_previous(xp, ranked.class_of_rank)
    n_steps = MAX_GRADES - xp.count_nonzero(starts_a_class)  # since each edge between classes may split one step
    steps_below_edge = 1 + xp.arange(MAX_GRADES - 1)
    edges = steps_below_edge * ((scores[-1] - scores[0]) / n_steps) + scores[0]
    step_of_rank = xp.searchsorted(xp.where(steps_below_edge < n_steps, edges, xp.inf), scores)
    starts_a_grade = starts_a_class | _differs_from_previous(xp, step_of_rank)
    grade_of_rank = xp.cumulative_sum(starts_a_grade, dtype=xp.int32)

    n_grades = count_of_keys(grade_of_rank, limit=MAX_GRADES)
    n_rows_of_rank = xp.astype(ranked.n_rows_of_rank, scores.dtype)
    sums = sum_by_key(xp, grade_of_rank, xp.stack([scores * n_rows_of_rank, n_rows_of_rank]), n_grades)
    score_of_grade = sums[0] / xp.maximum(sums[1], 1)  # a trace has grades with no rows
    no_classes = xp.zeros(n_grades, dtype=xp.uint8)
    class_of_grade = with_entries(no_classes, grade_of_rank, xp.astype(ranked.class_of_rank, xp.uint8))
    grade_of_row = xp.astype(grade_of_rank[ranked.rank_of_row], xp.uint8)
    return MeasuredTarget(
        cast(IntArray, grade_of_row), cast(FloatArray, score_of_grade), cast(IntArray, class_of_grade)
    )


def _differs_from_previous(xp: Namespace, vector: Array) -> Array:
    return vector != xp.concat([vector[:1], vector[:-1]])


def _mean_over_rows(xp: Namespace, by_rank: Array, ranked: RankedTarget) -> Array:
    return xp.sum(by_rank * ranked.n_rows_of_rank) / ranked.rank_of_row.shape[0]


def _standardised(xp: Namespace, ranked: RankedTarget) -> Array:
    """Give the distinct values a mean of 0 and a variance of 1 over the rows. An infinite one makes them all NaN."""
    with np.errstate(invalid="ignore"):
        numbers = ranked.distinct / xp.max(xp.abs(ranked.distinct))  # so that their squares cannot overflow
        deviations = numbers - _mean_over_rows(xp, numbers, ranked)
        return deviations / xp.sqrt(_mean_over_rows(xp, deviations**2, ranked))


def _has_short_tails(xp: Namespace, standardised: Array, ranked: RankedTarget) -> Array:
    """Tell whether the values can serve as scores. If not, each gets the value it would have in a normal distribution.

    That keeps a long tail, or an outlier, from deciding a test. A target with short tails is better left as it is: this
    would stretch its ends, and with them its noise.
    """
    return _mean_over_rows(xp, standardised**4, ranked) <= NORMAL_KURTOSIS


def _shares_below(xp: Namespace, ranked: RankedTarget) -> Array:
    """Give the share of the rows that lies below each distinct value. Its own rows count half."""
    n_rows_of_rank = ranked.n_rows_of_rank
    shares = (xp.cumulative_sum(n_rows_of_rank) - n_rows_of_rank / 2) / ranked.rank_of_row.shape[0]
    highest_share = xp.max(xp.where(n_rows_of_rank > 0, shares, 0))  # the repeats of a trace must get this too
    below_one = 1 - xp.finfo(shares.dtype).eps  # in float32, half a row among millions is rounded away
    return xp.minimum(shares, xp.minimum(highest_share, below_one))


def _interpolated_normal_quantiles(rising_shares: Array) -> Array:
    """Give the quantiles of the standard normal distribution. NumPy has no function for them."""
    shares = np.asarray(rising_shares)
    normal = statistics.NormalDist()
    points = np.linspace(normal.inv_cdf(shares[0]), normal.inv_cdf(shares[-1]), N_NORMAL_POINTS)
    quantiles: Array = np.interp(shares, [normal.cdf(point) for point in points], points)
    return quantiles
