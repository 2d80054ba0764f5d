"""`dsel.jax.encode`."""

import functools

from dsel._columns.mesh import map_columns
from dsel._columns.traced_coding import encode_floats
from dsel._columns.traced_columns import jax
from dsel._options import MAX_BINS, check_whole_number
from dsel.jax._arguments import Matrix, as_table, check_rows_to_bin


def encode(X: Matrix, bins: int = 4) -> jax.Array:
    """Turn a table of measurements into codes, as a pure JAX function.

    A column is cut into the same bins as in `dsel.select`. They usually hold about equally many rows, but a very common
    value or a cluster of values gets a bin of its own. A column with no more distinct values than `bins` keeps them as
    its levels, and so does any with at most 3, such as a genotype. `dsel.select` keeps up to 16, whatever `bins` is.
    Both cut a column with over 16.

    `dsel.jax.select`, `screen` and `rank` do this themselves. Give them the measurements and not these codes, because
    their tests of trends use the values within the bins too.

    Parameters
    ----------
    X : array of shape (n_rows, n_columns)
        The table. NaN stands for a missing value. Integers are converted to floats.
    bins : int, default 4
        The most bins for a column. It is static.

    Returns
    -------
    jax.Array of shape (n_rows, n_columns)
        The codes, as bytes. They start from 0 and rise with the values, and NaN gets the code after the column's last.
        All are below `max(bins, 3) + 1`, so that is the `n_levels` for `dsel.conditional_entropy`.

    Raises
    ------
    ValueError
        If an array has the wrong shape, or an option cannot be used.

    Examples
    --------
    The first column is cut into four bins. The second is a genotype with a missing value.

    >>> import jax.numpy as jnp
    >>> import dsel.jax
    >>> weight = [61.5, 48.0, 90.2, 75.1, 55.3, 82.0, 68.4, 70.9]
    >>> alleles = [0, 1, 2, 0, jnp.nan, 1, 0, 2]
    >>> dsel.jax.encode(jnp.array([weight, alleles]).T).T.tolist()
    [[1, 0, 3, 2, 0, 3, 1, 2], [0, 1, 2, 0, 3, 1, 0, 2]]
    """
    bins = check_whole_number("bins", bins, 2, MAX_BINS)
    table = as_table(X)
    check_rows_to_bin(table.shape[0], bins)
    codes: jax.Array = _encode(bins, table)
    return codes


@functools.partial(jax.jit, static_argnums=0)
def _encode(bins: int, X: jax.Array) -> jax.Array:
    return map_columns(functools.partial(encode_floats, bins=bins), X)
