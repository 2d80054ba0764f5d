"""Neighbouring columns: read, encoded, and sorted into blocks by their number of levels."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._input.encoding import encode
from dsel._input.join.groups import summarise
from dsel._input.table import Matrix, item_size
from dsel._kernel import MAX_POOLED_LEVELS, Array, Backend, even_slices, library_of, load_backend
from dsel._options import DEFAULT_MEMORY

FEWEST_VALUES = 1 << 13  # encoded at once; fewer would be all call overhead
SUMMARY_BYTES = 8  # for each value, as the indices that sort the rows of groups
MOST_TABULATED = 256  # levels; a column with more costs no more, since it is counted by rows
MOST_SPARE_LEVELS = 400  # a cell pays for unused levels even when the rows are few


class BlockConfig(NamedTuple):
    """How to turn a table's values into blocks."""

    backend: str | None
    memory: int = DEFAULT_MEMORY
    bins: int = 4
    rows: Array | None = None  # the rows to keep, if not all
    counts_per_level: int = 128  # in a cell: draws x classes
    units: Array | None = None  # the group of each row that is kept, if each group is to become one row
    work: float = 0  # of the whole run, by which `automatic` chooses a backend

    def rows_of(self, home: Backend, raw: Array, roles: Array) -> tuple[Backend, Array]:
        """The rows that count, from all of raw, and the backend that holds them."""
        raw = raw if self.rows is None else home.take(raw, self.rows, 0)
        if self.units is None:
            return home, raw
        return load_backend("numpy"), summarise(home.to_host(raw), self.units, roles)

    def n_rows(self, of_all: int) -> int:
        if self.units is not None:
            return int(self.units.max()) + 1
        return of_all if self.rows is None else len(self.rows)


class Block(NamedTuple):
    """Columns of about the same number of levels, on a device."""

    columns: Array  # (w,) host
    codes: Array  # (m, b) for b >= w; the rest is padding
    n_levels: int


class Reader:
    """Makes the blocks of some neighbouring columns of a matrix. It is one thread's unit of work."""

    def __init__(self, matrix: Matrix, own: slice, roles: Array, ops: Backend, reading: BlockConfig) -> None:
        self.values, self.first = matrix.values, own.start
        self.columns = matrix.columns[own]
        self.roles = roles[self.columns]
        self.ops, self.reading = ops, reading
        # Wide values are encoded a few columns at a time, so that they take no more room than their codes.
        size = item_size(self.values) if reading.units is None else SUMMARY_BYTES
        width = max(len(self.columns) // size, FEWEST_VALUES // self.values.shape[0])
        self.reads = even_slices(len(self.columns), width)
        self.kept: list[Block] | None = None
        self.was_read = False

    def _read(self, some: slice) -> tuple[Backend, Array]:
        raw = self.values[:, self.first + some.start : self.first + some.stop]
        home = self.ops if library_of(raw) == self.ops.name else load_backend(None, raw)
        return self.reading.rows_of(home, raw, self.roles[some])

    def fit(self, keep: bool) -> encode.ColumnSummary:
        self.codings, codes, self.keep = [], [], keep
        if hasattr(self.values, "extremes") and self.reading.units is None:  # small whole numbers need no more
            own = slice(self.first, self.first + len(self.columns))
            extremes = self.values.extremes(own, self.reading.rows)
            self.reads = [slice(0, len(self.columns))]
            self.codings.append(encode.fit(load_backend("numpy"), extremes, self.roles, self.reading.bins))
            self.summary = self.codings[0].survey
            return self.summary
        with self.ops.on_device():
            for some in self.reads:
                home, raw = self._read(some)
                self.codings.append(encode.fit(home, raw, self.roles[some], self.reading.bins))
                if keep:
                    codes.append(encode.apply(home, raw, self.codings[-1]))
            self.summary = encode.join([coding.survey for coding in self.codings], self.reads, len(self.columns))
            if keep:
                self.kept = list(self._blocks(home, codes))
        return self.summary

    def blocks(self) -> list[Block]:
        if self.kept is not None:
            return self.kept
        codes = []
        for some, coding in zip(self.reads, self.codings, strict=True):
            home, raw = self._read(some)
            codes.append(encode.apply(home, raw, coding))
        blocks = list(self._blocks(home, codes))
        if self.keep and self.was_read:  # a screen reads only once, and fresh memory is slow
            self.kept = blocks
        self.was_read = True
        return blocks

    def _blocks(self, home: Backend, encoded: list[Array]) -> Iterator[Block]:
        xp, ops, codes = home.xp, self.ops, encoded[0]
        if len(encoded) > 1:
            kind = encode.code_type(xp, int(self.summary.levels.max()))
            codes = xp.concat([xp.astype(some, kind, copy=False) for some in encoded], axis=1)
        for n_levels, members in level_groups(ops, self.summary.levels, codes.shape[0]):
            width = ops.block_width(self.reading.counts_per_level * min(n_levels, MOST_TABULATED))
            for some in even_slices(len(members), width * 3 // 2):  # half as wide again is cheaper than a second block
                chosen = members[some]
                in_a_row = chosen[-1] - chosen[0] == len(chosen) - 1
                block = codes[:, int(chosen[0]) : int(chosen[-1]) + 1] if in_a_row else home.take(codes, chosen, 1)
                if item_size(block) > 1:
                    block = xp.astype(block, encode.code_type(xp, n_levels), copy=False)
                if spare := ops.padded_width(len(chosen)) - len(chosen):
                    zeros = xp.zeros((block.shape[0], spare), dtype=block.dtype, device=home.device)
                    block = xp.concat([block, zeros], axis=1)
                yield Block(
                    self.columns[chosen], ops.to_device(block if home is ops else home.to_host(block)), n_levels
                )


def level_groups(ops: Backend, levels: Array, n_rows: int) -> list[tuple[int, Array]]:
    """Group columns so that few levels never pay much for many: (the group's levels, its columns)."""
    groups: list[list[int]] = []  # most levels, fewest levels, cost in columns x levels
    small_change = min(ops.block_cost // n_rows, MOST_SPARE_LEVELS)
    for value, count in sorted(collections.Counter(levels.tolist()).items(), reverse=True):
        alike = groups and (groups[-1][0] > MAX_POOLED_LEVELS) == (
            value > MAX_POOLED_LEVELS
        )  # or a test would depend on the block
        if alike and count * (groups[-1][0] - value) <= max(small_change, (groups[-1][2] + count * value) // 4):
            groups[-1][1:] = value, groups[-1][2] + count * value
        elif value > 1:  # a constant needs no block
            groups.append([value, value, count * value])
    return [(most, np.flatnonzero((levels >= fewest) & (levels <= most))) for most, fewest, _ in groups]
