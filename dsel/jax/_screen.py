"""`dsel.jax.screen`."""

import numpy as np

from dsel._analyses import traced_screen
from dsel._analyses.traced_screen import ColumnScores
from dsel._api.screen import NO_ALPHA
from dsel._columns.traced_columns import jax
from dsel._options import Options, check_whole_number
from dsel.jax._arguments import Mask, Matrix, Vector, as_inputs, as_mask, as_static, as_table


def screen(
    key: jax.Array,
    X: Matrix,
    y: Vector,
    *,
    n_levels: int | None = None,
    n_classes: int | None = None,
    given: Mask | None = None,
    max_given: int | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    exclude: Mask | None = None,
    ordered: bool | Mask = True,
    bins: int = 4,
    where: Mask | None = None,
    groups: Vector | None = None,
    kinship: Matrix | None = None,
    missing_as: str | None = None,
) -> ColumnScores:
    """Score every column for what it tells about a class, as a pure JAX function.

    It gives the numbers of `dsel.screen` for single columns, but in the order of the table. Its random numbers come
    from `key`, so the two see different draws and shuffles. No gradient passes through it.

    `key`, `X`, `y`, `given`, `exclude`, `ordered`, `where`, `groups` and `kinship` may be traced, and nothing else.
    Bad values cannot raise an error under `jit`, so they make every number NaN. They are a code out of range, a NaN in
    `y`, a `y` with only one value, and a `given` that overlaps `exclude` or marks more than `max_given` columns.

    Parameters
    ----------
    key : JAX random key
        The source of the draws and shuffles, as made by `jax.random.key`.
    X : array of shape (n_rows, n_columns)
        The table. With `n_levels`, it holds codes from 0 to `n_levels` - 1. Without, it holds floats, which are taken
        as measurements: they are cut into bins as by `dsel.jax.encode`, and NaN is a missing value.
    y : array of shape (n_rows,)
        The target. With `n_classes`, it holds each row's class as a code from 0 to `n_classes` - 1. Without, it holds
        floats, none of them NaN. They are taken as a measurement, or as two classes if there are only two values.
    n_levels : int or None, default None
        The most levels, or distinct codes, that a column can have. For genotypes coded 0, 1 and 2 it is 3. Leave it
        out if `X` holds measurements.
    n_classes : int or None, default None
        The number of classes, at least 2. Leave it out if `y` is a measurement.
    given : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to adjust for. Each other column is scored for what it adds to them.
    max_given : int or None, default None
        The most columns that `given` can mark. It is needed only if `given` is traced, and so cannot be counted.
    n_draws : int, default 64
        The number of draws. A draw is a random half of the rows. The entropy is computed in each draw: h is its mean
        over the draws, and sigma is its standard deviation.
    n_permutations : int, default 99
        The number of times that the class is shuffled among the rows, to see how well columns do by chance. With 99
        shuffles, p-values below 0.01 are estimates.
    exclude : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to leave out.
    ordered : bool or boolean array of shape (n_columns,), default True
        Whether the values of a column are amounts, so that it is also tested for a trend and for a bend. Give False if
        the values are mere labels, or a mask that is True for the ordered columns.
    bins : int, default 4
        The most bins for a measurement. It has no effect on a table of codes.
    where : boolean array of shape (n_rows,) or None, default None
        A mask that is True for the rows to use, such as those of a fold. The other rows may hold anything, even NaN.
        None uses all rows.
    groups : integer array of shape (n_rows,) or None, default None
        A code from 0 to n_rows - 1 for each row's subject, family or matched set, if the rows are not independent. It
        means the same as in `dsel.select`.
    kinship : array of shape (n_rows, n_rows) or None, default None
        How closely each two rows are related. A mixed model then allows for that, as in `dsel.select`. It is never
        estimated from `X` here, so None takes the rows to be unrelated.
    missing_as : {"level", "unknown"} or None, default None
        What NaN means in a table of floats, as in `dsel.select`.

    Returns
    -------
    ColumnScores
        The entropy, the score, the p-value and the q-value of each column.

    Raises
    ------
    ValueError
        If an array has the wrong shape, or an option cannot be used.

    Examples
    --------
    The target is the square of column 4, and no other column is significant.

    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.normal(key, (600, 24))
    >>> scores = dsel.jax.screen(key, X, X[:, 4] ** 2)
    >>> jax.numpy.flatnonzero(scores.p_value <= 0.05).tolist()
    [4]
    """
    options = Options(alpha=NO_ALPHA, n_draws=n_draws, n_permutations=n_permutations, bins=bins, missing_as=missing_as)
    table = as_table(X)
    inputs = as_inputs(key, table, y, as_mask("given", given, table.shape[1]), exclude, ordered, where, groups, kinship)
    static = as_static(options, table, inputs.y, n_levels, n_classes)
    scores: ColumnScores = traced_screen.run(static, _room_for_given(given, max_given), table, inputs)
    return scores


def _room_for_given(given: Mask | None, max_given: int | None) -> int:
    """Give the number of given columns that the compiled screen must have room for."""
    if max_given is not None:
        max_given = check_whole_number("max_given", max_given, 0)
    if given is None:
        return 0
    if max_given is not None:
        return max_given
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
        raise ValueError(
            "given is traced, so its columns cannot be counted; set max_given to the most that it can mark"
        )
    return int(np.count_nonzero(np.asarray(given)))
