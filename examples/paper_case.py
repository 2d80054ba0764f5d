"""The paper's case study, for the examples, the benchmarks and the tests. Of its columns, X1 and X2 drive the class."""

import numpy as np

TABLE_1 = np.array([23, 1, 9, 15, 4, 20, 0, 24])  # in 96ths, by (x1, x2, class)


def simulate(random, runs, rows, noise=3):
    """X (runs, rows, columns), y (runs, rows), and which variable each column is, counted from 0.

    The columns come in random order, because ties go to the lower index.
    """
    x1, x2, y = np.unravel_index(random.choice(8, (runs, rows), p=TABLE_1 / 96), (2, 2, 2))
    X = np.stack([x1, x2, *random.integers(2, size=(noise, runs, rows))], axis=-1).astype(np.uint8)
    variable = random.permuted(np.tile(np.arange(2 + noise), (runs, 1)), axis=1)
    return np.take_along_axis(X, variable[:, None, :], axis=2), y.astype(np.uint8), variable


def paper_case(random, rows, noise=3):
    """One table: X, y, and the set of its two causes."""
    (X,), (y,), (variable,) = simulate(random, 1, rows, noise)
    return X, y, set(np.flatnonzero(variable < 2).tolist())
