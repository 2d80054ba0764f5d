"""Selection and a small model, inside one compiled cross-validation. Each fold selects on its own training rows."""

import jax
import jax.numpy as jnp

import dsel.jax

ROWS, COLUMNS, FOLDS, PICKS = 1000, 200, 5, 4


def fold(key, X, y, train, test):
    out = dsel.jax.select(key, X[train], y[train], n_levels=3, n_classes=2, max_features=PICKS)
    # Unused places hold -1, so their inputs are switched off.
    inputs = (jax.nn.one_hot(X[:, out.features], 3) * (out.features >= 0)[:, None]).reshape(ROWS, -1)

    def loss(weights):
        return jnp.mean(jax.nn.softplus((1 - 2 * y[train]) * (inputs[train] @ weights)))

    weights = jax.lax.fori_loop(0, 300, lambda _, w: w - jax.grad(loss)(w), jnp.zeros(3 * PICKS))
    return out.features, jnp.mean((inputs[test] @ weights > 0) == y[test])


@jax.jit
def cross_validate(key, X, y):
    rows = jax.vmap(lambda i: jnp.roll(jnp.arange(ROWS), i * ROWS // FOLDS))(jnp.arange(FOLDS))
    test, train = jnp.split(rows, [ROWS // FOLDS], axis=1)
    return jax.lax.map(lambda own: fold(own[0], X, y, *own[1:]), (jax.random.split(key, FOLDS), train, test))


data_key, noise_key, key = jax.random.split(jax.random.key(0), 3)
X = jax.random.randint(data_key, (ROWS, COLUMNS), 0, 3)
y = (jax.random.logistic(noise_key, (ROWS,)) < 2 * (X[:, 10] + X[:, 20] - X[:, 30] - 1)).astype(int)
features, accuracy = cross_validate(key, X, y)
print("picks of each fold:", features.tolist())
print(f"accuracy: {accuracy.mean():.2f}")
