"""Notes: what was done to the input, or noticed about it."""

from typing import NamedTuple


class Note(NamedTuple):
    """One remark for the user. A result gives the texts of its notes as `notes`."""

    code: str  # a short name for the kind of note, such as "columns-binned". Code may test this, but never the text
    text: str  # the sentence that the user reads
