"""Delimited text, such as CSV and TSV. The work is done in `dsel._input.text`."""

from dsel._input.formats.base import Content, FileText, Format, Transpose
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.delimited import read_delimited


def accept_any_text(content: FileText, options: ReadOptions) -> bool:
    """Delimited text has no mark to be told by, so it is what remains when no other format fits."""
    return True


def read_plain_text(content: FileText, options: ReadOptions) -> Table:
    return read_delimited(content.text, options, spaces=content.blanks_may_separate)


FORMAT = Format(
    name="delimited text",
    content=Content.TEXT,
    recognise=accept_any_text,
    read=read_plain_text,
    transpose=Transpose.BY_READER,
    obeys_missing=True,
)
