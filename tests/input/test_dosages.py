"""Dosages in a .pgen, and as DS or GP in a VCF or BCF."""

import dataclasses
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pgenlib
import pytest
from genotype_files import values_of, write_classes, write_pgen, write_vcf, write_vcf_sites
from tables import assert_same

import dsel

pytestmark = pytest.mark.usefixtures("in_tmp")
NAN = np.nan


def imputed(random, calls, noise=0.5):
    """The mean of each call, given a noisy look at it, in steps that every format holds exactly."""
    seen = calls + noise * random.normal(size=calls.shape)
    chances = np.array([0.49, 0.42, 0.09]) * np.exp(-0.5 * ((seen[..., None] - np.arange(3)) / noise) ** 2)
    return np.round(256 * (chances @ np.arange(3)) / chances.sum(axis=-1)) / 256


random = np.random.default_rng(0)
CALLS = random.binomial(2, 0.3, (500, 40))
DOSAGES = np.where(random.random(CALLS.shape) < 0.01, NAN, imputed(random, CALLS))
DOSAGES[:, :4] = CALLS[:, :4]  # these were typed
Y = 0.6 * CALLS[:, 2] - 0.8 * CALLS[:, 17] + random.normal(size=500)


def study(dosages=DOSAGES, y=Y, **keywords):
    return dsel.read(write_pgen(dosages, **keywords), target_file=write_classes(y))


@pytest.mark.parametrize("field", ["DS", "GP"])
def test_one_study_in_every_format(field):
    data = dsel.read(write_vcf(DOSAGES, field), target_file=write_classes(Y))
    for each in (data, study()):
        np.testing.assert_array_equal(values_of(each), DOSAGES.T)
    result = dsel.select(data)
    assert sorted(result.names) == ["v17", "v2"]
    assert_same(result, dsel.select(study()))
    assert (result.preparation.binned, result.warnings) == ({}, [])


def test_tests_and_effects_use_the_dosage_and_h_its_call():
    complete = np.nan_to_num(DOSAGES, nan=0.25)
    data = study(complete)
    effects = {step.names[0]: step.effect for step in dsel.select(data).steps}
    slope = np.linalg.lstsq(np.c_[complete[:, [17, 2]], np.ones(500)], Y)[0][0]
    assert effects["v17"].comparisons == ["per A allele"]
    assert effects["v17"].estimate[0] == pytest.approx(slope, rel=1e-3)

    def by_column(screen, field):
        return getattr(screen, field)[np.argsort(screen.subsets[:, 0])]

    screen = dsel.screen(data)
    np.testing.assert_allclose(by_column(screen, "z"), by_column(dsel.screen(complete, Y), "z"), atol=0.05)
    of_calls = dsel.screen(np.digitize(complete, [0.5, 1.5], right=True), Y)
    np.testing.assert_allclose(by_column(screen, "h"), by_column(of_calls, "h"), atol=1e-5)


def test_a_variant_that_is_never_called_can_be_found():
    dosages = DOSAGES.copy()
    dosages[:, 17] /= 8
    step = next(step for step in dsel.select(study(dosages)).steps if step.names[0] == "v17")
    assert step.table.levels == ["G/G", "(missing)"]


def test_a_pick_leaves_nothing_for_its_near_copies():
    random = np.random.default_rng(1)
    dosages = np.clip(DOSAGES[:, [17]] + 0.02 * random.normal(size=(500, 10)), 0, 2)
    dosages = np.nan_to_num(np.c_[DOSAGES[:, 17], dosages], nan=0.6)
    (step,) = dsel.select(study(dosages, 2 * dosages[:, 0] + random.normal(size=500))).steps
    assert len(step.alternatives.names) > 1


def test_the_rest_of_the_analyses(cli):
    data = study()
    result = dsel.select(data)
    assert_same(dsel.select(pickle.loads(pickle.dumps(data)), memory="640kB"), result)
    assert_same(dsel.select(dataclasses.replace(data, _is_for_cluster=True)), result)
    assert dsel.validate(data).frequency == {"v17": 1, "v2": 1}
    for keywords in ({"kinship": True}, {"order": 2}, {"categorical": ["v17"]}, {"groups": np.arange(500) // 2}):
        assert sorted(dsel.select(data, **keywords).names) == ["v17", "v2"]
    assert sorted(dsel.rank(data, top=2).names) == ["v17", "v2"]
    assert dsel.select(data, include=["v17"], exclude=["v5"], missing_as="level").names == ["v17", "v2"]
    assert cli("select", "p.pgen", "--target-file", "c.csv", "-o", "r.html")[0] == 0
    assert "per A allele" in Path("r.html").read_text()


def test_every_backend_takes_dosages(put, monkeypatch):
    expected = dsel.select(study())
    backend = put.backend()
    monkeypatch.setattr("dsel._columns.source.load_backend", lambda *_: backend)
    assert_same(dsel.select(study()), expected)


@pytest.mark.parametrize("name_of_x", ["X", "30"])
def test_sex_is_adjusted_for(name_of_x):
    sex = 1 + np.arange(500) % 2
    dosages = np.where(sex[:, None] == 1, 0.125 + 1.75 * (CALLS > 1), DOSAGES)
    trait = sex + np.random.default_rng(0).normal(size=500)
    result = dsel.select(study(dosages, trait, loci=[(name_of_x, j + 1) for j in range(40)], sex=sex))
    assert (result.names, result.preparation.adjusted_for) == ([], ["SEX"])


SITES = [
    (("A", "GT", ["0/0", "0/1", "./."]), [0, 1, NAN]),
    (("A", "GT:DS", ["0/0:.", "./.:0.5", "1/1"]), [0, 0.5, 2]),
    (("A", "GT:DS", ["0/0:.", "0/1:.", "./.:."]), [0, 1, NAN]),
    (("A", "GT:DS", ["1:0.75", ".:0.5", "0/1:0.75"]), [1.5, 1, 0.75]),
    (("A", "GT:DS", ["0:0.25", "1:1", "0:0"]), [0.5, 2, 0]),
    (("A", "GT:DS", [".:1.5", "0/0:0", "1/1:2.001"]), [1.5, 0, 2]),
    (("A,T", "DS", ["0.25,0.5", "1,1", "."]), [0.75, 2, NAN]),
    (("A", "GP", ["0.25,0.5,0.25", "0.25,0.75", "0,0,0"]), [1, 1.5, NAN]),
    (("A", "GP", ["0.5,0.5", "0,1", "."]), [1, 2, NAN]),
    (("A,T", "GP", ["0,0.25,0,0.25,0.25,0.25", "0.5,0.25,0.25", "."]), [1.5, 1, NAN]),
    (("A", "GT:GP", ["0/1:3.0103,3.0103,90", "1/1:90,90,0", "0/0:."]), [0.5, 2, 0]),
    (("A", "GT:GP:DS", ["0/0:0,1,0:0.25", "0/0:0,1,0:.", "0/0:.:."]), [0.25, 1, 0]),
]


def test_the_dosages_of_a_vcf(monkeypatch):
    monkeypatch.setattr("dsel._input.formats.genotype_copy.VALUES_PER_PART", 3)  # the first part has only calls
    sites, expected = zip(*SITES, strict=True)
    paths = [write_vcf_sites(sites)]
    if shutil.which("bcftools"):
        subprocess.run(["bcftools", "view", "v.vcf", "-o", "v.bcf", "-Ob"], check=True)
        paths.append("v.bcf")
    for path in paths:
        np.testing.assert_allclose(values_of(dsel.read(path)), expected, atol=1e-4)


@pytest.mark.parametrize(
    "site",
    [("A", "DS", ["2.5", "0"]), ("A", "DS", ["-1", "0"]), ("A", "GT:DS", ["1:2", "0:0"]), ("A", "GP", ["1", "1"])],
)
def test_impossible_dosages(site):
    with pytest.raises(ValueError, match=r"at 1:100 does not fit .* bcftools annotate -x"):
        dsel.read(write_vcf_sites([site]))


def test_dosages_that_the_header_does_not_declare():
    path = Path(write_vcf(DOSAGES[:5], "DS"))
    path.write_text(path.read_text().replace("ID=DS", "ID=XX"))
    with pytest.raises(ValueError, match="must declare the FORMAT DS"):
        dsel.read(path)


def test_calls_stay_bytes():
    for path in (write_vcf(CALLS, "DS"), write_vcf(CALLS), write_pgen(CALLS)):
        data = dsel.read(path)
        assert (data._table.matrices[0].values.dtype, data.notes) == (np.uint8, [])


def test_a_single_dosage_in_a_long_pgen():
    calls = np.ones((4, 70_000))
    write_pgen(calls)
    for last, dtype in ((1, np.uint8), (0.75, np.float32)):
        calls[3, 69_990] = last
        with pgenlib.PgenWriter(b"p.pgen", 4, 70_000, dosage_present=True) as writer:
            writer.append_dosages_batch(np.ascontiguousarray(calls.T, np.float32))
        assert dsel.read("p.pgen")._table.matrices[0].values.dtype == dtype


@pytest.mark.skipif(shutil.which("plink2") is None, reason="PLINK 2 is not installed")
def test_a_pgen_as_plink_writes_it():
    sites = [("A", "GT", ["0|1", "1|1", "./."]), ("A", "GT:DS", ["0|0:0.25", "1|1:1.5", "./.:."])]
    command = ["plink2", "--vcf", "v.vcf", "dosage=DS", "--make-pgen", "--out", "p", "--silent"]
    write_vcf_sites(sites)
    subprocess.run(command, check=True)
    np.testing.assert_array_equal(values_of(dsel.read("p.pgen")), [[1, 2, NAN], [0.25, 1.5, NAN]])
    write_vcf_sites(sites[:1])
    subprocess.run(command, check=True)
    assert dsel.read("p.pgen")._table.matrices[0].values.dtype == np.uint8  # phased calls are no dosages


def test_an_empty_dosage_is_missing():
    """bcftools writes that when it splits a site."""
    path = write_vcf_sites([("A", "GT:DS", ["0/0:0", "0/1:0.75", "./.:", "./.:0.5"])])
    np.testing.assert_array_equal(values_of(dsel.read(path)), [[0, 0.75, np.nan, 0.5]])
