"""Taking the class from a second file, as `--target-file` asks.

There are three steps: `read_class_file`, `find_class_in_file` and `join_class_file`. The first two return notes,
which may explain why a later step refuses the file.
"""

import dataclasses
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from dsel._input.encoding.identifiers import IDENTIFIERS
from dsel._input.files import STANDARD_INPUT, read_table
from dsel._input.formats.conventions import MatchedId
from dsel._input.join.keys import Key, find_keys
from dsel._input.join.links import Matching, RowId
from dsel._input.join.matching import NAME_THE_ID, find_matching, match_as_asked
from dsel._input.lookup import find_column, find_typed_column
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.recognition import all_conventions, conventions_of
from dsel._input.table import Column, Table
from dsel._input.wording import TRANSPOSE_ADVICE, quoted_list


class ClassFile(NamedTuple):
    """A class file as it was read."""

    path: str
    table: Table
    notes: list[Note]  # on how it was read; each starts with the path


class ClassInFile(NamedTuple):
    """The class, still in the order of the file's rows, and the way to the order of the table's."""

    column: Column
    matching: Matching | None  # None if the rows go by position
    notes: list[Note]


def read_class_file(path: str, options: ReadOptions, table: Table) -> ClassFile:
    """Read the class file of a table. Options that describe the layout of the table's own file do not apply to it."""
    file_options = ReadOptions(
        target=options.target, decimal=options.decimal, missing=options.missing, id=options.id, memory=options.memory
    )
    # A class may be two words, so blanks separate fields only where there is a reason to think so.
    file_table = read_table(path, file_options, blanks_may_separate=conventions_of(table).blanks_separate_fields)
    if path != STANDARD_INPUT and _needs_splitting_at_blanks(file_table, options.target):  # a pipe cannot be read again
        file_table = read_table(path, file_options, blanks_may_separate=True)
    elif _has_unnoticed_header(file_table, path, table.n_rows):
        sentence = "The first line was read as a header, since there is one line more than rows."
        file_table = read_table(path, dataclasses.replace(file_options, header=True), blanks_may_separate=False)
        file_table = file_table.with_notes([Note("first-row-is-header", sentence)])

    # It is usual for a class file to have no header, and --header would not apply to it.
    notes = [Note(note.code, f"{path}: {note.text}") for note in file_table.notes if note.code != "first-row-is-data"]
    return ClassFile(path, file_table, notes)


def find_class_in_file(class_file: ClassFile, table: Table, options: ReadOptions) -> ClassInFile:
    """Find which column of the file is the class, and which are the IDs that match its rows to the table's."""
    file_table = class_file.table
    file_keys = find_keys(file_table)
    class_beside = _class_beside_columns(file_table, options.target)
    if class_beside is not None:
        return ClassInFile(class_beside, _match_rows(table, class_file, file_keys, options.id), [])

    if options.target is None:
        matching = _match_rows(table, class_file, file_keys, options.id)
        position = _only_possible_class(class_file, file_keys, matching)
    else:
        position = find_typed_column(file_table, "--target", options.target)
        matching = _match_rows(table, class_file, file_keys, options.id, class_position=position)
    column = file_table.column(position)._replace(name=file_table.names.of_column(position))
    decoded, notes = conventions_of(table, file_table).decode_class(column)
    return ClassInFile(decoded, matching, notes)


def join_class_file(
    table: Table, class_file: ClassFile, class_in_file: ClassInFile, wanted_names: Iterable[str]
) -> tuple[Table, Column]:
    """Give the table after the join, and the class of each of its rows.

    The wanted columns of the file, such as groups or covariates, become row labels of the table. Columns of the
    table that served as its ID are no longer candidates.
    """
    class_column, matching, _ = class_in_file
    wanted_columns = _fetch_wanted_columns(class_file, table, wanted_names)
    if matching is None:
        _check_same_length(table, class_file)
        sentence = f"Rows were matched to those of {class_file.path} by position: the two have no IDs to compare."
        notes = [Note("matched-by-position", sentence)]
    else:
        _check_repeated_ids(matching, class_file.path, [class_column, *wanted_columns.values()])
        notes = _note_matching(matching, class_file.path)
        class_column = class_column.take(matching.partner_of_row)
        wanted_columns = {name: column.take(matching.partner_of_row) for name, column in wanted_columns.items()}
        table = _with_ids_set_aside(table, matching)
    table = table.replace(row_labels={**table.row_labels, **wanted_columns})
    return table.with_notes(notes), class_column


def _needs_splitting_at_blanks(file_table: Table, class_name: str | None) -> bool:
    """Tell whether a single column of text is really several: it lacks the class, or its lines differ as IDs do."""
    if file_table.names.width != 1 or not file_table.text:
        return False
    labels = file_table.labels[0]
    if " " not in str(labels[:1]):
        return False
    class_is_another_column = class_name not in (None, "0", "-1", *file_table.positions)
    return class_is_another_column or 2 * len(labels) > file_table.n_rows


def _has_unnoticed_header(file_table: Table, path: str, n_table_rows: int) -> bool:
    """Tell whether a single column without a name has one value too many, and the first of them is its name."""
    if file_table.names.width != 1 or file_table.names.given is not None or file_table.n_rows != n_table_rows + 1:
        return False
    values = file_table.column(0).values
    is_header_of_pandas = values[0] == 0 and path.endswith((".csv", ".tsv"))  # which heads an unnamed column with 0
    return bool(values[0] not in values[1:] or is_header_of_pandas)


def _class_beside_columns(file_table: Table, class_name: str | None) -> Column | None:
    """Give the class if it is none of the file's columns, but a row label or the class that its format brings."""
    column = file_table.row_label(class_name)
    if column is None and class_name in (None, file_table.target_name):
        column = file_table.target
    if column is None:
        return None
    return column._replace(name=column.name or class_name)


def _match_rows(
    table: Table, class_file: ClassFile, file_keys: list[Key], asked_id: str | None, class_position: int | None = None
) -> Matching | None:
    """Match the rows by the ID that the user asked for, or else by the best of the keys that is not the class."""
    if asked_id is not None:
        return match_as_asked(table, class_file.table, file_keys, class_file.path, asked_id)
    if class_position is not None:
        file_keys = [key for key in file_keys if key.position != class_position]
    return find_matching(table, class_file.table, file_keys, class_file.path)


def _only_possible_class(class_file: ClassFile, file_keys: list[Key], matching: Matching | None) -> int:
    """Find the class where the user has named none: by a format's conventions, or as the one column that is no ID."""
    n_columns = class_file.table.names.width
    if n_columns == 1:
        return 0
    links = () if matching is None else matching.links
    matched_ids = [MatchedId(link.table_key.plain_name, link.file_key.position) for link in links]
    for conventions in all_conventions():
        position = conventions.class_in_file(class_file.path, n_columns, matched_ids)
        if position is not None:
            return position

    id_columns = {matched_id.column for matched_id in matched_ids}
    id_columns |= {key.position for key in file_keys if key.is_id or key.is_row_names}
    other_columns = [column for column in range(n_columns) if column not in id_columns]
    if len(other_columns) != 1:
        names = quoted_list(list(class_file.table.positions))
        raise ValueError(f"{class_file.path} has the columns {names}; name one with --target")
    return other_columns[0]


def _fetch_wanted_columns(class_file: ClassFile, table: Table, wanted_names: Iterable[str]) -> dict[str, Column]:
    """Fetch those of the wanted columns that the file has and the table lacks."""
    file_table = class_file.table
    columns = {}
    for name in wanted_names:
        if name in file_table.positions:
            position = find_column(file_table, class_file.path, name)
            if name not in table.positions:
                columns[name] = file_table.column(position)
    return columns


def _check_same_length(table: Table, class_file: ClassFile) -> None:
    n_file_rows = class_file.table.n_rows
    if n_file_rows == table.n_rows:
        return
    fits_the_columns = n_file_rows in (table.names.width, table.names.width - 1)  # one column may hold names
    remedy = TRANSPOSE_ADVICE if fits_the_columns else "Give both an ID column"
    raise ValueError(
        f"{class_file.path} has {n_file_rows:,} rows and the table {table.n_rows:,}, with no IDs to match them by. "
        f"{remedy}"
    )


def _check_repeated_ids(matching: Matching, path: str, file_columns: Sequence[Column]) -> None:
    """The file may list an ID twice, if it says the same both times, or if the table lists just the same IDs."""
    if not matching.file_repeats_ids or matching.table_ids == matching.file_ids:
        return
    ids_in_table = set(matching.table_ids)
    last_rows = matching.file_rows_of(matching.file_ids)
    for column in file_columns:
        rows = zip(matching.file_ids, column.as_list(), column.take(last_rows).as_list(), strict=True)
        for row_id, value, last_value in rows:
            if value != last_value and row_id in ids_in_table and None not in row_id:
                spelt_id = " ".join(map(str, row_id))
                raise ValueError(
                    f"{path} lists the ID {spelt_id!r} more than once, with {value!r} and {last_value!r}; "
                    f"keep one row for each ID, or {NAME_THE_ID}"
                )


def _note_matching(matching: Matching, path: str) -> list[Note]:
    """Say which IDs were used, and how many rows of each file found no partner."""
    notes = [Note("matched-by-id", f"Rows were matched to those of {path} by ID: {matching.describe()}.")]
    shared_ids = matching.file_row_of_id.keys() & matching.table_ids
    alone_in_table = _count_rows_without_partner(matching.table_ids, shared_ids)
    if alone_in_table is not None:
        sentence = f"Rows of the table with no partner in {path}, and so no class: {alone_in_table}."
        notes.append(Note("table-rows-unmatched", sentence))
    alone_in_file = _count_rows_without_partner(matching.file_ids, shared_ids)
    if alone_in_file is not None:
        notes.append(Note("file-rows-unmatched", f"Rows of {path} with no partner in the table: {alone_in_file}."))
    return notes


def _count_rows_without_partner(row_ids: list[RowId], shared_ids: Container[RowId]) -> str | None:
    """Give a phrase such as `20 of 200, such as 'S000'`, or None if every row has a partner."""
    lone_ids = [_spell_id(row_id) for row_id in row_ids if row_id not in shared_ids]
    if not lone_ids:
        return None
    return f"{len(lone_ids):,} of {len(row_ids):,}, such as {min(lone_ids)!r}"


def _spell_id(row_id: RowId) -> str:
    return " ".join(text or "(empty)" for text in row_id)


def _with_ids_set_aside(table: Table, matching: Matching) -> Table:
    """Mark the table's ID as no candidate. A part of a joint ID, such as the visit, stays unless it is an ID itself."""
    no_candidates = dict(table.no_candidates)
    for link in matching.links:
        key = link.table_key
        if key.position is not None and (len(matching.links) == 1 or key.is_id or key.is_named_as_id):
            no_candidates.setdefault(key.position, IDENTIFIERS)
    return table.replace(no_candidates=no_candidates)
