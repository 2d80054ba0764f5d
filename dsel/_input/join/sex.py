"""The adjustment for sex. Males have one X chromosome and females two, so any variant on it can stand in for sex."""

from collections.abc import Collection, Iterable

import numpy as np

from dsel._input.notes import Note
from dsel._input.table import SEX, Column, Loci, Table
from dsel._typing import BoolArray, HostArray, IntArray

SEX_CHROMOSOMES = frozenset({"X", "Y"})
HUMAN_SEX_CHROMOSOMES = frozenset({"23", "24"})  # as PLINK 1 numbers them
HIGHEST_HUMAN_NUMBER = 26  # If a chromosome has a higher one, the species is another, and 23 is an autosome.

MAX_SHARE_OF_UNKNOWN = 0.05  # Fewer rows without a sex can hardly make a variant significant.
MIN_AGREEMENT = 0.95  # A column that agrees with the file's sex in this share of the rows is a record of the same.


def sex_to_adjust_for(
    table: Table, rows: IntArray, skipped: Collection[int], others: Iterable[Column]
) -> tuple[Column | None, list[Note]]:
    """Give the file's sex if X or Y variants are candidates, unless one of the `others` is the sex already.

    Those are the class and the covariates, with their names. The columns `skipped` are no candidates.
    """
    if table.names.loci is None or not _has_candidates_on_x_or_y(table.names.loci, skipped):
        return None, []
    others = list(others)
    if any(str(column.name).casefold() in ("sex", "gender") for column in others):
        return None, []
    sex = table.beside(SEX)
    if sex is None or sex.absent[rows].all():
        sentence = (
            "Variants on X or Y can stand in for sex, which the file does not give. If the class differs by sex, add "
            "the sex to covariates (--covariates)."
        )
        return None, [Note("sex-unknown", sentence)]

    known_rows = rows[~sex.absent[rows]]
    is_like_first = sex.values[known_rows] == sex.values[known_rows[0]]
    if is_like_first.all() or any(_records_the_same(column.values[known_rows], is_like_first) for column in others):
        return None, []
    sentence = (
        "Adjusted for the sex in the file, because variants on X or Y could stand in for it. To prevent that, name "
        f"{SEX} in exclude (--exclude {SEX})."
    )
    return sex, [Note("adjusted-for-sex", sentence), *_note_unknown_sexes(len(rows) - len(known_rows), len(rows))]


def _note_unknown_sexes(n_unknown: int, n_rows: int) -> list[Note]:
    if n_unknown == 0:
        return []
    sentence = (
        f"The file gives no sex for {n_unknown:,} of {n_rows:,} rows. Among those, a variant on X or Y can still stand "
        "in for it. Fill it in, as with plink2 --impute-sex, or leave those people out."
    )
    return [Note("sex-unknown", sentence, is_warning=n_unknown > MAX_SHARE_OF_UNKNOWN * n_rows)]


def _has_candidates_on_x_or_y(loci: Loci, skipped: Collection[int]) -> bool:
    names = [name.upper().removeprefix("CHR") for name in loci.chromosomes]
    is_human = not any(name.isdecimal() and int(name) > HIGHEST_HUMAN_NUMBER for name in names)
    wanted = SEX_CHROMOSOMES | HUMAN_SEX_CHROMOSOMES if is_human else SEX_CHROMOSOMES
    chromosomes = [number for number, name in enumerate(names) if name in wanted]
    if not chromosomes:
        return False
    variants = np.flatnonzero(np.isin(loci.chromosome, chromosomes))
    return not np.isin(variants, list(skipped)).all()


def _records_the_same(values: HostArray, is_one_sex: BoolArray) -> bool:
    distinct, sizes = np.unique(values[is_one_sex], return_counts=True)
    return bool(np.mean((values == distinct[sizes.argmax()]) == is_one_sex) >= MIN_AGREEMENT)
