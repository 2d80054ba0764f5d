"""A folder of Parquet files that together hold one table, as Spark, Dask and pandas write them."""

import re
from pathlib import Path

from dsel._input.formats.base import Content, Format
from dsel._input.formats.parquet import check_size, table_of_parquet
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table

LOGS_OF_TABLES = {"a Delta": "_delta_log", "an Iceberg": "metadata/*.metadata.json", "a Hudi": ".hoodie"}


def holds_parquet_files(folder: Path, options: ReadOptions) -> bool:
    return any(re.search(r"\.(parquet|parq|pq)$", path.name) for path in folder.rglob("*"))


def read_parquet_folder(folder: Path, options: ReadOptions) -> Table:
    """Read all the files as one table. A subfolder named like "site=Oslo" gives its rows that value of a column."""
    _refuse_table_with_log(folder)
    pyarrow = FORMAT.import_library("pyarrow")
    open_dataset = FORMAT.import_library("pyarrow.parquet").ParquetDataset
    dataset = open_dataset(folder)
    files = dataset.fragments
    schemas = [file.physical_schema for file in files]
    if any(not schema.equals(schemas[0]) for schema in schemas):  # the first file alone would decide on the columns
        try:
            schema = pyarrow.unify_schemas([dataset.schema, *schemas], promote_options="permissive")
        except (pyarrow.ArrowTypeError, pyarrow.ArrowInvalid) as error:
            raise ValueError(f"its files give one column two types ({error}); save them again alike") from error
        dataset = open_dataset(folder, schema=schema)
    n_rows = sum(file.metadata.num_rows for file in files)
    check_size(n_rows, dataset.schema)
    table = table_of_parquet(dataset.read(), files[0].metadata)
    text = f"Read {len(files):,} Parquet files, whose rows follow in the order of their paths."
    return table.with_notes([Note("several-files", text)])


def _refuse_table_with_log(folder: Path) -> None:
    """Such a table keeps the files that it has replaced or deleted, and only its log tells which those are."""
    for kind, log_pattern in LOGS_OF_TABLES.items():
        if any(folder.glob(log_pattern)):
            raise ValueError(
                f"this is {kind} table, whose folder also holds files that it has deleted; load it with its own "
                "library, as polars.read_delta or polars.scan_iceberg do, and pass the frame or save it as one file"
            )


FORMAT = Format(
    name="Parquet",
    content=Content.FOLDER,
    recognise=holds_parquet_files,
    read=read_parquet_folder,
    extra="files",
)
