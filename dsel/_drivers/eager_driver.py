"""The driver that runs the method in plain Python, on the host, over any source of columns."""

import functools
from collections.abc import Callable

import numpy as np

from dsel._columns.block_maker import Encoded
from dsel._columns.block_scores import copy_to_host, score_block
from dsel._columns.blocks import Block, order_of_block, unknown_codes_of_block
from dsel._columns.held import FetchedColumns, HeldColumns
from dsel._columns.partial_scores import join_scores
from dsel._columns.request import CorrelationRequest, RegressionRequest, Request, ScoreRequest, ShuffleRequest
from dsel._columns.source import LocalSource, Source
from dsel._kernel.backend import Backend
from dsel._kernel.cells import Cells
from dsel._kernel.correlations import CORRELATION
from dsel._kernel.entropy import Estimate
from dsel._kernel.order import NO_MISSING, BlockOrder, MeasuredTarget, OrderKind
from dsel._kernel.registry import load_backend
from dsel._kernel.regression_z import NullModel
from dsel._kernel.sampling import LARGE_TABLE_ROWS, Sampler
from dsel._kernel.scoring import Scope, Scores
from dsel._kernel.streams import Stream
from dsel._kernel.terms.summing import OrderRequest
from dsel._method.driver import Carry, PickedColumn
from dsel._method.significance.registry import TESTS
from dsel._options import MAX_LEVELS, Options
from dsel._typing import NUMPY, Array, BoolArray, BoolScalar, FloatArray, IntArray, IntScalar


class EagerDriver:
    """See `_method.driver.HostDriver` for what its methods must do."""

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
        is_ordered = np.asarray(source.summary.scales.kind) != OrderKind.NONE
        self.has_trend: BoolArray = is_ordered | (source.summary.n_levels == 2)
        self.scales = source.summary.scales
        self.unknown_codes = source.summary.unknown_code
        self.held: HeldColumns | None = None
        # The chi-square of whether each column's values are unknown, from the first pass over all that has given it.
        self.missingness: FloatArray | None = None

    # Passes

    def estimate_entropies(self, cells: Cells, columns: Array) -> Estimate:
        return self._score(ScoreRequest(cells, self.sampler.draws), columns, "Draws").entropies()

    def test_columns(
        self,
        cells: Cells,
        columns: Array,
        stream: Stream,
        *,
        with_draws: bool,
        family: str | None = None,
        for_screen: bool = False,
    ) -> Scores:
        make_draws = self.sampler.draws if with_draws else None
        shuffles = self._shuffles(stream, self.highest_kind, Scope(family), for_screen)
        return self._score(ScoreRequest(cells, make_draws, shuffles), columns, "Shuffles")

    def preview_columns(self, cells: Cells, columns: Array, stream: Stream, family: str) -> Scores:
        scope = Scope(family, previews_shuffles=self.sampler.n_shuffles)
        request = ScoreRequest(cells, shuffles=self._shuffles(stream, self.highest_kind, scope))
        return self._score(request, columns, "Preview")

    def correlate_columns(
        self, series: FloatArray, columns: BoolArray, row_step: int = 1
    ) -> tuple[FloatArray, IntArray]:
        correlation = self._score(CorrelationRequest(series, row_step), columns, "Products").tests[CORRELATION]
        return np.asarray(correlation.t), np.asarray(correlation.leader, np.intp)

    def regress_columns(self, null_model: NullModel, columns: BoolArray) -> FloatArray:
        """Make a pass of `_kernel.regression_z`, and give each column's z."""
        nominal = self._score(RegressionRequest(null_model), columns, "Regression").nominal
        assert nominal is not None
        return np.asarray(nominal.z)

    def hold(self, columns: IntArray) -> None:
        self.held = None  # so that both never take memory at once
        source = self.source
        backend = load_backend(self.host_backend_name)
        # They stay on the source's device, unless each new width would cost a compilation that they could never repay.
        if isinstance(source, LocalSource) and not source.backend.fixed_shapes:
            backend = source.backend
        if isinstance(source, LocalSource) and backend.is_accelerator:
            encoded = source.gather_columns(columns)
        else:
            fetched = source.fetch_columns(columns)
            encoded = Encoded(load_backend("numpy"), fetched.codes, fetched.magnitudes)
        self.held = HeldColumns(backend, columns, encoded, source.summary, source.config.counts_per_level)

    def _score(self, request: Request, columns: Array, label: str) -> Scores:
        is_wanted = np.asarray(columns)
        if self.held is not None and self.held.can_score(is_wanted):
            return self.held.score(request, is_wanted)
        scores = self.source.score(request, is_wanted, label)
        if self.missingness is None and scores.missingness is not None:
            self.missingness = np.where(is_wanted, np.asarray(scores.missingness), 0)
        return scores

    def _shuffles(
        self, stream: Stream, highest_kind: OrderKind, scope: Scope, for_screen: bool = False
    ) -> ShuffleRequest:
        is_preview = scope.previews_shuffles is not None
        target = self.measured_target
        make_labels = functools.partial(self.sampler.shuffles, stream, target=target, is_preview=is_preview)
        return ShuffleRequest(make_labels, TESTS, for_screen, OrderRequest(highest_kind, target), scope)

    # Single columns, whose values are on the host

    def backend_for_picks(self) -> Backend:
        """Give the backend for a few columns that are on the host. Only many rows repay the way to an accelerator."""
        source = self.source
        if isinstance(source, LocalSource) and source.backend.is_accelerator and source.n_rows >= LARGE_TABLE_ROWS:
            return source.backend
        return load_backend(self.host_backend_name)

    def test_pick(self, cells: Cells, pick: PickedColumn, stream: Stream) -> Scores:
        backend = self.backend_for_picks()
        order = order_of_block(backend, self.source.summary.scales, np.array([pick.column]))
        if order is not None and pick.magnitudes is not None:
            order = order._replace(magnitudes=backend.to_device(pick.magnitudes[:, None]))
        kind = OrderKind.NONE if order is None else order.highest_kind
        request = ScoreRequest(cells, shuffles=self._shuffles(stream, kind, Scope()))
        unknown_codes = unknown_codes_of_block(backend, self.unknown_codes, np.array([pick.column]))
        return _score_column(backend, request, pick.codes, order, unknown_codes)

    def current_entropy(self, cells: Cells) -> Estimate:
        """Estimate the entropy in some cells without a pass, by scoring a constant column."""
        constant = self.xp.zeros_like(cells.y)
        return _score_column(self.backend_for_picks(), ScoreRequest(cells, self.sampler.draws), constant).entropies()

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        return self.source.fetch_columns(columns)

    def trend_terms(self, columns: IntArray) -> FloatArray:
        if len(columns) == 0:
            return np.zeros((0, self.sampler.n_rows))
        magnitudes = self.source.fetch_columns(columns).magnitudes_or_codes
        return np.array([self._centred(column, magnitudes[:, index]) for index, column in enumerate(columns)])

    def trend_of_pick(self, pick: PickedColumn) -> FloatArray:
        return self._centred(int(pick.column), np.asarray(pick.codes if pick.magnitudes is None else pick.magnitudes))

    def _centred(self, column: int, magnitudes: IntArray) -> FloatArray:
        missing = float(self.scales.missing[column])
        is_present = magnitudes != (self.unknown_codes[column] if missing == NO_MISSING else missing)
        mean = magnitudes[is_present].mean() if is_present.any() else 0.0
        return np.where(is_present, magnitudes - mean, 0.0)

    # Control flow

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


def _score_column(
    backend: Backend,
    request: ScoreRequest,
    codes: Array,
    order: BlockOrder | None = None,
    unknown_codes: Array | None = None,
) -> Scores:
    """Score one column (rows,) that is on the host, and give its scores there."""
    n_levels = int(NUMPY.max(codes)) + 1
    with backend.on_device():
        block = Block(np.arange(1), backend.to_device(codes[:, None]), n_levels, order, unknown_codes)
        part = score_block(backend, block, request, is_wanted=np.ones(1, bool))
    return join_scores(copy_to_host(backend, [part]), n_columns=1)
