"""Random files are written and read back, for the parsers that dsel has of its own."""

import io
import re
import zipfile
from pathlib import Path
from unittest import mock

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsel._input.formats import sheet_size
from dsel._input.formats.arff import read_arff
from dsel._input.formats.plink.people import read_people
from dsel._input.read_options import ReadOptions

pytestmark = pytest.mark.usefixtures("in_tmp")
SEEDED = settings(max_examples=100, derandomize=True, database=None, deadline=None)

LINE_ENDS = st.sampled_from(["\n", "\r\n", "\r"])
AWKWARD_TEXT = st.text("a1 ,'\"%{}?@\\\t\né\xa0", max_size=4) | st.sampled_from(["50%", "<5", "?", "1 'a'", "a,{1}"])
NUMBERS = st.integers(-(10**18), 10**18) | st.floats(-1e9, 1e9)


def spell_in_arff(draw, value):
    """Quote as Weka does, or with double quotes, or not at all where there is no need."""
    if not isinstance(value, str):
        return "?" if value is None else repr(value)
    if re.fullmatch(r"[\w<]+%?", value) and draw(st.booleans()):
        return value
    quote = draw(st.sampled_from("'\""))
    return quote + re.sub(rf"[\\{quote}]", r"\\\g<0>", value).replace("\n", r"\n").replace("\t", r"\t") + quote


@st.composite
def arff_files(draw):
    """Give the text of a file, and the values of each column by its name."""
    n_rows = draw(st.integers(1, 4))
    comma = draw(st.sampled_from([",", ", ", " ,\t"]))
    lines, columns, defaults = ["% about", "@RELATION r"], {}, []
    for name in draw(st.lists(AWKWARD_TEXT, min_size=1, max_size=4, unique=True)):
        levels = draw(st.lists(AWKWARD_TEXT, min_size=1, max_size=3, unique=True))
        listed = "{" + comma.join(spell_in_arff(draw, level) for level in levels) + "}"
        kinds = [("numeric", NUMBERS, 0), ("string", AWKWARD_TEXT, "0"), (listed, st.sampled_from(levels), levels[0])]
        type_name, values, default = draw(st.sampled_from(kinds))
        lines.append(f"@attribute {spell_in_arff(draw, name)} {type_name}")
        columns[name] = draw(st.lists(values | st.sampled_from([default, None]), min_size=n_rows, max_size=n_rows))
        defaults.append(default)
    lines.append("@data")
    for row in zip(*columns.values(), strict=True):
        fields = [spell_in_arff(draw, value) for value in row]
        entries = [f"{index} {field}" for index, field in enumerate(fields) if row[index] != defaults[index]]
        lines.append(draw(st.sampled_from([comma.join(fields), "{" + comma.join(entries) + "}"])))
    comments = st.sampled_from(["", " % it's, a 'note'", "\n"])
    return draw(LINE_ENDS).join(line + draw(comments) for line in lines), columns


@SEEDED
@given(arff_files())
def test_any_arff_is_read_back(file):
    text, columns = file
    table = read_arff(text, ReadOptions())
    assert table.names.of_all() == list(columns)
    assert [table.column(position).as_list() for position in range(len(columns))] == list(columns.values())


@SEEDED
@given(arff_files(), st.data())
def test_a_damaged_arff_is_read_or_refused_in_its_own_words(file, data):
    text, _ = file
    place = data.draw(st.integers(0, len(text)))
    try:
        read_arff(text[:place] + data.draw(AWKWARD_TEXT) + text[place + 1 :], ReadOptions())
    except ValueError as error:
        assert re.search(r"line \d|no rows", str(error))


@pytest.mark.parametrize(
    ("attribute", "row", "value"),
    [
        ("{50%, 60%}", "60% % a note", "60%"),
        ("{'a\xa0b', c}", "{}", "a\xa0b"),
        ("integer", "-9007199254740993", -9007199254740993),
    ],
)
def test_the_corners_of_arff(attribute, row, value):
    table = read_arff(f"@relation r\n@attribute a {attribute}\n@data\n{row}", ReadOptions())
    assert table.column(0).as_list() == [value]


WORDS = st.text("a1_-.é#", min_size=1, max_size=3).filter(lambda word: not word.startswith("#"))
PSAM_STARTS = [["FID", "IID", "PAT", "MAT", "SEX"], ["FID", "IID"], ["IID", "SID", "SEX"], ["IID"]]


@SEEDED
@given(st.data(), st.booleans(), st.sampled_from(["\t", " ", "  "]), LINE_ENDS, st.sampled_from(["utf-8", "utf-8-sig"]))
def test_any_fam_or_psam_is_read_back(data, has_header, separator, line_end, encoding):
    names = data.draw(st.sampled_from(PSAM_STARTS)) if has_header else PSAM_STARTS[0]
    names = [*names, *(f"PHENO{number + 1}" for number in range(data.draw(st.integers(1 - has_header, 3))))]
    # Only tabs can set off a field that holds a blank.
    fields = WORDS | st.just("not ill") if separator == "\t" and len(names) > 1 else WORDS
    rows = data.draw(st.lists(st.lists(fields, min_size=len(names), max_size=len(names)), min_size=1, max_size=4))
    lines = ["## a comment", *["#" + separator.join(names)] * has_header, *map(separator.join, rows), ""]
    Path("t.fam").write_bytes(data.draw(st.sampled_from([line_end, 2 * line_end])).join(lines).encode(encoding))
    people = read_people(Path("t.fam"))
    assert people.fields == {name: [row[index] for row in rows] for index, name in enumerate(names)}
    assert people.has_header == has_header


def workbook_of(cells, styled_cell):
    book = openpyxl.Workbook()
    book.active.cell(*styled_cell).number_format = "0.00"
    for place, value in cells.items():
        book.active.cell(*place, value)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


PLACES = st.tuples(st.integers(1, 6), st.sampled_from([1, 2, 3, 26, 27, 703, 16384]))
CELL_VALUES = st.sampled_from([1.5, 0, True, "a", '</c><c r="Z9">', "</row>", "=A1"])


@settings(SEEDED, max_examples=40)
@given(st.dictionaries(PLACES, CELL_VALUES), PLACES, st.booleans(), st.integers(800, 1000))
def test_the_scan_finds_the_end_of_each_row(cells, styled_cell, has_prefix, piece_bytes):
    xml = zipfile.ZipFile(io.BytesIO(workbook_of(cells, styled_cell))).read("xl/worksheets/sheet1.xml")
    if has_prefix:
        xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml)
    with mock.patch.object(sheet_size, "PIECE_BYTES", piece_bytes):
        scan = list(sheet_size._scan_rows(io.BytesIO(xml)))
    found = [(count, int(cell["row"]), sheet_size._column_number(cell["letters"])) for count, cell in scan]
    rows = [[place for place in cells if place[0] == row] for row in sorted({row for row, _ in cells})]
    assert found == [(len(places), *max(places)) for places in rows]


@settings(SEEDED, max_examples=30)
@given(st.integers(3, 12), st.integers(2, 5), st.integers(200, 1 << 20), st.integers(600, 1 << 14))
def test_a_far_value_is_named_but_a_far_style_is_not(height, width, far_row, far_column):
    table = {(row + 1, column + 1): 1 for row in range(height) for column in range(width)}
    far = far_row, far_column
    sheet_size.check_sheet_sizes(workbook_of(table, far), ["Sheet"], ReadOptions())
    with_stray = workbook_of({**table, far: "x"}, far)
    sheet_size.check_sheet_sizes(with_stray, ["Another sheet"], ReadOptions())
    with pytest.raises(ValueError, match=f"cell {openpyxl.utils.get_column_letter(far_column)}{far_row} "):
        sheet_size.check_sheet_sizes(with_stray, ["Sheet"], ReadOptions())
