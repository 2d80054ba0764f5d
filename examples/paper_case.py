"""Simulate the paper's case study, for the examples, the benchmarks and the tests.

Every column holds 0 or 1, and so does the class. The class depends on the variables X1 and X2. The others are noise.
"""

import numpy as np

# The paper's Table 1: how often each combination of (X1, X2, class) occurs among 96 rows.
# The combinations are in the order (0, 0, 0), (0, 0, 1), (0, 1, 0), ..., (1, 1, 1).
TABLE_1 = np.array([23, 1, 9, 15, 4, 20, 0, 24])
N_CAUSES = 2


def paper_case(random, rows, noise=3):
    """Simulate one table with `noise` noise columns. Return X, y, and the set of the columns that hold X1 and X2."""
    tables, classes, variable_of_column = simulate(random, 1, rows, noise)
    causes = np.flatnonzero(variable_of_column[0] < N_CAUSES)
    return tables[0], classes[0], set(causes.tolist())


def simulate(random, runs, rows, noise=3):
    """Simulate one table for each run, and return three arrays.

    The tables have the shape (runs, rows, columns), and the classes (runs, rows). The third array, of shape
    (runs, columns), says which variable each column holds: 0 for X1, 1 for X2, and so on.

    The columns come in random order. A tie goes to the earlier column, so a fixed order would favour X1.
    """
    combinations = random.choice(len(TABLE_1), (runs, rows), p=TABLE_1 / TABLE_1.sum())
    x1, x2, classes = np.unravel_index(combinations, (2, 2, 2))
    noise_columns = random.integers(2, size=(noise, runs, rows))
    tables = np.stack([x1, x2, *noise_columns], axis=-1).astype(np.uint8)

    variables_in_order = np.tile(np.arange(N_CAUSES + noise), (runs, 1))
    variable_of_column = random.permuted(variables_in_order, axis=1)
    shuffled_tables = np.take_along_axis(tables, variable_of_column[:, None, :], axis=2)
    return shuffled_tables, classes.astype(np.uint8), variable_of_column
