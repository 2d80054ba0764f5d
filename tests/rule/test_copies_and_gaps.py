"""A copied row counts once, and neither a pick's gaps nor a column's make a signal."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from tables import oversampled, planted

import dsel
import dsel.jax

KEY = jax.random.key(0)


def resampled(X, y):
    """Give the rows with repeats, and the first of each."""
    rows = np.random.default_rng(0).integers(len(X), size=len(X))
    first = rows[np.sort(np.unique(rows, return_index=True)[1])]
    return (X[rows], y[rows]), (X[first], y[first])


TABLES = {
    "genotypes": lambda random: random.integers(3, size=(300, 100)),
    "ten genotypes": lambda random: random.permutation(np.unique(random.integers(3, size=(400, 10)), axis=0))[:300],
    "two floats": lambda random: random.normal(size=(300, 2)),
    "gaps": lambda random: np.where(random.random((300, 30)) < 0.2, np.nan, random.integers(3, size=(300, 30))),
    "sparse": lambda random: random.random((300, 1500)) < 0.01,
}


@pytest.mark.parametrize("title", TABLES)
@pytest.mark.parametrize("is_measured", [True, False])
def test_copies_count_once(title, is_measured):
    random = np.random.default_rng(1)
    y = random.normal(size=300)
    with_copies, without = resampled(TABLES[title](random), y if is_measured else y > 0)
    screen, expected = dsel.screen(*with_copies), dsel.screen(*without)
    assert screen.p_value.tolist() == expected.p_value.tolist()
    assert screen.score.tolist() == expected.score.tolist()
    assert f"{300 - len(without[1])} of 300 rows are copies" in " ".join(screen.notes)
    assert screen.warnings == []


def test_an_id_does_not_hide_a_copy_and_one_value_tells_rows_apart():
    X, y = planted(200, 400)
    X[1] = X[0]
    X[3] = X[2]
    X[3, 333] = (X[2, 333] + 1) % 3
    y[:4] = 1
    table = pd.DataFrame(X).add_prefix("v").assign(sample=[f"s{row}" for row in range(200)])
    assert "1 of 200 rows are copies of other rows, such as row 2 of row 1" in " ".join(dsel.select(table, y).notes)


def test_a_tall_table_is_sampled_first(monkeypatch):
    monkeypatch.setattr("dsel._checks.copies.N_ROWS_SEARCHED_FIRST", 150)
    with_copies, without = resampled(*planted(600, 40))
    assert dsel.screen(*with_copies).preparation.n_rows == len(without[1])


def test_no_copy_crosses_the_folds():
    validation = dsel.validate(*oversampled(np.random.default_rng(0)), folds=2)
    assert validation.preparation.n_rows == 200


def narrow_tables():
    random = np.random.default_rng(0)
    design = np.array(list(itertools.product(range(2), repeat=6)) * 4)
    yield design, design[:, 0] ^ design[:, 1]
    for n_columns in (3, 10, 16, 20):
        X = random.integers(2, size=(1000, n_columns))
        yield X, X[:, 0] & X[:, 1]
        yield X, random.integers(2, size=1000)
    X = random.integers(2, size=(2500, 16))
    yield X, X[:, 0] & X[:, 1]
    for n_columns in (8, 15, 40):
        X = random.random((1000, n_columns)) < 0.05
        yield X, X[:, :4].any(axis=1)
    category = random.integers(30, size=900)
    yield np.eye(30)[category], category % 2
    yield np.eye(30)[category[:300]], category[:300] % 2
    haplotypes = random.integers(2, size=(40, 200))
    yield haplotypes[random.integers(40, size=300)], random.integers(2, size=300)


def test_rows_that_repeat_by_nature_all_count():
    for X, y in narrow_tables():
        assert dsel.screen(X, y, n_draws=2, n_permutations=1).preparation.n_rows == len(X)


def test_the_papers_rule_and_groups_keep_their_rows():
    X, y = oversampled(np.random.default_rng(0))
    for options in ({"rule": "paper"}, {"groups": np.arange(len(y)) // 2}):
        assert dsel.select(X, y, max_features=1, **options).preparation.n_rows == len(y)


@pytest.mark.slow
def test_copies_count_once_under_jit():
    X, y = planted(300, 40)
    for table, target in (resampled(X, y)[0], (X[:, :3], y)):
        scores = jax.jit(lambda X, y: dsel.jax.screen(KEY, X, y, n_levels=3, n_classes=2))(table, target)
        expected = dsel.screen(table, target)
        assert np.asarray(scores.score)[expected.subsets[:, 0]] == pytest.approx(expected.score, abs=1e-3)


# Gaps


def cause_with_near_copies(seed, second_effect=0.0, rows=1500):
    random = np.random.default_rng(seed)
    X = random.binomial(2, 0.35, (rows, 12)).astype(float)
    for copy, share in ((1, 0.03), (2, 0.06), (3, 0.4)):
        X[:, copy] = np.where(random.random(rows) < share, X[:, copy], X[:, 0])
    y = 1.3 * X[:, 0] + second_effect * X[:, 3] + random.normal(size=rows)
    X[random.random(X.shape) < 0.08] = np.nan
    return X, y


@pytest.mark.parametrize("options", [{}, {"include": [0]}, {"kinship": True}, {"categorical": range(12)}])
def test_a_picks_gaps_make_no_second_signal(options):
    if "kinship" in options:
        family = np.arange(600) // 4
        options = {"kinship": np.eye(600) + (family[:, None] == family)}
    results = [dsel.select(*cause_with_near_copies(seed, rows=600), **options) for seed in range(10)]
    assert sum(len(result.names) > 1 for result in results) <= 1
    assert any("left out of the tests of other columns" in note for result in results for note in result.notes)


def test_a_subjects_gaps_make_none_either():
    X, y = cause_with_near_copies(0)
    subject = np.arange(3000) // 2
    assert dsel.select(X[subject], y[subject], groups=subject).names == ["x0"]


def test_a_true_second_signal_is_still_found():
    assert dsel.select(*cause_with_near_copies(0, second_effect=0.4)).names == ["x0", "x3"]


def test_gaps_cost_no_rows_without_a_relative():
    X, y = planted(1000, 40)
    result = dsel.select(np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X), y)
    assert result.names == dsel.select(X, y).names
    assert not any("left out" in note for note in result.notes)


def test_a_screen_leaves_out_the_gaps_of_what_is_given():
    X, y = cause_with_near_copies(0)
    screen = dsel.screen(X, y, given=[0])
    assert screen.p_value.min() > 0.05
    assert screen.p_nominal.min() > 0.001


@pytest.mark.slow
def test_gaps_under_jit():
    X, y = cause_with_near_copies(0)
    X[:, 8] = np.where((y > 1) & (np.arange(len(y)) % 3 == 0), np.nan, X[:, 8])
    assert dsel.jax.select(KEY, X, y, max_features=3).features.tolist() == [0, -1, -1]
    assert 8 in dsel.jax.select(KEY, X, y, max_features=3, missing_as="level").features.tolist()


@pytest.mark.parametrize("tick", ["x", 1, 3.0, True])
def test_a_tick_box_keeps_its_blank(tick):
    X, y = planted(300, 4, causes=(2,))
    table = pd.DataFrame(X).add_prefix("q").assign(q2=[tick if value else None for value in X[:, 2]])
    (step,) = dsel.select(table, y).steps
    assert step.names == ("q2",)
    assert np.isfinite(step.effect.estimate).all()
    assert dsel.select(table, y, missing_as="unknown").names == []


def test_a_tick_box_as_a_covariate_costs_no_rows():
    X, y = planted(300, 4, causes=(2,))
    assert dsel.select(X, y, covariates={"smoker": np.where(X[:, 0], None, "x")}).preparation.n_rows == 300


def test_a_screen_needs_rows_that_have_all_that_is_given():
    X, y = cause_with_near_copies(0)
    X[::2, 4] = X[1::2, 5] = np.nan
    with pytest.raises(ValueError, match="Hardly any row"):
        dsel.screen(X, y, given=[4, 5])


def test_gaps_that_follow_the_class_get_a_note_and_no_pick():
    random = np.random.default_rng(0)
    X = random.binomial(2, 0.3, (600, 20)).astype(float)
    X[:, 4] = 0  # a variant that nobody carries
    y = random.random(600) < 0.5
    X[np.ix_(y & (random.random(600) < 0.2), [4, 9])] = np.nan
    result = dsel.select(X, y)
    assert (result.names, result.warnings) == ([], [])
    assert "differ by class in 'x4', 'x9'" in result.notes[-1]


@pytest.mark.parametrize("id_name", ["Taxa", "IID"])
def test_the_replicates_of_a_line_count_once(tmp_path, id_name):
    random = np.random.default_rng(0)
    X = 2.0 * (random.random((100, 40)) < 0.4)
    ids = [f"line{row}" for row in range(100)]
    to_bed(tmp_path / "s.bed", X, {"fid": ids, "iid": ids})
    line = random.integers(100, size=400)
    plots = pd.DataFrame(
        {id_name: np.array(ids)[line], "yield": (0.7 * X[line, 30] + random.normal(size=400)).round(2)}
    )
    plots.loc[::17, "yield"] = np.nan
    plots.to_csv(tmp_path / "p.csv", index=False)
    result = dsel.select(dsel.read(tmp_path / "s.bed", target_file=tmp_path / "p.csv"))
    expected = dsel.select(tmp_path / "s.bed", plots.groupby(id_name)["yield"].mean())
    assert result.features.tolist() == expected.features.tolist() == [30]
    assert result.steps[0].effect.estimate == pytest.approx(expected.steps[0].effect.estimate)
    assert "one ID are a group" in " ".join(result.notes)

    plots.assign(**{"yield": np.where(plots["yield"] > 1, "high", "low")}).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(ValueError, match="more than once"):
        dsel.read(tmp_path / "s.bed", target_file=tmp_path / "p.csv")


def test_only_a_measured_target_is_averaged(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(3, size=(100, 5))).add_prefix("v").assign(line=1 + np.arange(100))
    plots = pd.DataFrame({"line": np.tile(table.line, 3), "year": np.repeat([1, 2, 3], 100)})
    plots["height"] = np.where(np.arange(300) % 40, random.normal(50, 5, 300).round(1), -999)
    plots["survived"] = random.integers(2, size=300)
    plots["colour"] = random.integers(3, size=300)
    plots.to_csv(tmp_path / "p.csv", index=False)

    def read(target, **options):
        return dsel.read(table, target_file=tmp_path / "p.csv", target=target, **options)

    result = dsel.select(read("height"))
    assert "-999 in 'height'" in " ".join(result.notes)
    assert result.preparation.classes == dsel.select(read("height", missing=-999)).preparation.classes
    assert "taken as a measurement" in " ".join(dsel.select(read("survived")).notes)
    with pytest.raises(ValueError, match="no classes"):
        dsel.select(read("survived"), target_as="classes")
    with pytest.raises(ValueError, match="only a measured target is averaged"):
        read("colour")
    with pytest.raises(ValueError, match="only a measured target is averaged"):
        dsel.select(read("height"), include="year")
