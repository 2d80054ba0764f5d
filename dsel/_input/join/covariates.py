"""Covariates: a table of values to adjust for, whose rows are matched to those of the main table."""

import os
from collections.abc import Hashable
from typing import Any

from dsel._input.column_values import as_numpy
from dsel._input.formats.plink.rules import decode_covariate, follows_plink
from dsel._input.frames import as_table
from dsel._input.join.keys import Key, holds_labels
from dsel._input.join.matching import Side
from dsel._input.join.sides import (
    Pairing,
    find_partners,
    has_samples_across,
    join_as_paired,
    keys_of_side,
    with_account_of,
)
from dsel._input.library_types import is_a
from dsel._input.lookup import as_spelt_in
from dsel._input.missing_values import with_codes_as_missing
from dsel._input.notes import Note, explained_by, note_listing, quoted_list
from dsel._input.table import Table
from dsel._input.transposing import transpose_table

# More are surely a table of candidates that was passed by mistake, and no regression could adjust for them.
MAX_COVARIATES = 1000
MAX_TABLES = 10  # A longer list of texts is a value for each row, and no list of files.


def split_covariates(table: Table, covariates: object) -> list[object]:
    """Give the parts of a list of files or frames. Anything else is one part."""
    if covariates is None:
        return []
    if isinstance(covariates, list | tuple) and len(covariates) <= min(MAX_TABLES, table.n_rows - 1):
        texts = [item for item in covariates if isinstance(item, str | os.PathLike)]
        frames = [item for item in covariates if is_a(item, "pandas", "Series", "DataFrame")]
        if len(set(texts)) + len(frames) == len(covariates):
            return list(covariates)
    return [covariates]


def names_as_covariates(table: Table, covariates: object) -> list[str] | None:
    """Give the names, if `covariates` merely names columns in or beside the table, as `["age", "SEX"]` does."""
    if isinstance(covariates, str) and not os.path.exists(covariates):
        covariates = [covariates]
    if not isinstance(covariates, list | tuple) or not all(isinstance(item, str) for item in covariates):
        return None
    if len(set(covariates)) < len(covariates):  # so they are values, one for each row
        return None
    names = [as_spelt_in(table, name) for name in covariates]
    return names if all(name in table.positions or name in table.names_beside for name in names) else None


def join_covariates(table: Table, covariates: object) -> Table:
    """Give the table with these further covariates. They are all columns of a table or a file, except its IDs."""
    with explained_by(table.notes):
        side = _as_side(table, covariates)
    with explained_by(with_account_of(table, side.table).notes):
        keys = keys_of_side(table, side)
        pairing = match_side(table, side, keys)
        typed_side = pairing.typed_side()
        table = join_as_paired(with_account_of(table, typed_side), pairing, keys)
        positions, notes = _choose_columns(pairing, keys)

        has_plinks_codes = follows_plink(side.table) or (side.table.file is not None and follows_plink(table))
        columns = dict(table.covariates)
        for name, position in zip(_names_of(side, positions), positions, strict=True):
            if name in columns:
                raise ValueError(f"{side.title}: two covariates are named {name!r}; rename one, or remove it")
            column = typed_side.column(position)._replace(name=name)
            column, notes_on_codes = decode_covariate(column, table) if has_plinks_codes else (column, [])
            columns[name] = pairing.bring(column)
            notes += notes_on_codes
    return table.with_notes(notes).replace(covariates=columns)


def _choose_columns(pairing: Pairing, keys: list[Key]) -> tuple[list[int], list[Note]]:
    """Give the positions of the covariates in their side. Note any column that is left out, unless that is obvious."""
    side = pairing.side
    ids = pairing.id_columns
    positions = [position for position in range(side.table.names.width) if position not in ids]
    _check_number(side, len(positions))

    plain_ids = {key.positions for key in keys if _is_plainly_an_id(key)}
    other_ids = [position for position in positions if (position,) in plain_ids]
    empty = [position for position in positions if side.table.column(position).absent.all()]
    notes = []
    for unused, what in ((other_ids, "look like IDs"), (empty, "are empty")):
        subject = f"Columns of {side.title} that {what}, and so are not used"
        notes += note_listing("no-covariates", subject, side.table.names.of(unused))
    positions = [position for position in positions if position not in (*other_ids, *empty)]
    _check_number(side, len(positions))
    return positions, notes


def _as_side(table: Table, covariates: Any) -> Side:
    if isinstance(covariates, str | os.PathLike):
        from dsel._input.join.side_files import read_side_file  # data in memory needs none of the readers

        path = os.fspath(covariates)
        if isinstance(covariates, str) and covariates.isidentifier() and not os.path.exists(path):
            raise ValueError(f"covariates: {path!r} is neither a file nor a column; check its spelling")
        return Side(path, read_side_file(path, table, class_name=None), content="covariates")
    if is_a(covariates, "pandas", "Series"):
        covariates = covariates.to_frame("covariate" if covariates.name is None else covariates.name)
    elif is_a(covariates, "polars", "Series"):
        covariates = covariates.to_frame()
    elif _is_plain_vector(covariates):
        covariates = {"covariate": covariates}
    try:
        side_table = as_table(covariates)
    except ValueError as error:
        raise ValueError(f"covariates must be a table with a row for each sample, or a path: {error}") from error
    if has_samples_across(side_table, table):
        has_row_names = holds_labels(side_table.index)  # then it is a pandas frame, whose rows may hold text
        side_table = as_table(covariates.T.infer_objects()) if has_row_names else transpose_table(side_table)
    return Side("covariates", with_codes_as_missing(side_table, table.read_options.missing), content="covariates")


def _is_plain_vector(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and not isinstance(values[0], dict) and as_numpy("covariates", values).ndim == 1
    has_fields = bool(getattr(getattr(values, "dtype", None), "names", None))
    return getattr(values, "ndim", None) == 1 and not has_fields


def match_side(table: Table, side: Side, keys: list[Key]) -> Pairing:
    """The ID that the user has named may be that of the class file alone."""
    try:
        return find_partners(table, side, keys, table.read_options.id)
    except ValueError:
        if table.read_options.id and (pairing := find_partners(table, side, keys, None)).matching is not None:
            return pairing
        raise


def _is_plainly_an_id(key: Key) -> bool:
    """Whole numbers that never repeat may be an income, so they need a name like an ID's."""
    return key.counts_rows or (key.is_id and (key.is_named_as_id or key.column.text))


def _check_number(side: Side, n_covariates: int) -> None:
    if n_covariates == 0:
        names = quoted_list(side.table.names.of_all())
        raise ValueError(f"{side.title} holds no covariate, since all its columns are empty or look like IDs: {names}")
    if n_covariates > MAX_COVARIATES:
        raise ValueError(
            f"{side.title} has {n_covariates:,} columns, over the limit of {MAX_COVARIATES:,} covariates; keep only "
            "those to adjust for"
        )


def _names_of(side: Side, positions: list[int]) -> list[Hashable]:
    """Covariates without names of their own are numbered from 1, as PLINK numbers them."""
    names: list[Hashable] = side.table.names.of(positions)
    if side.table.names.given is not None and not all(isinstance(name, int) for name in names):
        return names
    stem = "PC" if ".eigenvec" in side.title.lower() else "COVAR"
    return [f"{stem}{number}" for number in range(1, len(positions) + 1)]
