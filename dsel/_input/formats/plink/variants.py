"""The variants of a genotype file, and the .bim or .pvar that lists those of PLINK's.

A .bim has a line for each variant: chromosome, name, centimorgans, position, first allele, second allele. The
centimorgans may be left out.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from dsel._extras import require
from dsel._input.formats.plink.genotypes import StoredGenotypes
from dsel._input.formats.variant_filter import VariantFilter, apply_filter
from dsel._input.notes import Note, quoted_list
from dsel._input.table import SKIPPED_VARIANTS, Alleles, Loci, Names, Table
from dsel._input.text.numbering import Numbering

N_FIELDS = 6
NO_NAME = "."  # in place of a variant's name
ALLELE_SEPARATOR = ","  # between the alternative alleles of a site that has several


class Variants(NamedTuple):
    """What a file says of each variant, as text."""

    chromosomes: Sequence[str]
    names: Sequence[str]
    positions: Sequence[str | int]
    counted_alleles: Sequence[str]
    other_alleles: Sequence[str]


Site = tuple[str, str, str | int, str, str]  # the fields of `Variants`, for one variant


def variants_of(sites: Sequence[Site]) -> Variants:
    return Variants._make([site[field] for site in sites] for field in range(len(Variants._fields)))


def table_of_variants(genotypes: StoredGenotypes, variants: Variants, wanted: VariantFilter) -> Table:
    """Make a table whose rows have no IDs yet. A negative position marks a variant that is not to be used."""
    if not variants.names:
        raise ValueError("the file lists no variants; check that it was saved whole")
    if NO_NAME in variants.names:  # such a variant is named by its place, as "7:1175"
        places = zip(variants.names, variants.chromosomes, variants.positions, strict=True)
        named = [f"{chromosome}:{position}" if name == NO_NAME else name for name, chromosome, position in places]
        variants = variants._replace(names=named)
    notes: list[Note] = []
    if any(field is not None for field in wanted):
        is_kept, notes = apply_filter(wanted, genotypes, variants.names, _loci_of(variants))
        variants = Variants._make(list(itertools.compress(field, is_kept)) for field in variants)

    n_variants = len(variants.names)
    loci = _loci_of(variants)
    pairs: Numbering[tuple[str, str]] = Numbering()
    pair_numbers = [pairs[pair] for pair in zip(variants.counted_alleles, variants.other_alleles, strict=True)]
    alleles = Alleles(list(pairs), np.array(pair_numbers, np.min_scalar_type(len(pairs))))
    names = Names(n_variants, variants.names, loci, alleles)
    if genotypes.dtype.kind == "f":
        notes.append(Note("dosages", "The file holds dosages. Tests and effects use them, and H their nearest calls."))
    skipped = [] if loci is None else np.flatnonzero(loci.position < 0).tolist()
    return Table.of_matrix(genotypes).replace(
        names=names,
        n_variants=n_variants,
        no_candidates=dict.fromkeys(skipped, SKIPPED_VARIANTS),
        notes=(*notes, *_note_several_alleles(names, alleles)),
    )


def _loci_of(variants: Variants) -> Loci | None:
    """Give None if a position is no number. That is no error, because a selection needs no positions."""
    try:
        positions = np.fromiter(map(float, variants.positions), np.float64)  # by way of floats, since R writes 1e+05
    except ValueError:
        return None
    chromosomes: Numbering[str] = Numbering()
    numbers = chromosomes.codes(variants.chromosomes)
    return Loci(list(chromosomes), numbers, positions.astype(np.int64))


def _note_several_alleles(names: Names, alleles: Alleles) -> list[Note]:
    has_several = np.array([ALLELE_SEPARATOR in counted for counted, _ in alleles.distinct_pairs])
    if not has_several.any():
        return []
    sites = quoted_list(names.of(np.flatnonzero(has_several[alleles.pair_of_variant])))
    sentence = (
        f"At multi-allelic sites, all alternative alleles count as one: {sites}. To test each, split the sites first, "
        "as bcftools norm -m-any does."
    )
    return [Note("multi-allelic-sites", sentence)]


def read_variants(path: Path) -> Variants:
    return _read_bim(path) if path.suffix == ".bim" else _read_pvar(path)


def _read_pvar(path: Path) -> Variants:
    """pgenlib reads a .pvar, and either file if zstd has compressed it. The counted allele is the alternative one."""
    pgenlib = require("pgenlib", "genotypes", f"Reading {path.name}")
    try:
        pvar = pgenlib.PvarReader(os.fsencode(path))
    except RuntimeError as error:
        raise ValueError(f"{path.name} is damaged ({str(error).strip()}); copy it again") from error
    with pvar:
        variants = range(pvar.get_variant_ct())
        alternatives = [pvar.get_allele_code(variant, 1).decode() for variant in variants]
        for variant, n_alleles in enumerate(map(pvar.get_allele_ct, variants)):
            if n_alleles > 2:
                alleles = [pvar.get_allele_code(variant, allele).decode() for allele in range(1, n_alleles)]
                alternatives[variant] = ALLELE_SEPARATOR.join(alleles)
        return Variants(
            chromosomes=[name.decode() for name in map(pvar.get_variant_chrom, variants)],
            names=[name.decode(errors="backslashreplace") for name in map(pvar.get_variant_id, variants)],
            positions=list(map(pvar.get_variant_pos, variants)),
            counted_alleles=alternatives,
            other_alleles=[pvar.get_allele_code(variant, 0).decode() for variant in variants],
        )


def _read_bim(path: Path) -> Variants:
    words = list(itertools.chain.from_iterable(_records_of_bim(path)))
    chromosomes, names, _, positions, first, second = (words[field::N_FIELDS] for field in range(N_FIELDS))
    return Variants(chromosomes, names, positions, first, second)


def _records_of_bim(path: Path) -> Iterator[list[str]]:
    """Give six fields for each line that is neither empty nor a comment."""
    with open_companion(path) as file:
        for line_number, line in enumerate(file, 1):
            fields = line.split()
            if not fields or fields[0][0] == "#":
                continue
            if len(fields) == N_FIELDS:
                yield fields
            elif len(fields) > N_FIELDS:  # The alleles are the last two words, whatever lies before them.
                yield split_fields(line, N_FIELDS)[:4] + fields[-2:]
            elif len(fields) == N_FIELDS - 1 and (fields[3] == "0" or not fields[3].isdecimal()):  # it is an allele
                yield [*fields[:2], "0", *fields[2:]]
            else:
                raise ValueError(f"line {line_number} of {path.name} has {len(fields)} fields, not six; copy it again")


def open_companion(path: Path) -> TextIO:
    return path.open(encoding="utf-8-sig", errors="backslashreplace")


def split_fields(line: str, n_expected: int) -> list[str]:
    """Split a line at its blanks, unless tabs separate its fields and some of those hold blanks."""
    fields = line.split()
    if len(fields) > n_expected and line.count("\t") >= n_expected - 1:
        return line.rstrip().split("\t")
    return fields
