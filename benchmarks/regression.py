"""Plain forward regression, as a peer for how many causes can be found."""

import numpy as np

N_SHUFFLES = 99
ALPHA = 0.05
ROUNDED_ZERO = 1e-8  # the share of its variance that the picks leave of a column which they determine


def with_means_for_missing(X):
    X = np.array(X, float)
    return np.where(np.isnan(X), np.nanmean(X, axis=0), X)


def forward_regression(random, X, y):
    """Add the column with the largest partial correlation, for as long as that beats the shuffles of the residuals."""
    X = with_means_for_missing(X)
    X -= X.mean(axis=0)
    residuals = y - np.mean(y)
    first_lengths = np.linalg.norm(X, axis=0)
    picks = set()
    while True:
        lengths = np.linalg.norm(X, axis=0)
        directions = X / np.where(lengths**2 > ROUNDED_ZERO * first_lengths**2, lengths, np.inf)
        observed = np.abs(residuals @ directions)
        shuffles = random.permuted(np.tile(residuals, (N_SHUFFLES, 1)), axis=1)
        n_reaching = np.sum(np.abs(shuffles @ directions).max(axis=1) >= observed.max())
        if (1 + n_reaching) / (1 + N_SHUFFLES) > ALPHA:
            return picks
        pick = int(observed.argmax())
        picks.add(pick)
        direction = directions[:, pick]
        residuals = residuals - direction * (direction @ residuals)
        X -= np.outer(direction, direction @ X)


def linear_scan(random, covariates, X, y):
    """Take the covariates out of the columns and the target, and give the best column if it beats the shuffles."""
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(y)), covariates]))

    def directions(matrix):
        rest = matrix - basis @ (basis.T @ matrix)
        return rest / np.linalg.norm(rest, axis=0)

    residuals = directions(y[:, None])
    shuffles = directions(random.permuted(np.tile(residuals, N_SHUFFLES), axis=0))
    columns = directions(with_means_for_missing(X))
    observed = np.abs(residuals[:, 0] @ columns)
    n_reaching = np.sum(np.abs(shuffles.T @ columns).max(axis=1) >= observed.max())
    return {int(observed.argmax())} if (1 + n_reaching) / (1 + N_SHUFFLES) <= ALPHA else set()
