"""What counts as equal, so that float32 and float64 take the same decisions."""

TOLERANCE = 2e-6  # bits; entropies closer than this are equal
SCORE_TOLERANCE = 1e-3  # the same for T
PURE = TOLERANCE / 16  # bits; what rounding can leave of the entropy of a pure split_cells
G_PER_ROW = 4e-7  # what it can leave of a G of 0, which the root in T would magnify
TINY = 1e-20  # keeps 0 log 0 at 0, and is lost beside any other count
