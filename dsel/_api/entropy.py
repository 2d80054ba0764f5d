"""The public function `dsel.conditional_entropy`."""

import sys
from collections.abc import Sequence
from typing import TypeAlias, TypeVar, cast, overload

import array_api_compat
import numpy as np

from dsel._analyses.entropy import entropies_eager
from dsel._input.values import adopted
from dsel._kernel.arrays import library_of
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import MAX_ROWS, ConvertsToArray, check_one_of, check_whole_number
from dsel._typing import Array, FloatArray, HostArray

IntegerVector: TypeAlias = Array | ConvertsToArray | Sequence[int]
IntegerMatrix: TypeAlias = Array | ConvertsToArray | Sequence[IntegerVector]
ArrayT = TypeVar("ArrayT", bound=Array)


# The overloads tell a type checker that the results belong to the library of X, and to NumPy if X is a list.
@overload
def conditional_entropy(
    X: HostArray | Sequence[IntegerVector],
    y: IntegerVector,
    subsets: IntegerMatrix,
    draws: IntegerMatrix,
    *,
    correction: str | None = "miller",
    n_levels: int | None = None,
    n_classes: int | None = None,
) -> tuple[FloatArray, FloatArray]: ...
@overload
def conditional_entropy(
    X: ArrayT,
    y: IntegerVector,
    subsets: IntegerMatrix,
    draws: IntegerMatrix,
    *,
    correction: str | None = "miller",
    n_levels: int | None = None,
    n_classes: int | None = None,
) -> tuple[ArrayT, ArrayT]: ...
@overload
def conditional_entropy(
    X: ConvertsToArray,
    y: IntegerVector,
    subsets: IntegerMatrix,
    draws: IntegerMatrix,
    *,
    correction: str | None = "miller",
    n_levels: int | None = None,
    n_classes: int | None = None,
) -> tuple[FloatArray, FloatArray]: ...
def conditional_entropy(
    X: IntegerMatrix,
    y: IntegerVector,
    subsets: IntegerMatrix,
    draws: IntegerMatrix,
    *,
    correction: str | None = "miller",
    n_levels: int | None = None,
    n_classes: int | None = None,
) -> tuple[Array, Array]:
    """Estimate how uncertain the class remains once a subset of columns is known, for many subsets at once.

    That uncertainty is the conditional entropy H(class | subset), in bits. It is 0 if the subset's values give the
    class away, and 1 if two classes stay equally likely. It is computed in each of the given samples of rows, called
    draws. This is the estimate beneath `select` and `screen`, for those who build a method of their own. Nothing is
    read from files or cut into bins: the values must be integer codes, such as 0, 1 and 2 for three genotypes.

    Parameters
    ----------
    X : integer array of shape (n_rows, n_columns)
        The codes of the table. It may be a NumPy, JAX or CuPy array, a PyTorch tensor, or a list of rows.
    y : integer array of shape (n_rows,)
        The code of each row's class.
    subsets : integer array of shape (n_subsets, subset_size)
        Each row holds the column indices of one subset. To fill up a smaller subset, repeat one of its columns. Subsets
        of size 0 give the entropy of the class itself.
    draws : integer array of shape (n_draws, draw_size)
        Each row holds the row indices of one draw. An index that stands twice in a draw counts twice. To use all rows
        once, pass `[range(n_rows)]`. For halves like those of `select`, make each draw with
        `rng.permutation(n_rows)[: n_rows // 2]`, where `rng` is a NumPy random generator.
    correction : "miller" or None, default "miller"
        An entropy that is counted from few rows comes out too low, and Miller's term makes up for part of that. It
        falls short where only a few rows share their values. None leaves the term out.
    n_levels : int or None, default None
        A bound on the codes of `X`, which must then run from 0 to `n_levels` - 1. It is needed under `jax.jit` and
        `jax.vmap`. There, a code or an index that is out of range gives NaN instead of an error.
    n_classes : int or None, default None
        The same bound for the codes of `y`. It too is needed under `jax.jit` and `jax.vmap`.

    Returns
    -------
    h : array of shape (n_subsets,)
        The mean of each subset's entropy over the draws, in bits. It is an array of the library of `X`, on the device
        of `X`.
    sigma : array of shape (n_subsets,)
        The standard deviation over the draws, in the same form. With one draw it is 0.

    Raises
    ------
    ValueError
        If an array has the wrong shape or does not hold integers, or if a code or an index is out of range.

    Examples
    --------
    The class says whether two columns differ. The first column leaves a whole bit of uncertainty, and both together
    leave none. All subsets must have the same size, so the first names its column twice.

    >>> import dsel
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> y = [0, 1, 1, 0]
    >>> h, sigma = dsel.conditional_entropy(X, y, subsets=[[0, 0], [0, 1]], draws=[[0, 1, 2, 3]], correction=None)
    >>> h.round(6).tolist()
    [1.0, 0.0]
    """
    check_one_of("correction", correction, ("miller", None))
    X = _as_codes("X", X, axes=("m", "p"))
    y = _as_codes("y", y, axes=("m",))
    subsets = _as_indices("subsets", subsets, axes=("B", "d"))
    draws = _as_indices("draws", draws, axes=("S", "n"))
    _check_rows(X, y, draws)
    if n_levels is not None:
        n_levels = check_whole_number("n_levels", n_levels, 1)
    if n_classes is not None:
        n_classes = check_whole_number("n_classes", n_classes, 1)
    miller = correction is not None

    if not _jax_is_tracing(X, y, subsets, draws):
        with without_false_alarms():
            return entropies_eager(X, y, subsets, draws, miller=miller, n_levels=n_levels, n_classes=n_classes)
    if n_levels is None or n_classes is None:
        raise ValueError(
            f"Under jit or vmap, give n_levels and n_classes as Python integers; got {n_levels} and {n_classes}"
        )
    from dsel._analyses.traced_entropy import entropies_traced  # it imports JAX, which is optional

    return entropies_traced(X, y, subsets, draws, miller=miller, n_levels=n_levels, n_classes=n_classes)


def _as_codes(argument: str, values: object, axes: tuple[str, ...]) -> Array:
    """Turn the codes of X or y into an array. Booleans count as the codes 0 and 1."""
    array = _as_array(argument, values, axes)
    if not _holds_only(array, ("bool", "integral")):
        raise ValueError(
            f"{argument} must hold integers; got dtype {array.dtype} (dsel.select and dsel.screen encode other data)"
        )
    return array


def _as_indices(argument: str, values: object, axes: tuple[str, ...]) -> Array:
    """Turn the indices of columns or rows into an array. Booleans are refused, since they would be a mask."""
    array = _as_array(argument, values, axes)
    if not _holds_only(array, ("integral",)):
        raise ValueError(f"{argument} must hold integers; got dtype {array.dtype} (pass indices)")
    return array


def _as_array(argument: str, values: object, axes: tuple[str, ...]) -> Array:
    """Make an array with as many axes as `axes` names. An array of another library than NumPy stays where it is."""
    if library_of(values) in (None, "numpy"):
        try:
            array: Array = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"The rows of {argument} differ in length; give each as many values") from error
    else:
        array = adopted(cast(Array, values))  # `library_of` has recognised it
    if len(array.shape) != len(axes):
        raise ValueError(f"{argument} must have shape ({', '.join(axes)}); got shape {array.shape}")
    return array


def _holds_only(array: Array, dtype_kinds: tuple[str, ...]) -> bool:
    """Whether all values are of these kinds. An empty array passes, because NumPy makes floats of an empty list."""
    if 0 in array.shape:
        return True
    xp = array_api_compat.array_namespace(array)
    return bool(xp.isdtype(array.dtype, dtype_kinds))


def _check_rows(X: Array, y: Array, draws: Array) -> None:
    """Refuse a y that does not match the rows of X, and draws that are empty or too large to count exactly."""
    n_rows = X.shape[0]
    if y.shape[0] != n_rows:
        raise ValueError(f"y has {y.shape[0]} values, but X has {n_rows} rows; they must match")
    n_draws, draw_size = draws.shape
    if n_rows == 0 or n_draws == 0 or not 1 <= draw_size <= MAX_ROWS:
        raise ValueError(
            f"draws must hold at least one draw of 1 to {MAX_ROWS:,} rows; got shape {draws.shape} for {n_rows} rows"
        )


def _jax_is_tracing(X: Array, *other_arrays: Array) -> bool:
    """Whether the call comes from inside `jax.jit` or the like, where arrays are tracers and have no values yet."""
    jax = sys.modules.get("jax")
    if jax is None:  # nothing can be traced, and importing JAX to ask would be slow
        return False
    arrays = [X, *other_arrays]
    if library_of(X) == "jax":
        # A compiled function may use a concrete X from outside. Whatever JAX computes there is a tracer all the same,
        # and a new array shows that.
        arrays.append(jax.numpy.zeros(()))
    return any(isinstance(array, jax.core.Tracer) for array in arrays)
