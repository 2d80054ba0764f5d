"""Effects that a test of a straight line, or of equal bins, would miss or misname."""

import numpy as np
import pytest
import workloads

import dsel


def test_a_marker_that_is_high_in_a_few_rows_is_not_clipped_away():
    n_found = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        is_carrier = random.permutation(5000) < 25
        X = random.normal(size=(5000, 20))
        X[:, 11] += 10 * is_carrier
        y = random.random(5000) < 0.1 + 0.8 * is_carrier
        n_found += 11 in dsel.select(X, y, seed=seed, n_draws=2, max_features=1).features
    assert n_found >= 9


def test_an_interaction_of_labels_is_picked_before_the_cells_run_out():
    for seed in range(10):
        X, y, _, partner = workloads.labels_together(np.random.default_rng(seed), columns=20)
        assert partner in dsel.select(X, y, categorical=range(20), seed=seed, n_draws=2).features


def zigzag(random, n_rows):
    level = random.integers(6, size=n_rows)
    return level, 0.6 * np.array([0, 1, -1, 1, -1, 0])[level] + random.normal(size=n_rows)


def wave(random, n_rows):
    x = random.uniform(size=n_rows)
    return x, 0.8 * np.sin(4 * np.pi * x) + random.normal(size=n_rows)


def spread(random, n_rows):
    x = random.integers(2, size=n_rows)
    return x, (0.7 + 0.7 * x) * random.normal(size=n_rows)


@pytest.mark.parametrize("others", ["genotypes", "measurements"])
@pytest.mark.parametrize(
    ("effect", "is_measured"), [(zigzag, True), (zigzag, False), (wave, True), (wave, False), (spread, True)]
)
def test_an_effect_without_a_trend_is_found_after_several_picks(effect, is_measured, others):
    for seed in range(3):
        random = np.random.default_rng(seed)
        X = random.integers(3, size=(1500, 40)) - 1.0 if others == "genotypes" else random.normal(size=(1500, 40))
        X[:, 20], own_part = effect(random, 1500)
        y = X[:, :6].sum(axis=1) + own_part
        result = dsel.select(X, y if is_measured else y > 0, seed=seed, n_draws=4, max_features=7)
        assert sorted(result.features) == [*range(6), 20]
        assert result.steps[-1].features == (20,)
        assert result.steps[-1].merged


def test_noise_has_no_gain_and_no_confidence_beside_given_columns():
    random = np.random.default_rng(0)
    X = random.binomial(2, 0.4, (2000, 200))
    y = random.logistic(size=2000) < 0.55 * (X[:, :10] - 0.8).sum(axis=1)
    screen = dsel.screen(X, y, given=range(4))
    table = screen.to_frame()
    is_noise = screen.subsets[:, 0] >= 10
    assert abs(table.gain[is_noise].median()) < 0.001
    assert table.confidence[is_noise].median() < 0.01
    assert table.gain[~is_noise].min() > table.gain[is_noise].max()


@pytest.mark.parametrize("share_with_word", [0.05, 0.2, 0.4, 0.6])
def test_the_presence_of_a_word_is_no_u_shape(share_with_word):
    """The class depends on whether a word occurs, and not on how often."""
    for seed in range(4):
        random = np.random.default_rng(seed)
        counts = (random.random((2000, 20)) < share_with_word) * np.ceil(random.pareto(1.5, (2000, 20)))
        y = random.logistic(size=2000) < 3 * (counts[:, 2] > 0) - 3 * (counts[:, 9] > 0)
        result = dsel.select(counts, y, n_draws=4, max_features=2)
        assert sorted(result.features) == [2, 9]
        assert "bend" not in [step.test for step in result.steps]
        assert "U shape" not in str(result)


@pytest.mark.slow
def test_no_word_of_real_messages_has_a_u_shape(public_data):
    result = dsel.select(public_data / "PCMAC.mat", max_features=10, n_draws=4)
    assert len(result.features) >= 8
    assert "U shape" not in str(result)
