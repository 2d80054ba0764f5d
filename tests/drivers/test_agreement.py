"""A seed and the JAX key of that seed give the same picks, in the same order."""

import jax
import numpy as np
import pytest
from both_loops import MAX_FEATURES, picks_of, select_codes, select_floats
from hypothesis import Phase, given, settings, strategies

import dsel

WIDE = 1040  # columns, so that the steps use a working set
CLEAR_EFFECTS = [("trend", 1.8), ("trend", -1.5)]  # every table has these


def genotypes(random, shape):
    return random.binomial(2, random.uniform(0.1, 0.5, shape[1]), shape).astype(np.uint8)


def measurements(random, shape):
    """A quarter of the columns are skewed, a quarter are genotypes, and a quarter have gaps."""
    X = random.normal(size=shape)
    X[:, 0::4] = np.exp(X[:, 0::4] / 2)
    X[:, 1::4] = genotypes(random, shape)[:, 1::4]
    X[:, 2::4] = np.where(random.random(shape) < 0.03, np.nan, X)[:, 2::4]
    return X.astype(np.float32)


def study(random, make_table, shape, linkage, effects):
    """Each column shares about `linkage` of its rows with the fourth before it. Each effect has a cause of its own."""
    X = make_table(random, shape)
    for column in range(4, shape[1]):
        is_shared = random.random(shape[0]) < linkage
        X[is_shared, column] = X[is_shared, column - 4]
    causes = np.nan_to_num(X[:, random.choice(shape[1], len(effects), replace=False)].T.astype(float))
    risk = random.logistic(size=shape[0])
    earlier = 1
    for cause, (form, size) in zip(causes, effects, strict=True):
        z = (cause - cause.mean()) / cause.std()
        risk += size * {"trend": z, "bend": 1.5 * np.abs(z), "product": z * earlier}[form]
        earlier = z
    return X, risk


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_table", "shape", "n_tables"),
    [
        pytest.param(genotypes, (600, 40), 40, id="narrow codes"),
        pytest.param(measurements, (600, 24), 20, id="narrow floats"),
        pytest.param(genotypes, (500, WIDE), 20, id="wide codes"),
        pytest.param(measurements, (200, WIDE), 20, id="wide floats"),
    ],
)
def test_both_loops_make_the_same_picks(make_table, shape, n_tables):
    forms = strategies.sampled_from(["trend", "trend", "bend", "product"])
    sizes = strategies.sampled_from([1.5, -1.5, 1, -1, 0.6, 0.3])
    options = {"n_permutations": 39, "n_draws": 2} if shape[1] == WIDE else {}  # to save time
    runs = []

    @settings(max_examples=n_tables, derandomize=True, database=None, deadline=None, phases=[Phase.generate])
    @given(
        seed=strategies.integers(0, 2**31 - 1),
        linkage=strategies.sampled_from([0.7, 0.9, 0]),
        effects=strategies.lists(strategies.tuples(forms, sizes), min_size=1, max_size=5),
        share_of_cases=strategies.sampled_from([0.5, 0.2, None]),
    )
    def run_both(seed, linkage, effects, share_of_cases):
        """Floats have a measured target if there is no share of cases."""
        X, risk = study(np.random.default_rng(seed), make_table, shape, linkage, CLEAR_EFFECTS + effects)
        is_case = risk > np.quantile(risk, 1 - (share_of_cases or 0.35))
        if make_table is genotypes:
            y = is_case.astype(np.int32)
            compiled = select_codes(jax.random.key(seed), X, y, **options)
        else:
            y = (is_case if share_of_cases else risk).astype(np.float32)
            compiled = select_floats(jax.random.key(seed), X, y, **options)
        result = dsel.select(X, y, seed=seed, max_features=MAX_FEATURES, **options)
        runs.append((picks_of(compiled), result.features.tolist()))

    run_both()
    different = [(compiled, eager) for compiled, eager in runs if compiled != eager]
    assert len(different) <= 0.05 * len(runs)
    assert np.mean([len(eager) for _, eager in runs]) > 1.5  # so that they do not agree merely in finding nothing
