"""The work of `dsel backends`: find out which backends run on this machine, and check each against NumPy."""

import sys
from typing import Literal, NamedTuple

import numpy as np

from dsel._api.screen import screen
from dsel._kernel.registry import load_backend
from dsel._options import BACKENDS
from dsel._typing import FloatArray

MAX_DIFFERENCE = 1e-5  # in bits; the manual promises that the backends agree to this

# The class of the test table depends on these two columns. Given the first, a screen must put the second on top.
GIVEN_COLUMN = 0
PLANTED_COLUMN = 1


class Check(NamedTuple):
    """The finding on one backend. The fields are the keys of `dsel backends --json`."""

    name: str
    status: Literal["ok", "unavailable", "failed"]
    detail: str
    version: str | None = None
    device: str | None = None


class _Trial(NamedTuple):
    """What one backend made of the test table."""

    entropies: FloatArray  # (2, n_candidates): h and sigma, in the order of the table's columns
    finds_planted_column: bool


class _Verdict(NamedTuple):
    passed: bool
    detail: str


def check_backends() -> list[Check]:
    """Screen one small table on every backend. The first that runs, which is NumPy, is the reference for the rest."""
    checks = []
    reference: _Trial | None = None
    for name in BACKENDS:
        try:
            device = load_backend(name).device_name
        except (ImportError, OSError, RuntimeError) as error:  # not installed, a library missing, or no GPU
            checks.append(Check(name, "unavailable", str(error), _version_of(name)))
            continue

        try:
            trial = _screen_test_table(name)
            verdict = _judge(trial, reference)
            if reference is None:
                reference = trial
        except Exception as error:  # a broken installation can fail in any way, and that is the finding
            verdict = _Verdict(passed=False, detail=f"{type(error).__name__}: {error}")
        checks.append(Check(name, "ok" if verdict.passed else "failed", verdict.detail, _version_of(name), device))
    return checks


def _screen_test_table(backend_name: str) -> _Trial:
    """Screen a table of random genotypes, which is the same at every call."""
    n_rows = 700
    n_columns = 9
    random = np.random.default_rng(0)
    X = random.integers(3, size=(n_rows, n_columns), dtype=np.uint8)
    noise = random.integers(2, size=n_rows)
    y = X[:, GIVEN_COLUMN] + X[:, PLANTED_COLUMN] + noise > 2

    scores = screen(X, y, given=[GIVEN_COLUMN], backend=backend_name)
    columns_best_first = scores.subsets[:, 0]
    # Noise columns with all but equal scores may swap places between backends, so they are compared in table order.
    table_order = np.argsort(columns_best_first)
    entropies = np.stack([scores.h[table_order], scores.sigma[table_order]])
    return _Trial(entropies, finds_planted_column=bool(columns_best_first[0] == PLANTED_COLUMN))


def _judge(trial: _Trial, reference: _Trial | None) -> _Verdict:
    """Pass a backend that finds the planted column and, if there is a reference, agrees with it."""
    if reference is None:
        detail = "finds the planted column" if trial.finds_planted_column else "misses the planted column"
        return _Verdict(trial.finds_planted_column, detail)
    difference = float(np.abs(trial.entropies - reference.entropies).max())
    passed = trial.finds_planted_column and difference < MAX_DIFFERENCE
    return _Verdict(passed, f"differs from NumPy by {difference:.0e} bits")


def _version_of(library: str) -> str | None:
    """Give the version of a library, or None if it has not been imported."""
    return getattr(sys.modules.get(library), "__version__", None)
