"""The two text files beside a PLINK .bed. Each has six fields to a line, and no header.

.bim, a line for each variant:  chromosome, name, centimorgans, position, first allele, second allele
.fam, a line for each person:   family ID, individual ID, father, mother, sex, phenotype
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsel._input.table import MISSING, Loci
from dsel._input.text.spelling import Numbering
from dsel._typing import IntArray

N_FIELDS = 6
NO_NAME = "."  # in place of a variant's name


class Alleles(NamedTuple):
    """The two alleles of every variant. Few pairs are distinct, so a variant costs only a byte or two."""

    distinct_pairs: list[tuple[str, str]]
    pair_of_variant: IntArray  # (variants,) indices into `distinct_pairs`

    def genotype_labels(self, column: int) -> list[str]:
        """Say what the values 0 to 3 of a column stand for, such as "G/G", "A/G", "A/A" and missing.

        The value counts the first allele. A column beyond the variants is a covariate, and gets no labels.
        """
        if column >= len(self.pair_of_variant):
            return []
        pair = self.distinct_pairs[self.pair_of_variant[column]]
        first, second = (allele.strip() for allele in pair)
        if first == second:  # PLINK writes 0 for an unknown allele. The labels must differ all the same.
            first = "A1"
            second = "A2"
        return [f"{second}/{second}", f"{first}/{second}", f"{first}/{first}", MISSING]


class Variants(NamedTuple):
    """What a .bim file says."""

    names: list[str]
    loci: Loci | None
    alleles: Alleles


class People(NamedTuple):
    """What a .fam file says."""

    family_ids: list[str]
    individual_ids: list[str]
    phenotypes: list[str]


def read_bim(path: Path) -> Variants:
    """Read the variants. One without a name is named by its place, as in "7:117559590"."""
    names = []
    chromosomes = []
    positions = []
    pair_numbering = Numbering()
    pair_numbers = []
    for fields in _split_lines(path):
        chromosome = fields[0]
        name = fields[1]
        position = fields[3]
        allele_pair = (fields[-2], fields[-1])
        names.append(f"{chromosome}:{position}" if name == NO_NAME else name)
        chromosomes.append(chromosome)
        positions.append(position)
        pair_numbers.append(pair_numbering[allele_pair])

    smallest_type = np.min_scalar_type(len(pair_numbering))
    alleles = Alleles(list(pair_numbering), np.array(pair_numbers, smallest_type))
    return Variants(names, _parse_loci(chromosomes, positions), alleles)


def read_fam(path: Path) -> People:
    people = People(family_ids=[], individual_ids=[], phenotypes=[])
    for fields in _split_lines(path):
        people.family_ids.append(fields[0])
        people.individual_ids.append(fields[1])
        people.phenotypes.append(fields[5])
    return people


def _split_lines(path: Path) -> Iterator[list[str]]:
    """Give the fields of each line that is not empty. There are at least six."""
    if not path.is_file():
        raise ValueError(f"{path.name} is missing; a .bed file needs its .bim and .fam beside it")
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as file:
        for line_number, line in enumerate(file, 1):
            fields = line.split()
            if len(fields) > N_FIELDS and line.count("\t") >= N_FIELDS - 1:
                fields = line.rstrip().split("\t")  # Tabs separate the fields, and some of them hold blanks.
            if len(fields) >= N_FIELDS:
                yield fields
            elif fields:
                raise ValueError(f"line {line_number} of {path.name} has {len(fields)} fields, not six; copy it again")


def _parse_loci(chromosomes: list[str], positions: list[str]) -> Loci | None:
    """Give None if a position is no number. That is no error, because only the report uses the loci."""
    try:
        base_pairs = np.array(positions, np.float64).astype(np.int64)  # by way of floats, since R writes 1e+05
    except ValueError:
        return None
    numbering = Numbering()
    chromosome_numbers = numbering.codes(chromosomes)
    return Loci(list(numbering), chromosome_numbers, base_pairs)
