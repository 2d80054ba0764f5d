"""The file formats that dsel reads, by the form in which a reader takes the file.

The lists are tried in their order, and the first format that recognises a file reads it. Any other text is delimited.
Every reader is imported here, so it must import a slow or optional library only when it reads a file.
"""

import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from dsel._input.formats import annotated, arff, hapmap, libsvm, matlab, npy, parquet, surveys, vcf, workbook
from dsel._input.formats.plink import fileset
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table


class Format(NamedTuple):
    """A file format. What its functions take depends on the list that it is in, and so is `Any` here."""

    name: str  # as in "a workbook has no layers"
    recognise: Callable[[Any, ReadOptions], bool]
    # It raises ValueError for content that it cannot use, and EOFError for a file that is damaged or cut short.
    read: Callable[[Any, ReadOptions], Table]
    # The options that `read` obeys or refuses itself. Otherwise "transpose" and "missing" are applied to the table
    # that it returns, and "layer" is an error.
    handles: Collection[str] = ()
    # Whether the first bytes settle the format, even if the file also looks like one that `unsupported.py` refuses.
    overrules_refusal: bool = False


def _starts_with(pattern: bytes) -> Callable[[bytes, ReadOptions], bool]:
    return lambda data, options: re.match(pattern, data) is not None


# `recognise` gets the file's first bytes, and `read` gets its path. A compressed file and standard input have no path.
# Unless one of the BYTES_FORMATS takes them, they are written to a temporary file.
PATH_FORMATS = [
    Format("a .npy file", _starts_with(npy.START), npy.read_npy, {"transpose"}, overrules_refusal=True),
    Format(
        "a PLINK .bed or .pgen",
        _starts_with(fileset.START),
        fileset.read_fileset,
        {"transpose", "missing"},
        overrules_refusal=True,
    ),
    Format("VCF or BCF", vcf.is_vcf, vcf.read_vcf, {"transpose", "missing"}, overrules_refusal=True),
    Format("a .h5ad file", _starts_with(annotated.START), annotated.read_h5ad, {"transpose", "layer"}),
    Format("an SPSS or Stata file", _starts_with(surveys.START), surveys.read_survey),
]
# Both functions get all the bytes, with any compression undone.
BYTES_FORMATS = [
    Format("a .npy file", _starts_with(npy.START), npy.read_npy_bytes, {"transpose"}),
    Format("a PLINK .bed or .pgen", _starts_with(fileset.START), fileset.refuse_without_path),
    Format("Parquet", parquet.is_parquet, parquet.read_parquet),
    Format("a MATLAB file", _starts_with(matlab.START), matlab.read_mat, {"transpose"}),
    Format("a .npz file", npy.is_npz, npy.read_npz, {"transpose"}),
    Format("a workbook", workbook.is_workbook, workbook.read_workbook, {"transpose", "missing"}),
]
# Both functions get the whole text.
TEXT_FORMATS = [
    Format("ARFF", arff.is_arff, arff.read_arff),
    Format("libsvm's format", libsvm.is_libsvm, libsvm.read_libsvm, {"transpose"}),
    Format("HapMap", hapmap.is_hapmap, hapmap.read_hapmap, {"transpose", "missing"}),
]
# Both functions get the path of a folder.
FOLDER_FORMATS = [Format("Parquet", parquet.holds_parquet_files, parquet.read_parquet_folder)]
