"""Which class the others are compared with. That fixes the direction of an odds ratio, and the sign of a z."""

from collections.abc import Sequence

import numpy as np

from dsel._typing import IntArray

# In the alphabet, "case" comes before "control" and "ill" before "well". So the order of the labels is not enough.
REFERENCE_WORDS = frozenset(
    {"control", "controls", "ctrl", "unaffected", "healthy", "normal", "well", "benign", "alive", "negative", "absent"}
)
COUNTED_WORDS = frozenset(
    {"case", "cases", "affected", "diseased", "disease", "ill", "sick", "tumor", "tumour", "cancer", "positive", "yes"}
)


def find_reference_class(labels: Sequence[object], class_sizes: IntArray) -> int:
    """Give the position among the labels, as they are shown, of the class that stands for "nothing happened".

    If no label says so, it is the first of two classes, such as 0 or "no". Of more classes it is the largest, because
    that makes the comparisons most precise.
    """
    words = [str(label).strip().lower() for label in labels]
    for position, word in enumerate(words):
        if word in REFERENCE_WORDS:
            return position
    if len(words) > 2:
        return int(np.argmax(class_sizes))
    return 1 if words[0] in COUNTED_WORDS else 0
