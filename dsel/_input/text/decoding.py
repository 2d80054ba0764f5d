"""From the bytes of a file to its text."""

import re

from dsel._input.notes import Note

# Left to choose among all code pages, the library garbles short Western words such as "âge".
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# By default, the library takes a table that is full of signs for garbled text.
MAX_MESS = 1.0

BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
UTF8_LATIN_LETTER = re.compile(rb"\xc3[\x80-\xbf]")  # such as é or ß; a code page seldom has these pairs
NAME_THE_ENCODING = "name its encoding with --encoding, such as cp1250, cp1251 or gbk"


def decode(data: bytes, encoding: str | None) -> tuple[str, list[Note]]:
    """Decode a file in the encoding that the user names, or else as Unicode or Windows-1252."""
    notes = []
    encoding_used = encoding or _detect(data)
    try:
        text = data.decode(encoding_used)
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or utf-16") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not valid {encoding}; name the right one with --encoding") from error
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL character, so this is no text file; remove it, or save it as CSV")
    if encoding is None and encoding_used == "cp1252":
        if UTF8_LATIN_LETTER.search(data):
            raise ValueError(
                "some of it is not UTF-8, but earlier lines are, or later ones; save it in one encoding, "
                "or set --encoding"
            )
        sentence = f"The file is not Unicode, and was read as cp1252. If its letters look wrong, {NAME_THE_ENCODING}."
        notes.append(Note("encoding-guessed", sentence))
    return text.lstrip(BYTE_ORDER_MARK).rstrip(DOS_END_OF_FILE), notes


def _detect(data: bytes) -> str:
    """The library's own favourite is cp1252 for some files that are valid UTF-8, so UTF-8 is put first."""
    import charset_normalizer  # data in memory does not need it

    matches = charset_normalizer.from_bytes(
        data, threshold=MAX_MESS, cp_isolation=ENCODINGS, preemptive_behaviour=False
    )
    if not matches:
        raise ValueError(f"this is no text file in UTF-8, UTF-16 or cp1252; {NAME_THE_ENCODING}, or save it as CSV")
    return min(matches, key=lambda match: match.encoding != "utf_8").encoding
