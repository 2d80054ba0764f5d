"""Parquet: one file, or a folder of partitions."""

import base64
import io
import re
from pathlib import Path
from typing import Any

from dsel._extras import require
from dsel._input import limits
from dsel._input.frames import as_column, as_table
from dsel._input.table import ROW_NAMES, Table

BYTES_PER_VALUE = 8  # at most, for a number


def _arrow(module: str = "") -> Any:
    return require(f"pyarrow{module}", "files", "Reading Parquet")


def read_file(data: bytes) -> Table:
    file = _arrow(".parquet").ParquetFile(io.BytesIO(data))
    _check_size(file.metadata.num_rows, file.schema_arrow)
    return _table(file.read(), file.metadata)


def read_folder(path: Path) -> Table:
    dataset = _arrow(".parquet").ParquetDataset(path)
    _check_size(sum(part.metadata.num_rows for part in dataset.fragments), dataset.schema)
    table = _table(dataset.read(), dataset.fragments[0].metadata)
    table.notes.append(f"Read {len(dataset.fragments):,} Parquet files, whose rows follow in the order of their paths.")
    return table


def _check_size(n_rows: int, schema: Any) -> None:
    limits.check_rows(n_rows)
    is_number = _arrow().types.is_primitive
    sizes = [max(kind.bit_width // 8, 1) if is_number(kind) else BYTES_PER_VALUE for kind in schema.types]
    limits.check_bytes(n_rows * sum(sizes), cost=3)  # Arrow's copy, ours, and their codes


def _table(arrow: Any, metadata: Any) -> Table:
    # Parquet keeps a dictionary only of text. The schema that Arrow stores with it tells of the others.
    if stored := (metadata.metadata or {}).get(b"ARROW:schema"):
        for field in _arrow(".ipc").read_schema(_arrow().py_buffer(base64.b64decode(stored))):
            if _arrow().types.is_dictionary(field.type) and (j := arrow.schema.get_field_index(field.name)) >= 0:
                arrow = arrow.set_column(j, field.name, arrow.column(j).dictionary_encode())
    index = [name for name in arrow.column_names if re.fullmatch(r"__index_level_\d+__", name)]
    table = as_table(arrow.drop_columns(index))
    for name in index:
        table.row_labels[ROW_NAMES if len(index) == 1 else name] = as_column(name, arrow.column(name))
    if index:
        table.notes.append("The unnamed pandas index stored in the file was read as row names, and is no candidate.")
    return table
