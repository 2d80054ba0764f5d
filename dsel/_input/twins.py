"""Labels that may be one label, typed in two ways: "Yes" and "yes", or "St. Paul" and "St.Paul"."""

import collections
from collections.abc import Iterable

TWINS_KEPT_APART = "that differ only in case, spaces or a full stop were kept apart"  # ends a note's sentence


def find_twins(labels: Iterable[object]) -> list[str]:
    """List the labels that differ from another only in case, spaces or a final full stop. Twins stand together."""
    spellings_by_plain_form = collections.defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            plain_form = "".join(label.split()).rstrip(".").casefold()
            spellings_by_plain_form[plain_form].append(label)
    twins = []
    for spellings in spellings_by_plain_form.values():
        if len(spellings) > 1:
            twins.extend(spellings)
    return twins
