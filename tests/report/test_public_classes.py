"""The classes that users get: their types, and their docstrings."""

import dataclasses
import doctest
import typing

import numpy as np
import pytest
from numpy.typing import NDArray
from tables import planted

import dsel
from dsel._input.preparation import Preparation
from dsel._results import Candidate, Dropped, LevelTable, Ranking, Result, Screen, Step

PUBLIC_CLASSES = [Result, Step, Screen, Ranking, LevelTable, Candidate, Dropped]


def public_methods(cls):
    """The names of the methods that the class itself defines for users."""
    names = [name for name in vars(cls) if not name.startswith("_") and callable(getattr(cls, name))]
    return [name for name in names if getattr(cls, name).__name__ == name]


def public_attributes(cls):
    fields = list(typing.get_type_hints(cls))
    properties = [name for name in dir(cls) if isinstance(getattr(cls, name), property)]
    return {name for name in fields + properties if not name.startswith("_")}


def test_the_fields_have_real_types():
    result_types = typing.get_type_hints(Result)
    assert result_types["features"] == NDArray[np.intp]
    assert result_types["steps"] == list[Step]
    assert result_types["baseline"] == tuple[float, float]
    assert result_types["preparation"] is Preparation
    assert typing.get_type_hints(Step)["scores"] is Screen
    assert typing.get_type_hints(Screen)["h"] == NDArray[np.float64]
    assert typing.get_type_hints(Ranking)["score"] == NDArray[np.float64]


def test_the_arrays_have_the_dtypes_that_their_types_promise():
    X, y = planted()
    result = dsel.select(X, y)
    step = result.steps[0]
    for record in (result, step.scores, step.table, dsel.screen(X, y), dsel.screen(X, y, order=2), dsel.rank(X, y)):
        types = typing.get_type_hints(type(record))
        for field in dataclasses.fields(record):
            value = getattr(record, field.name)
            if isinstance(value, np.ndarray):
                true_type = NDArray[value.dtype.type]
                assert types[field.name] in (true_type, true_type | None)


@pytest.mark.parametrize("cls", PUBLIC_CLASSES)
def test_each_attribute_is_documented(cls):
    lines = [line.strip() for line in cls.__doc__.splitlines()]
    documented = {line.split(" : ")[0] for line in lines if " : " in line}
    assert documented == public_attributes(cls)


@pytest.mark.parametrize("cls", PUBLIC_CLASSES)
def test_the_class_and_each_method_have_an_example_that_runs(cls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = [getattr(cls, name) for name in public_methods(cls)]
    for documented in (cls, *methods):
        example = doctest.DocTestParser().get_doctest(documented.__doc__, {}, documented.__qualname__, None, None)
        failed, attempted = doctest.DocTestRunner().run(example)
        assert attempted
        assert not failed
