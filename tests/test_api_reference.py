"""The docstrings agree with the code, their examples run, and docs/api.md says what they say."""

import ast
import dataclasses
import doctest
import enum
import importlib.util
import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

import dsel
import dsel.jax
import dsel.sklearn


def import_make_api():
    path = Path(__file__).parent.parent / "docs" / "make_api.py"
    spec = importlib.util.spec_from_file_location("make_api", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


make_api = import_make_api()


def all_entries():
    """List every function, class and method on the page. A method that two classes inherit is listed once."""
    entry_of_subject = {}
    for entries in make_api.CHAPTERS.values():
        for entry in entries:
            entry_of_subject[entry.subject] = entry
            for method in make_api.methods_of(entry):
                entry_of_subject.setdefault(method.subject, method)
    return list(entry_of_subject.values())


ENTRIES = all_entries()
CLASSES = [entry for entry in ENTRIES if inspect.isclass(entry.subject)]
FUNCTIONS = [entry for entry in ENTRIES if entry not in CLASSES]
# Users construct the selectors themselves. They only receive the other classes.
SELECTORS = [entry for entry in CLASSES if issubclass(entry.subject, BaseEstimator)]


def for_each(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def test_the_page_is_current():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.make_page(), "run: python docs/make_api.py"


def test_every_public_name_is_on_the_page():
    public_names = set()
    for module in (dsel, dsel.jax, dsel.sklearn):
        public_names.update(f"{module.__name__}.{name}" for name in module.__all__)
    assert public_names - {entry.name for entry in ENTRIES} == {"dsel.__version__"}


def test_no_two_headings_share_an_anchor():
    assert len({entry.anchor for entry in ENTRIES}) == len(ENTRIES)


def test_every_link_to_the_manual_has_its_place():
    places = set()
    for entry in ENTRIES:
        docstring = make_api.parse_docstring(entry)
        places.add(entry.name)
        places.update(f"{entry.name}.{member.name}" for member in docstring["Parameters"] + docstring["Attributes"])
    assert set(make_api.MANUAL_LINKS) - places == set()


@for_each(FUNCTIONS + SELECTORS)
def test_parameters_are_those_of_the_signature(entry):
    documented = []
    for parameter in make_api.parse_docstring(entry)["Parameters"]:
        assert parameter.desc, f"{parameter.name} is not explained"
        assert parameter.type or parameter.name.startswith("**"), f"{parameter.name} has no type"
        _, default_text = make_api.split_default(parameter.type)
        default = inspect.Parameter.empty if default_text is None else ast.literal_eval(default_text)
        documented.append((parameter.name, default))

    actual = []
    for parameter in make_api.parameters_of(entry):
        stars = "**" if parameter.kind is inspect.Parameter.VAR_KEYWORD else ""
        actual.append((stars + parameter.name, parameter.default))
    assert documented == actual


@for_each(FUNCTIONS)
def test_what_is_returned_is_explained(entry):
    returns_something = inspect.signature(entry.subject).return_annotation is not None
    returned_values = make_api.parse_docstring(entry)["Returns"]
    assert bool(returned_values) == returns_something
    assert all(value.desc for value in returned_values)


def public_attributes(cls):
    """Name what a user can read from an object of this class, apart from its methods and parameters."""
    if issubclass(cls, enum.Enum):
        return set(cls.__members__)
    if issubclass(cls, Warning):
        return set()
    if issubclass(cls, BaseEstimator):
        table = pd.DataFrame(np.eye(8, 2), columns=["a", "b"])
        fitted = cls().fit(table, [0, 1] * 4)
        names = set(vars(fitted)) - set(fitted.get_params())
        names.update(name for name, member in vars(cls).items() if isinstance(member, property))
    elif dataclasses.is_dataclass(cls):
        names = {field.name for field in dataclasses.fields(cls)}
        names.update(name for name, member in inspect.getmembers(cls) if isinstance(member, property))
    else:
        names = set(cls._fields)
    return {name for name in names if not name.startswith("_")}


@for_each(CLASSES)
def test_attributes_are_those_of_the_class(entry):
    attributes = make_api.parse_docstring(entry)["Attributes"]
    assert sorted(attribute.name for attribute in attributes) == sorted(public_attributes(entry.subject))
    assert all(attribute.type and attribute.desc for attribute in attributes)


def test_stop_reasons_are_listed_with_their_numbers():
    entry = make_api.Entry("dsel.StopReason", dsel.StopReason)
    documented = {member.name: int(member.type) for member in make_api.parse_docstring(entry)["Attributes"]}
    assert documented == {reason.name: reason.value for reason in dsel.StopReason}


@for_each(ENTRIES)
def test_the_example_runs(entry, in_tmp):
    """Each example starts with no names defined, so it works when a user pastes it. Some write files."""
    text = "\n".join(make_api.parse_docstring(entry)["Examples"])
    example = doctest.DocTestParser().get_doctest(text, globs={}, name=entry.name, filename=None, lineno=0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
