"""Read genotypes from a PLINK 2 .pgen file. pgenlib reads them a block at a time, so they stay on disk."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dsel._extras import require
from dsel._input.formats.plink.genotypes import MISSING_VALUE, StoredGenotypes
from dsel._input.formats.plink.variants import ALLELE_SEPARATOR
from dsel._kernel.arrays import divide_up
from dsel._typing import HostArray

REFERENCE_ALLELE = 0  # as pgenlib numbers the alleles
PLOIDY = 2

# From the specification of the header.
MODES_OF_ONLY_DOSAGES = (0x03, 0x04)
MODE_WITH_INDEX_APART = 0x20  # this bit says that the rest of the header is in a .pgen.pgi
VARIANTS_PER_BLOCK = 1 << 16
TYPE_TAKES_A_BYTE = 0x04  # in the control byte. Shorter types of record have no room to mark dosages
TYPE_HAS_DOSAGES = 0x60


class PgenColumns(StoredGenotypes):
    """The calls of a .pgen file, or its dosages if it has any. A value counts the alleles that are not the reference.

    Each read opens the file anew, so threads and a cluster's workers share nothing.
    """

    def __init__(self, path: Path, shape: tuple[int, int], counted_alleles: Sequence[str]) -> None:
        super().__init__(path, shape)
        self.shape_of_file = self.shape
        self.allele_offsets = None  # pgenlib needs them if any variant has over two alleles
        if ALLELE_SEPARATOR in "".join(counted_alleles):
            n_alleles = [2 + alleles.count(ALLELE_SEPARATOR) for alleles in counted_alleles]
            self.allele_offsets = np.cumsum([0, *n_alleles], dtype=np.uintp)
        self[:, -1:]  # this shows a file that is cut short, or does not fit its companions
        if _has_dosages(path, self.shape[1]):
            self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        rows, columns = key
        places = self.places_of(columns).astype(np.uint32)
        has_dosages = self.dtype.kind == "f"
        counts: HostArray = np.empty((len(places), self.shape[0]), np.float32 if has_dosages else np.int8)
        open_pgen = require("pgenlib", "genotypes", "Reading a PLINK 2 .pgen").PgenReader
        try:
            with open_pgen(os.fsencode(self.path), *self.shape_of_file, allele_idx_offsets=self.allele_offsets) as pgen:
                read = pgen.read_dosages_list if has_dosages else pgen.read_list
                read(places, counts, allele_idx=REFERENCE_ALLELE)
        except RuntimeError as error:
            raise ValueError(
                f"the .pgen is damaged, or does not fit the {self.shape[0]:,} people and the variants beside it "
                f"({str(error).strip()}); copy all three files again"
            ) from error
        np.subtract(PLOIDY, counts, out=counts)
        if has_dosages:
            counts[counts > PLOIDY] = np.nan  # a missing value was -9
        else:
            np.minimum(counts, MISSING_VALUE, out=counts)
        return np.ascontiguousarray(counts.view(self.dtype).T[rows])


def _has_dosages(path: Path, n_variants: int) -> bool:
    """Look through the types of all records, which the header lists block by block. pgenlib does not show them."""
    header = np.memmap(path, np.uint8, "r")
    mode = int(header[2])
    if mode & MODE_WITH_INDEX_APART:
        header = np.memmap(f"{path}.pgi", np.uint8, "r")
    control = int(header[11])
    if not control & TYPE_TAKES_A_BYTE:
        return mode in MODES_OF_ONLY_DOSAGES

    # The control byte says what the header stores for each variant, besides the byte for its type.
    bytes_for_length = 1 + (control & 0b11)
    bytes_for_n_alleles = (control >> 4) & 0b11
    has_bit_for_reference = control >> 6 == 0b11
    bits_per_variant = 8 * (1 + bytes_for_length + bytes_for_n_alleles) + int(has_bit_for_reference)
    start = 12 + 8 * divide_up(n_variants, VARIANTS_PER_BLOCK)  # after the place of each block
    for first in range(0, n_variants, VARIANTS_PER_BLOCK):
        types = header[start + first * bits_per_variant // 8 :][: min(VARIANTS_PER_BLOCK, n_variants - first)]
        if np.any(types & TYPE_HAS_DOSAGES):
            return True
    return False
