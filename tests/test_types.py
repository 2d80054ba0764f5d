"""A user's type checker knows what dsel takes and returns, and catches wrong uses."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("mypy")
pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent

# mypy reads this program, and nothing runs it. Its parameters stand for whatever a user might have at hand.
PROGRAM_START = """\
from pathlib import Path

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

import dsel
import dsel.jax
from dsel._kernel.arrays import argsort_below
from dsel._typing import NUMPY
from dsel.sklearn import DifferentialSetSelector, RankSelector


class SparseMatrix:  # SciPy and pandas ship no types, so this stands in for what their stub packages declare
    shape: tuple[int, int]


def analyse(X: NDArray[np.uint8], y: NDArray[np.bool_], frame: pl.DataFrame, sparse: SparseMatrix) -> None:
    key = jax.random.key(0)
    result = dsel.select(X, y)
    step = result.steps[0]
    screen = dsel.screen(X, y)
    ranking = dsel.rank(X, y)
    state = dsel.jax.init(key, X, y, n_levels=3, n_classes=2, max_features=5)
"""

VALID_USES = [
    "dsel.select([[0, 1.5, 'a'], [1, 2.5, 'b']], ['case', 'control'])",
    "dsel.select({'age': [30, 40], 'gene': X[:, 0]}, 'age', include='gene', exclude=[0, 'age'])",
    "dsel.select(frame, frame['status'], groups=frame['family'], categorical=frame.columns)",
    "dsel.select(frame.lazy(), -1, groups='family', memory='500MB')",
    "dsel.select(Path('study.bed'), None, memory=1e9)",
    "dsel.select('table.csv', 'status', include=result.features, exclude=range(3))",
    "dsel.select(sparse, y, **result.settings)",
    "dsel.select(jax.numpy.asarray(X), jax.numpy.asarray(y))",
    "dsel.screen(X, y, given=result.names, top=None)",
    "dsel.rank(X, y, include=step.features, groups=[1, 1, 2, 2])",
    "DifferentialSetSelector(include=['age'], memory='1GB').fit(frame, y, groups=frame['family'])",
    "dsel.jax.select(key, X, y, n_levels=3, n_classes=2, max_features=5, exclude=y, include=[True, False])",
    "argsort_below(NUMPY, X, 3)",
]

# Each expression, and a pattern for the start of the type that mypy gives it.
NDARRAY = r"numpy\.ndarray\["
JAX_ARRAY = r"jax\.[\w.]*Array"
EXPECTED_TYPES = {
    "result": r"dsel\.[\w.]+\.Result$",
    "result.features": NDARRAY,
    "result.stop_reason": r"dsel\.[\w.]+\.StopReason$",
    "result.preparation.n_rows": r"int$",
    "result.notes": r"list\[str\]$",
    "step": r"dsel\.[\w.]+\.Step$",
    "step.scores": r"dsel\.[\w.]+\.Screen$",
    "step.p_value": r"float \| None$",
    "screen": r"dsel\.[\w.]+\.Screen$",
    "screen.p_value": NDARRAY,
    "ranking.score": NDARRAY,
    "dsel.conditional_entropy(X, y, [[0]], [[0, 1]])[0]": NDARRAY,
    "dsel.conditional_entropy([[0], [1]], [0, 1], [[0]], [[0, 1]])[0]": NDARRAY,
    "dsel.conditional_entropy(jax.numpy.asarray(X), y, [[0]], [[0, 1]])[0]": JAX_ARRAY,
    "DifferentialSetSelector().fit(X, y).features_": NDARRAY,
    "DifferentialSetSelector().fit(X, y).result_": r"dsel\.[\w.]+\.Result$",
    "RankSelector().fit(X, y).result_": r"dsel\.[\w.]+\.Ranking$",
    "dsel.jax.step(state, X, y).features": JAX_ARRAY,
    "dsel.jax.finish(state, y).mask": JAX_ARRAY,
}

# Each wrong use, and the code of the error that mypy must give.
WRONG_USES = {
    "dsel.selcet(X, y)": "attr-defined",
    "result.featurs": "attr-defined",
    "step.scores.pvalue": "attr-defined",
    "dsel.select(X, y, alfa=0.01)": "call-arg",
    "dsel.select(X, y, alpha='small')": "arg-type",
    "dsel.select(3, y)": "arg-type",
    "dsel.conditional_entropy('oops', y, [[0]], [[0, 1]])": "arg-type",
    "dsel.jax.init(key, X, y, n_levels=3, n_classes=2, max_features=5, include='oops')": "arg-type",
    "dsel.jax.select(key, X, y, n_levels=3, n_classes=2, max_features=5, exclude='oops')": "arg-type",
    "dsel.jax.select(key, X, y, n_levels=3, n_classes=2)": "call-arg",
    "argsort_below(NUMPY, 'oops', 3)": "arg-type",
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    """Run mypy once, on a program with one line for each case. Give its messages by the code of their line."""
    statements = [*VALID_USES, *WRONG_USES]
    statements += [f"reveal_type({expression})" for expression in EXPECTED_TYPES]
    lines = PROGRAM_START.splitlines() + [f"    {statement}" for statement in statements]
    folder = tmp_path_factory.mktemp("types")
    (folder / "program.py").write_text("\n".join(lines))

    # As for an installed package, mypy reads dsel's types but reports only on the user's own file.
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "program.py"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert "checked 1 source file" in process.stdout, process.stdout + process.stderr

    messages_by_code = {}
    for line_number, message in re.findall(r"^program\.py:(\d+): (.*)$", process.stdout, re.MULTILINE):
        code = lines[int(line_number) - 1].strip()
        messages_by_code.setdefault(code, []).append(message)
    return messages_by_code


def errors_in(line_messages):
    return [message for message in line_messages if message.startswith("error:")]


def test_only_wrong_uses_are_errors(messages):
    errors_by_code = {code: errors_in(line_messages) for code, line_messages in messages.items()}
    assert {code: errors for code, errors in errors_by_code.items() if errors and code not in WRONG_USES} == {}


@pytest.mark.parametrize(("code", "error_code"), WRONG_USES.items())
def test_a_wrong_use_is_an_error(messages, code, error_code):
    errors = errors_in(messages.get(code, []))
    assert any(error.endswith(f"[{error_code}]") for error in errors), errors


@pytest.mark.parametrize(("expression", "pattern"), EXPECTED_TYPES.items())
def test_the_revealed_type(messages, expression, pattern):
    (message,) = messages[f"reveal_type({expression})"]
    revealed_type = re.fullmatch(r'note: Revealed type is "(.*)"', message)[1]
    revealed_type = revealed_type.replace("builtins.", "")  # older versions of mypy print this prefix
    assert re.match(pattern, revealed_type), revealed_type
