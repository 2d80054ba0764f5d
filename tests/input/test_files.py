import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from tables import planted

import dsel
from dsel._input.files import read
from dsel._input.read_options import ReadOptions

random = np.random.default_rng(0)
M = 80
dose = (random.random(M) * 3000).round(2)
FRAME = pd.DataFrame(
    {
        "patient": [f"P{n}" for n in range(M)],
        "Größe": random.choice(["groß", "klein", "mittel, eher groß"], M),
        "dose": np.where(np.arange(M) % 9 == 4, np.nan, dose),
        "visit": [datetime.date(2024, 1, 1) + datetime.timedelta(int(n)) for n in random.permutation(300)[:M]],
        "stage": random.integers(4, size=M),
        "outcome": np.where(dose > 1400, "ill", "well"),
    }
)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def scores(source, target="outcome"):
    table = dsel.screen(source, target)
    return table.names, table.h.round(9).tolist(), table.preparation.binned, table.preparation.n_rows


def saved(tmp_path, data, **hints):
    path = tmp_path / "table"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read(path, ReadOptions(**{"target": "outcome"} | hints))


def zipped(data):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("table.csv", data)
    return out.getvalue()


def workbook(above=(), sheets=()):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in [*above, list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    for name in sheets:
        book.create_sheet(name, 0).append(["About", "this file"])
    book.save(out)
    return out.getvalue()


def with_doses(form, **options):
    return FRAME.assign(dose=FRAME["dose"].map(form, na_action="ignore")).to_csv(index=False, **options)


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", "\n,,,,,\n", "\n \n")},
    **{repr(mark): FRAME.to_csv(index=False, sep=mark) for mark in "\t;|"},
    **{
        f"missing {word}": FRAME.to_csv(index=False, na_rep=word) for word in ("NA", "n/a", "?", "NULL", "#DIV/0!", "-")
    },
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "sep line": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "look-alikes": CLEAN.replace("eher groß", "eher\u00a0groß", 3).replace("well", "\uff57ell\u200b", 3),
    "quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "spaces": "\n".join(" , ".join(f'"{v}"' if "," in v else v for v in row) for row in csv.reader(io.StringIO(CLEAN))),
    "title": "Study of 2024\n\n" + CLEAN,
    "padded title": "Study of 2024,,,,,\nExported,today,,,,\n" + CLEAN,
    "title with commas": "# one, two, three, four\n" + CLEAN,
    "header twice": CLEAN.replace("\nP40,", f"\n{HEADER}\nP40,"),
    "row names": HEADER.removeprefix("patient,") + "\n" + BODY,
    "thousands": with_doses("${:,.2f}".format),
    "european thousands": with_doses(lambda v: f"{v:,.2f}".translate({44: ".", 46: ","}), sep=";"),
    "day first": FRAME.assign(visit=[day.strftime("%d/%m/%Y") for day in FRAME["visit"]]).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "parquet": FRAME.set_axis(random.permutation(M)).to_parquet(),
    "xlsx": workbook(),
    "xlsx with a title": workbook([["Study of 2024"], []]),
    "xlsx with a cover": workbook(sheets=["Cover"]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_saved_variant_gives_the_frames_result(tmp_path, variant):
    assert scores(saved(tmp_path, VARIANTS[variant])) == scores(FRAME)


def test_no_header(tmp_path):
    table = saved(tmp_path, BODY, target="-1")
    assert scores(table, -1)[1::2] == scores(FRAME)[1::2]
    assert "Line 1 was read as data" in table.notes[0]
    assert saved(tmp_path, BODY, header=True).n_rows == M - 1


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,2,3,4\n" + "0,1,1,0,1\n1,0,1,1,0\n" * 5, list("01234")),
        ("400,410,class\n" + "0.5,0.6,a\n0.1,0.2,b\n" * 5, ["400", "410", "class"]),
        (",a,b\n" + "0,x,y\n1,y,x\n" * 5, ["x0", "a", "b"]),
        ("a  b   c\n" + "1  2   3\n 4 5 6\n" * 5, ["a", "b", "c"]),
        ("u,v,w\n" + "u,v,w2\nu,v2,w\n" * 5, None),
        ("1,,\n" + "0,1,1\n1,0,1\n" * 5, None),
    ],
)
def test_the_header_is_recognised(tmp_path, text, names):
    table = saved(tmp_path, text)
    assert (table.names.given, table.n_rows) == (names, 10 + (names is None))


def test_the_targets_name_settles_the_code_page(tmp_path):
    name = "исход"
    assert saved(tmp_path, f"a,{name}\n1,2\n3,4\n".encode("cp1251"), target=name).names.given == ["a", name]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("\nP7,", "\n"), "line 9 has 5 fields, but the table has 6"),
        (CLEAN.replace("\nP70,", "\nP70,extra,"), "line 72 has 7 fields"),
        (CLEAN.replace("\nP0,", "\n"), "line 2 has 5 fields"),
        (CLEAN + "Total\n", "line 82 has 1 fields"),
        ('a,b\n1,x\n2,"y\n3,z\n4,z\n', "line 3 opens a quote"),
        ('a,b\n1,"x\n2,y\n3,z\n4,"z\n5,z\n', "line 2 opens a quote"),
        ("a;b\n1.234;x\n5;y\n2.000;x\n", "'1.234' on line 2 can be read with either decimal mark"),
        ("", "no rows"),
        (HEADER, "a header but no rows"),
        (gzip.compress(CLEAN.encode())[:300], "damaged or cut short"),
        (bz2.compress(CLEAN.encode())[:300], "ended before|damaged"),
        (workbook()[:900], "damaged or cut short"),
        (bytes(range(256)) * 2, "no text file"),
        (CLEAN.encode() + BODY.encode("cp1252"), "not UTF-8, but earlier lines are"),
        ("@relation r\n@attribute a {x}\n@data\ny\n", "not valid ARFF.*line 4"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, data, message):
    with pytest.raises(ValueError, match=message):
        saved(tmp_path, data)


def test_decimal_settles_a_doubt(tmp_path):
    for mark, first in ((".", 1.234), (",", 1234)):
        assert saved(tmp_path, "a;b\n1.234;x\n5;y\n", decimal=mark).column(0).values[0] == first


def test_a_word_among_numbers_gets_a_note_and_a_remedy(tmp_path):
    text = FRAME.to_csv(index=False, na_rep="lost")
    assert "read as text, because of 'lost' on line 6" in saved(tmp_path, text).notes[0]
    assert scores(saved(tmp_path, text, missing=["lost"])) == scores(FRAME)


def test_a_stray_word_does_not_turn_measurements_into_text(tmp_path):
    table = saved(tmp_path, FRAME.to_csv(index=False, na_rep="<NA>").replace("<NA>", "<5", 1))
    assert scores(table) == scores(FRAME)
    assert "read as missing: 1, such as '<5' on line 6" in table.notes[0]


def test_categorical_columns_keep_their_spelling(tmp_path):
    assert saved(tmp_path, "code,y\n1.1,a\n1.10,b\n", categorical=["code"]).labels[0] == ["1.1", "1.10"]


def test_dates_of_doubtful_order_get_a_note(tmp_path):
    text = "day,y\n" + "".join(f"{d}/{m}/2024,1\n" for d in range(1, 6) for m in range(1, 6))
    assert "day or the month first" in saved(tmp_path, text).notes[0]


def test_long_codes_and_line_breaks_stay_text(tmp_path):
    table = saved(tmp_path, 'code,remark\n12345678901234567890,"one\ntwo"\n12345678901234567891,none\n')
    assert [len(table.labels[j]) for j in (0, 1)] == [2, 2]


def test_many_distinct_numbers(tmp_path):
    values = np.random.default_rng(1).normal(size=(1500, 400)).round(7)
    np.savetxt(tmp_path / "wide.csv", values, "%.7f", ",")
    np.testing.assert_array_equal(read(tmp_path / "wide.csv", ReadOptions()).matrices[0].values, values)


LONG = ["id,dose,label,y"] + [f'patient number {n},{n % 7 / 2},"é, {n % 3}",{n % 2}' for n in range(400)]


@pytest.mark.parametrize(
    "line",
    ["", " ", ",,,", LONG[0], "p,1,x,1,", 'p,1, "a, b",1', 'p,1,"two\nlines",1', 'p,1,5" nail,1', 'p,1,"a ""b""",1',
     "p,1,ééééé,1", "p, 1 ,#x,NA", ",1,x,", 'p,1,"a"b,1'],
)  # fmt: skip
def test_rows_read_in_bulk_equal_those_read_one_by_one(tmp_path, monkeypatch, line):
    def content():
        table = saved(tmp_path, "\n".join([*LONG[:300], line, *LONG[300:]]))
        columns = [table.column(j) for j in range(4)]
        return [[c.labels[v] if c.text and v >= 0 else str(v) for v in c.values] for c in columns], table.notes

    in_bulk = content()
    monkeypatch.setattr("dsel._input.text.splitting._split_batch", lambda lines, separator: None)
    assert in_bulk == content()


@pytest.mark.parametrize("line", ["p,1,x", "p,1,x,1,more", 'p,1,x,"1'])
def test_a_bad_line_far_down_is_reported(tmp_path, line):
    with pytest.raises(ValueError, match="line 302 "):
        saved(tmp_path, "\n".join([*LONG[:300], "", line, *LONG[300:]]))


def test_arff(tmp_path):
    levels = ",".join(map(str, range(20)))
    rows = "".join(f"{n % 20},{'?' if n % 7 == 0 else n / 3},{'ab'[n % 2]}\n" for n in range(200))
    text = f"% c\n@RELATION r\n@attribute 'a code' {{{levels}}}\n@attribute n real\n@attribute y {{a,b}}\n@data\n{rows}"
    result = dsel.select(saved(tmp_path, text), "y")
    assert (result.names, list(result.preparation.binned)) == (["a code"], ["n"])


def test_numpy_files(tmp_path):
    X, y = planted()
    np.save(tmp_path / "X.npy", np.asfortranarray(X))
    np.savez_compressed(tmp_path / "both.npz", X=X, y=y)
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_array(X))
    for path, target in (("X.npy", y), ("both.npz", "y"), ("both.npz", None), ("sparse.npz", y)):
        assert dsel.select(tmp_path / path, target) == dsel.select(X, y)


def test_pickled_arrays_are_not_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}]]))
    with pytest.raises(ValueError, match="numeric or text dtype"):
        read(tmp_path / "objects.npy", ReadOptions())
