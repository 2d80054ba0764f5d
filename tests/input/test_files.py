"""Reading files: the many ways to save one table, and what is said about doubtful ones."""

import bz2
import csv
import datetime
import gzip
import io
import itertools
import lzma
import zipfile
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from tables import planted

import dsel
from dsel._input.files import read_table
from dsel._input.read_options import ReadOptions

random = np.random.default_rng(0)
N_ROWS = 80
dose = (random.random(N_ROWS) * 3000).round(2)
FRAME = pd.DataFrame(
    {
        "patient": [f"P{n}" for n in range(N_ROWS)],
        "Größe": random.choice(["groß", "klein", "mittel, eher groß"], N_ROWS),
        "dose": np.where(np.arange(N_ROWS) % 9 == 4, np.nan, dose),
        "visit": [datetime.date(2024, 1, 1) + datetime.timedelta(int(n)) for n in random.permutation(300)[:N_ROWS]],
        "stage": random.integers(4, size=N_ROWS),
        "outcome": np.where(dose > 1400, "ill", "well"),
    }
)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


class Scores(NamedTuple):
    """What must not depend on how a table was saved."""

    names: list
    entropies: list
    bin_edges: dict
    n_rows: int


def scores(source, target="outcome"):
    screen = dsel.screen(source, target)
    return Scores(screen.names, screen.h.round(9).tolist(), screen.preparation.binned, screen.preparation.n_rows)


def save_and_read(tmp_path, data, **options):
    path = tmp_path / "table"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_table(path, ReadOptions(**{"target": "outcome"} | options))


def zipped(data):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("table.csv", data)
    return out.getvalue()


def workbook(above=(), sheets=()):
    """Save the frame as xlsx, with some rows above it and some other sheets before it."""
    book = openpyxl.Workbook()
    data_rows = FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()
    for row in [*above, list(FRAME), *data_rows]:
        book.active.append(row)
    for name in sheets:
        book.create_sheet(name, 0).append(["About", "this file"])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def with_doses(format_dose, **options):
    doses = FRAME["dose"].map(format_dose, na_action="ignore")
    return FRAME.assign(dose=doses).to_csv(index=False, **options)


def european_number(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def with_spaces_around_commas(text):
    lines = []
    for row in csv.reader(io.StringIO(text)):
        fields = [f'"{field}"' if "," in field else field for field in row]
        lines.append(" , ".join(fields))
    return "\n".join(lines)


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
    "spaces": with_spaces_around_commas(CLEAN),
    "title": "Study of 2024\n\n" + CLEAN,
    "padded title": "Study of 2024,,,,,\nExported,today,,,,\n" + CLEAN,
    "title with commas": "# one, two, three, four\n" + CLEAN,
    "header twice": CLEAN.replace("\nP40,", f"\n{HEADER}\nP40,"),
    "row names": HEADER.removeprefix("patient,") + "\n" + BODY,
    "thousands": with_doses("${:,.2f}".format),
    "european thousands": with_doses(european_number, sep=";"),
    "day first": FRAME.assign(visit=[day.strftime("%d/%m/%Y") for day in FRAME["visit"]]).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "parquet": FRAME.set_axis(random.permutation(N_ROWS)).to_parquet(),
    "xlsx": workbook(),
    "xlsx with a title": workbook([["Study of 2024"], []]),
    "xlsx with a cover": workbook(sheets=["Cover"]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_saved_variant_gives_the_frames_result(tmp_path, variant):
    assert scores(save_and_read(tmp_path, VARIANTS[variant])) == scores(FRAME)


def test_no_header(tmp_path):
    table = save_and_read(tmp_path, BODY, target="-1")
    without_header = scores(table, -1)
    expected = scores(FRAME)
    assert without_header.entropies == expected.entropies
    assert without_header.n_rows == expected.n_rows
    assert table.notes[0].code == "first-row-is-data"  # the reader of class files drops the note by this code
    assert "Line 1 was read as data" in table.notes[0].text
    assert save_and_read(tmp_path, BODY, header=True).n_rows == N_ROWS - 1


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
    table = save_and_read(tmp_path, text)
    assert table.names.given == names
    assert table.n_rows == (10 if names else 11)


def test_another_code_page_must_be_named(tmp_path):
    name = "исход"
    data = f"a,{name}\n1,2\n3,4\n".encode("cp1251")
    assert save_and_read(tmp_path, data, target=name, encoding="cp1251").names.given == ["a", name]
    with pytest.raises(ValueError, match="no column is named") as refusal:
        dsel.read(tmp_path / "table", target=name)
    assert "--encoding" in refusal.value.__notes__[0]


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
        save_and_read(tmp_path, data)


def test_an_error_calls_standard_input_by_that_name(monkeypatch):
    for data in (b"", gzip.compress(CLEAN.encode())[:300]):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        with pytest.raises(ValueError, match=r"^standard input: "):
            read_table("-", ReadOptions())


def test_decimal_settles_a_doubt(tmp_path):
    for mark, first in ((".", 1.234), (",", 1234)):
        assert save_and_read(tmp_path, "a;b\n1.234;x\n5;y\n", decimal=mark).column(0).values[0] == first


def test_a_word_among_numbers_gets_a_note_and_a_remedy(tmp_path):
    text = FRAME.to_csv(index=False, na_rep="lost")
    assert "'lost' is a level beside the numbers of 'dose'" in save_and_read(tmp_path, text).notes[0].text
    assert scores(save_and_read(tmp_path, text, missing=["lost"])) == scores(FRAME)


def test_a_stray_word_does_not_turn_measurements_into_text(tmp_path):
    table = save_and_read(tmp_path, FRAME.to_csv(index=False, na_rep="<NA>").replace("<NA>", "lost", 1))
    assert scores(table) == scores(FRAME)
    assert "read as missing: 1, such as 'lost' on line 6" in table.notes[0].text


def test_categorical_columns_keep_their_spelling(tmp_path):
    assert save_and_read(tmp_path, "code,y\n1.1,a\n1.10,b\n", categorical=["code"]).labels[0] == ["1.1", "1.10"]


def test_dates_of_doubtful_order_get_a_note(tmp_path):
    text = "day,y\n" + "".join(f"{day}/{month}/2024,1\n" for day, month in itertools.product(range(1, 6), repeat=2))
    assert "day or the month first" in save_and_read(tmp_path, text).notes[0].text


def test_long_codes_and_line_breaks_stay_text(tmp_path):
    table = save_and_read(tmp_path, 'code,remark\n12345678901234567890,"one\ntwo"\n12345678901234567891,none\n')
    assert [len(table.labels[column]) for column in (0, 1)] == [2, 2]


def test_many_distinct_numbers(tmp_path):
    values = np.random.default_rng(1).normal(size=(1500, 400)).round(7)
    np.savetxt(tmp_path / "wide.csv", values, "%.7f", ",")
    np.testing.assert_array_equal(read_table(tmp_path / "wide.csv", ReadOptions()).matrices[0].values, values)


# Longer than the head, so that its later rows are split in batches.
LONG_TABLE = ["id,dose,label,y"] + [f'patient number {n},{n % 7 / 2},"é, {n % 3}",{n % 2}' for n in range(400)]


@pytest.mark.parametrize(
    "line",
    ["", " ", ",,,", LONG_TABLE[0], "p,1,x,1,", 'p,1, "a, b",1', 'p,1,"two\nlines",1', 'p,1,5" nail,1',
     'p,1,"a ""b""",1', "p,1,ééééé,1", "p, 1 ,#x,NA", ",1,x,", 'p,1,"a"b,1'],
)  # fmt: skip
def test_rows_read_in_bulk_equal_those_read_one_by_one(tmp_path, monkeypatch, line):
    def content():
        table = save_and_read(tmp_path, "\n".join([*LONG_TABLE[:300], line, *LONG_TABLE[300:]]))
        return [table.column(column).as_list() for column in range(4)], table.notes

    in_bulk = content()
    monkeypatch.setattr("dsel._input.text.splitting._split_batch", lambda lines, separator: None)
    assert in_bulk == content()


@pytest.mark.parametrize("line", ["p,1,x", "p,1,x,1,more", 'p,1,x,"1'])
def test_a_bad_line_far_down_is_reported(tmp_path, line):
    with pytest.raises(ValueError, match="line 302 "):
        save_and_read(tmp_path, "\n".join([*LONG_TABLE[:300], "", line, *LONG_TABLE[300:]]))


def test_arff(tmp_path):
    levels = ",".join(map(str, range(20)))
    rows = "".join(f"{n % 20},{'?' if n % 7 == 0 else n / 3},{'ab'[n % 2]}\n" for n in range(200))
    text = f"% c\n@RELATION r\n@attribute 'a code' {{{levels}}}\n@attribute n real\n@attribute y {{a,b}}\n@data\n{rows}"
    result = dsel.select(save_and_read(tmp_path, text), "y")
    assert result.names == ["a code"]
    assert list(result.preparation.binned) == ["n"]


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
        read_table(tmp_path / "objects.npy", ReadOptions())
