"""A temporary copy of genotypes that can only be read from their start, as a VCF can. A selection makes many passes.

Calls are kept as a .bed, at a quarter of a byte each. If any value is a fraction, all take two bytes.
"""

import itertools
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsel._input.formats.plink.genotypes import (
    HEADER,
    MISSING_VALUE,
    VALUES_PER_PART,
    BedColumns,
    StoredGenotypes,
    pack,
)
from dsel._typing import FloatArray, HostArray

STEPS_PER_ALLELE = 1 << 14  # as in a .pgen


class DosageColumns(StoredGenotypes):
    """A file of nothing but dosages, as whole numbers of steps. A missing one is stored as 3 alleles."""

    dtype = np.dtype(np.float32)

    def __getitem__(self, key: tuple[slice, slice]) -> FloatArray:
        rows, columns = key
        steps = self.read_records(columns, 2 * self.shape[0], header_bytes=0).view(np.uint16)
        dosages: FloatArray = steps.T[rows].astype(np.float32, order="C") / STEPS_PER_ALLELE
        dosages[dosages == MISSING_VALUE] = np.nan
        return dosages


def copy_to_disk(variants: Iterator[HostArray], n_people: int) -> StoredGenotypes:
    """Take the calls or dosages of each variant, with 3 for a missing one. The copy goes when the result does."""
    folder = tempfile.TemporaryDirectory(prefix="dsel-")
    try:
        genotypes = _write(_in_parts(variants, n_people), Path(folder.name), n_people)
    except BaseException:
        folder.cleanup()
        raise
    weakref.finalize(genotypes, folder.cleanup)
    return genotypes


def _in_parts(variants: Iterator[HostArray], n_people: int) -> Iterator[HostArray]:
    while part := list(itertools.islice(variants, max(VALUES_PER_PART // n_people, 1))):
        yield np.array(part)  # (variants, people)


def _write(parts: Iterator[HostArray], folder: Path, n_people: int) -> StoredGenotypes:
    """Write calls until the first fraction turns up. Then start again with dosages, from the calls so far."""
    n_variants = 0
    with (folder / "calls").open("wb") as file:
        file.write(HEADER)
        for part in parts:
            calls = part.astype(np.uint8, copy=False)
            if calls is not part and np.any(calls != part):
                break
            file.write(pack(calls).tobytes())
            n_variants += len(part)
        else:
            return BedColumns(folder / "calls", (n_people, n_variants))

    earlier_parts = (calls.T for calls in BedColumns(folder / "calls", (n_people, n_variants)).parts())
    n_variants = 0
    with (folder / "dosages").open("wb") as file:
        for dosages in itertools.chain(earlier_parts, [part], parts):
            file.write(np.round(dosages * np.float32(STEPS_PER_ALLELE)).astype(np.uint16).tobytes())
            n_variants += len(dosages)
    return DosageColumns(folder / "dosages", (n_people, n_variants))
