"""The checks of the arguments that the functions of `dsel.jax` share. They see shapes and dtypes, but no values."""

from collections.abc import Sequence
from typing import TypeAlias

from dsel._columns.traced_columns import jax, jnp
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.fixed_coding import fixed_n_levels
from dsel._input.join.classes import default_number_of_quantiles
from dsel._input.join.kinship import MAX_ASYMMETRY
from dsel._kernel.arrays import INT32_END
from dsel._options import MAX_LEVELS, MIN_ROWS, ConvertsToArray, Options, check_size, check_whole_number
from dsel._problem.traced import Inputs, Static

# What `jax.numpy.asarray` takes.
Vector: TypeAlias = jax.Array | ConvertsToArray | Sequence[float]
Matrix: TypeAlias = jax.Array | ConvertsToArray | Sequence[Vector]
Mask: TypeAlias = jax.Array | ConvertsToArray | Sequence[bool]


def as_static(options: Options, X: jax.Array, y: jax.Array, n_levels: int | None, n_classes: int | None) -> Static:
    """Decide what X and y hold. A bound declares codes, whatever their dtype. Floats without one are measurements."""
    n_rows = X.shape[0]
    X_is_measured = n_levels is None
    if X_is_measured:
        _require_floats("X", X, bound="n_levels, the most levels that a column can have")
        check_rows_to_bin(n_rows, options.bins)
        # The default rule bins as `dsel.select` does. The paper's keeps its picks, and so the bins of `encode`.
        n_levels = fixed_n_levels(max(options.bins, FEW_VALUES) if options.calibrated else options.bins)
    y_is_measured = n_classes is None
    if y_is_measured:
        _require_floats("y", y, bound="n_classes, the number of classes")
        n_classes = default_number_of_quantiles(n_rows)

    n_levels = check_whole_number("n_levels", n_levels, 1, MAX_LEVELS)
    n_classes = check_whole_number("n_classes", n_classes, 2)
    check_size(n_rows, n_classes)
    return Static(options, n_levels, n_classes, X_is_measured, y_is_measured)


def _require_floats(argument: str, values: jax.Array, bound: str) -> None:
    if not jnp.issubdtype(values.dtype, jnp.floating):
        raise ValueError(
            f"{argument} has the dtype {values.dtype}, so it is taken as codes; give {bound}, "
            f"or pass {argument}.astype(float) if it holds measurements"
        )


def check_rows_to_bin(n_rows: int, bins: int) -> None:
    """Refuse a table whose quantiles could not be found with 32-bit numbers."""
    check_size(n_rows, n_classes=2)
    if (n_rows + 1) * bins >= INT32_END:
        raise ValueError(f"bins={bins} is too many for {n_rows:,} rows inside JAX; use fewer bins")


def as_inputs(
    key: jax.Array,
    table: jax.Array,
    y: Vector,
    include: jax.Array,
    exclude: Mask | None,
    ordered: bool | Mask,
    where: Mask | None,
    groups: Vector | None,
    kinship: Matrix | bool | None = None,
) -> Inputs:
    """Check the arguments that may be traced."""
    n_rows, n_columns = table.shape
    group_codes = None if groups is None else jax.lax.stop_gradient(jnp.asarray(groups))
    if group_codes is not None and group_codes.shape != (n_rows,):
        raise ValueError(f"groups must have shape ({n_rows},), a code for each row of X; got shape {group_codes.shape}")
    return Inputs(
        key=as_key(key),
        y=as_classes(y, n_rows),
        where=jnp.ones(n_rows, bool) if where is None else as_mask("where", where, n_rows),
        groups=group_codes,
        include=include,
        exclude=as_mask("exclude", exclude, n_columns),
        ordered=as_order_mask(ordered, n_columns),
        kinship=None if kinship is None or kinship is False else _as_kinship(kinship, n_rows),
    )


def _as_kinship(kinship: Matrix | bool, n_rows: int) -> jax.Array:
    """A trace cannot refuse values. So a matrix that is not symmetric becomes NaN there, which gives a stop reason."""
    if isinstance(kinship, bool | str) or jnp.shape(jnp.asarray(kinship)) != (n_rows, n_rows):
        got = repr(kinship) if isinstance(kinship, bool | str) else f"shape {jnp.shape(jnp.asarray(kinship))}"
        raise ValueError(f"Inside JAX, kinship must be a matrix of shape ({n_rows}, {n_rows}); got {got}")
    matrix = jax.lax.stop_gradient(jnp.asarray(kinship, jnp.float32))
    is_asymmetric = jnp.nanmax(jnp.abs(matrix - matrix.T)) > MAX_ASYMMETRY * jnp.nanmax(jnp.abs(matrix))
    if not isinstance(is_asymmetric, jax.core.Tracer) and is_asymmetric:
        raise ValueError("kinship is not symmetric; give both halves, with the rows and the columns in the same order")
    return jnp.where(is_asymmetric, jnp.nan, matrix)


def as_key(key: jax.Array) -> jax.Array:
    """Refuse a seed in the place of a key. JAX's own error would not say what to do."""
    if isinstance(key, int) or (key.ndim == 0 and not jnp.issubdtype(key.dtype, jax.dtypes.prng_key)):
        raise ValueError("key must be a JAX random key; make one from your seed with jax.random.key(seed)")
    return key


def as_table(X: Matrix) -> jax.Array:
    """Make X a JAX array of shape (n_rows, n_columns) that passes no gradient."""
    table = jax.lax.stop_gradient(jnp.asarray(X))
    if table.ndim != 2 or table.shape[0] < MIN_ROWS or table.shape[1] == 0:
        raise ValueError(f"X must have shape (rows, columns), with at least {MIN_ROWS} rows; got shape {table.shape}")
    if jnp.iscomplexobj(table):
        raise ValueError(f"X has the dtype {table.dtype}; give real numbers, such as X.real or abs(X)")
    return table


def as_classes(y: Vector, n_rows: int) -> jax.Array:
    """Make y a JAX array of shape (n_rows,) that passes no gradient. It may come as a table of one column."""
    classes = jax.lax.stop_gradient(jnp.asarray(y))
    if classes.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must have shape ({n_rows},), a class for each row of X; got shape {classes.shape}")
    return classes.ravel()


def as_order_mask(ordered: bool | Mask, n_columns: int) -> jax.Array | None:
    """Make the mask of the ordered columns. False gives None, so that the tests of order are not even compiled."""
    if ordered is False:
        return None
    if ordered is None or isinstance(ordered, str):
        raise ValueError(f"ordered must be True, False or a boolean mask of shape ({n_columns},); got {ordered!r}")
    mask = jnp.asarray(ordered)
    return as_mask("ordered", jnp.full(n_columns, mask) if mask.ndim == 0 else mask, n_columns)


def as_mask(argument: str, values: Mask | None, length: int) -> jax.Array:
    """Make a boolean JAX array with one value for each column, or for each row. None marks none."""
    if values is None:
        return jnp.zeros(length, dtype=bool)
    mask = jnp.asarray(values)
    if mask.shape != (length,) or mask.dtype != bool:
        raise ValueError(f"{argument} must be a boolean mask of shape ({length},); got {mask.dtype} {mask.shape}")
    return mask
