"""The rule's engine in plain Python, over any source of columns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsel._columns.automatic import host_backend
from dsel._columns.block_scores import Request
from dsel._columns.held import FetchedColumns, HeldColumns
from dsel._columns.source import LocalSource, Source
from dsel._kernel.backend import Backend
from dsel._kernel.draws import draws_of_seed
from dsel._kernel.entropy import Draws
from dsel._kernel.passes import Pass, Scores
from dsel._kernel.registry import load_backend
from dsel._kernel.scales import NO_MISSING, OrderKind
from dsel._kernel.shuffles import Sampler, random_orders, shuffle_keys
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._options import MAX_LEVELS, Options
from dsel._rule.engine import FetchedColumn, HostControl
from dsel._rule.evidence import threshold_of
from dsel._rule.state import WORKING_SET_SIZE
from dsel._rule.target import Target
from dsel._typing import NUMPY, Array, BoolArray, FloatArray, HostArray, IntArray, IntScalar

KEPT_SCORES = ("missingness", "statistic", "by_chance", "z", "variance")

# Columns with more values than this in all are not kept at hand. A working set and the picks always are.
MAX_HELD_VALUES = 1 << 27
MIN_HELD_COLUMNS = 4 * WORKING_SET_SIZE


@dataclass
class SeededSampler:
    """The draws and shuffles of a seed. All steps use the same ones, so each device keeps its own."""

    seed: int
    n_rows: int
    n_draws: int
    n_shuffles: int
    _draws: dict[str | None, Draws] = field(default_factory=dict, repr=False)
    _orders: dict[str, Array] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[type, tuple[int, ...]]:
        """A worker of a cluster makes them again from the seed."""
        return SeededSampler, (self.seed, self.n_rows, self.n_draws, self.n_shuffles)

    def draws(self, backend: Backend) -> Draws:
        if None not in self._draws:
            self._draws[None] = draws_of_seed(self.seed, self.n_rows, self.n_draws)
        on_host = self._draws[None]
        if not backend.is_accelerator:
            return on_host
        if backend.device_name not in self._draws:
            self._draws[backend.device_name] = on_host._replace(weights=backend.to_device(on_host.weights))
        return self._draws[backend.device_name]

    def keys(self, backend: Backend) -> Array:
        """The seed is cut into words as `jax.random.key` cuts it, so that both give the same shuffles."""
        n_words = max((self.seed.bit_length() + 31) // 32, 2)
        seed_words = np.frombuffer(self.seed.to_bytes(4 * n_words, "big"), ">i4").astype(np.int32)
        return backend.to_device(shuffle_keys(NUMPY, seed_words, np.arange(self.n_shuffles, dtype=np.int32)))

    def orders(self, backend: Backend) -> Array:
        if backend.device_name not in self._orders:
            places = backend.to_device(np.arange(self.n_rows, dtype=np.int32))
            make_orders = backend.compile(random_orders, n_static=1)
            self._orders[backend.device_name] = make_orders(backend, self.keys(backend), places)
        return self._orders[backend.device_name]


def _is_accelerated(source: Source) -> bool:
    return isinstance(source, LocalSource) and source.backend.is_accelerator


def _host_backend_for(source: Source) -> str:
    """Name the backend for the few columns that are fetched to the host. A device should not have to wait for those."""
    if not isinstance(source, LocalSource):
        return "numpy"
    if source.backend.xp is NUMPY:
        return source.backend_name
    return host_backend(source.config.work, source.config.memory)


class EagerEngine(HostControl):
    """See `_rule.engine.Engine` for what its methods must do."""

    n_levels = MAX_LEVELS

    def __init__(
        self,
        options: Options,
        source: Source,
        sampler: Sampler,
        target: Target,
        fetch_values: Callable[[int], HostArray],
    ) -> None:
        """`fetch_values` gives a column as the user gave it."""
        self.options = options
        self.source = source
        self.sampler = sampler
        self.target = target
        self.fetch_values = fetch_values
        self.summary = source.summary
        self.has_measurements = bool(self.summary.bin_edges) or bool(self.summary.is_dosage.any())
        self.has_unknown = bool(np.any(self.summary.unknown_code != NO_UNKNOWN))
        self.is_ordered: BoolArray = np.asarray(self.summary.scales.kind) != OrderKind.NONE
        self.has_trend: Array = self.is_ordered | (self.summary.n_levels == 2)
        self.host_backend_name = _host_backend_for(source)
        self.held: HeldColumns | None = None
        # The scores of the first and the latest `TestPass` over the table, for the checks and the pictures.
        self.first_tests: dict[str, FloatArray] = {}
        self.latest_tests: dict[str, FloatArray] = {}
        self.first_threshold: Array | None = None

    def score(self, work: Pass, is_wanted: Array, among: Array | None = None) -> Scores:
        """The columns that the wanted ones are `among` are kept at hand, since further passes over them will follow."""
        wanted = np.asarray(is_wanted)
        most_held = max(MAX_HELD_VALUES // self.target.rows.shape[0], MIN_HELD_COLUMNS)
        if among is not None and 1 < among.shape[0] <= most_held and wanted.any() and not self._holds(wanted):
            self._hold(np.unique(np.asarray(among)))
        # One column's shuffles cost as much to make as those of all. So an accelerator keeps that work.
        is_for_few = among is not None or (np.count_nonzero(wanted) == 1 and not _is_accelerated(self.source))
        if self.held is not None and is_for_few and self._holds(wanted):
            return self.held.score(Request(work), wanted)

        scores = self.source.score(Request(work), wanted)
        is_over_table = among is None and np.count_nonzero(wanted) > 1
        if "missingness" in scores.by_column and (not self.first_tests or is_over_table):
            self.latest_tests = {name: np.where(wanted, np.asarray(scores.by_column[name]), 0) for name in KEPT_SCORES}
            if not self.first_tests:
                self.first_tests, self.first_threshold = self.latest_tests, threshold_of(NUMPY, scores)
        return scores

    def _holds(self, is_wanted: BoolArray) -> bool:
        return self.held is not None and self.held.can_score(is_wanted)

    def _hold(self, columns: IntArray) -> None:
        self.held = None  # so that both never take memory at once
        columns = columns[self.summary.n_levels[columns] > 1]
        fetched = self.source.fetch_columns(columns)
        backend = load_backend(self.host_backend_name)
        self.held = HeldColumns(backend, fetched, self.summary, self.source.config.counts_per_level)

    def fetch(self, column: IntScalar) -> FetchedColumn:
        index = int(column)
        columns = np.array([index])
        if self.summary.n_levels[index] == 1:  # it is in no block
            fetched = FetchedColumns(columns, np.zeros((self.target.rows.shape[0], 1), np.uint8), None)
        else:
            fetched = self.fetch_columns(columns)
        (amounts,) = self.amounts_of(columns, fetched.magnitudes_or_codes)
        is_binned = self.options.calibrated and (index in self.summary.bin_edges or bool(self.summary.is_dosage[index]))
        values = self.fetch_values(index) if is_binned else amounts
        return FetchedColumn(fetched.codes[:, 0], amounts, values, is_binned, int(self.summary.unknown_code[index]))

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        """Do as `Source.fetch_columns`."""
        if self.held is not None and self.held.is_held[columns].all():
            return self.held.fetch_columns(columns)
        return self.source.fetch_columns(columns)

    def amounts_of(self, columns: IntArray, magnitudes: IntArray) -> FloatArray:
        """Turn the magnitudes (rows, columns) of some columns into floats (columns, rows), with NaN where missing."""
        missing = np.asarray(self.summary.scales.missing)[columns]
        missing = np.where(missing == NO_MISSING, self.summary.unknown_code[columns], missing).astype(np.float32)
        amounts = np.ascontiguousarray(magnitudes.T, np.float32)
        amounts[amounts == missing[:, None]] = np.nan
        return amounts
