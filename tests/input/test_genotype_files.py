"""PLINK's files, VCF and BCF. One study gives the same result in each."""

import gc
import gzip
import shutil
import subprocess
import tempfile
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd
import pgenlib
import pytest
from hypothesis import given, settings, strategies
from tables import assert_same, planted

import dsel
from dsel._input.formats.plink.variants import read_variants

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 401
X, y = planted(N_ROWS, 12, causes=(3, 8))
random = np.random.default_rng(0)
CALLS = np.where(random.random(X.shape) < 0.02, np.nan, X)
CALLS[random.random(N_ROWS) < 0.3 * y, 5] = np.nan  # rs5 fails only in cases
NAMES = [f"rs{variant}" for variant in range(12)]
FAMILIES = [f"F{row}" for row in range(N_ROWS)]
PEOPLE = [f"I{row}" for row in range(N_ROWS)]
SEX = random.integers(1, 3, N_ROWS)
VCF_HEADER = '##fileformat=VCFv4.2\n##contig=<ID=1>\n##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'

SEEDED = settings(max_examples=40, derandomize=True, database=None, deadline=None)


def write_bed(calls=CALLS, **properties):
    usual = {"fid": FAMILIES, "iid": PEOPLE, "sid": NAMES, "pheno": y + 1, "sex": SEX, "chromosome": ["1"] * 12}
    usual |= {"bp_position": range(100, 112), "allele_1": ["A"] * 12, "allele_2": ["G"] * 12}
    bed_reader.to_bed("s.bed", calls.astype(np.float32), usual | properties)
    return "s.bed"


def write_vcf(sites, header=VCF_HEADER):
    """Each site is its alternative alleles, its FORMAT and its calls."""
    lines = ["\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *PEOPLE[: len(sites[0][2])]])]
    for number, (alternatives, fields, calls) in enumerate(sites):
        lines.append("\t".join([f"1\t{100 + number}\trs{number}\tG\t{alternatives}\t.\t.\t.\t{fields}", *calls]))
    Path("s.vcf").write_text(header + "\n".join(lines) + "\n")
    return "s.vcf"


def write_pgen():
    with pgenlib.PgenWriter(b"s.pgen", N_ROWS, variant_ct=12, nonref_flags=False) as writer:
        writer.append_biallelic_batch(np.ascontiguousarray(np.nan_to_num(CALLS, nan=-9).T, np.int8))
    variants = pd.DataFrame({"#CHROM": 1, "POS": range(100, 112), "ID": NAMES, "REF": "G", "ALT": "A"})
    variants.to_csv("s.pvar", sep="\t", index=False)
    people = pd.DataFrame(
        {"#IID": PEOPLE, "SEX": SEX, "status": y + 1, "age": np.where(np.arange(N_ROWS), SEX + 40, -9)}
    )
    people.to_csv("s.psam", sep="\t", index=False)
    return "s.pgen"


def values_of(path):
    table = dsel.read(path)._table
    return table.matrices[0].values[:, 0 : table.n_variants].T.tolist()


def assert_same_study(data, missing_as):
    result = dsel.select(data, missing_as=missing_as)
    assert_same(result, dsel.select(CALLS, y, missing_as=missing_as))
    assert sorted(result.names) == (["rs3", "rs8"] if missing_as == "unknown" else ["rs3", "rs5", "rs8"])


@pytest.mark.parametrize("missing_as", ["level", "unknown"])
def test_one_study_in_every_format(missing_as):
    texts = np.array(["0/0", "0|1", "1/1", "./."])[np.nan_to_num(CALLS, nan=3).astype(int)]
    write_vcf([("A", "GT", calls) for calls in texts.T])
    Path("s.vcf.gz").write_bytes(gzip.compress(Path("s.vcf").read_bytes()))
    pd.DataFrame({"IID": PEOPLE, "status": y + 1})[::-1].to_csv("c.csv", index=False)
    for values, name in ((CALLS, "numbers.csv"), (texts, "text.csv")):
        pd.DataFrame(values, columns=NAMES).assign(IID=PEOPLE).to_csv(name, index=False)
    for path in (write_bed(), write_pgen()):
        assert_same_study(path, missing_as)
    for path in ("s.vcf", "s.vcf.gz", "numbers.csv", "text.csv"):
        assert_same_study(dsel.read(path, target_file="c.csv"), missing_as)


@pytest.mark.skipif(shutil.which("plink2") is None, reason="PLINK 2 is not installed")
@pytest.mark.parametrize("missing_as", ["level", "unknown"])
def test_one_study_as_plink_writes_it(missing_as):
    write_bed()
    for output in ("--make-pgen vzs", "--export vcf bgz", "--export bcf", "--export A"):
        subprocess.run(["plink2", "--bfile", "s", *output.split(), "--out", "p", "--silent"], check=True)
    assert_same_study("p.pgen", missing_as)
    for path, class_file in (("p.vcf.gz", "p.psam"), ("p.bcf", "s.fam")):  # PLINK names their samples FID_IID
        assert_same_study(dsel.read(path, target_file=class_file, target=-1), missing_as)
    assert dsel.select("p.raw", missing_as=missing_as).names == [
        f"{name}_G" for name in dsel.select("s.bed", missing_as=missing_as).names
    ]
    assert "rs5_G" not in dsel.select("p.raw").names

    Path("cut.vcf.gz").write_bytes(Path("p.vcf.gz").read_bytes()[:-28])
    with pytest.raises(ValueError, match="cut short"):
        dsel.read("cut.vcf.gz")


@pytest.mark.skipif(shutil.which("plink2") is None, reason="PLINK 2 is not installed")
def test_several_alleles_and_dosages_in_a_pgen():
    header = VCF_HEADER + '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">\n'
    sites = {
        "count as one: 'rs0'": (("A,T", "GT", ["0/0", "0/2", "1/2", "./."]), [0, 1, 2, 3]),
        "holds dosages": (("A", "GT:DS", ["0/0:0.0625", "0/1:1", "1/1:1.9375", "./.:0.5"]), [0.0625, 1, 1.9375, 0.5]),
    }
    for words, (site, values) in sites.items():
        has_dosages = "DS" in site[1]
        write_vcf([site], header if has_dosages else VCF_HEADER)
        modifiers = ["dosage=DS"] if has_dosages else []
        subprocess.run(["plink2", "--vcf", "s.vcf", *modifiers, "--make-pgen", "--out", "p", "--silent"], check=True)
        for path in ("s.vcf", "p.pgen"):
            assert values_of(path) == [values]
            (note,) = dsel.read(path).notes
            assert words in note


def test_the_calls_of_a_vcf():
    sites = [("A,T", "GT", ["0/0", "2|0", "1/2", "2/2", "0/."]), ("A", "GT", ["0", "1", "0/1", ".", "./1"])]
    assert values_of(write_vcf([*sites, ("A", "GT", ["0", "1", "1", ".", "0"])])) == [
        [0, 1, 2, 2, 3],
        [0, 2, 1, 3, 3],
        [0, 2, 2, 3, 0],
    ]


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (("A", "DP", ["10", "12"]), "no GT, DS or GP"),
        (("A", "GT", ["0/0/1", "0/1/1"]), "calls of 3 alleles"),
        (("A", "GT", ["0/0"]), "variant number 2 is not valid"),
    ],
)
def test_a_vcf_that_cannot_be_used(site, message, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(ValueError, match=message):
        dsel.read(write_vcf([("A", "GT", ["0/0", "0/1"]), site]))
    assert not list(tmp_path.glob("dsel-*"))


def test_the_copy_of_a_vcf_goes_with_its_dataset(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    data = dsel.read(write_vcf([("A", "GT", ["0/0", "0/1"])]))
    assert len(list(tmp_path.glob("dsel-*"))) == 1
    del data
    gc.collect()
    assert not list(tmp_path.glob("dsel-*"))


def test_a_psam_brings_its_class_and_its_other_columns(report, refusal):
    result = report(write_pgen(), "--include", "age")
    assert (result["target"], result["features"]) == ("status", ["age", "rs3", "rs8"])
    Path("s.psam").write_text("".join(Path("s.psam").read_text().splitlines(keepends=True)[:-1]))
    assert "does not fit the 400 people" in refusal("s.pgen")
    Path("s.pvar").unlink()
    assert "s.pvar is missing" in refusal("s.pgen")


def test_missing_calls_are_no_evidence_but_get_a_note():
    result = dsel.select(write_bed())
    assert (result.names, result.warnings) == (["rs3", "rs8"], [])
    assert "The call rates differ by class in 'rs5': 'rs5' is missing in" in result.notes[0]
    assert "'rs5' is missing in" in dsel.select("s.bed", missing_as="level").warnings[0]
    assert_same(dsel.select("s.bed", rule="paper"), dsel.select(CALLS, y, rule="paper"))


@pytest.mark.parametrize("chromosome", ["X", "23", "chrY"])
def test_sex_is_adjusted_for_where_it_could_be_picked(report, chromosome):
    random = np.random.default_rng(1)
    calls = np.where(SEX[:, None] == 1, 2 * (X > 1), random.binomial(2, 0.5, X.shape))
    is_case = random.random(N_ROWS) < np.where(SEX == 1, 0.2, 0.8)
    write_bed(calls, chromosome=[chromosome] * 12, pheno=is_case + 1)
    result = report("s.bed", "--max-features", 1)
    assert (result["features"], result["preparation"]["adjusted_for"]) == ([], ["SEX"])
    assert "Adjusted for the sex" in result["said"]
    assert dsel.screen("s.bed").p_value.min() > 0.05
    assert report("s.bed", "--include", "sex")["features"] == ["SEX"]
    assert dsel.select("s.bed", covariates={"male": SEX == 1}).preparation.adjusted_for == ["male"]
    assert report("s.bed", "--exclude", "SEX")["features"]
    assert dsel.select("s.bed", rule="paper").preparation.adjusted_for == []
    assert dsel.select(write_bed(calls)).preparation.adjusted_for == []
    assert (
        "which the file does not give"
        in dsel.select(write_bed(calls, chromosome=[chromosome] * 12, sex=0 * SEX)).notes[0]
    )


@pytest.mark.parametrize(("n_unknown", "n_warnings"), [(2, 0), (100, 1)])
def test_people_of_unknown_sex_are_counted(n_unknown, n_warnings):
    sex = np.where(np.arange(N_ROWS) < n_unknown, 0, SEX)
    result = dsel.select(write_bed(X, chromosome=["X"] * 12, sex=sex))
    assert any(f"no sex for {n_unknown} of {N_ROWS} rows" in note for note in result.notes)
    assert len(result.warnings) == n_warnings


def test_a_stage_0_counts_as_missing_with_a_warning(report):
    pd.DataFrame({"FID": FAMILIES, "IID": PEOPLE, "stage": X[:, 7]}).to_csv("s.pheno", sep="\t", index=False)
    arguments = write_bed(X), "--target-file", "s.pheno"
    assert "--not-missing 0" in report(*arguments)["warnings"][0]
    kept = report(*arguments, "--not-missing", "0")
    assert (kept["features"], len(kept["classes"])) == (["rs7"], 3)


def test_a_fam_with_only_0_and_2(report):
    with pytest.raises(ValueError, match=r"the class 0 counts as missing .* so only one class is left"):
        dsel.select(write_bed(pheno=2 * y))
    assert report("s.bed", "--not-missing", 0)["features"] == ["rs3", "rs8"]


def test_further_traits_of_a_fam(report):
    write_bed()
    lines = Path("s.fam").read_text().splitlines()
    trait = np.where(np.arange(N_ROWS) < 5, -9, X[:, 4] + np.random.default_rng(0).normal(size=N_ROWS))
    Path("s.fam").write_text("".join(f"{line} {value:.2f}\n" for line, value in zip(lines, trait, strict=True)))
    assert "--target PHENO2" in report("s.bed")["said"]
    result = report("s.bed", "--target", "PHENO2")
    assert (result["features"], result["preparation"]["n_rows_left_out"]) == (["rs4"], 5)


def test_the_bim_and_the_fam_are_read_as_plink_reads_them():
    write_bed()
    positions = [-103 if name == "rs3" else 100 for name in NAMES]
    Path("s.bim").write_text("".join(f"1 {name} {place} A G\n" for name, place in zip(NAMES, positions, strict=True)))
    Path("s.fam").write_text("# my people\n" + Path("s.fam").read_text())
    result = dsel.select("s.bed")
    assert (result.names, result.preparation.set_aside) == (["rs8"], {"rs3": "excluded"})
    assert result.steps[0].table.loci == [("1", 100)]


@pytest.mark.parametrize("name_of_x", ["30", "NC_037357.1", "Z"])
def test_a_sex_chromosome_of_any_name_shows_in_its_calls(name_of_x):
    random = np.random.default_rng(7)
    sex = random.integers(1, 3, 600)
    calls = random.binomial(2, 0.4, (600, 310))
    calls[sex == 1, 290:] = 2 * (random.random(((sex == 1).sum(), 20)) < 0.4)
    trait = 0.7 * calls[:, 225] + 1.5 * (sex == 1) + random.normal(size=600)
    chromosomes = [*np.repeat(np.arange(1, 30), 10).astype(str), *[name_of_x] * 20]
    properties = {"sex": sex, "pheno": trait.round(3), "chromosome": chromosomes, "sid": [f"v{j}" for j in range(310)]}
    bed_reader.to_bed("s.bed", calls.astype(np.float32), properties)
    result = dsel.select("s.bed")
    assert (result.names, result.preparation.adjusted_for) == (["v225"], ["SEX"])
    assert f"variants on chromosome {name_of_x} could stand in" in result.notes[0]
    assert dsel.select(dsel.read("s.bed", chr="2-29")).preparation.adjusted_for == []


def test_a_merged_vcf_without_reference_calls():
    pd.DataFrame({"IID": PEOPLE, "status": y + 1}).to_csv("c.csv", index=False)
    for reference, n_warnings in (("./.", 1), ("0/0", 0)):
        write_vcf([("A", "GT", calls) for calls in np.array([reference, "0/1", "1/1"])[X.T]])
        warnings = dsel.select(dsel.read("s.vcf", target_file="c.csv")).warnings
        assert sum("No call is 0/0" in text and "--missing-to-ref" in text for text in warnings) == n_warnings


def write_padded_bed(calls, padding):
    """`padding` has the two bits of each further call, for each variant: (calls, variants)."""
    n_people, n_variants = calls.shape
    bits = np.concatenate([np.array([0b11, 0b10, 0b00, 0b01])[calls], padding]).T.reshape(n_variants, -1, 4)
    Path("s.bed").write_bytes(b"\x6c\x1b\x01" + (bits << [0, 2, 4, 6]).sum(axis=2).astype(np.uint8).tobytes())
    Path("s.bim").write_text("".join(f"1 v{j} 0 {j + 1} A G\n" for j in range(n_variants)))
    Path("s.fam").write_text("".join(f"F I{i} 0 0 1 1\n" for i in range(n_people)))


@pytest.mark.parametrize("is_inbred", [False, True])
@pytest.mark.parametrize("n_people", [102, 103, 104])
def test_a_line_that_the_fam_has_lost(n_people, is_inbred):
    calls = np.random.default_rng(0).binomial(2 - is_inbred, 0.3, (n_people, 200)) * (1 + is_inbred)
    write_padded_bed(calls, np.zeros((-n_people % 4, 200), int))
    dsel.read("s.bed")
    Path("s.fam").write_text("".join(Path("s.fam").read_text().splitlines(keepends=True)[1:]))
    with pytest.raises(ValueError, match=f"more people than the {n_people - 1} that the .fam lists"):
        dsel.read("s.bed")


def test_the_padding_of_other_writers():
    random = np.random.default_rng(0)
    calls = random.binomial(2, 0.3, (103, 200))
    constants = [np.full(200, bits) for bits in range(4)]
    noise, flipped_with_the_alleles = random.integers(4, size=200), 3 * random.integers(2, size=200)
    left_from_the_byte_before = np.array([0b11, 0b10, 0b00])[calls[-4]]
    for padding in (*constants, noise, flipped_with_the_alleles, left_from_the_byte_before):
        write_padded_bed(calls, padding[None, :])
        assert values_of("s.bed") == calls.T.tolist()


def test_a_pgen_that_is_a_bed_and_a_compressed_bim():
    pyarrow = pytest.importorskip("pyarrow")
    write_pgen()
    Path(write_bed()).rename("s.pgen")
    Path("s.fam").write_text("of another study")
    assert_same_study("s.pgen", "unknown")
    for suffix in ("pgen", "pvar", "psam"):
        Path(f"s.{suffix}").unlink()
    write_bed()
    Path("s.bim.zst").write_bytes(pyarrow.compress(Path("s.bim").read_bytes(), "zstd", asbytes=True))
    Path("s.bim").unlink()
    assert_same_study("s.bed", "unknown")
    assert dsel.select("s.bed").steps[0].effect.counted_allele == "A"


def test_any_bed_is_unpacked():
    @SEEDED
    @given(strategies.integers(1, 70), strategies.integers(1, 20), strategies.integers(0, 1000))
    def check(n_people, n_variants, seed):
        random = np.random.default_rng(seed)
        calls = random.integers(4, size=(n_people, n_variants))
        write_padded_bed(calls, np.full((-n_people % 4, n_variants), seed % 4))
        assert values_of("s.bed") == calls.T.tolist()
        kept = np.unique(random.integers(n_variants, size=5))
        genotypes = dsel.read("s.bed", extract=[f"v{j}" for j in kept])._table.matrices[0].values
        assert genotypes[:, 1:].tolist() == calls[:, kept[1:]].tolist()

    check()


def test_any_bim_and_pvar_are_parsed():
    alleles = strategies.text("ACGT", min_size=1, max_size=3)
    names = strategies.text("rs12:_.;", min_size=1, max_size=6)
    site = strategies.tuples(strategies.sampled_from(["1", "X", "chr2"]), names, strategies.integers(0, 2**31 - 2))

    @SEEDED
    @given(
        sites=strategies.lists(strategies.tuples(site, alleles, alleles), min_size=1, max_size=6),
        blank=strategies.sampled_from([" ", "\t", "  "]),
        centimorgans=strategies.sampled_from([["0"], ["1.5"], []]),
        between_lines=strategies.sampled_from(["\n", "\r\n", "\n\n", "\n# a b c d e\n"]),
        end=strategies.sampled_from(["", "\n"]),
    )
    def check(sites, blank, centimorgans, between_lines, end):
        expected = [(chromosome, name, str(position), *pair) for (chromosome, name, position), *pair in sites]
        lines = [blank.join([*fields[:2], *centimorgans, *fields[2:]]) for fields in expected]
        Path("s.bim").write_text(between_lines.join(lines) + end)
        lines = ["\t".join(fields[index] for index in (0, 2, 1, 4, 3)) for fields in expected]
        Path("s.pvar").write_text("\n".join(["##source=x", "#CHROM\tPOS\tID\tREF\tALT", *lines]) + end)
        for path in ("s.bim", "s.pvar"):
            assert [tuple(map(str, site)) for site in zip(*read_variants(Path(path)), strict=True)] == expected

    check()


def test_a_long_line_of_a_bim_does_not_make_up_for_a_short_one():
    Path("s.bim").write_text("1 a 0 5 x A G\n1 b 0 6 A\n")
    with pytest.raises(ValueError, match=r"line 2 of s\.bim has 5 fields"):
        read_variants(Path("s.bim"))
