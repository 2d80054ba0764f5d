"""The sums of some series over the rows of each level, by the method of the Four Russians.

A *nibble* of a bit plane says which of 4 rows have a level. The series are summed once for each of the 16 answers, and
all columns then look up their sums. So one addition does the work of four in a matrix product.
"""

import math

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Backend
from dsel._typing import FloatArray, HostArray

from ..words import lay_out_rows
from .jit import compiled, inlined
from .lanes import FLOAT_LANES, LANES, load, store
from .packing import WORD_BITS, pack_planes

NIBBLE_BITS = 4
NIBBLE_VALUES = 1 << NIBBLE_BITS
WORDS_AT_ONCE = 6  # their tables take 24 kB, and so stay in the first-level cache
CACHE_LINE_BYTES = 64


def sums_by_nibbles(backend: Backend, codes: HostArray, n_levels: int, series: FloatArray) -> FloatArray:
    """Do as `Backend.level_sums`, for series (rows, series) that are all at hand."""
    n_rows, n_columns = codes.shape
    planes = pack_planes(backend, codes, n_levels, lay_out_rows(n_rows, WORD_BITS, WORDS_AT_ONCE))
    n_tiles, n_planes = planes.shape[:2]
    tables = _aligned_floats((WORDS_AT_ONCE, 2, NIBBLE_VALUES, FLOAT_LANES))
    totals = _aligned_floats((n_tiles, n_planes, LANES, FLOAT_LANES))
    sums = np.empty((n_planes, divide_up(series.shape[1], FLOAT_LANES) * FLOAT_LANES, n_tiles * LANES), np.float32)
    _fill_sums(planes, np.ascontiguousarray(series), tables, totals, sums)
    return sums[:, : series.shape[1], :n_columns]


def _aligned_floats(shape: tuple[int, ...]) -> FloatArray:
    """Give zeros that begin a cache line. A vector that straddles two lines takes twice as long to load."""
    n_bytes = 4 * math.prod(shape)
    room = np.zeros(n_bytes + CACHE_LINE_BYTES, np.uint8)
    start = -room.ctypes.data % CACHE_LINE_BYTES
    return room[start : start + n_bytes].view(np.float32).reshape(shape)


@compiled
def _fill_sums(planes: HostArray, series: FloatArray, tables: FloatArray, totals: FloatArray, sums: FloatArray) -> None:
    """Take a vector's worth of series at a time. `tables` and `totals` are room to work in."""
    n_tiles, n_planes, n_words, n_lanes = planes.shape
    # Once the compiler knows these lengths, it needs no multiplication for an address.
    assert n_lanes == LANES and tables.shape[1:] == (2, NIBBLE_VALUES, FLOAT_LANES)
    for first_series in range(0, series.shape[1], FLOAT_LANES):
        totals[:] = 0
        for first_word in range(0, n_words, WORDS_AT_ONCE):
            _fill_tables(series, first_word * WORD_BITS, first_series, tables)
            for tile in range(n_tiles):
                for plane in range(n_planes):
                    for lane in range(LANES):
                        # Two sums, so that no addition waits for the one before it. Entry 0 of a table is zeros.
                        of_low = of_high = load(tables, (0, 0, 0))
                        for word in range(WORDS_AT_ONCE):
                            bits = planes[tile, plane, np.uint32(first_word + word), lane]
                            of_low = of_low + load(tables, (word, 0, bits % NIBBLE_VALUES))
                            of_high = of_high + load(tables, (word, 1, bits >> NIBBLE_BITS))
                        store(totals, (tile, plane, lane), of_low + of_high + load(totals, (tile, plane, lane)))

        for tile in range(n_tiles):
            for plane in range(n_planes):
                for index in range(FLOAT_LANES):
                    line = sums[plane, first_series + index, tile * LANES :]
                    for lane in range(LANES):
                        line[lane] = totals[tile, plane, lane, index]


@inlined
def _fill_tables(series: FloatArray, first_row: int, first_series: int, tables: FloatArray) -> None:
    """Sum the series over each subset of a nibble's rows. Each row doubles the subsets that are known."""
    n_series = min(series.shape[1] - first_series, FLOAT_LANES)
    for offset in range(min(len(series) - first_row, WORDS_AT_ONCE * WORD_BITS)):
        word, bit = divmod(offset, WORD_BITS)
        half, place = divmod(bit, NIBBLE_BITS)
        alone = 1 << place
        for index in range(n_series):
            tables[word, half, alone, index] = series[first_row + offset, np.uint32(first_series + index)]
        of_row = load(tables, (word, half, alone))
        for earlier in range(1, alone):
            store(tables, (word, half, alone + earlier), of_row + load(tables, (word, half, earlier)))
