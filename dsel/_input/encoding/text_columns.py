"""Columns of text that say something other than one label for each row: genotypes, tags, and lists of ticked options.

Taken as plain labels, "0/1" and "1/0" would be two levels, and a column of tags or of lists would be an identifier.
"""

import collections
import functools
import re
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import declared_columns, names_an_id
from dsel._input.encoding.ordered import HIGHEST_GENOTYPE
from dsel._input.encoding.spellings import with_one_spelling_each
from dsel._input.missing_values import text_without_sure_codes
from dsel._input.notes import note_listing
from dsel._input.table import Column, Labels, Table
from dsel._input.text.spelling import is_number
from dsel._typing import IntArray

LISTS_OF_OPTIONS = "lists of options"  # a kind of column that is no candidate, since its options are

_GENOTYPE = re.compile(r"(?P<first>\d|[ACGT]+|[BDI])(?P<mark>[/| ])(?P<second>\d|[ACGT]+|[BDI])|[ACGTBDI]{2}|\d")
_NO_CALL = re.compile(r"[-.?N]([/| ]?[-.?N])?|NC|00|\.[/|]\w+|\w+[/|]\.")

# A cross between two lines has one letter for each genotype. A few such columns could be answers or treatments.
LETTERS_OF_CROSS = "AHBCD"  # C is "not A", and D is "not B"
MIN_MARKERS_OF_CROSS = 5

# One or two columns of tags with gaps are more likely a second ID, or a comment.
MIN_COLUMNS_OF_TAGS = 5
MIN_SHARE_OF_UNIQUE_TAGS = 0.9

OPTION_SEPARATORS = (";", "|", "\n", ",")  # in order of preference: commas also turn up inside options
MAX_OPTIONS = 50
MIN_ROWS_OF_OPTION = 2  # What only one row has ticked is free text, as after "Other:".


def interpret_text(table: Table, rows: IntArray, untouched: Collection[int], may_add_columns: bool) -> Table:
    """Read such columns as what they mean, to judge by some rows. The `untouched` ones stay as they are."""
    if not table.text:
        return table
    table = text_without_sure_codes(table, sorted(table.text - set(untouched)))
    positions = _unordered(table, sorted(table.text - {*untouched, *declared_columns(table)}))
    table = _with_genotypes_counted(table, positions)
    positions = _unordered(table, positions)
    table = with_one_spelling_each(table, positions)
    table = _with_tags_as_presence(table, rows, positions)
    return _with_options_as_columns(table, rows, _unordered(table, positions)) if may_add_columns else table


def _unordered(table: Table, positions: list[int]) -> list[int]:
    """Text that has an order has a meaning already."""
    return [position for position in positions if not table.types[position].ordinal]


# Genotypes


class _Genotypes(NamedTuple):
    new_code_of_old: IntArray  # with a further -1 at the end, for the code -1
    labels: list[str]
    counted_allele: str | None  # None if there are over two alleles. Otherwise the new codes count this one


def _with_genotypes_counted(table: Table, positions: list[int]) -> Table:
    labels_by_column = {at: tuple(table.labels[at]) for at in positions if len(table.labels[at]) <= FEW_VALUES}
    markers = [labels for labels in labels_by_column.values() if set(labels) <= {"A", "H", "B", "-"}]
    is_cross = len(markers) >= MIN_MARKERS_OF_CROSS and any("H" in labels or "-" in labels for labels in markers)
    genotypes_by_column = {}
    for position, labels in labels_by_column.items():
        if (genotypes := _read_genotypes(labels, is_cross)) is not None:
            genotypes_by_column[position] = genotypes

    columns = {}
    counted_alleles = {}
    for position, column in table.fetch_columns(list(genotypes_by_column)).items():
        new_code_of_old, new_labels, counted_allele = genotypes_by_column[position]
        are_counts = counted_allele is not None
        codes = new_code_of_old.take(column.values)
        columns[position] = Column(codes, text=True, labels=new_labels, ordered=are_counts, ordinal=are_counts)
        if counted_allele is not None:
            counted_alleles[position] = counted_allele
    subject = "Read as genotypes, in which the order of the two alleles does not count"
    notes = note_listing("text-genotypes", subject, table.names.of(sorted(columns)))
    return table.with_columns_replaced(columns).with_notes(notes).replace(counted_alleles=counted_alleles)


@functools.lru_cache(1024)  # a wide table has few distinct sets of labels
def _read_genotypes(labels: tuple[Hashable, ...], is_cross: bool) -> _Genotypes | None:
    """Give None unless all labels are genotypes or failed calls. "AB" and "BA" alone may be the order of treatments."""
    if is_cross and set(labels) <= {*LETTERS_OF_CROSS, "-"}:  # `find` gives "-" the code -1, which is missing
        codes = np.array([*(LETTERS_OF_CROSS.find(str(label)) for label in labels), -1], np.int8)
        return _Genotypes(codes, list(LETTERS_OF_CROSS), "B" if codes.max() <= HIGHEST_GENOTYPE else None)
    pairs = _allele_pairs(labels)
    if pairs is None or not any(first == second for first, second in pairs.values()):
        return None
    alleles = sorted({allele for pair in pairs.values() for allele in pair})
    spelling_of_pair = {pairs[label]: label for label in sorted(pairs, key=lambda text: (len(text) == 1, text))[::-1]}
    if len(alleles) == 2:
        other, counted = alleles
        distinct_pairs = [(other, other), (other, counted), (counted, counted)]
    elif len(spelling_of_pair) < len(pairs):
        distinct_pairs = sorted(spelling_of_pair)
    else:
        return None
    new_codes = [distinct_pairs.index(pairs[label]) if label in pairs else -1 for label in labels]
    new_labels = [spelling_of_pair.get(pair, "/".join(pair)) for pair in distinct_pairs]
    return _Genotypes(np.array([*new_codes, -1], np.int8), new_labels, alleles[1] if len(alleles) == 2 else None)


def _allele_pairs(labels: tuple[Hashable, ...]) -> dict[str, tuple[str, str]] | None:
    """Give the sorted alleles of each label that is a call. One digit is a haploid call, and counts twice."""
    pairs = {}
    for label in labels:
        if not isinstance(label, str):
            return None
        if _NO_CALL.fullmatch(label):
            continue
        match = _GENOTYPE.fullmatch(label)
        if match is None:
            return None
        first, second = sorted((match["first"], match["second"]) if match["mark"] else (label[0], label[-1]))
        pairs[label] = (first, second)
    if all(len(label) == 1 for label in pairs):
        return None
    has_letters = any(not second.isdecimal() for _, second in pairs.values())
    if has_letters:  # PLINK then writes 0 for an allele that is not known
        pairs = {label: pair for label, pair in pairs.items() if pair[0] != "0"}
        if any(first.isdecimal() for first, _ in pairs.values()):
            return None
    return pairs


# Tags


def _with_tags_as_presence(table: Table, rows: IntArray, positions: list[int]) -> Table:
    """A table of genes may give each isolate's own tag for a gene, or nothing if the isolate lacks the gene."""
    if len(positions) < MIN_COLUMNS_OF_TAGS:
        return table
    suspects = [position for position in positions if not names_an_id(table.names.of_column(position))]
    suspects = [position for position in suspects if _are_mostly_spelt_like_tags(table.labels[position])]
    columns = table.fetch_columns(suspects) if len(suspects) >= MIN_COLUMNS_OF_TAGS else {}
    with_gaps = {position: column for position, column in columns.items() if _holds_tags(column.values[rows])}
    if len(with_gaps) < MIN_COLUMNS_OF_TAGS:
        return table
    labels = ["absent", "present"]
    presence = {
        position: Column((~column.absent).astype(np.int8), text=True, labels=labels, ordered=True, ordinal=True)
        for position, column in with_gaps.items()
    }
    subject = "Read as present or absent, since each holds a tag or nothing"
    notes = note_listing("tags-as-presence", subject, table.names.of(sorted(presence)))
    return table.with_columns_replaced(presence).with_notes(notes)


def _are_mostly_spelt_like_tags(labels: Labels) -> bool:
    last_labels = [str(label) for label in labels[-FEW_VALUES:]]
    n_tags = sum(re.search(r"\d", label) is not None and " " not in label.replace("; ", "") for label in last_labels)
    return 2 * n_tags > len(last_labels)


def _holds_tags(codes: IntArray) -> bool:
    """Tell whether some values are missing, and the others hardly ever repeat."""
    present = codes[codes >= 0]
    return 0 < len(present) < len(codes) and len(np.unique(present)) >= MIN_SHARE_OF_UNIQUE_TAGS * len(present)


# Ticked options


def _with_options_as_columns(table: Table, rows: IntArray, positions: list[int]) -> Table:
    """Give each option of a "tick all that apply" a column of its own, at the end of the table."""
    added: dict[Hashable, Column] = {}
    questions = []
    for position in positions:
        if len(table.labels[position]) > FEW_VALUES and (options := _options_of(table, rows, position)):
            name = table.names.of_column(position)
            added |= {f"{name}: {option}": column for option, column in options.items()}
            questions.append(position)
    notes = note_listing("options-as-columns", "Each option in a list became a column of its own", list(added))
    no_candidates = {**table.no_candidates, **dict.fromkeys(questions, LISTS_OF_OPTIONS)}
    return table.with_columns_added(added).with_notes(notes).replace(no_candidates=no_candidates)


def _options_of(table: Table, rows: IntArray, position: int) -> dict[str, Column]:
    """Find the options, if the labels are lists of several lengths that combine a few parts in many ways."""
    labels = table.labels[position]
    first_labels = [str(label) for label in labels[: 2 * FEW_VALUES]]
    usual_marks = [
        mark for mark in OPTION_SEPARATORS if 4 * sum(mark in text for text in first_labels) > len(first_labels)
    ]
    if not usual_marks:
        return {}
    parts_by_label = [dict.fromkeys(filter(None, map(str.strip, str(label).split(usual_marks[0])))) for label in labels]
    column = table.column(position)
    codes = column.values[rows]
    n_rows_by_part: collections.Counter[str] = collections.Counter()
    for parts, n_rows in zip(parts_by_label, np.bincount(codes[codes >= 0], minlength=len(labels)), strict=True):
        n_rows_by_part.update(dict.fromkeys(parts, int(n_rows)))

    options = [part for part, n_rows in n_rows_by_part.items() if n_rows >= MIN_ROWS_OF_OPTION]
    are_few = len(options) <= MAX_OPTIONS and 2 * len(n_rows_by_part) <= len(labels)
    are_numbers = all(is_number(str(label)) for label in first_labels)  # with decimal commas
    if not are_few or are_numbers or len(set(map(len, parts_by_label))) == 1:
        return {}
    columns = {}
    for option in options:
        code_of_label = np.array([*(option in parts for parts in parts_by_label), -1], np.int8)  # -1 stays -1
        ticks = code_of_label[column.values]
        columns[option] = Column(ticks, text=True, labels=["no", "yes"], ordered=True, ordinal=True)
    return columns
