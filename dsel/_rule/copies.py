"""Rows that are copies of others, in all columns and in the target. Each would count as new evidence, and is none.

A narrow table repeats its rows by nature, and those all count. The two cases differ in two ways. Natural repeats often
differ in their target. And rows that differ in just a little are commoner still, while a copy has none near it.
"""

import math

import numpy as np

from dsel._kernel.scatter import count_by_key
from dsel._typing import Array, IntArray, Namespace

MIN_AGREEMENT = 0.95  # the share of the repeats that are copies, since they have the same target too

# A table that holds a few patterns many times over is a design, such as one category spelt out in several columns.
MIN_DISTINCT_ROWS = 16
MAX_MEAN_REPEATS = 20

# So many copies are compared with all rows, in as many columns as so many values allow.
N_COPIES_EXAMINED = 15
MAX_VALUES_COMPARED = 1 << 22
N_COLUMNS_COMPARED = (16, 1024)

# A row is *near* another if it differs in this share of the usual number of columns. One column is always near. So are
# two, as when a category changes that has a column for each value, unless they are over this share of all.
NEAR_SHARE = 1 / 4

# The copies must be so unlikely by nature. Each counts by the share of rows that have its target. An examined one is
# also taken to be half as likely for each further column in which the nearest other row differs.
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
    differs = xp.any(xp.stack([key[order[1:]] != key[order[:-1]] for key in keys]), axis=0)
    run = xp.cumulative_sum(xp.astype(differs, xp.int32), include_initial=True)
    return order[xp.searchsorted(run, run)][xp.argsort(order)]


def repeats_and_copies(xp: Namespace, hashes: list[Array], target: Array, rows: Array) -> tuple[Array, Array]:
    """Mark the rows of a mask that repeat an earlier one, by their hashes. Also mark those whose target does so too."""
    places = xp.arange(rows.shape[0])
    keys = [*hashes, rows]
    return rows & (first_equal_rows(xp, keys) != places), rows & (first_equal_rows(xp, [*keys, target]) != places)


def may_be_copies(xp: Namespace, is_repeat: Array, is_copy: Array, rows: Array) -> Array:
    """Make the checks that need no values."""
    n_rows, n_repeats, n_copies = (xp.count_nonzero(mask) for mask in (rows, is_repeat, is_copy))
    has_enough_kinds = n_rows - n_repeats >= xp.maximum(MIN_DISTINCT_ROWS, n_rows // MAX_MEAN_REPEATS)
    return (n_copies > 0) & (n_copies >= MIN_AGREEMENT * n_repeats) & has_enough_kinds


def are_beyond_nature(xp: Namespace, is_copy: Array, values: Array, target: Array, rows: Array) -> Array:
    """Judge some copies by the rows near them, in a sample of the columns (columns, rows)."""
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

    distances = xp.stack([distances_from(examined[index]) for index in range(N_COPIES_EXAMINED)])  # (examined, rows)
    usual = xp.sum(distances * rows, axis=1, dtype=xp.float32) / xp.count_nonzero(rows)
    is_other = rows & (distances > 0)
    nearest = xp.min(xp.where(is_other, distances, values.shape[0]), axis=1)
    always_near = min(max(NEAR_SHARE * values.shape[0], 1), 2)
    is_isolated = is_examined & (nearest > xp.maximum(NEAR_SHARE * usual, always_near))
    outnumber_near_rows = n_copies / xp.count_nonzero(rows) > 1 - xp.count_nonzero(is_isolated) / n_examined

    with_same_target = first_equal_rows(xp, [rows, target])
    shares = count_by_key(xp, with_same_target, rows.shape[0])[with_same_target] / xp.count_nonzero(rows)
    log_chance = xp.sum(xp.log(shares) * is_copy) - math.log(2) * xp.sum((nearest - always_near) * is_isolated)
    return outnumber_near_rows & (log_chance < math.log(MAX_CHANCE))
