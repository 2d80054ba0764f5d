"""What was done to the input, as a record and as notes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsel._input.encoding import encode
from dsel._input.encoding.roles import Roles
from dsel._input.frames import NESTED
from dsel._input.join.target import TWINS, Classes, case_twins
from dsel._input.table import listed


@dataclass(frozen=True)
class Preparation:
    """What was done to the input."""

    n_rows: int  # that were used
    n_columns: int
    n_classes: int
    n_rows_left_out: int
    binned: dict[Any, list[Any]]  # name -> the top of each bin but the last
    set_aside: dict[Any, str]  # name -> "identifier", "constant", "nested" or "excluded"
    notes: list[str]
    # Results of version 0.1 lack these, and get the defaults.
    file: str | None = None
    target: Any = None  # the name of the class
    classes: dict[Any, int] | None = None  # label -> rows

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def describe(
    roles: Roles, survey: encode.ColumnSummary, target: Any, classes: Classes, notes: list[str]
) -> Preparation:
    table, no_candidates, y = roles.table, roles.no_candidates, classes.y
    names, binned, set_aside = table.names, {}, dict[Any, str]()
    for j, edges in sorted(survey.edges.items()):
        labels = table.labels.get(j)
        binned[names.of(j)[0]] = (
            edges if labels is None else [str(labels[int(edge)]).removesuffix(" 00:00:00") for edge in edges]
        )
    if binned:
        notes.append(f"Cut into quantile bins: {listed(list(binned))}.")
    for reason, columns, sentence in (
        ("identifier", np.flatnonzero(survey.identifier), "Set aside as identifiers"),
        ("constant", np.flatnonzero(roles.constant(survey)), "Set aside as constant"),
        ("excluded", roles.exclude, "Excluded"),
    ):
        if found := names.of(columns):
            set_aside |= dict.fromkeys(found, reason)
            notes.append(f"{sentence}: {listed(found)}.")
    for kind in dict.fromkeys(no_candidates.values()):
        found = names.of(sorted(j for j, own in no_candidates.items() if own == kind))
        set_aside |= dict.fromkeys(found, NESTED if kind == NESTED else "identifier")
        remedy = "Flatten what is needed" if kind == NESTED else "To use one, name it in include or categorical"
        notes.append(f"Set aside as {kind}: {listed(found)}. {remedy}.")
    twins = {j: found for j in sorted(table.text) if survey.levels[j] > 1 and (found := case_twins(table.labels[j]))}
    if twins:
        notes.append(
            f"Levels {TWINS} in {listed(names.of(list(twins)))}, such as {listed(next(iter(twins.values())))}."
        )
    if names.given is not None and len(set(names.given)) < names.width:
        shared = [name for name, positions in table.positions.items() if len(positions) > 1]
        notes.append(f"Several columns share a name; tell them apart by index: {listed(shared)}.")
    n_left_out = 0 if classes.rows is None else table.n_rows - len(classes.rows)
    sizes = dict(zip(classes.labels, np.bincount(classes.place[y]).tolist(), strict=True))
    return Preparation(len(y), names.width, len(sizes), n_left_out, binned, set_aside, notes, table.file, target, sizes)
