"""One word in several spellings, such as "Yes" and "yes". Kept apart, they would tell who typed a row."""

import collections
import re
from collections.abc import Iterable

import numpy as np

from dsel._input.notes import Note, shorten
from dsel._input.table import Column, Labels, Table
from dsel._options import MAX_CLASSES

_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d])[-_]+(?=[^\W\d])")  # as in non-smoker; but A+ and A-, or 1-2 and 12, differ
_GENOTYPE = re.compile(r"(([a-z])/?\2)+")  # the plain form of Aa or AaBb
MIN_LETTERS = 3  # The case of fewer may matter, as in Co and CO. But it does not in "no".


def spellings_by_form(labels: Iterable[object]) -> dict[str, list[str]]:
    """Group the labels that differ only in case, spaces, hyphens between words, or a final full stop."""
    spellings = collections.defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings["".join(_BETWEEN_WORDS.sub("", label).split()).rstrip(".").casefold()].append(label)
    return {form: twins for form, twins in spellings.items() if len(twins) > 1 and not _GENOTYPE.fullmatch(form)}


def with_one_spelling(column: Column) -> tuple[Column, list[Note]]:
    """Merge labels such as "Yes" and "yes". Each takes the spelling that comes first."""
    replacements = _replacements(column.labels) if column.text and column.labels is not None else {}
    if column.labels is None or not replacements:
        return column, []
    labels = [label for label in column.labels if label not in replacements]
    new_codes = [labels.index(replacements.get(label, label)) for label in column.labels]
    values = np.array([*new_codes, -1], column.values.dtype)[column.values]  # -1 stays -1
    old, new = next(iter(replacements.items()))
    sentence = (
        f"Read as one in {column.name or 'y'!r}: spellings such as {new!r}, {old!r}. To keep them apart, name the "
        "column in categorical (--categorical)."
    )
    return column._replace(values=values, labels=labels), [Note("spellings-merged", sentence)]


def _replacements(labels: Labels) -> dict[str, str]:
    """Give the first spelling for each later one, if they are plain words.

    Capitals are meant in alleles such as Wx/wx and Vrn1, in haplotypes such as AbC, or where nothing else differs.
    """
    if len(labels) > MAX_CLASSES:  # they are IDs or free text
        return {}
    replacements: dict[str, str] = {}
    for form, (first, *others) in spellings_by_form(labels).items():
        is_word = form == "no" or (form.isalpha() and len(form) >= MIN_LETTERS)
        have_usual_capitals = (text.isupper() or text.istitle() or text[1:].islower() for text in (first, *others))
        if is_word and all(have_usual_capitals):
            replacements |= dict.fromkeys(others, first)
    return replacements if len(replacements) < len(labels) - 1 else {}


def with_one_spelling_each(table: Table, positions: list[int]) -> Table:
    with_twins = [at for at in positions if _replacements(table.labels[at])]
    columns = {}
    notes = []
    for position, column in table.fetch_columns(with_twins).items():
        columns[position], notes_of_column = with_one_spelling(column)
        notes += notes_of_column
    return table.with_columns_replaced(columns).with_notes(shorten(notes))
