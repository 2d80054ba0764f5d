"""Effects, standard errors, counts and nominal p-values, of screens and of picks."""

import io
import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from scipy import stats

import dsel

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def by_name(screen):
    return screen.to_frame().set_index("column")


def study(kind, n_rows=3000, n_columns=12):
    """Genotypes with missing calls, an age that they follow, and a target with three causes."""
    random = np.random.default_rng(0)
    age = random.normal(50, 10, n_rows)
    X = random.binomial(2, random.uniform(0.1, 0.8, n_columns) + 0.05 * (age > 50)[:, None]).astype(float)
    risk = X[:, :3] @ [0.45, -0.4, 0.15] + 0.05 * age
    risk -= risk.mean()
    y = {
        "measured": 170 + 8 * (risk + random.normal(size=n_rows)),
        "skewed": np.exp((risk + random.normal(size=n_rows)) / 2),
        "even": risk + random.logistic(size=n_rows) > 0,
        "rare": risk + random.logistic(size=n_rows) > 2.6,
    }[kind]
    X[random.random(X.shape) < 0.02] = np.nan
    return X, age, y


def regress(y, *columns):
    design = sm.add_constant(np.column_stack(columns))
    return (sm.Logit if y.dtype == bool else sm.OLS)(y.astype(float), design, missing="drop").fit(disp=0)


@pytest.mark.parametrize("has_covariate", [False, True])
@pytest.mark.parametrize("kind", ["measured", "skewed", "even", "rare"])
def test_a_screen_agrees_with_a_regression_on_each_column(kind, has_covariate):
    X, age, y = study(kind)
    screen = dsel.screen(X, y, covariates=age if has_covariate else None)
    table = by_name(screen)
    assert screen.measure == ("odds ratio" if y.dtype == bool else "difference")
    for index, column in enumerate(X.T):
        fitted = regress(y, column, *[age][:has_covariate])
        row = table.loc[f"x{index}"]
        effect = np.log(row.effect) if y.dtype == bool else row.effect
        assert effect == pytest.approx(fitted.params[1], rel=0.02, abs=0.05 * fitted.bse[1])
        assert row.standard_error == pytest.approx(fitted.bse[1], rel=0.02)
        assert row.n == fitted.nobs


def test_a_column_is_judged_by_the_scatter_in_its_own_rows():
    random = np.random.default_rng(0)
    is_male = np.arange(2000) % 2 == 0
    x = np.where(is_male, random.integers(2, size=2000), np.nan)
    y = random.uniform(-1, 1, 2000) * (1 + is_male) + 0.2 * np.nan_to_num(x)
    screen = dsel.screen(x[:, None], y, covariates=is_male)
    fitted = regress(y, x)
    assert [screen.standard_error[0], screen.z[0]] == pytest.approx([fitted.bse[1], fitted.tvalues[1]], rel=0.02)


@pytest.mark.parametrize("kind", ["recessive", "two words", "three words", "with a partner"])
def test_the_nominal_p_of_a_pick_is_that_of_the_terms_of_its_effect(kind):
    random = np.random.default_rng(0)
    x, other = random.binomial(2, 0.4, 1500), random.integers(2, size=1500)
    terms = np.eye(3)[x][:, 1:]
    signal = (x == 2) * (2 * other - 1) if kind == "with a partner" else x == 2
    y = signal + 2 * other + random.uniform(-2, 2, 1500)
    if kind == "two words":
        x, terms = np.where(x == 2, "yes", "no"), terms[:, 1:]
    if kind == "three words":
        x = np.array(list("abc"))[x]
    if kind == "with a partner":
        terms = np.column_stack([terms, terms * other[:, None]])
    noise = pd.DataFrame(random.integers(3, size=(1500, 30))).add_prefix("noise")
    (step,) = dsel.select(noise.assign(x=x, other=other), y, include=["other"]).steps
    expected = regress(y, terms, other).compare_f_test(regress(y, other))[1]
    assert np.log(step.p_nominal) == pytest.approx(np.log(expected), rel=0.1)


def test_a_near_copy_of_a_covariate_is_tested_but_has_no_effect():
    random = np.random.default_rng(0)
    before, change = random.uniform(size=(2, 1000))
    screen = dsel.screen({"after": before + 0.05 * change}, change + random.normal(0, 0.1, 1000), covariates=before)
    assert screen.p_nominal[0] < 1e-10
    assert np.isnan(screen.effect[0])


def test_effects_are_in_the_units_of_each_column():
    random = np.random.default_rng(0)
    x = random.uniform(size=2000)
    frame = pd.DataFrame({"x": x, "large": 1e4 * x + 5, "halves": np.round(4 * x) / 2, "whole": 7 + np.round(9 * x)})
    y = 3 * x + random.normal(size=2000)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(900 * x), "D")
    table = by_name(dsel.screen(frame.assign(date=dates, text=random.choice(list("abc"), 2000), constant=1), y))
    for name in frame:
        assert table.effect[name] == pytest.approx(regress(y, frame[name]).params[1], rel=0.005)
    assert table.effect[["date", "text", "constant"]].isna().all()
    assert table.n[["text", "constant"]].tolist() == [2000, 0]
    assert "frequency" not in table


@pytest.mark.parametrize("kind", ["measured", "even"])
@pytest.mark.parametrize("design", ["within", "between", "kinship"])
def test_groups_and_a_kinship_give_effects_near_those_of_the_picks(kind, design):
    X, _, y = study(kind, n_rows=1600, n_columns=3)
    X = np.minimum(X[:, :1], 1) if design == "between" else X[:, :1]  # rows that repeat would make a line look curved
    options = {"groups": np.arange(1600) // 4}
    if design == "between":
        X, y, options = np.repeat(X, 2, axis=0), np.repeat(y, 2), {"groups": np.arange(3200) // 2}
    if design == "kinship":
        options = {"kinship": np.kron(np.eye(400), np.ones((4, 4))) + np.eye(1600)}
    screen = dsel.screen(X, y, **options)
    (step,) = dsel.select(X, y, **options).steps
    on_line = np.log if kind == "even" else np.asarray
    assert on_line(screen.effect[0]) == pytest.approx(on_line(step.effect.estimate[0]), rel=0.08)
    assert screen.standard_error[0] == pytest.approx(step.effect.standard_error[0], rel=0.12)  # that of no effect
    assert np.log(step.p_nominal) == pytest.approx(np.log(screen.p_nominal[0]), rel=0.02)


@pytest.mark.parametrize("form", ["bed", "text"])
def test_genotypes_have_a_frequency_in_every_export(form, tmp_path):
    X, _, y = study("even")
    X[:, 5] = np.maximum(X[:, 5], 1)
    names = [f"v{index}" for index in range(12)]
    if form == "bed":
        to_bed(tmp_path / "s.bed", X, {"sid": names, "allele_1": ["T"] * 12, "allele_2": ["C"] * 12})
        table = tmp_path / "s.bed"
    else:
        table = pd.DataFrame(X, columns=names).map({0: "CC", 1: "CT", 2: "TT"}.get)
    screen = dsel.screen(table, y)
    frame = by_name(screen).loc[names]
    of_t = np.nanmean(X, axis=0) / 2
    np.testing.assert_allclose(frame.frequency, np.where(frame.counted_allele == "T", of_t, 1 - of_t), atol=1e-5)

    fields = ["effect", "standard_error", "n", "frequency"]
    for saved in (pd.read_csv(io.StringIO(screen.to_csv())), pd.DataFrame(screen.to_dict()["candidates"])):
        pd.testing.assert_frame_equal(saved[fields], screen.to_frame()[fields])
    result = dsel.select(table, y)
    pick, saved = result.to_frame().iloc[0], result.to_dict()["steps"][0]
    assert (pick.n, pick.frequency) == pytest.approx(frame.loc[pick.column, ["n", "frequency"]].tolist())
    assert (saved["n"], saved["frequency"], saved["p_nominal"]) == (pick.n, pick.frequency, pick.p_nominal)


@pytest.mark.parametrize("kind", ["measured", "rare"])
def test_the_picks_agree_with_one_regression_on_all_of_them(kind):
    X, age, y = study(kind, n_rows=6000)
    X = np.nan_to_num(X)
    result = dsel.select(X, y, covariates=age)
    picks = list(X[:, result.features[1:]].T)
    assert len(picks) >= 2
    whole = regress(y, *picks, age)
    for place, step in enumerate(result.steps):
        assert step.effect.standard_error[0] == pytest.approx(whole.bse[1 + place])
        without = regress(y, *picks[:place], *picks[place + 1 :], age)
        z = np.sqrt(2 * (whole.llf - without.llf))
        assert stats.norm.isf(step.p_nominal / 2) == pytest.approx(z, rel=0.03)
    share = "prsquared" if kind == "rare" else "rsquared"
    assert result.explained == pytest.approx(getattr(whole, share) - getattr(regress(y, age), share), abs=1e-3)
    assert f"{result.explained:.1%} of the target's {'deviance' if kind == 'rare' else 'variance'}" in str(result)


def test_the_share_explained_of_several_classes():
    random = np.random.default_rng(0)
    x = random.integers(3, size=1500)
    y = np.where(random.random(1500) < 0.4, x, random.integers(3, size=1500))
    result = dsel.select({"x": np.array(list("abc"))[x]}, y)
    assert result.explained == pytest.approx(sm.MNLogit(y, np.eye(3)[x]).fit(disp=0).prsquared, abs=2e-3)
    assert 0 < result.steps[0].p_nominal < 1e-50


def carriers_and_cases(n_carriers, n_ill, n_rows=5000):
    """One row in a hundred is a case."""
    x = np.zeros(n_rows)
    x[:n_ill] = x[n_rows - n_carriers + n_ill :] = 1
    y = np.arange(n_rows) < n_rows // 100
    return x, y, stats.hypergeom.sf(n_ill - 1, n_rows, y.sum(), n_carriers)


@pytest.mark.parametrize("size", [1, 0.3])
@pytest.mark.parametrize(("n_carriers", "n_ill"), [(1, 1), (2, 1), (3, 3), (12, 2), (8, 8), (200, 12), (50, 50)])
def test_a_rare_variant_in_a_rare_class_has_the_p_of_fishers_test(n_carriers, n_ill, size):
    x, y, exact = carriers_and_cases(n_carriers, n_ill)
    for column, target in itertools.product([size * x, 2 - size * x], [y, ~y]):
        screen = dsel.screen(column[:, None], target, n_permutations=1, n_draws=2)
        assert screen.p_nominal[0] == pytest.approx(exact, rel=0.3)
        assert 0 < screen.standard_error[0] < 3 / size


def test_a_rare_value_of_0_in_a_tall_table():
    x, y, exact = carriers_and_cases(1, 1, n_rows=200_000)
    assert dsel.screen(1 - x[:, None], y, n_permutations=1, n_draws=2).p_nominal[0] == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize(("n_carriers", "n_ill"), [(40, 10), (45, 15), (130, 30)])
def test_the_p_for_all_columns_is_not_below_the_exact_one_of_a_rare_column(n_carriers, n_ill):
    x, y, exact = carriers_and_cases(n_carriers, n_ill)
    X = np.column_stack([x, np.random.default_rng(0).binomial(2, 0.3, (len(y), 100))])
    assert exact / 2 < dsel.screen(X, y).p_value[0] < 1e-5
    assert exact / 2 < dsel.select(X, y).steps[0].p_value < 1e-5


def test_a_rare_pick_has_the_p_of_fishers_test():
    x, y, exact = carriers_and_cases(8, 6)
    assert dsel.select(x[:, None], y).steps[0].p_nominal == pytest.approx(exact, rel=0.3)


@pytest.mark.parametrize("design", ["plain", "covariate", "sites", "three classes", "kinship", "mostly zero"])
def test_the_tail_of_rare_noise_is_no_heavier_than_uniform(design):
    random = np.random.default_rng(0)
    n_rows = 1000 if design == "kinship" else 3000
    X = (random.random((n_rows, 4000), np.float32) < 10 ** random.uniform(-3.3, -1.5, 4000)).astype(np.int8)
    age = random.normal(size=n_rows)
    y = random.random(n_rows) < (0.006 * np.exp(age) if design == "covariate" else 0.01)
    options = {
        "covariate": {"covariates": age},
        "sites": {"groups": np.arange(n_rows) % 3},
        "kinship": {"kinship": np.kron(np.eye(n_rows // 2), [[1, 0.5], [0.5, 1]])},
    }.get(design, {})
    target = {"three classes": np.where(y, 2, age > 0), "mostly zero": y * np.exp(age)}.get(design, y)
    p = dsel.screen(X, target, n_permutations=1, n_draws=2, **options).p_nominal
    for level in (0.05, 0.01, 0.001, 1e-5):
        assert np.count_nonzero(p <= level) <= stats.binom.ppf(0.99, 4000, level)
    assert np.count_nonzero(p <= 0.05) > 30


def test_a_measurement_that_separates_the_classes_has_finite_numbers():
    x = np.random.default_rng(0).normal(size=(200, 1))
    screen = dsel.screen(x, x[:, 0] > 0)
    assert 1e-70 < screen.p_nominal[0] < 1e-30  # the exact one is 1e-59
    assert np.isfinite([screen.effect[0], screen.standard_error[0]]).all()


@pytest.mark.parametrize("has_covariate", [False, True])
def test_every_backend_gives_the_same_statistics(put, has_covariate):
    X, age, y = study("rare", n_rows=500, n_columns=6)
    X = np.column_stack([X, age]).astype(np.float32)
    options = {"given": [6][:has_covariate], "n_permutations": 3, "n_draws": 2}
    fields = ["z", "p_nominal", "effect", "standard_error", "n"]
    found, expected = (by_name(dsel.screen(table, y, **options))[fields].sort_index() for table in (put(X), X))
    pd.testing.assert_frame_equal(found, expected, rtol=2e-3, atol=1e-4)
