"""All that the user has passed, brought to the rows of one table."""

import shlex
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from dsel._input.dataset import Dataset
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.text_columns import interpret_text
from dsel._input.join.covariates import join_covariates, names_as_covariates, split_covariates
from dsel._input.join.groups import Groups, find_groups
from dsel._input.join.named_columns import NamedColumns, add_named_columns, positions_in, refuse_values_as_names
from dsel._input.join.sex import sex_to_adjust_for
from dsel._input.join.summary_rows import find_summary_rows
from dsel._input.join.target import Target, class_in_column, find_target, lost_classes
from dsel._input.lookup import as_spelt_in
from dsel._input.notes import Note, explained_by
from dsel._input.table import SEX, Column, Table
from dsel._input.wording import quoted_list
from dsel._options import Options, check_size
from dsel._typing import BoolArray, IntArray

MAX_SHARE_LACKING_COVARIATES = 1 / 2  # If more rows are lost, a column such as "Remarks" may have slipped in.


class Inputs(NamedTuple):
    """A table with the class and the group of each row. The covariates are among its columns."""

    table: Table  # with the notes of the join
    target: Target
    groups: Groups | None
    rows: IntArray | None  # the rows that are kept, since they have a class, a group and all covariates; None if all do
    named: NamedColumns
    passed_covariates: dict[Hashable, Column]  # those of `Options.covariates`, in the order of the table


def join_inputs(dataset: Dataset, y: object, options: Options, include_argument: str = "include") -> Inputs:
    """Run the join. `include_argument` is what the user called `include`, for messages."""
    table = dataset._table
    check_size(table.n_rows, n_classes=2)  # too many rows are refused before any work is spent on them
    refuse_values_as_names(include_argument, options.include, table.n_rows)
    with explained_by(table.notes):
        table, target = find_target(table, dataset._y if y is None else y)
    with explained_by(table.notes):
        table, groups = find_groups(table, options.groups)
    if groups is not None and groups.position is not None and groups.position == target.position:
        raise ValueError("groups names the class itself; name the column of subjects, families or matched sets")

    include = list(options.include)
    earlier_covariates = table.covariates
    for covariates in split_covariates(table, options.covariates):
        names = names_as_covariates(table, covariates)
        if names is None:
            table = join_covariates(table, covariates)
        include += names or []
    passed_covariates = {name: column for name, column in table.covariates.items() if name not in earlier_covariates}
    table = _without_unwanted_covariates(table, target, groups, options.exclude)

    rows, row_notes = _find_rows(table, target, groups)
    table = table.typed_on(rows).with_notes([*row_notes, *_note_unused_missing(table)])
    if target.position is not None and target.position in dataset._table.text - table.text:  # it has become numbers
        target = target._replace(column=class_in_column(table, target.position))

    categorical = [*options.categorical, *dataset._categorical]
    # A class that is no column must not become one, merely because it is named as categorical.
    target_is_categorical = target.position is None and target.column.name in categorical
    categorical = [key for key in categorical if not (target_is_categorical and key == target.column.name)]
    taken = [item.position for item in (target, groups) if item is not None and item.position is not None]
    untouched = {*taken, *positions_in(table, [*categorical, *options.exclude])}
    table = interpret_text(table, rows, untouched, may_add_columns=dataset._may_add_columns)
    with explained_by(table.notes):
        table, named = add_named_columns(
            table, dataset._table.names.width, include, options.exclude, categorical, include_argument
        )
    named = named._replace(target_is_categorical=target_is_categorical)
    if options.calibrated and SEX not in _as_spelt(table, options.exclude):
        table, named = _adjusted_for_sex(table, rows, target, named)
    return Inputs(table, target, groups, None if len(rows) == table.n_rows else rows, named, passed_covariates)


def _as_spelt(table: Table, keys: Iterable[object]) -> list[str]:
    return [as_spelt_in(table, key) for key in keys if isinstance(key, str)]


def _without_unwanted_covariates(table: Table, target: Target, groups: Groups | None, exclude: Iterable[Any]) -> Table:
    """A table of covariates may hold the class and the groups too, and columns that the user excludes."""
    if not table.covariates:
        return table
    in_use = [target.column] if groups is None else [target.column, groups.column]
    repeated = [
        name
        for name, column in table.covariates.items()
        if any(str(name) == str(other.name) or column.as_list() == other.as_list() for other in in_use)
    ]
    notes = []
    if repeated:
        sentence = f"Not used as covariates, since they hold the class or the groups: {quoted_list(repeated)}."
        notes.append(Note("class-among-covariates", sentence))
    unwanted = {*repeated, *(name for name in table.covariates if name in list(exclude))}
    covariates = {name: column for name, column in table.covariates.items() if name not in unwanted}
    beside = {str(name): table.covariates[name] for name in unwanted}  # so that `exclude` still names something
    return table.with_notes(notes).replace(covariates=covariates, row_labels={**beside, **table.row_labels})


def _find_rows(table: Table, target: Target, groups: Groups | None) -> tuple[IntArray, list[Note]]:
    """Find the samples that have a class, a group and all covariates. Note how many others lack which."""
    is_kept = np.ones(table.n_rows, bool)
    summary_rows, notes = find_summary_rows(table)
    is_kept[summary_rows] = False
    has_class = is_kept & ~target.column.absent

    for what, column in (("class", target.column), ("group", None if groups is None else groups.column)):
        if column is not None and (n_left_out := np.count_nonzero(is_kept & column.absent)):
            is_kept &= ~column.absent
            sentence = f"Rows left out because their {what} is missing: {n_left_out:,} of {table.n_rows:,}."
            notes += [Note("rows-left-out", sentence), *_note_missing_words([column])]

    incomplete = [column for column in table.covariates.values() if column.absent[is_kept].any()]
    if incomplete:
        n_before = int(is_kept.sum())
        is_kept &= ~np.any([column.absent for column in incomplete], axis=0)
        notes += [_note_lacking_covariates(incomplete, n_before, is_kept), *_note_missing_words(incomplete)]
    notes += _warn_of_classes_left_out(target.column, has_class, is_kept)
    return np.flatnonzero(is_kept), notes


def _warn_of_classes_left_out(target: Column, has_class: BoolArray, is_kept: BoolArray) -> list[Note]:
    if np.array_equal(has_class, is_kept) or not is_kept.any():
        return []
    lost = lost_classes(target.take(np.flatnonzero(has_class)), target.take(np.flatnonzero(is_kept)))
    if not lost:
        return []
    sentence = (
        f"Every row of the class {quoted_list(lost)} was left out, since it lacks a covariate or a group. Fill those "
        "in, check that their IDs are spelt alike, or name the covariate in exclude (--exclude)."
    )
    return [Note("class-left-out", sentence, is_warning=True)]


def _note_lacking_covariates(incomplete: list[Column], n_before: int, is_kept: BoolArray) -> Note:
    n_left_out = n_before - np.count_nonzero(is_kept)
    names = quoted_list([column.name for column in incomplete])
    sentence = f"Rows left out because a covariate is missing: {n_left_out:,} of {len(is_kept):,}. They lack {names}."
    if n_left_out <= MAX_SHARE_LACKING_COVARIATES * n_before:
        return Note("rows-left-out", sentence)
    sentence += " To keep them, name such a covariate in exclude (--exclude)"
    if not is_kept.any():
        raise ValueError(sentence)
    return Note("rows-left-out", f"{sentence}.", is_warning=True)


def _note_missing_words(columns: list[Column]) -> list[Note]:
    """Quote the words that have cost rows. Beside a measurement they are surely meant as missing."""
    words: list[str] = []
    for column in columns:
        labels = () if column.labels is None else column.labels
        if column.text or len(np.unique(column.values)) <= FEW_VALUES:
            words += [word for word in column.missing_words if word not in labels and word not in words]
    if not words:
        return []
    sentence = (
        f"Read as missing in those rows: {quoted_list(words)}. If that is a real value, keep it with not_missing "
        f"(--not-missing {shlex.quote(words[0])})."
    )
    return [Note("words-as-missing", sentence)]


def _note_unused_missing(table: Table) -> list[Note]:
    unused = [spelling for spelling in table.read_options.missing if spelling not in table.matched_missing]
    if not unused:
        return []
    return [Note("missing-matches-nothing", f"No value matches what --missing names: {quoted_list(unused)}.")]


def _adjusted_for_sex(table: Table, rows: IntArray, target: Target, named: NamedColumns) -> tuple[Table, NamedColumns]:
    if table.names.loci is None:
        return table, named
    included = [table.column(position)._replace(name=table.names.of_column(position)) for position in named.included]
    sex, notes = sex_to_adjust_for(table, rows, {*named.excluded, *table.no_candidates}, [target.column, *included])
    table = table.with_notes(notes)
    if sex is None:
        return table, named
    position = table.names.width
    return table.with_columns_added({SEX: sex}), named._replace(included=[position, *named.included], n_unasked=1)
