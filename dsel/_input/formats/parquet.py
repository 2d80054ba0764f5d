"""A Parquet file. It is read with pyarrow, which is untyped, so its objects are `Any` here."""

import base64
import io
import re
from typing import Any

from dsel._input import limits
from dsel._input.column_values import as_column
from dsel._input.formats.base import Content, Format
from dsel._input.frames import as_table
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Table

SIGNATURE = b"PAR1"
ASSUMED_BYTES_PER_VALUE = 8  # for types without a fixed width, such as text. It is the most that a number takes.
COPIES_IN_MEMORY = 3  # Arrow's copy of the values, dsel's copy, and their codes


def is_parquet(data: bytes, options: ReadOptions) -> bool:
    return data.startswith(SIGNATURE) and data.endswith(SIGNATURE)


def read_parquet(data: bytes, options: ReadOptions) -> Table:
    file = FORMAT.import_library("pyarrow.parquet").ParquetFile(io.BytesIO(data))
    check_size(file.metadata.num_rows, file.schema_arrow)
    return table_of_parquet(file.read(), file.metadata)


def check_size(n_rows: int, schema: Any) -> None:
    """Refuse a table that would be too large in memory. Parquet is compressed, so the file's size does not tell."""
    limits.check_rows(n_rows)
    pyarrow = FORMAT.import_library("pyarrow")
    bytes_per_row = 0
    for column_type in schema.types:
        if pyarrow.types.is_primitive(column_type):
            bytes_per_row += max(column_type.bit_width // 8, 1)
        else:
            bytes_per_row += ASSUMED_BYTES_PER_VALUE
    limits.check_fits_in_memory(n_rows * bytes_per_row, COPIES_IN_MEMORY)


def table_of_parquet(arrow_table: Any, file_metadata: Any) -> Table:
    """Convert what pyarrow has read. An index without a name, which pandas stores as columns, becomes row labels."""
    arrow_table = _restore_categoricals(arrow_table, file_metadata)
    index_names = [name for name in arrow_table.column_names if re.fullmatch(r"__index_level_\d+__", name)]
    table = as_table(arrow_table.drop_columns(index_names))
    if not index_names:
        return table

    row_labels = {}
    for name in index_names:
        label_name = ROW_NAMES if len(index_names) == 1 else name
        row_labels[label_name] = as_column(name, arrow_table.column(name))
    text = "The unnamed pandas index stored in the file was read as row names, and is no candidate."
    table = table.with_notes([Note("index-as-row-names", text)])
    return table.replace(row_labels=row_labels)


def _restore_categoricals(arrow_table: Any, file_metadata: Any) -> Any:
    """Make the columns that were saved as categorical (in Arrow's words, as dictionaries) categorical again.

    Parquet keeps that type only for text. For numbers it is known from the schema that Arrow stores in the file.
    """
    entries = file_metadata.metadata or {}
    encoded_schema = entries.get(b"ARROW:schema")
    if not encoded_schema:
        return arrow_table
    pyarrow = FORMAT.import_library("pyarrow")
    schema_bytes = pyarrow.py_buffer(base64.b64decode(encoded_schema))
    for field in FORMAT.import_library("pyarrow.ipc").read_schema(schema_bytes):
        if not pyarrow.types.is_dictionary(field.type):
            continue
        position = arrow_table.schema.get_field_index(field.name)  # -1 unless exactly one column has the name
        if position >= 0:
            categorical = _as_categorical(arrow_table.column(position), field.type.ordered)
            arrow_table = arrow_table.set_column(position, field.name, categorical)
    return arrow_table


def _as_categorical(column: Any, is_ordered: bool) -> Any:
    """The file does not keep the order of categories that are numbers. So they are taken to rise with their values."""
    pyarrow = FORMAT.import_library("pyarrow")
    if not is_ordered or pyarrow.types.is_dictionary(column.type):
        return column.dictionary_encode()
    categories = column.unique().drop_null().sort()
    codes = FORMAT.import_library("pyarrow.compute").index_in(column.combine_chunks(), categories)
    return pyarrow.DictionaryArray.from_arrays(codes, categories, ordered=True)


FORMAT = Format(name="Parquet", content=Content.BYTES, recognise=is_parquet, read=read_parquet, extra="files")
