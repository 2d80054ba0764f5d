"""The two text files beside a PLINK .bed. Each has six fields to a line, and no header.

.bim, a line for each variant:  chromosome, name, centimorgans, position, first allele, second allele
.fam, a line for each person:   family ID, individual ID, father, mother, sex, phenotype
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsel._input.table import Alleles, Loci
from dsel._input.text.numbering import Numbering
from dsel._typing import IntArray

N_FIELDS = 6
NO_NAME = "."  # in place of a variant's name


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
    positions = []
    chromosome_numbering: Numbering[str] = Numbering()
    chromosome_numbers = []
    pair_numbering: Numbering[tuple[str, str]] = Numbering()
    pair_numbers = []
    for chromosome, name, _, position, first_allele, second_allele in _split_lines(path, _six_bim_fields):
        names.append(f"{chromosome}:{position}" if name == NO_NAME else name)
        positions.append(position)
        chromosome_numbers.append(chromosome_numbering[chromosome])
        pair_numbers.append(pair_numbering[first_allele, second_allele])

    base_pairs = _parse_positions(positions)
    loci = None
    if base_pairs is not None:
        loci = Loci(list(chromosome_numbering), np.array(chromosome_numbers, np.int32), base_pairs)
    smallest_type = np.min_scalar_type(len(pair_numbering))
    alleles = Alleles(list(pair_numbering), np.array(pair_numbers, smallest_type))
    return Variants(names, loci, alleles)


def read_fam(path: Path) -> People:
    people = People(family_ids=[], individual_ids=[], phenotypes=[])
    for family_id, individual_id, _, _, _, phenotype in _split_lines(path, _six_fam_fields):
        people.family_ids.append(family_id)
        people.individual_ids.append(individual_id)
        people.phenotypes.append(phenotype)
    return people


def _split_lines(path: Path, choose_six_fields: Callable[[list[str]], list[str]]) -> Iterator[list[str]]:
    """Give the six fields of each line that is not empty. `choose_six_fields` deals with a line that has more."""
    if not path.is_file():
        raise ValueError(f"{path.name} is missing; a .bed file needs its .bim and .fam beside it")
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as file:
        for line_number, line in enumerate(file, 1):
            fields = line.split()
            if len(fields) == N_FIELDS:
                yield fields
                continue
            if len(fields) > N_FIELDS and line.count("\t") >= N_FIELDS - 1:
                fields = line.rstrip().split("\t")  # Tabs separate the fields, and some of them hold blanks.
            if len(fields) >= N_FIELDS:
                yield choose_six_fields(fields)
            elif fields:
                raise ValueError(f"line {line_number} of {path.name} has {len(fields)} fields, not six; copy it again")


def _six_bim_fields(fields: list[str]) -> list[str]:
    """The alleles are the last two words of the line, whatever lies between them and the position."""
    words = " ".join(fields).split()
    return fields[:4] + words[-2:]


def _six_fam_fields(fields: list[str]) -> list[str]:
    """Any phenotypes after the first are passed over."""
    return fields[:N_FIELDS]


def _parse_positions(positions: list[str]) -> IntArray | None:
    """Give None if a position is no number. That is no error, because only the report uses the positions."""
    try:
        return np.array(positions, np.float64).astype(np.int64)  # by way of floats, since R writes 1e+05
    except ValueError:
        return None
