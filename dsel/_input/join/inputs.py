"""All that the user has passed, brought to the rows of one table."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from dsel._input.dataset import Dataset
from dsel._input.encoding.spellings import with_one_spelling
from dsel._input.encoding.text_columns import interpret_text
from dsel._input.join.covariates import join_covariates, names_as_covariates, split_covariates
from dsel._input.join.groups import find_groups
from dsel._input.join.kept_rows import find_kept_rows
from dsel._input.join.kinship import OwnKinship, join_kinship
from dsel._input.join.named_columns import NamedColumns, add_named_columns, positions_in, refuse_values_as_names
from dsel._input.join.sex import sex_to_adjust_for
from dsel._input.join.target import class_in_column, find_target
from dsel._input.lookup import RowValues, as_spelt_in
from dsel._input.missing_values import column_without_sure_codes
from dsel._input.notes import Note, explained_by, note_listing
from dsel._input.table import SEX, Column, Table
from dsel._options import Options, check_size
from dsel._typing import IntArray


@dataclass(frozen=True)
class Inputs:
    """A table with the class and the group of each row. The covariates are among its columns."""

    table: Table  # with the notes of the join
    target: RowValues
    groups: RowValues | None
    own_kinship: OwnKinship | None
    rows: IntArray | None  # the rows that are kept, since they lack none of these and no covariate; None if all are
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

    own_kinship = None
    if not isinstance(options.kinship, bool | None):
        table, own_kinship = join_kinship(table, options.kinship)

    categorical = [*options.categorical, *dataset._categorical]
    table, target = _as_meant(table, target, categorical)
    rows, row_notes = find_kept_rows(table, target, groups, own_kinship)
    table = table.typed_on(rows).with_notes([*row_notes, *_note_unused_missing(table)])
    if target.position is not None and target.position in dataset._table.text - table.text:  # it has become numbers
        target = target._replace(column=class_in_column(table, target.position))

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
    excludes_sex = any(isinstance(key, str) and as_spelt_in(table, key) == SEX for key in options.exclude)
    if options.calibrated and table.names.loci is not None and not excludes_sex:
        table, named = _adjusted_for_sex(table, rows, target, named)
    kept_rows = None if len(rows) == table.n_rows else rows
    return Inputs(table, target, groups, own_kinship, kept_rows, named, passed_covariates)


def _as_meant(table: Table, target: RowValues, categorical: list[Hashable]) -> tuple[Table, RowValues]:
    """Take codes such as -999 out of the class and the covariates, and give each class one spelling."""
    if target.column.word is not None:
        raise ValueError(
            f"The target {target.column.name!r} holds numbers and, in many rows, the word {target.column.word!r}. To "
            "leave those rows out, name the word in missing (--missing). To keep them, replace it by a number"
        )
    notes = []
    covariates = dict(table.covariates)
    for name, covariate in table.covariates.items():
        if name not in categorical:
            covariates[name], notes_on_codes = column_without_sure_codes(covariate, table)
            notes += notes_on_codes
    if target.column.name not in categorical and target.position not in positions_in(table, categorical):
        column, notes_on_codes = column_without_sure_codes(target.column, table)
        column, notes_on_spelling = with_one_spelling(column)
        target = target._replace(column=column)
        notes += notes_on_codes + notes_on_spelling
    return table.with_notes(notes).replace(covariates=covariates), target


def _without_unwanted_covariates(
    table: Table, target: RowValues, groups: RowValues | None, exclude: Iterable[Any]
) -> Table:
    """A table of covariates may hold the class and the groups too, and columns that the user excludes."""
    in_use = [target.column] if groups is None else [target.column, groups.column]
    repeated = [
        name
        for name, column in table.covariates.items()
        if any(str(name) == str(other.name) or column.as_list() == other.as_list() for other in in_use)
    ]
    subject = "Not used as covariates, since they hold the class or the groups"
    notes = note_listing("class-among-covariates", subject, repeated)
    unwanted = {*repeated, *(name for name in table.covariates if name in list(exclude))}
    covariates = {name: column for name, column in table.covariates.items() if name not in unwanted}
    beside = {str(name): table.covariates[name] for name in unwanted}  # so that `exclude` still names something
    return table.with_notes(notes).replace(covariates=covariates, row_labels={**beside, **table.row_labels})


def _note_unused_missing(table: Table) -> list[Note]:
    unused = [spelling for spelling in table.read_options.missing if spelling not in table.matched_missing]
    return note_listing("missing-matches-nothing", "No value matches what --missing names", unused)


def _adjusted_for_sex(
    table: Table, rows: IntArray, target: RowValues, named: NamedColumns
) -> tuple[Table, NamedColumns]:
    included = [table.column(position) for position in named.included]
    sex, notes = sex_to_adjust_for(table, rows, {*named.excluded, *table.no_candidates}, [target.column, *included])
    table = table.with_notes(notes)
    if sex is None:
        return table, named
    position = table.names.width
    return table.with_columns_added({SEX: sex}), named._replace(included=[position, *named.included], n_unasked=1)
