"""Formats that dsel knows, and does not read."""

import re
from pathlib import Path

_IN_R = "in R, write the table with write.csv(x, 'table.csv')"
_IN_PANDAS = "load it with pandas, and pass the frame or save it with to_parquet"


def _plink(flags: str) -> str:
    return f"convert it with: {flags} --make-bed --out study"


# The name, how the content starts, the suffixes that give it away where the content does not, and the remedy.
_KNOWN = [
    ("VCF", rb"##fileformat=VCF|#CHROM\tPOS\tID\tREF", (), _plink("plink2 --vcf FILE --max-alleles 2")),
    ("BCF", rb"BCF\x02", (), _plink("plink2 --bcf FILE --max-alleles 2")),
    ("PLINK 2 .pgen", rb"\x6c\x1b[\x02-\x21]", (".pgen",), _plink("plink2 --pfile PREFIX --max-alleles 2")),
    ("sample-major PLINK .bed", rb"\x6c\x1b\x00", (), _plink("plink --bfile PREFIX")),
    ("BGEN", rb"(?s).{3}\x00.{12}bgen", (".bgen",), _plink("plink2 --bgen FILE ref-first --sample SAMPLES")),
    ("PLINK .ped", None, (".ped",), _plink("plink --file PREFIX")),
    ("PLINK .tped", None, (".tped",), _plink("plink --tfile PREFIX")),
    ("R .rds or .RData", rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", (".rds", ".rdata", ".rda"), _IN_R),
    ("MATLAB 7.3", rb"MATLAB 7\.3", (), "in MATLAB, save it again with save(FILE, 'X', 'Y', '-v7')"),
    ("SAS", rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", (".sas7bdat", ".xpt"), _IN_PANDAS),
    ("SPSS portable", None, (".por",), "in SPSS, save it as .sav"),
    ("Feather or Arrow", rb"ARROW1\x00|FEA1\x00", (), _IN_PANDAS),
    ("pickle", rb"\x80[\x04\x05]\x95", (".pkl", ".pickle"), f"if you trust it, {_IN_PANDAS}"),
    ("Matrix Market", rb"%%MatrixMarket", (), "load it with scipy.io.mmread, and save it with scipy.sparse.save_npz"),
    ("BIOM", None, (".biom",), "convert it with: biom convert -i FILE -o table.tsv --to-tsv; then use --transpose"),
    ("QIIME 2", None, (".qza",), "export it with qiime tools export, then biom convert --to-tsv; then use --transpose"),
    ("JSON", rb"\s*(\[\s*)?\{\s*\"[^\"\n]*\"\s*:", (), _IN_PANDAS),
    ("SQLite", rb"SQLite format 3\x00", (), "export the table as CSV"),
    ("Zarr", None, (".zarr",), "open it with anndata.read_zarr or dask.array.from_zarr, and pass that to dsel.select"),
]
_PACKED = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip")


def refuse_known(start: bytes, path: Path) -> None:
    suffix = next((suffix for suffix in map(str.lower, path.suffixes[::-1]) if suffix not in _PACKED), "")
    for name, magic, suffixes, remedy in _KNOWN:
        if suffix in suffixes or (magic and re.match(magic, start)):
            raise ValueError(f"dsel does not read the {name} format; {remedy}")
