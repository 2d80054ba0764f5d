"""A table whose entries are already text, but are not yet laid out for a terminal or as HTML."""

from typing import NamedTuple, TypeAlias


class TextColumn(NamedTuple):
    """One column of a table."""

    heading: str
    entries: list[str]  # one for each row
    holds_names: bool = False  # names are aligned to the left, and all other entries to the right


# A table is kept by columns, because a long screen is formatted fastest one column at a time.
TextTable: TypeAlias = list[TextColumn]


def count_rows(table: TextTable) -> int:
    """Return the number of rows below the headings."""
    if not table:
        return 0
    return len(table[0].entries)


def rank_column(n_rows: int) -> TextColumn:
    """Return a column that numbers the rows from 1."""
    return TextColumn("rank", list(map(str, range(1, n_rows + 1))))
