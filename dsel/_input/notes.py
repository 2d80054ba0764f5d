"""Notes: what was done to the input, or noticed about it."""


class Note(str):  # TRANSITIONAL: becomes a NamedTuple of code and text. Use only `.code` and `.text`.
    code: str  # a short name for the kind of note, such as "rows-left-out". Code may test this, but never the text
    text: str  # the sentence that the user reads

    def __new__(cls, code: str, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.code, note.text = code, text
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text
