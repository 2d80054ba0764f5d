"""The list of the method's tests."""

import importlib

from dsel._method.significance.base import SignificanceTest

# Each is a module of this package that defines `TEST`.
MODULES = (
    "per_cell",
    "pooled",
    "trend",
    "bend",
)

TESTS: tuple[SignificanceTest, ...] = tuple(
    importlib.import_module(f"dsel._method.significance.{module}").TEST for module in MODULES
)
