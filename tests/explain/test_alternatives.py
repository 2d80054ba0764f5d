"""The columns that could stand in a pick's place."""

import numpy as np
import pandas as pd
import pytest
import workloads
from tables import planted, xor

import dsel
from dsel._columns.source import LocalSource
from dsel._explain.alternatives import Place, find_alternatives
from dsel._options import Options
from dsel._problem.prepare import prepare


def alternatives_of(result):
    """For each pick that has a list, the weight of each name."""
    steps = [step for step in result.steps if step.alternatives is not None]
    return [dict(zip(step.alternatives.names, step.alternatives.weight, strict=True)) for step in steps]


def blurred(random, column, share):
    return np.where(random.random(len(column)) < share, random.permutation(column), column)


def test_copies_share_the_weight_and_are_all_listed():
    X, y = planted(p=60)
    X[:, 35:] = 2 - X[:, [3]]
    result = dsel.select(X, y)
    first = result.steps[0].alternatives
    assert sorted(first.features) == [3, *range(35, 60)]
    assert first.features[0] == result.steps[0].features[0]
    np.testing.assert_allclose(first.weight, 1 / 26, rtol=1e-3)
    assert alternatives_of(result)[1:3] == [{"x17": 1}, {"x30": 1}]
    assert "and 22 more" in str(result)
    assert "x59</td><td>0.04</td>" in result.to_html()


def test_a_copy_in_words_weighs_as_much_as_one_in_numbers():
    random = np.random.default_rng(0)
    smokes = random.integers(2, size=300)
    X = {"words": np.array(["n", "y"])[smokes], "numbers": smokes}
    (weights,) = alternatives_of(dsel.select(X, random.random(300) < 0.2 + 0.6 * smokes))
    assert weights == pytest.approx({"words": 0.5, "numbers": 0.5}, abs=0.01)


def test_the_weights_follow_the_likelihood_given_the_other_picks():
    random = np.random.default_rng(1)
    X, _ = planted(m=2000, p=8, causes=(3,))
    X[:, 5] = blurred(random, X[:, 3], 0.01)
    y = 0.3 * X[:, 3] + X[:, 0] + random.uniform(-1.7, 1.7, 2000)
    weights = alternatives_of(dsel.select(X, y))[1]

    def log_likelihood(column):
        design = np.column_stack([X[:, [0]] == np.arange(3), X[:, column]])
        return -1000 * np.log(np.linalg.lstsq(design, y)[1][0])

    assert np.log(weights["x3"] / weights["x5"]) == pytest.approx(log_likelihood(3) - log_likelihood(5), abs=0.15)


@pytest.mark.slow
def test_lists_hold_the_causes_among_linked_columns():
    holds_cause = []
    is_cause = []
    for seed in range(12):
        X, y, causes = workloads.linked(np.random.default_rng(seed), 500, n_causes=5, beta=0.7, columns=100)
        for step in dsel.select(X, y, keep_scores=False).steps:
            if step.alternatives is not None:
                weight = step.alternatives.weight
                assert 0.95 <= weight.sum() <= 1 + 1e-9
                assert np.all(np.diff(weight) <= 0)
                assert step.features[0] in step.alternatives.features
                holds_cause.append(not causes.isdisjoint(step.alternatives.features.tolist()))
                is_cause.append(step.features[0] in causes)
    assert np.mean(holds_cause) >= 0.9 > np.mean(is_cause)


@pytest.mark.parametrize("kind", ["text", "many levels", "u shape", "classes", "groups"])
def test_a_copy_is_listed_and_a_poor_likeness_is_not(kind):
    random = np.random.default_rng(0)
    cause = random.integers(40 if kind == "many levels" else 6, size=1500)
    risk = np.abs(cause - 2.5) - 1.5 if kind == "u shape" else random.permutation(40)[cause] / 10 - 2
    y = (risk + random.logistic(size=1500) > 0).astype(int)
    frame = pd.DataFrame({"cause": cause, "copy": 5 - cause, "poor": blurred(random, cause, 0.5)})
    if kind in ("text", "many levels"):
        frame = frame.assign(copy=random.permutation(40)[cause]).map("level {}".format)
    if kind == "classes":
        y += 2 * random.integers(2, size=1500)
    result = dsel.select(frame, y, groups=np.arange(1500) // 3 if kind == "groups" else None)
    assert sorted(alternatives_of(result)[0]) == ["cause", "copy"]


def test_a_column_that_acts_only_with_two_picks_is_told_from_its_likeness():
    random = np.random.default_rng(0)
    a, b, c = random.integers(2, size=(3, 1200))
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "like_c": blurred(random, c, 0.2), "copy_c": 1 - c})
    result = dsel.select(frame, (a ^ b ^ c) ^ (random.random(1200) < 0.1), include=["a", "b"])
    assert sorted(alternatives_of(result)[0]) == ["c", "copy_c"]
    assert result.steps[0].partner is None  # neither is enough


def test_an_interaction_in_exact_cells_names_its_partner():
    X, y, partner = workloads.hidden_partner(np.random.default_rng(0), columns=40, n_others=2)
    result = dsel.select(X, y)
    (step,) = (step for step in result.steps if step.features == (partner,))
    assert step.partner == result.steps[0].features[0]
    assert step.alternatives.features.tolist() == [partner]
    assert all(f"where x{step.partner} is" in comparison for comparison in step.effect.comparisons)
    assert [other.partner for other in result.steps if other is not step] == [None] * 3


def test_a_distant_relative_with_a_signal_of_its_own_is_no_alternative():
    random = np.random.default_rng(0)
    a, b = random.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], 2000).T
    y = a + np.abs(b) * 4 + random.normal(size=2000)
    problem = prepare({"a": a, "b": b}, y, Options(include=["a"]))
    place = Place(position=0, has_trend=True, is_between_groups=False)
    (found,) = find_alternatives(problem.engine, problem.first_state().picks, [place], np.array([False, True]))
    assert found.columns.tolist() == [0]


def test_all_of_a_block_of_thousands_are_weighed():
    random = np.random.default_rng(0)
    X = ((random.random((500, 2, 1)) < 0.25) ^ (random.random((500, 2, 2500)) < 0.001)).sum(axis=1)
    y = 0.6 * X[:, -1] + random.normal(size=500)
    with pytest.warns(dsel.StudyWarning):
        alternatives = dsel.select(X, y, max_features=1, kinship=False).steps[0].alternatives
    weights = (1 - np.corrcoef(y, X.T)[0, 1:] ** 2) ** -250
    assert weights[alternatives.features].sum() / weights.sum() == pytest.approx(0.95, abs=0.02)
    assert len(alternatives) > 1500


def test_columns_that_are_hardly_linked_are_no_credible_set():
    random = np.random.default_rng(0)
    hidden = random.normal(size=2000)
    X = 0.5 * hidden[:, None] + random.normal(size=(2000, 300))  # they correlate by 0.2
    result = dsel.select(X, 0.15 * hidden + random.normal(size=2000), max_features=1)
    alternatives = result.steps[0].alternatives
    assert not alternatives.placed
    assert "could be any of" not in str(result)
    assert f"The signal cannot be placed for {result.names[0]}" in str(result)
    assert "no alternative" not in str(result)
    assert result.to_frame().placed.tolist() == [False]


def test_a_dropped_pick_and_a_pair_have_none():
    a = np.array([0, 0, 1, 1] * 100)
    b = np.array([0, 1, 0, 1] * 100)
    result = dsel.select({"a": a, "b": b, "estimate": np.append((a + b)[:360], [1] * 40)}, a + b)
    assert [(step.alternatives is None, step.effect is None) for step in result.steps] == [(True, True)] + [
        (False, False)
    ] * 2
    assert dsel.select(*xor(), order=2).steps[0].alternatives is None


@pytest.mark.parametrize("kind", ["common", "rare", "in a cycle"])
def test_a_tall_table_finds_the_copy_of_any_pick(kind):
    random = np.random.default_rng(0)
    X = random.integers(2, size=(10_000, 4), dtype=np.uint8)
    if kind != "common":  # every fourth row then lacks the allele
        X[:, 1] = (np.arange(10_000) % 4 > 0) & (random.random(10_000) < (0.01 if kind == "rare" else 0.5))
    X[:, 3] = X[:, 1]
    y = random.random(10_000) < 0.2 + 0.6 * X[:, 1]
    (step,) = dsel.select(X, y, max_features=1, n_draws=4, n_permutations=19).steps
    assert sorted(step.alternatives.features) == [1, 3]


def test_they_take_one_pass_for_all_picks(monkeypatch):
    requests = []
    score = LocalSource.score
    monkeypatch.setattr(LocalSource, "score", lambda *given: requests.append(given[1].work.title) or score(*given))
    assert len(dsel.select(*planted(p=400), max_features=3).steps) == 3
    assert requests.count("Relatives") == 1


@pytest.mark.slow
def test_every_backend_gives_the_same_findings(put):
    X, y, _ = workloads.linked(np.random.default_rng(0), 300, n_causes=1, beta=1.2, columns=20)
    (step,) = dsel.select(put(X), y, max_features=1).steps
    (expected,) = dsel.select(X, y, max_features=1).steps
    assert step.alternatives.names == expected.alternatives.names
    np.testing.assert_allclose(step.alternatives.weight, expected.alternatives.weight)
    np.testing.assert_allclose([step.net_gain, *step.effect.low], [expected.net_gain, *expected.effect.low], rtol=1e-5)
