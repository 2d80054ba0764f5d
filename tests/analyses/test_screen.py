import csv
import io
import logging
import re

import numpy as np
import oracle
import pytest
import workloads
from tables import planted, xor

import dsel
from dsel._analyses import scan
from dsel._analyses.scan_scores import expected_g
from dsel._analyses.screening import q_values
from dsel._analyses.subset_search import all_subsets
from dsel._kernel.draws import draws_of_seed
from dsel._kernel.partition import cells_from
from dsel._options import Options
from dsel._problem.prepare import prepare


def test_every_column_is_scored_given_the_others():
    X, y = planted(200, 8, causes=(1, 4))
    X[:, 6] = 0
    table = dsel.screen(X, y, given=["x1"], n_draws=8)
    assert table.subsets.shape == (7, 1)
    assert (table.names[0], table.names[-1]) == ("x4", "x6")
    draws = [np.flatnonzero(column) for column in draws_of_seed(0, 200, 8).weights.T]
    h, sigma = np.array([oracle.conditional_entropy(X, y, [1, *subset], draws) for subset in table.subsets]).T
    before = oracle.conditional_entropy(X, y, [1], draws)
    np.testing.assert_allclose([table.h, table.sigma], [h, sigma], atol=1e-6)
    np.testing.assert_allclose(table.baseline, before, atol=1e-6)
    np.testing.assert_allclose(table.k, table.to_frame().gain / (before[1] + sigma), atol=1e-4)


def test_many_levels_do_not_win_by_bias():
    random = np.random.default_rng(0)
    X = np.column_stack([random.integers(2, size=400), random.integers(150, size=(400, 10))])
    table = dsel.screen(X, X[:, 0] ^ (random.random(400) < 0.33), categorical=range(11))
    assert table.names[0] == "x0"
    assert table.h[0] > table.h[1:].max()  # which a ranking by h would have fallen for
    assert table.k[0] > table.k[1:].mean() + 0.5


def test_pairs_of_many_levels_do_not_crowd_out_a_real_one():
    random = np.random.default_rng(0)
    X = np.column_stack([random.integers(2, size=(600, 20)), random.integers(16, size=(600, 60))])
    y = X[:, 3] ^ X[:, 11] ^ (random.random(600) < 0.3)
    assert dsel.screen(X, y, order=2, top=3).names[0] == ("x3", "x11")
    assert dsel.select(X, y, order=2).features.tolist() == [3, 11]


@pytest.mark.parametrize(("classes", "memory"), [(2, None), (4, "450kB"), (40, None)])
def test_the_scan_finds_the_pairs_that_brute_force_finds(classes, memory):
    random = np.random.default_rng(classes)
    levels = np.array([2, *random.choice([2, 3, 7], 19)])
    X, y = random.integers(levels, size=(300, 20)), random.integers(classes, size=300)
    problem = prepare(X, y, Options(memory=memory, include=[0]))
    cells, pairs = cells_from([X[:, 0]], problem.y, y.max() + 1), all_subsets(np.arange(1, 20), 2)
    g = [oracle.g_statistic(X, y, [0], a) + oracle.g_statistic(X, y, [0, a], b) for a, b in pairs]
    score = np.sqrt(g) - np.sqrt(expected_g(cells, levels[pairs].prod(axis=1)))
    expected = sorted(pairs[np.argsort(-score)[:10]].tolist())
    assert scan.scan_for_best_subsets(problem, cells, np.arange(1, 20), 2, 10).tolist() == expected


@pytest.mark.parametrize("memory", [None, "300kB"])
def test_the_scan_finds_the_triples_that_brute_force_finds(memory):
    random = np.random.default_rng(0)
    levels = np.array([2, *random.choice([2, 3, 5], 11)])
    X, y = random.integers(levels, size=(200, 12)), random.integers(3, size=200)
    problem = prepare(X, y, Options(memory=memory, include=[0]))
    cells, triples = cells_from([X[:, 0]], problem.y, y.max() + 1), all_subsets(np.arange(1, 12), 3)
    g = [sum(oracle.g_statistic(X, y, [0, *triple[:i]], triple[i]) for i in range(3)) for triple in triples]
    score = np.sqrt(g) - np.sqrt(expected_g(cells, levels[triples].prod(axis=1)))
    expected = sorted(triples[np.argsort(-score)[:10]].tolist())
    assert scan.scan_for_best_subsets(problem, cells, np.arange(1, 12), 3, 10).tolist() == expected


def test_a_triple_on_every_backend(put):
    X, y, causes = workloads.triple(np.random.default_rng(0), 600, 22)
    result = dsel.select(put(X), y, order=3)
    assert [(set(step.features), step.p_value < 1e-6) for step in result.steps] == [(causes, True)]
    assert set(result.features) == causes


def test_a_screen_of_triples_and_its_notice(caplog, monkeypatch):
    X, y, causes = workloads.triple(np.random.default_rng(1), 600, 70)
    monkeypatch.setattr(scan, "LONG_SCAN", 0)
    table = dsel.screen(X, y, order=3, top=3)
    assert set(table.subsets[0]) == causes
    assert list(table.to_frame().columns[:3]) == ["column_1", "column_2", "column_3"]
    assert np.isnan([table.p_value, table.q_value]).all()
    assert re.search(r"Scanning 54,740 triples of 70 columns. That will take about \d+ s\.", caplog.text)
    assert "order=3" in str(dsel.select(X, y, order=2))
    assert [scan._rough_duration(seconds) for seconds in (0.1, 100, 150, 36_000)] == ["1 s", "100 s", "2 min", "10 h"]


def test_q_values_follow_their_definition():
    random = np.random.default_rng(0)
    score = random.normal(size=40) + 3 * (np.arange(40) < 8)
    shuffled = random.normal(size=(19, 40))
    n_reaching = np.array([np.sum(shuffled >= cut) for cut in score])
    ratio = np.minimum((1 + n_reaching) / 20 / [np.sum(score >= cut) for cut in score], 1)
    expected = [ratio[score <= own].min() for own in score]
    np.testing.assert_allclose(q_values(np, score, np.ones(40, bool), n_reaching, 19), expected)


def test_the_same_q_values_on_every_backend_and_in_blocks(put):
    X, y, _ = workloads.many_effects(np.random.default_rng(0), 8, False, 200, 40)
    table = dsel.screen(put(X), y, n_permutations=19, memory="150kB", categorical=range(40))
    expected = dsel.screen(X, y, n_permutations=19, categorical=range(40))
    assert table.names == expected.names
    np.testing.assert_allclose(table.q_value, expected.q_value, rtol=0.03)  # a score may be rounded into the next bin
    assert np.all(np.diff(table.q_value) >= 0)
    assert table.to_dict()["candidates"][0]["q_value"] == table.to_frame()["q_value"][0] == table.q_value[0]


@pytest.mark.parametrize("given", [[], [0, 1], range(6)], ids=["alone", "pooled", "merged"])
def test_few_discoveries_are_false(given):
    false, found = [], []
    for seed in range(15):
        X, y, true = workloads.many_effects(np.random.default_rng(seed), 60, False, 500, 300)
        table = dsel.screen(X, y, given=given, seed=seed, n_draws=2)
        called = set(table.subsets[table.q_value <= 0.1, 0])
        false.append(len(called - true) / max(len(called), 1))
        found.append(len(called & true) / max(np.sum(table.p_value <= 0.05), 1))
    assert np.mean(false) < 0.1 + 3 * np.std(false) / np.sqrt(15)
    assert np.mean(found) > 1.3


@pytest.mark.parametrize("levels", [4, 100, 1000])
def test_expected_g_matches_a_simulation(levels):
    random = np.random.default_rng(0)
    X, y = random.integers(levels, size=(400, 200)), (np.arange(400) < 120).astype(int)
    simulated = np.mean([oracle.g_statistic(X, y, [], j) for j in range(200)])
    expected = expected_g(cells_from([0 * y], y, 2), np.array([levels]))[0]
    assert np.sqrt(expected) == pytest.approx(np.sqrt(simulated), abs=0.2)


def test_a_pair_is_added_and_the_search_goes_on(caplog):
    X, _ = xor(1200, 70)
    y = 2 * (X[:, 2] ^ X[:, 7]) + (X[:, 20] ^ X[:, 60])
    with caplog.at_level(logging.INFO, "dsel"):
        result = dsel.select(X, y, order=2)
    assert sorted(step.features for step in result.steps) == [(2, 7), (20, 60)]
    assert "2,415 pairs" in caplog.text


def test_a_pair_needs_room():
    result = dsel.select(*xor(), order=2, max_features=1)
    assert not result.names
    assert "max_features leaves no room" in str(result)


def test_only_a_complete_screen_of_pairs_has_p_values():
    assert dsel.screen(*xor(p=12), order=2).p_value[0] < 1e-6
    assert np.isnan(dsel.screen(*xor(p=60), order=2, top=4).p_value).all()


def test_exports(tmp_path):
    table = dsel.screen(*planted(), top=5)
    frame = table.to_frame()
    assert frame["column"].tolist() == table.names
    table.to_csv(tmp_path / "screen.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "screen.csv").read_text())))
    assert [float(row["k"]) for row in rows] == frame["k"].tolist() == table.k.tolist()


@pytest.mark.parametrize(("options", "message"), [({"top": 0}, "top must be"), ({"given": ["z"]}, "given: no column")])
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dsel.screen(*planted(), **options)


def strong_and_hidden(order):
    """Column 0 acts alone. The next `order` act only together, and more weakly."""
    random = np.random.default_rng(0)
    X = random.integers(2, size=(1500, 200 if order == 2 else 30), dtype=np.uint8)
    return X, random.logistic(size=1500) < 3.0 * X[:, 0] + 1.4 * (X[:, 1 : 1 + order].sum(axis=1) % 2) - 2.2


@pytest.mark.parametrize("order", [2, 3])
def test_ranking_by_extra_gain_finds_what_a_strong_column_hides(put, order):
    X, y = strong_and_hidden(order)
    usual = dsel.screen(X, y, order=order, top=10)
    assert (usual.subsets[:, 0] == 0).all()
    assert "'x0' is in 10 of the best 10" in str(usual)
    table = dsel.screen(put(X), y, order=order, top=10, rank_by="extra_gain")
    assert table.subsets[0].tolist() == list(range(1, 1 + order))
    assert np.all(np.diff(table.extra_gain) < 1e-5)


@pytest.mark.parametrize("given", [[], [3]])
def test_extra_gain_is_the_gain_over_the_better_member(given):
    X, y = planted(p=31)
    pairs, singles = dsel.screen(X, y, order=2, top=30, given=given), dsel.screen(X, y, given=given)
    alone = dict(zip(singles.names, singles.h, strict=True))
    expected = [min(alone[a], alone[b]) for a, b in pairs.names] - pairs.h
    np.testing.assert_allclose(pairs.extra_gain, expected, atol=1e-5)
    assert pairs.to_dict()["candidates"][0]["extra_gain"] == pairs.to_frame().extra_gain[0] == pairs.extra_gain[0]
    with pytest.raises(ValueError, match="set order"):
        dsel.screen(X, y, rank_by="extra_gain")
