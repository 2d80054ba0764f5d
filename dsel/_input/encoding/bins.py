"""Where a measurement is cut into bins: at quantiles, unless heavy values or clusters ask for other edges.

A value is *heavy* if it has more rows than a bin should, as zero has in many counts. It gets a bin of its own,
if `bins` allows enough edges for that.
An *edge* is the top of a bin, and belongs to that bin. A *place* is a number of rows in the sorted column: an edge at
place k has the k lowest values at or below it.

All columns are worked on together, so arrays have the columns on their last axis. No shape depends on a value,
except where the host skips work. So this also runs inside a JAX trace.
"""

from typing import NamedTuple

from dsel._input.encoding.clusters import find_clusters
from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._kernel.shortcuts import may_be_any
from dsel._typing import Array, Namespace


class _Gaps(NamedTuple):
    """The gaps between clusters, the widest first. Without any, the arrays have no rows."""

    edges: Array  # (gaps, columns) a value inside the gap; the column's highest value for none
    places: Array  # (gaps, columns)
    has_any: Array  # (columns,)


class _HeavyValues(NamedTuple):
    """The runs of rows that hold a heavy value. Without any, the first two arrays may have no rows."""

    starts: Array  # (quantiles, columns) the place before the run; 0 if this quantile is not heavy
    ends: Array  # (quantiles, columns) the place after it; likewise
    spoil_quantiles: Array  # (columns,) whether the quantiles would repeat, or put lower values in a heavy bin


def find_bin_edges(columns: SortedColumns, bins: int) -> tuple[Array, Array]:
    """Choose the edges of at most `bins` bins: (bins - 1, columns). Also mark the sharp dosages, as `find_clusters`.

    An unused edge is the column's highest value. It may stand between used ones, so callers must leave those out.
    """
    xp = columns.xp
    highest = columns.ranges.highest
    quantile_places = _divide_up((1 + xp.arange(bins - 1)[:, None]) * columns.n_present, bins)
    quantiles = columns.values_before(quantile_places)
    # An edge at the highest value cuts nothing off. So a column that mostly holds that value is cut just below it.
    second_highest = columns.values_before(columns.count_below(highest[None], inclusive=False))
    edges = xp.minimum(quantiles, second_highest)

    boundaries, is_sharp_dosage = find_clusters(columns, max_gaps=bins - 1)
    gaps = _locate_gaps(columns, boundaries)
    heavy = _find_heavy_values(columns, quantiles, bins, is_exempt=is_sharp_dosage)
    is_irregular = gaps.has_any | heavy.spoil_quantiles
    if may_be_any(is_irregular):
        places = _place_edges(xp, gaps, heavy, columns.n_present, bins, may_subdivide=xp.logical_not(is_sharp_dosage))
        irregular_edges = _edges_at(places, columns, gaps, second_highest)
        edges = xp.where(is_irregular, irregular_edges, edges)
    return _drop_repeats(xp, edges, highest), is_sharp_dosage


def _locate_gaps(columns: SortedColumns, boundaries: Array) -> _Gaps:
    """Turn the boundaries between clusters, with NaN for none, into edges and their places."""
    xp = columns.xp
    highest = columns.ranges.highest
    is_gap = xp.isfinite(boundaries)
    has_any = xp.any(is_gap, axis=0)
    if not may_be_any(has_any):
        no_gaps = xp.zeros((0, len(highest)), dtype=int)
        return _Gaps(edges=no_gaps, places=no_gaps, has_any=has_any)
    finite_boundaries = xp.where(is_gap, boundaries, 0)  # NaN cannot be cast to an integer
    edges = xp.where(is_gap, xp.astype(finite_boundaries, highest.dtype), highest)
    return _Gaps(edges=edges, places=columns.count_below(edges, inclusive=True), has_any=has_any)


def _find_heavy_values(columns: SortedColumns, quantiles: Array, bins: int, is_exempt: Array) -> _HeavyValues:
    """Find the heavy values. Each is among the quantiles, because its run is longer than the way between two.

    An edge at such a quantile ends the run's bin. The quantiles will do if another edge also lies just before each run,
    and no two edges coincide. With 3 bins, and the quantiles marked:

        1 2 [3] 5 5 [5] 5 8 9    will do: the bins are 1 2 3, then 5 5 5 5, then 8 9
        1 2 [3] 4 5 [5] 5 5 9    will not: the 4 would share the bin of the heavy 5
    """
    xp = columns.xp
    n_present = columns.n_present
    longest_possible_run = n_present - columns.n_distinct + 1
    if not may_be_any(longest_possible_run * bins > n_present):
        no_runs = xp.zeros((0, len(n_present)), dtype=int)
        return _HeavyValues(starts=no_runs, ends=no_runs, spoil_quantiles=xp.zeros(len(n_present), dtype=xp.bool))

    run_starts = columns.count_below(quantiles, inclusive=False)
    run_ends = columns.count_below(quantiles, inclusive=True)
    is_heavy = ((run_ends - run_starts) * bins > n_present) & xp.logical_not(is_exempt)
    starts = xp.where(is_heavy, run_starts, 0)
    ends = xp.where(is_heavy, run_ends, 0)

    # An edge at a quantile lies after its run, except that the run of the highest value is cut off from below.
    edge_places = xp.where(run_ends == n_present, run_starts, run_ends)
    needs_no_edge_before = starts == 0  # the value is not heavy, or its run begins the column
    has_edge_before = xp.any(starts[:, None] == edge_places, axis=1)  # each run is compared with each edge
    starts_a_bin = needs_no_edge_before | has_edge_before  # (quantiles, columns)
    edges_differ = xp.diff(edge_places, axis=0) > 0
    quantiles_will_do = xp.all(starts_a_bin, axis=0) & xp.all(edges_differ, axis=0)
    spoil_quantiles = xp.any(is_heavy, axis=0) & xp.logical_not(quantiles_will_do)
    return _HeavyValues(starts, ends, spoil_quantiles)


def _place_edges(
    xp: Namespace, gaps: _Gaps, heavy: _HeavyValues, n_present: Array, bins: int, may_subdivide: Array
) -> Array:
    """Give the places of the edges: (bins - 1, columns). An unused edge is at the end of its column.

    Edges go first to the gaps, then below the heavy values, and then above them. They divide the column into
    *stretches*. The edges that are left over divide the longest stretches evenly.

    So that all columns have one shape, there are always `bins` stretches. Each edge that is left over makes an empty
    one at the column's end. As many real bins are added as there are empty stretches, and since only the ends of the
    first `bins` - 1 bins are taken, the empty ones fall off.
    """
    wanted_places = xp.concat([gaps.places, heavy.starts, heavy.ends])
    fixed_places, n_fixed = _grant_places(xp, wanted_places, n_present, n_edges=bins - 1)
    bounds = xp.concat([xp.zeros_like(n_present)[None], xp.sort(fixed_places, axis=0), n_present[None]])
    stretch_starts = bounds[:-1]
    stretch_ends = bounds[1:]
    stretch_sizes = stretch_ends - stretch_starts

    # Each stretch is compared with each run.
    is_the_run = (stretch_starts[:, None] == heavy.starts) & (stretch_ends[:, None] == heavy.ends)
    holds_several_values = xp.logical_not(xp.any(is_the_run, axis=1))
    divisible_sizes = xp.where(may_subdivide & holds_several_values, stretch_sizes, 0)
    bins_per_stretch = _share_out_bins(xp, divisible_sizes, n_spare=bins - 1 - n_fixed)
    return _divide_stretches(xp, stretch_starts, stretch_sizes, bins_per_stretch)


def _grant_places(xp: Namespace, wanted_places: Array, n_present: Array, n_edges: int) -> tuple[Array, Array]:
    """Give edges to the wanted places (wishes, columns) in turn, while there are any left.

    Return the places (edges, columns), with the column's end for an unused edge, and how many each column has used.
    """
    edges = xp.arange(n_edges)[:, None]
    places = xp.stack([n_present] * n_edges)
    n_used = xp.zeros_like(n_present)
    for wish in range(wanted_places.shape[0]):
        place = wanted_places[wish]
        is_inside = (place > 0) & (place < n_present)
        is_free = xp.all(places != place, axis=0)
        is_granted = is_inside & is_free & (n_used < n_edges)
        places = xp.where(is_granted & (edges == n_used), place, places)
        n_used = n_used + is_granted
    return places, n_used


def _share_out_bins(xp: Namespace, divisible_sizes: Array, n_spare: Array) -> Array:
    """Give the number of bins for each stretch: (stretches, columns).

    Each has one, even if it is empty. A column's `n_spare` further bins go, one by one, to the stretch whose
    bins hold the most rows.
    """
    n_stretches = divisible_sizes.shape[0]
    stretches = xp.arange(n_stretches)[:, None]
    bins_per_stretch = xp.ones_like(divisible_sizes)
    for n_given in range(n_stretches - 1):
        fullest = xp.argmax(divisible_sizes / bins_per_stretch, axis=0)
        gets_a_bin = (stretches == fullest) & (n_spare > n_given) & (divisible_sizes > 0)
        bins_per_stretch = bins_per_stretch + gets_a_bin
    return bins_per_stretch


def _divide_stretches(xp: Namespace, starts: Array, sizes: Array, bins_per_stretch: Array) -> Array:
    """Cut each stretch into its bins, and give the places where the first bins end: (stretches - 1, columns).

    The k-th of a stretch's n bins ends at start + ceil(k * size / n).
    """
    edges = xp.arange(starts.shape[0] - 1)[:, None]
    bins_so_far = xp.cumulative_sum(bins_per_stretch, axis=0)
    stretch_of_edge = xp.sum(bins_so_far <= edges[:, None], axis=1)  # (edges, columns)

    def of_edge(by_stretch: Array) -> Array:
        return xp.take_along_axis(by_stretch, stretch_of_edge, axis=0)

    k = edges + 1 - of_edge(bins_so_far - bins_per_stretch)
    return of_edge(starts) + _divide_up(k * of_edge(sizes), of_edge(bins_per_stretch))


def _edges_at(places: Array, columns: SortedColumns, gaps: _Gaps, second_highest: Array) -> Array:
    """Turn places into edges. An edge is the value before its place, except that in a gap it is the gap's own edge."""
    xp = columns.xp
    is_used = places < columns.n_present
    edges = xp.minimum(columns.values_before(places), second_highest)
    edges = xp.where(is_used, edges, columns.ranges.highest)
    n_gaps = gaps.places.shape[0]
    if n_gaps:
        values_before_gaps = columns.values_before(gaps.places)
        for gap in range(n_gaps):
            edges = xp.where(edges == values_before_gaps[gap], gaps.edges[gap], edges)
    return edges


def _drop_repeats(xp: Namespace, edges: Array, highest: Array) -> Array:
    """Mark each edge that repeats the one before it as unused, since its bin would be empty."""
    is_repeat = edges[1:] == edges[:-1]
    return xp.concat([edges[:1], xp.where(is_repeat, highest, edges[1:])])


def _divide_up(dividends: Array, divisors: Array | int) -> Array:
    """Divide whole numbers, rounding up."""
    return (dividends + divisors - 1) // divisors
