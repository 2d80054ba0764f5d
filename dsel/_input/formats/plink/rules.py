"""PLINK's rules for the class and for IDs."""

from dsel._input.frames import from_objects
from dsel._input.table import Column, listed
from dsel._input.text import spelling


def plink_class(column: Column, notes: list[str]) -> Column:
    """PLINK writes -9 for a missing class. Among numbers a word is missing too, and so is 0 beside 1 and 2."""
    fields = column.as_list()
    texts = {field: str(field) for field in dict.fromkeys(fields) if field is not None}
    numbers = dict(zip(texts, spelling.interpret([*texts.values(), ""], ()).value[:, 0].tolist(), strict=False))
    known = {number for number in numbers.values() if number == number} - {-9}
    if numeric := len(known) > 1:
        absent = {-9, 0} if known == {0, 1, 2} else {-9}
        values = {field: number for field, number in numbers.items() if number in known - absent}
    else:
        values = {
            field: field for field in texts if numbers[field] != -9 and texts[field].lower() not in spelling.MISSING
        }
    if values and (lost := [text.removesuffix(".0") for field, text in texts.items() if field not in values]):
        notes.append(f"As in PLINK, these classes count as missing: {listed(lost)}.")
    return from_objects([values.get(field) for field in fields], categorical=not numeric)._replace(name=column.name)
