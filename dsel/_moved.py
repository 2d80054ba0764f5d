"""Saved pickles name the module of each class. These old names stay importable."""

import functools
import importlib
import sys
import types
from typing import Any

MOVED = {
    "dsel._rules": ("dsel._method.stops", ["StopReason"]),
    "dsel._result": ("dsel._records", ["Candidate", "Dropped", "Preparation", "Step"]),
}


def forward(old: str, name: str) -> Any:
    """A module's `__getattr__`."""
    home, names = MOVED[old]
    if name not in names:
        raise AttributeError(f"module {old!r} has no attribute {name!r}")
    return getattr(importlib.import_module(home), name)


_rules = sys.modules["dsel._rules"] = types.ModuleType("dsel._rules")
vars(_rules)["__getattr__"] = functools.partial(forward, "dsel._rules")
