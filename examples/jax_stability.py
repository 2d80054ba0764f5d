"""How often each column is picked in 100 resamples, with one vmap."""

import jax
import jax.numpy as jnp

import dsel.jax

data_key, noise_key, key = jax.random.split(jax.random.key(0), 3)
X = jax.random.randint(data_key, (400, 30), 0, 3)
y = (jax.random.logistic(noise_key, (400,)) < 2.5 * (X[:, 4] - 1) + 0.8 * (X[:, 9] - 1)).astype(int)


def picks(key):
    row_key, select_key = jax.random.split(key)
    # Without replacement: repeated rows are not independent, and would make noise look significant.
    rows = jax.random.permutation(row_key, len(y))[:300]
    return dsel.jax.select(select_key, X[rows], y[rows], n_levels=3, n_classes=2, max_features=4).mask


share = jax.jit(jax.vmap(picks))(jax.random.split(key, 100)).mean(axis=0)
for column in jnp.argsort(-share)[:4]:
    print(f"column {column}: picked in {share[column]:.0%}")
