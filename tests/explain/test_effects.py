"""The effects of the picks, beside those of statsmodels."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from tables import xor

import dsel
from dsel._explain.estimates import critical_t, estimate_linear, estimate_logistic
from dsel._input.join.reference import find_reference_class

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def numbers_of(effect):
    """(comparisons, 3) the estimates and their intervals, on the scale of the regression."""
    numbers = np.column_stack([effect.estimate, effect.low, effect.high])
    return np.log(numbers) if effect.measure == "odds ratio" else numbers


def effects_of(result):
    return {step.names[0]: step.effect for step in result.steps}


def mixed_study(n_rows=1500):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "snp": random.binomial(2, 0.4, n_rows),
            "income": random.normal(50_000, 12_000, n_rows),
            "diet": random.choice(["fish", "meat", "plants"], n_rows),
            "age": random.uniform(20, 80, n_rows),
            "site": random.integers(1, 5, n_rows),
        }
    )
    risk = 0.8 * frame.snp - frame.income / 15_000 + 1.5 * (frame.diet == "meat") + frame.age / 30 + (frame.site == 2)
    return frame, risk - risk.mean() + random.logistic(size=n_rows)


@pytest.mark.parametrize("is_measured", [False, True])
def test_they_agree_with_statsmodels(is_measured):
    frame, score = mixed_study()
    y = score if is_measured else (score > 0).astype(int)
    effects = effects_of(dsel.select(frame, y, include=["age", "site"]))
    model = (smf.ols if is_measured else smf.logit)(
        "y ~ snp + I(income / 1e4) + diet + age + C(site)", frame.assign(y=y)
    )
    fit = model.fit() if is_measured else model.fit(disp=False)
    theirs = pd.concat([fit.params, fit.conf_int()], axis=1)

    assert {name: effect.comparisons for name, effect in effects.items()} == {
        "snp": ["per unit"],
        "income": ["per 10,000 units"],
        "diet": ["meat vs fish", "plants vs fish"],
    }
    for name, effect in effects.items():
        np.testing.assert_allclose(numbers_of(effect), theirs.filter(like=name, axis=0), atol=1e-4)
        assert effect.measure == ("difference" if is_measured else "odds ratio")
        assert not effect.separates.any()
    assert effects["diet"].reference_level == "fish"


def test_each_class_is_compared_with_the_reference():
    frame, score = mixed_study()
    y = pd.cut(score, [-np.inf, -1.5, 0.5, np.inf], labels=["control", "mild", "severe"]).astype(str)
    effect = dsel.select(frame[["snp"]], y).steps[0].effect
    assert (effect.classes, effect.reference_class) == (["mild", "severe"], "control")
    for numbers, label in zip(numbers_of(effect), effect.classes, strict=True):
        fit = smf.logit("ill ~ snp", frame.assign(ill=1 * (y == label))[y.isin([label, "control"])]).fit(disp=False)
        np.testing.assert_allclose(numbers, [fit.params.snp, *fit.conf_int().loc["snp"]], atol=1e-4)


@pytest.mark.parametrize(
    ("labels", "reference"),
    [
        ([0, 1], 0),
        ([1, 2], 1),
        ([False, True], False),
        (["no", "yes"], "no"),
        (["Case", "Control"], "Control"),
        (["case", "other"], "other"),
        (["ill", "well"], "well"),
        (["KO", "WT"], "WT"),
        (["diabetic", "non-diabetic"], "non-diabetic"),
        (["infected", "uninfected"], "uninfected"),
        (["a", "b", "c"], "b"),
        (["healthy", "mild", "severe"], "healthy"),
    ],
)
def test_the_reference_class(labels, reference):
    assert labels[find_reference_class(labels, np.array([10, 50, 20][: len(labels)]))] == reference


def test_a_level_that_separates_gets_half_a_row_and_a_mark():
    level = ["common"] * 100 + ["other"] * 100 + ["rare"] * 30
    y = [0] * 50 + [1] * 50 + [0] * 70 + [1] * 30 + [1] * 30
    result = dsel.select({"x": level}, y)
    effect = result.steps[0].effect
    assert effect.separates.tolist() == [False, True]
    np.testing.assert_allclose(effect.estimate, [30.5 / 70.5, 30.5 / 0.5], rtol=2e-3)
    assert 1 < effect.low[1] < effect.high[1] < np.inf
    assert "*61 (" in str(result)
    assert "separates the classes" in result.to_html()


@pytest.mark.parametrize("n_rows", [200, 3000])
def test_a_measurement_that_separates_is_finite(n_rows):
    x = np.random.default_rng(0).normal(size=n_rows)
    result = dsel.select({"x": x}, x > 0)
    effect = result.steps[0].effect
    assert effect.separates.all()
    assert 1 < effect.estimate[0] <= effect.high[0] < np.inf
    assert effect.low[0] > 0
    assert json.dumps(result.to_dict(), allow_nan=False)
    assert result.to_html()


@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("size", [2, 4, 15])
def test_matched_sets_agree_with_the_conditional_regression(monkeypatch, size, is_exact):
    if not is_exact:
        monkeypatch.setattr("dsel._explain.conditional.MAX_WORK", 0)
    random = np.random.default_rng(size)
    group = random.permutation(np.minimum(np.arange(1200) // size, 1194 // size))  # the last may be larger
    x = random.normal(size=1200) + random.normal(size=1200)[group]
    y = (0.7 * x + random.normal(size=1200)[group] + random.logistic(size=1200) > 0).astype(int)
    effect = dsel.select({"x": x}, y, groups=group).steps[0].effect
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the groups with one class
        fit = sm.ConditionalLogit(y, x[:, None], groups=group).fit(disp=False)
    np.testing.assert_allclose(
        numbers_of(effect)[0], [fit.params[0], *fit.conf_int()[0]], rtol=1e-3 if is_exact else 0.06
    )


def test_a_measured_target_is_compared_within_groups():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"group": np.arange(300) // 3, "x": random.normal(size=300)})
    frame["x"] += frame.group / 50
    frame["y"] = 2 * frame.x - frame.group / 5 + random.normal(size=300)
    fit = smf.ols("y ~ x + C(group)", frame).fit()
    effect = dsel.select(frame, "y", groups="group").steps[0].effect
    np.testing.assert_allclose(numbers_of(effect)[0], [fit.params.x, *fit.conf_int().loc["x"]], rtol=1e-6)


def test_missing_values_count_as_the_mean_and_the_scale_does_not_matter():
    frame, score = mixed_study()
    x = frame.income.mask(frame.index % 10 == 0)
    fit = sm.OLS(score, sm.add_constant(x.fillna(x.mean()) / 1e4)).fit()
    for scale, unit in ((1, "10,000"), (1e-6, "0.01"), (1e200, "1e+204")):
        effect = dsel.select({"income": x * scale}, score).steps[0].effect
        assert effect.comparisons == [f"per {unit} units"]
        assert effect.estimate[0] == pytest.approx(fit.params.income)


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_recessive_allele_gets_an_effect_for_each_genotype(is_measured):
    random = np.random.default_rng(0)
    recessive, additive = random.binomial(2, 0.35, (2, 3000))
    score = 2 * (recessive == 2) + 2 * additive - 2 + random.logistic(size=3000)
    effects = effects_of(dsel.select({"r": recessive, "a": additive}, score if is_measured else score > 0))
    assert (effects["r"].comparisons, effects["a"].comparisons) == (["1 vs 0", "2 vs 0"], ["per unit"])
    np.testing.assert_allclose(numbers_of(effects["r"])[:, 0], [0, 2], atol=0.3)


def test_an_effect_that_turns_with_age_is_given_by_age():
    random = np.random.default_rng(0)
    table = {"g": random.binomial(2, 0.35, 1500), "age": random.uniform(20, 80, 1500)}
    y = (1.5 + 2 * table["g"]) * (table["age"] - 50) / 15 + random.normal(size=1500)
    effect = effects_of(dsel.select(table, y))["g"]
    assert all("where age is" in comparison for comparison in effect.comparisons)
    assert effect.high[0] < -1 < 1 < effect.low[-1]
    assert dsel.validate(table, y, folds=2).metrics["r2"] > 0.87  # age alone gives 0.75


@pytest.mark.parametrize("where", ["x", "y"])
def test_one_wild_value_is_drawn_in_and_noted(where):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=300)})
    frame["y"] = 2 * frame.x + random.normal(size=300)
    assert not any("very far" in note for note in dsel.select(frame, "y").notes)
    frame.loc[0, where] = -900
    result = dsel.select(frame, "y")
    assert result.steps[0].effect.estimate[0] == pytest.approx(2, abs=0.15)
    assert f"very far from all others in {where!r}" in result.notes[-1]


def test_a_level_of_a_few_rows_says_so_and_comes_last():
    level = ["a"] * 100 + ["b"] * 100 + ["c"] * 2
    result = dsel.select({"x": level}, [0] * 90 + [1] * 10 + [0] * 60 + [1] * 42)
    assert result.steps[0].effect.n_rows.tolist() == [100, 2]
    assert "c vs a (only 2 rows)" in str(result)
    assert result.to_frame().comparison[0] == "b vs a"


def test_a_pair_is_compared_by_its_combinations():
    effect = dsel.select(*xor(), order=2).steps[0].effect
    assert effect.comparisons == ["0 & 1 vs 0 & 0", "1 & 0 vs 0 & 0", "1 & 1 vs 0 & 0"]
    assert (effect.low > 100).tolist() == [True, True, False]


@pytest.mark.parametrize("is_measured", [False, True])
def test_terms_that_repeat_each_other_are_unknown_and_disturb_no_other(is_measured):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 300))
    y = a + b + random.logistic(size=300)

    def fit(*terms):
        if is_measured:
            return estimate_linear(np.array(terms), y, None)
        return estimate_logistic(np.array(terms), 1.0 * (y > 0), np.ones(300), None)

    repeated = fit(a, b, 2 * b, np.ones(300))
    assert np.isnan(repeated.coefficient).tolist() == [False, True, True, True]
    assert (repeated.coefficient[0], repeated.standard_error[0]) == pytest.approx((fit(a, b)[0][0], fit(a, b)[1][0]))


def test_a_term_that_never_varies_within_a_stratum_is_unknown():
    strata = np.arange(40) // 2
    estimates = estimate_logistic(strata[None, :] / 10, np.arange(40) % 2.0, np.ones(40), strata)
    assert np.isnan(estimates.coefficient).all()


def test_a_note_says_why_effects_are_left_out(monkeypatch):
    frame, score = mixed_study(400)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(score.round(2), "D")
    results = [dsel.select(frame, dates)]
    monkeypatch.setattr("dsel._explain.effects.MAX_COEFFICIENTS", 1)
    results.append(dsel.select(frame, score))
    for result, reason in zip(results, ("holds dates", "the limit is 1"), strict=True):
        assert result.steps[0].effect is None
        assert reason in result.notes[-1]
        assert "net gain" in result.to_html()


@pytest.mark.parametrize("degrees_of_freedom", [-1, 0, 1, 2, 3, 4, 10, 1000])
def test_students_critical_value(degrees_of_freedom):
    assert critical_t(degrees_of_freedom) == pytest.approx(stats.t.ppf(0.975, degrees_of_freedom), nan_ok=True)


@pytest.mark.parametrize("has_empty_cell", [False, True], ids=["plain", "separated"])
def test_fitting_equal_rows_as_one_changes_no_effect(monkeypatch, has_empty_cell):
    random = np.random.default_rng(0)
    X = random.integers(3, size=(3000, 6))
    y = np.argmax(np.array([0, 1, -1]) * (X[:, [1]] + X[:, [4]] % 2 - 1) + random.gumbel(size=(3000, 3)), axis=1)
    if has_empty_cell:
        y[(X[:, 4] == 1) & (y == 2)] = 1
    as_one = dsel.select(X, y, categorical=[4])
    monkeypatch.setattr("dsel._explain.effects.MAX_SHARE_OF_DISTINCT_ROWS", 0)
    row_by_row = dsel.select(X, y, categorical=[4])
    assert sorted(as_one.features) == [1, 4]
    assert any(step.effect.separates.any() for step in as_one.steps) == has_empty_cell
    for step, other in zip(as_one.steps, row_by_row.steps, strict=True):
        for field in ("estimate", "low", "high", "n_rows"):
            np.testing.assert_allclose(getattr(step.effect, field), getattr(other.effect, field), rtol=1e-6)
