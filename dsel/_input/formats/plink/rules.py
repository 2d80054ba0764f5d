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


class PlinkConventions(Conventions):
    """See `Conventions` for what each rule is for."""

    blanks_separate_fields = True
    id_parts = ("fid", "iid")

    def are_followed_by(self, table: Table) -> bool:
        """A .bed has its IDs beside the table, and a text file has them as columns."""
        has_ids_beside = "FID" in table.row_labels and "IID" in table.row_labels
        return has_ids_beside or self._has_reserved_columns(table)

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
        return PHENOTYPE if PHENOTYPE in table.positions else None

    def is_class_column(self, table: Table, name: str) -> bool:
        """PLINK 1 writes PHENOTYPE, and PLINK 2 writes PHENO1, PHENO2 and so on."""
        return name.upper().startswith("PHENO") and self._has_reserved_columns(table)

    def decode_class(self, column: Column) -> tuple[Column, list[Note]]:
        return decode_phenotype(column)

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


def decode_phenotype(column: Column) -> tuple[Column, list[Note]]:
    """Read a class as PLINK does, and note the values that then count as missing.

    -9 is always missing. If at least two other numbers occur, the class is numeric: then any word is missing too,
    and so is 0 beside 1 and 2. Otherwise the class is text, and only words such as "NA" are missing.
    """
    fields = column.as_list()
    distinct_fields = [field for field in dict.fromkeys(fields) if field is not None]
    number_of_field = _read_as_numbers(distinct_fields)
    numbers = {number for number in number_of_field.values() if not math.isnan(number)} - {MISSING_CODE}
    is_numeric = len(numbers) > 1

    class_of_field: dict[Hashable, Hashable]
    if is_numeric:
        if numbers == CASE_CONTROL_CODES | {MISSING_CASE_CONTROL_CODE}:
            numbers.remove(MISSING_CASE_CONTROL_CODE)
        class_of_field = {field: number for field, number in number_of_field.items() if number in numbers}
    else:
        class_of_field = {
            field: field
            for field, number in number_of_field.items()
            if number != MISSING_CODE and str(field).lower() not in spelling.ALWAYS_MISSING
        }

    notes = []
    lost = [str(field).removesuffix(".0") for field in distinct_fields if field not in class_of_field]
    if lost and class_of_field:  # with no class left, the file simply has no phenotypes
        notes.append(
            Note("plink-missing-classes", f"As in PLINK, these classes count as missing: {quoted_list(lost)}.")
        )
    decoded = from_objects([class_of_field.get(field) for field in fields], categorical=not is_numeric)
    return decoded._replace(name=column.name), notes


def _read_as_numbers(fields: list[Hashable]) -> dict[Hashable, float]:
    """Give the number that each field spells with a decimal point, or NaN if it spells none."""
    texts = [*map(str, fields), ""]  # the empty text is there because `interpret` needs at least one
    numbers = spelling.interpret(texts, missing=()).value[:-1, 0]
    return dict(zip(fields, numbers.tolist(), strict=True))
