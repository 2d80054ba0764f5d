"""`dsel.jax.rank`."""

from dsel._analyses import traced_rank
from dsel._analyses.traced_rank import RankedColumns
from dsel._columns.traced_columns import jax
from dsel._options import CRITERIA, Options, check_one_of, check_whole_number
from dsel.jax._arguments import Mask, Matrix, Vector, as_inputs, as_mask, as_static, as_table


def rank(
    key: jax.Array,
    X: Matrix,
    y: Vector,
    *,
    top: int = 30,
    n_levels: int | None = None,
    n_classes: int | None = None,
    criterion: str = "blend",
    n_draws: int = 64,
    include: Mask | None = None,
    exclude: Mask | None = None,
    bins: int = 4,
    where: Mask | None = None,
) -> RankedColumns:
    """List the columns that tell most about a class and repeat each other least, as a pure JAX function.

    It gives the columns and the scores of `dsel.rank`. Like that, it tests nothing, and sees a measurement only as its
    bins or its quantile classes. No gradient passes through it.

    `key`, `X`, `y`, `include` and `exclude` may be traced. The other arguments are static. Bad values cannot raise an
    error under `jit`, so they make every feature -1 and every number NaN. They are a code out of range, a NaN in `y`, a
    `y` with only one value, and an `include` that overlaps `exclude` or marks more than `top` columns.

    Parameters
    ----------
    key : JAX random key
        The source of the draws, as made by `jax.random.key`. They affect only sigma.
    X : array of shape (n_rows, n_columns)
        The table. With `n_levels`, it holds codes from 0 to `n_levels` - 1. Without, it holds floats, which are taken
        as measurements: they are cut into bins as by `dsel.jax.encode`, and NaN is a level of its own.
    y : array of shape (n_rows,)
        The target. With `n_classes`, it holds each row's class as a code from 0 to `n_classes` - 1. Without, it holds
        floats, none of them NaN. They are taken as a measurement, or as two classes if there are only two values.
    top : int, default 30
        How many columns to list, counting those of `include`. It is the length of the arrays in the result.
    n_levels : int or None, default None
        The most levels, or distinct codes, that a column can have. For genotypes coded 0, 1 and 2 it is 3. Leave it
        out if `X` holds measurements.
    n_classes : int or None, default None
        The number of classes, at least 2. Leave it out if `y` is a measurement.
    criterion : {"blend", "jmi", "cmim", "mrmr"}, default "blend"
        How a column is scored against the earlier picks, as in `dsel.rank`.
    n_draws : int, default 64
        The number of draws, which are random halves of the rows. A pick's sigma is the spread of its score over the
        draws.
    include : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to start from. They come first, in the order of the table.
    exclude : boolean array of shape (n_columns,) or None, default None
        A mask that is True for the columns to leave out.
    bins : int, default 4
        The most bins for a measurement. It has no effect on a table of codes.
    where : boolean array of shape (n_rows,) or None, default None
        A mask that is True for the rows to use, such as those of a fold. The other rows may hold anything, even NaN.
        None uses all rows.

    Returns
    -------
    RankedColumns
        The columns in the order in which they were picked, with their scores in bits.

    Raises
    ------
    ValueError
        If an array has the wrong shape, or an option cannot be used.

    Examples
    --------
    The target depends strongly on column 4, and less on column 1.

    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.normal(key, (600, 24))
    >>> ranked = dsel.jax.rank(key, X, 2 * X[:, 4] + X[:, 1], top=6)
    >>> ranked.features[:2].tolist()
    [4, 1]
    """
    top = check_whole_number("top", top, 1)
    check_one_of("criterion", criterion, CRITERIA)
    options = Options(rule="paper", n_draws=n_draws, bins=bins)  # like that rule, a ranking makes no tests
    table = as_table(X)
    inputs = as_inputs(key, table, y, as_mask("include", include, table.shape[1]), exclude, False, where, groups=None)
    static = as_static(options, table, inputs.y, n_levels, n_classes)
    ranked: RankedColumns = traced_rank.run(static, top, criterion, table, inputs)
    return ranked
