"""The files of each field. CI runs these on the lowest declared version of each library too."""

import gzip
import json
import re
import sys
import tomllib
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import dump_svmlight_file
from tables import WITHOUT_ORDER, assert_same, planted

import dsel
from dsel._input.files import read_table
from dsel._input.formats.registry import TEXT_FORMATS, Format
from dsel._input.frames import as_table
from dsel._input.read_options import ReadOptions

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 200
X, y = planted(N_ROWS, 12, causes=(7,))
EXPECTED = dsel.select(X, y)
FRAME = pd.DataFrame(X * 1.0).add_prefix("q").assign(y=y * 1.0)
WORDS = np.array(["no", "yes"])[y]


def make_anndata(layout):
    """The planted table as an AnnData. `layout` makes its matrix dense, or sparse in some way."""
    obs = pd.DataFrame({"type": pd.Categorical(WORDS), "batch": X[:, 0]}, index=[f"c{i}" for i in range(N_ROWS)])
    return anndata.AnnData(layout(X.astype(np.float32)), obs, pd.DataFrame(index=[f"G{j}" for j in range(12)]))


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_anndata(layout, monkeypatch):
    monkeypatch.setattr("dsel._input.formats.annotated.VALUES_PER_PIECE", 300)
    make_anndata(layout).write_h5ad("cells.h5ad")
    backed = anndata.read_h5ad("cells.h5ad", backed="r")
    if layout is not np.array:  # it must never be loaded whole
        monkeypatch.setattr(type(backed.X), "to_memory", None)
    for table in (make_anndata(layout), "cells.h5ad", backed):
        result = dsel.select(table, "type")
        assert_same(result, EXPECTED)
        assert result.names == ["G7"]


def test_obs_gives_covariates_and_ids(report, refusal):
    make_anndata(scipy.sparse.csr_matrix).write_h5ad("cells.h5ad")
    assert report("cells.h5ad", "--target", "type", "--include", "batch")["features"] == ["batch", "G7"]
    pd.DataFrame({"cell": [f"c{i}" for i in range(N_ROWS)], "kind": y})[::-1].to_csv("c.csv", index=False)
    assert report("cells.h5ad", "--target-file", "c.csv")["features"] == ["G7"]
    assert "did you mean 'type'" in refusal("cells.h5ad", "--target", "Tpye")


def test_spss_labels_and_declared_missing_values():
    frame = FRAME.assign(y=np.where(np.arange(N_ROWS) < 10, 9.0, y), age=np.where(y, 999.0, np.arange(N_ROWS) % 50))
    labels = {"y": {0: "no", 1: "yes", 9: "refused"}, "q7": {0: "never", 2: "often"}, "age": {999: "unknown"}}
    pyreadstat.write_sav(frame, "t.sav", variable_value_labels=labels, missing_ranges={"y": [9]})
    table = read_table("t.sav", ReadOptions())
    assert (table.labels[7], table.labels[12]) == (["never", "1", "often"], ["no", "yes"])
    assert "age = 999 (unknown)" in table.notes[0].text
    assert_same(dsel.select("t.sav", "y", exclude=["age"]), dsel.select(X[10:], y[10:]), WITHOUT_ORDER)
    Path("t.gz").write_bytes(gzip.compress(Path("t.sav").read_bytes()))
    assert read_table("t.gz", ReadOptions()).labels == table.labels


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version):
    clinic = pd.Categorical([f"clinic {i % 30}" for i in range(N_ROWS)])
    FRAME.assign(y=pd.Categorical(WORDS), clinic=clinic).to_stata("t.dta", write_index=False, version=version)
    result = dsel.select("t.dta", "y")
    assert (result.names, result.preparation.binned) == (["q7"], {})
    assert read_table("t.dta", ReadOptions()).labels[12] == ["no", "yes"]


@pytest.mark.parametrize(
    "variables",
    [
        {"X": X, "Y": y[:, None]},
        {"fea": scipy.sparse.csc_matrix(X * 1.0), "gnd": y},
        {"data": X, "labels": WORDS.astype(object)},
        {"counts": X, "y": WORDS},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab(variables, compressed):
    scipy.io.savemat("t.mat", variables, do_compression=compressed)
    assert_same(dsel.select("t.mat", None), EXPECTED)


def test_matlab_version_4_in_either_byte_order():
    scipy.io.savemat("t.mat", {"X": X * 1.0, "y": y * 1.0}, format="4")
    assert_same(dsel.select("t.mat", None), EXPECTED)
    numbers = np.array([1000, *X.shape, 0, 2], ">u4")
    Path("t.mat").write_bytes(numbers.tobytes() + b"X\0" + X.astype(">f8").tobytes("F"))
    assert_same(dsel.select("t.mat", y), EXPECTED)


@pytest.mark.parametrize("first", [0, 1])
def test_libsvm(first):
    dump_svmlight_file(X * 1.0, 2 * y - 1, "t.txt", zero_based=not first, comment="made by a test")
    result = dsel.select("t.txt", None)
    assert_same(result, EXPECTED)
    assert result.names == [str(7 + first)]


def test_times_of_day_are_not_libsvm():
    Path("t.txt").write_text("1 09:30 10:15\n0 11:00 10:15\n" * 5)
    assert read_table("t.txt", ReadOptions()).target is None


def test_a_workbook():
    FRAME.to_excel("t.xlsx", index=False)
    assert_same(dsel.select("t.xlsx", "y"), EXPECTED)


def test_a_folder_of_partitions():
    FRAME.assign(y=WORDS).to_parquet("parts", partition_cols=["y"])
    result = dsel.select("parts", "y")
    assert (result.names, result.preparation.n_rows) == (["q7"], N_ROWS)


def columns_of_arff(attributes, *rows):
    """Write an ARFF file and read it. Give the values of each column, by its name."""
    Path("t.arff").write_text("% a\n@relation r\n" + attributes + "\n@data\n" + "\n".join(rows))
    table = read_table("t.arff", ReadOptions())
    return {name: table.column(position).as_list() for position, name in enumerate(table.names.of_all())}


@pytest.mark.parametrize(
    ("attributes", "rows", "expected"),
    [
        ("@attribute a integer", ["0", "0.25", "?", "-1e2"], {"a": [0, 0.25, None, -100]}),
        ("@attribute\ta\t{x,z} % note", ["x % one", "% two", "z"], {"a": ["x", "z"]}),
        (
            "@attribute a{1,2}\n@ATTRIBUTE 'b c' STRING",
            [r"2, 'it\'s, 5%'", "1,'?'"],
            {"a": ["2", "1"], "b c": ["it's, 5%", "?"]},
        ),
        ("@attribute a {<5%, 'x y'}", ["<5%", '"x y"'], {"a": ["<5%", "x y"]}),
        (
            "@attribute a real\n@attribute b {u,'v,w'}",
            ["{0 2}", "{1 'v,w'}", "{}"],
            {"a": [2, 0, 0], "b": ["u", "v,w", "u"]},
        ),
        ("@attribute a date", ["2020-01-02T03:00:00"], {"a": [pd.Timestamp("2020-01-02 03:00")]}),
        ("@attribute a date \"dd/MM/yyyy 'at' HH\"", ["'02/01/2020 at 03'"], {"a": [pd.Timestamp("2020-01-02 03:00")]}),
    ],
)
def test_arff(attributes, rows, expected):
    assert columns_of_arff(attributes, *rows) == expected


@pytest.mark.parametrize(
    ("attributes", "row", "message"),
    [
        ("@attribute bag relational", "1", "'bag' is a relational attribute, which dsel does not support"),
        ("@attribute a real", "1, {0.5}", "weight, which dsel does not support"),
        ("@attribute a real", "1,2", "line 5 has 2 values"),
        ("@attribute a real", "{3 1}", "no attribute's index"),
    ],
)
def test_what_an_arff_may_not_hold(attributes, row, message):
    with pytest.raises(ValueError, match=message):
        columns_of_arff(attributes, row)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("t.txt", b"#CHROM\tPOS\tID\tREF\n", ["VCF", "##fileformat"]),
        ("t.bgen.gz", gzip.compress(b"anything"), ["BGEN", "--make-pgen"]),
        ("t", b"\x14\0\0\0" * 4 + b"bgen", ["BGEN", "--bgen"]),
        ("t.ped", b"F I 0 0 1 2 A G\n" * 9, [".ped", "--file"]),
        ("t", gzip.compress(b"X\n\0\0\0\3\0\4"), [".rds", "write.csv"]),
        ("t.mat", b"MATLAB 7.3 MAT-file", ["MATLAB 7.3", "-v7"]),
        ("t", b'[{"a": 1}, {"a": 2}]', ["JSON", "pandas"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_known_format_is_named_with_a_way_to_convert_it(refusal, name, content, words):
    Path(name).write_bytes(content)
    assert all(word in refusal(name, "--target", "0") for word in words)


# For each extra: the module that it brings, and a function that writes a file which needs it.
WRITERS = {
    "anndata": ("anndata", lambda path: make_anndata(np.array).write_h5ad(path)),
    "surveys": ("pyreadstat", lambda path: pyreadstat.write_sav(FRAME, path)),
}


@pytest.mark.parametrize("extra", WRITERS)
def test_a_damaged_file_and_a_missing_extra_are_named(refusal, monkeypatch, extra):
    module, write = WRITERS[extra]
    write("t.data")
    cut_short = Path("t.data").read_bytes()[:500]
    Path("t.data").write_bytes(cut_short)
    assert "again" in refusal("t.data", "--target", "y")
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in refusal("t.data", "--target", "y")


def test_a_damaged_matlab_file_is_named(refusal):
    scipy.io.savemat("t.mat", {"X": X, "y": y}, do_compression=True)
    Path("t.mat").write_bytes(Path("t.mat").read_bytes()[:500])
    assert "again" in refusal("t.mat", "--target", "y")


def test_every_extra_of_a_format_exists():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    sources = "".join(path.read_text("utf-8") for path in Path(dsel.__file__).parent.glob("_input/formats/**/*.py"))
    extras = set(re.findall(r'require\("[\w.]+", "(\w+)"', sources))
    assert {"files", "genotypes"} <= extras <= project["optional-dependencies"].keys()


def test_a_new_format_needs_only_its_entry():
    """JSON is otherwise refused by name, so this also shows that the refusal lapses."""
    json_format = Format(
        name="JSON",
        recognise=lambda text, options: text.startswith("{"),
        read=lambda text, options: as_table(json.loads(text)),
    )
    Path("t.json.gz").write_bytes(gzip.compress(json.dumps(FRAME.to_dict("list")).encode()))
    TEXT_FORMATS.insert(0, json_format)
    try:
        assert_same(dsel.select("t.json.gz", "y"), EXPECTED)
    finally:
        TEXT_FORMATS.remove(json_format)


def test_a_misleading_suffix_refuses_hdf5_but_not_npy():
    with open("t.pkl", "wb") as file:
        np.save(file, X)
    assert_same(dsel.select("t.pkl", y), EXPECTED)
    make_anndata(np.array).write_h5ad("t.biom")
    with pytest.raises(ValueError, match="does not read the BIOM format"):
        read_table("t.biom", ReadOptions())


def test_the_alleles_are_kept_from_one_read_of_the_bim():
    Path("t.bed").write_bytes(b"\x6c\x1b\x01" + bytes(3))
    Path("t.fam").write_text("F1 P1 0 0 1 1\nF2 P2 0 0 2 2\n")
    Path("t.bim").write_text("1 rs1 0 100 A G\n\n1\tan indel\t0\t200\tCTT\tC\n2 . 0 300 0 0\n")
    table = read_table("t.bed", ReadOptions())
    Path("t.bim").unlink()
    assert table.names.of_all() == ["rs1", "an indel", "2:300"]
    assert table.names.genotype_labels(0) == ["G/G", "A/G", "A/A", "(missing)"]
    assert table.names.genotype_labels(1) == ["C/C", "CTT/C", "CTT/CTT", "(missing)"]
    assert table.names.genotype_labels(2) == ["A2/A2", "A1/A2", "A1/A1", "(missing)"]
    assert table.names.genotype_labels(3) == []  # a covariate
