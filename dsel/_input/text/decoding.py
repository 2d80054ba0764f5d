"""From the bytes of a file to its text."""

import codecs
import re
from typing import NamedTuple

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions

# UTF-32's little-endian mark begins like UTF-16's, so it comes first.
ENCODING_OF_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
USUAL_CODE_PAGE = "cp1252"  # that of Windows in western Europe and the Americas
CODE_PAGES = (USUAL_CODE_PAGE, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "mac-roman", "cp850")
UTF16_SAMPLE_BYTES = 400  # the start of a file is enough to show the zero bytes of UTF-16

BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
UTF8_LATIN_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")  # such as é or ß; a code page seldom has these pairs


class DecodedText(NamedTuple):
    """The text of a file, with a note if its encoding was a guess."""

    text: str
    notes: list[Note]


def decode(data: bytes, options: ReadOptions) -> DecodedText:
    """Decode a file, in the encoding that the user names or the file shows, or else as UTF-8 or a code page."""
    encoding = options.encoding or _evident_encoding(data)
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or utf-16") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ValueError(f"line {line} is not valid {encoding}; name the right one with --encoding") from error
        if _mixes_encodings(data, first_bad_byte=error.start):
            raise ValueError(
                f"line {line} is not UTF-8, but earlier lines are; save the file in one encoding, or set --encoding"
            ) from error
        code_page = _guess_code_page(data, options.target)
        text = data.decode(code_page)
        message = f"The file is not UTF-8 (line {line}) and was read as {code_page}. Use --encoding to change that."
        notes.append(Note("encoding-guessed", message))
    _refuse_nul_characters(text)
    return DecodedText(text.lstrip(BYTE_ORDER_MARK).rstrip(DOS_END_OF_FILE), notes)


def _evident_encoding(data: bytes) -> str | None:
    """Name the encoding that the first bytes give away, if they do."""
    for mark, encoding in ENCODING_OF_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return encoding

    # UTF-16 writes a digit or a Latin letter as two bytes, of which the high one is zero.
    sample = data[:UTF16_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) / 4:
        return None
    high_byte_comes_second = sample[1::2].count(0) > sample[::2].count(0)
    return "utf-16-le" if high_byte_comes_second else "utf-16-be"


def _mixes_encodings(data: bytes, first_bad_byte: int) -> bool:
    """Tell whether the file starts as UTF-8 that is more than ASCII. Any code page would garble that part."""
    return bool(UTF8_LATIN_LETTER.search(data)) and not data[:first_bad_byte].isascii()


def _guess_code_page(data: bytes, target: str | None) -> str:
    """Choose Windows-1252, unless only another code page spells the name of the target."""
    if target:
        for code_page in CODE_PAGES:
            if _reads_with_name(data, code_page, target):
                return code_page
    if _reads_with_name(data, USUAL_CODE_PAGE, ""):
        return USUAL_CODE_PAGE
    return "latin-1"  # it has a character for every byte, so it cannot fail


def _reads_with_name(data: bytes, code_page: str, name: str) -> bool:
    """Tell whether the file holds the name as the code page spells it, and is valid in that code page."""
    try:
        return name.encode(code_page) in data and bool(data.decode(code_page))
    except UnicodeError:
        return False


def _refuse_nul_characters(text: str) -> None:
    """Refuse text with NUL characters. One is a flaw that can be mended, and several are the sign of a binary file."""
    n_nuls = text.count("\0")
    if n_nuls == 1:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL character; remove it")
    if n_nuls > 1:
        raise ValueError("this is no text file, and in no format that dsel knows; save the table as CSV or Parquet")
