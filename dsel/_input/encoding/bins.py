"""Where a measurement is cut into bins: at quantiles, unless heavy values or clusters ask for other edges.

A value is *heavy* if it has more rows than a bin should, as zero has in many counts. It gets a bin of its own,
if `bins` allows enough edges for that.
An *edge* is the top of a bin, and belongs to that bin. A *place* is a number of rows in the sorted column: an edge at
place k has the k lowest values at or below it.

All columns are worked on together, so arrays have the columns on their last axis.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.encoding.clusters import find_clusters
from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._typing import BoolArray, FloatArray, HostArray, IntArray


class BinEdges(NamedTuple):
    """The bins of each column."""

    # (bins - 1, columns) the top of each bin but the last. An unused edge is the column's highest value. It may stand
    # between used ones, so callers must leave those out.
    edges: HostArray
    # (columns,) whether the column estimates counts of alleles, and lies so near 0, 1 or 2 that these are its only bins
    is_sharp_dosage: BoolArray


class _Gaps(NamedTuple):
    """The gaps between clusters, the widest first. Without any, the arrays have no rows."""

    edges: HostArray  # (gaps, columns) a value inside the gap; the column's highest value for none
    places: IntArray  # (gaps, columns)
    has_any: BoolArray  # (columns,)


class _HeavyValues(NamedTuple):
    """The runs of rows that hold a heavy value. Without any, the first two arrays may have no rows."""

    starts: IntArray  # (quantiles, columns) the place before the run; 0 if this quantile is not heavy
    ends: IntArray  # (quantiles, columns) the place after it; likewise
    spoil_quantiles: BoolArray  # (columns,) whether the quantiles would repeat, or put lower values in a heavy bin


def find_bin_edges(columns: SortedColumns, bins: int) -> BinEdges:
    """Choose the edges of at most `bins` bins for each column."""
    highest = columns.ranges.highest
    quantile_places = _divide_up(np.arange(1, bins)[:, None] * columns.n_present, bins)
    quantiles = columns.values_before(quantile_places)
    # An edge at the highest value cuts nothing off. So a column that mostly holds that value is cut just below it.
    second_highest = columns.values_before(columns.count_below(highest[None], inclusive=False))
    edges = np.minimum(quantiles, second_highest)

    boundaries, is_sharp_dosage = find_clusters(columns, max_gaps=bins - 1)
    gaps = _locate_gaps(columns, boundaries)
    heavy = _find_heavy_values(columns, quantiles, bins, is_exempt=is_sharp_dosage)
    is_irregular = gaps.has_any | heavy.spoil_quantiles
    if is_irregular.any():
        places = _place_edges(gaps, heavy, columns.n_present, bins, may_subdivide=~is_sharp_dosage)
        irregular_edges = _edges_at(places, columns, gaps, second_highest)
        edges = np.where(is_irregular, irregular_edges, edges)
    return BinEdges(_drop_repeats(edges, highest), is_sharp_dosage)


def _locate_gaps(columns: SortedColumns, boundaries: FloatArray) -> _Gaps:
    """Turn the boundaries between clusters, with NaN for none, into edges and their places."""
    highest = columns.ranges.highest
    is_gap = np.isfinite(boundaries)
    has_any = np.count_nonzero(is_gap, axis=0) > 0
    if not is_gap.any():
        no_gaps = np.zeros((0, len(highest)), np.intp)
        return _Gaps(edges=no_gaps, places=no_gaps, has_any=has_any)
    finite_boundaries = np.where(is_gap, boundaries, 0)  # NaN cannot be cast to an integer
    edges = np.where(is_gap, finite_boundaries.astype(highest.dtype), highest)
    return _Gaps(edges=edges, places=columns.count_below(edges, inclusive=True), has_any=has_any)


def _find_heavy_values(columns: SortedColumns, quantiles: HostArray, bins: int, is_exempt: BoolArray) -> _HeavyValues:
    """Find the heavy values. Each is among the quantiles, because its run is longer than the way between two.

    An edge at such a quantile ends the run's bin. The quantiles will do if another edge also lies just before each run,
    and no two edges coincide. With 3 bins, and the quantiles marked:

        1 2 [3] 5 5 [5] 5 8 9    will do: the bins are 1 2 3, then 5 5 5 5, then 8 9
        1 2 [3] 4 5 [5] 5 5 9    will not: the 4 would share the bin of the heavy 5
    """
    n_present = columns.n_present
    longest_possible_run = n_present - columns.n_distinct + 1
    if not np.any(longest_possible_run * bins > n_present):
        no_runs = np.zeros((0, len(n_present)), np.intp)
        return _HeavyValues(starts=no_runs, ends=no_runs, spoil_quantiles=np.zeros(len(n_present), bool))

    run_starts = columns.count_below(quantiles, inclusive=False)
    run_ends = columns.count_below(quantiles, inclusive=True)
    is_heavy = ((run_ends - run_starts) * bins > n_present) & ~is_exempt
    starts = np.where(is_heavy, run_starts, 0)
    ends = np.where(is_heavy, run_ends, 0)

    # An edge at a quantile lies after its run, except that the run of the highest value is cut off from below.
    edge_places = np.where(run_ends == n_present, run_starts, run_ends)
    needs_no_edge_before = starts == 0  # the value is not heavy, or its run begins the column
    has_edge_before = (starts[:, None] == edge_places).any(axis=1)  # each run is compared with each edge
    starts_a_bin = needs_no_edge_before | has_edge_before  # (quantiles, columns)
    edges_differ = np.diff(edge_places, axis=0) > 0
    quantiles_will_do = starts_a_bin.all(axis=0) & edges_differ.all(axis=0)
    return _HeavyValues(starts=starts, ends=ends, spoil_quantiles=is_heavy.any(axis=0) & ~quantiles_will_do)


def _place_edges(
    gaps: _Gaps, heavy: _HeavyValues, n_present: IntArray, bins: int, may_subdivide: BoolArray
) -> IntArray:
    """Give the places of the edges: (bins - 1, columns). An unused edge is at the end of its column.

    Edges go first to the gaps, then below the heavy values, and then above them. They divide the column into
    *stretches*. The edges that are left over divide the longest stretches evenly.

    So that all columns have one shape, there are always `bins` stretches. Each edge that is left over makes an empty
    one at the column's end. As many real bins are added as there are empty stretches, and since only the ends of the
    first `bins` - 1 bins are taken, the empty ones fall off.
    """
    wanted_places = np.concat([gaps.places, heavy.starts, heavy.ends])
    fixed_places, n_fixed = _grant_places(wanted_places, n_present, n_edges=bins - 1)
    bounds = np.concat([np.zeros_like(n_present)[None], np.sort(fixed_places, axis=0), n_present[None]])
    stretch_starts = bounds[:-1]
    stretch_ends = bounds[1:]
    stretch_sizes = stretch_ends - stretch_starts

    divisible_sizes = np.where(may_subdivide, stretch_sizes, 0)
    for start, end in zip(heavy.starts, heavy.ends, strict=True):
        is_one_value = (stretch_starts == start) & (stretch_ends == end)
        divisible_sizes[is_one_value] = 0
    bins_per_stretch = _share_out_bins(divisible_sizes, n_spare=bins - 1 - n_fixed)
    return _divide_stretches(stretch_starts, stretch_sizes, bins_per_stretch)


def _grant_places(wanted_places: IntArray, n_present: IntArray, n_edges: int) -> tuple[IntArray, IntArray]:
    """Give edges to the wanted places (wishes, columns) in turn, while there are any left.

    Return the places (edges, columns), with the column's end for an unused edge, and how many each column has used.
    """
    places = np.tile(n_present, (n_edges, 1))
    n_used = np.zeros(len(n_present), np.intp)
    for place in wanted_places:
        is_inside = (place > 0) & (place < n_present)
        is_taken = (places == place).any(axis=0)
        is_granted = is_inside & ~is_taken & (n_used < n_edges)
        places[n_used[is_granted], is_granted] = place[is_granted]
        n_used += is_granted
    return places, n_used


def _share_out_bins(divisible_sizes: IntArray, n_spare: IntArray) -> IntArray:
    """Give the number of bins for each stretch: (stretches, columns).

    Each has one, even if it is empty. A column's `n_spare` further bins go, one by one, to the stretch whose
    bins hold the most rows.
    """
    n_stretches, n_columns = divisible_sizes.shape
    all_columns = np.arange(n_columns)
    bins_per_stretch = np.ones_like(divisible_sizes)
    for n_given in range(n_stretches - 1):
        fullest = np.argmax(divisible_sizes / bins_per_stretch, axis=0)
        gets_a_bin = (n_given < n_spare) & (divisible_sizes[fullest, all_columns] > 0)
        bins_per_stretch[fullest, all_columns] += gets_a_bin
    return bins_per_stretch


def _divide_stretches(starts: IntArray, sizes: IntArray, bins_per_stretch: IntArray) -> IntArray:
    """Cut each stretch into its bins, and give the places where the first bins end: (stretches - 1, columns).

    The k-th of a stretch's n bins ends at start + ceil(k * size / n).
    """
    n_stretches, n_columns = starts.shape
    all_columns = np.arange(n_columns)
    bins_so_far = np.cumsum(bins_per_stretch, axis=0)
    bins_before = bins_so_far - bins_per_stretch
    places = np.empty((n_stretches - 1, n_columns), starts.dtype)
    for edge in range(n_stretches - 1):
        stretch_of_column = np.sum(bins_so_far <= edge, axis=0)
        stretch = (stretch_of_column, all_columns)
        k = edge + 1 - bins_before[stretch]
        places[edge] = starts[stretch] + _divide_up(k * sizes[stretch], bins_per_stretch[stretch])
    return places


def _edges_at(places: IntArray, columns: SortedColumns, gaps: _Gaps, second_highest: HostArray) -> HostArray:
    """Turn places into edges. An edge is the value before its place, except that in a gap it is the gap's own edge."""
    is_used = places < columns.n_present
    edges = np.minimum(columns.values_before(places), second_highest)
    edges = np.where(is_used, edges, columns.ranges.highest)
    if len(gaps.places):
        values_before_gaps = columns.values_before(gaps.places)
        for value_before_gap, gap_edge in zip(values_before_gaps, gaps.edges, strict=True):
            edges = np.where(edges == value_before_gap, gap_edge, edges)
    return edges


def _drop_repeats(edges: HostArray, highest: HostArray) -> HostArray:
    """Mark each edge that repeats the one before it as unused, since its bin would be empty."""
    is_repeat = np.zeros(edges.shape, bool)
    is_repeat[1:] = edges[1:] == edges[:-1]
    return np.where(is_repeat, highest, edges)


def _divide_up(dividends: IntArray, divisors: IntArray | int) -> IntArray:
    """Divide whole numbers, rounding up."""
    quotients: IntArray = np.floor_divide(dividends + divisors - 1, divisors)
    return quotients
