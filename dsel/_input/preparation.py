"""The record of what was done to the input, which every result carries.

Saved results name `Preparation` by this module, so it may not move.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Preparation:
    """What was done to the input.

    Attributes
    ----------
    n_rows : int
        The rows that were used. If each group was summarised as one row, this counts the groups.
    n_columns : int
        All columns of the table, including the class and those that were set aside.
    n_classes : int
        The classes, after a measured target was cut into quantiles.
    n_rows_left_out : int
        The rows whose class or group is missing.
    binned : dict
        For the name of each column that was cut into bins, the top of each bin but the last.
    set_aside : dict
        For the name of each column that was no candidate, the reason: "identifier", "constant", "nested"
        or "excluded".
    notes : list of str
        Sentences on what was changed or noticed.
    file : str or None
        The file that the table was read from.
    target : object
        The name of the class, if it has one.
    classes : dict or None
        The number of rows for the label of each class.
    """

    n_rows: int
    n_columns: int
    n_classes: int
    n_rows_left_out: int
    binned: dict[Any, list[Any]]
    set_aside: dict[Any, str]
    notes: list[str]
    # Results that version 0.1 saved lack these fields, and get the defaults.
    file: str | None = None
    target: Any = None
    classes: dict[Any, int] | None = None

    def add_note(self, sentence: str) -> None:
        """Add a note that arose during the run, unless it is there already."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    note = add_note  # TRANSITIONAL
