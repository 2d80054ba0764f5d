"""PLINK 1's .bed, with its .bim and .fam. The genotypes stay on disk, and travel as their path."""

import functools
import itertools
import operator
from pathlib import Path
from typing import Any

import numpy as np

from dsel._input.formats.plink.rules import plink_class
from dsel._input.frames import from_objects
from dsel._input.table import MISSING, Loci, Names, Table
from dsel._input.text import spelling
from dsel._kernel import Array, even_slices

BED_HEADER = 3  # bytes
PLINK_FIELDS = 6
IN_CACHE = 1 << 16  # bytes, of each of a few arrays
GLANCE = 128  # bytes of a variant; most show both their homozygotes there, and only missing calls remain to be sought
EACH_BYTE = 0x0101010101010101


class BedColumns:
    """Genotypes as 0, 1 and 2, with 3 for a missing call."""

    dtype, ndim = np.dtype(np.uint8), 2

    def __init__(self, path: Path, shape: tuple[int, int]) -> None:
        self.path, self.shape = path, shape

    def _packed(self, columns: slice) -> Array:
        """(columns, bytes), as in the file: four calls to a byte, the first lowest."""
        first, end, _ = columns.indices(self.shape[1])
        length = -(-self.shape[0] // 4)
        return np.fromfile(self.path, np.uint8, (end - first) * length, offset=BED_HEADER + first * length).reshape(
            -1, length
        )

    def extremes(self, columns: slice, rows: Array | None) -> Array:
        """The least and the greatest value (2, columns) in some rows, found without unpacking the calls."""
        counted = np.zeros((-(-self.shape[0] // 4) * 4, 2), bool)
        counted[slice(self.shape[0]) if rows is None else rows, 0] = True
        packed, mask = self._packed(columns), np.packbits(counted, bitorder="little")
        seen = _values_in(packed[:, :GLANCE], mask[:GLANCE])
        for some in even_slices(len(packed), IN_CACHE // len(mask)):
            seen[3, some] = (packed[some] & mask & ~(packed[some] // 2)).max(axis=1)
        unsure = np.flatnonzero(~(seen[0] & (seen[2] | seen[3])))
        for some in even_slices(len(unsure), IN_CACHE // len(mask)) if len(unsure) else ():
            seen[:, unsure[some]] = _values_in(packed[unsure[some]], mask)
        return np.array([seen.argmax(axis=0), 3 - seen[::-1].argmax(axis=0)], np.uint8)

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        packed = self._packed(key[1])
        width, length = packed.shape
        turned = np.zeros((length, -(-width // 8)), np.uint64)  # eight columns at a time
        turned.view(np.uint8)[:, :width] = packed.T
        turned ^= (turned >> 1) & 0b01010101 * EACH_BYTE  # from PLINK's pairs of bits to the values
        turned ^= 0b10101010 * EACH_BYTE
        calls = np.empty((length, 4, turned.shape[1]), np.uint64)
        for place in range(4):
            np.bitwise_and(turned, 0b11 * EACH_BYTE, out=calls[:, place])
            turned >>= 2
        return calls.view(np.uint8).reshape(4 * length, -1)[: self.shape[0], :width][key[0]]


def _values_in(packed: Array, mask: Array) -> Array:
    """Whether each value occurs (4, columns). PLINK's pairs of bits 11, 10, 00 and 01 stand for 0, 1, 2 and missing."""
    low, high = packed & mask, packed // 2 & mask
    both = low & high
    return np.array([bits.max(axis=1) for bits in (both, high ^ both, (low | high) ^ mask, low ^ both)], bool)


def _fields(path: Path, *wanted: int) -> list[Any]:
    """One field, or several, of each line of a .bim or a .fam. There are six, between tabs or else blanks."""
    if not path.is_file():
        raise ValueError(f"{path.name} is missing; a .bed file needs its .bim and .fam beside it")
    found, pick = [], operator.itemgetter(*wanted)
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as file:
        for number, line in enumerate(file, 1):
            fields = line.split()
            if len(fields) > PLINK_FIELDS and line.count("\t") >= PLINK_FIELDS - 1:
                fields = line.rstrip().split("\t")
            if 0 < len(fields) < PLINK_FIELDS:
                raise ValueError(f"line {number} of {path.name} has {len(fields)} fields, not six; copy it again")
            if fields:
                found.append(pick(fields))
    return found


def _loci(variants: list[tuple[str, str, str]]) -> Loci | None:
    chromosomes = spelling.Numbering()
    chromosome = chromosomes.codes([variant[0] for variant in variants])
    try:
        position = np.array([variant[2] for variant in variants], np.float64).astype(np.int64)
    except ValueError:  # they are for the report alone
        return None
    return Loci(list(chromosomes), chromosome, position)


def _genotypes(bim: Path, column: int) -> list[str]:
    """What the four values of a variant stand for: they count its first allele. Nothing, for a column beyond them."""
    with bim.open(encoding="utf-8-sig", errors="backslashreplace") as file:
        if not (line := next(itertools.islice(filter(str.strip, file), column, None), None)):
            return []
    first, second = line.split()[-2:]
    first, second = (first, second) if first != second else ("A1", "A2")
    return [f"{second}/{second}", f"{first}/{second}", f"{first}/{first}", MISSING]


def read_bed(path: Path) -> Table:
    variants, people = _fields(path.with_suffix(".bim"), 0, 1, 3), _fields(path.with_suffix(".fam"), 0, 1, 5)
    names = [f"{chromosome}:{position}" if name == "." else name for chromosome, name, position in variants]
    families, ids, classes = ([person[i] for person in people] for i in range(3))
    m, p = len(ids), len(names)
    if path.stat().st_size != BED_HEADER + p * -(-m // 4):
        raise ValueError(f"its size does not fit the {m:,} rows of the .fam and {p:,} of the .bim; copy all again")
    table = Table.of_matrix(BedColumns(path.resolve(), (m, p)))
    table.names = Names(p, names, _loci(variants))
    table.genotypes = functools.partial(_genotypes, path.with_suffix(".bim"))
    table.row_labels = {"FID": from_objects(families, True), "IID": from_objects(ids, True)}
    table.target_name = "PHENOTYPE"  # as in the header of a .raw
    table.target = plink_class(from_objects(classes, True), table.class_notes)
    return table
