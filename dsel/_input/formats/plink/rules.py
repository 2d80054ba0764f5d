"""PLINK's rules for the class and for IDs.

PLINK knows a person by two IDs: that of the family (FID), and that of the individual within it (IID). PAT and MAT
are the IIDs of the parents. The class is called the phenotype. The rules hold for a .bed, and for the text files that
PLINK reads and writes, such as a .raw or a file of phenotypes.
"""

import math
from collections.abc import Collection, Hashable

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.formats.conventions import Conventions, MatchedId
from dsel._input.notes import Note
from dsel._input.table import Column, Table
from dsel._input.text import spelling
from dsel._input.wording import quoted_list

PHENOTYPE = "PHENOTYPE"  # the name of the class in the header of a .raw
ID_COLUMNS = frozenset({"FID", "IID", "SID", "PAT", "MAT"})
RESERVED = "PLINK's own columns"  # what a note calls them
MAX_NAMES_SEARCHED = 64  # PLINK's own columns come first, and a wide table must not pay much for the search
FAM_WIDTH = 6  # FID, IID, PAT, MAT, sex and phenotype

MISSING_CODE = -9
# Controls are 1 and cases 2. Beside just these two, 0 is a second code for a missing class.
CASE_CONTROL_CODES = frozenset({1, 2})
MISSING_CASE_CONTROL_CODE = 0
MAX_SHARE_OF_MISSING_ZEROS = 0.05  # If more rows have a 0, it may well be a class, as among the stages 0, 1 and 2.
NO_CATEGORY = "NONE"  # as PLINK 2 writes a missing value in a column of words


class PlinkConventions(Conventions):
    """See `Conventions` for what each rule is for."""

    blanks_separate_fields = True
    id_parts = ("fid", "iid")

    def are_followed_by(self, table: Table) -> bool:
        """A genotype file has its IDs beside the table, and a text file has them as columns."""
        has_ids_beside = "FID" in table.row_labels and "IID" in table.row_labels
        return table.n_variants > 0 or has_ids_beside or self._has_reserved_columns(table)

    def reserved_columns(self, table: Table) -> dict[int, str]:
        """An IID marks a header as PLINK's. Only a whole pedigree, which has PAT, reserves PHENOTYPE too."""
        first_names = table.names.of(np.arange(min(table.names.width, MAX_NAMES_SEARCHED)))
        header = [str(name).removeprefix("#").upper() for name in first_names]
        if "IID" not in header:
            return {}
        reserved_names = ID_COLUMNS | {PHENOTYPE} if "PAT" in header else ID_COLUMNS
        return {column: RESERVED for column, name in enumerate(header) if name in reserved_names}

    def holds_genotypes(self, table: Table) -> bool:
        """A text file does if it begins with a whole pedigree, as a .raw does."""
        return table.n_variants > 0 or len(self.reserved_columns(table)) >= FAM_WIDTH - 1

    def default_class_name(self, table: Table) -> str | None:
        has_it = not table.n_variants and PHENOTYPE in table.positions
        return PHENOTYPE if has_it and self.is_class_column(table, PHENOTYPE) else None

    def is_class_column(self, table: Table, name: str) -> bool:
        """PLINK 1 writes PHENOTYPE, and PLINK 2 writes PHENO1, PHENO2 and so on."""
        return name.upper().startswith("PHENO") and self._has_reserved_columns(table)

    def decode_class(self, column: Column, not_missing: Collection[str]) -> tuple[Column, list[Note]]:
        return decode_phenotype(column, not_missing)

    def decode_covariate(self, column: Column, not_missing: Collection[str]) -> tuple[Column, list[Note]]:
        return decode_covariate(column, not_missing)

    def is_row_id(self, plain_name: str) -> bool:
        return plain_name == "iid"

    def ids_of_others(self, plain_names: Collection[str]) -> Collection[str]:
        """Beside an IID, the other IDs name a family or a parent, even where they never repeat."""
        return ("fid", "pat", "mat") if "iid" in plain_names else ()

    def class_in_file(self, path: str, n_columns: int, matched_ids: Collection[MatchedId]) -> int | None:
        """The class is the last column, if that follows the IID or ends a .fam."""
        last_column = n_columns - 1
        follows_iid = MatchedId("iid", last_column - 1) in matched_ids
        ends_a_fam = n_columns == FAM_WIDTH and path.lower().endswith(".fam")
        return last_column if follows_iid or ends_a_fam else None

    def _has_reserved_columns(self, table: Table) -> bool:
        """A column does not count if the file itself says that it is something else, such as the row names."""
        return any(column not in table.no_candidates for column in self.reserved_columns(table))


PLINK_CONVENTIONS = PlinkConventions()


def decode_phenotype(
    column: Column, not_missing: Collection[str], *, is_in_pedigree: bool = False
) -> tuple[Column, list[Note]]:
    """Read a class as PLINK does, and note the values that then count as missing.

    Those are the same as for a covariate, and 0 too if the other values are 1 and 2. In a .fam or a .psam, which is
    what `is_in_pedigree` means, 0 is missing also beside 2 alone.
    """
    decoded, lost = _without_codes(column, not_missing)
    numbers = set() if decoded.text else set(decoded.values[~decoded.absent].tolist())
    others = numbers - {MISSING_CASE_CONTROL_CODE}
    has_missing_zeros = numbers != others and (others == CASE_CONTROL_CODES or (is_in_pedigree and others == {2}))
    if not has_missing_zeros or str(MISSING_CASE_CONTROL_CODE) in not_missing:
        return decoded, _note_lost(decoded, lost, "classes")

    is_zero = decoded.values == MISSING_CASE_CONTROL_CODE
    decoded = decoded._replace(values=np.where(is_zero, np.nan, decoded.values))
    consequence = ", so only one class is left" if others == {2} else ""
    sentence = (
        f"As in PLINK, where 1 is a control and 2 a case, the class 0 counts as missing in {is_zero.sum():,} of "
        f"{len(is_zero):,} rows{consequence}. If 0 is a real class, keep it with not_missing (--not-missing 0)."
    )
    is_warning = bool(is_zero.mean() > MAX_SHARE_OF_MISSING_ZEROS)
    return decoded, [*_note_lost(decoded, lost, "classes"), Note("plink-missing-zeros", sentence, is_warning)]


def decode_covariate(column: Column, not_missing: Collection[str]) -> tuple[Column, list[Note]]:
    decoded, lost = _without_codes(column, not_missing)
    return decoded, _note_lost(decoded, lost, f"values of {column.name!r}")


def _without_codes(column: Column, not_missing: Collection[str]) -> tuple[Column, list[str]]:
    """Take out PLINK's codes for a missing value, and list those that occur.

    -9 is always missing. If at least two other numbers occur, the column is numeric, and any word is missing too.
    Otherwise it is text, and only words such as "NA" are missing.
    """
    if column.labels is not None and not column.text:  # dates
        return column, []
    fields = column.as_list()
    distinct_fields = [field for field in dict.fromkeys(fields) if field is not None]
    spelt = {field: str(field).removesuffix(".0") for field in distinct_fields}
    number_of_field = _read_as_numbers(distinct_fields)
    kept = {field for field in distinct_fields if spelt[field] in not_missing}
    usable = [field for field in distinct_fields if number_of_field[field] != MISSING_CODE or field in kept]
    numbers = {number_of_field[field] for field in usable if not math.isnan(number_of_field[field])}
    keeps_a_word = any(math.isnan(number_of_field[field]) for field in kept)
    is_numeric = len(numbers) > 1 and not keeps_a_word

    value_of_field: dict[Hashable, Hashable]
    if is_numeric:
        value_of_field = {field: number_of_field[field] for field in usable if number_of_field[field] in numbers}
    else:
        value_of_field = {field: field for field in usable if field in kept or not _means_missing(str(field))}
    decoded = from_objects([value_of_field.get(field) for field in fields], categorical=not is_numeric)
    lost = [spelt[field] for field in distinct_fields if field not in value_of_field]
    return decoded._replace(name=column.name, missing_words=column.missing_words), lost


def _means_missing(word: str) -> bool:
    return word.lower() in spelling.ALWAYS_MISSING or word == NO_CATEGORY


def _note_lost(decoded: Column, lost: list[str], what: str) -> list[Note]:
    if not lost or decoded.absent.all():  # with no value left, the file simply has no phenotypes
        return []
    return [Note("plink-missing-classes", f"As in PLINK, these {what} count as missing: {quoted_list(lost)}.")]


def _read_as_numbers(fields: list[Hashable]) -> dict[Hashable, float]:
    """Give the number that each field spells with a decimal point, or NaN if it spells none."""
    texts = [*map(str, fields), ""]  # the empty text is there because `interpret` needs at least one
    numbers = spelling.interpret(texts, missing=()).value[:-1, 0]
    return dict(zip(fields, numbers.tolist(), strict=True))
