"""`dsel.jax.select`, and its three parts."""

import inspect
from typing import Any, Required, TypedDict, Unpack

from dsel._columns.traced_columns import jax
from dsel._options import NO_KINSHIP_WITHOUT_TESTS, Options, check_whole_number
from dsel._problem.traced import Inputs, Static
from dsel.jax._arguments import Mask, Matrix, Vector, as_classes, as_inputs, as_mask, as_static, as_table
from dsel.jax._compiled import advance, begin, conclude, run
from dsel.jax._state import Selection, State, table_shape_of


class _InitOptions(TypedDict, total=False):
    """The keyword arguments of `init`, so that a type checker knows those of `select`."""

    n_levels: int | None
    n_classes: int | None
    max_features: Required[int]
    rule: str
    alpha: float
    min_k: float
    min_confidence: float | None
    n_draws: int
    n_permutations: int
    include: Mask | None
    exclude: Mask | None
    ordered: bool | Mask
    bins: int
    where: Mask | None
    groups: Vector | None
    kinship: Matrix | None
    missing_as: str | None
    fdr: float | None
    min_features: int | None


def select(key: jax.Array, X: Matrix, y: Vector, **options: Unpack[_InitOptions]) -> Selection:
    """Select the few columns that explain a class, as a pure JAX function.

    It runs the same rule as `dsel.select`, for single columns. `jax.random.key(s)` gives it the shuffles of `seed=s`,
    and so the same picks. Its draws differ, so h and sigma differ slightly. No gradient passes through it.

    Bad values cannot raise an error under `jit`. They select nothing, and come back as one of the stop reasons
    `INVALID_CODES`, which is also that of a NaN in `y`, `ONE_CLASS` and `INVALID_INCLUDE`.

    Parameters
    ----------
    key : JAX random key
        The source of the draws and shuffles, as made by `jax.random.key`.
    X : array of shape (n_rows, n_columns)
        The table. With `n_levels`, it holds codes from 0 to `n_levels` - 1. Without, it holds floats, which are taken
        as measurements: they are cut into bins as in `dsel.select`, and NaN is a missing value.
    y : array of shape (n_rows,)
        The target. With `n_classes`, it holds each row's class as a code from 0 to `n_classes` - 1. Without, it holds
        floats, none of them NaN. They are taken as a measurement, or as two classes if there are only two values.
    **options
        The keyword arguments of `init`. Of these, `max_features` is required, and codes need `n_levels` or `n_classes`.

    Returns
    -------
    Selection
        The selected columns and their scores, in arrays whose shapes do not depend on what was selected.

    Raises
    ------
    ValueError
        If an array has the wrong shape, or an option cannot be used.

    Examples
    --------
    One column is selected, and -1 fills the two unused places.

    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> y = X[:, 4]
    >>> selection = dsel.jax.select(key, X, y, n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> selection.features.tolist()
    [4, -1, -1]
    """
    arguments = inspect.signature(init).bind(key, X, y, **options)  # `init` holds the defaults
    arguments.apply_defaults()
    selection: Selection = run(*_checked(**arguments.arguments))
    return selection


def init(
    key: jax.Array,
    X: Matrix,
    y: Vector,
    *,
    n_levels: int | None = None,
    n_classes: int | None = None,
    max_features: int,
    rule: str = "calibrated",
    alpha: float = 0.05,
    min_k: float = 0.01,
    min_confidence: float | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    include: Mask | None = None,
    exclude: Mask | None = None,
    ordered: bool | Mask = True,
    bins: int = 4,
    where: Mask | None = None,
    groups: Vector | None = None,
    kinship: Matrix | None = None,
    missing_as: str | None = None,
    fdr: float | None = None,
    min_features: int | None = None,
) -> State:
    """Make the state of a selection before its first step.

    `key`, `X`, `y`, `include`, `exclude`, `ordered`, `where`, `groups` and `kinship` may be traced. The others are
    static: they must be plain Python values, and JAX compiles again when one of them changes.

    Parameters
    ----------
    key : JAX random key
        The source of the draws and shuffles, as made by `jax.random.key`.
    X : array of shape (n_rows, n_columns)
        The table. With `n_levels`, it holds codes from 0 to `n_levels` - 1. Without, it holds floats, which are taken
        as measurements: they are cut into bins as in `dsel.select`, and NaN is a missing value.
    y : array of shape (n_rows,)
        The target. With `n_classes`, it holds each row's class as a code from 0 to `n_classes` - 1. Without, it holds
        floats, none of them NaN. They are taken as a measurement, or as two classes if there are only two values.
    n_levels : int or None, default None
        The most levels, or distinct codes, that a column can have. For genotypes coded 0, 1 and 2 it is 3. Leave it
        out if `X` holds measurements.
    n_classes : int or None, default None
        The number of classes, at least 2. Leave it out if `y` is a measurement.
    max_features : int
        The most columns to select, counting those of `include`. It is the length of the arrays of picks and scores.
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
    n_draws : int, default 64
        The number of draws. A draw is a random half of the rows. The entropy is computed in each draw: h is its mean
        over the draws, and sigma is its standard deviation.
    n_permutations : int, default 99
        The number of times that the class is shuffled among the rows, to see how well columns do by chance. With 99
        shuffles, p-values below 0.01 are estimates. The number is raised if `alpha` or `fdr` needs more.
    include : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to start from. They are always kept.
    exclude : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to leave out.
    ordered : bool or boolean array of shape (n_columns,), default True
        Whether the values of a column are amounts, as measurements and counts of alleles are. The calibrated rule then
        also tests the column for a trend and for a bend. Give False if the values are mere labels, or a mask that is
        True for the ordered columns. A column in which one code stands for a missing value is not ordered.
    bins : int, default 4
        The most bins for a measurement. It has no effect on a table of codes.
    where : boolean array of shape (n_rows,) or None, default None
        A mask that is True for the rows to use, such as those of a fold. The other rows may hold anything, even NaN.
        None uses all rows.
    groups : integer array of shape (n_rows,) or None, default None
        A code from 0 to n_rows - 1 for each row's subject, family or matched set, if the rows are not independent. It
        means the same as in `dsel.select`. The paper's rule does not take it here.
    kinship : array of shape (n_rows, n_rows) or None, default None
        How closely each two rows are related. A mixed model then allows for that, as in `dsel.select`. It is never
        estimated from `X` here, so None takes the rows to be unrelated.
    missing_as : {"level", "unknown"} or None, default None
        What NaN means in a table of floats, as in `dsel.select`.
    fdr : float or None, default None
        A false discovery rate, such as 0.1. The selection then goes on for as long as no more than this share of its
        picks is expected to be false. That finds more weak causes, but the picks are not each safe at `alpha`. It needs
        the calibrated rule.
    min_features : int or None, default None
        Go on past the stop until this many columns are selected, or only constant and excluded ones are left. Those of
        `include` count. The further picks are marked as `untested`, and may well be noise.

    Returns
    -------
    State
        A selection that holds only the included columns. Its stop reason is `RUNNING`, unless a value is bad or there
        is nothing to select.

    Raises
    ------
    ValueError
        If an array has the wrong shape, or an option cannot be used.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> y = X[:, 4]
    >>> state = dsel.jax.init(key, X, y, n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> state.features.tolist()
    [-1, -1, -1]
    """
    arguments = locals()
    state: State = begin(*_checked(**arguments))
    return state


def _checked(
    key: jax.Array,
    X: Matrix,
    y: Vector,
    *,
    n_levels: int | None,
    n_classes: int | None,
    max_features: int,
    include: Mask | None,
    exclude: Mask | None,
    ordered: bool | Mask,
    where: Mask | None,
    groups: Vector | None,
    kinship: Matrix | bool | None,
    **other_options: Any,
) -> tuple[Static, jax.Array, Inputs]:
    """Check the arguments of `init`, and sort them into the static ones, the table, and the other traced ones."""
    options = Options(max_features=check_whole_number("max_features", max_features, 1), **other_options)
    if groups is not None and not options.calibrated:
        raise ValueError("Inside JAX, the paper's rule takes no groups; leave out rule, or use dsel.select")
    if kinship is not None and kinship is not False and not options.calibrated:
        raise ValueError(NO_KINSHIP_WITHOUT_TESTS)
    table = as_table(X)
    if (options.min_features or 0) > table.shape[1]:
        raise ValueError(f"min_features={options.min_features} is above the {table.shape[1]} columns of X; lower it")
    is_included = as_mask("include", include, table.shape[1])
    inputs = as_inputs(key, table, y, is_included, exclude, ordered, where, groups, kinship)
    if not options.calibrated:
        inputs = inputs._replace(ordered=None)
    return as_static(options, table, inputs.y, n_levels, n_classes), table, inputs


def step(state: State, X: Matrix, y: Vector) -> State:
    """Add one column to a selection, or set the reason why it stops.

    Parameters
    ----------
    state : State
        The selection so far, from `init` or from an earlier step.
    X : array of shape (n_rows, n_columns)
        The table that was given to `init`.
    y : array of shape (n_rows,)
        The class that was given to `init`. Only its shape is checked, because the state keeps its own copy.

    Returns
    -------
    State
        The selection after the step. A state that had stopped already comes back unchanged, so it is safe to take a
        fixed number of steps, as `lax.scan` does.

    Raises
    ------
    ValueError
        If `X` or `y` has another shape than it had in `init`.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> y = X[:, 4]
    >>> state = dsel.jax.init(key, X, y, n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> state = dsel.jax.step(state, X, y)
    >>> state.features.tolist()
    [4, -1, -1]
    """
    table = as_table(X)
    as_classes(y, n_rows=table.shape[0])  # only for its check of the shape
    expected_shape = table_shape_of(state)
    if table.shape != expected_shape:
        raise ValueError(f"X has shape {table.shape}, but the state was made for shape {expected_shape}")
    next_state: State = advance(state, table)
    return next_state


def finish(state: State, y: Vector) -> Selection:
    """Turn a state into the final selection.

    Under the calibrated rule this runs the review, which tests each pick given the others. It drops a pick that is no
    longer needed, and swaps one for a column that does better in its place. The state need not have stopped.

    It then adds any picks that `min_features` asks for. Since it has no X, it takes them from the 256 columns that have
    scored best, whereas `select` takes them from all.

    Parameters
    ----------
    state : State
        The selection so far, from `init` or `step`.
    y : array of shape (n_rows,)
        The class that was given to `init`. It is not read, because the state keeps its own copy.

    Returns
    -------
    Selection
        The columns that remain, and their scores.

    Examples
    --------
    This loop does what `select` does.

    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> y = X[:, 4]
    >>> state = dsel.jax.init(key, X, y, n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> while state.stop_reason == dsel.StopReason.RUNNING:
    ...     state = dsel.jax.step(state, X, y)
    >>> dsel.jax.finish(state, y).mask.tolist()
    [False, False, False, False, True, False]
    """
    selection: Selection = conclude(state)
    return selection
