"""Rows that belong together are compared within their groups, and between them only where that says nothing."""

import numpy as np
import pytest
import workloads

import dsel

CAUSE = 7
N_COLUMNS = 30
N_RUNS = 10


def genotypes(random, n_people):
    return random.binomial(2, 0.3, (n_people, N_COLUMNS))


def risk_of(X, random):
    return 1.3 * (X[:, CAUSE] - 0.6) + random.logistic(size=len(X))


def a_few_siblings(random):
    """Nearly everyone is alone in their family."""
    X = genotypes(random, 500)
    return X, risk_of(X, random) > 0, np.concatenate([np.arange(20) // 2, np.arange(20, 500)])


def visits(random):
    """The genotypes and the trait are the same at all three visits of a patient."""
    X = genotypes(random, 300)
    patient = np.arange(900) // 3
    return X[patient], risk_of(X, random)[patient], patient


def one_diagnosis_changes(random):
    X, risk, patient = visits(random)
    return X, (risk > 0) ^ (np.arange(900) == 1), patient


def one_measurement_changes(random):
    X, risk, patient = visits(random)
    return X, risk + 0.1 * (np.arange(900) == 1), patient


def a_trait_that_varies_between_visits(random):
    X, risk, patient = visits(random)
    return X, risk + random.normal(size=900), patient


def cases_come_twice(random):
    X = genotypes(random, 400)
    is_ill = risk_of(X, random) > 0
    patient = np.repeat(np.arange(400), 1 + is_ill)
    return X[patient], is_ill[patient], patient


def siblings_of_two_ancestries(random):
    """Between families, ancestry makes every column follow the trait."""
    family = np.arange(600) // 2
    ancestry = family % 2
    X = random.binomial(2, 0.2 + 0.4 * ancestry[:, None], (600, N_COLUMNS))
    return X, risk_of(X, random) + 4 * ancestry, family


def centres_that_differ(random):
    centre = np.arange(600) // 100
    X = random.normal(size=(600, N_COLUMNS)) + 0.5 * centre[:, None]
    return X, risk_of(X, random) > 1.3 * (0.5 * centre - 0.6) + 0.6 * (centre - 2.5), centre


COMPARED = {
    a_few_siblings: "between",
    visits: "between",
    one_diagnosis_changes: "between",
    one_measurement_changes: "between",
    a_trait_that_varies_between_visits: "between",
    cases_come_twice: "between",
    siblings_of_two_ancestries: "within",
    centres_that_differ: "within",
}


@pytest.mark.parametrize("design", COMPARED)
def test_the_cause_is_found_and_its_step_says_how(design):
    steps = []
    for seed in range(N_RUNS):
        X, y, groups = design(np.random.default_rng(seed))
        result = dsel.select(X, y, groups=groups, seed=seed, n_draws=4)
        steps += [step for step in result.steps if step.features[0] in result.features]
    of_cause = [step for step in steps if step.features == (CAUSE,)]
    assert len(of_cause) >= N_RUNS - 1
    assert len(steps) - len(of_cause) <= 3
    assert {step.compared for step in of_cause} == {COMPARED[design]}
    assert all(step.effect.low[-1] > (step.effect.measure == "odds ratio") for step in of_cause)


@pytest.mark.slow
def test_noise_is_seldom_picked_in_any_design():
    n_false = dict.fromkeys(COMPARED, 0)
    for design in COMPARED:
        for seed in range(50):
            X, y, groups = design(np.random.default_rng(seed))
            result = dsel.select(X, y, groups=groups, include=[CAUSE], max_features=2, seed=seed, n_draws=2)
            n_false[design] += len(result.steps)
    assert sum(n_false.values()) <= 30  # of 400 runs. A rate of 5% passes 99 times in 100, and one of 10% five times
    assert max(n_false.values()) <= 8


def test_one_selection_can_compare_in_both_ways():
    random = np.random.default_rng(0)
    X, risk, patient = visits(random)
    X = np.column_stack([X, random.normal(size=900)])
    result = dsel.select(X, risk + X[:, -1] + random.normal(size=900), groups=patient)
    assert {step.features[0]: step.compared for step in result.steps} == {N_COLUMNS: "within", CAUSE: "between"}
    assert [step["compared"] for step in result.to_dict()["steps"]] == [step.compared for step in result.steps]


def test_a_step_without_groups_names_no_comparison():
    X, y, _ = visits(np.random.default_rng(0))
    assert dsel.select(X[::3], y[::3]).steps[0].compared is None


def test_copies_of_a_row_add_no_evidence():
    X, y, patient = visits(np.random.default_rng(0))
    thrice = dsel.screen(X, y, groups=patient)
    rows = np.arange(900) % 3 > 0
    twice = dsel.screen(X[rows], y[rows], groups=patient[rows])
    assert thrice.names[0] == twice.names[0] == "x7"
    assert thrice.z[0] == pytest.approx(twice.z[0], rel=0.02)


def test_groups_that_lie_far_apart_are_still_compared_within():
    random = np.random.default_rng(0)
    site = np.repeat(np.arange(8), 50)
    X = random.normal(size=(400, 10))
    y = 1000 * site + 0.5 * X[:, 6] + random.normal(size=400)
    (step,) = dsel.select(X, y, groups=site).steps
    assert (step.features, step.test, step.compared) == ((6,), "trend", "within")
    assert "summarised as 8" in dsel.select(X, y, groups=site, rule="paper").notes[1]


def test_far_apart_groups_keep_a_weak_trend_although_the_classes_divide_them():
    random = np.random.default_rng(0)
    site = np.repeat(np.arange(3), 200)
    X = random.normal(size=(600, 10))
    y = 0.25 * X[:, 6] + random.normal(size=600)
    near, far = (dsel.screen(X, gap * site + y, groups=site) for gap in (1, 1e5))
    assert far.names[0] == "x6"
    assert far.score[0] == pytest.approx(near.score[0], abs=0.3)


@pytest.mark.parametrize("varies_within", [True, False])
def test_a_measured_column_keeps_its_trend(varies_within):
    random = np.random.default_rng(0)
    subject = np.repeat(np.arange(150), 4)
    X = random.normal(size=(150, 10))[subject] + varies_within * random.normal(size=(600, 10))
    y = 0.5 * X[:, 6] + random.normal(size=150)[subject] + varies_within * random.normal(size=600)
    (step,) = dsel.select(X, y, groups=subject).steps
    assert (step.features, step.test, step.compared) == ((6,), "trend", "within" if varies_within else "between")


@pytest.mark.slow
def test_small_groups_keep_their_power_beside_a_measured_covariate():
    found = false = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        X, y, pair, causes = workloads.matched_pairs(random)
        picks = set(dsel.select(X, y, groups=pair, include=[0], n_draws=8, seed=seed).features[1:])
        found += len(picks & causes)
        false += bool(picks - causes)
    assert found >= 17
    assert false <= 3


@pytest.mark.slow
def test_the_means_of_a_rare_class_with_few_visits_may_scatter_more():
    random = np.random.default_rng(0)
    is_rare = np.arange(300) < 45
    subject = np.repeat(np.arange(300), np.where(is_rare, 1, 5))
    n_false = 0
    for seed in range(60):
        X = random.integers(6, size=(len(subject), 200), dtype=np.uint8)
        screen = dsel.screen(X, is_rare[subject], groups=subject, categorical=range(200), n_draws=2, seed=seed)
        n_false += screen.p_value.min() <= 0.05
    assert n_false <= 7  # a rate of 5% exceeds this once in a hundred times
