"""Each check speaks on its flaw, and is silent on the clean table that is most like it."""

import functools
import itertools
import pickle
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import studies
from tables import missing_by_class, oversampled, planted

import dsel

pytestmark = pytest.mark.usefixtures("in_tmp")

X, y = planted(300, 6, causes=(2,))
FRAME = pd.DataFrame(X).add_prefix("q")
ROW = np.arange(300)
SCORE = np.random.default_rng(0).normal(50 + 8.0 * X[:, 2], 8).round(1)


def warning_of(*arguments, analysis=dsel.select, **options):
    (sentence,) = analysis(*arguments, **options).warnings
    return sentence


@pytest.mark.parametrize("title", studies.FLAWED)
def test_a_flaw_gets_its_warning(title):
    make, words = studies.FLAWED[title]
    assert words in warning_of(*make(np.random.default_rng(0)))


@pytest.mark.parametrize("title", studies.CLEAN)
def test_a_clean_table_gets_none(title):
    for seed in range(3):
        assert dsel.select(*studies.CLEAN[title](np.random.default_rng(seed)), max_features=2).warnings == []


@pytest.mark.parametrize("analysis", [dsel.select, dsel.screen, dsel.rank, dsel.validate])
def test_a_warning_is_raised_listed_and_shown_first(analysis):
    with pytest.warns(dsel.StudyWarning) as raised:
        result = analysis(*studies.coded_target(np.random.default_rng(0)), n_draws=4)
    (sentence,) = result.warnings
    assert [(str(item.message), item.filename) for item in raised] == [(sentence, __file__)]
    assert sentence in result.notes
    assert result.to_dict()["warnings"] == pickle.loads(pickle.dumps(result)).warnings == [sentence]
    assert str(result).startswith(f"Warning: {sentence}")
    assert str(result).count("far from") == result.to_html().count("far from") == 1
    assert result.to_html().index("far from") < result.to_html().index('class="answer"')


def test_the_command_shows_a_warning_wherever_the_result_goes(cli):
    FRAME.assign(y=np.where(ROW < 9, "<b>Yes", np.where(y, "<b>yes", "no"))).to_csv("t.csv", index=False)
    with warnings.catch_warnings(action="error"):
        status, out, _ = cli("select", "t.csv", "--target", "y")
        _, _, err = cli("select", "t.csv", "--target", "y", "-o", "report.html")
    assert status == 0
    assert out.startswith("Warning: Classes that differ")
    assert err.startswith("Warning: Classes that differ")
    with open("report.html", encoding="utf-8") as report:
        assert "<b>" not in report.read()


def test_without_tests_copies_and_gaps_get_a_warning():
    assert "are copies" in warning_of(*oversampled(np.random.default_rng(0)), analysis=dsel.rank)
    assert "missing values" in warning_of(*missing_by_class(np.random.default_rng(0)), missing_as="level")


def test_a_designed_experiment_is_not_in_time_order():
    design = np.array(list(itertools.product(range(3), range(3), range(4), range(4), range(2))))
    response = design[:, 0] + design[:, 1] + np.random.default_rng(0).normal(0, 0.5, len(design))
    assert dsel.select(design, response).warnings == []


def test_a_few_slow_columns_among_many():
    random = np.random.default_rng(0)
    table = np.column_stack([random.normal(size=(300, 40)), random.normal(size=(300, 2)).cumsum(axis=0)])
    assert "Neighbouring rows" in warning_of(table, random.normal(size=300).cumsum())


def test_totals_that_are_adjusted_for_or_come_of_true_causes():
    counts, classes = studies.deeper_class(np.random.default_rng(0))
    assert dsel.select(counts, classes, covariates={"depth": np.log(counts.sum(axis=1))}).warnings == []
    assert dsel.select(counts / counts.sum(axis=1, keepdims=True), classes).warnings == []
    means = np.where(np.arange(30) < 3, 300 + 100 * y[:, None], 20)
    assert dsel.select(np.random.default_rng(0).negative_binomial(20, 20 / (20 + means)), y).warnings == []


@pytest.mark.parametrize("code", [-9, 888, 998, 65535, 1e30, -12345])
def test_a_code_among_measurements(report, code):
    coded = np.where(ROW % 10 == 0, code, SCORE)
    FRAME.assign(score=coded).to_csv("t.csv", index=False)
    sentence = warning_of("t.csv", "score")
    assert "in 'score' (30 of the rows)" in sentence
    flag = sentence[sentence.index("--missing=") : sentence.index("), or replace")]
    mended = report("t.csv", "--target", "score", flag)
    assert (mended["features"], mended["warnings"], mended["preparation"]["n_rows"]) == (["q2"], [], 270)
    assert "in 'age'" in warning_of(FRAME.assign(age=coded), y)


def test_a_code_among_answers_and_classes():
    assert "9 in 'q0'" in warning_of(FRAME.assign(q0=np.where(ROW < 9, 9, X[:, 0] + 1)), y)
    assert "99 in the target" in warning_of(FRAME, np.where(ROW < 9, 99, y))
    scales = FRAME.assign(q0=X[:, 0] - 1.0, q1=3 ** X[:, 1], q3=np.where(ROW < 90, 0, SCORE + 1000))
    assert dsel.select(scales, y).warnings == []


def test_a_few_nines_in_the_tail_of_a_count_are_no_code():
    assert dsel.select(FRAME.assign(q0=np.where(ROW < 3, 9, X[:, 0] + 1)), y).warnings == []
    assert "99 in 'q0'" in warning_of(FRAME.assign(q0=np.where(ROW < 3, 99, X[:, 0] + 1)), y)


@pytest.mark.parametrize("twins", [(0.3, 0.1 + 0.2), (0.3, float(np.float32(0.3))), ("M", "m"), ("Co", "CO")])
def test_one_label_written_in_two_ways(twins):
    other = 0.1 if isinstance(twins[0], float) else "low"
    labels = [other if is_other else twins[row % 2] for row, is_other in enumerate(y)]
    assert all(repr(twin) in warning_of(FRAME, labels) for twin in twins)
    assert "'answer'" in warning_of(FRAME.assign(answer=labels[::-1]), y)


@pytest.mark.parametrize(
    "labels", [["AA", "Aa", "aa"], ["A+", "A-", "A"], ["1-2", "12", "-12"], [1e9, 1e9 + 1, 1e9 + 2]]
)
def test_labels_that_truly_differ(labels):
    assert dsel.select(FRAME.assign(q0=np.array(labels)[X[:, 0]]), y).warnings == []


@pytest.mark.parametrize("name", ["unassigned", "Total"])
def test_a_tally_among_the_genes(name):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(40, (300, 12))).add_prefix("gene")
    assert f"--exclude {name}" in warning_of(counts.rename(columns={"gene0": name}), y)
    assert dsel.select(counts.rename(columns={"gene0": name}), y, exclude=name).warnings == []


def test_a_total_among_other_columns_is_no_tally():
    assert dsel.select(FRAME.assign(total=SCORE), y).warnings == []


@pytest.mark.parametrize("share_found", [1, 0.7])
def test_a_table_in_long_form(share_found):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"run": [f"run{row % 20}" for row in ROW], "protein": [f"P{row // 20}" for row in ROW]})
    table = table.assign(group=ROW % 2, intensity=SCORE)[random.random(300) < share_found]
    assert "pivot(index='run', columns='protein', values='intensity')" in warning_of(table, "group")


def test_visits_are_not_in_long_form():
    visits = FRAME.assign(subject=ROW // 3, visit=ROW % 3)
    assert "as with a subject's ID" in warning_of(visits, np.repeat(y[:100], 3))


def test_answers_on_other_rows_than_the_class():
    answers = FRAME.assign(record=ROW, event="baseline")
    outcomes = pd.DataFrame({"record": ROW, "event": "month 12", "relapse": y, "visits": X[:, 0]})
    sentence = warning_of(pd.concat([answers, outcomes]).sort_values("record"), "relapse")
    assert sentence.startswith("'q0', 'q1', 'q2', 'q3', 'q4', 'q5' are empty wherever the class is known")


def test_a_true_cause_with_uneven_gaps_does_not_owe_its_place_to_them():
    gaps = np.random.default_rng(0).random(300) < 0.05 * y
    assert dsel.select(FRAME.assign(q2=np.where(gaps, np.nan, X[:, 2])), y).warnings == []


def test_ancestry_inflates_a_screen_and_a_selection():
    random = np.random.default_rng(0)
    ancestry = random.integers(2, size=300)
    calls = random.binomial(2, random.uniform(0.2, 0.6, (2, 5000))[ancestry]).astype(np.uint8)
    classes = random.random(300) < 0.2 + 0.6 * ancestry
    for analysis in (dsel.screen, functools.partial(dsel.select, max_features=1)):
        assert "set kinship=True" in warning_of(calls, classes, analysis=analysis, kinship=False)
        assert "kinship=FILE" in warning_of(calls[:, :500], classes, analysis=analysis)
        assert analysis(calls, classes).warnings == []
    assert dsel.screen(calls, classes, covariates=ancestry, kinship=False).warnings == []


SUBJECT = ROW // 5
CLASS_OF_SUBJECT = np.random.default_rng(0).permutation(60)[SUBJECT] % 2


def test_a_subject_that_lies_beside_the_table():
    names = [f"m{subject}" for subject in SUBJECT]
    in_index = FRAME.set_axis(pd.Index(names, name="animal"))
    in_obs = anndata.AnnData(FRAME.rename(index=str), obs=pd.DataFrame({"donor": names}, ROW.astype(str)))
    for table, name in ((in_index, "animal"), (in_obs, "donor")):
        assert f"share a value of {name!r}" in warning_of(table, CLASS_OF_SUBJECT)
        assert dsel.select(table, CLASS_OF_SUBJECT, groups=name).warnings == []
        assert dsel.select(table, y).warnings == []


def test_a_few_subjects_are_not_merely_a_copy_of_the_class():
    table = FRAME.assign(mouse=[f"m{row // 30}" for row in ROW])
    assert "share a value of 'mouse'" in warning_of(table, ROW // 30 % 2, exclude=["mouse"])
    assert "name it in groups" in warning_of(table.rename(columns={"mouse": "plate"}), ROW // 30 % 2)


def test_a_covariate_that_gives_the_class():
    assert "The covariate 'batch' alone" in warning_of(FRAME, y, covariates={"batch": 2 * y + ROW % 2})


def test_a_class_that_is_lost_with_its_covariates():
    age = np.where(ROW % 3 == 2, np.nan, SCORE)
    assert "Every row of the class 2 was left out" in warning_of(FRAME, ROW % 3, covariates={"age": age})


@pytest.mark.slow
def test_a_few_linked_regions_do_not_inflate_a_selection():
    """Most runs of the usual sample fall on the regions of true causes here, but few other variants do."""
    random = np.random.default_rng(0)
    is_case = random.random(400) < 0.5
    calls = random.binomial(2, 0.3, (400, 6000))
    for start in np.linspace(0, 6000 - 8, 32).astype(int)[:24]:
        calls[:, start : start + 8] = random.binomial(2, 0.25 + 0.12 * is_case)[:, None]
    assert dsel.select(calls, is_case, max_features=1).warnings == []
