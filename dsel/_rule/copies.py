"""Rows that are copies of others, in all columns and in the target. Each would count as new evidence, and is none.

A narrow table repeats its rows by nature, and those all count. The two cases differ in two ways. Natural repeats often
differ in their target. And rows that differ in just a little are commoner still, while a copy has none near it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import number_runs
from dsel._kernel.scatter import count_by_key, first_row_by_key, with_entries
from dsel._typing import Array, IntArray, Namespace

MIN_AGREEMENT = 0.95  # the share of the repeats that are copies, since they have the same target too

# A table that holds a few patterns many times over is a design, such as one category spelt out in several columns.
MIN_DISTINCT_ROWS = 16
MAX_MEAN_REPEATS = 20

# So many copies are compared with all rows, in as many columns as so many values allow.
N_COPIES_EXAMINED = 15
MAX_VALUES_COMPARED = 1 << 22
N_COLUMNS_COMPARED = (16, 1024)

# A row is *near* another if it differs in this share of the usual number of columns, or in one. If a category has a
# column for each value, the nearest rows always differ in two. Those are near too, if two are at most this share.
NEAR_SHARE = 1 / 4
MIN_COPIES_PER_NEAR_ROW = 2

# The copies must be so unlikely by nature. Each counts by the share of rows that have its target. An examined one is
# also taken to be half as likely for each column beyond two in which the nearest other row differs.
MAX_CHANCE = 0.001


def columns_to_compare(n_rows: int, n_columns: int) -> IntArray:
    fewest, most = N_COLUMNS_COMPARED
    n_compared = min(max(MAX_VALUES_COMPARED // n_rows, fewest), most, n_columns)
    return np.arange(n_compared) * n_columns // n_compared


def first_equal_rows(xp: Namespace, keys: list[Array]) -> Array:
    """Give each row the first that agrees with it in all of some keys (rows,)."""
    order = xp.arange(keys[0].shape[0])
    for key in keys:
        order = order[xp.argsort(key[order], stable=True)]
    run = number_runs(xp, *(key[order] for key in keys))
    first_of_run = first_row_by_key(xp, run, order.shape[0])
    return with_entries(order, order, order[first_of_run[run]])


class Repeats(NamedTuple):
    """The rows of a mask that agree with an earlier one in every column."""

    rows: Array  # (rows,) the mask
    target: Array  # (rows,)
    is_repeat: Array  # (rows,)
    is_copy: Array  # (rows,) whether they agree in the target too
    original: Array  # (rows,) of a copy. Any other row is its own


def find_repeats(xp: Namespace, hashes: list[Array], target: Array, rows: Array) -> Repeats:
    places = xp.arange(rows.shape[0])
    is_repeat = rows & (first_equal_rows(xp, [*hashes, rows]) != places)
    original = first_equal_rows(xp, [*hashes, rows, target])
    return Repeats(rows, target, is_repeat, rows & (original != places), original)


def may_be_copies(xp: Namespace, repeats: Repeats) -> Array:
    """Make the checks that need no values."""
    n_rows, n_repeats, n_copies = map(xp.count_nonzero, (repeats.rows, repeats.is_repeat, repeats.is_copy))
    has_enough_kinds = n_rows - n_repeats >= xp.maximum(MIN_DISTINCT_ROWS, n_rows // MAX_MEAN_REPEATS)
    return (n_copies > 0) & (n_copies >= MIN_AGREEMENT * n_repeats) & has_enough_kinds


def are_beyond_nature(
    xp: Namespace, repeats: Repeats, values: Array, total: Callable[[Array], Array] = lambda counts: counts
) -> Array:
    """Judge the copies by the rows near them, in a sample of the columns (columns, rows).

    If several devices hold a share of the sample each, `total` adds up their counts.
    """
    rows, target, _, is_copy, original = repeats
    n_rows = xp.count_nonzero(rows)
    n_copies = xp.count_nonzero(is_copy)
    n_examined = xp.clip(n_copies, 1, N_COPIES_EXAMINED)
    numbers = xp.arange(N_COPIES_EXAMINED)
    is_examined = numbers < n_examined
    ranks = xp.minimum(numbers * n_copies // n_examined + 1, n_copies)
    examined = xp.searchsorted(xp.cumulative_sum(xp.astype(is_copy, xp.int32)), ranks)

    is_missing = xp.isnan(values)

    def distances_from(row: Array) -> Array:
        agrees = (values == values[:, row, None]) | (is_missing & is_missing[:, row, None])
        return values.shape[0] - xp.count_nonzero(agrees, axis=0)

    n_columns = total(xp.asarray(values.shape[0]))
    distances = total(xp.stack([distances_from(examined[index]) for index in range(N_COPIES_EXAMINED)]))
    to_others = xp.where(rows & (distances > 0), distances, n_columns + 1)  # (examined, rows)
    nearest = xp.min(to_others, axis=1)
    usual = xp.sum(distances * rows, axis=1, dtype=xp.float32) / n_rows
    least_step = xp.where(xp.all(nearest == 2) & (NEAR_SHARE * n_columns >= 2), 2, 1)
    n_near = xp.count_nonzero(to_others <= xp.maximum(NEAR_SHARE * usual, least_step)[:, None], axis=1)

    def sizes_of_kinds(first_rows: Array) -> Array:
        return xp.astype(count_by_key(xp, first_rows, rows.shape[0])[first_rows], xp.float32)

    copies_per_row = xp.sum((sizes_of_kinds(original) - 1) * rows) / n_rows
    near_per_row = xp.sum(xp.minimum(n_near, copies_per_row + 1) * is_examined) / n_examined  # no one row may decide
    shares_of_target = sizes_of_kinds(first_equal_rows(xp, [rows, target])) / n_rows
    n_further_columns = xp.sum(xp.maximum(nearest - 2, 0) * is_examined)
    log_chance = xp.sum(xp.log(shares_of_target) * is_copy) - math.log(2) * n_further_columns
    return (copies_per_row > MIN_COPIES_PER_NEAR_ROW * near_per_row) & (log_chance < math.log(MAX_CHANCE))
