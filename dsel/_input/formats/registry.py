"""The list of the file formats that dsel reads.

To add a format, write a module in this package that defines `FORMAT`, and add a line to `FORMATS`.
Every module in the list is imported here, so it must import an optional library only when it reads a file.
"""

import importlib

from dsel._input.formats.base import Format


def _defined_in(module_name: str) -> Format:
    module = importlib.import_module(f"{__package__}.{module_name}")
    file_format: Format = module.FORMAT
    return file_format


# Formats that take a path are tried first, then those that take bytes, and then those that take text.
# Within each kind, the first in this list that recognises a file reads it.
FORMATS: list[Format] = [
    _defined_in("npy"),
    _defined_in("plink.bed"),
    _defined_in("plink.pgen"),
    _defined_in("vcf"),
    _defined_in("annotated"),
    _defined_in("surveys"),
    _defined_in("parquet"),
    _defined_in("parquet_folder"),
    _defined_in("matlab"),
    _defined_in("npz"),
    _defined_in("workbook"),
    _defined_in("arff"),
    _defined_in("libsvm"),
    _defined_in("hapmap"),
    _defined_in("plain_text"),  # It accepts any text, so it stays last.
]
