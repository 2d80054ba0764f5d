"""The class, the groups and the covariates reach the table's rows by one rule, whatever they come in."""

import pickle
from pathlib import Path

import anndata
import bed_reader
import numpy as np
import pandas as pd
import pytest
from tables import assert_same, planted

import dsel
from dsel.sklearn import DifferentialSetSelector, RankSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 200
X, y = planted(N_ROWS, 6, causes=(3,))
random = np.random.default_rng(0)
ROW = np.arange(N_ROWS)
SHUFFLED = random.permutation(N_ROWS)
IDS = [f"S{row:03}" for row in ROW]
FRAME = pd.DataFrame(X, index=IDS).add_prefix("g")
META = pd.DataFrame({"y": y, "pair": ROW // 8, "age": random.normal(50, 9, N_ROWS).round(1), "site": ROW % 3}, IDS)
COVARIATES = META[["age", "site"]]
ADJUSTED = dsel.select(FRAME.join(COVARIATES), y, include=["age", "site"])


def as_bed():
    properties = {"fid": [f"F{row // 2}" for row in ROW], "iid": IDS, "sid": list(FRAME), "pheno": y + 1}
    bed_reader.to_bed("study.bed", X.astype(np.float32), properties)
    return "study.bed"


def as_csv():
    FRAME.rename_axis("sample").to_csv("table.csv")
    return "table.csv"


def as_h5ad():
    anndata.AnnData(FRAME).write_h5ad("table.h5ad")
    return "table.h5ad"


TABLES = {
    "index": lambda: FRAME,
    "column": lambda: FRAME.rename_axis("sample").reset_index(),
    "AnnData": lambda: anndata.AnnData(FRAME),
    "h5ad": as_h5ad,
    "csv": as_csv,
    "bed": as_bed,
}


def numbers(result):
    return result.names, [step.h for step in result.steps], result.preparation.n_rows


def same(result):
    names, entropies, n_rows = numbers(result)
    return names, pytest.approx(entropies, abs=1e-6), n_rows


@pytest.mark.parametrize("kind", TABLES)
def test_each_side_is_matched_by_its_own_ids(kind):
    orders = [np.random.default_rng(seed).permutation(N_ROWS) for seed in range(3)]
    result = dsel.select(
        TABLES[kind](), META.y.iloc[orders[0]], groups=META.pair.iloc[orders[1]], covariates=COVARIATES.iloc[orders[2]]
    )
    expected = dsel.select(FRAME.join(COVARIATES), y, groups=ROW // 8, include=["age", "site"])
    assert numbers(result) == same(expected)
    assert sum("were matched" in note and "position" not in note for note in result.notes) == 3


def test_visits_of_one_subject_are_no_evidence():
    random = np.random.default_rng(1)
    subject = ROW // 10
    table = pd.DataFrame(random.normal(size=(20, 30))[subject] + random.normal(0, 0.1, (len(ROW), 30)), IDS)
    meta = pd.DataFrame({"y": subject % 2, "subject": subject}, IDS).iloc[SHUFFLED]
    assert dsel.select(table, meta.y).names
    assert dsel.select(table, meta.y, groups=meta.subject).names == []


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=N_ROWS),
        pd.Index(ROW * 7 + 100, name="patient"),
        pd.MultiIndex.from_arrays([ROW // 4, ROW % 4], names=["subject", "visit"]),
        pd.CategoricalIndex(IDS),
        pd.Index(ROW.astype(str)),
    ],
)
def test_indexes_that_hold_labels(index):
    result = dsel.select(FRAME.set_axis(index), pd.Series(y, index).iloc[SHUFFLED])
    assert numbers(result) == same(dsel.select(FRAME, y))


def test_a_series_indexed_by_both_of_plinks_ids():
    index = pd.MultiIndex.from_arrays([[f"F{row // 2}" for row in ROW], IDS], names=["FID", "IID"])
    assert numbers(dsel.select(as_bed(), pd.Series(y, index).iloc[SHUFFLED])) == same(dsel.select(FRAME, y))


@pytest.mark.parametrize("kind", TABLES)
def test_unnamed_numbers_go_by_position_and_that_is_said(kind):
    result = dsel.select(TABLES[kind](), pd.Series(y, 2 * SHUFFLED))
    assert numbers(result) == same(dsel.select(FRAME, y))
    assert any("by position" in note for note in result.notes)


def test_nothing_is_said_where_only_position_is_possible():
    assert dsel.select(X, y).notes == dsel.select(pd.DataFrame(X), pd.Series(y)).notes == []


def test_a_table_without_ids_takes_those_of_its_class():
    result = dsel.select(X, META.y, covariates=COVARIATES.iloc[SHUFFLED])
    assert numbers(result)[1:] == same(ADJUSTED)[1:]


def test_a_selector_goes_by_position_and_returns_only_its_own_columns():
    wrong_labels = META.set_axis(np.array(IDS)[SHUFFLED])
    selector = DifferentialSetSelector(covariates=wrong_labels[["age", "site"]]).fit(FRAME, wrong_labels.y)
    assert numbers(selector.result_) == same(ADJUSTED)
    assert selector.features_.tolist() == [3]
    assert RankSelector(top=1, covariates=META.age).fit(FRAME, y).scores_.nonzero()[0].tolist() == [3]
    grouped = DifferentialSetSelector().fit(FRAME, y, groups=wrong_labels.pair)
    assert_same(grouped.result_, dsel.select(X, y, groups=ROW // 8))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [([f"X{row + 1}" for row in ROW], ROW + 1), ([f"CD.{row}" for row in ROW], [f"CD-{row}" for row in ROW])],
)
def test_ids_as_r_writes_them(report, ours, theirs):
    FRAME.assign(sample=ours, injectionOrder=SHUFFLED + 1).to_csv("t.csv", index=False)
    pd.DataFrame({"sample": theirs, "y": y}).to_csv("c.csv", index=False)
    result = report("t.csv", "--target-file", "c.csv")
    assert (result["features"], result["preparation"]["n_rows"]) == (["g3"], N_ROWS)
    assert "were taken for the same" in result["said"]


@pytest.mark.parametrize("name", ["injectionOrder", "rank", "run number", "acq"])
@pytest.mark.parametrize("ours", [{}, {"sample": IDS}])
def test_two_columns_from_1_to_n_are_no_evidence_of_a_match(refusal, name, ours):
    FRAME.assign(**ours, **{name: SHUFFLED + 1}).to_csv("t.csv", index=False)
    pd.DataFrame({"sample": ROW + 1, "y": y}).to_csv("c.csv", index=False)
    assert "--id" in refusal("t.csv", "--target-file", "c.csv", "--target", "y")


def test_a_class_that_finds_no_partner():
    classes = np.array(["a", "b", "c"])[ROW % 3]
    theirs = [f"{sample}x" if label == "c" else sample for sample, label in zip(IDS, classes, strict=True)]
    (warning,) = dsel.select(FRAME, pd.Series(classes, theirs)).warnings
    assert "No row of the class 'c'" in warning


@pytest.mark.parametrize("annotation", ["flags", "positions"])
def test_types_are_decided_on_the_samples_that_remain(annotation):
    counts = np.random.default_rng(0).poisson(500 + 200 * np.outer(np.arange(12) == 7, y[:24]))
    genes = pd.DataFrame(counts, [f"g{gene}" for gene in range(12)], IDS[:24])
    if annotation == "flags":
        genes = genes.assign(**{f"{sample}_flag": list("PAM") * 4 for sample in IDS[:24]}).sort_index(axis=1)
    else:
        genes = pd.DataFrame({"Start": range(12), "Strand": "+", "a": "x", "b": "y", "c": "z"}, genes.index).join(genes)
    genes.rename_axis("gene").to_csv("t.csv")
    META.y[:24].rename_axis("sample").to_csv("c.csv")
    for data in (dsel.read("t.csv", transpose=True, target_file="c.csv"), dsel.read(genes.T, target_file="c.csv")):
        result = dsel.select(data)
        assert result.names == ["g7"]
        assert len(result.preparation.binned) == 12
        assert not any("as text" in note for note in result.notes)


def test_obs_goes_before_a_gene_of_the_same_name():
    data = anndata.AnnData(FRAME.rename(columns={"g0": "CD4"}), obs=META[["y"]].rename(columns={"y": "CD4"}))
    result = dsel.select(data, "CD4")
    assert result.names == ["g3"]
    assert "Both a column and values beside the table" in result.notes[0]


@pytest.mark.parametrize(
    "values",
    [
        META.site % 2 + 1,
        ROW % 2 + 1,
        list(ROW % 3),
        META.age,
        META.site.map(str),
        COVARIATES,
        pd.DataFrame(X),
        META.site[:9],
    ],
)
@pytest.mark.parametrize(("analysis", "argument"), [(dsel.select, "include"), (dsel.screen, "given")])
def test_values_in_the_place_of_names_are_refused(values, analysis, argument):
    with pytest.raises(ValueError, match="covariates"):
        analysis(FRAME, y, **{argument: values})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("c.cov", {"sep": " "}),
        ("c.eigenvec", {"sep": " ", "header": False}),
        ("c.eigenvec", {"sep": "\t", "header": ["#FID", "IID", "age", "site"]}),
        ("c.csv", {"sep": ";", "decimal": ",", "encoding": "utf-16", "lineterminator": "\r\n"}),
        ("c.csv", {"columns": ["age", "IID", "site"], "header": ["age", "person", "site"]}),
    ],
)
def test_a_file_of_covariates(report, name, options):
    covariates = pd.DataFrame({"FID": [f"F{row // 2}" for row in ROW], "IID": IDS}, IDS).join(COVARIATES)
    covariates.iloc[SHUFFLED].to_csv(name, index=False, **options)
    result = report(as_bed(), "--covariates", name)
    assert result["features"] == (["PC1", "PC2", "g3"] if options.get("header") is False else ADJUSTED.names)
    assert result["steps"][0]["h"] == pytest.approx(ADJUSTED.steps[0].h, abs=1e-6)
    assert dsel.select("study.bed", **result["settings"]).names == result["features"]


def test_rows_that_lack_a_covariate_are_counted():
    covariates = COVARIATES.rename_axis("IID")[3:].copy()
    covariates.iloc[:2, 0] = [-9, np.nan]
    covariates.to_csv("c.cov", sep=" ", na_rep="NA")
    result = dsel.select(as_bed(), covariates="c.cov")
    assert result.preparation.n_rows_left_out == 5
    assert "Rows left out because a covariate is missing: 5 of 200. They lack 'age', 'site'." in result.notes
    assert "150 of 200" in dsel.select(FRAME, y, covariates=COVARIATES[:50]).warnings[0]


def test_what_is_no_covariate():
    everything = META.assign(tube=[f"T{row}" for row in SHUFFLED], remarks=np.nan, other=ROW % 5)
    result = dsel.select(FRAME, META.y, covariates=everything, exclude=["pair", "other"])
    assert numbers(result) == same(ADJUSTED)
    assert all(any(repr(name) in note for note in result.notes) for name in ("y", "tube", "remarks"))


def test_a_covariate_with_the_name_of_a_column():
    table = FRAME.join(COVARIATES).reset_index(drop=True)
    assert_same(dsel.select(table, y, covariates=table[["age", "site"]]), ADJUSTED)
    assert_same(dsel.select(table, y, covariates=["age", "site"]), ADJUSTED)
    assert dsel.select(FRAME, y, covariates=(META.site > 0).rename("g0")).names[:2] == ["g0 (covariate)", "g3"]


def test_a_negative_index_counts_from_the_end_of_the_table():
    assert dsel.select(FRAME, y, covariates=COVARIATES, exclude=[-1]).preparation.set_aside == {"g5": "excluded"}


@pytest.mark.parametrize("analysis", [dsel.select, dsel.screen, dsel.rank, dsel.validate])
def test_settings_repeat_a_run_with_covariates(analysis):
    result = analysis(FRAME, y, covariates=COVARIATES.iloc[SHUFFLED])
    assert result.preparation.adjusted_for == ["age", "site"]
    assert analysis(FRAME, y, **result.settings).to_csv() == result.to_csv()
    assert "covariates=covariates" in result.to_html()


def test_read_does_what_the_command_does(report):
    Path("t.txt").write_text("A title\n" + FRAME.replace(2, 99).T.to_csv(sep="|"))
    META.iloc[SHUFFLED].rename_axis("sample").to_csv("meta.csv")
    META.age.rename_axis("sample").to_csv("c.csv")
    flags = ["--transpose", "--missing", 99, "--target-file", "meta.csv", "--target", "Y", "--covariates", "c.csv"]
    expected = report("t.txt", *flags, "--groups", "pair", "--include", "site")
    data = dsel.read("t.txt", transpose=True, missing=99, target_file="meta.csv", target="Y", covariates="c.csv")
    assert (data.shape, data.target, data.covariates) == ((N_ROWS, 7), "y", ["age"])
    result = dsel.select(pickle.loads(pickle.dumps(data)), groups="pair", include="site", keep_scores=False).to_dict()
    assert result["features"] == ["site", "age", "g3"]
    assert (result["steps"], result["preparation"]) == (expected["steps"], expected["preparation"])


def test_read_has_every_reading_flag():
    from dsel._input.read_options import ReadOptions

    assert set(dsel.read.__kwdefaults__) == {*vars(ReadOptions()), "target_file", "covariates"}


def test_several_tables_of_covariates_add_up(report):
    META[["age"]].iloc[SHUFFLED].rename_axis("sample").to_csv("age.csv")
    META[["site"]].iloc[::-1].rename_axis("sample").to_csv("site.csv")
    for covariates in (["age.csv", Path("site.csv")], [META.age.iloc[SHUFFLED], "site.csv"]):
        assert dsel.select(FRAME, y, covariates=covariates).names == ADJUSTED.names
        assert dsel.read(FRAME, covariates=covariates).covariates == ["age", "site"]
    FRAME.assign(y=y).rename_axis("sample").to_csv("table.csv")
    result = report("table.csv", "--target", "y", "--covariates", "age.csv", "--covariates", "site.csv")
    assert (result["features"], result["settings"]["covariates"]) == (ADJUSTED.names, ["age.csv", "site.csv"])


def test_a_code_for_missing_holds_for_what_is_passed_later():
    data = dsel.read(FRAME, missing=-999)
    classes = np.where(ROW < 7, -999, y)
    result = dsel.select(data, classes, covariates=COVARIATES.assign(age=META.age.mask(ROW >= 190, -999)))
    assert (result.preparation.n_rows, result.warnings) == (183, [])
    assert not any("No value matches" in note for note in result.notes)


def test_the_same_scattered_numbers_in_two_orders_are_ids():
    table = FRAME.set_axis(1000 + 7 * ROW)
    classes = pd.Series(y, table.index).iloc[SHUFFLED]
    assert numbers(dsel.select(table, classes)) == same(dsel.select(FRAME, y))
    assert numbers(dsel.select(table.rename_axis("id").reset_index(), classes)) == same(dsel.select(FRAME, y))
    assert numbers(dsel.select(table.rename_axis("id"), classes.rename_axis("id"))) == same(dsel.select(FRAME, y))


@pytest.mark.parametrize("index", [ROW, np.sort(SHUFFLED[:150])], ids=["whole", "filtered"])
def test_a_sorted_frame_is_refused_with_both_readings(index):
    table, meta = FRAME.reset_index(drop=True).loc[index], META.reset_index(drop=True).loc[index]
    in_other_order = table.sort_values("g0")
    for arguments in (
        {"X": in_other_order, "y": meta.y},
        {"X": table, "y": meta.y.sort_values()},
        {"X": table, "y": meta.y, "groups": meta.site.sort_values()},
        {"X": table, "y": meta.y, "covariates": meta[["age"]].sort_values("age")},
        {"X": table, "y": meta.y, "covariates": meta[["age", "site"]].sort_values("age")},
    ):
        with pytest.raises(ValueError, match=r"by position, or by the numbers.*rename_axis.*to_numpy"):
            dsel.select(**arguments)
    assert dsel.select(in_other_order.rename_axis("id"), meta.y.rename_axis("id")).names == ["g3"]
    assert dsel.select(in_other_order, meta.y[in_other_order.index].to_numpy()).names == ["g3"]
    by_position = meta.y[in_other_order.index].set_axis(index)
    assert DifferentialSetSelector().fit(in_other_order, by_position).features_.tolist() == [3]


def test_a_training_set_whose_table_was_numbered_afresh_goes_by_position():
    train = SHUFFLED[:150]
    table = FRAME.assign(id=ROW + 1).iloc[train].reset_index(drop=True)
    assert numbers(dsel.select(table, pd.Series(y).iloc[train])) == same(dsel.select(FRAME.iloc[train], y[train]))


@pytest.mark.parametrize("kind", TABLES)
def test_covariates_may_have_a_column_for_each_sample(kind):
    across = COVARIATES.iloc[SHUFFLED].T.rename_axis("ID")
    across.to_csv("c.txt", sep="\t")
    for covariates in ("c.txt", across):
        assert numbers(dsel.select(TABLES[kind](), META.y, covariates=covariates)) == same(ADJUSTED)


def test_a_frame_with_samples_across_may_hold_text_or_one_row():
    for covariates in (META[["age"]], COVARIATES.astype({"site": str})):
        result = dsel.select(FRAME, y, covariates=covariates.iloc[SHUFFLED].T)
        assert numbers(result) == same(dsel.select(FRAME, y, covariates=covariates))


def test_frames_that_have_lost_different_rows_are_refused():
    with pytest.raises(ValueError, match="rename_axis"):
        dsel.select(pd.DataFrame(X).drop(index=[3, 50]), pd.Series(y).drop(index=[9, 120]))


def test_a_class_file_may_have_a_column_for_each_sample():
    META.iloc[SHUFFLED].T.rename_axis("ID").to_csv("c.csv")
    data = dsel.read(as_bed(), target_file="c.csv", target="y")
    assert numbers(dsel.select(data, include=["age", "site"])) == same(ADJUSTED)


def test_covariates_do_not_count_towards_top():
    assert len(dsel.rank(FRAME, y, top=3, covariates=COVARIATES).names) == 2 + 3
    assert len(dsel.rank(FRAME.join(COVARIATES), y, top=3, covariates=["age", "site"]).names) == 2 + 3
    assert len(dsel.rank(FRAME, y, top=3, include=["g0"], covariates=COVARIATES).names) == 2 + 3
    assert RankSelector(top=3, covariates=COVARIATES).fit_transform(FRAME, y).shape == (N_ROWS, 3)


def test_a_misspelt_covariate():
    with pytest.raises(ValueError, match="'agee' is neither a file nor a column"):
        dsel.select(FRAME.join(COVARIATES), y, covariates=["site", "agee"])
