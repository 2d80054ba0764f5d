"""The last stage of the input: saying what the stages before it have done, as a record and as notes."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.roles import TALLIES, Roles
from dsel._input.frames import NESTED
from dsel._input.join.study import Study
from dsel._input.notes import Note
from dsel._input.preparation import Preparation
from dsel._input.table import SKIPPED_VARIANTS, Table
from dsel._input.wording import quoted_list


class Description(NamedTuple):
    """What was done to the input."""

    preparation: Preparation  # for the user; its notes are plain sentences
    notes: tuple[Note, ...]  # the same notes with their codes


class _SetAside(NamedTuple):
    """Columns that are no candidates for one reason."""

    names: list[Hashable]
    reason: str  # as `Preparation.set_aside` gives it
    note: Note


def describe(study: Study, roles: Roles, summary: ColumnSummary) -> Description:
    """Gather the notes of all stages in the order in which they arose, and make the record of the input."""
    table = study.table
    binned = _bin_edges_by_name(table, summary)
    sets_aside = [*_set_aside_by_values(table, roles, summary), *_set_aside_by_kind(table, roles)]
    notes = (
        *study.notes,
        *_note_bins(binned),
        *(set_aside.note for set_aside in sets_aside),
        *_note_shared_names(table),
    )

    reason_by_name: dict[Hashable, str] = {}
    for set_aside in sets_aside:
        reason_by_name |= dict.fromkeys(set_aside.names, set_aside.reason)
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
    return Description(preparation, notes)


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


def _set_aside_by_values(table: Table, roles: Roles, summary: ColumnSummary) -> list[_SetAside]:
    """List the columns whose text hardly repeats, those that are constant, and those that the user excluded."""
    causes = (
        ("identifier", "Set aside as identifiers", np.flatnonzero(summary.is_identifier)),
        ("constant", "Set aside as constant", np.flatnonzero(roles.is_constant(summary))),
        ("excluded", "Excluded", roles.excluded),
    )
    sets_aside = []
    for reason, opening, columns in causes:
        names = table.names.of(columns)
        if names:
            note = Note(f"set-aside-{reason}", f"{opening}: {quoted_list(names)}.")
            sets_aside.append(_SetAside(names, reason, note))
    return sets_aside


def _set_aside_by_kind(table: Table, roles: Roles) -> list[_SetAside]:
    """List the columns that are something other than data, such as row names or counters, one kind after another."""
    columns_by_kind: dict[str, list[int]] = {}
    for column, kind in roles.no_candidates.items():
        columns_by_kind.setdefault(kind, []).append(column)

    sets_aside = []
    for kind, columns in columns_by_kind.items():
        if kind == SKIPPED_VARIANTS:
            reason = "excluded"
            remedy = "PLINK skips them too"
        elif kind == NESTED:
            reason = "nested"
            remedy = "Flatten what is needed"
        else:
            reason = "excluded" if kind == TALLIES else "identifier"
            remedy = "To use one, name it in include or categorical"
        names = table.names.of(sorted(columns))
        note = Note(f"set-aside-{reason}", f"Set aside as {kind}: {quoted_list(names)}. {remedy}.")
        sets_aside.append(_SetAside(names, reason, note))
    return sets_aside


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
