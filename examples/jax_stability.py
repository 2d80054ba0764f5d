"""Count how often each column is picked in 100 random samples of the rows. All share one compiled selection.

The class depends strongly on column 4 and weakly on column 9. A column that is picked in most samples is a stable pick.
"""

import jax
import jax.numpy as jnp

import dsel.jax

N_ROWS = 400
N_COLUMNS = 30
N_LEVELS = 3
N_SAMPLES = 100
ROWS_PER_SAMPLE = 300
MAX_PICKS = 4

data_key, noise_key, samples_key = jax.random.split(jax.random.key(0), 3)
X = jax.random.randint(data_key, (N_ROWS, N_COLUMNS), 0, N_LEVELS)
log_odds = 2.5 * (X[:, 4] - 1) + 0.8 * (X[:, 9] - 1)
y = (jax.random.logistic(noise_key, (N_ROWS,)) < log_odds).astype(int)


def select_in_one_sample(key):
    """Select in a random sample of the rows. Return, for each column, whether it was selected."""
    rows_key, selection_key = jax.random.split(key)
    # No row is taken twice: repeated rows are not independent, and would make noise look significant.
    rows = jax.random.permutation(rows_key, N_ROWS) < ROWS_PER_SAMPLE
    selection = dsel.jax.select(selection_key, X, y, where=rows, n_levels=N_LEVELS, n_classes=2, max_features=MAX_PICKS)
    return selection.mask


was_selected = jax.lax.map(select_in_one_sample, jax.random.split(samples_key, N_SAMPLES))  # (samples, columns)
share = was_selected.mean(axis=0)

most_often_first = jnp.argsort(-share)
for column in most_often_first[:MAX_PICKS]:
    print(f"column {column}: picked in {share[column]:.0%}")
