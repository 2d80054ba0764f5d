"""The options of a run, checked once, and the limits on its size."""

import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

BACKENDS = ("numpy", "jax", "cupy", "numba")
RULES = ("calibrated", "paper")
CRITERIA = ("blend", "jmi", "cmim", "mrmr")
RANKS_BY = ("score", "extra_gain")
SUBSETS = {2: "pairs", 3: "triples"}  # by order

MIN_ROWS = 4  # a draw of one row has no entropy
MAX_ROWS = 1 << 24  # float32 counts are exact up to here
MAX_CLASSES = 256
MAX_ROWS_BY_CLASSES = 1 << 27
MAX_LEVELS = 65_535
MAX_SCANNED_LEVELS = 255
MAX_BATCH = 100_000  # draws, or shuffles
DEFAULT_MEMORY = 10**9
MAX_ROW_MEMORY = 8 * 10**9  # what draws and shuffles may take unless `memory` allows more


@dataclass(frozen=True)
class Options:
    """See `dsel.select` for the meanings."""

    rule: str = "calibrated"
    alpha: float = 0.05
    min_k: float = 0.01
    min_confidence: float | None = None
    max_features: int | None = None
    n_draws: int = 64
    n_permutations: int = 99
    order: int = 1
    include: Any = ()
    exclude: Any = ()
    bins: int = 4
    categorical: Any = ()
    seed: int = 0
    backend: str | None = None
    memory: Any = None
    groups: Any = None
    target_bins: int | None = None

    def __post_init__(self) -> None:
        one_of("rule", self.rule, RULES)
        one_of("backend", self.backend, (*BACKENDS, None))
        checked: dict[str, Any] = {
            "alpha": _real("alpha", self.alpha, 0, 1, closed=False),
            "min_k": _real("min_k", self.min_k, 0, math.inf, closed=True),
            "n_draws": whole("n_draws", self.n_draws, 2, MAX_BATCH),
            "n_permutations": whole("n_permutations", self.n_permutations, 1, MAX_BATCH),
            "order": whole("order", self.order, 1, max(SUBSETS)),
            "bins": whole("bins", self.bins, 2, 254),
            "seed": whole("seed", self.seed, 0),
            "memory": _bytes(self.memory),
            **{name: columns(name, getattr(self, name)) for name in ("include", "exclude", "categorical")},
        }
        if self.min_confidence is not None:
            checked["min_confidence"] = _real("min_confidence", self.min_confidence, 0, 1, closed=True)
        if self.target_bins is not None:
            checked["target_bins"] = whole("target_bins", self.target_bins, 2, MAX_CLASSES)
        if self.max_features is not None:
            checked["max_features"] = whole("max_features", self.max_features, 1)
        vars(self).update(checked)
        if self.alpha * (MAX_BATCH + 1) < self.order:
            raise ValueError(f"alpha={self.alpha} would take over {MAX_BATCH:,} shuffles; use a larger alpha")

    @property
    def calibrated(self) -> bool:
        return self.rule == "calibrated"

    def settings(self, backend: str) -> dict[str, Any]:
        """The arguments that repeat a run."""
        settings = vars(self) | {"backend": backend if backend in BACKENDS else None}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in settings.items()}

    def significant(self, p: Any, share: Any = 1) -> Any:
        """Whether p is within a share of alpha. To beat every shuffle is always enough."""
        slack = 1 + 1e-6  # 5 / 100 must pass 0.05 in float32 too
        return (p <= share * self.alpha * slack) | (p <= self.order / (1 + self.n_shuffles) * slack)

    @property
    def n_shuffles(self) -> int:
        """`n_permutations`, or as many as it takes for a p-value to reach alpha."""
        return max(self.n_permutations, math.ceil(self.order / self.alpha - 1e-9) - 1)


def one_of(name: str, value: object, allowed: tuple[object, ...]) -> None:
    if not isinstance(value, str | None) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    number: Any = value
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}")
    return int(number)


def _real(name: str, value: Any, low: float, high: float, *, closed: bool) -> float:
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (low <= number <= high if closed else low < number < high)):
        span = f"of at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be a finite number {span}; got {value!r}")
    return number


def columns(name: str, value: Any) -> tuple[Any, ...]:
    """Names or indices as a tuple; one may be given alone."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = () if value is None else (value,)
    items = tuple(item.item() if hasattr(item, "item") else item for item in value)
    for item in items:
        if isinstance(item, bool | float):
            raise ValueError(f"{name} takes column names or indices, not masks or floats; got {item!r}")
    return items


def _bytes(value: Any) -> int | None:
    if value is None:
        return None
    size = math.nan
    if isinstance(value, str):
        if match := re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) *([kmgt]?)(i?)b?", value.strip().lower()):
            size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        size = float(value)
    if not 1 <= size < math.inf:
        raise ValueError(f"memory must be a number of bytes or a size such as '500MB'; got {value!r}")
    return int(size)


def check_size(n_rows: int, n_classes: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"X has {n_rows:,} rows, over the limit of {MAX_ROWS:,}; use a sample of the rows")
    if n_classes > MAX_CLASSES:
        raise ValueError(f"y has {n_classes:,} classes, over the limit of {MAX_CLASSES}; merge rare classes")
    if n_rows * n_classes > MAX_ROWS_BY_CLASSES:
        raise ValueError(
            f"{n_rows:,} rows x {n_classes} classes is over the limit of {MAX_ROWS_BY_CLASSES:,}; "
            "use a sample of the rows, or merge classes"
        )


def block_memory(options: Options, n_rows: int, n_classes: int) -> int:
    """The bytes left for blocks of columns, once each row has its draws and shuffles."""
    shuffles = options.n_shuffles * (2 + n_classes // 8) if options.calibrated else 0
    needed = n_rows * (2 * options.n_draws + shuffles + 64)
    allowed = options.memory or MAX_ROW_MEMORY
    if needed > allowed:
        raise ValueError(
            f"The draws and shuffles of {n_rows:,} rows need {needed / 1e6:,.2f} MB, over the limit "
            f"memory={allowed}; raise memory, or lower n_draws or n_permutations"
        )
    return int(options.memory - needed if options.memory else DEFAULT_MEMORY)
