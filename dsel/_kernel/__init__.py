"""The equations, what they are computed over, and what a backend must supply. Start with `entropy`."""

# TRANSITIONAL: all that follows goes. Import from the modules themselves, and types from dsel._typing.
# ruff: noqa: F401
from typing import Any, TypeAlias, TypeVar

from dsel._kernel.arrays import INT32_END, even_slices, library_of, number_runs, renumber
from dsel._kernel.backend import (
    MAX_POOLED_LEVELS,
    Backend,
    Batch,
    BatchKind,
    BatchRole,
    CountFunction,
    PooledCounts,
    Sums,
)
from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._kernel.entropy import Draws, Estimate, confidence, f, k_value
from dsel._kernel.registry import load_backend
from dsel._kernel.rounding import SCORE_TOLERANCE, TINY, TOLERANCE
from dsel._kernel.sampling import Sampler

Array: TypeAlias = Any
T = TypeVar("T")
U = TypeVar("U")
