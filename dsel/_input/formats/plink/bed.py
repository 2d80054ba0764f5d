"""PLINK 1's binary format: a .bed file of genotypes, with a .bim of the variants and a .fam of the people.

The table has a row for each person and a column for each variant. The genotypes stay on disk.
"""

from pathlib import Path
from typing import NoReturn

from dsel._input.formats.base import Content, Format, Transpose, starts_with
from dsel._input.formats.plink.genotypes import HEADER, BedColumns
from dsel._input.formats.plink.people import read_people, with_people
from dsel._input.formats.plink.variants import read_bim, table_of_variants
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table


def read_bed(path: Path, options: ReadOptions) -> Table:
    """Read the .bim and the .fam that lie beside a .bed. The .fam gives the table its IDs and its own class."""
    variants = read_bim(path.with_suffix(".bim"))
    people = read_people(path.with_suffix(".fam"))
    n_variants = len(variants.names)
    genotypes = BedColumns(path.resolve(), (people.n_people, n_variants))
    if path.stat().st_size != genotypes.expected_file_size:
        raise ValueError(
            f"its size does not fit the {people.n_people:,} rows of the .fam and {n_variants:,} of the .bim; "
            "copy all again"
        )
    return with_people(table_of_variants(genotypes, variants), people, options)


def refuse_without_path(data: bytes, options: ReadOptions) -> NoReturn:
    """Without the path of the genotypes, their files of variants and people cannot be found."""
    raise ValueError("a PLINK .bed or .pgen is read in place; unpack it beside its two other files, and give its path")


FORMAT = Format(
    name="a PLINK .bed",
    content=Content.PATH,
    recognise=starts_with(HEADER),
    read=read_bed,
    transpose=Transpose.REFUSED,
    obeys_missing=True,
    read_without_path=refuse_without_path,
    overrules_refusal=True,
)
