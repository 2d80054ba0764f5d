"""What counts as equal, so that backends with float32 and with float64 take the same decisions."""

# In bits. Entropies that are closer than this are equal.
ENTROPY_TOLERANCE = 2e-6

# Values of the test score T that are closer than this are equal.
SCORE_TOLERANCE = 1e-3

# In bits. A column that determines the class leaves an entropy of 0, but rounding can make that as large as this.
ROUNDED_ZERO_ENTROPY = ENTROPY_TOLERANCE / 16

# Added before a division or a logarithm. It keeps 0 log 0 at 0, and is lost beside any count that is not 0.
TINY = 1e-20
