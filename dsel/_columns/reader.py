"""Reading a range of neighbouring columns, encoding them, and sorting them into blocks."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple, Protocol, cast

import numpy as np

from dsel._columns.block_maker import BlockMaker, Encoded
from dsel._columns.blocks import Block
from dsel._columns.feeding import Feeder
from dsel._columns.subset_matrix import array_behind
from dsel._input.encoding.encode import (
    Coding,
    ColumnSummary,
    apply_coding,
    apply_limits,
    code_dtype,
    coding_of_column,
    fit_coding,
    join_summaries,
)
from dsel._input.join.groups import summarise_groups
from dsel._input.table import Matrix
from dsel._input.values import MatrixValues, bytes_per_value
from dsel._kernel.arrays import even_slices, library_of
from dsel._kernel.backend import Backend
from dsel._kernel.registry import load_backend
from dsel._kernel.scales import Scales
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._options import DEFAULT_MEMORY
from dsel._typing import Array, BoolArray, DType, HostArray, IntArray

# At least so many values are encoded at once. With fewer, the time would all go into calls.
MIN_VALUES_PER_READ = 1 << 13

# The host encodes so many bytes at once, which stay in its cache. But it takes at least so many columns of a tall
# table, since a short piece of each row is slow to read.
BYTES_PER_READ_ON_HOST = 1 << 22
MIN_COLUMNS_PER_READ_ON_HOST = 128

# Reading one column by itself takes as long as reading about 32 among their neighbours.
MAX_SHARE_READ_SINGLY = 1 / 32

# Summarising groups of rows sorts them, which takes an index of so many bytes for each value.
SUMMARY_BYTES_PER_VALUE = 8

# What a kept block takes for each value.
BYTES_OF_CODE = 1
BYTES_OF_MAGNITUDE = 1


class BlockConfig(NamedTuple):
    """How to turn a table's values into blocks."""

    backend: str | None  # None follows the array, or chooses by `work` for an array on the host
    memory: int = DEFAULT_MEMORY  # the budget in bytes
    bins: int = 4
    kept_rows: IntArray | None = None  # the rows to use, unless all are
    # How many counts a pass holds for one level of a column in one cell: the draws or shuffles, times the classes.
    counts_per_level: int = 64 * 2
    group_of_row: IntArray | None = None  # for each kept row, if each group is to be summarised as one row
    work: float = 0  # about rows x columns, from `automatic.work_of`. It decides whether Numba is worth loading
    uses_order: bool = False  # whether the run has the trend and bend tests, which need the columns' magnitudes
    missing_is_unknown: bool = False  # whether a missing value is no evidence, and not a level like any other
    keeps_blanks_of_ticks: bool = False  # whether it is a level all the same, in a tick box

    def n_rows_of_blocks(self, n_table_rows: int) -> int:
        """Give the number of rows that the blocks will have."""
        if self.group_of_row is not None:
            return int(self.group_of_row.max()) + 1
        if self.kept_rows is not None:
            return len(self.kept_rows)
        return n_table_rows


class HeldValues(NamedTuple):
    """Values or codes (rows, columns), and the backend whose library holds them."""

    holder: Backend
    values: Array


def rows_in_use(config: BlockConfig, held: HeldValues, roles: IntArray) -> HeldValues:
    """Leave out the rows that are not kept. If it is asked for, reduce each group to its median or commonest level."""
    holder, values = held
    if config.kept_rows is not None:
        values = holder.take(values, config.kept_rows, axis=0)
    if config.group_of_row is None:
        return HeldValues(holder, values)
    return HeldValues(load_backend("numpy"), summarise_groups(holder.to_host(values), config.group_of_row, roles))


def is_fed(values: MatrixValues, backend: Backend, config: BlockConfig) -> bool:
    """Say whether a matrix is read on the host, and sent to an accelerator to be encoded. Groups need the host."""
    is_on_host = library_of(array_behind(values)) in (None, "numpy")
    return backend.is_accelerator and is_on_host and config.group_of_row is None


class KnowsExtremes(Protocol):
    """A matrix of small whole numbers that can find their range without unpacking them, as a PLINK .bed can."""

    def extremes(self, columns: slice, rows: IntArray | None, /) -> HostArray:
        """Give the least and the greatest value in some rows: (2, columns). A missing value is a number too."""


class Reader:
    """Makes the blocks of a range of a matrix's columns. One reader is one thread's unit of work.

    Call `fit` once, to work out the codings. After that, each pass calls `blocks`.
    """

    summary: ColumnSummary  # set by `fit`

    def __init__(self, matrix: Matrix, span: slice, roles: IntArray, backend: Backend, config: BlockConfig) -> None:
        """`span` is the range within the matrix. `roles` holds the `ColumnRole` of every column of the table."""
        self.matrix_values = matrix.values
        self.span = span
        self.columns = matrix.columns[span]
        self.roles = roles[self.columns]
        self.backend = backend
        self.config = config

        self.reads = even_slices(len(self.columns), self._columns_per_read())
        self.feeder = Feeder(matrix.values, backend) if is_fed(matrix.values, backend, config) else None
        self.codings: list[Coding] = []  # one for each read
        self.may_keep_blocks = False
        self.kept_blocks: list[Block] | None = None
        self.was_read = False

    def _columns_per_read(self) -> int:
        """Values of several bytes are read a few columns at a time, so that they take no more room than their codes."""
        values = self.matrix_values
        n_rows = values.shape[0]
        value_size = bytes_per_value(values) if self.config.group_of_row is None else SUMMARY_BYTES_PER_VALUE
        n_columns = max(len(self.columns) // value_size, MIN_VALUES_PER_READ // n_rows)
        if value_size == 1 or not isinstance(values, np.ndarray) or self.backend.is_accelerator:
            return n_columns
        return min(n_columns, max(BYTES_PER_READ_ON_HOST // (n_rows * value_size), MIN_COLUMNS_PER_READ_ON_HOST))

    def fit(self, bytes_to_keep: int) -> ColumnSummary:
        """Work out how each column is coded. The blocks stay in memory if `bytes_to_keep` for each value are enough."""
        self.may_keep_blocks = bytes_to_keep >= BYTES_OF_CODE
        has_extremes = hasattr(self.matrix_values, "extremes") and self.config.group_of_row is None
        if has_extremes and self.feeder is None:  # an accelerator finds them sooner, in the values that it gets anyway
            self._fit_from_extremes(cast(KnowsExtremes, self.matrix_values))
        else:
            with self.backend.on_device():
                self._fit_from_values(may_keep_magnitudes=bytes_to_keep >= BYTES_OF_CODE + BYTES_OF_MAGNITUDE)
        return self.summary

    def _set_summary(self, summary: ColumnSummary) -> None:
        is_tick_box = summary.is_tick_box & self.config.keeps_blanks_of_ticks
        unknown_code = np.where(self.config.missing_is_unknown & ~is_tick_box, summary.unknown_code, NO_UNKNOWN)
        self.summary = summary._replace(unknown_code=unknown_code, is_tick_box=is_tick_box)

    def _fit_from_extremes(self, matrix: KnowsExtremes) -> None:
        """Small whole numbers are their own codes, gaps and all. So their extremes are all that the coding needs."""
        extremes = matrix.extremes(self.span, self.config.kept_rows)
        coding = fit_coding(load_backend("numpy"), extremes, self.roles, self.config.bins, self.config.uses_order)
        self.reads = [slice(0, len(self.columns))]
        self.codings = [coding]
        self._set_summary(coding.summary)

    def _fit_from_values(self, may_keep_magnitudes: bool) -> None:
        """Read all values. If the blocks are to be kept, they are made now, which saves reading the values again."""
        encoded = []
        for read in self.reads:
            holder, values = self._read(read)
            coding = fit_coding(holder, values, self.roles[read], self.config.bins, self.config.uses_order)
            self.codings.append(coding)
            if coding.limits is not None and not may_keep_magnitudes:
                self.may_keep_blocks = False
            if self.may_keep_blocks:
                encoded.append(_encode(holder, values, coding))
        self._set_summary(join_summaries([coding.summary for coding in self.codings], self.reads, len(self.columns)))
        if self.may_keep_blocks:
            self.kept_blocks = list(self._sort_into_blocks(encoded))

    def blocks(self) -> list[Block]:
        """Give the blocks: those that were kept, or else new ones from another read."""
        if self.kept_blocks is not None:
            return self.kept_blocks
        encoded = []
        for read, coding in zip(self.reads, self.codings, strict=True):
            holder, values = self._read(read)
            encoded.append(_encode(holder, values, coding))
        blocks = list(self._sort_into_blocks(encoded))
        # After `_fit_from_extremes` there are no blocks yet, and they are kept only from the second pass on. A screen
        # makes one pass, and filling fresh memory would slow it.
        if self.may_keep_blocks and self.was_read:
            self.kept_blocks = blocks
        self.was_read = True
        return blocks

    def blocks_with(self, is_wanted: BoolArray) -> list[Block]:
        """Give blocks that hold the columns of a mask of all columns, and perhaps others. A few are read singly."""
        positions = np.flatnonzero(is_wanted[self.columns])
        are_few = len(positions) <= MAX_SHARE_READ_SINGLY * len(self.columns)
        if self.kept_blocks is not None or not are_few or not self._can_read_singly():
            return self.blocks()
        encoded = []
        for read, coding in zip(self.reads, self.codings, strict=True):
            for position in positions[(read.start <= positions) & (positions < read.stop)].tolist():
                holder, values = self._read(slice(position, position + 1))
                encoded.append(_encode(holder, values, coding_of_column(coding, position - read.start)))
        return list(self._sort_into_blocks(encoded, positions))

    def _can_read_singly(self) -> bool:
        """Other matrices may unpack a whole chunk for one column, and on a device each new width has its cost."""
        is_quick = isinstance(self.matrix_values, np.ndarray) or hasattr(self.matrix_values, "extremes")
        return is_quick and not self.backend.is_accelerator and not self.backend.fixed_shapes

    def read_ahead(self, executor: Executor) -> None:
        """Begin to read what the next call of `fit` or `blocks` will send to an accelerator, if that is anything."""
        if self.feeder is not None and self.kept_blocks is None:
            self.feeder.load_ahead(executor, [self._in_matrix(read) for read in self.reads])

    def _in_matrix(self, read: slice) -> slice:
        return slice(self.span.start + read.start, self.span.start + read.stop)

    def _read(self, read: slice) -> HeldValues:
        """Fetch the values of some of this reader's columns. They are encoded on an accelerator, or where they lie."""
        columns = self._in_matrix(read)
        values = self.matrix_values[:, columns] if self.feeder is None else self.feeder.fetch(columns)
        if isinstance(values, np.ndarray) and len(self.reads) > 1 and not values.flags.forc:
            values = values.copy("K")  # encoding sweeps them many times, and rows that lie far apart leave the cache
        holder = self.backend if library_of(values) == self.backend.name else load_backend(None, values)
        return rows_in_use(self.config, HeldValues(holder, values), self.roles[read])

    def _sort_into_blocks(self, encoded: list[Encoded], positions: IntArray | slice = slice(None)) -> Iterator[Block]:
        """Join the codes of the columns at some positions, and cut them into blocks."""
        holder = encoded[0].holder
        dtype = code_dtype(holder.xp, int(self.summary.n_levels.max()))
        codes = _side_by_side(holder, [part.codes for part in encoded], dtype)
        magnitudes = None
        if any(part.magnitudes is not None for part in encoded):
            parts = [part.codes if part.magnitudes is None else part.magnitudes for part in encoded]
            magnitudes = _side_by_side(holder, parts, holder.xp.uint8)
        summary = self.summary
        scales = Scales._make(field[positions] for field in summary.scales)
        maker = BlockMaker(
            self.backend, self.columns[positions], summary.n_levels[positions], scales, summary.unknown_code[positions]
        )
        return maker.cut(Encoded(holder, codes, magnitudes), self.config.counts_per_level)


def _encode(holder: Backend, values: Array, coding: Coding) -> Encoded:
    codes = apply_coding(holder, values, coding)
    return Encoded(holder, codes, apply_limits(holder, values, codes, coding))


def _side_by_side(holder: Backend, parts: list[Array], dtype: DType) -> Array:
    """Join some matrices in one dtype. A single one stays as it is."""
    if len(parts) == 1:
        return parts[0]
    return holder.xp.concat([holder.xp.astype(part, dtype, copy=False) for part in parts], axis=1)
