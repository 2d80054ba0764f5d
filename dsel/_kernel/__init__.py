"""The kernel: the sums over the rows that the rule needs of every column, and what a backend must supply for them.

- `entropy` holds the paper's equations, and `passes` says how they, or any other scores, are asked of all columns.
- `backend` defines the one counting primitive, and `standard` implements it for any array library.
- `terms` holds the sums of the score tests, which are matrix products.
- `partition`, `draws` and `shuffles` say what all these are computed over.
"""
