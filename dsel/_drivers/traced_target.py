"""The target inside a JAX trace: codes of classes, or a measurement that becomes quantile classes and grades."""

from typing import NamedTuple, cast

from dsel._columns.traced_columns import JAX, TracedColumns, as_floats, jax, jnp
from dsel._input.join.classes import top_ranks_of_quantiles
from dsel._input.join.measurements import RankedTarget, grade_traced_target
from dsel._kernel.cells import split_cells
from dsel._kernel.order import MeasuredTarget
from dsel._typing import Array, FloatArray


class TracedTarget(NamedTuple):
    """A target and its checks. Even after a failed check, its classes are within their bound."""

    class_of_row: jax.Array  # (rows,)
    measured: MeasuredTarget | None  # the target uncut, if it is a measurement
    is_valid: jax.Array  # () whether every code is in range, or else whether no measurement is missing
    varies: jax.Array  # ()


def target_of_codes(y: jax.Array, n_classes: int) -> TracedTarget:
    checks = TracedColumns(y[:, None], n_classes).check()
    class_of_row = jnp.clip(y.astype(jnp.int32), 0, n_classes - 1)
    return TracedTarget(class_of_row, None, checks.is_valid[0], checks.varies[0])


def target_of_measurement(y: jax.Array, n_classes: int) -> TracedTarget:
    """Cut a measurement into at most so many quantile classes, and grade it, as `_input/join` does on the host."""
    n_rows = len(y)
    is_missing = jnp.isnan(y)
    values = jnp.where(is_missing, 0, as_floats(y)).astype(float)
    distinct, rank_of_row, n_rows_of_rank = jnp.unique(
        values, return_inverse=True, return_counts=True, size=n_rows, fill_value=jnp.max(values)
    )

    top_ranks = top_ranks_of_quantiles(JAX, rank_of_row, n_classes)
    quantile_of_row = JAX.sum(top_ranks[:, None] < rank_of_row, axis=0)
    one_cell = jnp.zeros(n_rows, jnp.int32)
    class_of_row = jnp.asarray(split_cells(JAX, one_cell, quantile_of_row, n_classes))  # numbered by their first rows

    class_of_highest = class_of_row[jnp.argmax(values)]
    class_of_rank = jnp.full(n_rows, class_of_highest).at[rank_of_row].set(class_of_row)
    ranked = RankedTarget(distinct, n_rows_of_rank, class_of_rank, rank_of_row)
    measured = grade_traced_target(JAX, ranked, _normal_quantiles)
    is_two_classes = jnp.max(rank_of_row) == 1
    score_of_grade = jnp.where(is_two_classes, measured.class_of_grade, measured.score_of_grade)
    return TracedTarget(
        class_of_row=class_of_row,
        measured=measured._replace(score_of_grade=cast(FloatArray, score_of_grade), is_two_classes=is_two_classes),
        is_valid=~jnp.any(is_missing),
        varies=distinct[0] < distinct[-1],
    )


def _normal_quantiles(shares: Array) -> Array:
    return jax.scipy.special.ndtri(jnp.asarray(shares))
