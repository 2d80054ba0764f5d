"""The equations, what they are computed over, and what a backend must supply. Start with `entropy`."""

# ruff: noqa: F401
from dsel._kernel.arrays import INT32_END, Array, library_of, renumber, runs, slices
from dsel._kernel.backend import MOST_POOLED, Backend, Batch, Function, Kind, Pooled, Sums, T, U
from dsel._kernel.cells import Cells, arrange, bound, split, sum_by
from dsel._kernel.chance import Chance, bin_of, p_values
from dsel._kernel.entropy import Draws, Estimate, Scorer, Scores, confidence, f, k_value, scorer
from dsel._kernel.rounding import PURE, SCORE_TOLERANCE, TINY, TOLERANCE
from dsel._kernel.sampling import Purpose, Seeded, Tag, generator
from dsel._kernel.standard import load
