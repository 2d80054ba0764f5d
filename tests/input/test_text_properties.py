"""Properties of the hand-written parsers of text: what is written in any usual way is read back as it was meant."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dsel
from dsel._input.read_options import ReadOptions
from dsel._input.text import splitting
from dsel._input.text.dates import DAY_FORMATS, date_readings
from dsel._input.text.decoding import decode
from dsel._input.text.delimited import read_delimited
from dsel._input.text.spelling import NUMBER, interpret

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
SEEDS = st.integers(0, 2**32 - 1)
WESTERN = ["âge", "Größe", "µg/ml", "°C", "año", "±SD", "€", "naïve", "élève", "São", "Å", "½", "œuf"]
OTHER = ["исход", "日本語", "λ", "≤5", "Łódź", "β-actin"]


@SEEDED
@given(
    cents=st.integers(-(10**12), 10**12),
    has_decimal_comma=st.booleans(),
    grouping=st.sampled_from(["", "mark", " ", "'"]),
    form=st.sampled_from(["{sign}{}", "{sign}${}", "{sign}{} €", "{sign}{}%", "{}{sign}"]),
)
def test_a_number_is_read_back(cents, has_decimal_comma, grouping, form):
    decimal_mark, group_mark = ",." if has_decimal_comma else ".,"
    marks = str.maketrans({".": decimal_mark, ",": group_mark if grouping == "mark" else grouping})
    field = form.format(f"{abs(cents) / 100:,.2f}".translate(marks), sign="-" if cents < 0 else "")
    assert interpret([field], ()).value[0, int(has_decimal_comma)] == cents / 100


@SEEDED
@given(st.lists(st.text("0123456789.,-+eE $%()<>'a\t", max_size=6), min_size=1, max_size=30))
def test_any_field_is_either_a_number_or_none(fields):
    meanings = interpret(fields, ())
    assert np.array_equal(meanings.flags & NUMBER != 0, ~np.isnan(meanings.value).all(axis=1))


@SEEDED
@given(
    rows=st.lists(st.lists(st.text('ab1é ,;"\t', max_size=10), min_size=3, max_size=3), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    parse=st.sampled_from([splitting._parse_with_arrow, splitting._parse_with_numpy]),
)
def test_the_fast_parsers_give_the_fields_that_were_written(rows, separator, quoting, parse):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    codes, distinct_fields = parse(text.getvalue().splitlines(keepends=True), separator)
    assert np.array(distinct_fields, object)[codes].tolist() == rows


def test_a_large_tall_file_is_split_by_arrow_and_keeps_its_line_numbers(monkeypatch):
    monkeypatch.setattr(splitting, "_parse_with_numpy", None)
    values = np.random.default_rng(0).integers(40, size=(3000, 100)) / 8 + 1000.0625
    lines = pd.DataFrame(values).add_prefix("m").to_csv(index=False).splitlines()
    table = read_delimited("\n".join(lines), ReadOptions(), spaces=False)
    np.testing.assert_array_equal(table.matrices[0].values, values)
    lines[2500] += ",1"
    with pytest.raises(ValueError, match="line 2501 has 101 fields"):
        read_delimited("\n".join(lines), ReadOptions(), spaces=False)


def random_frame(random, words):
    n_rows = int(random.choice([12, 40, 130]))
    columns = [
        lambda: random.integers(3, size=n_rows),
        lambda: np.where(random.random(n_rows) < 0.1, np.nan, random.normal(0, 50, n_rows).round(2)),
        lambda: random.choice(["north", "south, far", "east; near", *random.choice(words, 2)], n_rows),
    ]
    frame = pd.DataFrame(
        {f"{random.choice(words)} {at}": random.choice(columns)() for at in range(random.integers(2, 9))}
    )
    return frame.assign(id=[f"S{row}" for row in range(n_rows)], count=random.integers(9, size=n_rows))


@SEEDED
@given(
    seed=SEEDS,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "A study\n", "A study\nExported today\n\n", "# a remark\n"]),
)
def test_a_table_is_read_back_however_it_was_saved(seed, encoding, marks, line_end, title):
    frame = random_frame(np.random.default_rng(seed), WESTERN if encoding == "cp1252" else WESTERN + OTHER)
    text = (title + frame.to_csv(index=False, sep=marks[0], decimal=marks[1])).replace("\n", line_end)
    decoded, _ = decode(text.encode(encoding), None)
    assert decoded == text
    table = read_delimited(decoded, ReadOptions(), spaces=True)
    assert table.names.given == list(frame)
    for position, name in enumerate(frame):
        assert table.column(position).as_list() == frame[name].astype(object).where(frame[name].notna(), None).tolist()


@SEEDED
@given(
    days=st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1, max_size=8, unique=True),
    day_format=st.sampled_from(["%Y-%m-%d", *DAY_FORMATS]),
)
def test_the_true_order_of_dates_is_among_their_readings(days, day_format):
    readings = date_readings([day.strftime(day_format) for day in days])
    assert np.argsort(days).tolist() in [np.argsort(reading).tolist() for reading in readings]


ID_FORMS = ["P-{}", "{}", "{:04}", "1{:03}", "19.{}", "{}E2"]
ID_NAMES = ["id", "sample", "tree", "Nr", ""]


@SEEDED
@given(
    SEEDS, st.sampled_from(ID_FORMS), st.sampled_from(ID_NAMES), st.sampled_from(ID_NAMES), st.sampled_from([1, 0.8])
)
def test_rows_that_both_files_label_are_matched_rightly_or_refused(tmp_path_factory, seed, form, ours, theirs, share):
    random = np.random.default_rng(seed)
    row = np.arange(random.choice([40, 150]))
    table, classes = pd.DataFrame({"g": row % 3}), pd.DataFrame({"y": row + 0.5, "site": row % 2})
    for frame, name in ((table, ours), (classes, theirs)):
        frame.insert(int(random.integers(2)) if name else 0, name, [form.format(number) for number in row + 1])
    folder = tmp_path_factory.mktemp("ids")
    table.to_csv(folder / "t.csv", index=False)
    classes.sample(frac=share, random_state=random).to_csv(folder / "c.csv", index=False)
    try:
        matched = dsel.read(folder / "t.csv", target_file=folder / "c.csv", target="y")._y.values
    except ValueError as error:
        assert "--id" in str(error)
        assert form in ("{}", "{:04}", "19.{}"), "no other IDs can be anything else"
    else:
        assert np.count_nonzero(matched == row + 0.5) == np.count_nonzero(~np.isnan(matched)) == round(share * len(row))
