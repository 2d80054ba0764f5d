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
from dsel._kernel.chance import PermutationTest, bin_of, p_values
from dsel._kernel.entropy import Draws, Estimate, Scorer, Scores, confidence, f, k_value, scorer
from dsel._kernel.registry import load_backend
from dsel._kernel.rounding import PURE, SCORE_TOLERANCE, TINY, TOLERANCE
from dsel._kernel.sampling import Purpose, Sampler, Tag, generator
from dsel._kernel.scatter import count_of_keys as bound
from dsel._kernel.scatter import sum_by_key as sum_by

Array: TypeAlias = Any
T = TypeVar("T")
U = TypeVar("U")
