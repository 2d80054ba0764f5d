"""A target that is a measurement: how it is told from numbered classes, and how it becomes scores."""

import statistics

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._kernel.order import MeasuredTarget
from dsel._options import MAX_CLASSES
from dsel._typing import FloatArray, HostArray, IntArray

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


def grade_target(values: HostArray, class_of_row: IntArray) -> MeasuredTarget:
    """Give each row a score for its value, and round the scores to grades of equal width."""
    distinct, first_rows, rank_of_row, n_rows_of_rank = np.unique_all(values)
    scores = _standardised(distinct, n_rows_of_rank)
    has_short_tails = np.average(scores**4, weights=n_rows_of_rank) <= NORMAL_KURTOSIS
    if not has_short_tails:
        scores = _normal_scores(n_rows_of_rank)

    class_of_rank = class_of_row[first_rows]
    starts_a_class = np.diff(class_of_rank, prepend=class_of_rank[0]) != 0
    n_steps = MAX_GRADES - np.count_nonzero(starts_a_class)  # since each edge between classes may split one step
    step_of_rank = np.searchsorted(np.linspace(scores[0], scores[-1], n_steps + 1)[1:-1], scores)
    starts_a_grade = starts_a_class | (np.diff(step_of_rank, prepend=step_of_rank[0]) != 0)
    grade_of_rank = np.cumsum(starts_a_grade)

    n_rows_of_grade = np.bincount(grade_of_rank, weights=n_rows_of_rank)
    class_of_grade = np.zeros(len(n_rows_of_grade), np.uint8)
    class_of_grade[grade_of_rank] = class_of_rank
    return MeasuredTarget(
        grade_of_row=grade_of_rank[rank_of_row].astype(np.uint8),
        score_of_grade=np.bincount(grade_of_rank, weights=scores * n_rows_of_rank) / n_rows_of_grade,
        class_of_grade=class_of_grade,
    )


def _standardised(distinct: HostArray, n_rows_of_rank: IntArray) -> FloatArray:
    """Give the distinct values a mean of 0 and a variance of 1 over the rows. An infinite one makes them all NaN."""
    with np.errstate(invalid="ignore"):
        numbers = distinct.astype(np.float64)
        numbers /= np.abs(numbers).max()  # so that their squares cannot overflow
        numbers -= np.average(numbers, weights=n_rows_of_rank)
        standardised: FloatArray = numbers / np.sqrt(np.average(numbers**2, weights=n_rows_of_rank))
    return standardised


def _normal_scores(n_rows_of_rank: IntArray) -> FloatArray:
    """Give each distinct value the one that it would have if the target were normal. Equal values share a mean rank.

    That keeps a long tail, or an outlier, from deciding a test. A target with short tails is better left as it is: this
    would stretch its ends, and with them its noise.
    """
    quantiles = (np.cumsum(n_rows_of_rank) - n_rows_of_rank / 2) / n_rows_of_rank.sum()
    normal = statistics.NormalDist()
    points = np.linspace(normal.inv_cdf(quantiles[0]), normal.inv_cdf(quantiles[-1]), N_NORMAL_POINTS)
    scores: FloatArray = np.interp(quantiles, [normal.cdf(point) for point in points], points)
    return scores
