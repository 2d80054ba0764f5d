"""The plugin behind `--skip-missing`, for a machine with a GPU but few libraries.

Skipping each file that imports a missing library would also skip its tests of the backends, which seldom use that
library. So such an import gives a placeholder, and only a test that uses the placeholder is skipped.
"""

import builtins
import contextlib
import importlib.util
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
plain_import = builtins.__import__
replaced_libraries = []  # those for which the file that is being collected got a placeholder


class Placeholder:
    """Stands for a library that is not installed, and for anything in it or made by it.

    While the tests are collected, it gives itself for whatever is asked of it. After that, any use skips the test.
    """

    def __init__(self, library):
        self._library = library

    def __call__(self, *arguments, **options):
        is_collecting = builtins.__import__ is import_or_placeholder
        if not is_collecting:
            skip_without(self._library)
        return self

    __getitem__ = __array__ = __call__
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __call__

    def __getattr__(self, name):
        if name.startswith("_") or name == "pytestmark":  # pytest looks for these in all that a file of tests holds
            raise AttributeError(name)
        return self()

    def __iter__(self):
        self()
        return iter(())

    def __len__(self):
        return sum(1 for _ in self)

    def __contains__(self, item):
        return item in iter(self)


def skip_without(library):
    pytest.skip(f"{library} is not installed", allow_module_level=True)


def library_missing_behind(error):
    """Name the library whose absence caused an error. Give None if it has another cause, such as a typo."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name:
            library = error.name.partition(".")[0]
            if importlib.util.find_spec(library) is None:
                return library
        error = error.__cause__
    return None


def import_or_placeholder(name, globals=None, locals=None, fromlist=(), level=0):
    """Import as usual. Only the files of the tests get placeholders, so dsel sees what is really installed."""
    try:
        return plain_import(name, globals, locals, fromlist, level)
    except ImportError as error:
        library = library_missing_behind(error)
        importer = Path((globals or {}).get("__file__") or "")
        if library is None or not importer.is_relative_to(TESTS):
            raise
    replaced_libraries.append(library)
    package = sys.modules.get(name.partition(".")[0])
    if package is not None and not fromlist:  # `import dsel.sklearn` must still give `dsel`
        return package
    return Placeholder(library)


@contextlib.contextmanager
def skipping_if_missing():
    """Turn an error that comes of a missing library into a skip."""
    try:
        yield
    except Exception as error:
        library = library_missing_behind(error)
        if library is None:
            raise
        skip_without(library)


class ModuleWithPlaceholders(pytest.Module):
    """A file of tests. It is skipped as a whole only if it cannot be imported with its placeholders."""

    def collect(self):
        replaced_libraries.clear()
        try:
            with skipping_if_missing(), pytest.MonkeyPatch.context() as patch:
                patch.setattr(builtins, "__import__", import_or_placeholder)
                return super().collect()
        except Exception:
            if not replaced_libraries:
                raise
            skip_without(replaced_libraries[0])


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleWithPlaceholders.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with skipping_if_missing():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with skipping_if_missing():
        return (yield)
