"""What a file's rows and fields mean, where a plainer reading would lose data."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from tables import planted

import dsel
from dsel.sklearn import DifferentialSetSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 240
X, y = planted(N_ROWS, 6, causes=(3,))
ROW = np.arange(N_ROWS)
FRAME = pd.DataFrame(X).add_prefix("q").assign(y=y)
RIGHT_ENTROPY = dsel.select(FRAME, "y").steps[0].h
AMOUNT = np.random.default_rng(0).lognormal(y * 1.5, 1).round(3)


def write(text, name="t.csv"):
    Path(name).write_text(text if isinstance(text, str) else text.to_csv(index=False), encoding="utf-8")
    return name


def is_right(result):
    return (result.names, result.steps[0].h, len(result.classes)) == (["q3"], pytest.approx(RIGHT_ENTROPY), 2)


@pytest.mark.parametrize("header", ["q0,q1,q3,q2,q4,q5,y", "Q0,Q1,Q2,Q3,Q4,Q5,Y", "q0,q1,q2,q3,q4,other,y"])
def test_a_second_header_is_refused_by_its_line(refusal, header):
    lines = FRAME.to_csv(index=False).splitlines()
    write("\n".join([*lines[:121], header, *lines[121:]]))
    assert "line 122 is a second header" in refusal("t.csv", "--target", "y")


def test_a_second_header_in_a_frame():
    lines = FRAME.to_csv(index=False).splitlines()
    frame = pd.read_csv(io.StringIO("\n".join([*lines[:121], lines[0], *lines[121:]])))
    assert "Row 121" in dsel.select(frame, "y").warnings[0]


def test_boxes_that_hold_their_own_name_are_data():
    ticks = pd.DataFrame({name: np.where(X[:, index] > 0, name, "") for index, name in enumerate(["a", "b", "c", "d"])})
    assert dsel.select(write(ticks.assign(y=y)), "y").preparation.n_rows == N_ROWS


@pytest.mark.parametrize(
    "spellings",
    [
        ["0/0", "0/1", "1/0", "1/1", "./."],
        ["0|0", "0|1", "1/0", "1|1", ".|."],
        ["AA", "AG", "GA", "GG", "--"],
        ["A A", "A G", "G A", "G G", "0 0"],
        ["A/A", "A/AT", "AT/A", "AT/AT", "N/N"],
    ],
)
def test_genotypes_as_text_count_an_allele(spellings):
    counts = np.where(np.random.default_rng(0).random(X.shape) < 0.03, np.nan, X)
    place = np.nan_to_num(counts + (counts == 2) + (counts == 1) * y[:, None], nan=4).astype(int)  # by class!
    text = pd.DataFrame(np.array(spellings)[place]).add_prefix("x").assign(y=y)
    expected = dsel.select(counts, y)
    for table in (text, write(text)):
        (step,) = dsel.select(table, "y").steps
        assert (step.names, step.test, step.h) == (("x3",), "trend", pytest.approx(expected.steps[0].h))
        assert step.effect.estimate == pytest.approx(expected.steps[0].effect.estimate)
        assert step.effect.comparisons[0].endswith("allele")


def test_two_orders_of_treatments_are_no_genotype():
    assert dsel.select({"order": np.where(X[:, 3] > 0, "AB", "BA")}, y).steps[0].table.levels == ["AB", "BA"]


@pytest.mark.parametrize(
    ("written", "named"), [("-999.0", "-999"), ("-999", "-999.00"), ("-9.99e2", "-999"), ("x", "x")]
)
def test_missing_matches_a_number_however_it_is_written(report, written, named):
    write(FRAME.assign(y=np.where(ROW < 40, written, y.astype(str))))
    result = report("t.csv", "--target", "y", f"--missing={named}", "--missing", "888")
    assert (result["preparation"]["n_rows"], len(result["classes"])) == (200, 2)
    assert "No value matches what --missing names: '888'." in result["said"]


def test_missing_holds_for_every_format():
    coded = FRAME.assign(y=np.where(ROW < 40, -999, y), word=np.where(ROW % 2, "lost", "a"))
    coded.to_parquet("t.parquet")
    np.save("t.npy", coded.drop(columns="word").to_numpy())
    scipy.io.savemat("t.mat", {"X": X, "Y": coded.y.to_numpy()})
    for source, target in (("t.parquet", "y"), ("t.npy", 6), ("t.mat", None), (coded, "y")):
        result = dsel.select(dsel.read(source, target=target, missing=[-999, "lost"]))
        assert result.steps[0].h == pytest.approx(dsel.select(X[40:], y[40:]).steps[0].h)


@pytest.mark.parametrize(("low", "high"), [("<0.9", ">9"), ("< LOD", ">ULOQ"), ("≤0.9", "≥ 9"), ("BDL", ">=9")])
def test_values_beyond_a_limit_lie_at_that_end(low, high):
    fields = np.where(AMOUNT < 0.9, low, np.where(AMOUNT > 9, high, AMOUNT.astype(str)))
    expected = dsel.select({"m": np.clip(AMOUNT, 0.8999, 9.0001)}, y)
    for table in (write(pd.DataFrame({"m": fields, "y": y})), pd.read_csv("t.csv")):
        result = dsel.select(table, "y")
        assert result.steps[0].table.counts.tolist() == expected.steps[0].table.counts.tolist()
        assert "just beyond their limit" in " ".join(result.notes)


def test_bands_with_limits_stay_levels():
    bands = np.array(["<1", "1", "2", ">2"])[X[:, 3] + (ROW % 2)]
    assert len(dsel.select(write(pd.DataFrame({"m": bands, "y": y})), "y").steps[0].table.levels) == 4


@pytest.mark.parametrize("stray", [" ", "?", "lost", "1 234"])
def test_a_frame_is_read_as_its_file_is(stray):
    spend = np.where(ROW % 100 == 7, stray, (1000 * AMOUNT).astype(int).astype(str))
    write(pd.DataFrame({"spend": spend, "q0": X[:, 0], "y": y}))
    result = dsel.select(pd.read_csv("t.csv"), "y")
    assert result.names == ["spend"]
    assert result.preparation.binned == dsel.select("t.csv", "y").preparation.binned


def test_a_minus_sign_may_come_last():
    amounts = AMOUNT - 2
    write(pd.DataFrame({"m": [f"{abs(value):.4f}{'-' * int(value < 0)}" for value in amounts], "y": y}))
    assert dsel.select("t.csv", "y").preparation.binned["m"] == pytest.approx(
        dsel.select({"m": amounts}, y).preparation.binned["m"]
    )


@pytest.mark.parametrize("name", ["dose", "temperature", "pH"])
def test_an_evenly_stepped_dose_is_no_counter(name):
    assert dsel.select({name: 5 * ROW[:40], "a": X[:40, 0]}, ROW[:40] > 15).names == [name]


def test_a_tag_or_nothing_means_present_or_absent():
    tags = pd.DataFrame(
        {f"q{gene}": np.where(X[:, gene] > 0, [f"T{row}_{gene}" for row in ROW], "") for gene in range(6)}
    )
    tags.set_axis([f"iso{row}" for row in ROW]).T.rename_axis("Gene").to_csv("t.csv")
    result = dsel.select(dsel.read("t.csv", transpose=True), y)
    assert (result.names, result.steps[0].table.levels) == (["q3"], ["absent", "present"])
    assert result.steps[0].h == pytest.approx(dsel.select(X > 0, y).steps[0].h)
    assert list(result.preparation.set_aside) == ["Gene"]


@pytest.mark.parametrize("separator", [";", ", ", "|"])
def test_each_ticked_option_is_a_column(report, separator):
    options = np.array(["Price", "Size", "Colour", "Support", "Speed", "Brand name"])
    random = np.random.default_rng(0)
    lists = [separator.join(random.permutation(options[ticks > 0])) for ticks in X]
    frame = pd.DataFrame({"What matters": lists, "age": ROW % 3, "y": y})
    assert report(write(frame), "--target", "y")["features"] == ["What matters: Support"]
    assert (
        "What matters: Support"
        not in report("t.csv", "--target", "y", "--exclude", "What matters: Support")["features"]
    )
    assert DifferentialSetSelector().fit(frame[["What matters", "age"]], y).features_.size == 0


@pytest.mark.parametrize(("classes", "word"), [(["EU", "APAC", "NA"], "NA"), (["1", "2", "none"], "none")])
@pytest.mark.parametrize("in_class_file", [False, True])
def test_a_class_that_is_spelt_as_missing(report, classes, word, in_class_file):
    labels = pd.DataFrame({"region": np.array(classes)[X[:, 3]]})
    table = FRAME.drop(columns="y").astype(object)
    table.iloc[:3, 0] = word
    arguments = [write(table.join(labels)), "--target", "region"]
    if in_class_file:
        arguments = [write(table), "--target-file", write(labels, "c.csv")]
    assert (
        f"'{word}'. If that is a real value, keep it with not_missing (--not-missing {word})"
        in report(*arguments)["said"]
    )
    kept = report(*arguments, "--not-missing", word)
    assert (kept["features"], sorted(kept["classes"])) == (["q3"], sorted(classes))


@pytest.mark.parametrize("corner", ["", "sample", "spectrum"])
def test_numbers_may_name_the_columns(corner):
    spectra = pd.DataFrame(np.random.default_rng(0).normal(size=(N_ROWS, 12)).round(3), [f"S{row}" for row in ROW])
    spectra[5] = AMOUNT
    spectra.set_axis(np.linspace(9.5, 0.5, 12).round(3), axis=1).rename_axis(corner).to_csv("t.csv")
    assert dsel.select("t.csv", y).names == ["5.409"]


@pytest.mark.parametrize("word", ["<LOD", "failed"])
@pytest.mark.parametrize("first_column", [{}, {"sample": [f"S{row}" for row in ROW]}])
def test_a_first_sample_without_numbers_is_no_header(word, first_column):
    frame = pd.DataFrame(first_column | {"y": y} | {name: [word, *AMOUNT[1:]] for name in "abcdef"})
    assert dsel.select(write(frame), "y").preparation.n_rows == N_ROWS


def test_a_row_of_roles_is_part_of_the_header():
    header, rows = FRAME.assign(y=np.where(y, "yes", "no")).to_csv(index=False, sep="\t").split("\n", 1)
    assert is_right(dsel.select(write("\n".join([header, "\t".join("d" * 7), "\t" * 6 + "class", rows])), "y"))


@pytest.mark.parametrize(
    ("labels", "summaries"),
    [
        (["Total"], ["sum"]),
        (["Gesamt"], ["sum"]),
        ([""], ["sum"]),
        (["Mean", "SD"], ["mean", "std"]),
        (["all"], ["mean"]),
    ],
)
def test_summaries_of_the_rows_are_no_samples(labels, summaries):
    frame = FRAME.set_axis([f"P{row}" for row in ROW])
    pd.concat([frame, FRAME.agg(summaries).round(2).set_axis(labels)]).rename_axis("patient").to_csv("t.csv")
    assert is_right(dsel.select("t.csv", "y"))
    assert is_right(dsel.select(pd.read_csv("t.csv"), "y"))


def test_a_series_matrix_of_geo():
    samples = [f"GSM{row}" for row in ROW]
    preamble = [
        '!Series_title\t"A study"',
        "",
        *["\t".join(["!Sample_title", *(f'"biopsy {row}"' for row in ROW)])] * 60,
    ]
    table = FRAME.drop(columns="y").set_axis(samples).T.rename_axis("ID_REF").to_csv(sep="\t")
    write("\n".join([*preamble, "!series_matrix_table_begin", table + "!series_matrix_table_end"]), "t.txt")
    assert is_right(dsel.select(dsel.read("t.txt", transpose=True), pd.Series(y, samples)[::-1]))


def test_a_table_in_markdown(refusal):
    text = FRAME.to_csv(index=False)
    assert is_right(dsel.select(write(f"Here is the table:\n\n```csv\n{text}```\nGood luck, all"), "y"))
    header, *rows = (f"| {line.replace(',', ' | ')} |" for line in text.splitlines())
    assert is_right(dsel.select(write("\n".join(["```", header, "|---" * 7 + "|", *rows, "```"])), "y"))
    assert "a second table begins on line 244" in refusal(write(f"```\n{text}```\n```\n{text}```\n"), "--target", "y")


def test_a_name_in_another_case_is_found_if_only_one_matches(report, refusal):
    assert report(write(FRAME.rename(columns={"y": "STATUS"})), "--target", "status")["target"] == "STATUS"
    assert "no column" in refusal(write(FRAME.rename(columns={"y": "STATUS", "q0": "Status"})), "--target", "status")


def test_a_named_code_stays_missing_in_text_when_rows_are_left_out():
    amount = np.where(ROW % 10 == 0, "-9", AMOUNT.astype(str))
    frame = pd.DataFrame({"amount": amount, "y": np.where(ROW == 1, np.nan, y)})
    cleaned = frame.assign(amount=np.where(ROW % 10 == 0, np.nan, AMOUNT))
    result = dsel.select(dsel.read(frame, missing=-9), "y")
    assert result.preparation.binned == dsel.select(cleaned, "y").preparation.binned


def test_a_named_code_among_bytes_leaves_the_text_beside_them_alone():
    score = np.where(ROW % 10 == 0, -9, X[:, 0].astype(np.int8))
    columns = {"score": score, "marker": np.where(y == 1, "AA", "AG"), "y": y}
    assert dsel.select(dsel.read(columns, missing=-9), "y").names == ["marker"]
