"""The first stage of the input: the caller's X becomes a table, with any class that was named for it."""

import dataclasses
import os

from dsel._input.dataset import Dataset
from dsel._input.frames import as_table
from dsel._input.library_types import is_a
from dsel._input.lookup import as_spelt_in, find_typed_column
from dsel._input.missing_values import with_codes_as_missing
from dsel._input.notes import explained_by
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Table
from dsel._options import Options

OPTIONS_OF_FILES = ("transpose", "header", "header_rows", "skip_rows", "delimiter", "encoding", "sheet")


def read_input(X: object, y: object, options: Options) -> Dataset:
    """Make a dataset of a path, or of data in memory. If `y` is a name, it helps to make sense of a file."""
    if isinstance(X, Dataset):
        return X
    if isinstance(X, str | os.PathLike):
        from dsel._input.files import read_table  # other data needs none of the readers

        class_name = y if isinstance(y, str) else None
        read_options = ReadOptions(target=class_name, categorical=options.categorical, memory=options.memory)
        return Dataset(read_table(X, read_options))
    return Dataset(_table_in_memory(X, layer=None))


def read_dataset(source: object, options: ReadOptions, target_file: str | None) -> Dataset:
    """Read a table and any class file, and find the class. `options.target` may be an index that is written as text."""
    from dsel._input.join.class_file import join_class_file

    y: Column | str | int | None
    if target_file is None:
        table = _read_with_options(source, options)
        with explained_by(table.notes):
            y = _find_class_in_table(table, options.target)
    else:
        # The target is a column of the class file, so it is no clue to the layout of the table's file.
        table = _read_with_options(source, dataclasses.replace(options, target=None))
        table, y = join_class_file(table, target_file, options.target)
        table = table.replace(target_file=target_file)
    return Dataset(table, y)


def _read_with_options(source: object, options: ReadOptions) -> Table:
    from dsel._input.files import read_table

    if isinstance(source, str | os.PathLike):
        table = read_table(source, options)
        if options.variant_filters and not table.n_variants:
            raise ValueError(
                f"{source}: --{next(iter(options.variant_filters))} chooses among the variants of a .bed, .pgen, VCF, "
                "BCF or HapMap file, and this is none; leave it out, and drop columns with --exclude"
            )
        return table
    for name in (*OPTIONS_OF_FILES, *options.variant_filters):
        if getattr(options, name) != getattr(ReadOptions, name):
            raise ValueError(f"{name} says how to read a file, but the table is in memory already; leave it out")
    table = _table_in_memory(source, options.layer)
    return with_codes_as_missing(table, options.missing).replace(read_options=options)


def _table_in_memory(X: object, layer: str | None) -> Table:
    if is_a(X, "anndata", "AnnData", "Raw"):
        from dsel._input.formats.annotated import from_anndata

        return from_anndata(X, layer)
    if layer is not None:
        raise ValueError("only an AnnData has layers; leave out layer")
    return as_table(X)


def _find_class_in_table(table: Table, target: str | None) -> str | int | None:
    """Turn the target into a `y`. None stands for the table's own class, as in a .fam file."""
    if target is None or target == table.target_name:
        return target
    name = as_spelt_in(table, target)
    return name if name in table.names_beside else find_typed_column(table, "--target", target)
