"""Which few of these columns explain the class, and how sure are we?"""

import importlib
import os
import sys
import types
from typing import TYPE_CHECKING, Any

from dsel import _moved  # noqa: F401
from dsel._version import VERSION as __version__

if TYPE_CHECKING:
    from dsel._drivers.entropy import conditional_entropy
    from dsel._drivers.rank import rank
    from dsel._drivers.screen import screen
    from dsel._drivers.select import select
    from dsel._method.stops import StopReason
    from dsel._report.results import Ranking, Result, Screen

__all__ = [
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

# Loaded on first use, so that `dsel --help` does not wait for NumPy.
_HOMES = {
    "Ranking": "_report.results",
    "Result": "_report.results",
    "Screen": "_report.results",
    "StopReason": "_method.stops",
    "conditional_entropy": "_drivers.entropy",
    "rank": "_drivers.rank",
    "screen": "_drivers.screen",
    "select": "_drivers.select",
}


def __getattr__(name: str) -> Any:
    if name in ("jax", "sklearn"):
        return importlib.import_module(f"dsel.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"dsel.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'dsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# In a checkout `backends/` lies beside the package; a wheel has it inside.
if not os.path.isfile(os.path.join(__path__[0], "backends", "__init__.py")):
    backends = sys.modules["dsel.backends"] = types.ModuleType("dsel.backends")
    backends.__path__ = [os.path.join(os.path.dirname(__path__[0]), "backends")]
