"""Old addresses of classes, so that saved pickles still open.

A pickle names each class by its module and its name, and opening the pickle imports that module and asks it for that
name. So a class that moves or is renamed needs one line in `MOVED`, and nothing else. The old module may be gone, or
may still exist without the class.

Importing this module installs a hook in Python's import system, which acts only on the modules in `MOVED`. Nothing is
imported until an old name is asked for, so `import dsel` stays quick.
"""

import functools
import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from importlib.abc import Loader

# Old module -> old name -> new home, as "module.name".
# If the package around an old module is gone too, list that package as well, with no names.
MOVED: dict[str, dict[str, str]] = {
    # As version 0.1 saved them.
    "dsel._result": {
        "Candidate": "dsel._records.Candidate",
        "Dropped": "dsel._records.Dropped",
        "Preparation": "dsel._input.preparation.Preparation",
        "Result": "dsel._report.results.Result",
        "Screen": "dsel._report.results.Screen",
        "Step": "dsel._report.results.Step",
    },
    "dsel._rules": {
        "StopReason": "dsel._method.stops.StopReason",
    },
    # As version 0.2 saved them.
    "dsel._records": {
        "Step": "dsel._report.results.Step",
    },
}


class OldModuleFinder:
    """The import hook. Python asks it about each module that is about to be imported."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Return how to load a module of `MOVED`, or None to leave any other module to Python."""
        if name not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None:
            # The module is gone, and an empty one stands in. As a package, it can hold further old modules.
            spec = ModuleSpec(name, loader=None, is_package=True)
        # OldModuleLoader does not inherit from Loader, because importlib.abc would slow down `dsel --help`.
        spec.loader = cast("Loader", OldModuleLoader(spec))
        return spec


class OldModuleLoader:
    """Loads a module as usual, if it still exists, and then makes it answer to its old names."""

    def __init__(self, spec: ModuleSpec) -> None:
        self.spec = spec
        self.usual_loader = spec.loader  # None if the module is gone

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create the empty module in the usual way."""

    def exec_module(self, module: ModuleType) -> None:
        """Run the module's code, and give it a `__getattr__`, which Python calls for the names that it lacks."""
        if self.usual_loader is not None:
            # Tracebacks and `inspect` ask the module's loader for the source, so the usual one is put back.
            self.spec.loader = self.usual_loader
            module.__loader__ = self.usual_loader
            self.usual_loader.exec_module(module)
        vars(module)["__getattr__"] = functools.partial(import_from_new_home, self.spec.name)


def import_from_new_home(old_module: str, old_name: str) -> object:
    """Return the class that `old_module` once held as `old_name`."""
    new_home = MOVED[old_module].get(old_name)
    if new_home is None:
        raise AttributeError(f"module {old_module!r} has no attribute {old_name!r}")
    new_module, _, new_name = new_home.rpartition(".")
    return getattr(importlib.import_module(new_module), new_name)


sys.meta_path.insert(0, OldModuleFinder())
