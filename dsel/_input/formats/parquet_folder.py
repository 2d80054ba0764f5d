"""A folder of Parquet files that together hold one table, as Spark, Dask and pandas write them."""

import re
from pathlib import Path

from dsel._input.formats.base import Content, Format
from dsel._input.formats.parquet import check_size, table_of_parquet
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table


def holds_parquet_files(folder: Path, options: ReadOptions) -> bool:
    return any(re.search(r"\.(parquet|parq|pq)$", path.name) for path in folder.rglob("*"))


def read_parquet_folder(folder: Path, options: ReadOptions) -> Table:
    """Read all the files as one table. A subfolder named like "site=Oslo" gives its rows that value of a column."""
    dataset = FORMAT.import_library("pyarrow.parquet").ParquetDataset(folder)
    files = dataset.fragments
    n_rows = sum(file.metadata.num_rows for file in files)
    check_size(n_rows, dataset.schema)
    table = table_of_parquet(dataset.read(), files[0].metadata)
    text = f"Read {len(files):,} Parquet files, whose rows follow in the order of their paths."
    return table.with_notes([Note("several-files", text)])


FORMAT = Format(
    name="Parquet",
    content=Content.FOLDER,
    recognise=holds_parquet_files,
    read=read_parquet_folder,
    extra="files",
)
