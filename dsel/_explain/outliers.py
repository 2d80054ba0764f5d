"""Values so far from all others that one of them would decide a regression, such as -999 for a missing value."""

from collections.abc import Hashable, Sequence

import numpy as np

from dsel._input.encoding.ordered import CLIPPED_PER_CENT, MAX_CLIPPED_ROWS
from dsel._input.notes import Note, quoted_list
from dsel._kernel.arrays import divide_up
from dsel._typing import FloatArray

# The *bulk* of a column is what the tests do not clip. An outlier lies beyond it by so many times its width. A
# log-normal column seldom gets that far.
MIN_WIDTHS_BEYOND_BULK = 5


def with_outliers_drawn_in(values: FloatArray) -> tuple[FloatArray, bool]:
    """Put each outlier among some finite values at the end of the bulk, as the tests do. Say if there was any."""
    n_clipped = min(divide_up(len(values) * CLIPPED_PER_CENT, 100), MAX_CLIPPED_ROWS)
    if len(values) <= 2 * n_clipped:
        return values, False
    ends = [n_clipped, len(values) - 1 - n_clipped]
    low, high = np.partition(values, ends)[ends]
    clipped = np.clip(values, low, high)
    # Halves of the distances are compared, since those cannot overflow.
    half_excess = np.abs(values / 2 - clipped / 2)
    is_outlier = half_excess / MIN_WIDTHS_BEYOND_BULK > high / 2 - low / 2
    if low == high or not is_outlier.any():
        return values, False
    return np.where(is_outlier, clipped, values), True


def note_on_outliers(names: Sequence[Hashable]) -> list[Note]:
    if not names:
        return []
    text = (
        f"Some values lie very far from all others in {quoted_list(names)}. For the regression, they were drawn in to "
        "the range of the others. Check whether they are errors, or codes for a missing value."
    )
    return [Note("outliers-drawn-in", text)]
