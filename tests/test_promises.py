"""What is public, and what users have saved, must keep working. Add to these lists; never take away."""

import json
import pickle
from pathlib import Path

import pytest
from sklearn.base import clone
from tables import planted

import dsel
import dsel.jax
import dsel.sklearn

SAVED = Path(__file__).parent / "saved"


def test_public_names():
    assert dsel.__all__ == [
        "Ranking",
        "Result",
        "Screen",
        "StopReason",
        "__version__",
        "conditional_entropy",
        "rank",
        "screen",
        "select",
    ]
    assert all(getattr(dsel, name) for name in dsel.__all__)
    assert dsel.jax.__all__ == ["Selection", "State", "finish", "init", "select", "step"]
    assert dsel.sklearn.__all__ == ["DifferentialSetSelector", "RankSelector"]


def test_stop_reasons_keep_their_numbers():
    names = """RUNNING MAX_FEATURES NO_COLUMNS_LEFT CLASS_DETERMINED NOT_SIGNIFICANT NO_GAIN MIN_K MIN_CONFIDENCE
    OUT_OF_ROWS INVALID_CODES ONE_CLASS INVALID_INCLUDE"""
    assert [dsel.StopReason[name] for name in names.split()] == list(range(12))
    assert all(str(reason).endswith(".") for reason in dsel.StopReason)


def fields(value, path=""):
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")} | {path}
    return {field for item in value for field in fields(item, path)} if isinstance(value, list) else {path}


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.name)
def test_json_format_1_keeps_its_fields_and_its_settings_still_run(path):
    saved, command = json.loads(path.read_text()), path.name.split("-")[0]
    assert fields(saved) <= fields(getattr(dsel, command)(*planted(), **saved["settings"]).to_dict())


def holds(now, saved):
    """Whether all that was saved is there, unchanged. Fields may have been added."""
    if isinstance(saved, dict):
        return all(holds(now[key], value) for key, value in saved.items())
    return len(now) == len(saved) and all(map(holds, now, saved)) if isinstance(saved, list) else now == saved


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # scikit-learn, of its own version
def test_pickles_of_0_1_open():
    result, table, selector = pickle.loads((SAVED / "objects-0.1.pickle").read_bytes())
    for found, command in ((result, "select"), (table, "screen")):
        saved = json.loads((SAVED / f"{command}-1.json").read_text())
        assert all(holds(found.to_dict()[key], saved[key]) for key in saved.keys() - {"version"})
        assert "x17" in str(found)
        assert "x17" in found.to_html()
        assert found.plot().axes
        assert found.classes == {}
    assert "x17" in table.to_csv()
    assert result.steps[0].table is None
    assert selector.transform(planted()[0]).shape == (600, 3)
    assert not any(step.merged for step in result.steps)
    assert clone(selector).fit(*planted()).features_.tolist() == selector.features_.tolist()


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_pickles_of_0_2_open():
    *results, selector = pickle.loads((SAVED / "objects-0.2.pickle").read_bytes())
    for found, command in zip(results, ("select", "screen", "rank"), strict=True):
        saved = json.loads((SAVED / f"{command}-1-of-0.2.json").read_text())
        assert all(holds(found.to_dict()[key], saved[key]) for key in saved.keys() - {"version"})
        assert "x17" in str(found)
    assert selector.transform(planted()[0]).shape == (600, 3)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_the_selector_of_0_2_opens():
    selector = pickle.loads((SAVED / "selector-0.2.pickle").read_bytes())
    X, y = planted()
    assert sorted(selector.features_) == [3, 17, 30]
    assert selector.result_.steps[0].table.counts.sum() == len(y)
    assert selector.transform(X).tolist() == X[:, [3, 17, 30]].tolist()
    assert clone(selector).fit(X, y).features_.tolist() == selector.features_.tolist()


def test_results_of_0_2_from_a_bed_keep_their_loci():
    result, columns, pairs = pickle.loads((SAVED / "plink-0.2.pickle").read_bytes())
    assert result.steps[0].table.loci == [("1", 4000)]
    assert result.steps[0].table.levels == ["G/G", "A/G", "A/A"]
    assert columns.names[:3] == result.names == ["rs3", "rs17", "rs30"]
    assert pairs.names[0] == ("rs3", "rs17")
    for saved in (result, columns, pairs):
        assert "rs17" in saved.to_html()


def test_a_jax_state_of_0_2_runs_on():
    state, selection = pickle.loads((SAVED / "jax-0.2.pickle").read_bytes())
    X, y = (array[:200] for array in planted())
    assert state.count == 1
    while state.stop_reason == dsel.StopReason.RUNNING:
        state = dsel.jax.step(state, X, y)
    assert isinstance(selection, dsel.jax.Selection)
    assert dsel.jax.finish(state, y).features.tolist() == selection.features.tolist()
