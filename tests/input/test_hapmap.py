"""HapMap text gives the result that the same study gives as a .bed."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest
from genotype_files import values_of, write_bed, write_classes, write_hapmap, write_hapmap_sites
from hypothesis import given, settings, strategies
from tables import assert_same, planted

import dsel

pytestmark = pytest.mark.usefixtures("in_tmp")
NAN = np.nan

X, y = planted(401, 12, causes=(3, 8))
random = np.random.default_rng(0)
CALLS = np.where(random.random(X.shape) < 0.02, NAN, X)
CALLS[random.random(401) < 0.4 * y, 5] = NAN  # v5 fails only in cases


@pytest.mark.parametrize("spellings", [("GG", "AG", "AA", "NN"), ("G/G", "G/A", "A/A", "--"), ("G", "R", "A", "N")])
def test_the_same_study_as_a_bed(spellings):
    classes = write_classes(y + 1)
    expected = dsel.select(dsel.read(write_bed(CALLS), target_file=classes))
    path = write_hapmap(CALLS, spellings=spellings)
    Path("h.hmp.txt.gz").write_bytes(gzip.compress(Path(path).read_bytes().replace(b"\n", b"\r\n")))
    for name, keywords in ((path, {}), ("h.hmp.txt.gz", {}), (path, {"transpose": True, "id": "rs#=IID"})):
        result = dsel.select(dsel.read(name, target_file=classes, **keywords))
        assert_same(result, expected)
        assert sorted(result.names) == ["v3", "v8"]
        step, other = result.steps[0], expected.steps[0]
        assert (step.table.loci, step.table.levels) == (other.table.loci, other.table.levels)
        assert (step.effect.comparisons, step.effect.estimate) == (["per A allele"], other.effect.estimate)


@pytest.mark.parametrize(
    ("listed", "calls", "values", "alleles"),
    [
        ("+/-", ["++", "+-", "--", "NN"], [0, 1, 2, NAN], ("-", "+")),
        ("+/-", ["+", "0", "-", "N"], [0, 1, 2, NAN], ("-", "+")),
        ("G/-", ["G", "0", "-", "N"], [0, 1, 2, NAN], ("-", "G")),
        ("A/G", ["aa", "AN", "-", "NA"], [0, NAN, NAN, NAN], ("G", "A")),
        ("A/C/T", ["AA", "AT", "CT", "Y"], [0, 1, 2, 2], ("C,T", "A")),
        ("A/G", ["CC", "CT", "TT", ""], [0, 1, 2, NAN], ("T", "C")),
        ("NA", ["GG", "AG", "AA", "AA"], [2, 1, 0, 0], ("G", "A")),
    ],
)
def test_odd_sites(listed, calls, values, alleles):
    data = dsel.read(write_hapmap_sites([(listed, calls)]))
    np.testing.assert_array_equal(values_of(data), [values])
    assert data._table.names.alleles_of(0) == alleles


def test_what_cannot_be_read():
    path = write_hapmap_sites([("A/G", ["AA", "GG"]), ("A/G", ["AA", "fail"])])
    with pytest.raises(ValueError, match="line 3 has the call 'fail'"):
        dsel.read(path)
    np.testing.assert_array_equal(values_of(dsel.read(path, missing="fail")), [[0, 2], [0, NAN]])
    with pytest.raises(ValueError, match="line 3 has 12 fields, not 13"):
        dsel.read(write_hapmap_sites([("A/G", ["AA", "GG"]), ("A/G", ["AA"])]))


def test_numbers_under_the_header_of_hapmap_are_an_ordinary_table():
    path = write_hapmap(CALLS, spellings=("0", "1", "2", "NA"))
    assert dsel.read(path)._table.n_variants == 0


def test_any_mixture_of_spellings():
    letter_of = {"AG": "R", "CT": "Y", "CG": "S", "AT": "W", "GT": "K", "AC": "M"}
    call = strategies.tuples(strategies.integers(0, 3), strategies.integers(0, 3))

    @settings(max_examples=60, derandomize=True, database=None, deadline=None)
    @given(strategies.permutations("ACGT"), strategies.lists(call, min_size=1, max_size=9))
    def check(bases, calls):
        other, counted = bases[:2]
        texts = []
        for value, style in calls:
            pair = [2 * other, other + counted, 2 * counted, "NN"][value]
            texts.append([pair, pair[::-1], "/".join(pair), letter_of.get("".join(sorted(pair)), pair[0])][style])
        data = dsel.read(write_hapmap_sites([(f"{other}/{counted}", texts)]))
        np.testing.assert_array_equal(values_of(data), [[NAN if value == 3 else value for value, _ in calls]])
        assert data._table.names.alleles_of(0) == (counted, other)

    check()


@pytest.mark.parametrize(
    ("separator", "quoting"), [(",", csv.QUOTE_MINIMAL), (";", csv.QUOTE_ALL), (" ", csv.QUOTE_ALL)]
)
def test_as_a_spreadsheet_or_r_saves_it(separator, quoting):
    rows = [line.split("\t") for line in Path(write_hapmap(CALLS)).read_text().splitlines()]
    with open("h.csv", "w", newline="") as file:
        file.write("## a remark\r\n")
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    np.testing.assert_array_equal(values_of(dsel.read("h.csv")), CALLS.T)
