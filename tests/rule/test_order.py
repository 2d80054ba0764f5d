"""Order and magnitude: trends, bends, measured targets and measured picks."""

import json

import dask.array
import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import workloads
from tables import assert_same

import dsel
import dsel.jax
from dsel.sklearn import DifferentialSetSelector


def three_shapes(rows=800):
    """Column 2 has a trend, column 5 a bend, and column 7 a pattern that is neither."""
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, 10)).astype(np.float32)
    X[:, 7] = random.integers(5, size=rows)
    X[random.random(X.shape) < 0.01] = np.nan
    filled = np.nan_to_num(X)
    return X, 0.5 * filled[:, 2] + 0.8 * np.abs(filled[:, 5]) + 0.8 * (filled[:, 7] % 2) + random.normal(size=rows)


def admitted_by(result):
    return {step.features[0]: step.test for step in result.steps}


def test_each_step_names_its_test():
    X, y = three_shapes()
    result = dsel.select(X, y, max_features=3)
    assert admitted_by(result) == {2: "trend", 5: "bend", 7: "pattern"}
    for test in ("trend", "bend", "pattern"):
        assert f"  {test}  " in str(result)
        assert f"a {test} is" in result.to_html()
    saved = json.loads(json.dumps(result.to_dict()))
    assert [step["test"] for step in saved["steps"]] == [step.test for step in result.steps]
    assert set(admitted_by(dsel.select(X, y, rule="paper", max_features=2)).values()) == {None}
    assert sorted(DifferentialSetSelector(max_features=3).fit(X, y).features_) == [2, 5, 7]


@pytest.mark.parametrize("noise", [0.1, 1.0])
@pytest.mark.parametrize("is_measured", [True, False])
@pytest.mark.parametrize("is_genotype", [True, False])
@pytest.mark.parametrize("shape", ["trend", "bend"])
def test_a_strong_effect_keeps_its_name(shape, is_genotype, is_measured, noise):
    random = np.random.default_rng(0)
    X = random.binomial(2, 0.5, size=(3000, 5)) - 1 if is_genotype else random.normal(size=(3000, 5))
    effects = X[:, [1, 3]] if shape == "trend" else np.abs(X[:, [1, 3]])
    y = effects @ [2, 1.5] + noise * random.normal(size=3000)
    result = dsel.select(X, y if is_measured else y > np.quantile(y, 0.25), max_features=2)
    assert admitted_by(result) == {1: shape, 3: shape}


def test_a_strong_zigzag_is_a_pattern_although_it_has_a_slope():
    random = np.random.default_rng(0)
    X = random.integers(6, size=(3000, 5))
    assert admitted_by(dsel.select(X, 2 * (X[:, 1] % 2) + random.normal(size=3000))) == {1: "pattern"}


@pytest.mark.slow
def test_the_same_scores_however_the_columns_are_held(tmp_path):
    """A column's neighbours decide how its block is coded and summed, and must not change its score."""
    random = np.random.default_rng(0)
    X, y = three_shapes()
    gapped = np.where(random.random((800, 4)) < 0.05, np.nan, random.integers(3, size=(800, 4)) * [1, 1, 2, 0.5])
    X = np.hstack([X, gapped]).astype(np.float32)
    np.save(tmp_path / "X.npy", X)
    for target, given in ((y, [2]), (y > 1, [7]), (y > 1, [])):
        expected = dsel.screen(X, target, given=given)
        one_by_one = dask.array.from_array(X, chunks=(-1, 1))
        for table, options in ((one_by_one, {}), (tmp_path / "X.npy", {"memory": "1MB"})):
            screen = dsel.screen(table, target, given=given, **options)
            assert screen.names == expected.names
            np.testing.assert_allclose(screen.score, expected.score, atol=1e-3)
    assert_same(dsel.select(tmp_path / "X.npy", y, memory="1MB"), dsel.select(X, y))


def weak_slope():
    """A slope over 12 levels, which is clear as a trend and lost among 11 degrees of freedom."""
    # The cases at each level are counted out, so that chance adds nothing to column 4, or to any other.
    level, place_in_level = np.divmod(np.arange(600), 50)
    y = (place_in_level < np.round(25 + 1.3 * (level - 5.5))).astype(int)
    X = np.empty((600, 20), int)
    random = np.random.default_rng(0)
    for rows in (y == 0, y == 1):
        X[rows] = random.permuted(np.tile(np.arange(rows.sum())[:, None] % 12, 20), axis=0)
    X[:, 4] = level
    return X, y


WORDS = "one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905


def as_words(codes):
    return [None if row % 100 == 0 else WORDS[code] for row, code in enumerate(codes)]


@pytest.mark.parametrize(
    ("convert", "is_ordered"),
    [
        pytest.param(lambda codes: codes, True, id="numbers"),
        pytest.param(lambda codes: np.datetime64("2020-01-01") + codes, True, id="dates"),
        pytest.param(lambda codes: pd.PeriodIndex.from_ordinals(codes, freq="M"), True, id="months"),
        pytest.param(lambda codes: pd.Categorical(as_words(codes), WORDS, ordered=True), True, id="pandas"),
        pytest.param(lambda codes: pa.array(pd.Categorical(as_words(codes), WORDS, ordered=True)), True, id="arrow"),
        pytest.param(lambda codes: pl.Series(as_words(codes), dtype=pl.Enum(WORDS)), True, id="polars"),
        pytest.param(lambda codes: pd.Categorical(as_words(codes), WORDS), False, id="unordered"),
        pytest.param(as_words, False, id="text"),
    ],
)
def test_which_columns_have_an_order(convert, is_ordered):
    X, y = weak_slope()
    table = {f"x{column}": convert(X[:, column]) for column in range(20)}
    assert admitted_by(dsel.select(table, y)) == ({4: "trend"} if is_ordered else {})
    assert dsel.select(table, y, categorical=list(table)).names == []


@pytest.mark.parametrize("categories", [WORDS, list(range(12))], ids=["text", "numbers"])
def test_parquet_keeps_the_order(tmp_path, categories):
    X, y = weak_slope()
    columns = {f"x{j}": pd.Categorical.from_codes(X[:, j], categories, ordered=True) for j in range(20)}
    pd.DataFrame(columns).to_parquet(tmp_path / "t.parquet")
    assert admitted_by(dsel.select(tmp_path / "t.parquet", y)) == {4: "trend"}


@pytest.mark.slow
def test_a_trace_takes_codes_as_ordered_unless_told_otherwise():
    X, y = weak_slope()

    def picks(**options):
        return dsel.jax.select(jax.random.key(0), X, y, n_levels=12, n_classes=2, max_features=2, **options).features

    assert picks().tolist() == picks(ordered=np.arange(20) == 4).tolist() == [4, -1]
    assert picks(ordered=False).tolist() == picks(ordered=np.arange(20) != 4).tolist() == [-1, -1]


def test_one_ordered_column_leaves_text_its_power():
    random = np.random.default_rng(0)
    letters = pd.DataFrame(random.choice(list("abc"), (300, 50))).add_prefix("x")
    y = random.random(300) < np.where(letters["x9"] == "b", 0.62, 0.4)
    alone, beside = (
        dsel.screen(table, y).to_frame().set_index("column")
        for table in (letters, letters.assign(age=random.random(300)))
    )
    assert beside["score"]["x9"] == pytest.approx(alone["score"]["x9"], abs=1e-4)
    assert beside["p_value"]["x9"] <= alone["p_value"]["x9"] + 0.01


def test_a_trend_needs_no_gain_unless_the_user_asks_for_one():
    random = np.random.default_rng(0)
    x = random.uniform(size=2000)
    y = x + 0.05 * random.normal(size=2000)
    X = np.column_stack([x, random.normal(size=(2000, 3))])
    y += 0.005 * X[:, 1]
    result = dsel.select(X, y)
    assert result.features.tolist() == [0, 1]
    assert dsel.select(X, y, min_k=result.steps[1].k + 0.5).features.tolist() == [0]


def count_runs(is_counted, n_runs):
    return sum(bool(is_counted(np.random.default_rng(seed), seed)) for seed in range(n_runs))


@pytest.mark.parametrize("target", ["log-normal", "7%"])
def test_awkward_noise_is_seldom_picked(target):
    def picks_any(random, seed):
        return dsel.select(*workloads.awkward_columns(random, target, 200, 10), seed=seed, n_draws=8).steps

    assert count_runs(picks_any, 60) <= 8  # a rate of 5% gives more in 3 of 1,000 such tests


@pytest.mark.slow
def test_the_neighbours_of_a_curved_cause_are_seldom_picked():
    def errs(random, seed):
        X, y, cause = workloads.curved_cause(random)
        return dsel.select(X, y, seed=seed, n_draws=8).features.tolist() != [cause]

    assert count_runs(errs, 30) <= 5


@pytest.mark.parametrize("is_measured", [True, False])
def test_the_followers_of_a_covariate_are_seldom_significant(is_measured):
    def calls_any(random, seed):
        X, y = workloads.confounded(random, is_measured, n_each=5)
        return dsel.screen(X, y, given=[0], seed=seed, n_draws=2).p_value.min() <= 0.05

    assert count_runs(calls_any, 30) <= 5


def test_the_followers_of_a_covariate_that_sets_the_spread_are_seldom_significant():
    def calls_any(random, seed):
        X, y = workloads.uneven_spread(random, n_each=3)
        return dsel.screen(X, y, given=[0, 1], seed=seed, n_draws=2).p_value.min() <= 0.05

    assert count_runs(calls_any, 30) <= 5


def test_an_interaction_is_taken_while_the_cells_can_show_it():
    for seed in range(3):
        X, y, partner = workloads.hidden_partner(np.random.default_rng(seed), columns=40)
        assert dsel.select(X, y, max_features=2).features[1] == partner
