"""PLINK's three files: the genotypes (.bed or .pgen), the variants (.bim or .pvar) and the people (.fam or .psam).

The table has a row for each person and a column for each variant. The genotypes stay on disk.
"""

from pathlib import Path
from typing import NoReturn

import numpy as np

from dsel._input.formats.base import refuse_transpose
from dsel._input.formats.plink.genotypes import CALLS_PER_BYTE, HEADER, HEADER_BYTES, MISSING_VALUE, BedColumns, unpack
from dsel._input.formats.plink.people import read_people, with_people
from dsel._input.formats.plink.pgen import PgenColumns
from dsel._input.formats.plink.variants import read_variants, table_of_variants
from dsel._input.formats.variant_filter import parse_filter
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table

START = rb"\x6c\x1b[\x01-\x21]"  # The third byte is 1 in a .bed, and higher in a .pgen.

N_VARIANTS_CHECKED = 2048  # for a person in their padding
N_BYTES_CHECKED = 16  # at the end of each
MAX_UNLIKENESS = 0.1  # between two people's shares of the four calls. Half their summed differences are taken


def read_fileset(path: Path, options: ReadOptions) -> Table:
    """Read the variants and the people, who give the table its IDs and its own class.

    A .pgen may be a .bed in all but its name, so either may have the other's companions. Its own come first.
    """
    refuse_transpose(options)
    wanted = parse_filter(options)
    bim, pvar = (".bim", ".bim.zst"), (".pvar", ".pvar.zst")
    is_named_pgen = path.suffix == ".pgen"
    variant_path = _find_companion(path, pvar + bim if is_named_pgen else bim + pvar)
    people_path = _find_companion(path, (".psam", ".fam") if is_named_pgen else (".fam", ".psam"))
    variants = read_variants(variant_path)
    people = read_people(people_path)

    with path.open("rb") as file:
        is_bed = file.read(HEADER_BYTES) == HEADER
    shape = people.n_people, len(variants.names)
    genotypes = _open_bed(path, shape) if is_bed else PgenColumns(path.resolve(), shape, variants.counted_alleles)
    return with_people(table_of_variants(genotypes, variants, wanted), people, options)


def _find_companion(path: Path, suffixes: tuple[str, ...]) -> Path:
    """Give the first file beside the genotypes that has one of these suffixes."""
    for suffix in suffixes:
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise ValueError(
        f"{path.stem}{suffixes[0]} is missing; PLINK's genotypes need their files of variants and people beside them"
    )


def _open_bed(path: Path, shape: tuple[int, int]) -> BedColumns:
    n_people, n_variants = shape
    genotypes = BedColumns(path.resolve(), shape)
    if path.stat().st_size != HEADER_BYTES + n_variants * genotypes.bytes_per_variant:
        raise ValueError(
            f"its size does not fit the {n_people:,} rows of the .fam and {n_variants:,} of the .bim; copy all again"
        )
    if _has_person_in_padding(genotypes):
        raise ValueError(
            f"it holds the calls of more people than the {n_people:,} that the .fam lists, so their phenotypes "
            "may have shifted; restore the .fam, and take people out with plink2 --remove"
        )
    return genotypes


def _has_person_in_padding(genotypes: BedColumns) -> bool:
    """Tell whether the bits after the last person's call look like the calls of one more.

    PLINK leaves them 0. Other writers leave another constant, the calls of the byte before, or noise.
    """
    n_padding = -genotypes.shape[0] % CALLS_PER_BYTE
    if n_padding == 0 or genotypes.shape[1] == 0:
        return False
    packed = np.memmap(genotypes.path, np.uint8, "r", HEADER_BYTES).reshape(-1, genotypes.bytes_per_variant)
    values = unpack(packed[:N_VARIANTS_CHECKED, -N_BYTES_CHECKED:])  # (the last people and the padding, variants)
    people, padding = values[:-n_padding], values[-n_padding]
    if np.ptp(padding) == 0 or np.array_equal(padding, people[-CALLS_PER_BYTE:][0]):
        return False
    differences = [np.mean(people == value, axis=1) - np.mean(padding == value) for value in range(MISSING_VALUE + 1)]
    return bool(np.abs(differences).sum(axis=0).min() / 2 <= MAX_UNLIKENESS)


def refuse_without_path(data: bytes, options: ReadOptions) -> NoReturn:
    """Without the path of the genotypes, their files of variants and people cannot be found."""
    raise ValueError("a PLINK .bed or .pgen is read in place; unpack it beside its two other files, and give its path")
