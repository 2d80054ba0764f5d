"""The last stage of the input: saying what the stages before it have done, as a record and as notes."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.roles import TALLIES, Roles
from dsel._input.frames import NESTED
from dsel._input.join.study import Study
from dsel._input.notes import Note
from dsel._input.preparation import Preparation
from dsel._input.table import SKIPPED_VARIANTS, Table
from dsel._input.wording import quoted_list

WAY_TO_USE = "To use one, name it in include or categorical"
REASON_AND_REMEDY = {  # for each kind of column that is no identifier
    SKIPPED_VARIANTS: ("excluded", "PLINK skips them too"),
    TALLIES: ("excluded", WAY_TO_USE),
    NESTED: ("nested", "Flatten what is needed"),
}


class Description(NamedTuple):
    """What was done to the input."""

    preparation: Preparation  # for the user; its notes are plain sentences
    notes: tuple[Note, ...]  # the same notes with their codes


def describe(study: Study, roles: Roles, summary: ColumnSummary) -> Description:
    """Gather the notes of all stages in the order in which they arose, and make the record of the input."""
    table = study.table
    binned = _bin_edges_by_name(table, summary)
    reason_by_name: dict[Hashable, str] = {}
    notes = [*study.notes, *_note_bins(binned)]
    for reason, columns, sentence in _sets_aside(roles, summary):
        if names := table.names.of(columns):
            reason_by_name |= dict.fromkeys(names, reason)
            notes.append(Note(f"set-aside-{reason}", sentence.format(quoted_list(names))))
    notes += _note_shared_names(table)

    class_sizes = study.classes.sizes.tolist()
    size_by_label = dict(zip(study.classes.labels, class_sizes, strict=True))
    preparation = Preparation(
        n_rows=len(study.y),
        n_columns=table.names.width,
        n_classes=len(size_by_label),
        n_rows_left_out=0 if study.rows is None else table.n_rows - len(study.rows),
        binned=binned,
        set_aside=reason_by_name,
        notes=[note.text for note in notes],
        file=table.file,
        target=study.target.column.name,
        classes=size_by_label,
        adjusted_for=table.names.of(roles.included),
        variant_filters=table.read_options.variant_filters or None,
    )
    return Description(preparation, tuple(notes))


def _bin_edges_by_name(table: Table, summary: ColumnSummary) -> dict[Hashable, list[Any]]:
    """Give the edges of each binned column. Those of a column of ranks are given as the dates that they stand for."""
    edges_by_name: dict[Hashable, list[Any]] = {}
    for column, edges in sorted(summary.bin_edges.items()):
        name = table.names.of_column(column)
        labels = table.labels.get(column)
        if labels is None:
            edges_by_name[name] = edges
        else:
            edges_by_name[name] = [str(labels[int(rank)]).removesuffix(" 00:00:00") for rank in edges]
    return edges_by_name


def _sets_aside(roles: Roles, summary: ColumnSummary) -> Iterator[tuple[str, ArrayLike, str]]:
    """Give each reason for which columns are no candidates, those columns, and a sentence to put their names in."""
    yield "identifier", np.flatnonzero(summary.is_identifier), "Set aside as identifiers: {}."
    yield "constant", np.flatnonzero(roles.is_constant(summary)), "Set aside as constant: {}."
    yield "excluded", roles.excluded, "Excluded: {}."
    for kind in dict.fromkeys(roles.no_candidates.values()):
        reason, remedy = REASON_AND_REMEDY.get(kind, ("identifier", WAY_TO_USE))
        columns = sorted(column for column, its_kind in roles.no_candidates.items() if its_kind == kind)
        yield reason, columns, f"Set aside as {kind}: {{}}. {remedy}."


def _note_bins(binned: dict[Hashable, list[Any]]) -> list[Note]:
    if not binned:
        return []
    return [Note("columns-binned", f"Cut into quantile bins: {quoted_list(list(binned))}.")]


def _note_shared_names(table: Table) -> list[Note]:
    if table.names.given is None or len(set(table.names.given)) == table.names.width:
        return []
    shared_names = [name for name, columns in table.positions.items() if len(columns) > 1]
    sentence = f"Several columns share a name; tell them apart by index: {quoted_list(shared_names)}."
    return [Note("shared-names", sentence)]
