"""The variants of a genotype file, and the .bim that lists those of a .bed.

A .bim has a line for each variant: chromosome, name, centimorgans, position, first allele, second allele. The
centimorgans may be left out.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from dsel._input.notes import Note
from dsel._input.table import SKIPPED_VARIANTS, Alleles, Loci, Names, Table
from dsel._input.text.numbering import Numbering
from dsel._input.values import MatrixValues
from dsel._input.wording import quoted_list
from dsel._typing import IntArray

N_FIELDS = 6
NO_NAME = "."  # in place of a variant's name
ALLELE_SEPARATOR = ","  # between the alternative alleles of a site that has several


class Variants(NamedTuple):
    names: list[str]
    loci: Loci | None
    alleles: Alleles


def collect_variants(records: Iterable[Sequence[str]]) -> Variants:
    """Take a record of a .bim's six fields for each variant. One without a name is named by its place, as "7:1175"."""
    names = []
    positions = []
    chromosome_numbering: Numbering[str] = Numbering()
    chromosome_numbers = []
    pair_numbering: Numbering[tuple[str, str]] = Numbering()
    pair_numbers = []
    for chromosome, name, _, position, counted_allele, other_allele in records:
        names.append(f"{chromosome}:{position}" if name == NO_NAME else name)
        positions.append(position)
        chromosome_numbers.append(chromosome_numbering[chromosome])
        pair_numbers.append(pair_numbering[counted_allele, other_allele])
    if not names:
        raise ValueError("the file lists no variants; check that it was saved whole")

    base_pairs = _parse_positions(positions)
    loci = None
    if base_pairs is not None:
        loci = Loci(list(chromosome_numbering), np.array(chromosome_numbers, np.int32), base_pairs)
    smallest_type = np.min_scalar_type(len(pair_numbering))
    alleles = Alleles(list(pair_numbering), np.array(pair_numbers, smallest_type))
    return Variants(names, loci, alleles)


def table_of_variants(genotypes: MatrixValues, variants: Variants) -> Table:
    """Make a table whose rows have no IDs yet. A negative position marks a variant that is not to be used."""
    n_variants = len(variants.names)
    names = Names(n_variants, variants.names, variants.loci, variants.alleles)
    skipped = [] if variants.loci is None else np.flatnonzero(variants.loci.position < 0).tolist()
    return Table.of_matrix(genotypes).replace(
        names=names,
        n_variants=n_variants,
        no_candidates=dict.fromkeys(skipped, SKIPPED_VARIANTS),
        notes=tuple(_note_several_alleles(names, variants.alleles)),
    )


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


def read_bim(path: Path) -> Variants:
    return collect_variants(_records_of_bim(path))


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
    if not path.is_file():
        raise ValueError(
            f"{path.name} is missing; PLINK's genotypes need their files of variants and people beside them"
        )
    return path.open(encoding="utf-8-sig", errors="backslashreplace")


def split_fields(line: str, n_expected: int) -> list[str]:
    """Split a line at its blanks, unless tabs separate its fields and some of those hold blanks."""
    fields = line.split()
    if len(fields) > n_expected and line.count("\t") >= n_expected - 1:
        return line.rstrip().split("\t")
    return fields


def _parse_positions(positions: list[str]) -> IntArray | None:
    """Give None if a position is no number. That is no error, because only the report uses the positions."""
    try:
        return np.array(positions, np.float64).astype(np.int64)  # by way of floats, since R writes 1e+05
    except ValueError:
        return None
