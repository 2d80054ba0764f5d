"""A Parquet file, or a folder of them that together hold one table, as Spark, Dask and pandas write them.

pyarrow reads them. It is slow to import, so that is done late, and it is untyped, so its objects are `Any` here.
"""

import base64
import io
import re
from pathlib import Path
from typing import Any

from dsel._input import limits
from dsel._input.column_values import as_column
from dsel._input.frames import as_table
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Table

SIGNATURE = b"PAR1"
ASSUMED_BYTES_PER_VALUE = 8  # for types without a fixed width, such as text. It is the most that a number takes.
COPIES_IN_MEMORY = 3  # Arrow's copy of the values, dsel's copy, and their codes
# Such a table keeps the files that it has replaced or deleted, and only its log tells which those are.
LOGS_OF_TABLES = {"a Delta": "_delta_log", "an Iceberg": "metadata/*.metadata.json", "a Hudi": ".hoodie"}


def is_parquet(data: bytes, options: ReadOptions) -> bool:
    return data.startswith(SIGNATURE) and data.endswith(SIGNATURE)


def read_parquet(data: bytes, options: ReadOptions) -> Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    _check_size(file.metadata.num_rows, file.schema_arrow)
    return _table_of_parquet(file.read(), file.metadata)


def holds_parquet_files(folder: Path, options: ReadOptions) -> bool:
    return any(re.search(r"\.(parquet|parq|pq)$", path.name) for path in folder.rglob("*"))


def read_parquet_folder(folder: Path, options: ReadOptions) -> Table:
    """Read all the files as one table. A subfolder named like "site=Oslo" gives its rows that value of a column."""
    import pyarrow.parquet

    for kind, log_pattern in LOGS_OF_TABLES.items():
        if any(folder.glob(log_pattern)):
            raise ValueError(
                f"this is {kind} table, whose folder also holds files that it has deleted; load it with its own "
                "library, as polars.read_delta or polars.scan_iceberg do, and pass the frame or save it as one file"
            )
    dataset = pyarrow.parquet.ParquetDataset(folder)
    files = dataset.fragments
    schemas = [file.physical_schema for file in files]
    if any(not schema.equals(schemas[0]) for schema in schemas):  # the first file alone would decide on the columns
        try:
            schema = pyarrow.unify_schemas([dataset.schema, *schemas], promote_options="permissive")
        except (pyarrow.ArrowTypeError, pyarrow.ArrowInvalid) as error:
            raise ValueError(f"its files give one column two types ({error}); save them again alike") from error
        dataset = pyarrow.parquet.ParquetDataset(folder, schema=schema)
    n_rows = sum(file.metadata.num_rows for file in files)
    _check_size(n_rows, dataset.schema)
    table = _table_of_parquet(dataset.read(), files[0].metadata)
    text = f"Read {len(files):,} Parquet files, whose rows follow in the order of their paths."
    return table.with_notes([Note("several-files", text)])


def _check_size(n_rows: int, schema: Any) -> None:
    """Refuse a table that would be too large in memory. Parquet is compressed, so the file's size does not tell."""
    import pyarrow

    limits.check_rows(n_rows)
    bytes_per_row = 0
    for column_type in schema.types:
        if pyarrow.types.is_primitive(column_type):
            bytes_per_row += max(column_type.bit_width // 8, 1)
        else:
            bytes_per_row += ASSUMED_BYTES_PER_VALUE
    limits.check_fits_in_memory(n_rows * bytes_per_row, COPIES_IN_MEMORY)


def _table_of_parquet(arrow_table: Any, file_metadata: Any) -> Table:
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

    Parquet keeps that type only for text. For numbers it is known from the schema that Arrow stores in the file, but
    the order of the categories is not. So they are taken to rise with their values.
    """
    import pyarrow.compute

    encoded_schema = (file_metadata.metadata or {}).get(b"ARROW:schema")
    if not encoded_schema:
        return arrow_table
    for field in pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(encoded_schema))):
        position = arrow_table.schema.get_field_index(field.name)  # -1 unless exactly one column has the name
        if position < 0 or not pyarrow.types.is_dictionary(field.type):
            continue
        column = arrow_table.column(position)
        if field.type.ordered and not pyarrow.types.is_dictionary(column.type):
            categories = column.unique().drop_null().sort()
            codes = pyarrow.compute.index_in(column.combine_chunks(), categories)
            column = pyarrow.DictionaryArray.from_arrays(codes, categories, ordered=True)
        arrow_table = arrow_table.set_column(position, field.name, column.dictionary_encode())
    return arrow_table
