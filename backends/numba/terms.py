"""The terms of the score tests in one loop each, where NumPy would go through a tile half a dozen times.

`Backend.terms` and `Backend.term_means` say what they are. The magnitudes are bytes.
"""

import numpy as np

from dsel._typing import FloatArray, HostArray

from .jit import compiled


@compiled
def centred_terms(magnitudes: HostArray, knot: FloatArray, missing: FloatArray, means: FloatArray) -> FloatArray:
    n_rows, n_columns = magnitudes.shape
    terms = np.empty((n_rows, len(means), n_columns), np.float32)
    zero = np.float32(0)
    for row in range(n_rows):
        for term in range(len(means)):
            for column in range(n_columns):
                value = np.float32(magnitudes[row, column])
                distance = value - knot[column]
                centred = (abs(distance) if term else distance) - means[term, column]
                terms[row, term, column] = zero if value == missing[column] else centred
    return terms.reshape(n_rows, -1)


@compiled
def weighted_sums(magnitudes: HostArray, knot: FloatArray, missing: FloatArray, weights: FloatArray) -> FloatArray:
    """Sum the weights, the trends and the bends over the rows that have a value: (3, columns)."""
    n_rows, n_columns = magnitudes.shape
    sums = np.zeros((3, n_columns), np.float32)
    of_weights, of_trends, of_bends = sums[0], sums[1], sums[2]
    zero = np.float32(0)
    for row in range(n_rows):
        weight_of_row = weights[row]
        for column in range(n_columns):
            value = np.float32(magnitudes[row, column])
            weight = zero if value == missing[column] else weight_of_row
            distance = value - knot[column]
            of_weights[column] += weight
            of_trends[column] += weight * distance
            of_bends[column] += weight * abs(distance)
    return sums
