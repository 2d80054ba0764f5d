"""Where a measurement is cut: at quantiles, unless heavy values or clusters ask for other places.

The sorted columns stay on their device, and only a sketch of them comes to the host. A place is a number of rows.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel import Array, Backend

SKETCH = 512  # values of a column, evenly spread over its rows, in which clusters are looked for
# A gap is CLEAR times as wide as the NEIGHBOURS on either side of it. Smooth columns have one a few times in 10,000.
NEIGHBOURS, CLEAR = 8, 3
WIDE = 1 / 4  # of the column's range; a narrower gap is not worth an edge
BETWEEN_CALLS = (0.5, 1.5)  # a dosage is a count of 0, 1 or 2 alleles, with some doubt
NEAR, TIGHT, MOST = 0.25, 0.1, 0.9  # most dosages are near a call; if most are tight, the rest is noise
FEWEST_CARRIERS = 3  # in the sketch; fewer could be outliers


class Sorted(NamedTuple):
    ops: Backend
    values: Array  # (m, w) on the device, NaN last
    n: Array  # (w,) values that are not NaN

    def top_of(self, places: Array) -> Array:
        """The largest of the first so many values."""
        rows = self.ops.to_device(np.maximum(places - 1, 0))
        return self.ops.to_host(self.ops.xp.take_along_axis(self.values, rows, axis=0))

    def rows_below(self, limits: Array, inclusive: bool) -> Array:
        """How many values lie below each of the limits (k, w)."""
        xp, on_device = self.ops.xp, self.ops.to_device(limits)
        rows = (on_device[i, :] for i in range(len(limits)))
        counts = [xp.count_nonzero(self.values <= row if inclusive else self.values < row, axis=0) for row in rows]
        return self.ops.to_host(xp.stack(counts)).astype(np.intp)


def find_edges(columns: Sorted, distinct: Array, high: Array, bins: int) -> tuple[Array, Array]:
    """The top of each bin but the last (bins - 1, w), with `high` for none; and which columns are plain dosages."""
    n, w = columns.n, len(high)
    quantiles = columns.top_of(-(-np.arange(1, bins)[:, None] * n // bins))
    below_top = columns.top_of(
        columns.rows_below(high[None], inclusive=False)
    )  # or a common maximum would leave one bin
    edges = np.minimum(quantiles, below_top)

    row = np.arange(min(columns.values.shape[0], SKETCH))[:, None]
    sketch = columns.top_of(1 + np.where(n > SKETCH, (2 * row + 1) * n // (2 * SKETCH), row)).astype(np.float64)
    with np.errstate(all="ignore"):  # of infinite values
        middles, plain = _between_clusters(sketch, bins)
    gaps: Array = np.zeros((0, w), np.intp)
    starts, ends = gaps, gaps
    if (irregular := np.isfinite(middles).any(axis=0)).any():
        found = np.isfinite(middles)
        middles = np.where(found, np.where(found, middles, 0).astype(high.dtype), high)
        gaps = columns.rows_below(middles, inclusive=True)
    if np.any((n - distinct + 1) * bins > n):  # a heavy value has more rows than a bin should
        starts, ends = columns.rows_below(quantiles, inclusive=False), columns.rows_below(quantiles, inclusive=True)
        usual = np.where(ends == n, starts, ends)
        heavy = ((ends - starts) * bins > n) & ~plain
        starts, ends = starts * heavy, ends * heavy
        alone = (starts == 0) | (starts[:, None] == usual).any(axis=1)
        irregular |= (ends > 0).any(axis=0) & ~(alone.all(axis=0) & (np.diff(usual, axis=0) > 0).all(axis=0))
    if irregular.any():
        places = _share_out(np.concat([gaps, starts, ends]), starts, ends, n, bins, fill=~plain)
        chosen: Array = np.where(places < n, np.minimum(columns.top_of(places), below_top), high)
        for top, middle in zip(columns.top_of(gaps), middles, strict=True) if len(gaps) else ():
            chosen = np.where(chosen == top, middle, chosen)
        edges = np.where(irregular, chosen, edges)
    repeated = np.concat([np.zeros((1, w), bool), edges[1:] == edges[:-1]])
    return np.where(repeated, high, edges), plain


def _between_clusters(sketch: Array, bins: int) -> tuple[Array, Array]:
    """A value in each gap (k, w), the widest first, or NaN; and which columns hold nothing but their clusters."""
    middles, k = np.full((max(bins - 1, len(BETWEEN_CALLS)), sketch.shape[1]), np.nan), NEIGHBOURS
    if len(sketch) >= 2 * k:
        steps = np.diff(sketch, axis=0)
        inner = steps[k - 1 : len(steps) - k + 1]
        wide = inner >= WIDE * (np.fmax.reduce(sketch[: 1 - k]) - sketch[k - 1])
        own = np.flatnonzero(wide.any(axis=0))
        values, gap, spread = sketch[:, own], inner[:, own], sketch[k - 1 :, own] - sketch[: 1 - k, own]
        grain = np.min(steps[:, own], axis=0, where=steps[:, own] > 0, initial=np.inf)  # of rounded values
        clear = wide[:, own] & (gap > CLEAR * np.maximum(np.maximum(spread[:-k], spread[k:]), grain))
        widest = np.argsort(np.where(clear, -gap, 0), axis=0, stable=True)[: bins - 1]
        low, high = (np.take_along_axis(values, widest + k - side, axis=0) for side in (1, 0))
        middle = np.where((low % 1 == 0) & (high % 1 == 0), np.floor(low / 2 + high / 2), low / 2 + high / 2)
        middles[: len(widest), own] = np.where(np.take_along_axis(clear, widest, axis=0), middle, np.nan)

    plain = np.zeros(sketch.shape[1], bool)
    own = np.flatnonzero((sketch[0] > -0.5) & (np.fmax.reduce(sketch) < 2.5))
    values = sketch[:, own]
    calls, n = np.round(values), np.sum(values == values, axis=0)
    doubt, common = np.abs(values - calls), calls == calls[n // 2, np.arange(len(own))]
    carriers, n_doubtful = np.sum((doubt <= NEAR) & ~common, axis=0), np.sum(doubt > NEAR, axis=0)
    dosage = (carriers >= np.maximum(2 * n_doubtful, FEWEST_CARRIERS)) & (n_doubtful <= (1 - MOST) * n)
    # Exact zeros beside a cluster are a measurement that is often absent.
    dosage &= np.any(common & (doubt > 0), axis=0)
    middles[:, own[dosage]] = np.nan
    middles[: len(BETWEEN_CALLS), own[dosage]] = np.array(BETWEEN_CALLS)[:, None]
    plain[own] = dosage & (np.sum(doubt <= TIGHT, axis=0) >= MOST * n)
    return middles, plain


def _share_out(wanted: Array, starts: Array, ends: Array, n: Array, bins: int, fill: Array) -> Array:
    """The places (bins - 1, w) of the edges: the wanted ones, in order; then quantiles of the stretches between them.

    The stretch from one of `starts` to its end is a single value, and gets none. An edge at n is unused.
    """
    column, places, used = np.arange(len(n)), np.tile(n, (bins - 1, 1)), np.zeros(len(n), np.intp)
    for place in wanted:
        new = (place > 0) & (place < n) & (used < bins - 1) & ~(places == place).any(axis=0)
        places[used[new], new] = place[new]
        used += new
    bounds = np.concat([np.zeros_like(n)[None], np.sort(places, axis=0), n[None]])
    size = np.diff(bounds, axis=0)
    divisible, parts = size * fill, np.ones_like(size)
    for start, end in zip(starts, ends, strict=True):
        divisible[(bounds[:-1] == start) & (bounds[1:] == end)] = 0
    for extra in range(bins - 1):
        fullest = np.argmax(divisible / parts, axis=0)
        parts[fullest, column] += (used + extra < bins - 1) & (divisible[fullest, column] > 0)
    through = np.cumsum(parts, axis=0)
    for edge in range(bins - 1):
        own = np.sum(through <= edge, axis=0), column
        places[edge] = bounds[own] - (through[own] - parts[own] - edge - 1) * size[own] // parts[own]
    return places
