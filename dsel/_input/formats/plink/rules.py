"""PLINK's rules for IDs and for missing phenotypes.

PLINK knows a person by two IDs: that of the family (FID), and that of the individual within it (IID). PAT and MAT
are the IIDs of the parents. The class is called the phenotype. The rules outlive the file: a table that follows them
may come as text or as a frame. So they are recognised by the names in the table.
"""

import math
from collections.abc import Hashable

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.notes import Note, note_listing
from dsel._input.table import SEX, Column, Table
from dsel._input.text import spelling

PHENOTYPE = "PHENOTYPE"  # the name of the class in the header of a .raw
ID_COLUMNS = frozenset({"FID", "IID", "SID", "PAT", "MAT"})
MAX_NAMES_SEARCHED = 64  # PLINK's own columns come first, and a wide table must not pay much for the search
PEDIGREE_WIDTH = 5  # FID, IID, PAT, MAT and sex. The phenotypes follow

MISSING_CODE = -9
CASE_CONTROL_CODES = frozenset({1, 2})  # Beside just these two, 0 is a second code for a missing class.
MAX_SHARE_OF_MISSING_ZEROS = 0.05  # If more rows have a 0, it may well be a class, as among the stages 0, 1 and 2.
NO_CATEGORY = "NONE"  # as PLINK 2 writes a missing value in a column of words


def reserved_columns(table: Table) -> list[int]:
    """Find PLINK's own columns. An IID marks a header as PLINK's, and a whole pedigree reserves PHENOTYPE too."""
    header = [str(name).removeprefix("#").upper() for name in (table.names.given or [])[:MAX_NAMES_SEARCHED]]
    if "IID" not in header:
        return []
    reserved_names = ID_COLUMNS | {PHENOTYPE} if "PAT" in header else ID_COLUMNS
    return [column for column, name in enumerate(header) if name in reserved_names]


def follows_plink(table: Table) -> bool:
    """A genotype file has its IDs beside the table, and a text file has them as columns."""
    has_ids_beside = "FID" in table.row_labels and "IID" in table.row_labels
    return table.n_variants > 0 or has_ids_beside or bool(reserved_columns(table))


def holds_genotypes(table: Table) -> bool:
    """A text file does if it begins with a whole pedigree, as a .raw does."""
    return table.n_variants > 0 or len(reserved_columns(table)) >= PEDIGREE_WIDTH


def decode_phenotype(column: Column, table: Table, *, is_plinks_own: bool = True) -> tuple[Column, list[Note]]:
    """Read the class of a table as PLINK does, and note the values that then count as missing.

    Those are the same as for a covariate. In PLINK's own files, 0 is missing too if the other values are 1 and 2.
    """
    decoded, notes = _without_codes(column, table, "classes")
    numbers = set() if decoded.text else set(decoded.values[~decoded.absent].tolist())
    others = numbers - {0}
    is_in_pedigree = column.name == table.target_name or column.name in table.joined
    has_zero_as_code = numbers != others and (others == CASE_CONTROL_CODES or (is_in_pedigree and others == {2}))
    if not has_zero_as_code or "0" in table.read_options.not_missing:
        return decoded, notes
    if not is_plinks_own:
        sentence = "0, 1 and 2 are three classes. If 0 means missing, as in PLINK's own files, write NA for it."
        return decoded, [*notes, Note("zero-is-a-class", sentence)]

    is_zero = decoded.values == 0
    leaves_one_class = others == {2}
    consequence = ", so only one class is left" if leaves_one_class else ""
    sentence = (
        f"As in PLINK, where 1 is a control and 2 a case, the class 0 counts as missing in {is_zero.sum():,} of "
        f"{len(is_zero):,} rows{consequence}. If 0 is a real class, keep it with not_missing (--not-missing 0)"
    )
    if leaves_one_class:
        raise ValueError(sentence)
    note = Note("plink-missing-zeros", f"{sentence}.", is_warning=bool(is_zero.mean() > MAX_SHARE_OF_MISSING_ZEROS))
    return decoded._replace(values=np.where(is_zero, np.nan, decoded.values)), [*notes, note]


def decode_covariate(column: Column, table: Table) -> tuple[Column, list[Note]]:
    return _without_codes(column, table, f"values of {column.name!r}")


def decode_if_phenotype(column: Column, table: Table) -> tuple[Column, list[Note]]:
    """Take PLINK's codes out of values beside the table, if they come from its .fam, .psam or class file."""
    is_phenotype = follows_plink(table) and column.name in table.joined and column.name != SEX
    return decode_covariate(column, table) if is_phenotype else (column, [])


def _without_codes(column: Column, table: Table, what: str) -> tuple[Column, list[Note]]:
    """Take out PLINK's codes for a missing value.

    -9 is missing. If at least two other numbers occur, the column is numeric, and any word is missing too.
    Otherwise it is text, and only words such as "NA" are missing.
    """
    if column.ordinal or (column.labels is not None and not column.text):  # grades or dates
        return column, []
    fields = [column.word if column.word and field == math.inf else field for field in column.as_list()]
    distinct_fields = [field for field in dict.fromkeys(fields) if field is not None]
    spelt = {field: str(field).removesuffix(".0") for field in distinct_fields}
    number_of_field = _read_as_numbers(distinct_fields)
    kept = {field for field in distinct_fields if spelt[field] in table.read_options.not_missing}
    usable = [field for field in distinct_fields if number_of_field[field] != MISSING_CODE or field in kept]
    numbers = {number_of_field[field] for field in usable if not math.isnan(number_of_field[field])}
    if len(usable) < len(distinct_fields):
        _refuse_code_among_values(column.name, numbers)
    keeps_a_word = any(math.isnan(number_of_field[field]) for field in kept)
    is_numeric = len(numbers) > 1 and not keeps_a_word

    value_of_field: dict[Hashable, Hashable]
    if is_numeric:
        value_of_field = {field: number_of_field[field] for field in usable if number_of_field[field] in numbers}
    else:
        value_of_field = {field: field for field in usable if field in kept or not _means_missing(str(field))}
    decoded = from_objects([value_of_field.get(field) for field in fields], categorical=not is_numeric)
    decoded = decoded._replace(name=column.name, missing_words=column.missing_words)
    lost = [spelt[field] for field in distinct_fields if field not in value_of_field]
    if decoded.absent.all():  # with no value left, the file simply has no phenotypes
        return decoded, []
    return decoded, note_listing("plink-missing-classes", f"As in PLINK, these {what} count as missing", lost)


def _refuse_code_among_values(name: Hashable, numbers: set[float]) -> None:
    """Beside -8 or -9.1, a -9 may be a real value. Among values with more decimals, it could hardly be one."""
    neighbours = sorted(number for number in numbers if abs(number - MISSING_CODE) <= 1)
    if neighbours and all(round(number, 1) == number for number in neighbours):
        raise ValueError(
            f"{name!r} holds -9, which PLINK reads as missing, but also {neighbours[0]:g}. If -9 is a real value, keep "
            "it with not_missing (--not-missing=-9). If it is missing, say so with missing (--missing=-9)"
        )


def _means_missing(word: str) -> bool:
    return word.lower() in spelling.ALWAYS_MISSING or word == NO_CATEGORY


def _read_as_numbers(fields: list[Hashable]) -> dict[Hashable, float]:
    """Give the number that each field spells with a decimal point, or NaN if it spells none."""
    texts = [*map(str, fields), ""]  # the empty text is there because `interpret` needs at least one
    numbers = spelling.interpret(texts, missing=()).value[:-1, 0]
    return dict(zip(fields, numbers.tolist(), strict=True))
