"""Look-up tables of f and F (see `dsel._kernel.backend`), which spare the backends a logarithm for each count.

The NumPy and JAX backends use tables of floats. The fused loops of Numba and CUDA use tables in fixed point. Sums of
whole numbers are exact, so no order of adding changes them.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from dsel._kernel.backend import CountFunction
from dsel._typing import NUMPY, DType, FloatArray, HostArray

# The table of f in floats holds the counts of up to this many bits.
F_TABLE_BITS = 16

# The value of 1 in fixed point, in nats. It is as fine as float32 at its best, yet f of the most rows that a table may
# have stays far within int64.
FIXED_POINT_UNIT = 2.0**-24


def f_of_counts(f: CountFunction, counts: HostArray, max_count: int) -> FloatArray:
    """Compute f elementwise, by look-up if `max_count` allows it."""
    if max_count >= 1 << F_TABLE_BITS:
        return _evaluate(f, counts.astype(np.float64))
    return _f_table(f).take(counts, mode="wrap")  # no index is out of range, so none needs checking


@functools.lru_cache(16)
def entropy_table(f: CountFunction, n_classes: int, bits_per_class: int, dtype: DType) -> FloatArray:
    """Tabulate F for every combination of small counts, as a vector.

    An index holds the counts of the classes side by side, the first highest. With two classes of 8 bits, F of the
    counts a and b is at index 256 a + b.
    """
    f_table = _f_table(f)
    class_counts = np.ix_(*[np.arange(1 << bits_per_class)] * n_classes)  # each along an axis of its own
    entropy = f_table[sum(class_counts)] - sum(f_table[counts] for counts in class_counts)
    return np.asarray(NUMPY.astype(entropy, dtype)).ravel()


def fixed_point_table(f: CountFunction, max_count: int) -> NDArray[np.int64]:
    """Tabulate f in multiples of FIXED_POINT_UNIT, for the counts from 0 to at least `max_count` + 1."""
    # The length is rounded up to a power of two, so that passes over different cells share a table.
    return _fixed_point_table(f, 1 << (max_count + 1).bit_length())


@functools.lru_cache(4)
def _fixed_point_table(f: CountFunction, length: int) -> NDArray[np.int64]:
    nats = _evaluate(f, np.arange(length, dtype=np.float64))
    units: FloatArray = np.rint(nats / FIXED_POINT_UNIT)
    return units.astype(np.int64)


@functools.cache
def _f_table(f: CountFunction) -> FloatArray:
    return _evaluate(f, np.arange(1 << F_TABLE_BITS, dtype=np.float64))


def _evaluate(f: CountFunction, counts: FloatArray) -> FloatArray:
    return np.asarray(f(NUMPY, counts, 1.0))
