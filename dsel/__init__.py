"""Which few of these columns explain the class, and how sure are we?

- `select` picks the few columns of a table that explain a class, and stops where chance could explain the rest.
- `screen` scores every column, pair or triple.
- `rank` lists a given number of columns for a classifier, and tests nothing.
- `validate` measures how well a selection predicts rows that it has not seen.
- `read` reads a table, its class and its covariates from files, with all the options of the command.
- `conditional_entropy` is the estimate beneath them, for your own subsets of columns and rows.

`dsel.sklearn` has selectors for scikit-learn's pipelines, and `dsel.jax` has functions that run inside `jax.jit`.
"""

import importlib
import os
import sys
import types
from typing import TYPE_CHECKING

from dsel import _moved  # noqa: F401 (importing it lets old pickles find the classes that have moved)
from dsel._version import VERSION as __version__

__all__ = [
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

# The public names are imported on first use, so that `dsel --help` does not wait for NumPy.
_MODULE_OF_NAME = {
    "Dataset": "dsel._input.dataset",
    "Ranking": "dsel._results",
    "Result": "dsel._results",
    "Screen": "dsel._results",
    "StopReason": "dsel._rule.stops",
    "StudyWarning": "dsel._input.notes",
    "Validation": "dsel._results",
    "conditional_entropy": "dsel._api.entropy",
    "rank": "dsel._api.rank",
    "read": "dsel._api.read",
    "screen": "dsel._api.screen",
    "select": "dsel._api.select",
    "validate": "dsel._api.validate",
}
_PUBLIC_MODULES = ("jax", "sklearn")


def _import_on_first_use(name: str) -> object:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"dsel.{name}")
    if name in _MODULE_OF_NAME:
        module = importlib.import_module(_MODULE_OF_NAME[name])
        return getattr(module, name)
    raise AttributeError(f"module 'dsel' has no attribute {name!r}")


# Type checkers and editors see plain imports. If they saw `__getattr__`, they would accept any misspelt name.
if TYPE_CHECKING:
    from dsel import jax as jax
    from dsel import sklearn as sklearn
    from dsel._api.entropy import conditional_entropy
    from dsel._api.rank import rank
    from dsel._api.read import read
    from dsel._api.screen import screen
    from dsel._api.select import select
    from dsel._api.validate import validate
    from dsel._input.dataset import Dataset
    from dsel._input.notes import StudyWarning
    from dsel._results import Ranking, Result, Screen, Validation
    from dsel._rule.stops import StopReason
else:
    __getattr__ = _import_on_first_use


def __dir__() -> list[str]:
    return __all__


def _find_backends_in_checkout() -> None:
    """Make `dsel.backends` importable in a checkout, where that folder lies beside the package and not inside it."""
    package_folder = __path__[0]
    is_installed = os.path.isfile(os.path.join(package_folder, "backends", "__init__.py"))
    if is_installed:
        return
    backends = types.ModuleType("dsel.backends")
    backends.__path__ = [os.path.join(os.path.dirname(package_folder), "backends")]
    # An import statement would record the module in both of these places.
    sys.modules["dsel.backends"] = backends
    globals()["backends"] = backends


_find_backends_in_checkout()
