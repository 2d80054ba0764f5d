import json

import pytest


@pytest.fixture
def picks(cli, public_data):
    def run(file, target, *options):
        status, out, err = cli("select", public_data / file, "--target", target, "--json", *options)
        assert status == 0, err
        return json.loads(out)["features"]

    return run


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_mushroom(picks, backend):
    found = picks("mushroom.tsv.gz", "target", "--rule", "paper", "--backend", backend)
    assert found[:2] == ["odor", "spore-print-color"]
    assert len(found) == 4


def test_mushroom_as_published(picks):
    assert picks("agaricus-lepiota.data", 0)[:2] == ["x5", "x20"]


def test_madelon(picks):
    found = picks("madelon_binned.csv.gz", -1)
    assert len(found) >= 5
    assert all(name.startswith("Rel") for name in found)


@pytest.mark.parametrize("seed", range(4))
def test_corral_and_monk3(picks, seed):
    assert sorted(picks("corral.tsv.gz", "target", "--seed", seed)) == ["A0", "A1", "B0", "B1"]
    assert sorted(picks("monk3.tsv.gz", "target", "--seed", seed)) == ["Body shape", "Holding", "Jacket color"]


@pytest.mark.parametrize("rule", ["paper", "calibrated"])
def test_splice(picks, rule):
    found = picks("splice.arff", "Class", "--rule", rule)
    assert "Instance_name" not in found
    assert {f"attribute_{n}" for n in (29, 30, 31, 32)} < set(found)


@pytest.mark.parametrize("columns", [20, 1000])
def test_gametes(picks, columns):
    assert picks(f"gametes_pair_{columns}.tsv.gz", "target", "--order", 2) == ["P1", "P2"]
