"""Which class or level the others are compared with. That fixes the direction of an odds ratio, and the sign of a z."""

from collections.abc import Sequence

import numpy as np

from dsel._input.table import MISSING
from dsel._typing import IntArray

# In the alphabet, "case" comes before "control" and "ill" before "well". So the order of the labels is not enough.
REFERENCE_WORDS = frozenset(
    {"control", "controls", "ctrl", "ctl", "healthy", "normal", "well", "benign", "alive", "negative", "absent"}
    | {"wt", "wildtype", "placebo", "never", "no"}
)
COUNTED_WORDS = frozenset(
    {"case", "cases", "affected", "diseased", "disease", "ill", "sick", "tumor", "tumour", "cancer", "positive", "yes"}
)
NEGATIONS = ("non", "not", "no", "un")  # as in "non-smoker" beside "smoker"


def find_named_reference(labels: Sequence[object]) -> int | None:
    """Give the position of the class or level whose label says that it is the reference, if any does."""
    words = [_as_word(label) for label in labels]
    negated_words = {negation + word for negation in NEGATIONS for word in words if word}
    for position, word in enumerate(words):
        if word in REFERENCE_WORDS or word in negated_words:
            return position
    if len(words) == 2 and words[0] in COUNTED_WORDS and labels[1] != MISSING:
        return 1
    return None


def find_reference_class(labels: Sequence[object], class_sizes: IntArray) -> int:
    """Give the position among the labels, as they are shown, of the class that stands for "nothing happened".

    If no label says so, it is the first of two classes, such as 0. Of more classes it is the largest, because that
    makes the comparisons most precise.
    """
    named_reference = find_named_reference(labels)
    if named_reference is not None:
        return named_reference
    return int(np.argmax(class_sizes)) if len(labels) > 2 else 0


def _as_word(label: object) -> str:
    """Turn "Wild type" into "wildtype"."""
    return "".join(filter(str.isalnum, str(label).lower()))
