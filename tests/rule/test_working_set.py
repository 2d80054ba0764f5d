"""Most steps of a long selection test only a working set."""

import json

import numpy as np
import pytest
import workloads
from tables import assert_same

import dsel
from dsel._columns.source import LocalSource
from dsel._rule.step import full_pass
from dsel.sklearn import DifferentialSetSelector

COLUMNS = 1100


def wide(is_measured=False, seed=0, rows=2000, n_causes=8):
    random = np.random.default_rng(seed)
    X = workloads.genotypes(random, rows, np.full(COLUMNS, 0.4))
    causes = random.choice(COLUMNS, n_causes, replace=False)
    risk = (X[:, causes] - 0.8) @ random.choice([-1.0, 1.0], n_causes) + random.logistic(size=rows)
    return X, risk if is_measured else risk > 0, set(causes.tolist())


@pytest.fixture
def passes(monkeypatch):
    """The title and the number of columns of each pass that goes to the table itself."""
    made = []
    score = LocalSource.score

    def noting(source, request, is_wanted):
        made.append((request.work.title, int(is_wanted.sum())))
        return score(source, request, is_wanted)

    monkeypatch.setattr(LocalSource, "score", noting)
    return made


def without_working_set(monkeypatch):
    monkeypatch.setattr("dsel._rule.step._has_working_set", lambda *_: np.False_)


@pytest.mark.parametrize("is_measured", [False, True])
def test_few_passes_give_the_picks_of_many(monkeypatch, passes, is_measured):
    X, y, causes = wide(is_measured)
    result = dsel.select(X, y)
    assert set(result.features) == causes
    assert sum(n_columns for label, n_columns in passes if label == "Tests") <= 2 * COLUMNS
    assert sum(n_columns for _, n_columns in passes) < 5 * COLUMNS
    assert all(step.p_value <= 0.01 for step in result.steps)

    without_working_set(monkeypatch)
    passes.clear()
    assert set(dsel.select(X, y).features) == causes
    assert sum(label == "Tests" for label, _ in passes) > len(causes)


@pytest.fixture
def shuffled(monkeypatch):
    """Whether the cells were exact, for each pass that shuffles."""
    made = []

    def noting(engine, given, *arguments):
        made.append(bool(given.is_exact))
        return full_pass(engine, given, *arguments)

    monkeypatch.setattr("dsel._rule.step.full_pass", noting)
    return made


@pytest.mark.parametrize("n_columns", [100, 600])
def test_a_narrow_table_is_shuffled_in_each_exact_step_but_seldom_after_those(shuffled, n_columns):
    n_late_passes = []
    for seed in range(6):
        X, y, causes = wide(seed=seed)
        shuffled.clear()
        result = dsel.select(X[:, [*causes, *sorted(set(range(n_columns)) - causes)]], y)
        assert set(result.features) >= set(range(8))
        assert sum(shuffled) == sum(not step.merged for step in result.steps) >= 5
        n_late_passes.append(shuffled.count(False))
    assert min(n_late_passes) == 0  # the last step needs new shuffles only for a close call
    assert max(n_late_passes) <= 3


def test_a_close_call_gets_new_shuffles(monkeypatch):
    """With a factor of 100 every call is close, and with 0 only one that beats every shuffle."""
    tables = [wide(seed=seed, rows=400, n_causes=10)[:2] for seed in range(6)]
    n_picks = [len(dsel.select(*table).features) for table in tables]
    monkeypatch.setattr("dsel._rule.step.CLOSE_CALL_FACTOR", 100)
    assert [len(dsel.select(*table).features) for table in tables] == n_picks
    monkeypatch.setattr("dsel._rule.step.CLOSE_CALL_FACTOR", 0)
    assert sum(len(dsel.select(*table).features) for table in tables) < sum(n_picks)


def test_shuffles_that_are_too_large_to_keep_give_the_same_scores(monkeypatch):
    X, y, _ = wide(is_measured=True, rows=500, n_causes=3)
    expected = dsel.select(X, y)
    assert len(expected.steps) >= 3
    monkeypatch.setattr("dsel._rule.score_sums.MAX_TABLES_OF_SERIES", 0)
    assert_same(dsel.select(X, y), expected)


@pytest.mark.parametrize("kind", ["genotypes", "measured target", "measurements", "labels"])
def test_keep_scores_changes_only_the_record(kind):
    X, y, _ = wide(is_measured=kind == "measured target", rows=1000, n_causes=6)
    options = {"categorical": range(COLUMNS)} if kind == "labels" else {}
    if kind == "measurements":
        X = X + np.random.default_rng(0).normal(0, 0.2, X.shape)
    whole = dsel.select(X, y, keep_scores=True, **options)
    brief = dsel.select(X, y, **options)

    assert len(whole.steps) >= 3
    assert (brief.features.tolist(), brief.stop_reason) == (whole.features.tolist(), whole.stop_reason)
    for number, (short, full) in enumerate(zip(brief.steps, whole.steps, strict=True)):
        assert (short.features, short.p_value, short.test) == (full.features, full.p_value, full.test)
        assert (short.ties, short.near_ties) == (full.ties, full.near_ties)
        assert len(full.scores) >= X.shape[1] - number
        assert 5 < len(short.scores) < 50
        h_of_column = dict(zip(full.scores.subsets[:, 0], full.scores.h, strict=True))
        assert short.scores.h == pytest.approx([h_of_column[j] for j in short.scores.subsets[:, 0]], abs=1e-5)


def test_the_record_has_the_numbers_of_columns_outside_the_working_set_too():
    X, y, _ = wide()
    first, second, *_ = dsel.select(X, y, keep_scores=True).steps
    screen = dsel.screen(X, y, given=first.features)
    ours, theirs = (np.argsort(table.subsets[:, 0]) for table in (second.scores, screen))
    assert second.scores.h[ours] == pytest.approx(screen.h[theirs], abs=1e-5)
    assert np.all(second.scores.p_value[ours][screen.score[theirs] < 1] > 0.5)


@pytest.mark.slow
def test_the_same_picks_on_every_backend(put):
    X, y, _ = wide(rows=600, n_causes=4)
    expected = dsel.select(X, y)
    assert len(expected.steps) >= 3
    assert_same(dsel.select(put(X), y), expected)


@pytest.mark.slow
def test_a_file_is_not_read_for_a_step_on_the_working_set(tmp_path, passes):
    X, y, causes = wide()
    np.save(tmp_path / "X.npy", X)
    result = dsel.select(tmp_path / "X.npy", y, memory="6MB")
    assert sum(n_columns for _, n_columns in passes) < 5 * COLUMNS
    assert set(result.features) == causes


@pytest.mark.slow
def test_a_cause_that_is_in_no_working_set_is_found():
    """Column 1 says nothing until column 0 is known: it is the error with which that one measures the cause."""
    random = np.random.default_rng(0)
    X = random.normal(size=(800, COLUMNS))
    cause = random.normal(size=800)
    X[:, 0] = cause + X[:, 1]
    result = dsel.select(X, 3 * cause + random.logistic(size=800) > 0)
    assert result.features.tolist() == [0, 1]


def test_copies_that_fill_the_working_set_hide_no_other_cause():
    X, y, causes = wide()
    first = dsel.select(X, y, max_features=1).features[0]
    assert set(dsel.select(np.hstack([X, np.repeat(X[:, [first]], 400, axis=1)]), y).features) == causes


@pytest.mark.parametrize("n_included", [7, 12])
def test_a_threshold_from_thin_cells_is_not_used_in_merged_ones(monkeypatch, n_included):
    random = np.random.default_rng(0)
    X = random.integers(3, size=(1500, COLUMNS))
    y = X[:, 500] + random.normal(0, 3, 1500)
    result = dsel.select(X, y, include=range(n_included))
    without_working_set(monkeypatch)
    expected = dsel.select(X, y, include=range(n_included))
    assert result.features[n_included:].tolist() == expected.features[n_included:].tolist() == [500]
    assert np.sum(result.steps[0].scores.p_value <= 0.05) == 1


def test_all_copies_of_a_later_pick_are_reported_as_ties():
    X, y, _ = wide(n_causes=3)
    second = dsel.select(X, y).steps[1].features[0]
    with_copies = np.hstack([X, np.repeat(X[:, [second]], 100, axis=1)])
    step = dsel.select(with_copies, y).steps[1]
    assert (step.features, step.ties) == ((second,), list(range(COLUMNS, COLUMNS + 100)))


def test_an_interaction_of_labels_is_seen_before_the_cells_run_out():
    """Labels have no product test, and the partner is not among the best additive columns."""
    random = np.random.default_rng(0)
    X = random.integers(3, size=(3000, COLUMNS))
    risk = (X[:, :8] - 1) @ [1.3, 0.9, 0.9, 0.9, 0.9, 0.9, 0.9, 0.9] + 3 * (((X[:, 0] + X[:, 500]) % 3 == 0) - 1 / 3)
    result = dsel.select(X, risk + random.logistic(size=3000) > 0, categorical=range(COLUMNS))
    assert 500 in result.features


def test_the_papers_rule_has_no_working_set(passes):
    X, y, _ = wide(rows=300)
    result = dsel.select(X, y, rule="paper", max_features=3)
    assert passes == [("Draws", COLUMNS - step) for step in range(3)]
    assert result.steps == dsel.select(X, y, rule="paper", max_features=3, keep_scores=True).steps


def test_all_scores_are_kept_only_on_request(cli, tmp_path):
    X, y, _ = wide(rows=400, n_causes=2)
    np.savez(tmp_path / "t.npz", X=X, y=y)
    brief, whole = (
        json.loads(cli("select", tmp_path / "t.npz", "--json", *flag)[1]) for flag in ([], ["--keep-scores"])
    )
    assert (brief["settings"]["keep_scores"], whole["settings"]["keep_scores"]) == (False, True)
    assert [step["indices"] for step in brief["steps"]] == [step["indices"] for step in whole["steps"]]
    assert len(DifferentialSetSelector(keep_scores=True).fit(X, y).result_.steps[0].scores) == COLUMNS
    assert len(DifferentialSetSelector().fit(X, y).result_.steps[0].scores) < 50


@pytest.mark.parametrize(("n_columns", "rule"), [(1024, "calibrated"), (COLUMNS, "paper")])
def test_a_narrow_table_and_the_papers_rule_keep_all_scores_unasked(n_columns, rule):
    X, y, _ = wide(rows=400, n_causes=3)
    steps = dsel.select(X[:, -n_columns:], y, rule=rule, max_features=2).steps
    assert [len(step.scores) for step in steps] == [n_columns, n_columns - 1]


@pytest.mark.parametrize("value", ["False", 0, None])
def test_keep_scores_takes_only_true_or_false(value):
    with pytest.raises(ValueError, match="keep_scores must be True or False"):
        dsel.select([[0], [1]] * 4, [0, 1] * 4, keep_scores=value)
