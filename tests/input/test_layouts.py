"""Extra header rows, headers of two rows, and tables whose samples run across."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import planted

import dsel
from dsel._input.files import read_table
from dsel._input.read_options import ReadOptions

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 150
X, y = planted(N_ROWS, 4, causes=(1,))
SAMPLES = [f"S{row}" for row in range(N_ROWS)]
FRAME = pd.DataFrame(X, columns=["Q1", "Q2", "Q3", "Q4"]).assign(buy=np.array(["No", "Yes"])[y])
EXPECTED_ENTROPY = dsel.select(X, y).steps[0].h


def saved_with_header(header, frame=FRAME):
    """Save the frame as CSV below these lines of header, and give the file's name."""
    Path("t.csv").write_text(header + "\n" + frame.to_csv(index=False, header=False))
    return "t.csv"


def finds_the_cause(result, name="Q2"):
    """Tell whether the command saw just the rows of data, and picked the planted column under this name."""
    return (
        result["features"] == [name]
        and result["preparation"]["n_rows"] == N_ROWS
        and result["preparation"]["n_classes"] == 2
        and result["steps"][0]["h"] == pytest.approx(EXPECTED_ENTROPY)
    )


WORDING = 'How much?,How fast?,"Why, then?",Where?,Would you buy?'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{column}""}}"' for column in range(5))


@pytest.mark.parametrize("extra", [WORDING, f"{WORDING}\n{IMPORT_IDS}", "kg,cm,,,", "#types,,,,categorical"])
def test_rows_of_wording_units_or_types(report, extra):
    result = report(saved_with_header(f"Q1,Q2,Q3,Q4,buy\n{extra}"), "--target", "buy")
    assert finds_the_cause(result)
    assert "part of the header, not as data: line 2" in result["said"]


def test_wording_above_answers_that_are_words(report):
    words = FRAME.replace({0: "never", 1: "sometimes", 2: "often"})
    path = saved_with_header(f"Q1,Q2,Q3,Q4,buy\n{WORDING}\n{IMPORT_IDS}", words)
    assert finds_the_cause(report(path, "--target", "buy"))


def test_wording_above_the_names(report):
    assert finds_the_cause(report(saved_with_header(f"{WORDING}\nQ1,Q2,Q3,Q4,buy"), "--target", "buy"))


def test_a_first_row_with_a_stray_word_is_data(report):
    result = report(saved_with_header("Q1,Q2,Q3,Q4,buy\nrefused,1,2,0,No"), "--target", "buy")
    assert result["preparation"]["n_rows"] == N_ROWS + 1


def test_header_rows_overrides(report):
    path = saved_with_header(f"Q1,Q2,Q3,Q4,buy\n{WORDING}")
    assert report(path, "--target", "buy", "--header-rows", 1)["preparation"]["n_classes"] == 3
    path = saved_with_header("Q1,Q2,Q3,Q4,buy\n1,1,2,2,No")
    assert finds_the_cause(report(path, "--target", "buy", "--header-rows", 2))


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Rate these,,,,buy\nPrice,Speed,Look,Help,Response", "Speed"),
        ("Rate,Rate,Rate,Rate,buy\nPrice,Speed,Look,Help,", "Speed"),
        ("Ours,,Theirs,,buy\nPrice,Speed,Price,Speed,Response", "Ours: Speed"),
    ],
)
def test_a_question_above_and_its_items_below(report, header, name):
    assert finds_the_cause(report(saved_with_header(header), "--target", "buy"), name)


@pytest.mark.parametrize(("header", "target"), [("1956,1957,1958,1959,1960", "1960"), ("7,450,512,600,1960", "1960")])
def test_a_header_of_numbers(report, header, target):
    result = report(saved_with_header(header, FRAME.assign(buy=y)), "--target", target)
    assert finds_the_cause(result, name=header.split(",")[1])


def test_years_are_a_header_whatever_the_target():
    path = saved_with_header("1956,1957,1958,1959,1960", FRAME.assign(buy=y))
    assert read_table(path, ReadOptions(target="-1")).n_rows == N_ROWS


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.T.to_csv(path),
        lambda path: FRAME.T.to_csv(path, header=False),
        lambda path: FRAME.iloc[:, ::-1].T.to_csv(path, header=False, sep="\t"),
        lambda path: FRAME.set_axis(SAMPLES).T.to_csv(path, index_label=False),
        lambda path: FRAME.set_axis(SAMPLES).T.to_excel(path, engine="openpyxl"),
    ],
)
def test_a_transposed_table_with_its_class(report, write):
    write("t.xlsx")
    assert finds_the_cause(report("t.xlsx", "--target", "buy", "--transpose"))


def test_the_error_suggests_transposing(refusal):
    FRAME.T.to_csv("t.csv")
    assert "--transpose" in refusal("t.csv", "--target", "buy")
    for table, target in ((FRAME.T, "buy"), (X.T, y)):
        with pytest.raises(ValueError, match=r"X\.T"):
            dsel.select(table, target)


@pytest.mark.parametrize("form", ["tsv", "parquet"])
def test_a_transposed_table_is_matched_by_its_header(report, refusal, form):
    taxonomy = [f"k__Bacteria; s__{species}" for species in range(4)]
    table = pd.DataFrame(X, SAMPLES, FRAME.columns[:4]).T.assign(taxonomy=taxonomy)
    text = "# Constructed from biom file\n" + table.to_csv(sep="\t", index_label="#OTU ID")
    Path("t").write_bytes(text.encode() if form == "tsv" else table.to_parquet())
    pd.DataFrame({"sample": SAMPLES, "buy": y})[::-1].to_csv("c.csv", index=False)
    result = report("t", "--target-file", "c.csv", "--transpose")
    assert finds_the_cause(result)
    assert "annotation, not as samples" in result["said"]
    assert "--transpose" in refusal("t", "--target-file", "c.csv")


def test_transposed_arrays(report):
    np.save("X.npy", X.T)
    np.save("y.npy", y)
    np.savez("both.npz", X=X.T, y=y)
    assert finds_the_cause(report("X.npy", "--target-file", "y.npy", "--transpose"), "x1")
    assert finds_the_cause(report("both.npz", "--transpose"), "x1")
