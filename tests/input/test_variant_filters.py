"""--chr, --region, --extract and --maf."""

import contextlib
import html
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from genotype_files import values_of, write_bed, write_classes, write_hapmap, write_pgen, write_vcf
from hypothesis import given, settings, strategies
from tables import assert_same

import dsel
from dsel._input.formats.plink.genotypes import BedColumns
from dsel._input.formats.variant_filter import parse_filter
from dsel._input.read_options import ReadOptions

pytestmark = pytest.mark.usefixtures("in_tmp")
SEEDED = settings(max_examples=100, derandomize=True, database=None, deadline=None)

LOCI = [(name, position) for name in ("chr1", "chr2", "chr10", "chrX") for position in (1000, 2000, 3000)]
random = np.random.default_rng(0)
CALLS = random.binomial(2, 0.4, (200, 12)).astype(float)
CALLS[:, 1] = np.arange(200) < 3  # 0.75%
CALLS[:, 4] = 2 - (np.arange(200) < 4)  # exactly 1%
CALLS[:, 7] = np.where(np.arange(200) < 100, np.arange(200) < 2, np.nan)  # 1% of the known alleles
Y = 2 * CALLS[:, 5] + random.normal(size=200)


def indexed(name, *index_flags):
    if shutil.which("bcftools") is None:
        pytest.skip("bcftools is not installed")
    kind = "-Ob" if name.endswith("bcf") else "-Oz"
    subprocess.run(["bcftools", "view", write_vcf(CALLS, loci=LOCI), kind, "-o", name], check=True)
    subprocess.run(["bcftools", "index", *index_flags, name], check=True)
    return name


WRITERS = {
    "bed": lambda: write_bed(CALLS, LOCI),
    "pgen": lambda: write_pgen(CALLS, LOCI),
    "vcf": lambda: write_vcf(CALLS, loci=LOCI),
    "hapmap": lambda: write_hapmap(CALLS, LOCI),
    "tbi": lambda: indexed("v.vcf.gz", "--tbi"),
    "csi": lambda: indexed("v.vcf.gz"),
    "bcf": lambda: indexed("v.bcf"),
}
KEPT = [
    ({"chr": 1}, [0, 1, 2]),
    ({"chr": "2-4,22 x"}, [3, 4, 5, 9, 10, 11]),
    ({"chr": [23, "chr10"]}, [6, 7, 8, 9, 10, 11]),
    ({"region": "2:1000-2000"}, [3, 4]),
    ({"region": "X:2000-,chr1:3000,2:5-6"}, [2, 10, 11]),
    ({"region": ["1:1-2000", "1:2000-2500", "1:500-600", "10"]}, [0, 1, 6, 7, 8]),
    ({"region": "1:1-1000,2:1-1000", "chr": 2}, [3]),
    ({"extract": ["v9", "v2"]}, [2, 9]),
    ({"maf": 0.01}, [0, *range(2, 12)]),
    ({"chr": "1-2", "extract": ["v1", "v4", "v5", "v9"], "maf": 0.05}, [5]),
]


@pytest.mark.parametrize("file_format", WRITERS)
def test_what_is_kept(file_format, capfd):
    path = WRITERS[file_format]()
    for filters, kept in KEPT:
        data = dsel.read(path, **filters)
        assert data.names == [f"v{variant}" for variant in kept]
        assert [data._table.names.locus(column) for column in range(len(kept))] == [LOCI[j] for j in kept]
        np.testing.assert_array_equal(values_of(data), CALLS.T[kept])
        assert f"kept {len(kept)} of the variants" in data.notes[0]
    assert capfd.readouterr().err == ""
    for filters, message in (
        ({"chr": 5}, "its chromosomes are 'chr1', 'chr2'"),
        ({"region": "1:1001-1999"}, "no variant lies"),
        ({"extract": ["rs1"]}, "no ID of extract"),
        ({"chr": 10, "extract": ["v7"], "maf": 0.02}, "lower maf"),
    ):
        with pytest.raises(ValueError, match=message):
            dsel.read(path, **filters)


def test_the_frequency_of_dosages():
    dosages = np.tile([0.125, 0.25, 1.875, np.nan], (10, 1))
    for path in (write_pgen(dosages), write_vcf(dosages, "DS")):
        assert dsel.read(path, maf=0.1).names == ["v1"]


def test_the_command_and_its_report(cli, report):
    Path("ids.txt").write_text("v3\nv5 v6\nrs404\n")
    Path("age.csv").write_text("IID,age\n" + "".join(f"I{row},{row * 7 % 40}\n" for row in range(200)))
    arguments = [write_bed(CALLS, LOCI), "--target-file", write_classes(Y), "--covariates", "age.csv"]
    arguments += ["--chr", "1", "2,10", "--extract", "ids.txt", "--maf", "0.01", "--region", "2:1-5000"]
    result = report(*arguments)
    assert (result["features"][-1], result["input"]["chr"]) == ("v5", ["1", "2,10"])
    assert "not in the chosen part of the file: 'rs404', 'v6'" in result["said"]
    assert cli("screen", *arguments, "-o", "r.html")[0] == 0
    assert "--chr 1 2,10 --extract ids.txt --maf 0.01 --region 2:1-5000" in Path("r.html").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_ids_as_windows_saves_them(encoding):
    Path("ids.txt").write_bytes("v3\r\nv5\r\n".encode(encoding))
    assert dsel.read(write_bed(CALLS, LOCI), extract="ids.txt").names == ["v3", "v5"]


def test_ids_that_are_no_text():
    path = write_bed(CALLS, LOCI)
    with pytest.raises(ValueError, match="takes a text file"):
        dsel.read(path, extract=path)


def test_the_call_in_a_report_repeats_the_run():
    result = dsel.select(dsel.read(write_bed(CALLS, LOCI), chr=2, maf=0.05), Y)
    result.to_html("r.html")
    call = "dsel.select(dsel.read('b.bed', chr=['2'], maf=0.05), y"
    assert call in html.unescape(Path("r.html").read_text())
    assert_same(eval(call + ")", {"dsel": dsel, "y": Y}), result)


def test_the_rest_of_a_file_is_not_read(monkeypatch):
    places, read = [], BedColumns.read_packed
    monkeypatch.setattr(
        BedColumns, "read_packed", lambda self, span: places.extend(self.places_of(span)) or read(self, span)
    )
    dsel.select(dsel.read(write_bed(CALLS, LOCI), chr=2, maf=0.01), Y)
    assert set(places) == {3, 4, 5}


@pytest.mark.skipif(shutil.which("bcftools") is None, reason="bcftools is not installed")
def test_an_index_skips_the_rest_and_a_deletion_counts_where_it_begins():
    path = Path(write_vcf(CALLS, loci=LOCI))
    text = path.read_text().replace("v3\tG", "v3\t" + "G" * 1500)
    path.write_text(text.replace("v0\tG\tA\t.\t.\t.\tGT\t", "v0\tG\tA\t.\t.\t.\tGT\t0/"))  # a call of three alleles
    subprocess.run("bcftools view v.vcf -Oz -o v.vcf.gz && bcftools index v.vcf.gz", shell=True, check=True)
    assert dsel.read("v.vcf.gz", region="2:2000-2000,2:2200-3000").names == ["v4", "v5"]
    with pytest.raises(ValueError, match="3 alleles"):
        dsel.read("v.vcf.gz")


def test_23_is_x_only_in_humans():
    for names, kept in ((["22", "23"], ["v1"]), (["23", "X"], ["v1"]), (["23", "30"], None)):
        path = write_bed(CALLS[:, :2], [(name, 5) for name in names])
        with pytest.raises(ValueError, match="no variant lies") if kept is None else contextlib.nullcontext():
            assert dsel.read(path, chr="X").names == kept


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        *(("--chr", value, "such as 1-4,22,X") for value in ("4-1", "1-", "1-X", "1:5", ",")),
        *(("--region", value, "such as 1:1000-2000") for value in ("1:9-5", "1:", "1:a-b", "1:1e3-2e3", "1-5")),
        ("--region", "1:1,000-2,000", "not 1,000"),
        ("--extract", "rs1", "there is no file 'rs1'"),
        *(("--maf", value, "maf (--maf)") for value in ("5", "nan")),
    ],
)
def test_a_malformed_filter(refusal, flag, value, message):
    assert message in refusal(write_bed(CALLS), flag, value)


def test_other_tables_have_no_variants(refusal):
    assert "--maf chooses among the variants" in refusal(write_classes(Y), "--target", "y", "--maf", "0.1")
    with pytest.raises(ValueError, match="chr says how to read a file"):
        dsel.read(CALLS, chr=1)


SPANS = strategies.tuples(strategies.integers(1, 12), strategies.integers(0, 5))


@SEEDED
@given(strategies.lists(SPANS, min_size=1), strategies.sampled_from([",", " ", ", "]), strategies.booleans())
def test_any_list_of_chromosomes(spans, separator, has_prefix):
    items = ["chr" * has_prefix + (f"{first}-{first + more}" if more else f"{first}") for first, more in spans]
    regions = parse_filter(ReadOptions(chr=[separator.join(items)])).regions_in(list(map(str, range(1, 20))))
    expected = {number for first, more in spans for number in range(first, first + more + 1)}
    assert [int(region.chromosome) for region in regions] == sorted(expected)


@SEEDED
@given(strategies.lists(SPANS, min_size=1))
def test_any_regions_hold_each_position_once(spans):
    wanted = parse_filter(ReadOptions(region=[",".join(f"1:{first}-{first + more}" for first, more in spans)]))
    positions = [place for _, first, last in wanted.regions_in(["chr1", "chr2"]) for place in range(first, last + 1)]
    assert positions == sorted({place for first, more in spans for place in range(first, first + more + 1)})


@SEEDED
@given(strategies.text("12X:-, chr²", max_size=10))
def test_any_text_is_parsed_or_refused_with_its_flag(text):
    for name in ("chr", "region"):
        try:
            parse_filter(ReadOptions(**{name: [text]})).regions_in(["1", "X"])
        except ValueError as error:
            assert f"--{name}" in str(error)


def test_an_index_that_is_older_than_its_file_is_not_used():
    path = write_vcf(np.eye(4), loci=[("1", 10), ("1", 20), ("2", 10), ("2", 20)])
    Path(f"{path}.tbi").write_bytes(b"of an earlier file")
    os.utime(f"{path}.tbi", (0, 0))
    assert dsel.read(path, chr=2).names == ["v2", "v3"]
