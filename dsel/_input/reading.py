"""The first stage of the input: the caller's X becomes a table."""

import os

from dsel._input.frames import as_table
from dsel._input.library_types import is_a
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._options import Options


def read_input(X: object, y: object, options: Options) -> Table:
    """Make a table of a path, or of data in memory. If `y` is a name, it helps to make sense of a file."""
    if isinstance(X, str | os.PathLike):
        from dsel._input.files import read_table  # other data needs none of the readers

        class_name = y if isinstance(y, str) else None
        return read_table(X, ReadOptions(target=class_name, categorical=options.categorical, memory=options.memory))
    if is_a(X, "anndata", "AnnData"):
        from dsel._input.formats.annotated import from_anndata

        return from_anndata(X)
    return as_table(X)
