"""What a pass asks of every block of columns."""

import abc
import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from dsel._kernel.backend import Backend
from dsel._kernel.cells import Cells, arrange_cells
from dsel._kernel.correlations import Correlator
from dsel._kernel.entropy import Draws
from dsel._kernel.max_t import Statistic
from dsel._kernel.order import BlockOrder
from dsel._kernel.regression_z import NullModel, RegressionScorer
from dsel._kernel.scoring import Scope, Scorer, Scores, Shuffles
from dsel._kernel.terms.summing import OrderRequest
from dsel._typing import NUMPY, Array

# Gives the draws, on the host or on the device of the backend that is to count them.
DrawMaker: TypeAlias = Callable[[Backend], Draws]


class ShuffleRequest(NamedTuple):
    """How to make the shuffles of a pass, and what to compute on them."""

    make_labels: Callable[[Cells, Backend], Array]  # gives `Shuffles.labels`, on the host or on that backend
    statistics: tuple[Statistic, ...]
    for_screen: bool
    order: OrderRequest
    scope: Scope = Scope()


class BlockScorer(Protocol):
    """A kernel that is ready for one pass on one device. `Scorer.__call__` describes the arguments."""

    def __call__(
        self,
        codes: Array,
        n_levels: int,
        is_tested: Array,
        order: BlockOrder | None = None,
        unknown_codes: Array | None = None,
    ) -> Scores: ...


class Request(abc.ABC):
    """Whatever a pass computes."""

    def __init__(self) -> None:
        self._scorer_by_device: dict[str, BlockScorer] = {}
        self._lock = threading.Lock()

    def scorer_on(self, backend: Backend) -> BlockScorer:
        """Give the kernel for this request. It is made once for each device, by the first thread that asks."""
        with self._lock:
            if backend.device_name not in self._scorer_by_device:
                self._scorer_by_device[backend.device_name] = self._make_scorer(backend)
            return self._scorer_by_device[backend.device_name]

    @abc.abstractmethod
    def _make_scorer(self, backend: Backend) -> BlockScorer: ...


class CorrelationRequest(Request):
    """The correlations of the columns with some series (rows, series), as `_kernel.correlations` describes them."""

    def __init__(self, series: Array, row_step: int) -> None:
        super().__init__()
        self.series = series
        self.row_step = row_step

    def _make_scorer(self, backend: Backend) -> BlockScorer:
        return Correlator(backend, self.series, self.row_step)

    def __reduce__(self) -> tuple[type["CorrelationRequest"], tuple[Array, int]]:
        return CorrelationRequest, (self.series, self.row_step)


class RegressionRequest(Request):
    """The z of each column beside a fitted regression, as `_kernel.regression_z` describes it."""

    def __init__(self, null_model: NullModel) -> None:
        super().__init__()
        self.null_model = null_model

    def _make_scorer(self, backend: Backend) -> BlockScorer:
        return RegressionScorer(backend, self.null_model)

    def __reduce__(self) -> tuple[type["RegressionRequest"], tuple[NullModel]]:
        return RegressionRequest, (self.null_model,)


class ScoreRequest(Request):
    """The cells of a pass, with its draws, its shuffles, or both.

    The draws and the shuffles are given as functions that make them from a seed. So a request stays small when it is
    sent to the workers of a cluster.
    """

    def __init__(
        self, cells: Cells, make_draws: DrawMaker | None = None, shuffles: ShuffleRequest | None = None
    ) -> None:
        super().__init__()
        self.cells = cells
        self.make_draws = make_draws
        self.shuffles = shuffles

    def _make_scorer(self, backend: Backend) -> Scorer:
        draws = None
        if self.make_draws is not None:
            draws = self.make_draws(backend)
        shuffles = None
        if self.shuffles is not None:
            wanted = self.shuffles
            labels = wanted.make_labels(self.cells, backend)
            shuffles = Shuffles(labels, wanted.statistics, wanted.for_screen, wanted.order, wanted.scope)
        return Scorer(backend, self.cells, draws, shuffles)

    def __reduce__(self) -> tuple[Callable[..., "ScoreRequest"], tuple[object, ...]]:
        """Pickle only each row's cell and class, in few bytes, and the picks' terms. The worker sorts the rows."""
        cells = self.cells
        cell_of_row = np.asarray(cells.cell_of_row).astype(np.min_scalar_type(cells.n_cells))
        parts_of_cells = (cell_of_row, cells.y, cells.n_classes, cells.pick_terms, cells.rely_on_terms)
        return _unpickle_request, (*parts_of_cells, self.make_draws, self.shuffles)


def _unpickle_request(
    cell_of_row: Array,
    y: Array,
    n_classes: int,
    pick_terms: Array | None,
    rely_on_terms: bool | None,
    make_draws: DrawMaker | None,
    shuffles: ShuffleRequest | None,
) -> ScoreRequest:
    cells = arrange_cells(NUMPY, cell_of_row, y, n_classes)._replace(pick_terms=pick_terms, rely_on_terms=rely_on_terms)
    return ScoreRequest(cells, make_draws, shuffles)
