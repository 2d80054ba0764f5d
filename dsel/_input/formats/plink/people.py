"""The file of people beside PLINK's genotypes: a .fam, or a .psam.

A .fam has no header. Its fields are the family ID, the individual ID, the father, the mother, the sex, and one or more
phenotypes. A .psam names its columns in a line that begins with #FID or #IID, and may leave out all but the IID.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.formats.plink.rules import PHENOTYPE
from dsel._input.formats.plink.variants import open_companion, split_fields
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import SEX, Column, Table
from dsel._input.text.spelling import interpret

FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", SEX)
NO_PHENOTYPES = (*FAM_COLUMNS, "SID")
CODE_OF_SEX = {"1": 0, "M": 0, "MALE": 0, "2": 1, "F": 1, "FEMALE": 1}
SEXES = ["male", "female"]


class People(NamedTuple):
    """The fields of the file, by the name of their column."""

    fields: dict[str, list[str]]
    has_header: bool

    @property
    def n_people(self) -> int:
        return len(self.fields["IID"])


def read_people(path: Path) -> People:
    """Lines that begin with # are comments, except for the header."""
    header: list[str] | None = None
    rows: list[list[str]] = []
    with open_companion(path) as file:
        for line_number, line in enumerate(file, 1):
            n_expected = len(FAM_COLUMNS) + 1 if header is None else len(header)
            fields = split_fields(line, n_expected)
            if not rows and fields and fields[0].upper() in ("#FID", "#IID"):
                header = [fields[0][1:], *fields[1:]]
            elif fields and not fields[0].startswith("#"):
                if len(fields) < n_expected:
                    raise ValueError(
                        f"line {line_number} of {path.name} has {len(fields)} fields, not {n_expected}; copy it again"
                    )
                rows.append(fields)
    if not rows:
        raise ValueError(f"{path.name} lists nobody; copy it again")

    if header is None:
        n_phenotypes = min(map(len, rows)) - len(FAM_COLUMNS)
        names = [*FAM_COLUMNS, *(f"PHENO{number}" for number in range(1, n_phenotypes + 1))]
    else:
        names = [name.upper() if name.upper() in NO_PHENOTYPES else name for name in header]
    if "IID" not in names:
        raise ValueError(f"the header of {path.name} has no IID; copy it again")
    return People({name: [row[index] for row in rows] for index, name in enumerate(names)}, header is not None)


def with_people(table: Table, people: People, options: ReadOptions) -> Table:
    """Give a table of genotypes its IDs, its sex and its phenotypes. The first of those is its own class."""
    fields = people.fields
    ids = {name: from_objects(fields[name], categorical=True) for name in ("FID", "IID") if name in fields}
    names = [name for name in fields if name not in NO_PHENOTYPES]
    joined = {name: _without_missing(fields[name], options)._replace(name=name) for name in names}
    if SEX in fields:
        codes = np.array([CODE_OF_SEX.get(field.upper(), -1) for field in fields[SEX]], np.int8)
        joined[SEX] = Column(codes, text=True, labels=SEXES)
    all_fields = [field for name in names for field in set(fields[name])]
    matched_missing = interpret([*all_fields, ""], options.missing).matched_missing
    table = table.replace(row_labels=ids, joined=joined, matched_missing=matched_missing)
    if not names:
        return table

    notes = []
    if len(names) > 1:
        sentence = (
            f"The file holds {len(names)} phenotypes, and the first was taken. To take another, name it as the target "
            f"(--target {names[1]}): {quoted_list(names)}."
        )
        notes.append(Note("further-phenotypes", sentence))
    target_name = names[0] if people.has_header else PHENOTYPE
    return table.replace(target=joined[names[0]], target_name=target_name, class_notes=tuple(notes))


def _without_missing(fields: list[str], options: ReadOptions) -> Column:
    """Apply --missing. PLINK's own codes are left to its rules, which apply once a column is used."""
    distinct = list(dict.fromkeys(fields))
    text_of_field = dict(zip(distinct, interpret(distinct, options.missing).text.tolist(), strict=True))
    return from_objects([text_of_field[field] or None for field in fields], categorical=True)
