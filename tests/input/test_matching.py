"""Rows are matched to those of a class file by their IDs."""

from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd
import pytest
from tables import planted

import dsel
from dsel.sklearn import DifferentialSetSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 200
X, y = planted(N_ROWS, 6, causes=(3,))  # the class depends on g3 alone
FRAME = pd.DataFrame(X).add_prefix("g")
RIGHT_ENTROPY = dsel.select(X, y).steps[0].h
ROW = np.arange(N_ROWS)
random = np.random.default_rng(0)
SHUFFLED = random.permutation(N_ROWS)
IDS = {
    "text": [f"S{i:03}" for i in ROW],
    "from 1": ROW + 1,
    "scattered numbers": random.choice(10**7, N_ROWS, replace=False),
    "long numbers": [f"{10**17 + 3 * i}" for i in SHUFFLED],
    "fractions": [f"1939.{i + 101}7" for i in ROW],
    "numbers and a few words": [f"blank{i}" if i % 50 == 7 else str(5000 + 13 * i) for i in ROW],
}


def save(frame, name, **options):
    """Write a CSV file, without the index unless it is asked for, and give its name."""
    frame.to_csv(name, **{"index": False} | options)
    return name


def is_right(result):
    """Tell whether a run gave just what the table gives with its rows rightly matched."""
    return result["features"] == ["g3"] and result["steps"][0]["h"] == pytest.approx(RIGHT_ENTROPY, abs=1e-6)


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_the_class_file_never_matters(report, kind, seed):
    """Whatever the IDs are called, wherever they stand, and whatever else the two files hold."""
    random = np.random.default_rng(seed)
    name_in_table, name_in_file = random.choice(["sample", "code", "Probe Nr", "barcode"], 2)
    table = FRAME.copy()
    table.insert(int(random.integers(7)), name_in_table, IDS[kind])
    classes = pd.DataFrame({name_in_file: IDS[kind], "age": random.integers(20, 90, N_ROWS), "status": y})
    classes = classes.iloc[:, random.permutation(3)]
    save(table, "t.csv", index=bool(seed % 2))
    for order in (ROW, random.permutation(N_ROWS), np.argsort(y)):
        save(classes.iloc[order].reset_index(drop=True), "c.csv", index=seed > 1)
        result = report("t.csv", "--target-file", "c.csv", "--target", "status")
        assert is_right(result)
        assert "Rows were matched" in result["said"]


def test_an_id_deep_in_a_wide_table_of_counts(report):
    table = pd.concat([FRAME, pd.DataFrame(np.random.default_rng(1).integers(10**6, size=(N_ROWS, 100)))], axis=1)
    table.insert(50, "k", IDS["scattered numbers"])
    classes = pd.DataFrame({"who": IDS["scattered numbers"], "status": y}).iloc[SHUFFLED]
    result = report(save(table, "t.csv"), "--target-file", save(classes, "c.csv"), "--target", "status")
    assert is_right(result)
    assert result["preparation"]["set_aside"] == {"k": "identifier"}


def test_rows_without_a_partner_are_counted(report):
    classes = pd.DataFrame({"s": [*IDS["text"][20:], "other"], "status": [*y[20:], 0]})
    result = report(save(FRAME.assign(s=IDS["text"]), "t.csv"), "--target-file", save(classes[::-1], "c.csv"))
    assert result["steps"][0]["h"] == pytest.approx(dsel.select(X[20:], y[20:]).steps[0].h)
    assert "20 of 200, such as 'S000'" in result["said"]
    assert "1 of 181, such as 'other'" in result["said"]


def test_zeros_that_a_spreadsheet_dropped(report):
    classes = pd.DataFrame({"s": ROW * 3, "status": y}).iloc[SHUFFLED]
    save(FRAME.assign(s=[f"{i * 3:05}" for i in ROW]), "t.csv")
    assert is_right(report("t.csv", "--target-file", save(classes, "c.csv")))


@pytest.mark.parametrize("separator", [",", " "])
def test_row_names_and_a_class_file_with_no_header(report, separator):
    save(FRAME.set_axis(IDS["text"]), "t.csv", index=True, index_label=False)
    save(pd.DataFrame({"s": IDS["text"], "status": y}).iloc[SHUFFLED], "c.txt", header=False, sep=separator)
    assert is_right(report("t.csv", "--target-file", "c.txt"))


def test_ids_that_are_unique_only_together(report):
    keys = {"subject": [f"P{i // 4}" for i in ROW], "visit": ROW % 4}
    classes = pd.DataFrame(keys | {"status": y}).iloc[SHUFFLED]
    assert is_right(report(save(FRAME.assign(**keys), "t.csv"), "--target-file", save(classes, "c.csv")))


def test_a_row_for_each_subject_serves_all_its_visits(report):
    classes = pd.DataFrame({"subject": IDS["text"], "status": y}).iloc[SHUFFLED]
    save(FRAME.assign(subject=IDS["text"]).iloc[np.repeat(ROW, 3)], "t.csv")
    matched = report("t.csv", "--target-file", save(classes, "c.csv"), "--groups", "subject")
    expected = dsel.select(FRAME.iloc[np.repeat(ROW, 3)], np.repeat(y, 3), groups=np.repeat(ROW, 3))
    assert matched["features"] == ["g3"]
    assert matched["steps"][0]["h"] == pytest.approx(expected.steps[0].h, abs=1e-6)
    assert "as with a subject's ID" in report("t.csv", "--target-file", "c.csv")["said"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [({}, {}), ({"s": IDS["text"]}, {}), ({}, {"s": IDS["text"]}), ({"s": IDS["text"]}, {"age": ROW % 70})],
)
@pytest.mark.parametrize("index", [False, True])
def test_position_is_used_where_there_are_no_ids_to_compare(report, ours, theirs, index):
    save(FRAME.assign(**ours), "t.csv", index=index)
    save(pd.DataFrame(theirs | {"status": y}, index=ROW + 1), "c.csv", index=index)
    result = report("t.csv", "--target-file", "c.csv", "--target", "status")
    assert is_right(result)
    assert "by position" in result["said"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (IDS["text"], [f"s-{i}" for i in ROW]),
        (IDS["text"], IDS["scattered numbers"]),
        (ROW + 1000, ROW + 5000),
    ],
)
@pytest.mark.parametrize("index", [False, True])
def test_ids_that_disagree_are_refused(refusal, ours, theirs, index):
    save(FRAME.assign(sample=ours, age=SHUFFLED * 1.5), "t.csv", index=index)
    save(pd.DataFrame({"SampleID": theirs, "age": SHUFFLED * 1.5, "status": y}), "c.csv", index=index)
    said = refusal("t.csv", "--target-file", "c.csv", "--target", "status")
    assert all(text in said for text in ("no ID in c.csv matches", f"'{ours[0]}'", f"'{theirs[0]}'"))


def test_an_id_that_is_listed_twice_must_say_the_same(report, refusal):
    save(FRAME.assign(s=IDS["text"]), "t.csv")
    classes = pd.DataFrame({"s": [*IDS["text"], "S005"], "status": [*y, y[5]]})
    assert is_right(report("t.csv", "--target-file", save(classes, "c.csv")))
    classes.loc[N_ROWS, "status"] = 1 - y[5]
    assert "'S005' more than once" in refusal("t.csv", "--target-file", save(classes, "c.csv"))


def test_id_settles_a_doubt(report, refusal):
    save(FRAME.assign(tube=IDS["text"]), "t.csv")
    classes = pd.DataFrame({"mate": np.roll(IDS["text"], 1), "own": IDS["text"], "status": y}).iloc[SHUFFLED]
    arguments = "t.csv", "--target-file", save(classes, "c.csv"), "--target", "status"
    assert "they disagree" in refusal(*arguments)
    assert is_right(report(*arguments, "--id", "tube=own"))
    assert is_right(report(*arguments, "--id", "own"))
    assert "no column is named 'nobody'" in refusal(*arguments, "--id", "nobody")


def test_covariates_come_from_the_class_file_too(report):
    classes = pd.DataFrame({"s": IDS["text"], "site": X[:, 0], "status": y}).iloc[SHUFFLED]
    save(FRAME.assign(s=IDS["text"]), "t.csv")
    result = report("t.csv", "--target-file", save(classes, "c.csv"), "--target", "status", "--include", "site")
    assert result["features"] == ["site", "g3"]
    assert result["steps"][0]["h"] == pytest.approx(dsel.select(X, y, include=[0]).steps[0].h)


def write_bed(fid, iid, pheno=None):
    """Write X as PLINK's files, by default without a class, and give the name of the .bed."""
    properties = {"fid": fid, "iid": iid, "sid": list(FRAME), "pheno": ["-9"] * N_ROWS if pheno is None else pheno}
    bed_reader.to_bed("study.bed", X.astype(np.float32), properties)
    return "study.bed"


@pytest.mark.parametrize("header", [False, ["FID", "IID", "s", "sex"], ["fid", "iid", "s", "sex"], list("absd")])
@pytest.mark.parametrize("fid", [[f"F{i // 2}" for i in ROW], (ROW // 2).astype(str)])
def test_an_iid_may_be_unique_only_in_its_family(report, header, fid):
    classes = pd.DataFrame({"f": fid, "i": ROW % 2 + 1, "s": y + 1, "sex": 2 - ROW % 2}).iloc[SHUFFLED]
    save(classes, "pheno.txt", sep=" ", header=header)
    assert is_right(report(write_bed(fid, (ROW % 2 + 1).astype(str)), "--target-file", "pheno.txt", "--target", "2"))


def test_a_family_does_not_stand_in_for_its_member(refusal):
    fid = [f"F{i}" for i in ROW]
    save(pd.DataFrame({"FID": fid, "IID": [f"I{i}_x" for i in ROW], "s": y + 1}), "pheno.txt", sep=" ")
    said = refusal(write_bed(fid, [f"I{i}" for i in ROW]), "--target-file", "pheno.txt")
    assert all(text in said for text in ("no ID", "'I0_x'", "'I0'"))
    assert "--target-file" in refusal("study.bed")


def test_plinks_missing_classes(report):
    pheno = ["0", "na", "-9", "unknown", *map(str, y[4:] + 1)]
    result = report(write_bed(["0"] * N_ROWS, [f"I#{i}" for i in ROW], pheno))
    assert result["preparation"]["n_classes"] == 2
    assert result["preparation"]["n_rows"] == N_ROWS - 4
    assert report("study.bed", "--target-file", "study.fam")["steps"] == result["steps"]


def test_the_names_of_variants():
    write_bed(["0"] * N_ROWS, IDS["text"], y + 1)
    names = ["rs#3", ".", ".", "a", "b", "c"]
    Path("study.bim").write_text("".join(f"7 {name} 0 {100 + j} A G\n" for j, name in enumerate(names)))
    assert sorted(dsel.screen("study.bed", None).names) == ["7:101", "7:102", "a", "b", "c", "rs#3"]


def test_pandas_indexes_that_hold_ids():
    table = FRAME.set_axis(IDS["text"])
    classes = pd.Series(y, IDS["text"]).iloc[SHUFFLED]
    result = dsel.select(table, classes)
    assert result.steps[0].h == pytest.approx(RIGHT_ENTROPY)
    assert "matched by their indexes" in result.notes[0]
    assert dsel.select(table, classes[:150]).preparation.n_rows == 150
    with pytest.raises(ValueError, match="none matches: X has 'S000', and y 's"):
        dsel.select(table, classes.rename(str.lower))
    assert not DifferentialSetSelector().fit(table, classes).features_.size  # a pipeline goes by position


def test_ids_that_would_be_equal_as_numbers(report):
    ids = [f"1939.{i + 1}" for i in ROW]
    save(pd.DataFrame({"#SampleID": ids, "status": y}).iloc[SHUFFLED], "c.csv")
    assert is_right(report(save(FRAME.assign(sample=ids), "t.csv"), "--target-file", "c.csv"))


@pytest.mark.parametrize("values", [ROW % 2, ROW // 4])
def test_a_shared_column_can_show_that_position_is_wrong(report, refusal, values):
    classes = pd.DataFrame({"k": values, "status": y})
    target = ("--target", "status")
    save(FRAME.assign(k=values), "t.csv")
    assert is_right(report("t.csv", "--target-file", save(classes, "c.csv"), *target))
    save(classes.iloc[SHUFFLED], "c.csv")
    assert "'k', which differs row by row" in refusal("t.csv", "--target-file", "c.csv", *target)


@pytest.mark.parametrize("header", ["tree", "FID"])
def test_ids_that_look_like_powers_of_ten(report, header):
    ids = [f"{site}E{tree}" for site in range(1, 41) for tree in range(1, 6)]  # as numbers, 1E2 would be 10E1
    save(pd.DataFrame({"status": y + 1, header: ids}).iloc[SHUFFLED], "c.csv")
    for table in (write_bed(ids, ids), save(FRAME.assign(plant=ids), "t.csv")):
        assert is_right(report(table, "--target-file", "c.csv"))


def test_a_few_powers_of_ten_are_doses():
    save(pd.DataFrame({"dose": np.array(["1E1", "1E2", "2E2"])[X[:, 3]], "y": y}), "t.csv")
    assert dsel.select("t.csv", "y").steps[0].table.levels == [10, 100, 200]


def test_a_doubt_names_a_flag_for_each_reading(report, refusal):
    save(FRAME.assign(k=SHUFFLED + 1), "t.csv")
    arguments = "t.csv", "--target-file", "c.csv", "--target", "status"
    save(pd.DataFrame({"n": ROW + 1, "status": y}), "c.csv")
    assert all(flag in refusal(*arguments) for flag in ("--id COLUMN=COLUMN", "--no-id"))
    assert is_right(report(*arguments, "--no-id"))
    assert dsel.select(dsel.read("t.csv", target_file="c.csv", target="status", id=False)).names == ["g3"]
    save(pd.DataFrame({"n": ROW + 1, "status": y[np.argsort(SHUFFLED)]}), "c.csv")
    assert is_right(report(*arguments, "--id", "k=n"))


def test_two_targets_are_refused(cli):
    status, _, said = cli("select", save(FRAME, "t.csv"), "--target", "g0", "--target", "g1")
    assert (status, "--target is given twice" in said) == (2, True)


@pytest.mark.parametrize("id_columns", [["f", "i"], ["i"]])
def test_plinks_numbers_for_phenotypes_without_a_header(report, id_columns):
    classes = pd.DataFrame({"f": "F", "i": IDS["text"], "first": y + 1, "second": X[:, 0] / 2}).iloc[SHUFFLED]
    save(classes[[*id_columns, "first", "second"]], "p.txt", sep=" ", header=False)
    arguments = write_bed(["F"] * N_ROWS, IDS["text"]), "--target-file", "p.txt", "--target"
    assert is_right(report(*arguments, "PHENO1"))
    assert report(*arguments, "PHENO2")["features"] == ["g0"]


@pytest.mark.parametrize("in_fam", [False, True])
def test_minus_nine_among_its_neighbours_is_refused(report, refusal, in_fam):
    trait = -12 + 2 * X[:, 3].astype(int) + ROW % 4
    arguments = [write_bed(["0"] * N_ROWS, IDS["text"], trait)]
    if not in_fam:
        arguments += ["--target-file", save(pd.DataFrame({"s": IDS["text"], "change": trait}), "c.csv")]
    assert all(flag in refusal(*arguments) for flag in ("--not-missing=-9", "--missing=-9"))
    assert report(*arguments, "--not-missing=-9")["preparation"]["n_rows"] == N_ROWS
    assert report(*arguments, "--missing=-9")["preparation"]["n_rows"] == np.count_nonzero(trait != -9)
    assert dsel.select("study.bed", y).names == ["g3"]  # a phenotype that is not used does no harm


@pytest.mark.parametrize(("id_name", "classes"), [("IID", list("12")), ("sample", list("012"))])
def test_zero_is_missing_only_in_plinks_own_files(report, id_name, classes):
    save(pd.DataFrame({id_name: IDS["text"], "stage": X[:, 3]}), "c.csv")
    assert sorted(report(write_bed(["0"] * N_ROWS, IDS["text"]), "--target-file", "c.csv")["classes"]) == classes


def test_words_do_not_overrule_numbers_that_are_named_as_ids(report, refusal):
    wells = np.array([f"W{row}" for row in ROW])
    save(FRAME.assign(sample_id=ROW + 500, well=wells), "t.csv")
    save(pd.DataFrame({"sample_id": ROW + 500, "well": wells[SHUFFLED], "y": y}), "c.csv")
    arguments = "t.csv", "--target-file", "c.csv", "--target", "y"
    assert "by 'well', or by 'sample_id', and they disagree" in refusal(*arguments)
    assert is_right(report(*arguments, "--id", "sample_id", "--exclude", "well"))


def test_row_numbers_in_two_orders_are_refused(report, refusal):
    save(FRAME, "t.csv", index=True)
    arguments = "t.csv", "--target-file", save(pd.DataFrame({"y": y}).iloc[SHUFFLED], "c.csv", index=True)
    assert "--no-id" in refusal(*arguments)
    assert is_right(report(*arguments, "--id", "0"))


def test_decimal_ids_that_were_read_as_numbers_are_refused(report, refusal):
    ids = [f"19.{row + 1}" for row in ROW]
    save(FRAME.assign(tree=ids), "t.csv")
    arguments = "t.csv", "--target-file", save(pd.DataFrame({"y": y, "plant": ids}).iloc[SHUFFLED], "c.csv")
    assert "1.1 and 1.10 may differ" in refusal(*arguments)
    assert is_right(report(*arguments, "--id", "tree=plant"))


@pytest.mark.parametrize("ids", [5000 + 7 * ROW, [f"{row // 20}.{row % 20}" for row in ROW]], ids=["whole", "decimal"])
def test_a_family_id_that_repeats_the_iid_is_no_phenotype(report, ids):
    save(pd.DataFrame({"f": ids, "i": ids, "y": y}).iloc[SHUFFLED], "p.txt", sep=" ", header=False)
    save(FRAME.assign(IID=ids), "t.csv")
    assert is_right(report("t.csv", "--target-file", "p.txt", "--target", "PHENO1"))
