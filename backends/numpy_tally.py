"""Contingency tables by tallying a key for each row, member and column.

A matrix product pays for every level and every value, and pads all ranges to the longest. A tally pays for neither. So
it is faster with many classes and levels, with very few columns, or with ranges of very different lengths.
"""

import numpy as np

from dsel._kernel.operations import Crosstab, RowRanges
from dsel._typing import HostArray

# Times in nanoseconds, as measured on one core.
TALLY_PER_KEY = 3.0
TALLY_PER_COUNT = 1.5  # clearing an entry of the table, and copying it out
TALLY_PER_MEMBER = 10_000  # the calls
PRODUCT_PER_MULTIPLICATION = 0.017
PRODUCT_PER_INDICATOR = 0.6
PRODUCT_PER_COMPARISON = 8.0  # starting on one row and level, which matters if the columns are few


def tally_is_faster(n_values: int, n_levels: int, n_members: int, n_columns: int, ranges: RowRanges) -> bool:
    """Compare the times of `tallied_crosstab` and of `numpy_crosstab.paired_crosstab`."""
    sizes = np.asarray(ranges.sizes)
    per_column = int(sizes.sum()) * TALLY_PER_KEY + len(sizes) * n_values * n_levels * TALLY_PER_COUNT
    by_tally = n_members * (TALLY_PER_MEMBER + (1 + n_columns) * per_column)

    of_members = (n_values - 1) * n_members
    of_columns = (n_levels - 1) * n_columns
    per_row = (
        of_members * of_columns * PRODUCT_PER_MULTIPLICATION
        + (of_members + of_columns) * PRODUCT_PER_INDICATOR
        + (n_levels - 1) * PRODUCT_PER_COMPARISON
    )
    return by_tally < len(sizes) * int(ranges.max_size) * per_row


def tallied_crosstab(n_values: int, n_levels: int, members: HostArray, block: HostArray, ranges: RowRanges) -> Crosstab:
    """Do as `CountingOperations.crosstab`, for members whose values lie below `n_values` and are not weights."""
    sizes = np.asarray(ranges.sizes)
    n_ranges = len(sizes)
    n_members = members.shape[1]
    n_columns = block.shape[1]
    range_of_row = np.repeat(np.arange(n_ranges), sizes)
    rows_before_range = np.cumsum(sizes) - sizes
    rows = np.arange(len(range_of_row)) + (np.asarray(ranges.starts) - rows_before_range)[range_of_row]

    # A key is an index into a table of this shape. All but the member's value is the same for every member.
    shape = (n_columns, n_ranges, n_levels, n_values)
    codes = np.ascontiguousarray(block[rows].T, np.intp)
    codes[(codes < 0) | (codes >= n_levels)] = 0  # as in a product; they would land in the next column's counts
    keys_of_value_0 = ((np.arange(n_columns)[:, None] * n_ranges + range_of_row) * n_levels + codes) * n_values
    values_by_member = np.ascontiguousarray(members[rows].T)

    dtype = np.min_scalar_type(int(ranges.max_size))
    joint = np.empty((n_ranges, n_values - 1, n_levels - 1, n_members, n_columns), dtype)
    margin = np.empty((n_ranges, n_values - 1, n_members), dtype)
    for member, values in enumerate(values_by_member):
        keys = keys_of_value_0 + values.astype(np.intp)
        table = np.bincount(keys.ravel(), minlength=np.prod(shape)).reshape(shape)
        joint[:, :, :, member, :] = table[:, :, 1:, 1:].transpose(1, 3, 2, 0)
        margin[:, :, member] = table[0, :, :, 1:].sum(axis=1)
    return Crosstab(joint, margin)
