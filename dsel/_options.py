"""The options of a run, the types of what users pass, and the limits on a run's size.

The command line reads its defaults from here, so this module imports no NumPy: `dsel --help` has to be quick.
"""

import math
import numbers
import os
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeAlias

BACKENDS = ("numpy", "jax", "cupy", "numba", "torch")
RULES = ("calibrated", "paper")
CRITERIA = ("blend", "jmi", "cmim", "mrmr")  # by which `rank` scores a column; "blend" is "jmi" plus "cmim"
TARGET_KINDS = ("classes", "measurement")
MISSING_AS = ("level", "unknown")
RANKS_BY = ("score", "extra_gain")
SUBSET_NAMES = {2: "pairs", 3: "triples"}  # by order, which is the number of columns in a subset
MAX_ORDER = max(SUBSET_NAMES)

DEFAULT_MIN_K = 0.01  # this asks for no more than a gain that is not 0, so the calibrated rule leaves it to its test

MIN_ROWS = 4  # a draw takes half of the rows, and a draw of one row has no entropy
MAX_ROWS = 1 << 24  # counts in float32 are exact up to here
MAX_CLASSES = 256  # a class fits in one byte
MAX_ROWS_BY_CLASSES = 1 << 27  # shuffles take memory for each row and class
MAX_LEVELS = 65_535  # a level fits in two bytes
MAX_SCANNED_LEVELS = 255  # in the search for pairs and triples, a level fits in one byte
MAX_BINS = 254  # the bins and a level for missing values fit in one byte
MAX_DRAWS_OR_SHUFFLES = 100_000
DEFAULT_MEMORY = 10**9  # bytes for blocks of columns, unless the user sets `memory`
MAX_ROW_MEMORY = 20 * 10**9  # bytes for draws and shuffles, unless the user sets `memory`. MAX_ROWS fit by default

MAX_KEYS_WITH_REPEATS = 16  # A longer list in which most items repeat holds values, and names no columns.
NO_KINSHIP_WITHOUT_TESTS = "kinship is allowed for in the tests, and the paper's rule makes none; leave out one of them"
_USE_COVARIATES = "To adjust for values that are not in X, pass them as covariates"


# Stands for the user's own kinship in the settings of a result, which it would swamp.
MATRIX_IN_SETTINGS = "(a matrix)"


class HasShape(Protocol):
    """An array, frame, series or sparse matrix of any library."""

    @property
    def shape(self) -> object: ...


class ConvertsToArray(Protocol):
    """Anything that NumPy can turn into an array, such as an Arrow column."""

    def __array__(self) -> object: ...


class LazyFrame(Protocol):
    """A Polars frame that is not computed yet."""

    def collect(self) -> object: ...


# A column's index from 0, or its name. A frame's names need not be text: they may be numbers, dates or tuples.
# A name that is a tuple must be given inside a list, or it is taken for several columns.
ColumnKey: TypeAlias = Hashable
# One column, or any number of them.
ColumnsLike: TypeAlias = str | int | Iterable[ColumnKey] | HasShape | None
# One value for each row.
VectorLike: TypeAlias = Sequence[object] | HasShape | ConvertsToArray
# A path, an array or frame, a list of rows, or a dict of columns.
TableLike: TypeAlias = (
    str | os.PathLike[str] | HasShape | ConvertsToArray | LazyFrame | Sequence[object] | Mapping[Any, object]
)
# The name or index of a column of the table, or a vector. None stands for the class that a file brings itself.
TargetLike: TypeAlias = str | int | VectorLike | None
# The name or index of a column of the table, or a vector. None means that the rows are independent.
GroupsLike: TypeAlias = str | int | VectorLike | None
# A table with a row for each sample, the path of one, one vector, or the names of columns.
CovariatesLike: TypeAlias = TableLike | None
# Whether to allow for related rows, or their kinship as a square table or the path of one. None lets the table decide.
KinshipLike: TypeAlias = bool | TableLike | None
# A number of bytes, or a size such as "500MB".
MemoryLike: TypeAlias = float | str | None


@dataclass(frozen=True)
class Options:
    """The options of a run, checked and in one standard form. `dsel.select` says what each of them means.

    The types of the fields are those after the check. A user may pass wider ones, such as one name for `include` or
    "500MB" for `memory`: see `from_user`. `groups`, `covariates` and `kinship` are checked once the table is known.
    """

    rule: str = "calibrated"
    alpha: float = 0.05
    min_k: float = DEFAULT_MIN_K
    min_confidence: float | None = None
    max_features: int | None = None
    n_draws: int = 64
    n_permutations: int = 99
    order: int = 1
    include: tuple[ColumnKey, ...] = ()
    exclude: tuple[ColumnKey, ...] = ()
    bins: int = 4
    categorical: tuple[ColumnKey, ...] = ()
    seed: int = 0
    backend: str | None = None
    memory: int | None = None
    groups: GroupsLike = None
    target_bins: int | None = None
    target_as: str | None = None
    keep_scores: bool = False
    covariates: CovariatesLike = None
    missing_as: str | None = None
    kinship: KinshipLike = None
    fdr: float | None = None
    min_features: int | None = None

    @classmethod
    def from_user(cls, **arguments: Any) -> Self:
        """Make options from arguments whose types are not checked yet. The constructor checks them as it runs.

        This is the constructor itself, with a signature that lets mypy accept the wider types.
        """
        return cls(**arguments)

    def __post_init__(self) -> None:
        """Refuse bad values, and turn the others into plain Python numbers and tuples."""
        check_one_of("rule", self.rule, RULES)
        check_one_of("backend", self.backend, (*BACKENDS, None))
        check_one_of("target_as", self.target_as, (*TARGET_KINDS, None))
        check_one_of("missing_as", self.missing_as, (*MISSING_AS, None))
        checked: dict[str, object] = {
            "alpha": check_real_number("alpha", self.alpha, 0, 1, ends_allowed=False),
            "min_k": check_real_number("min_k", self.min_k, 0, math.inf, ends_allowed=True),
            "n_draws": check_whole_number("n_draws", self.n_draws, 2, MAX_DRAWS_OR_SHUFFLES),
            "n_permutations": check_whole_number("n_permutations", self.n_permutations, 1, MAX_DRAWS_OR_SHUFFLES),
            "order": check_whole_number("order", self.order, 1, MAX_ORDER),
            "bins": check_whole_number("bins", self.bins, 2, MAX_BINS),
            "seed": check_whole_number("seed", self.seed, 0),
            "keep_scores": check_flag("keep_scores", self.keep_scores),
            "memory": _as_bytes(self.memory),
            "include": as_included_keys("include", self.include),
            "exclude": as_column_keys("exclude", self.exclude),
            "categorical": as_column_keys("categorical", self.categorical),
        }
        if self.min_confidence is not None:
            checked["min_confidence"] = check_real_number(
                "min_confidence", self.min_confidence, 0, 1, ends_allowed=True
            )
        if self.target_bins is not None:
            checked["target_bins"] = check_whole_number("target_bins", self.target_bins, 2, MAX_CLASSES)
        if self.max_features is not None:
            checked["max_features"] = check_whole_number("max_features", self.max_features, 1)
        if self.min_features is not None:
            checked["min_features"] = check_whole_number("min_features", self.min_features, 0)
        if self.fdr is not None:
            checked["fdr"] = check_real_number("fdr", self.fdr, 0, 1, ends_allowed=False)
        if getattr(self.kinship, "shape", None) == ():
            checked["kinship"] = check_flag("kinship", self.kinship)
        vars(self).update(checked)  # a frozen dataclass refuses plain assignment
        self._check_combinations()

    def _check_combinations(self) -> None:
        if self.kinship is not None and self.kinship is not False and not self.calibrated:
            raise ValueError(NO_KINSHIP_WITHOUT_TESTS)
        if self.fdr is not None and not self.calibrated:
            raise ValueError("fdr comes from the tests, and the paper's rule makes none; leave out one of them")
        if self.fdr is not None and self.order > 1:
            raise ValueError(
                f"fdr is worked out for single columns, and cannot hold for a search of {SUBSET_NAMES[self.order]}; "
                "leave out fdr or order"
            )
        if self.max_features is not None and (self.min_features or 0) > self.max_features:
            raise ValueError(
                f"min_features={self.min_features} is above max_features={self.max_features}; change one of them"
            )
        if self.strictest_rate * (MAX_DRAWS_OR_SHUFFLES + 1) < self.order:  # see `n_shuffles`
            name = "alpha" if self.strictest_rate == self.alpha else "fdr"
            raise ValueError(
                f"{name}={self.strictest_rate} would take over {MAX_DRAWS_OR_SHUFFLES:,} shuffles; use a larger {name}"
            )

    @property
    def strictest_rate(self) -> float:
        """The lower of alpha and any false discovery rate."""
        return min(self.alpha, self.fdr or 1)

    @property
    def calibrated(self) -> bool:
        """Whether candidates are tested against shuffles. The paper's rule makes no shuffles."""
        return self.rule == "calibrated"

    @property
    def missing_is_unknown(self) -> bool:
        return self.calibrated if self.missing_as is None else self.missing_as == "unknown"

    @property
    def n_shuffles(self) -> int:
        """The number of shuffles to make: `n_permutations`, or more if no p-value could reach alpha otherwise.

        The smallest exact p is 1 / (1 + n_shuffles). Single columns, pairs and triples share alpha, so it has to be
        at most alpha / order.
        """
        rounding_slack = 1e-9  # a quotient that should be whole must not be rounded up to the next number
        fewest_shuffles = math.ceil(self.order / self.strictest_rate - rounding_slack) - 1
        return max(self.n_permutations, fewest_shuffles)

    def settings(self, backend: str) -> dict[str, Any]:
        """Give the keyword arguments that repeat a run which used `backend`, with lists in place of tuples."""
        settings = dict(vars(self))
        # The arrays of other libraries bring a backend that cannot be asked for by name.
        settings["backend"] = backend if backend in BACKENDS else None
        if not isinstance(self.kinship, bool | None):
            is_path = isinstance(self.kinship, str | os.PathLike)
            settings["kinship"] = os.fspath(settings["kinship"]) if is_path else MATRIX_IN_SETTINGS
        for name, value in settings.items():
            if isinstance(value, tuple):
                settings[name] = list(value)
        return settings


def check_size(n_rows: int, n_classes: int) -> None:
    """Refuse a table with too many rows or classes."""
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
    """Give the bytes that are left for blocks of columns, once each row has its draws and shuffles."""
    needed = n_rows * _bytes_per_row(options, n_classes)
    allowed = MAX_ROW_MEMORY if options.memory is None else options.memory
    if needed > allowed:
        raise ValueError(
            f"The draws and shuffles of {n_rows:,} rows need {needed / 1e6:,.2f} MB, over the limit "
            f"memory={allowed}; raise memory, or lower n_draws or n_permutations"
        )
    if options.memory is None:
        return DEFAULT_MEMORY
    return int(options.memory - needed)


def _bytes_per_row(options: Options, n_classes: int) -> int:
    """Estimate the memory that one row takes, whatever the number of columns."""
    bytes_per_draw = 2
    bytes_per_shuffle = 10 + n_classes // 8  # two indices of rows, the class twice, and a bit for each class
    other_bytes = 64  # an allowance for the row's class, its cell and the like
    n_shuffles = options.n_shuffles if options.calibrated else 0
    return options.n_draws * bytes_per_draw + n_shuffles * bytes_per_shuffle + other_bytes


def check_one_of(argument: str, value: object, allowed: tuple[str | None, ...]) -> None:
    """Refuse a value that is not among the allowed words. `argument` is its name, for the message."""
    # The type is tested first, because `in` would compare an array value by value.
    if not isinstance(value, str | None) or value not in allowed:
        choices = ", ".join(repr(choice) for choice in allowed)
        raise ValueError(f"{argument} must be one of {choices}; got {value!r}")


def check_whole_number(argument: str, value: object, lowest: int, highest: int | None = None) -> int:
    """Return `value` as an int, or refuse it if it is not a whole number from `lowest` to `highest`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= lowest and (highest is None or number <= highest):
            return number
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest:,}"
    raise ValueError(f"{argument} must be a whole number {allowed}; got {_shown(value)}")


def _shown(value: object) -> str:
    """Quote a refused value. An option that was passed through `jax.jit` arrives as a tracer, which has no value."""
    if not type(value).__name__.endswith("Tracer"):
        return repr(value)
    return "a traced value. Fix this option before jax.jit, with functools.partial, or name it in static_argnames"


def check_flag(argument: str, value: object) -> bool:
    """Return `value` as a bool, or refuse it. The text "False" would otherwise count as true."""
    if hasattr(value, "item") and getattr(value, "shape", None) == ():  # a NumPy scalar
        value = value.item()
    if not isinstance(value, bool):
        raise ValueError(f"{argument} must be True or False; got {value!r}")
    return value


def check_real_number(argument: str, value: object, lowest: float, highest: float, *, ends_allowed: bool) -> float:
    """Return `value` as a float, or refuse it if it is not a finite number between `lowest` and `highest`."""
    number = _as_float(value)
    is_between = lowest < number < highest
    is_allowed_end = ends_allowed and number in (lowest, highest)
    if math.isfinite(number) and (is_between or is_allowed_end):
        return number
    allowed = f"of at least {lowest}" if highest == math.inf else f"between {lowest} and {highest}"
    raise ValueError(f"{argument} must be a finite number {allowed}; got {_shown(value)}")


def _as_float(value: object) -> float:
    """Convert a real number. Anything else, True and False too, gives NaN, which lies in no range."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return math.nan


def as_column_keys(argument: str, value: object) -> tuple[ColumnKey, ...]:
    """Turn one column's name or index, or any collection of them, into a tuple of plain Python values."""
    if hasattr(value, "tolist"):  # an array, a series or an index
        value = value.tolist()
    if value is None:
        return ()
    given_keys = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]

    keys = []
    for key in given_keys:
        if hasattr(key, "item"):  # a NumPy scalar
            key = key.item()
        if isinstance(key, bool | float):
            raise ValueError(f"{argument} takes column names or indices, not masks or floats; got {key!r}")
        keys.append(key)
    return tuple(keys)


def as_included_keys(argument: str, value: object) -> tuple[ColumnKey, ...]:
    """Do as `as_column_keys`, for the columns to adjust for. Users often pass those columns' values instead."""
    is_a_table = len(getattr(value, "shape", ())) > 1
    has_named_columns = hasattr(value, "columns") and all(isinstance(name, str) for name in value.columns)
    if is_a_table and not has_named_columns:  # a frame with names stands for those names
        raise values_are_no_names(argument)
    try:
        keys = as_column_keys(argument, value)
    except ValueError as error:
        raise ValueError(f"{error}. {_USE_COVARIATES}") from error
    n_distinct = len(set(map(repr, keys)))
    is_a_series_with_repeats = hasattr(value, "to_numpy") and len(keys) >= MIN_ROWS and n_distinct < len(keys)
    repeat_often = len(keys) > MAX_KEYS_WITH_REPEATS and 2 * n_distinct <= len(keys)
    if repeat_often or (is_a_series_with_repeats and not isinstance(keys[0], str)):
        raise values_are_no_names(argument)
    return keys


def values_are_no_names(argument: str) -> ValueError:
    return ValueError(
        f"{argument} takes the names or indices of columns, but got a value for each row. {_USE_COVARIATES}"
    )


def _as_bytes(memory: object) -> int | None:
    """Turn the option `memory` into a number of bytes."""
    if memory is None:
        return None
    n_bytes = _parse_size(memory) if isinstance(memory, str) else _as_float(memory)
    if not 1 <= n_bytes < math.inf:
        raise ValueError(f"memory must be a number of bytes or a size such as '500MB'; got {memory!r}")
    return int(n_bytes)


_SIZE_PATTERN = re.compile(r"(?P<number>\d+\.?\d*(?:e\d+)?) *(?P<prefix>[kmgt]?)(?P<binary>i?)b?")
_POWER_OF_PREFIX = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


def _parse_size(text: str) -> float:
    """Read a size such as "500MB", "2 GiB" or "1e9" as bytes. Other text gives NaN."""
    match = _SIZE_PATTERN.fullmatch(text.strip().lower())
    if match is None:
        return math.nan
    base = 1024 if match["binary"] else 1000
    unit: int = base ** _POWER_OF_PREFIX[match["prefix"]]
    return float(match["number"]) * unit
