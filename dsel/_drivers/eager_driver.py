"""The driver that runs the method in plain Python, on the host, over any source of columns."""

import functools
from collections.abc import Callable

import numpy as np

from dsel._columns.blocks import order_of_block
from dsel._columns.partial_scores import PartialScores, join_scores
from dsel._columns.request import ScoreRequest, ShuffleRequest
from dsel._columns.source import LocalSource, Source
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.order import BlockOrder, MeasuredTarget, OrderKind
from dsel._kernel.registry import load_backend
from dsel._kernel.sampling import Sampler
from dsel._kernel.scoring import Scores
from dsel._kernel.streams import Stream
from dsel._kernel.terms.summing import OrderRequest
from dsel._method.driver import Carry, PickedColumn
from dsel._method.significance.registry import TESTS
from dsel._options import MAX_LEVELS, Options
from dsel._typing import NUMPY, Array, BoolScalar, IntScalar


class EagerDriver:
    """See `_method.driver.Driver` for what its methods must do."""

    def __init__(
        self, options: Options, source: Source, sampler: Sampler, measured_target: MeasuredTarget | None
    ) -> None:
        self.xp = NUMPY
        self.options = options
        self.n_levels = MAX_LEVELS
        self.rereads_columns = source.rereads_columns
        self.source = source
        self.sampler = sampler
        self.measured_target = measured_target
        self.highest_kind = OrderKind(np.asarray(source.summary.scales.kind).max())
        # The backend for the few columns that have been fetched to the host. Numba is used only if it is loaded here.
        numba_is_loaded = source.backend_name == "numba" and isinstance(source, LocalSource)
        self.host_backend_name = "numba" if numba_is_loaded else "numpy"

    def estimate_entropies(self, cells: Cells, columns: Array) -> Estimate:
        request = ScoreRequest(cells, self.sampler.draws)
        return self.source.score(request, np.asarray(columns), "Draws").entropies()

    def test_columns(
        self, cells: Cells, columns: Array, stream: Stream, *, with_draws: bool, with_histogram: bool = False
    ) -> Scores:
        make_draws = self.sampler.draws if with_draws else None
        request = ScoreRequest(cells, make_draws, self._shuffles(stream, self.highest_kind, with_histogram))
        return self.source.score(request, np.asarray(columns), "Shuffles")

    def test_pick(self, cells: Cells, pick: PickedColumn, stream: Stream) -> Scores:
        host = load_backend(self.host_backend_name)
        order = order_of_block(host, self.source.summary.scales, np.array([pick.column]))
        if order is not None and pick.magnitudes is not None:
            order = order._replace(magnitudes=pick.magnitudes[:, None])
        kind = OrderKind.NONE if order is None else order.highest_kind
        request = ScoreRequest(cells, shuffles=self._shuffles(stream, kind, with_histogram=False))
        return self._score_on_host(request, pick.codes, order)

    def current_entropy(self, cells: Cells) -> Estimate:
        """Estimate the entropy in some cells without a pass, by scoring a constant column."""
        constant = self.xp.zeros_like(cells.y)
        return self._score_on_host(ScoreRequest(cells, self.sampler.draws), constant).entropies()

    def _shuffles(self, stream: Stream, highest_kind: OrderKind, with_histogram: bool) -> ShuffleRequest:
        make_labels = functools.partial(self.sampler.shuffles, stream, target=self.measured_target)
        return ShuffleRequest(make_labels, TESTS, with_histogram, OrderRequest(highest_kind, self.measured_target))

    def _score_on_host(self, request: ScoreRequest, codes: Array, order: BlockOrder | None = None) -> Scores:
        """Score one column (rows,) that is on the host already. That saves a transfer, and a compilation."""
        score = request.scorer_on(load_backend(self.host_backend_name))
        n_levels = int(self.xp.max(codes)) + 1
        scores = score(codes[:, None], n_levels, is_tested=np.ones(1, bool), order=order)
        return join_scores([PartialScores(np.arange(1), scores)], n_columns=1)

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
        return if_true() if condition else if_false()

    def while_loop(self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        while goes_on(carry):
            carry = body(carry)
        return carry

    def fori_loop(
        self, start: IntScalar, stop: IntScalar, body: Callable[[IntScalar, Carry], Carry], carry: Carry
    ) -> Carry:
        for index in range(int(start), int(stop)):
            carry = body(index, carry)
        return carry
