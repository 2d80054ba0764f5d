"""A pass: one read of the columns, in which each block of them is scored. The pass over the draws is defined here."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws, Estimate, estimate_over_draws
from dsel._kernel.partition import Cells
from dsel._kernel.rounding import ROUNDED_ZERO_ENTROPY
from dsel._kernel.scales import BlockOrder
from dsel._kernel.unknown import count_known
from dsel._typing import Array, Namespace


class ScoredBlock(NamedTuple):
    """The columns that are scored together."""

    codes: Array  # (rows, columns)
    n_levels: int  # the codes lie below this
    is_wanted: Array  # (columns,) the others may get any scores, and do not count towards those of all columns
    order: BlockOrder | None = None  # None if no column is ordered
    unknown_codes: Array | None = None  # (columns,) the code of each that is no evidence; None if there is none


class Scores(NamedTuple):
    """Named arrays of floats, sorted by how those of several blocks are joined."""

    by_column: dict[str, Array]  # (..., columns) they are put side by side. A column that was not read has zeros
    largest: dict[str, Array]  # the largest of each entry is kept
    total: dict[str, Array]  # they are added up


BlockScorer: TypeAlias = Callable[[ScoredBlock], Scores]


class Pass(Protocol):
    """What is to be computed for each column. It may be pickled for the workers of a cluster."""

    @property
    def title(self) -> str:
        """The word for it in the line of progress."""

    def prepare(self, backend: Backend) -> BlockScorer:
        """Put all that the blocks share on a device. The function that is returned is then called for each block."""


class EntropyPass(NamedTuple):
    """The paper's h and sigma of each column, given some cells. `estimate_of` reads its scores."""

    cells: Cells
    make_draws: Callable[[Backend], Draws]
    title: str = "Draws"

    def prepare(self, backend: Backend) -> BlockScorer:
        xp = backend.xp
        draws = self.make_draws(backend)
        count = backend.make_counter(self.cells, [draws.as_batch()])
        estimate_block = backend.compile(estimate_over_draws, n_static=1)

        def score(block: ScoredBlock) -> Scores:
            sums = count_known(backend, count, block.codes, block.n_levels, block.unknown_codes)
            h, sigma, gain_sigma, h_current, sigma_current = estimate_block(xp, draws.size, sums)
            is_estimated = xp.astype(block.is_wanted, h.dtype)
            return Scores(
                by_column={"entropies": xp.stack([h, sigma, gain_sigma, is_estimated])},
                largest={"current_entropy": xp.stack([h_current, sigma_current])},  # it is the same in every block
                total={},
            )

        return score


def estimate_of(xp: Namespace, scores: Scores) -> Estimate:
    """Give the entropies of all columns. One that was not wanted counts as a constant, which gains nothing."""

    def rounded(entropies: Array) -> Array:
        return xp.where(entropies < ROUNDED_ZERO_ENTROPY, 0, entropies)

    by_column = scores.by_column["entropies"]
    current = rounded(scores.largest["current_entropy"])
    is_estimated = by_column[3] > 0
    return Estimate(
        h=xp.where(is_estimated, rounded(by_column[0]), current[0]),
        sigma=xp.where(is_estimated, rounded(by_column[1]), current[1]),
        gain_sigma=xp.where(is_estimated, by_column[2], 0),
        h_current=current[0],
        sigma_current=current[1],
    )


class BothPasses(NamedTuple):
    """Two passes in one read of the columns. The names of their scores must differ."""

    first: Pass
    second: Pass

    @property
    def title(self) -> str:
        return self.first.title

    def prepare(self, backend: Backend) -> BlockScorer:
        score_first = self.first.prepare(backend)
        score_second = self.second.prepare(backend)

        def score(block: ScoredBlock) -> Scores:
            pairs = zip(score_first(block), score_second(block), strict=True)
            return Scores._make(of_first | of_second for of_first, of_second in pairs)

        return score
