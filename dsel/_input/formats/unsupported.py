"""Formats that dsel knows but does not read. A file in one of them is refused with a way to convert it."""

import re
from pathlib import Path
from typing import NamedTuple

from dsel._input.formats.registry import BYTES_FORMATS, FOLDER_FORMATS, PATH_FORMATS, TEXT_FORMATS


class Refusal(NamedTuple):
    """How to tell a format that is not read, and what to advise."""

    name: str
    remedy: str
    start: bytes | None = None  # a regular expression for the file's first bytes
    suffixes: tuple[str, ...] = ()  # They give the format away where the first bytes do not.


def refuse_unsupported(start: bytes, path: Path) -> None:
    """Raise an error if a file's first bytes or its suffix show a format that dsel does not read.

    A refusal lapses once the registry has a format of the same name, so a new format needs no change here.
    """
    suffix = _suffix_below_compression(path)
    supported_names = {file_format.name for file_format in PATH_FORMATS + BYTES_FORMATS + TEXT_FORMATS + FOLDER_FORMATS}
    for refusal in REFUSALS:
        applies = suffix in refusal.suffixes or (refusal.start is not None and re.match(refusal.start, start))
        if applies and refusal.name not in supported_names:
            raise ValueError(f"dsel does not read the {refusal.name} format; {refusal.remedy}")


def _suffix_below_compression(path: Path) -> str:
    """Give ".ped" for "study.PED.gz", and "" if there is no such suffix."""
    for suffix in reversed(path.suffixes):
        if suffix.lower() not in _COMPRESSION_SUFFIXES:
            return suffix.lower()
    return ""


def _convert_to_bed(command: str) -> str:
    return f"convert it with: {command} --make-bed --out study"


_COMPRESSION_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip")
_LOAD_WITH_PANDAS = "load it with pandas, and pass the frame or save it with to_parquet"

REFUSALS = [
    Refusal(
        name="VCF-like",
        start=rb"(\xef\xbb\xbf##fileformat=VCF|#CHROM\tPOS\tID\tREF)",
        remedy="a VCF must begin with the line ##fileformat=VCFv4.2, and have nothing before that",
    ),
    Refusal(name="sample-major PLINK .bed", start=rb"\x6c\x1b\x00", remedy=_convert_to_bed("plink --bfile PREFIX")),
    Refusal(
        name="BGEN",
        start=rb"(?s).{3}\x00.{12}bgen",
        suffixes=(".bgen",),
        # A .bed would lose the dosages.
        remedy="convert it with: plink2 --bgen FILE ref-first --sample SAMPLES --make-pgen --out study",
    ),
    Refusal(name="PLINK .ped", suffixes=(".ped",), remedy=_convert_to_bed("plink --file PREFIX")),
    Refusal(name="PLINK .tped", suffixes=(".tped",), remedy=_convert_to_bed("plink --tfile PREFIX")),
    Refusal(
        name="R .rds or .RData",
        start=rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]",
        suffixes=(".rds", ".rdata", ".rda"),
        remedy="in R, write the table with write.csv(x, 'table.csv')",
    ),
    Refusal(
        name="MATLAB 7.3",
        start=rb"MATLAB 7\.3",
        remedy="in MATLAB, save it again with save(FILE, 'X', 'Y', '-v7')",
    ),
    Refusal(
        name="SAS",
        start=rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        suffixes=(".sas7bdat", ".xpt"),
        remedy=_LOAD_WITH_PANDAS,
    ),
    Refusal(name="SPSS portable", suffixes=(".por",), remedy="in SPSS, save it as .sav"),
    Refusal(name="Feather or Arrow", start=rb"ARROW1\x00|FEA1\x00", remedy=_LOAD_WITH_PANDAS),
    Refusal(
        name="pickle",
        start=rb"\x80[\x04\x05]\x95",
        suffixes=(".pkl", ".pickle"),
        remedy=f"if you trust it, {_LOAD_WITH_PANDAS}",
    ),
    Refusal(
        name="Matrix Market",
        start=rb"%%MatrixMarket",
        remedy="load it with scipy.io.mmread, and save it with scipy.sparse.save_npz",
    ),
    Refusal(
        name="BIOM",
        suffixes=(".biom",),
        remedy="convert it with: biom convert -i FILE -o table.tsv --to-tsv; then use --transpose",
    ),
    Refusal(
        name="QIIME 2",
        suffixes=(".qza",),
        remedy="export it with qiime tools export, then biom convert --to-tsv; then use --transpose",
    ),
    Refusal(name="JSON", start=rb"\s*(\[\s*)?\{\s*\"[^\"\n]*\"\s*:", remedy=_LOAD_WITH_PANDAS),
    Refusal(name="SQLite", start=rb"SQLite format 3\x00", remedy="export the table as CSV"),
    Refusal(
        name="Zarr",
        suffixes=(".zarr",),
        remedy="open it with anndata.read_zarr or dask.array.from_zarr, and pass that to dsel.select",
    ),
]
