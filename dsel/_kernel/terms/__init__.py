"""The sums behind a regression's score test, for the ordered columns of a block.

A *term* is a function of a column's magnitudes, such as the magnitude itself. A *response* is what the term is to
explain: a measured target's score, or the indicator of a class. `sums` defines what is computed. `by_counts`
gets it almost for free from the pooled counts, where those suffice, and `by_products` from matrix products otherwise.
`by_levels` is a faster form of the latter for genotypes. `summing` chooses between them.
"""
