"""From a matrix of numbers to integer codes, on the device that holds it. The class plays no part.

`fit_coding` works out how each column is to be coded, and `apply_coding` makes the codes. They are apart so that the
codes of a large table need not be kept: they can be made again whenever a block is read.

    Column                                       Code of a value
    small whole numbers, if all columns are so   the value, less the column's offset
    small whole numbers that have an order       the same, so that the codes are the column's magnitudes
    few distinct values                          the number of smaller distinct values
    many numbers                                 its bin
    the dosages of a genotype file               its nearest call
    many levels of text, or categorical          its rank among the distinct values

NaN gets the code after the last of these, and a word beside the numbers gets the next. Missing text is not NaN but the
number -1, so it gets the lowest code.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.bins import find_bin_edges
from dsel._input.encoding.clusters import BETWEEN_CALLS
from dsel._input.encoding.column_ranges import ColumnRanges, measure_ranges
from dsel._input.encoding.column_role import (
    ColumnRole,
    has_order,
    holds_genotypes,
    holds_numbers,
    holds_text,
    is_categorical,
)
from dsel._input.encoding.ordered import (
    HIGHEST_GENOTYPE,
    HIGHEST_MAGNITUDE,
    MISSING_GENOTYPE,
    MISSING_TEXT,
    Limits,
    find_magnitudes,
    fit_limits,
    measured_scales,
    scales_of_codes,
    unordered_scales,
)
from dsel._input.encoding.sorted_columns import SortedColumns, sort_columns, sort_in_blocks
from dsel._kernel.arrays import mask_as_bytes, renumber
from dsel._kernel.backend import Backend
from dsel._kernel.scales import Scales
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._typing import NUMPY, Array, BoolArray, DType, FloatArray, HostArray, IntArray, Namespace

FEW_VALUES = 16  # a numeric column with more distinct values is binned
# A categorical column is never binned, so its whole numbers may span more and still serve as codes. Beyond this, the
# levels that never occur would waste too much counting.
MAX_CATEGORICAL_SPAN = 4 * FEW_VALUES
MAX_LEVELS_LIKE_DOSAGES = 5  # so many distinct values may be levels, even if they lie around 0, 1 and 2
MIN_SHARE_OF_BLANKS = 1 / 4  # in a tick box whose tick is a number other than 1


class ColumnSummary(NamedTuple):
    """What the coding found out about each column."""

    # (columns,) a bound on the codes. It is 1 if the column is constant, skipped or an identifier. The codes of such a
    # column mean nothing and may exceed that bound, so they must not be used.
    n_levels: IntArray
    is_identifier: BoolArray  # (columns,)
    bin_edges: dict[int, list[float]]  # for each binned column, the top of each bin but the last
    scales: Scales  # on the host
    unknown_code: IntArray  # (columns,) the code of a missing value, where that can be unknown; else NO_UNKNOWN
    is_tick_box: BoolArray  # (columns,)
    may_hold_code: BoolArray  # (columns,) whether it is a measurement that ends in a number such as -999
    is_dosage: BoolArray  # (columns,) whether it is a variant with fractions. Its levels are calls, and not bins
    origin: FloatArray  # (columns,) an ordered column's value at the magnitude 0
    step: FloatArray  # (columns,) what it gains with each further magnitude


class Coding(NamedTuple):
    """How to code the columns of one matrix. With neither `offsets` nor `cuts`, the values are their own codes."""

    summary: ColumnSummary
    missing_codes: IntArray | None  # (columns,) the code of NaN; None if no value is NaN
    offsets: HostArray | None = None  # (columns,) a code is the value less this
    cuts: HostArray | None = None  # (cuts, columns) a code is the number of these that lie below the value
    ranked_columns: IntArray | None = None  # the columns that are coded by rank, in spite of `cuts`
    limits: Limits | None = None  # if any column has magnitudes that are not its codes
    has_word: BoolArray | None = None  # (columns,) if any has a word beside its numbers


def fit_coding(backend: Backend, values: Array, roles: IntArray, bins: int, uses_order: bool) -> Coding:
    """Work out how to code a matrix of values (rows, columns), given each column's `ColumnRole`.

    Unless the run `uses_order`, no column counts as ordered, which saves the work on their magnitudes.
    """
    has_word = roles == ColumnRole.NUMERIC_OR_WORD
    values = _as_plain_numbers(backend.xp, values)
    values = _without_words(backend, values, has_word if has_word.any() else None)
    ranges = measure_ranges(backend, values)
    if has_word.any():  # the code of a word must not serve as a magnitude
        ranges = ranges._replace(whole_span=np.where(has_word, np.inf, ranges.whole_span))
    is_unused = (roles == ColumnRole.SKIPPED) | ranges.is_constant
    is_ordered = has_order(roles) & ~is_unused & uses_order

    if holds_genotypes(roles).any() and ranges.lowest.dtype.kind == "f":
        return _with_units(_fit_dosages(ranges, roles, is_unused, is_ordered), lowest=0)

    # Small whole numbers need no sort. Levels that never occur cost time, but never change a result.
    max_spans = np.where(is_categorical(roles), MAX_CATEGORICAL_SPAN, FEW_VALUES)
    if np.all(ranges.whole_span < max_spans):  # that span is infinite for a column with fractions
        coding = _fit_offsets(ranges, roles, is_unused, is_ordered, n_rows=values.shape[0])
        return _with_units(coding, lowest=0 if coding.offsets is None else coding.offsets)
    return _with_units(_fit_cuts(backend, values, ranges, roles, is_unused, is_ordered, bins), ranges.lowest)


def apply_coding(backend: Backend, values: Array, coding: Coding) -> Array:
    """Give the codes of a matrix of values (rows, columns). Values that are their own codes are not copied."""
    xp = backend.xp
    with_words = _as_plain_numbers(xp, values)
    values = _without_words(backend, with_words, coding.has_word)
    dtype = code_dtype(xp, int(coding.summary.n_levels.max()))
    is_nan = None if coding.missing_codes is None else xp.isnan(values)

    if coding.cuts is not None:
        codes = count_cuts_below(backend, values, coding.cuts, dtype)
        if coding.ranked_columns is not None and len(coding.ranked_columns):
            codes = _put_in_ranks(backend, codes, values, coding.ranked_columns)
    elif coding.offsets is not None:
        codes = _subtract_offsets(backend, values, coding.offsets, is_nan, dtype)
    else:
        return values

    if is_nan is None or coding.missing_codes is None:
        return codes
    missing_codes = xp.astype(backend.to_device(coding.missing_codes), dtype)
    codes = xp.where(is_nan, missing_codes, codes)
    if coding.has_word is None:
        return codes
    is_word = is_nan & xp.isinf(with_words)
    return xp.where(is_word, missing_codes + 1, codes)


def apply_limits(backend: Backend, values: Array, codes: Array, coding: Coding) -> Array | None:
    """Give the magnitudes of a matrix of values (rows, columns), or None if its codes serve as those."""
    if coding.limits is None:
        return None
    numbers = _without_words(backend, _as_plain_numbers(backend.xp, values), coding.has_word)
    return find_magnitudes(backend, numbers, codes, coding.limits)


def coding_of_column(coding: Coding, column: int) -> Coding:
    """Narrow a coding, so that it can be applied to a matrix of that one column. Its summary stays that of all."""
    only = slice(column, column + 1)
    ranked_columns = coding.ranked_columns
    return coding._replace(
        missing_codes=None if coding.missing_codes is None else coding.missing_codes[only],
        offsets=None if coding.offsets is None else coding.offsets[only],
        cuts=None if coding.cuts is None else coding.cuts[:, only],
        ranked_columns=None if ranked_columns is None else ranked_columns[ranked_columns == column] - column,
        limits=None if coding.limits is None else Limits._make(field[only] for field in coding.limits),
        has_word=None if coding.has_word is None else coding.has_word[only],
    )


def join_summaries(
    summaries: Sequence[ColumnSummary], positions: Sequence[IntArray | slice], n_columns: int
) -> ColumnSummary:
    """Make one summary from those of several sets of columns. `positions` says where each set lies in the whole."""
    no_unknown = np.full(n_columns, NO_UNKNOWN, np.int32)
    whole = _plain_summary(np.ones(n_columns, np.intp), unordered_scales(n_columns), no_unknown)
    all_columns = np.arange(n_columns)
    for summary, position in zip(summaries, positions, strict=True):
        for of_all, of_part in zip((*whole, *whole.scales), (*summary, *summary.scales), strict=True):
            if isinstance(of_all, np.ndarray):
                of_all[position] = of_part
        columns = all_columns[position]
        whole.bin_edges.update((int(columns[index]), edges) for index, edges in summary.bin_edges.items())
    return whole


def _plain_summary(n_levels: IntArray, scales: Scales, unknown_code: IntArray) -> ColumnSummary:
    """Give the summary of columns that have no bins, and are of no special kind."""
    is_identifier, is_tick_box, may_hold_code, is_dosage = np.zeros((4, len(n_levels)), bool)
    origin, step = np.zeros(len(n_levels)), np.ones(len(n_levels))
    return ColumnSummary(
        n_levels, is_identifier, {}, scales, unknown_code, is_tick_box, may_hold_code, is_dosage, origin, step
    )


def _with_units(coding: Coding, lowest: HostArray | int) -> Coding:
    """Record what the magnitudes stand for. `lowest` is the value of the code 0."""
    origin, step = coding.summary.origin + lowest, coding.summary.step
    if coding.limits is not None:
        is_measured, low, high, _ = map(np.asarray, coding.limits)
        origin = np.where(is_measured, low, origin)
        step = np.where(is_measured & (high > low), high / HIGHEST_MAGNITUDE - low / HIGHEST_MAGNITUDE, step)
    return coding._replace(summary=coding.summary._replace(origin=origin, step=step))


def code_dtype(xp: Namespace, n_levels: int) -> DType:
    """Give the dtype for codes with so many levels. The number of levels itself must fit it too."""
    return xp.uint8 if n_levels < 256 else xp.int32


# Fitting


def _fit_offsets(
    ranges: ColumnRanges, roles: IntArray, is_unused: BoolArray, is_ordered: BoolArray, n_rows: int
) -> Coding:
    """Code small whole numbers by their distance from the column's lowest. Bytes below 16 stay as they are."""
    are_codes_already = ranges.lowest.itemsize == 1 and ranges.lowest.min() >= 0 and ranges.highest.max() < FEW_VALUES
    highest_codes = ranges.highest if are_codes_already else ranges.whole_span
    n_value_codes = highest_codes.astype(np.intp) + 1
    scales = scales_of_codes(NUMPY, ranges, roles, is_ordered, are_codes_already)
    summary = _summarise(n_value_codes, ranges, roles, is_unused, scales)
    return Coding(
        summary=summary._replace(is_tick_box=_are_tick_boxes(ranges, roles, n_rows)),
        missing_codes=n_value_codes if ranges.n_missing.any() else None,
        offsets=None if are_codes_already else ranges.lowest,
    )


def _fit_dosages(ranges: ColumnRanges, roles: IntArray, is_unused: BoolArray, is_ordered: BoolArray) -> Coding:
    """Code the dosages of a genotype file by their nearest calls. Their range is known, so they need no sort."""
    n_calls = np.full(len(roles), HIGHEST_GENOTYPE + 1)
    nowhere = np.zeros(len(roles), bool)
    is_dosage = (roles == ColumnRole.GENOTYPE) & np.isinf(ranges.whole_span)
    is_measured = is_dosage & is_ordered
    scales_of_calls = scales_of_codes(NUMPY, ranges, roles, is_ordered, are_codes_already=False)
    scales = measured_scales(NUMPY, is_measured, HIGHEST_MAGNITUDE / 2, scales_of_calls)
    limits = Limits(is_measured, np.zeros(len(roles)), np.full(len(roles), float(HIGHEST_GENOTYPE)), is_text=nowhere)
    return Coding(
        summary=_summarise(n_calls, ranges, roles, is_unused, scales)._replace(is_dosage=is_dosage),
        missing_codes=n_calls if ranges.n_missing.any() else None,
        cuts=np.tile(np.array(BETWEEN_CALLS, np.float32)[:, None], len(roles)),
        limits=limits if is_measured.any() else None,
    )


def _fit_cuts(
    backend: Backend,
    values: Array,
    ranges: ColumnRanges,
    roles: IntArray,
    is_unused: BoolArray,
    is_ordered: BoolArray,
    bins: int,
) -> Coding:
    """Code columns of any kind: by cuts at their few values or between their bins, or else by rank."""
    columns = sort_columns(backend, values, ranges)
    is_numeric = holds_numbers(roles)
    is_identifier = holds_text(roles) & _has_mostly_distinct_labels(columns)
    is_used = ~is_unused & ~is_identifier
    has_many_values = columns.n_distinct > FEW_VALUES
    is_ranked = is_used & has_many_values & ~is_numeric

    is_binned, bin_cuts = _cut_into_bins(columns, is_used & is_numeric, bins)
    has_codes_as_magnitudes = is_ordered & (ranges.whole_span < FEW_VALUES)
    whole_cuts = _cut_at_whole_numbers(ranges, has_codes_as_magnitudes)
    is_cut_at_values = is_used & ~has_many_values & ~is_binned & ~has_codes_as_magnitudes
    value_cuts = _cut_at_values(columns, is_cut_at_values)

    # Nothing lies above a column's highest value, so that value fills the cuts which the column does not need.
    cuts = np.tile(ranges.highest, (max(len(bin_cuts), len(whole_cuts), len(value_cuts)), 1))
    cuts[: len(bin_cuts), is_binned] = bin_cuts
    cuts[: len(whole_cuts), has_codes_as_magnitudes] = whole_cuts
    cuts[: len(value_cuts), is_cut_at_values] = value_cuts
    is_needed = cuts < ranges.highest

    n_value_codes = np.where(is_ranked, columns.n_distinct, 1 + is_needed.sum(axis=0))

    limits = None
    scales = scales_of_codes(NUMPY, ranges, roles, has_codes_as_magnitudes, are_codes_already=False)
    is_measured = is_ordered & is_used & ~has_codes_as_magnitudes
    if is_measured.any():
        limits, scales = fit_limits(columns, roles, is_measured, has_many_values, scales)
    has_word = (roles == ColumnRole.NUMERIC_OR_WORD) & is_used
    summary = _summarise(n_value_codes, ranges, roles, ~is_used, scales)
    summary = summary._replace(
        n_levels=summary.n_levels + has_word,
        is_identifier=is_identifier,
        bin_edges=_list_edges(cuts, is_needed, is_binned),
        is_tick_box=_are_tick_boxes(ranges, roles, n_rows=values.shape[0]),
        may_hold_code=is_numeric & ranges.ends_in_code,
    )
    return Coding(
        summary=summary,
        missing_codes=n_value_codes if ranges.n_missing.any() else None,
        cuts=cuts,
        ranked_columns=np.flatnonzero(is_ranked),
        limits=limits,
        has_word=has_word if has_word.any() else None,
    )


def _list_edges(cuts: HostArray, is_needed: BoolArray, is_binned: BoolArray) -> dict[int, list[float]]:
    """Give the cuts that each binned column needs. Mostly it needs all, and those are converted together."""
    edges = dict(zip(np.flatnonzero(is_binned).tolist(), cuts.T[is_binned].tolist(), strict=True))
    for column in np.flatnonzero(is_binned & ~is_needed.all(axis=0)).tolist():
        edges[column] = cuts[is_needed[:, column], column].tolist()
    return edges


def _summarise(
    n_value_codes: IntArray, ranges: ColumnRanges, roles: IntArray, is_unused: BoolArray, scales: Scales
) -> ColumnSummary:
    """Add a level for NaN where it occurs. A column that is not used counts as having one level."""
    n_levels = np.where(is_unused, 1, n_value_codes + (ranges.n_missing > 0))
    return _plain_summary(n_levels, scales, _codes_of_missing(n_value_codes, ranges, roles, is_unused))


def _codes_of_missing(n_value_codes: IntArray, ranges: ColumnRanges, roles: IntArray, is_unused: BoolArray) -> IntArray:
    """Give the code of each column's missing values, which is the first for text and the last for anything else."""
    is_text = holds_text(roles) | (roles == ColumnRole.CATEGORICAL_TEXT)
    codes = np.where(ranges.n_missing > 0, n_value_codes, NO_UNKNOWN)
    codes = np.where(is_text & (ranges.lowest == MISSING_TEXT), 0, codes)
    codes = np.where(holds_genotypes(roles) & (ranges.highest == MISSING_GENOTYPE), n_value_codes - 1, codes)
    return np.where(is_unused, NO_UNKNOWN, codes).astype(np.int32)


def _are_tick_boxes(ranges: ColumnRanges, roles: IntArray, n_rows: int) -> BoolArray:
    """Mark the columns that hold one value and blanks."""
    is_text = holds_text(roles) | (roles == ColumnRole.CATEGORICAL_TEXT)
    has_one_label = (ranges.lowest == MISSING_TEXT) & (ranges.highest == 0)
    return np.where(is_text, has_one_label, np.asarray(holds_one_tick(ranges, n_rows)))


def holds_one_tick(ranges: ColumnRanges, n_rows: int) -> Array:
    """Do the same for numbers. A column that is nearly full of 0 or 2 is rather a variant with a single genotype."""
    has_one_value = (ranges.n_missing > 0) & (ranges.lowest == ranges.highest)
    is_tick_box: Array = has_one_value & ((ranges.lowest == 1) | (ranges.n_missing >= MIN_SHARE_OF_BLANKS * n_rows))
    return is_tick_box


def _has_mostly_distinct_labels(columns: SortedColumns) -> BoolArray:
    """Mark the columns that, if they are text, have many labels and more than one for every two rows."""
    n_rows = columns.values.shape[0]
    has_code_for_missing = columns.ranges.lowest < 0
    n_labels = columns.n_distinct - has_code_for_missing
    return (n_labels > FEW_VALUES) & (2 * n_labels > n_rows)


def _cut_into_bins(columns: SortedColumns, is_numeric: BoolArray, bins: int) -> tuple[BoolArray, HostArray]:
    """Mark the numeric columns that are to be binned, and give their cuts: (cuts, binned columns).

    These are the columns with many values. They are also dosages (estimates of a count of 0, 1 or 2 alleles) that have
    few values only because they were rounded.
    """
    is_binned = is_numeric & (columns.n_distinct > FEW_VALUES)
    may_be_dosage = is_numeric & may_be_rounded_dosage(columns)
    no_cuts = np.empty((0, 0))
    if not np.any(is_binned | may_be_dosage):
        return is_binned, no_cuts
    edges, is_sharp_dosage = find_bin_edges(columns, bins)
    is_binned |= may_be_dosage & np.asarray(is_sharp_dosage)
    if not is_binned.any():
        return is_binned, no_cuts
    return is_binned, np.asarray(edges)[:, is_binned]


def may_be_rounded_dosage(columns: SortedColumns) -> BoolArray:
    """Mark the columns that are binned in spite of having few values, if they turn out to be sharp dosages."""
    lies_around_counts = (columns.ranges.lowest > -1) & (columns.ranges.highest < 3)
    return (columns.n_distinct > MAX_LEVELS_LIKE_DOSAGES) & lies_around_counts


def _cut_at_whole_numbers(ranges: ColumnRanges, is_wanted: BoolArray) -> HostArray:
    """Cut the wanted columns at each whole number of their range, even if it never occurs: (cuts, wanted columns)."""
    spans = ranges.whole_span[is_wanted]
    steps = np.minimum(np.arange(spans.max(initial=0))[:, None], spans)
    cuts: HostArray = ranges.lowest[is_wanted] + steps.astype(ranges.lowest.dtype)
    return cuts


def _cut_at_values(columns: SortedColumns, is_wanted: BoolArray) -> HostArray:
    """Give the distinct values of the wanted columns in rising order, as their cuts: (cuts, wanted columns).

    The highest value needs no cut. It fills up the columns that have fewer values than others.
    """
    n_cuts = int(columns.n_distinct[is_wanted].max(initial=1)) - 1
    if n_cuts == 0:
        return np.empty((0, np.count_nonzero(is_wanted)))
    return columns.lowest_values(n_cuts)[:, is_wanted]


# Applying


def count_cuts_below(backend: Backend, values: Array, cuts: Array, dtype: DType) -> Array:
    """Give each of the values (rows, columns) the number of its column's cuts (cuts, columns) that lie below it."""
    xp = backend.xp
    codes = xp.zeros_like(values, dtype=dtype)  # in the layout of the values
    cuts_on_device = backend.to_device(cuts)
    for index in range(cuts.shape[0]):
        codes += mask_as_bytes(xp, values > cuts_on_device[index, :])
    return codes


def _put_in_ranks(backend: Backend, codes: Array, values: Array, ranked_columns: IntArray) -> Array:
    """Replace the codes of some columns by the ranks of their values. NaN ranks last, and is recoded by the caller."""
    xp = backend.xp

    def rank(block: Array) -> Array:
        return xp.astype(renumber(xp, block), codes.dtype)

    ranks = sort_in_blocks(backend, backend.take(values, ranked_columns, axis=1), rank)

    # Not every library can assign to columns. So the ranks are appended, and taken in the place of the old codes.
    n_columns = values.shape[1]
    source_columns = np.arange(n_columns)
    source_columns[ranked_columns] = n_columns + np.arange(len(ranked_columns))
    return backend.take(xp.concat([codes, ranks], axis=1), source_columns, axis=1)


def _subtract_offsets(backend: Backend, values: Array, offsets: HostArray, is_nan: Array | None, dtype: DType) -> Array:
    xp = backend.xp
    if offsets.any():
        values = values - backend.to_device(offsets)
    if is_nan is not None:
        values = xp.where(is_nan, 0.0, values)  # NaN cannot be cast to an integer
    return xp.astype(values, dtype)


# Shared by fitting and applying


def _without_words(backend: Backend, values: Array, has_word: BoolArray | None) -> Array:
    """A word is stored as infinity. It has no place among the numbers, so for bins and magnitudes it is NaN."""
    xp = backend.xp
    return values if has_word is None else xp.where(backend.to_device(has_word) & xp.isinf(values), xp.nan, values)


def _as_plain_numbers(xp: Namespace, values: Array) -> Array:
    """Turn booleans into bytes, and floats of half precision into float32.

    `measure_ranges` fetches its counts of rows in the values' dtype, and half precision could not hold those.
    """
    if values.dtype == xp.bool:
        return mask_as_bytes(xp, values)
    if not xp.isdtype(values.dtype, "integral") and xp.finfo(values.dtype).bits < 32:
        return xp.astype(values, xp.float32)
    return values
