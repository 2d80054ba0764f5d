"""Which variants of a genotype file to keep: --chr, --extract and --maf as in PLINK, and --region as in bcftools."""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsel._input.formats.plink.genotypes import MISSING_VALUE, StoredGenotypes
from dsel._input.notes import Note, note_listing, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import Loci
from dsel._input.text.decoding import decode
from dsel._typing import BoolArray, FloatArray

HUMAN_NUMBERS = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}  # as PLINK 1 numbers them
HIGHEST_HUMAN_NUMBER = 26  # If a chromosome has a higher one, the species is another, and 23 is an autosome.

_RANGE = re.compile(r"(?:chr)?(\d{1,4})-(?:chr)?(\d{1,4})", re.IGNORECASE)
_CHROMOSOME = re.compile(r"(?!(chr)?\d*-)[^:]+", re.IGNORECASE)  # a name, and no range that went wrong
_REGION = re.compile(r"(.+):(\d+)(-\d*)?")


class Region(NamedTuple):
    chromosome: str
    first: float = -math.inf
    last: float = math.inf  # it belongs to the region


class VariantFilter(NamedTuple):
    """A variant must pass all of these that are not None."""

    chromosomes: list[str] | None
    regions: list[Region] | None
    ids: list[str] | None
    maf: float | None

    @property
    def is_by_place(self) -> bool:
        return self.chromosomes is not None or self.regions is not None

    def regions_in(self, chromosomes: Sequence[str]) -> list[Region]:
        """Give the regions that pass, in order and without overlaps, under the names that a file's chromosomes have."""
        aliases = aliases_in(chromosomes)
        wanted = {plain_name(name, aliases) for name in self.chromosomes or chromosomes}
        asked: dict[str, list[tuple[float, float]]] = {}
        for name, first, last in self.regions or map(Region, wanted):
            asked.setdefault(plain_name(name, aliases), []).append((first, last))
        regions = []
        for name in (name for name in chromosomes if plain_name(name, aliases) in wanted):
            covered = -math.inf
            for first, last in sorted(asked.get(plain_name(name, aliases), [])):
                if last > covered:
                    regions.append(Region(name, max(first, covered + 1), last))
                    covered = last
        return regions


def aliases_in(chromosomes: Sequence[str]) -> dict[str, str]:
    """Give the second names of a file's chromosomes. 23 is X, unless the file has both, or is not human."""
    names = {plain_name(name, {}) for name in chromosomes}
    is_human = not any(name.isdecimal() and int(name) > HIGHEST_HUMAN_NUMBER for name in names)
    has_both = any(number in names and letters in names for number, letters in HUMAN_NUMBERS.items())
    return {"M": "MT"} | (HUMAN_NUMBERS if is_human and not has_both else {})


def plain_name(chromosome: str, aliases: dict[str, str]) -> str:
    """Give "1" for "chr1" and for "Chr01"."""
    name = chromosome.upper().removeprefix("CHR").lstrip("0") or "0"
    return aliases.get(name, name)


def parse_filter(options: ReadOptions) -> VariantFilter:
    return VariantFilter(
        chromosomes=None if options.chr is None else _parse_chromosomes(options.chr),
        regions=None if options.region is None else _parse_regions(options.region),
        ids=None if options.extract is None else _read_ids(options.extract),
        maf=options.maf,
    )


def _items(texts: Sequence[str]) -> list[str]:
    """Split at commas and blanks. A list of nothing gives an empty item, which is malformed."""
    return " ".join(texts).replace(",", " ").split() or [""]


def _parse_chromosomes(texts: Sequence[str]) -> list[str]:
    names: list[str] = []
    for item in _items(texts):
        ends = _RANGE.fullmatch(item)
        if ends and int(ends[1]) <= int(ends[2]):
            names += map(str, range(int(ends[1]), int(ends[2]) + 1))
        elif _CHROMOSOME.fullmatch(item):
            names.append(item)
        else:
            raise ValueError(f"chr (--chr) takes chromosomes such as 1-4,22,X, but {item!r} is none")
    return names


def _parse_regions(texts: Sequence[str]) -> list[Region]:
    """A region is 1:1000-2000, 1:1000- to the end, the single position 1:1000, or a whole chromosome."""
    if any(re.search(r":[\d-]+,\d{3}(?![\d:])", text) for text in texts):
        raise ValueError("in region (--region), a comma separates two regions; write 1000, and not 1,000")
    regions = []
    for item in _items(texts):
        region = Region(item) if _CHROMOSOME.fullmatch(item) else None
        if match := _REGION.fullmatch(item):
            name, first, last = match.groups(default=match[2])  # a single position is also the last
            region = Region(name, int(first), math.inf if last == "-" else int(last.removeprefix("-")))
        if region is None or region.first > region.last:
            raise ValueError(f"region (--region) takes regions such as 1:1000-2000, but {item!r} is none")
        regions.append(region)
    return regions


def _read_ids(extract: str | Sequence[str]) -> list[str]:
    if not isinstance(extract, str):
        return list(extract)
    if not Path(extract).exists():
        raise ValueError(f"extract (--extract) takes a file of variant IDs, but there is no file {extract!r}")
    try:
        text, _ = decode(Path(extract).read_bytes(), None)
    except ValueError as error:  # Its advice would be --encoding, which is about the table's file.
        raise ValueError(f"extract (--extract) takes a text file, but {extract!r} is none; save it as UTF-8") from error
    return text.split()


def apply_filter(
    wanted: VariantFilter, genotypes: StoredGenotypes, names: Sequence[str], loci: Loci | None
) -> tuple[BoolArray, list[Note]]:
    """Mark the variants that pass, and drop the others from the genotypes. Only `maf` reads those, so it comes last."""
    notes = []
    is_kept = _are_in_place(wanted, loci) if wanted.is_by_place else np.ones(len(names), bool)
    if wanted.ids is not None:
        ids = set(wanted.ids)
        where = "the chosen part of the file" if wanted.is_by_place else "the file"
        is_kept &= np.array([name in ids for name in names])
        if not is_kept.any():
            raise ValueError(f"no ID of extract (--extract) is in {where}; spell them as it does: {quoted_list(names)}")
        absent = sorted(ids.difference(itertools.compress(names, is_kept)))
        notes += note_listing("ids-not-found", f"These IDs of extract are not in {where}", absent)
    genotypes.keep_only(is_kept)
    if wanted.maf is not None:
        is_common = _minor_frequencies(genotypes) >= wanted.maf
        if not is_common.any():
            raise ValueError(f"no variant has a minor allele frequency of {wanted.maf} or more; lower maf (--maf)")
        genotypes.keep_only(is_common)
        is_kept[np.flatnonzero(is_kept)] = is_common
    return is_kept, [Note("variants-filtered", f"The filters kept {genotypes.shape[1]:,} of the variants."), *notes]


def _are_in_place(wanted: VariantFilter, loci: Loci | None) -> BoolArray:
    if loci is None:
        raise ValueError("some of its positions are no numbers; mend them, or choose variants with --extract")
    is_inside = np.zeros(len(loci.position), bool)
    for name, first, last in wanted.regions_in(loci.chromosomes):
        is_on_chromosome = loci.chromosome == loci.chromosomes.index(name)
        is_inside |= is_on_chromosome & (first <= loci.position) & (loci.position <= last)
    if not is_inside.any():
        raise nothing_in_place(loci.chromosomes)
    return is_inside


def nothing_in_place(chromosomes: Sequence[str]) -> ValueError:
    return ValueError(f"no variant lies where --chr or --region says; its chromosomes are {quoted_list(chromosomes)}")


def _minor_frequencies(genotypes: StoredGenotypes) -> FloatArray:
    """Give the frequency of each variant's rarer allele among the people who have a value, or 0 if nobody has."""
    frequencies = []
    for values in genotypes.parts():
        is_known = values < MISSING_VALUE  # NaN is not
        n_alleles = 2 * np.count_nonzero(is_known, axis=0)
        n_counted = np.sum(values, axis=0, where=is_known, dtype=np.float64)
        frequencies.append(np.minimum(n_counted, n_alleles - n_counted) / np.maximum(n_alleles, 1))
    return np.concatenate(frequencies)
