"""Rows that belong together: repeated visits, relatives and matched sets."""

import json

import bed_reader
import dask.array
import numpy as np
import pandas as pd
import pytest
import workloads
from tables import assert_same

import dsel
from dsel._input.encoding.encode import ColumnRole
from dsel._input.join.groups import summarise_groups
from dsel.sklearn import DifferentialSetSelector


def with_a_cause(within):
    """Give ten visits of each of 40 subjects, in which x7 tells the class. `within` lets a subject's class vary."""
    X, y, subject = workloads.visits(np.random.default_rng(0), within, columns=30)
    X[:, 7] = y ^ (np.random.default_rng(1).random(len(y)) < 0.1)
    return X, y, subject


@pytest.mark.parametrize("within", [False, True])
def test_grouped_noise_is_seldom_selected(within):
    tables = [workloads.visits(np.random.default_rng(seed), within, columns=50) for seed in range(60)]
    assert all(dsel.select(X, y, max_features=1).steps for X, y, _ in tables[:5])
    assert sum(bool(dsel.select(X, y, groups=subject).steps) for X, y, subject in tables) <= 9  # 10 by chance: 0.07%


@pytest.mark.parametrize("compared", ["between", "within"])
def test_a_cause_is_found_from_any_source(put, compared):
    X, y, subject = with_a_cause(within=compared == "within")
    result = dsel.select(put(X), y, groups=subject)
    assert (result.names, result.preparation.n_rows, result.preparation.n_rows_left_out) == (["x7"], 400, 0)
    assert result.steps[0].compared == compared
    assert "The 400 rows form 40 groups" in " ".join(result.notes)
    assert_same(dsel.select(dask.array.from_array(X, (-1, 10)), y, groups=subject), result)


@pytest.mark.parametrize(
    ("within", "rows", "note"), [(False, 40, "summarised as 40"), (True, 400, "within their group")]
)
def test_the_papers_rule_and_a_ranking_summarise_groups_of_one_class(put, within, rows, note):
    X, y, subject = with_a_cause(within)
    selection = dsel.select(put(X), y, groups=subject, rule="paper", max_features=1)
    ranking = dsel.rank(put(X), y, groups=subject, top=1)
    assert selection.steps[0].compared is None
    for result in (selection, ranking):
        assert (result.names, result.preparation.n_rows, result.preparation.n_rows_left_out) == (["x7"], rows, 0)
        assert note in " ".join(result.notes)


def test_groups_as_a_column_a_flag_and_a_fit_parameter(cli, tmp_path):
    X, y, subject = with_a_cause(False)
    expected = dsel.select(X, y, groups=subject)
    assert dsel.select(X, y, **json.loads(json.dumps(expected.to_dict()["settings"]))) == expected
    frame = pd.DataFrame(X).add_prefix("x").assign(who=[f"P{number}" for number in subject], y=y)
    assert_same(dsel.select(frame, "y", groups="who"), expected)
    assert "form 40 groups" in " ".join(dsel.screen(frame, "y", groups="who").notes)
    assert_same(DifferentialSetSelector().fit(X, y, groups=subject).result_, expected)
    assert_same(DifferentialSetSelector(groups="who").fit(frame.drop(columns="y"), y).result_, expected)
    frame.to_csv(tmp_path / "all.csv", index=False)
    frame.iloc[:, :30].to_csv(tmp_path / "X.csv", index=False)
    frame[["who", "y"]].to_csv(tmp_path / "y.csv", index=False)
    bed_reader.to_bed(tmp_path / "X.bed", X.astype(np.int8), {"fid": frame.who, "pheno": y + 1})
    for arguments in (
        ["all.csv", "--target", "y", "--groups", "who"],
        ["all.csv", "--target", "y", "--groups", "-2"],
        ["X.csv", "--target-file", tmp_path / "y.csv", "--target", "y", "--groups", "who"],
        ["X.bed", "--groups", "FID"],
    ):
        report = json.loads(cli("select", tmp_path / arguments[0], *arguments[1:], "--json")[1])
        assert (report["indices"], report["steps"][0]["compared"]) == ([7], "between")
        assert "form 40 groups" in " ".join(report["preparation"]["notes"])


def test_a_summary_is_the_median_or_the_commonest_level():
    nan = np.nan
    roles = np.array([ColumnRole.NUMERIC, ColumnRole.TEXT, ColumnRole.CATEGORICAL])
    raw = np.array([[9, -1, nan], [nan, -1, nan], [1, -1, nan], [nan, 3, nan], [2, -1, 7], [nan, 2, 1], [nan, 2, 7]])
    summaries = summarise_groups(raw, np.array([0, 1, 0, 0, 0, 2, 2]), roles)
    np.testing.assert_array_equal(summaries, [[2, 3, 7], [nan, -1, nan], [nan, 2, 1]])


def test_more_visits_in_one_class_do_not_make_noise_significant():
    random = np.random.default_rng(0)
    class_of_subject = np.arange(400) % 2
    comes_often = random.random(400) < 0.1 + 0.8 * class_of_subject
    subject = np.repeat(np.arange(400), np.where(comes_often, 9, 1))
    X = random.normal(size=(len(subject), 20))
    y = class_of_subject[subject]
    assert dsel.select(X, y, groups=subject).names == []
    assert "groups of like size" in " ".join(dsel.rank(X, y, groups=subject, top=1).notes)


def test_matched_pairs():
    random = np.random.default_rng(0)
    X = random.integers(3, size=(1500, 2, 20))  # (pairs, members, columns)
    # x9 is mostly a copy of the cause x3, and must not be picked.
    X[:, :, 9] = np.where(random.random((1500, 2)) < 0.8, X[:, :, 3], X[:, :, 9])
    case = np.argmax(X[:, :, [3, 5, 11]].sum(axis=2) + random.gumbel(size=(1500, 2)), axis=1)
    result = dsel.select(X.reshape(3000, 20), (case[:, None] == [0, 1]).ravel(), groups=np.arange(3000) // 2)
    assert sorted(result.features) == [3, 5, 11]


def test_rows_with_no_group_are_left_out():
    X, y, subject = with_a_cause(False)
    result = dsel.select(X, y, groups=np.where(subject == 3, np.nan, subject))
    assert (result.preparation.n_rows, result.preparation.n_rows_left_out) == (390, 10)
    assert "their group is missing: 10 of 400" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("name", "spell", "options", "noted"),
    [
        ("who", lambda subject, y: [f"P{number}" for number in subject], {}, True),
        ("who", lambda subject, y: [f"P{number}" for number in subject], {"exclude": ["who"]}, True),
        ("who", lambda subject, y: subject + 1000, {}, True),
        ("patient", lambda subject, y: subject + 100 * y, {}, True),
        ("age", lambda subject, y: subject + 100 * y, {}, False),
        ("clinic", lambda subject, y: [f"C{row % 30}" for row in range(400)], {}, False),
        ("sample", lambda subject, y: [f"S{row}" for row in range(400)], {}, False),
    ],
)
def test_a_subjects_id_is_noted(name, spell, options, noted):
    X, y, subject = with_a_cause(False)
    result = dsel.select({"a": X[:, 0], name: spell(subject, y)}, y, **options)
    assert any("--groups" in note and name in note for note in result.notes) == noted


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [1, 2]}, "groups has 2 values, but X has 400 rows"),
        ({"groups": ["x0"]}, "not a list of columns; write groups='x0'"),
        ({"groups": "z"}, "groups: no column is named 'z'"),
        ({"groups": 7}, "groups names the class itself"),
        ({"groups": 0, "include": [0]}, "include names 'x0', which is excluded or is the class or the group"),
        ({"groups": with_a_cause(False)[0][:, 7]}, "constant in each of only 2 groups"),
    ],
)
def test_bad_groups_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dsel.select(with_a_cause(False)[0], 7, **options)
