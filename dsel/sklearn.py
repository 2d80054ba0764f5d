"""dsel as scikit-learn feature selectors."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dsel._drivers.rank import rank
from dsel._drivers.select import select
from dsel._extras import require
from dsel._input.frames import as_numpy, is_a
from dsel._kernel import Array, library_of
from dsel._options import MIN_ROWS

require("sklearn", "sklearn", "dsel.sklearn")
from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["DifferentialSetSelector", "RankSelector"]


class _Selector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Select columns of X (rows, columns) for the classes y (rows,).

        Give a vector of `groups` here, and not as the parameter, if cross-validation is to split it with the rows.
        """
        options = self.get_params(deep=False) | ({} if groups is None else {"groups": groups})
        # scikit-learn's conversion would lose the types of a frame's columns, and the device of an array.
        keep = _is_frame(X) or library_of(X) not in (None, "numpy")
        checked = validate_data(self, _unconverted(X), skip_check_array=keep, ensure_min_samples=MIN_ROWS, **_ANY)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        if is_a(y, "pandas", "Series", "DataFrame") and is_a(X, "pandas", "DataFrame") and not X.index.equals(y.index):
            y = y.reset_index(drop=True)  # the rest of a pipeline goes by position
        self.result_ = self._run(X if np.ma.isMaskedArray(X) else checked, y, options)
        self.features_ = self.result_.features
        return self

    def transform(self, X: Any) -> Any:
        """The selected columns of X, with their values and in their original order."""
        try:
            return super().transform(_unconverted(X))
        except (TypeError, ValueError):  # scikit-learn wants one type for all columns, also those that are dropped
            if not _is_frame(X):
                raise
        validate_data(self, X, reset=False, skip_check_array=True)
        kept = self.get_support(indices=True).tolist()
        frame = X.iloc[:, kept] if hasattr(X, "iloc") else X.select(kept) if is_a(X, "pyarrow", "Table") else X[:, kept]
        return np.asarray(frame).reshape(len(X), len(kept))

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "features_")
        return np.isin(np.arange(self.n_features_in_), self.features_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        for kind in ("allow_nan", "sparse", "string", "categorical"):
            setattr(tags.input_tags, kind, True)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class DifferentialSetSelector(_Selector):
    """Keep the columns that `dsel.select` picks. The parameters are those of that function.

    Attributes
    ----------
    features_ : the selected column indices in pick order; `transform` keeps the original order
    result_ : the whole `dsel.Result`

    >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
    >>> DifferentialSetSelector().fit(X, X[:, 3]).features_.tolist()
    [3]
    """

    rule: str = "calibrated"
    alpha: float = 0.05
    min_k: float = 0.01
    min_confidence: float | None = None
    max_features: int | None = None
    n_draws: int = 64
    n_permutations: int = 99
    order: int = 1
    include: Sequence[Any] = ()
    exclude: Sequence[Any] = ()
    bins: int = 4
    categorical: Sequence[Any] = ()
    seed: int = 0
    backend: str | None = None
    memory: int | str | None = None
    groups: Any = None
    target_bins: int | None = None

    def _run(self, X: Any, y: Any, options: dict[str, Any]) -> Any:
        return select(X, y, **options)


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class RankSelector(_Selector):
    """Keep the `top` columns of `dsel.rank`, which tests nothing. The parameters are those of that function.

    Attributes
    ----------
    features_ : the column indices, best first; `transform` keeps the original order
    result_ : the whole `dsel.Ranking`

    >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
    >>> RankSelector(top=2).fit_transform(X, X[:, 3]).shape
    (200, 2)
    """

    top: int = 30
    criterion: str = "blend"
    n_draws: int = 64
    include: Sequence[Any] = ()
    exclude: Sequence[Any] = ()
    bins: int = 4
    categorical: Sequence[Any] = ()
    seed: int = 0
    backend: str | None = None
    memory: int | str | None = None
    groups: Any = None
    target_bins: int | None = None

    def _run(self, X: Any, y: Any, options: dict[str, Any]) -> Any:
        return rank(X, y, **options)


_ANY = {"dtype": None, "accept_sparse": True, "ensure_all_finite": False}


def _is_frame(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame") or is_a(X, "polars", "DataFrame") or is_a(X, "pyarrow", "Table")


def _unconverted(X: Any) -> Any:
    return as_numpy("X", X) if isinstance(X, list) else X
