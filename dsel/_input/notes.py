"""Notes: what was done to the input, or noticed about it. And the wording that they share with error messages."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

TRANSPOSE_ADVICE = "If the samples run across the table, use --transpose, or pass X.T"
MAX_NOTES_OF_A_KIND = 5  # a wide table could otherwise bury the result under its notes


class Note(NamedTuple):
    """One remark for the user. A result gives the texts of its notes as `notes`."""

    code: str  # a short name for the kind of note, such as "columns-binned". Code may test this, but never the text
    text: str  # the sentence that the user reads
    is_warning: bool = False  # whether it says that the result may be wrong, and is no routine fact


class StudyWarning(UserWarning):
    """The warning that the data show a flaw of the study, such as copied rows, which can make a result wrong.

    Each sentence in a result's `warnings` is also raised as one. Filter them as you would any Python warning.

    Examples
    --------
    >>> import warnings
    >>> import dsel
    >>> X = {"diagnosis": ["flu", "none"] * 20}
    >>> with warnings.catch_warnings(action="ignore", category=dsel.StudyWarning):
    ...     result = dsel.select(X, ["ill", "well"] * 20)
    >>> "may be a copy of the class" in result.warnings[0]
    True
    """


def quoted_list(items: Sequence[object], most: int = 6) -> str:
    """Quote the first few items, and count the rest: `'a', 'b' and 3 more`."""
    shown = ", ".join(map(repr, items[:most]))
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def note_listing(code: str, subject: str, items: Sequence[object], advice: str = "") -> list[Note]:
    """Give the note `Subject: 'a', 'b'. Advice`, or no note if there are no items."""
    return [Note(code, f"{subject}: {quoted_list(items)}. {advice}".rstrip())] if items else []


def shorten(notes: list[Note]) -> list[Note]:
    """Keep the first few notes, each about one column, and count the rest."""
    n_left_out = len(notes) - MAX_NOTES_OF_A_KIND
    if n_left_out <= 0:
        return notes
    return [*notes[:MAX_NOTES_OF_A_KIND], Note("likewise-more-columns", f"Likewise {n_left_out:,} more columns.")]


@contextlib.contextmanager
def explained_by(notes: Iterable[Note]) -> Iterator[None]:
    """Attach these notes to a refusal, since the way in which a file was read may be its cause.

    Python shows them below the error's message, and the command above it.
    """
    try:
        yield
    except ValueError as error:
        attached = getattr(error, "__notes__", [])
        for note in notes:
            if f"Note: {note.text}" not in attached:
                error.add_note(f"Note: {note.text}")
        raise
