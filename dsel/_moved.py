"""The old addresses of classes, so that saved pickles still open.

A pickle names each class by its module and its name. Opening it imports that module, and asks it for that name. So for
each module that is gone, importing `dsel` registers a stand-in that fetches its classes from their new homes.

A stand-in would hide a real module of the same name. So if a class leaves a module that stays, that module must go on
importing the class under its old name, and gets no entry here.
"""

import importlib
import sys
from types import ModuleType


class Fields(tuple[object, ...]):
    """Stands in for each private named tuple of a saved JAX state. `dsel.jax` takes what it needs from their fields."""

    def __new__(cls, *fields: object) -> "Fields":
        return super().__new__(cls, fields)


FIELDS = "dsel._moved.Fields"

# Old module -> old name -> new home, as "module.name".
MOVED: dict[str, dict[str, str]] = {
    # As version 0.1 saved them.
    "dsel._result": {
        "Candidate": "dsel._results.records.Candidate",
        "Dropped": "dsel._results.records.Dropped",
        "Preparation": "dsel._input.preparation.Preparation",
        "Result": "dsel._results.Result",
        "Screen": "dsel._results.Screen",
        "Step": "dsel._results.Step",
    },
    "dsel._rules": {
        "StopReason": "dsel._rule.stops.StopReason",
    },
    # As version 0.2 saved them.
    "dsel._records": {
        "Candidate": "dsel._results.records.Candidate",
        "Dropped": "dsel._results.records.Dropped",
        "LevelTable": "dsel._results.records.LevelTable",
        "Step": "dsel._results.Step",
    },
    "dsel._drivers.compiled": {
        "Carry": FIELDS,
        "Selection": "dsel.jax.Selection",
        "State": "dsel.jax.State",
        "Static": FIELDS,
    },
    "dsel._report.results": {
        "Ranking": "dsel._results.Ranking",
        "Result": "dsel._results.Result",
        "Screen": "dsel._results.Screen",
    },
    "dsel._kernel.cells": {"Cells": FIELDS},
    "dsel._method": {},
    "dsel._method.picks": {"PaddedMeasurements": FIELDS, "Picks": FIELDS},
    "dsel._method.stops": {"StopReason": "dsel._rule.stops.StopReason"},
    # As version 0.3 saved them.
    "dsel._drivers.traced_problem": {"Static": FIELDS},
    "dsel._drivers.traced_rank": {"RankedColumns": "dsel.jax.RankedColumns"},
    "dsel._drivers.traced_screen": {"ColumnScores": "dsel.jax.ColumnScores"},
    "dsel._drivers.traced_selection": {
        "LoopState": FIELDS,
        "Selection": "dsel.jax.Selection",
        "State": "dsel.jax.State",
    },
    "dsel._input.encoding.fixed_shapes": {"FixedCoding": FIELDS},
    "dsel._input.encoding.magnitudes": {"Limits": FIELDS},
    "dsel._kernel.order": {"MeasuredTarget": FIELDS, "Scales": FIELDS},
    "dsel._report.findings": {
        "Alternatives": "dsel._results.Alternatives",
        "Effect": "dsel._results.Effect",
    },
    "dsel._report.records": {
        "Candidate": "dsel._results.Candidate",
        "Dropped": "dsel._results.Dropped",
        "LevelTable": "dsel._results.LevelTable",
    },
    "dsel._report.results.ranking": {"Ranking": "dsel._results.Ranking"},
    "dsel._report.results.screen": {"Screen": "dsel._results.Screen"},
    "dsel._report.results.selection": {"Result": "dsel._results.Result"},
    "dsel._report.results.step": {"Step": "dsel._results.Step"},
    "dsel._report.results.validation": {"Validation": "dsel._results.Validation"},
}


class OldModule(ModuleType):
    """Stands in for a module that is gone. It imports nothing until it is asked for a name, so it costs no time."""

    def __getattr__(self, old_name: str) -> object:
        new_home = MOVED[self.__name__].get(old_name)
        if new_home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {old_name!r}")
        new_module, _, new_name = new_home.rpartition(".")
        return getattr(importlib.import_module(new_module), new_name)


for old_module in MOVED:
    sys.modules[old_module] = OldModule(old_module)
