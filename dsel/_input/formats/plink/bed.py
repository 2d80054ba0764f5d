"""PLINK 1's binary format: a .bed file of genotypes, with a .bim of the variants and a .fam of the people.

The table has a row for each person and a column for each variant. The genotypes stay on disk.
"""

from pathlib import Path
from typing import NoReturn

from dsel._input.column_values import from_objects
from dsel._input.formats.base import Content, Format, Transpose, starts_with
from dsel._input.formats.plink.companions import read_bim, read_fam
from dsel._input.formats.plink.genotypes import BedColumns
from dsel._input.formats.plink.rules import PHENOTYPE, PLINK_CONVENTIONS, decode_phenotype
from dsel._input.read_options import ReadOptions
from dsel._input.table import Names, Table


def read_bed(path: Path, options: ReadOptions) -> Table:
    """Read the .bim and the .fam that lie beside a .bed. The .fam gives the table its IDs and its own class."""
    variants = read_bim(path.with_suffix(".bim"))
    people = read_fam(path.with_suffix(".fam"))
    n_people = len(people.individual_ids)
    n_variants = len(variants.names)
    genotypes = BedColumns(path.resolve(), (n_people, n_variants))
    if path.stat().st_size != genotypes.expected_file_size:
        raise ValueError(
            f"its size does not fit the {n_people:,} rows of the .fam and {n_variants:,} of the .bim; copy all again"
        )

    table = Table.of_matrix(genotypes)
    target, class_notes = decode_phenotype(from_objects(people.phenotypes, categorical=True))
    return table.replace(
        names=Names(n_variants, variants.names, variants.loci, variants.alleles),
        n_variants=n_variants,
        row_labels={
            "FID": from_objects(people.family_ids, categorical=True),
            "IID": from_objects(people.individual_ids, categorical=True),
        },
        target=target,
        target_name=PHENOTYPE,
        class_notes=tuple(class_notes),
    )


def refuse_without_path(data: bytes, options: ReadOptions) -> NoReturn:
    """Without the path of the .bed, its .bim and .fam cannot be found."""
    raise ValueError("a PLINK .bed is read in place; unpack it beside its .bim and .fam, and give its path")


FORMAT = Format(
    name="a PLINK .bed",
    content=Content.PATH,
    recognise=starts_with(rb"\x6c\x1b\x01"),
    read=read_bed,
    transpose=Transpose.REFUSED,
    conventions=PLINK_CONVENTIONS,
    read_without_path=refuse_without_path,
    overrules_refusal=True,
)
