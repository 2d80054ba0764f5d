"""Saved pickles name the module of each class. Those that have moved stay importable under their old names."""

import importlib
import sys
import types
from typing import Any

MOVED = {
    "dsel._rules": {"StopReason": "_method.stops"},
    "dsel._result": {"Result": "_report.results", "Screen": "_report.results", "Preparation": "_input.preparation"}
    | dict.fromkeys(["Candidate", "Dropped", "Step"], "_records"),
}


class Alias(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in MOVED[self.__name__]:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"dsel.{MOVED[self.__name__][name]}"), name)


sys.modules.update({old: Alias(old) for old in MOVED})
