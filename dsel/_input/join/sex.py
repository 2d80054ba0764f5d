"""The adjustment for sex. Males have one X chromosome and females two, so any variant on it can stand in for sex."""

from collections.abc import Collection

import numpy as np

from dsel._input.formats.variant_filter import aliases_in, plain_name
from dsel._input.notes import Note
from dsel._input.table import SEX, Column, Loci, Table
from dsel._typing import BoolArray, HostArray, IntArray

SEX_CHROMOSOMES = frozenset({"X", "Y"})

# Under any other name, a sex chromosome shows in its calls: one sex is heterozygous less often. A run of variants is
# read from the middle of each of the largest chromosomes, since the ends of X pair with Y.
MAX_CHROMOSOMES_SEARCHED = 64
VARIANTS_PER_CHROMOSOME = 32
MIN_CHI_SQUARE = 30  # An autosome reaches this less than once in ten million times.

MAX_SHARE_OF_UNKNOWN = 0.05  # Fewer rows without a sex can hardly make a variant significant.
MIN_AGREEMENT = 0.95  # A column that agrees with the file's sex in this share of the rows is a record of the same.


def sex_to_adjust_for(
    table: Table, rows: IntArray, skipped: Collection[int], others: list[Column]
) -> tuple[Column | None, list[Note]]:
    """Give the file's sex if X or Y variants are candidates, unless one of the `others` is the sex already.

    Those are the class and the covariates, with their names. The columns `skipped` are no candidates.
    """
    if table.names.loci is None or any(str(column.name).casefold() in ("sex", "gender") for column in others):
        return None, []
    loci = table.names.loci
    chromosome_of_candidate = loci.chromosome.copy()
    chromosome_of_candidate[[column for column in skipped if column < table.n_variants]] = -1
    is_named = _has_x_or_y(loci, chromosome_of_candidate)
    sex = table.beside(SEX)
    if sex is None or sex.absent[rows].all():
        sentence = (
            "Variants on X or Y can stand in for sex, which the file does not give. If the class differs by sex, add "
            "the sex to covariates (--covariates)."
        )
        return None, [Note("sex-unknown", sentence)] if is_named else []

    known_rows = rows[~sex.absent[rows]]
    is_like_first = sex.values[known_rows] == sex.values[known_rows[0]]
    if is_like_first.all() or any(_records_the_same(column.values[known_rows], is_like_first) for column in others):
        return None, []
    where = "X or Y" if is_named else _find_sex_chromosome(table, chromosome_of_candidate, known_rows, is_like_first)
    if where is None:
        return None, []
    sentence = (
        f"Adjusted for the sex in the file, because variants on {where} could stand in for it. To prevent that, name "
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


def _has_x_or_y(loci: Loci, chromosome_of_candidate: IntArray) -> bool:
    aliases = aliases_in(loci.chromosomes)
    numbers = [number for number, name in enumerate(loci.chromosomes) if plain_name(name, aliases) in SEX_CHROMOSOMES]
    return bool(np.isin(chromosome_of_candidate, numbers).any())


def _find_sex_chromosome(table: Table, chromosome_of_candidate: IntArray, rows: IntArray, sex: BoolArray) -> str | None:
    """Name a chromosome on which a person's share of heterozygous calls goes with the sex, if there is one."""
    assert table.names.loci is not None
    sizes = np.bincount(chromosome_of_candidate + 1)[1:]
    for number in np.argsort(-sizes)[: min(np.count_nonzero(sizes), MAX_CHROMOSOMES_SEARCHED)]:
        name = table.names.loci.chromosomes[number]
        if plain_name(name, {}) == "1":  # sex chromosomes are numbered after the autosomes
            continue
        first = max(sizes[number] - VARIANTS_PER_CHROMOSOME, 0) // 2
        columns = np.flatnonzero(chromosome_of_candidate == number)[first : first + VARIANTS_PER_CHROMOSOME]
        shares = np.mean(np.abs(table.fetch_matrix(columns, rows) - 1) < 0.5, axis=0)
        if np.ptp(shares) > 0 and len(rows) * np.corrcoef(shares, sex)[0, 1] ** 2 > MIN_CHI_SQUARE:
            return f"chromosome {name}"
    return None


def _records_the_same(values: HostArray, is_one_sex: BoolArray) -> bool:
    distinct, sizes = np.unique(values[is_one_sex], return_counts=True)
    return bool(np.mean((values == distinct[sizes.argmax()]) == is_one_sex) >= MIN_AGREEMENT)
