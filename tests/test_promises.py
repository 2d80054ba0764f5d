"""What is public, and what users have saved, must keep working. Add to these lists; never take away."""

import importlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from sklearn.base import clone
from tables import planted

import dsel
import dsel.jax
import dsel.sklearn
from dsel._moved import MOVED
from dsel._results import Step

SAVED = Path(__file__).parent / "saved"


def test_public_names():
    assert dsel.__all__ == [
        "Dataset",
        "Ranking",
        "Result",
        "Screen",
        "StopReason",
        "StudyWarning",
        "Validation",
        "__version__",
        "conditional_entropy",
        "rank",
        "read",
        "screen",
        "select",
        "validate",
    ]
    assert all(getattr(dsel, name) for name in dsel.__all__)
    assert dsel.jax.__all__ == [
        "ColumnScores",
        "RankedColumns",
        "Selection",
        "State",
        "encode",
        "finish",
        "init",
        "rank",
        "screen",
        "select",
        "step",
    ]
    assert dsel.sklearn.__all__ == ["DifferentialSetSelector", "RankSelector"]


def test_stop_reasons_keep_their_numbers():
    names = """RUNNING MAX_FEATURES NO_COLUMNS_LEFT CLASS_DETERMINED NOT_SIGNIFICANT NO_GAIN MIN_K MIN_CONFIDENCE
    OUT_OF_ROWS INVALID_CODES ONE_CLASS INVALID_INCLUDE"""
    assert [dsel.StopReason[name] for name in names.split()] == list(range(12))
    assert all(str(reason).endswith(".") for reason in dsel.StopReason)


def field_paths(value, path=""):
    """The path of each field in a JSON value, such as ".steps.baseline.h". The items of a list share their path."""
    paths = set() if isinstance(value, list) else {path}
    if isinstance(value, dict):
        for key, item in value.items():
            paths |= field_paths(item, f"{path}.{key}")
    if isinstance(value, list):
        for item in value:
            paths |= field_paths(item, path)
    return paths


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.json")), ids=lambda path: path.name)
def test_json_format_1_keeps_its_fields_and_its_settings_still_run(path):
    saved = json.loads(path.read_text())
    function = getattr(dsel, path.name.split("-")[0])
    result = function(*planted(), **saved["settings"])
    assert field_paths(saved) <= field_paths(result.to_dict())


def holds(now, saved):
    """Whether all that was saved is there, unchanged. Fields may have been added."""
    if isinstance(saved, dict):
        return all(holds(now[key], value) for key, value in saved.items())
    if isinstance(saved, list):
        return len(now) == len(saved) and all(map(holds, now, saved))
    return now == saved


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # scikit-learn, of its own version
def test_pickles_of_0_1_open():
    result, screen, selector = pickle.loads((SAVED / "objects-0.1.pickle").read_bytes())
    for opened, command in ((result, "select"), (screen, "screen")):
        saved = json.loads((SAVED / f"{command}-1.json").read_text())
        assert all(holds(opened.to_dict()[key], saved[key]) for key in saved.keys() - {"version"})
        assert "x17" in str(opened)
        assert "x17" in opened.to_html()
        assert opened.plot().axes
        assert opened.classes == {}
    assert "x17" in screen.to_csv()
    assert result.steps[0].table is None
    assert selector.transform(planted()[0]).shape == (600, 3)
    assert not any(step.merged for step in result.steps)
    assert clone(selector).fit(*planted()).features_.tolist() == selector.features_.tolist()


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_pickles_of_0_2_open():
    *results, selector = pickle.loads((SAVED / "objects-0.2.pickle").read_bytes())
    for opened, command in zip(results, ("select", "screen", "rank"), strict=True):
        saved = json.loads((SAVED / f"{command}-1-of-0.2.json").read_text())
        saved.pop("stop_message", None)  # a result holds only the reason, whose sentence has changed since
        assert all(holds(opened.to_dict()[key], saved[key]) for key in saved.keys() - {"version"})
        assert "x17" in str(opened)
        assert "x17" in opened.to_csv()
        assert "x17" in opened.to_html()
    result, screen, _ = results
    assert (result.steps[0].net_gain, result.steps[0].effect, screen.z, screen.inflation) == (None,) * 4
    assert "An earlier version saved this result" in str(result)
    assert selector.transform(planted()[0]).shape == (600, 3)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_the_selector_of_0_2_opens():
    selector = pickle.loads((SAVED / "selector-0.2.pickle").read_bytes())
    X, y = planted()
    assert sorted(selector.features_) == selector.scores_.nonzero()[0].tolist() == [3, 17, 30]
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


@pytest.mark.slow
def test_a_jax_state_of_0_2_runs_on():
    state, selection = pickle.loads((SAVED / "jax-0.2.pickle").read_bytes())
    X, y = (array[:200] for array in planted())
    assert state.count == 1
    while state.stop_reason == dsel.StopReason.RUNNING:
        state = dsel.jax.step(state, X, y)
    assert isinstance(selection, dsel.jax.Selection)
    assert dsel.jax.finish(state, y).features.tolist() == selection.features.tolist()


def saved_jax_case(index):
    """The table, the target, the state after one step, the state once it had stopped, and the selection."""
    return pickle.loads((SAVED / "jax-states-0.3.pickle").read_bytes())[index]


@pytest.mark.parametrize("index", range(3), ids=["codes", "floats", "paper"])
def test_a_jax_state_of_0_3_opens(index):
    _, _, running, stopped, selection = saved_jax_case(index)
    assert (type(running), type(stopped), type(selection)) == (dsel.jax.State, dsel.jax.State, dsel.jax.Selection)
    assert running.stop_reason == dsel.StopReason.RUNNING
    assert running.features[: running.count].tolist() == selection.features[: running.count].tolist()
    assert stopped.features.tolist() == selection.features.tolist()


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(0, id="codes", marks=pytest.mark.slow),
        pytest.param(1, id="floats", marks=pytest.mark.slow),
        pytest.param(2, id="paper"),
    ],
)
def test_a_jax_state_of_0_3_runs_on(index):
    X, y, state, stopped, selection = saved_jax_case(index)
    while state.stop_reason == dsel.StopReason.RUNNING:
        state = dsel.jax.step(state, X, y)
    for last in (state, stopped):
        assert dsel.jax.finish(last, y).features.tolist() == selection.features.tolist()


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("name", ["objects-0.1.pickle", "objects-0.2.pickle"])
def test_old_steps_open_as_the_class_of_today(name):
    result, *_ = pickle.loads((SAVED / name).read_bytes())
    assert type(result.steps[0]) is Step
    assert type(result.steps[0].scores) is dsel.Screen
    assert pickle.loads(pickle.dumps(result)) == result


def test_an_old_pickle_opens_before_dsel_is_imported():
    script = "import pathlib, pickle, sys; print(pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())[0].names)"
    printed = subprocess.check_output([sys.executable, "-c", script, SAVED / "plink-0.2.pickle"], text=True)
    assert printed.strip() == "['rs3', 'rs17', 'rs30']"


@pytest.mark.parametrize("old_module", MOVED)
def test_each_old_name_leads_to_its_new_home(old_module):
    module = importlib.import_module(old_module)
    for old_name, new_home in MOVED[old_module].items():
        new_module, _, new_name = new_home.rpartition(".")
        assert getattr(module, old_name) is getattr(importlib.import_module(new_module), new_name)
    assert not hasattr(module, "NeverThere")


def test_a_class_of_a_module_that_is_gone_opens_before_dsel_is_imported():
    script = "import pickle; print(pickle.loads(b'cdsel._drivers.compiled\\nState\\n.').__module__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == dsel.jax.State.__module__


def test_pickles_of_0_3_open():
    results = pickle.loads((SAVED / "objects-0.3.pickle").read_bytes())
    for opened, command in zip(results, ("select", "screen", "rank", "validate"), strict=True):
        saved = json.loads((SAVED / f"{command}-1-of-0.3.json").read_text())
        assert all(holds(opened.to_dict()[key], saved[key]) for key in saved.keys() - {"version"})
        assert "x17" in str(opened)
    scores, ranked = pickle.loads((SAVED / "jax-0.3.pickle").read_bytes())
    assert (type(scores), type(ranked)) == (dsel.jax.ColumnScores, dsel.jax.RankedColumns)
    assert scores.score.argmax() == ranked.features[0] == 3
