"""Matrices that stay on disk and are read a range of columns at a time. They travel as their path."""

from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input.frames import as_table, from_objects
from dsel._input.table import Column, Table
from dsel._kernel import Array

BED_HEADER = 3  # bytes


class MappedColumns:
    def __init__(self, path: Path) -> None:
        self.path, self.array = path, np.asarray(np.load(path, mmap_mode="r"))
        self.shape, self.dtype, self.ndim = (
            self.array.shape,
            self.array.dtype.newbyteorder("="),
            self.array.ndim,
        )

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return MappedColumns, (self.path,)

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self.array[key].astype(self.dtype, copy=False)


def table_of(array: Array) -> Table:
    """A vector is one column, as in a file of classes."""
    return as_table(array[:, None] if array.ndim == 1 and not array.dtype.names else array)


def read_npy(path: Path) -> Table:
    try:
        values = MappedColumns(path.resolve())
    except ValueError as error:
        raise ValueError(f"{error}; save the array again, whole and with a numeric or text dtype") from error
    return Table.of_matrix(values) if values.ndim == 2 and values.dtype.kind in "biuf" else table_of(values.array)


class BedColumns:
    """Genotypes as 0, 1 and 2, with 3 for a missing call."""

    dtype, ndim = np.dtype(np.uint8), 2

    def __init__(self, path: Path, shape: tuple[int, int]) -> None:
        self.path, self.shape = path, shape

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        """The file holds a variant after another, four calls to a byte. bed-reader's own reading is by the call."""
        first, end, _ = key[1].indices(self.shape[1])
        length = -(-self.shape[0] // 4)
        packed = np.fromfile(self.path, np.uint8, (end - first) * length, offset=BED_HEADER + first * length)
        # PLINK's bit pairs 00, 01, 10 and 11 stand for 2, missing, 1 and 0.
        packed ^= (packed >> 1) & 0b01010101
        packed ^= 0b10101010
        turned = np.ascontiguousarray(packed.reshape(end - first, length).T)
        calls = np.empty((length, 4, end - first), np.uint8)
        for place in range(4):
            np.bitwise_and(turned, 3, out=calls[:, place])
            turned >>= 2
        return calls.reshape(4 * length, -1)[: self.shape[0]][key[0]]


def read_bed(path: Path) -> Table:
    for companion in (path.with_suffix(".bim"), path.with_suffix(".fam")):
        if not companion.is_file():
            raise ValueError(f"{companion.name} is missing; a .bed file needs its .bim and .fam beside it")
    # bed-reader miscounts the lines if it is left with one column, so the chromosome is read too.
    unused = ("cm_position", "bp_position", "allele_1", "allele_2")
    bed = require("bed_reader", "plink", "Reading PLINK files").open_bed(path, properties=dict.fromkeys(unused))
    m, p = bed.shape
    if path.stat().st_size != BED_HEADER + p * -(-m // 4):
        raise ValueError(f"its size does not fit the {m:,} rows of the .fam and {p:,} of the .bim; copy all again")
    table = Table.of_matrix(BedColumns(path.resolve(), (m, p)), bed.sid.tolist())
    table.row_ids = bed.iid.tolist()
    table.row_labels = {name: from_objects(ids.tolist(), True) for name, ids in (("FID", bed.fid), ("IID", bed.iid))}
    table.target = plink_class(bed.pheno.tolist())
    return table


def plink_class(fields: list[Any]) -> Column:
    """PLINK writes -9 for a missing class, and also 0 where the classes are 1 and 2."""
    values: list[Any] = [
        None if field in (None, "NA", "nan", "-9", -9) or field != field else field for field in fields
    ]
    try:
        values = [None if value is None else float(value) for value in values]
    except ValueError:
        return from_objects(values, categorical=True)
    if set(values) <= {None, 0, 1, 2} and 2 in values:
        values = [value or None for value in values]
    return from_objects(values, categorical=False)
