"""PLINK 2's binary format: a .pgen file of genotypes, with a .pvar of the variants and a .psam of the people.

pgenlib reads the genotypes a block at a time, so they stay on disk. It is untyped, so its objects are `Any` here.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dsel._input.formats.base import Content, Format, Transpose, starts_with
from dsel._input.formats.plink.bed import refuse_without_path
from dsel._input.formats.plink.genotypes import MISSING_VALUE, ByteArray
from dsel._input.formats.plink.people import read_people, with_people
from dsel._input.formats.plink.variants import ALLELE_SEPARATOR, collect_variants, table_of_variants
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._typing import HostArray

REFERENCE_ALLELE = 0  # as pgenlib numbers the alleles
PLOIDY = 2
MAX_VARIANTS_SEARCHED = 200  # for dosages. An imputed file has them at nearly every variant


def read_pgen(path: Path, options: ReadOptions) -> Table:
    """Read the variants and the people. The .psam gives the table its IDs and its own class."""
    pgenlib = FORMAT.import_library("pgenlib")
    people = read_people(_companion(path, ".psam", ".fam"))
    variant_path = _companion(path, ".pvar", ".pvar.zst", ".bim")
    try:
        with pgenlib.PvarReader(os.fsencode(variant_path)) as pvar:
            variants = collect_variants(_records_of(pvar))
            has_several_alleles = pvar.get_max_allele_ct() > 2
            allele_offsets = np.array(pvar.get_allele_idx_offsets()) if has_several_alleles else None
        genotypes = PgenColumns(path.resolve(), (people.n_people, len(variants.names)), allele_offsets)
        notes = _note_dosages(genotypes)
    except RuntimeError as error:
        raise ValueError(
            f"it is damaged, or does not fit the {people.n_people:,} people and the variants beside it "
            f"({str(error).strip()}); copy all three files again"
        ) from error
    return with_people(table_of_variants(genotypes, variants), people, options).with_notes(notes)


def _companion(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        companion = path.with_name(path.stem + suffix)
        if companion.is_file():
            return companion
    raise ValueError(f"{path.stem}{suffixes[0]} is missing; a .pgen file needs its .pvar and .psam beside it")


def _records_of(pvar: Any) -> Iterator[tuple[str, ...]]:
    """Give each variant as the fields of a .bim. The counted allele is the alternative one."""
    for variant in range(pvar.get_variant_ct()):
        reference, *alternatives = (
            pvar.get_allele_code(variant, allele).decode() for allele in range(pvar.get_allele_ct(variant))
        )
        chromosome = pvar.get_variant_chrom(variant).decode()
        name = pvar.get_variant_id(variant).decode(errors="backslashreplace")
        yield chromosome, name, "0", str(pvar.get_variant_pos(variant)), ALLELE_SEPARATOR.join(alternatives), reference


class PgenColumns:
    """The calls of a .pgen file, as a matrix (people, variants) that is read when it is indexed.

    A value counts the alleles that are not the reference, as in `BedColumns`. Each read opens the file anew, so threads
    and a cluster's workers share nothing.
    """

    dtype = np.dtype(np.uint8)
    ndim = 2

    def __init__(self, path: Path, shape: tuple[int, int], allele_offsets: HostArray | None) -> None:
        self.path = path
        self.shape = shape
        self.allele_offsets = allele_offsets  # pgenlib needs them if any variant has over two alleles

    def open(self) -> Any:
        n_people, n_variants = self.shape
        reader_class = FORMAT.import_library("pgenlib").PgenReader
        return reader_class(os.fsencode(self.path), n_people, n_variants, allele_idx_offsets=self.allele_offsets)

    def __getitem__(self, key: tuple[slice, slice]) -> ByteArray:
        rows, columns = key
        start, stop, _ = columns.indices(self.shape[1])
        counts = np.empty((stop - start, self.shape[0]), np.int8)
        with self.open() as reader:
            reader.read_range(start, stop, counts, allele_idx=REFERENCE_ALLELE)
        np.subtract(PLOIDY, counts, out=counts)
        np.minimum(counts, MISSING_VALUE, out=counts)  # a missing call was -9
        return np.ascontiguousarray(counts.view(np.uint8).T[rows])


def _note_dosages(genotypes: PgenColumns) -> list[Note]:
    """Look at some variants from the first to the last, which also shows a file that was cut short."""
    n_people, n_variants = genotypes.shape
    dosages = np.empty(n_people, np.float32)
    has_dosages = False
    with genotypes.open() as reader:
        for variant in np.unique(np.linspace(0, n_variants - 1, MAX_VARIANTS_SEARCHED).astype(int)).tolist():
            reader.read_dosages(variant, dosages)
            has_dosages |= bool(np.any(dosages != np.round(dosages)))
    if not has_dosages:
        return []
    sentence = (
        "The file holds dosages, but only its hard calls were used. A dosage that PLINK found too uncertain to call is "
        "missing. To use the dosages, write them as text with plink2 --export A."
    )
    return [Note("dosages-unused", sentence)]


FORMAT = Format(
    name="a PLINK 2 .pgen",
    content=Content.PATH,
    recognise=starts_with(rb"\x6c\x1b[\x02-\x21]"),
    read=read_pgen,
    transpose=Transpose.REFUSED,
    extra="genotypes",
    obeys_missing=True,
    read_without_path=refuse_without_path,
    overrules_refusal=True,
)
