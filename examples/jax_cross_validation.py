"""Select columns and train a small model on them, inside one compiled cross-validation.

Each fold selects on its own training rows, so its test rows give a fair accuracy. The class depends on the columns
10, 20 and 30.
"""

import jax
import jax.numpy as jnp

import dsel.jax

N_ROWS = 1000
N_COLUMNS = 200
N_LEVELS = 3
N_FOLDS = 5
MAX_PICKS = 4
N_TRAINING_STEPS = 300


@jax.jit
def cross_validate(key, X, y):
    """Return the picks of each fold, with the shape (folds, MAX_PICKS), and the accuracy of each fold."""
    fold_of_row = jnp.arange(N_ROWS) % N_FOLDS
    return jax.lax.map(lambda fold: select_and_test(key, X, y, is_training=fold_of_row != fold), jnp.arange(N_FOLDS))


def select_and_test(key, X, y, is_training):
    """Select and fit on the training rows. Return the picks, and the share of the others that are predicted right."""
    selection = dsel.jax.select(key, X, y, where=is_training, n_levels=N_LEVELS, n_classes=2, max_features=MAX_PICKS)
    inputs = indicators_of(X, selection.features)
    weights = fit_logistic_regression(inputs, y, is_training)
    predictions = inputs @ weights > 0
    return selection.features, jnp.mean(predictions == y, where=~is_training)


def indicators_of(X, picks):
    """Return the model's inputs: a column of 0 and 1 for each level of each pick."""
    # An unused place holds -1, which must not take the last column. It gets a code that is none of the levels.
    codes = X.at[:, picks].get(mode="fill", fill_value=N_LEVELS, wrap_negative_indices=False)
    return jax.nn.one_hot(codes, N_LEVELS).reshape(N_ROWS, -1)


def fit_logistic_regression(inputs, y, is_training):
    """Return a weight for each input, found by gradient descent."""
    sign_of_error = 1 - 2 * y  # high log-odds are wrong for class 0, and low ones for class 1

    def loss(weights):
        log_odds = inputs @ weights
        return jnp.mean(jax.nn.softplus(sign_of_error * log_odds), where=is_training)

    def descend(_step, weights):
        return weights - jax.grad(loss)(weights)

    return jax.lax.fori_loop(0, N_TRAINING_STEPS, descend, jnp.zeros(inputs.shape[1]))


data_key, noise_key, folds_key = jax.random.split(jax.random.key(0), 3)
X = jax.random.randint(data_key, (N_ROWS, N_COLUMNS), 0, N_LEVELS)
true_log_odds = 2 * (X[:, 10] + X[:, 20] - X[:, 30] - 1)
y = (jax.random.logistic(noise_key, (N_ROWS,)) < true_log_odds).astype(int)

features, accuracy = cross_validate(folds_key, X, y)
print("picks of each fold:", features.tolist())
print(f"accuracy: {accuracy.mean():.2f}")
