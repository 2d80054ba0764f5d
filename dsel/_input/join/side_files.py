"""Reading a file of classes or of covariates."""

import dataclasses

from dsel._input.files import STANDARD_INPUT, read_table
from dsel._input.formats.plink.rules import follows_plink
from dsel._input.join.sides import has_samples_across
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table


def read_side_file(path: str, table: Table, class_name: str | None, *, may_be_transposed: bool = True) -> Table:
    """Read a file that belongs to a table. Options that describe the layout of the table's own file do not apply."""
    of_table = table.read_options
    options = ReadOptions(
        target=class_name,
        decimal=of_table.decimal,
        missing=of_table.missing,
        not_missing=of_table.not_missing,
        categorical=of_table.categorical,
        id=of_table.id,
        memory=of_table.memory,
    )
    # A class may be two words, so blanks separate fields only where there is a reason to think so.
    side = read_table(path, options, blanks_may_separate=follows_plink(table))
    if path != STANDARD_INPUT and _needs_splitting_at_blanks(side, class_name):  # a pipe cannot be read again
        return read_table(path, options, blanks_may_separate=True)
    if may_be_transposed and path != STANDARD_INPUT and has_samples_across(side, table):
        side = read_table(path, dataclasses.replace(options, transpose=True))
        return side.with_notes(
            [Note("samples-across", "Each column was read as a sample, since the header holds IDs.")]
        )
    if _has_unnoticed_header(side, path, table.n_rows):
        sentence = "The first line was read as a header, since there is one line more than rows."
        side = read_table(path, dataclasses.replace(options, header=True), blanks_may_separate=False)
        return side.with_notes([Note("first-row-is-header", sentence)])
    return side


def _needs_splitting_at_blanks(side: Table, class_name: str | None) -> bool:
    """Tell whether a single column of text is really several: it lacks the class, or its lines differ as IDs do."""
    if side.names.width != 1 or not side.text:
        return False
    labels = side.labels[0]
    if " " not in str(labels[:1]):
        return False
    class_is_another_column = class_name not in (None, "0", "-1", *side.positions)
    return class_is_another_column or 2 * len(labels) > side.n_rows


def _has_unnoticed_header(side: Table, path: str, n_table_rows: int) -> bool:
    """Tell whether a single column without a name has one value too many, and the first of them is its name."""
    if side.names.width != 1 or side.names.given is not None or side.n_rows != n_table_rows + 1:
        return False
    values = side.column(0).values
    is_header_of_pandas = values[0] == 0 and path.endswith((".csv", ".tsv"))  # which heads an unnamed column with 0
    return bool(values[0] not in values[1:] or is_header_of_pandas)
