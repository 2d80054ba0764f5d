"""The mean and variance of a count when the class is shuffled within a cell."""

from dsel._typing import Array, Namespace


def hypergeometric_weights(xp: Namespace, class_sizes: Array) -> tuple[Array, Array]:
    """Give the weights, each (cells, classes), with which a backend pools the mean and the variance over the cells.

    Let a cell have N rows, a of them in some level and b in some class. When the class is shuffled, the number of rows
    in both follows the hypergeometric distribution:

        mean     = a         * b / N
        variance = a (N - a) * b (N - b) / (N² (N - 1))

    The weights are the factors on the right, which are the same for all columns. The backend supplies those with a.
    """
    cell_sizes = xp.sum(class_sizes, axis=1, keepdims=True)
    class_shares = class_sizes / xp.where(cell_sizes > 0, cell_sizes, 1.0)
    variance_weights = class_shares * (1 - class_shares) / xp.where(cell_sizes > 1, cell_sizes - 1, 1.0)
    return class_shares, variance_weights
