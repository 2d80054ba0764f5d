"""How counts, columns, levels and classes are written, both in the notes of a run and in a report."""

from collections.abc import Hashable, Iterable

from dsel._printing import printable


def counted(number: int, noun: str) -> str:
    """Return "1 column" or "2,000 columns"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def subset_label(names: Iterable[Hashable]) -> str:
    """Return "age" for one column, and "age + sex" for a pair."""
    return " + ".join(printable(name) for name in names)


def level_label(level: Hashable) -> str:
    """Return "A/G" for the level of one column, and "A/G & yes" for the levels of a pair."""
    if isinstance(level, tuple):
        return " & ".join(printable(member_level) for member_level in level)
    return printable(level)


def class_label(name: Hashable) -> str:
    """Return "ill" for a class that has a name, and "class 1" for one that is only a number."""
    if isinstance(name, str):
        return printable(name)
    return f"class {name}"
