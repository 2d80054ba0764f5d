"""`dsel.select` and `dsel.rank` as scikit-learn feature selectors, for pipelines and cross-validation."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from dsel._api.rank import rank
from dsel._api.select import select
from dsel._extras import require
from dsel._input.column_values import as_numpy
from dsel._input.dataset import Dataset
from dsel._input.frames import as_table
from dsel._input.library_types import is_a
from dsel._input.values import adopted, as_host_array
from dsel._kernel.arrays import library_of
from dsel._kernel.registry import load_backend
from dsel._options import (
    MIN_ROWS,
    ColumnsLike,
    CovariatesLike,
    GroupsLike,
    KinshipLike,
    MemoryLike,
    TableLike,
    TargetLike,
)
from dsel._results import Ranking, Result
from dsel._results.records import was_tested
from dsel._typing import Array, BoolArray, FloatArray, HostArray, IntArray

require("sklearn", "sklearn", "dsel.sklearn")  # so that a missing scikit-learn is reported with the extra to install
from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.utils._set_output import _get_output_config  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["DifferentialSetSelector", "RankSelector"]

NOTHING_SELECTED = (
    "No column was selected, so the next step of a pipeline will get none. Set min_features to keep the best few all "
    "the same, or fdr to accept a share of false picks, or use RankSelector for a fixed number."
)


class _Selector(SelectorMixin, BaseEstimator):  # type: ignore[misc]  # scikit-learn has no types
    """What the two selectors share. A subclass lists its parameters as dataclass fields, and defines `_run`."""

    features_: IntArray

    def fit(self, X: TableLike, y: TargetLike, groups: GroupsLike = None) -> Self:
        """Choose the columns to keep.

        Parameters
        ----------
        X : array, frame or sparse matrix of shape (n_rows, n_columns)
            The table. It may hold text and missing values.
        y : vector of shape (n_rows,)
            The class of each row. It is matched to the rows by position, as in the rest of a pipeline, even if it has
            a pandas index.
        groups : vector of shape (n_rows,) or None, default None
            Each row's subject, family or matched set, for rows that are not independent. It overrides the selector's
            parameter `groups`. Give a vector here, and not there, so that cross-validation can split it with the rows.

        Returns
        -------
        self
            The selector, which now has `features_` and `result_`.

        Examples
        --------
        >>> import numpy as np
        >>> from dsel.sklearn import DifferentialSetSelector
        >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
        >>> y = X[:, 3]
        >>> DifferentialSetSelector().fit(X, y).result_.names
        ['x3']
        """
        options = self.get_params(deep=False)
        if groups is not None:
            options["groups"] = groups
        table = self._check_table(X)
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        for name in ("groups", "covariates"):
            options[name] = _matched_by_position(X, options[name])
        dataset = Dataset(as_table(table), _may_add_columns=False)
        self.result_ = self._run(dataset, _matched_by_position(X, y), options)
        self.features_ = self.result_.features[self.result_.features < dataset.shape[1]]  # without any covariates
        return self

    def transform(self, X: TableLike) -> Any:
        """Keep only the chosen columns of a table.

        Parameters
        ----------
        X : array, frame or sparse matrix of shape (n_rows, n_columns)
            A table with the same columns as the one given to `fit`.

        Returns
        -------
        array, frame or sparse matrix of shape (n_rows, n_chosen)
            The chosen columns, with their own values and in their original order. scikit-learn's `set_output` decides
            whether a frame comes back as a frame. An array of CuPy, JAX or PyTorch gives one of the same library on the
            same device, unless `set_output` asks for a frame.

        Examples
        --------
        >>> import numpy as np
        >>> from dsel.sklearn import DifferentialSetSelector
        >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
        >>> selector = DifferentialSetSelector().fit(X, X[:, 3])
        >>> selector.transform([[10, 11, 12, 13, 14]]).tolist()
        [[13]]
        """
        X = _as_dsel_takes_it(X)
        if _is_device_array(X):
            return self._transform_on_device(cast(Array, X))
        try:
            return super().transform(X)
        except (TypeError, ValueError):
            if not _is_frame(X):
                raise
        # scikit-learn wants one type for all columns of a frame, also for those that are dropped. So drop them first.
        validate_data(self, X, reset=False, skip_check_array=True)
        chosen_columns = self.get_support(indices=True).tolist()
        return _columns_as_array(X, chosen_columns)

    def _transform_on_device(self, X: Array) -> Array:
        """Take the chosen columns where the array lies. scikit-learn would copy all of it to NumPy, or fail to."""
        chosen_columns = self.get_support(indices=True)
        if X.ndim != 2:
            raise ValueError(f"X must have rows and columns, but its shape is {tuple(X.shape)}")
        validate_data(self, X, reset=False, skip_check_array=True)
        if len(chosen_columns) == 0:
            warnings.warn("No features were selected, so the result has no columns.", UserWarning, stacklevel=2)
        backend = load_backend(None, X)
        with backend.on_device():
            chosen = backend.take(X, chosen_columns, axis=1)
        wants_frame = _get_output_config("transform", self)["dense"] != "default"
        return as_host_array(chosen) if wants_frame else chosen

    def _run(self, X: TableLike, y: TargetLike, options: dict[str, Any]) -> Result | Ranking:
        """Call the function of dsel that this selector stands for."""
        raise NotImplementedError

    def _check_table(self, X: TableLike) -> TableLike:
        """Let scikit-learn check X and record its columns. Return the form of X that dsel should read."""
        # scikit-learn's conversion would lose the types of a frame's columns, and the device of an array.
        must_not_convert = _is_frame(X) or _is_device_array(X)
        checked: TableLike = validate_data(
            self,
            _as_dsel_takes_it(X),
            skip_check_array=must_not_convert,
            ensure_min_samples=MIN_ROWS,
            dtype=None,
            accept_sparse=True,
            ensure_all_finite=False,
        )
        if isinstance(X, np.ma.MaskedArray):  # the conversion has dropped the mask, which marks the missing values
            return X
        return checked

    def _get_support_mask(self) -> BoolArray:
        """Mark the chosen columns. `SelectorMixin` builds its methods on this one."""
        check_is_fitted(self, "features_")
        return np.isin(np.arange(self.n_features_in_), self.features_)

    def __sklearn_tags__(self) -> Any:
        """Tell scikit-learn which input the selectors take."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        tags.input_tags.string = True
        tags.input_tags.categorical = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


# The dataclass writes the `__init__` that scikit-learn asks for, which only stores its arguments.
@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class DifferentialSetSelector(_Selector):
    """A scikit-learn selector that keeps the columns which `dsel.select` picks.

    It keeps as many columns as the data support, which may be none unless you set `min_features`. The parameters are
    those of `dsel.select`.

    Parameters
    ----------
    rule : {"calibrated", "paper"}, default "calibrated"
        How columns are chosen. The calibrated rule picks only columns that do better than chance. The paper's rule is
        the published one: it takes the largest k and tests nothing, so it seldom stops before it has picked noise.
    alpha : float, default 0.05
        The chance of selecting anything at all when no column is related to the class. It applies to the calibrated
        rule.
    min_k : float, default 0.01
        Stop when the best candidate's k falls below this. k is the candidate's gain, divided by the sum of the sigmas
        before and after. The calibrated rule has its test to stop it, so there `min_k` applies only if you raise it
        above the default.
    min_confidence : float or None, default None
        Stop when the best candidate's confidence, k² / (1 + k²), falls below this, under either rule. None sets no such
        limit.
    max_features : int or None, default None
        Stop when this many columns are selected, counting those of `include`. None sets no limit.
    n_draws : int, default 64
        The number of draws. A draw is a random half of the rows. The entropy is computed in each draw: h is its mean
        over the draws, and sigma is its standard deviation.
    n_permutations : int, default 99
        The number of times that the class is shuffled among the rows, to see how well columns do by chance. With 99
        shuffles, p-values below 0.01 are estimates. The number is raised if `alpha` or `fdr` needs more.
    order : {1, 2, 3}, default 1
        With 2, pairs of columns are searched whenever no single column is admitted. That finds columns which matter
        only together. With 3, triples are searched when no pair is admitted either.
    include : column or list of columns, default ()
        Columns to start from, by name or by index from 0, such as known risk factors. They are always kept, and other
        columns count only for what they add to these.
    exclude : column or list of columns, default ()
        Columns to leave out, by name or by index from 0.
    bins : int, default 4
        The most bins for a measurement. A column of numbers with over 16 distinct values is cut into ranges, called
        bins, which usually hold about equally many rows. Each bin is then a level.
    categorical : column or list of columns, default ()
        Columns whose values are mere labels. Every distinct value is then a level, however many there are, and the
        levels have no order. They are neither cut into bins nor set aside as identifiers. If the column of `y` is named
        here, its values are classes.
    seed : int, default 0
        Fixes the random draws and shuffles. The same seed gives the same picks on every backend.
    backend : {"numpy", "numba", "jax", "cupy", "torch"} or None, default None
        The library that does the counting. None follows `X`: a JAX, CuPy or PyTorch array is counted by its own
        library, and anything else by NumPy, or by Numba if that is installed and the table is large.
    memory : int, str or None, default None
        A bound on the working memory, as a number of bytes or as text such as "500MB". None lets dsel choose.
    groups : vector, str, int or None, default None
        The name or index of a column of `X` that holds each row's subject, family or matched set, for rows that are not
        independent. A vector of such labels works too, but is better given to `fit`.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    keep_scores : bool, default False
        Whether `Step.scores` is to hold every candidate of a wide table. With False, a step that has over 1,024
        candidates keeps only the best 32 and any ties, which takes much less time and memory. The picks are the same.
        With fewer candidates, and under the paper's rule, a step always keeps them all.
    covariates : frame or None, default None
        Values to adjust for, with a row for each row of `X`. They are no columns of `X`, so `transform` does not return
        them. Cross-validation cannot split them with the rows; there, make them columns and name them in `include`.
    missing_as : {"level", "unknown"} or None, default None
        What a missing value in `X` means. As a "level" it is a value like any other, so being missing can explain the
        class. As "unknown" it is no evidence, and each column is judged by the rows that have a value. None means
        "unknown", except under the paper's rule and for a tick box, which is a column with one value and blanks.
    kinship : bool, matrix, path or None, default None
        Whether to allow for related rows, as in `dsel.select`. Cross-validation cannot split a plain matrix with the
        rows; there, give a frame whose index holds the IDs of `X`.
    fdr : float or None, default None
        A false discovery rate, such as 0.1. The selection then goes on for as long as no more than this share of its
        picks is expected to be false. That finds more weak causes, but the picks are not each safe at `alpha`. It needs
        the calibrated rule and `order=1`.
    min_features : int or None, default None
        Go on past the stop until this many columns are selected, counting those of `include` but not the `covariates`.
        The further picks are the best that remain. They are marked as untested, and may well be noise.

    Attributes
    ----------
    features_ : integer array
        The indices of the selected columns, in the order in which they were picked. `transform` keeps the table's own
        order instead.
    result_ : Result
        All that `dsel.select` returned.
    scores_ : ndarray of float, shape (n_features_in_,)
        The gain of each kept pick in bits, which the calibrated rule gives net of chance. The members of a pair or a
        triple all have that of their step. Every other column has 0. For a score of each column on its own, use
        `dsel.screen`.
    pvalues_ : ndarray of float, shape (n_features_in_,), or None
        The p-value of each kept pick, which already allows for the number of columns. A dropped pick has its p-value
        given the others. A column of `include` and an untested pick have NaN. Every other column has 1. It is None with
        `rule="paper"`, which tests nothing.
    n_features_in_ : int
        The number of columns that `fit` saw.
    feature_names_in_ : array of str
        Their names. It exists only if `fit` was given a frame whose column names are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from dsel.sklearn import DifferentialSetSelector
    >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
    >>> y = X[:, 3]
    >>> pipeline = make_pipeline(DifferentialSetSelector(), LogisticRegression()).fit(X, y)
    >>> pipeline[0].features_.tolist()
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
    include: ColumnsLike = ()
    exclude: ColumnsLike = ()
    bins: int = 4
    categorical: ColumnsLike = ()
    seed: int = 0
    backend: str | None = None
    memory: MemoryLike = None
    groups: GroupsLike = None
    target_bins: int | None = None
    target_as: str | None = None
    keep_scores: bool = False
    covariates: CovariatesLike = None
    missing_as: str | None = None
    kinship: KinshipLike = None
    fdr: float | None = None
    min_features: int | None = None

    if TYPE_CHECKING:  # `fit` sets it; at run time the annotation would make it a field of the dataclass
        result_: Result = dataclasses.field(init=False)

    # These are worked out from `result_`, so that a selector which an earlier version saved has them too.

    @property
    def scores_(self) -> FloatArray:
        check_is_fitted(self, "features_")
        scores = np.zeros(self.n_features_in_)
        for step in self.result_.steps:
            scores[list(step.features)] = step.gain if step.net_gain is None else step.net_gain
        return np.where(self.get_support(), scores, 0)

    @property
    def pvalues_(self) -> FloatArray | None:
        check_is_fitted(self, "features_")
        if not was_tested(self.result_):
            return None
        p_values = np.where(self.get_support(), np.nan, 1)
        for step in self.result_.steps:
            p_values[list(step.features)] = step.p_value
        for dropped in self.result_.dropped:
            p_values[dropped.feature] = dropped.p_value
        return p_values

    def _run(self, X: TableLike, y: TargetLike, options: dict[str, Any]) -> Result:
        result = select(X, y, **options)
        if not np.any(result.features < self.n_features_in_):
            warnings.warn(NOTHING_SELECTED, UserWarning, stacklevel=3)
        return result


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class RankSelector(_Selector):
    """A scikit-learn selector that keeps the `top` columns of `dsel.rank`.

    It tests nothing, so it keeps that many columns even from pure noise. The parameters are those of `dsel.rank`.

    Parameters
    ----------
    top : int, default 30
        How many columns to list, counting those of `include` but not the `covariates`. If the table has fewer usable
        columns, all are listed.
    criterion : {"blend", "jmi", "cmim", "mrmr"}, default "blend"
        How a column is scored against the earlier picks. Beside each one of them, the column adds some information
        about the class. "jmi" (joint mutual information) takes the mean of these amounts, and "cmim" (conditional
        mutual information maximisation) the least. "blend" adds those two scores, because each fails on some tables
        where the other does well. "mrmr" (minimum redundancy, maximum relevance) takes what the column tells alone,
        less the mean of what it shares with each earlier pick.
    n_draws : int, default 64
        The number of draws, which are random halves of the rows. A pick's sigma is the spread of its score over the
        draws. The picks and their scores use all rows, so the draws affect only sigma.
    include : column or list of columns, default ()
        Columns to start from, by name or by index from 0. They come first, and count towards `top`.
    exclude : column or list of columns, default ()
        Columns to leave out, by name or by index from 0.
    bins : int, default 4
        The most bins for a measurement. A column of numbers with over 16 distinct values is cut into ranges, called
        bins, which usually hold about equally many rows. Each bin is then a level.
    categorical : column or list of columns, default ()
        Columns whose values are mere labels. Every distinct value is then a level, however many there are, and the
        levels have no order. They are neither cut into bins nor set aside as identifiers. If the column of `y` is named
        here, its values are classes.
    seed : int, default 0
        Fixes the random draws, which affect only sigma.
    backend : {"numpy", "numba", "jax", "cupy", "torch"} or None, default None
        The library that does the counting. None follows `X`: a JAX, CuPy or PyTorch array is counted by its own
        library, and anything else by NumPy, or by Numba if that is installed and the table is large.
    memory : int, str or None, default None
        A bound on the working memory, as a number of bytes or as text such as "500MB". None lets dsel choose.
    groups : vector, str, int or None, default None
        The name or index of a column of `X` that holds each row's subject, family or matched set, for rows that are not
        independent. A vector of such labels works too, but is better given to `fit`.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    covariates : frame or None, default None
        Values to adjust for, with a row for each row of `X`. They are no columns of `X`, so `transform` does not return
        them. Cross-validation cannot split them with the rows; there, make them columns and name them in `include`.
    missing_as : {"level", "unknown"} or None, default None
        What a missing value in `X` means. As a "level" it is a value like any other, so being missing can explain the
        class. As "unknown" it is no evidence, and each column is judged by the rows that have a value. None means
        "level".

    Attributes
    ----------
    features_ : integer array
        The indices of the kept columns, best first. `transform` keeps the table's own order instead.
    result_ : Ranking
        All that `dsel.rank` returned.
    scores_ : ndarray of float, shape (n_features_in_,)
        The score of each kept column in bits, given the columns that were ranked above it. Every other column has 0.
    n_features_in_ : int
        The number of columns that `fit` saw.
    feature_names_in_ : array of str
        Their names. It exists only if `fit` was given a frame whose column names are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from dsel.sklearn import RankSelector
    >>> X = np.random.default_rng(0).integers(2, size=(200, 5))
    >>> y = X[:, 3]
    >>> RankSelector(top=2).fit_transform(X, y).shape
    (200, 2)
    """

    top: int = 30
    criterion: str = "blend"
    n_draws: int = 64
    include: ColumnsLike = ()
    exclude: ColumnsLike = ()
    bins: int = 4
    categorical: ColumnsLike = ()
    seed: int = 0
    backend: str | None = None
    memory: MemoryLike = None
    groups: GroupsLike = None
    target_bins: int | None = None
    target_as: str | None = None
    covariates: CovariatesLike = None
    missing_as: str | None = None

    if TYPE_CHECKING:  # as in `DifferentialSetSelector`
        result_: Ranking = dataclasses.field(init=False)

    @property
    def scores_(self) -> FloatArray:
        check_is_fitted(self, "features_")
        scores = np.zeros(self.n_features_in_)
        scores[self.features_] = self.result_.score[self.result_.features < self.n_features_in_]
        return scores

    def _run(self, X: TableLike, y: TargetLike, options: dict[str, Any]) -> Ranking:
        return rank(X, y, **options)


def _is_frame(X: object) -> bool:
    return is_a(X, "pandas", "DataFrame") or is_a(X, "polars", "DataFrame") or is_a(X, "pyarrow", "Table")


def _is_device_array(X: object) -> bool:
    """Tell whether X is an array of another library than NumPy. Its device may be a CPU."""
    return library_of(X) not in (None, "numpy")


def _as_dsel_takes_it(X: TableLike) -> TableLike:
    """Convert a list of rows, a masked array or a tensor as dsel does.

    scikit-learn would turn a list's numbers into text if any column held text, drop a mask, and refuse a tensor with a
    gradient.
    """
    if isinstance(X, list | np.ma.MaskedArray):
        return as_numpy("X", X)
    if library_of(X) is not None:
        return cast(TableLike, adopted(cast(Array, X)))
    return X


def _matched_by_position(X: Any, values: Any) -> Any:
    """Give a pandas vector the index of X, or else none of its own.

    dsel could match the two by their IDs, but the rest of a pipeline goes by position.
    """
    if isinstance(values, list | tuple) and any(is_a(item, "pandas", "Series", "DataFrame") for item in values[:1]):
        return [_matched_by_position(X, item) for item in values]  # several tables of covariates
    if not is_a(values, "pandas", "Series", "DataFrame"):
        return values
    fits_a_frame = is_a(X, "pandas", "DataFrame") and len(X) == len(values)
    return values.set_axis(X.index) if fits_a_frame else values.reset_index(drop=True)


def _columns_as_array(frame: Any, columns: list[int]) -> HostArray:
    """Take the columns with these indices from a pandas, Arrow or Polars frame."""
    if is_a(frame, "pandas", "DataFrame"):
        narrow_frame = frame.iloc[:, columns]
    elif is_a(frame, "pyarrow", "Table"):
        narrow_frame = frame.select(columns)
    else:
        narrow_frame = frame[:, columns]
    # A frame with no columns may forget how many rows it had.
    return np.asarray(narrow_frame).reshape(len(frame), len(columns))
