"""How a target that is a measurement is told from numbered classes."""

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._typing import HostArray, IntArray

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
