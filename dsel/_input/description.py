"""The last stage of the input: saying what the stages before it have done, as a record and as notes."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.roles import TALLIES, Roles
from dsel._input.frames import NESTED
from dsel._input.join.study import Study
from dsel._input.notes import Note, note_listing
from dsel._input.preparation import Preparation
from dsel._input.table import SKIPPED_VARIANTS, Table

WAY_TO_USE = "To use one, name it in include or categorical"
REASON_AND_REMEDY = {  # for each kind of column that is no identifier
    SKIPPED_VARIANTS: ("excluded", "PLINK skips them too"),
    TALLIES: ("excluded", WAY_TO_USE),
    NESTED: ("nested", "Flatten what is needed"),
}


def describe(study: Study, roles: Roles, summary: ColumnSummary) -> tuple[Preparation, list[Note]]:
    """Make the user's record of the input. Also give its notes with their codes, in the order in which they arose."""
    table = study.table
    binned = _bin_edges_by_name(table, summary)
    reason_by_name: dict[Hashable, str] = {}
    notes = [*study.notes, *note_listing("columns-binned", "Cut into quantile bins", list(binned))]
    for reason, columns, subject, advice in _sets_aside(roles, summary):
        names = table.names.of(columns)
        reason_by_name |= dict.fromkeys(names, reason)
        notes += note_listing(f"set-aside-{reason}", subject, names, advice)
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
        target_file=table.target_file,
    )
    return preparation, notes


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


def _sets_aside(roles: Roles, summary: ColumnSummary) -> Iterator[tuple[str, ArrayLike, str, str]]:
    """Give each reason for which columns are no candidates, those columns, and the subject and advice of a note."""
    yield "identifier", np.flatnonzero(summary.is_identifier), "Set aside as identifiers", ""
    yield "constant", np.flatnonzero(roles.is_constant(summary)), "Set aside as constant", ""
    yield "excluded", roles.excluded, "Excluded", ""
    for kind in dict.fromkeys(roles.no_candidates.values()):
        reason, remedy = REASON_AND_REMEDY.get(kind, ("identifier", WAY_TO_USE))
        columns = sorted(column for column, its_kind in roles.no_candidates.items() if its_kind == kind)
        yield reason, columns, f"Set aside as {kind}", f"{remedy}."


def _note_shared_names(table: Table) -> list[Note]:
    if table.names.given is None or len(set(table.names.given)) == table.names.width:
        return []
    shared_names = [name for name, columns in table.positions.items() if len(columns) > 1]
    return note_listing("shared-names", "Several columns share a name; tell them apart by index", shared_names)
