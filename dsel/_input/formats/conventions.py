"""What a format says about its own class and its own IDs.

Some formats give a meaning to the names of columns and to certain values. Such conventions outlive the file: a table
that follows them may come as text, or as a frame. So they are recognised by the names in the table, and not by
its file.

A format that has conventions subclasses `Conventions`, and names an instance in its entry of `registry.FORMATS`.
"""

from collections.abc import Collection
from typing import NamedTuple

from dsel._input.notes import Note
from dsel._input.table import Column, Table


class MatchedId(NamedTuple):
    """An ID by which the rows of a class file were matched to those of the table."""

    plain_name: str  # in the table
    column: int | None  # its position in the class file; None for a row label


class Conventions:
    """A format's rules for the class and the IDs. This base class has none, and so serves for any other table.

    A "plain name" is the name of a column in lower case and without punctuation: that of "#IID" is "iid".
    """

    # The rules of a table that follows the conventions.

    blanks_separate_fields = False  # whether they do so in its class file, or may be part of a class of two words

    def are_followed_by(self, table: Table) -> bool:
        """Tell whether a table follows these conventions."""
        return False

    def reserved_columns(self, table: Table) -> dict[int, str]:
        """Find the columns that the format keeps for itself, and so are no candidates. Say what each is, for a note."""
        return {}

    def holds_genotypes(self, table: Table) -> bool:
        """Tell whether the table's columns are genotype calls."""
        return False

    def default_class_name(self, table: Table) -> str | None:
        """Name the column that is the class if the user names none."""
        return None

    def is_class_column(self, table: Table, name: str) -> bool:
        """Tell whether the column of this name is a class as the format writes it, for `decode_class` to read."""
        return False

    def decode_class(self, column: Column, not_missing: Collection[str]) -> tuple[Column, list[Note]]:
        """Give a class with the format's codes for a missing value taken out, and notes that say so.

        `not_missing` holds those of the codes that the user wants to keep.
        """
        return column, []

    def decode_covariate(self, column: Column, not_missing: Collection[str]) -> tuple[Column, list[Note]]:
        """Do the same for a covariate."""
        return column, []

    # The rules for matching a class file. These are tried on every table, since one ID column is enough to use them.

    # The plain names of the columns that together make the ID of a row, in the order in which they begin a file.
    id_parts: tuple[str, ...] = ()

    def is_row_id(self, plain_name: str) -> bool:
        """Tell whether this is the name of the one column that best identifies a row."""
        return False

    def ids_of_others(self, plain_names: Collection[str]) -> Collection[str]:
        """Given the plain names in a table, give those of IDs that belong to something other than the row itself."""
        return ()

    def class_in_file(self, path: str, n_columns: int, matched_ids: Collection[MatchedId]) -> int | None:
        """Give the position of the class in a class file, if the file's layout tells it."""
        return None
