"""VCF, the text format of variant calls, and BCF, its binary form. cyvcf2 reads both, and is untyped.

Such a file can only be read from its start, or from a place that its index gives. So its genotypes are copied once.
"""

import contextlib
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input.column_values import from_objects
from dsel._input.formats.base import refuse_transpose
from dsel._input.formats.genotype_copy import copy_to_disk
from dsel._input.formats.plink.genotypes import MISSING_VALUE, ByteArray, StoredGenotypes
from dsel._input.formats.plink.variants import ALLELE_SEPARATOR, NO_NAME, Site, table_of_variants, variants_of
from dsel._input.formats.variant_filter import VariantFilter, nothing_in_place, parse_filter
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._typing import FloatArray, HostArray

GZIP_START = b"\x1f\x8b"
BGZF_MARK = b"BC\x02\x00"  # in the header of each block of bgzip's form of gzip
BGZF_END_BYTES = 28  # an empty block ends such a file
LAST_POSITION = 1 << 62  # of a region that runs to the end of its chromosome
ROUNDING = 0.02  # by so much, a sum of rounded dosages may exceed two alleles
MIN_SHARE_MISSING = 0.1  # If the reference calls were lost, more are missing. With fewer, the alleles may be fixed.

# In cyvcf2's arrays of alleles, 0 is the reference and these have other meanings.
MISSING_ALLELE = -1
NO_SECOND_ALLELE = -2

_START = re.compile(rb"##fileformat=VCF|BCF\x02")


def is_vcf(start: bytes, options: ReadOptions) -> bool:
    if start.startswith(GZIP_START):
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, len("##fileformat=VCF"))
    return _START.match(start) is not None


def read_vcf(path: Path, options: ReadOptions) -> Table:
    """Read the genotypes of all samples. Their names become the IID, and the file has no class of its own."""
    refuse_transpose(options)
    wanted = parse_filter(options)
    cyvcf2 = require("cyvcf2", "genotypes", "Reading VCF or BCF")
    _check_end(path)
    uses_index = wanted.is_by_place and _has_current_index(path)
    sites: list[Site] = []
    with contextlib.closing(_open(cyvcf2, path)) as vcf, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no intervals found")  # in one of the regions
        samples = list(vcf.samples)
        records = _records_in_place(vcf, wanted) if uses_index else vcf
        genotypes = copy_to_disk(_genotypes_of(_checked(records), sites), len(samples))
        if uses_index and not sites:
            raise nothing_in_place(vcf.seqnames)
    notes = _note_lost_references(genotypes)
    table = table_of_variants(genotypes, variants_of(sites), wanted).with_notes(notes)
    return table.replace(row_labels={"IID": from_objects(samples, categorical=True)})


def _has_current_index(path: Path) -> bool:
    """An index that is older than its file may point to the wrong places."""
    indexes = [index for suffix in ("tbi", "csi") if (index := Path(f"{path}.{suffix}")).is_file()]
    return bool(indexes) and all(index.stat().st_mtime >= path.stat().st_mtime for index in indexes)


def _check_end(path: Path) -> None:
    """The library would take a bgzipped file that was cut between two blocks for a shorter one."""
    with path.open("rb") as file:
        start = file.read(16)
        if not (start.startswith(GZIP_START) and start.endswith(BGZF_MARK)):
            return
        file.seek(max(path.stat().st_size - BGZF_END_BYTES, 0))
        if not file.read().startswith(GZIP_START):
            raise EOFError("the block that ends a bgzipped file is missing")


def _open(cyvcf2: Any, path: Path) -> Any:
    try:
        vcf = cyvcf2.VCF(str(path.absolute()), gts012=True, strict_gt=True)  # no absolute path is taken for a URL
    except Exception as error:  # the library raises no narrower kind
        raise ValueError(f"its header is not valid VCF ({error}); check it with bcftools view") from error
    if not vcf.samples:
        raise ValueError("it lists sites but no samples; give the file that holds the genotypes")
    return vcf


def _records_in_place(vcf: Any, wanted: VariantFilter) -> Iterator[Any]:
    """The index also gives a deletion that begins before a region and reaches into it. Only its position counts."""
    for name, first, last in wanted.regions_in(vcf.seqnames):
        records = vcf(f"{name}:{max(first, 1)}-{min(last, LAST_POSITION)}")
        yield from (record for record in records if first <= record.POS)


def _checked(records: Iterator[Any]) -> Iterator[Any]:
    n_read = 0
    try:
        for variant in records:
            yield variant
            n_read += 1
    except Exception as error:  # the library raises no narrower kind
        raise ValueError(f"its variant number {n_read + 1:,} is not valid VCF, or is cut short; mend it") from error


def _genotypes_of(records: Iterator[Any], sites: list[Site]) -> Iterator[HostArray]:
    """Give the values of each variant, and add it to `sites`."""
    for variant in records:
        alternatives = ALLELE_SEPARATOR.join(variant.ALT) or "0"
        sites.append((variant.CHROM, variant.ID or NO_NAME, variant.POS, alternatives, variant.REF))
        fields = variant.FORMAT
        if "DS" in fields or "GP" in fields:
            yield _dosages_of(variant, fields)
        elif "GT" in fields:
            yield _calls_of(variant)
        else:
            raise ValueError(f"the variant at {variant.CHROM}:{variant.POS} has no GT, DS or GP; call its genotypes")


def _calls_of(variant: Any) -> ByteArray:
    """Count the alleles that are not the reference. A haploid call counts twice, and half a call is missing."""
    alleles = variant.genotype.array()[:, :-1]  # (samples, ploidy); the last column says whether a call is phased
    if alleles.shape[1] > 2:
        raise ValueError(
            f"the variant at {variant.CHROM}:{variant.POS} has calls of {alleles.shape[1]} alleles, and dsel reads "
            "only one or two; save the counts of an allele as a table"
        )
    first = alleles[:, 0]
    second = np.where(alleles[:, -1] == NO_SECOND_ALLELE, first, alleles[:, -1])
    counts: ByteArray = (first > 0).view(np.uint8) + (second > 0)
    counts[np.minimum(first, second) <= MISSING_ALLELE] = MISSING_VALUE
    return counts


def _dosages_of(variant: Any, fields: list[str]) -> FloatArray:
    """Give each sample its DS, or else the mean of its GP, or else its call."""
    values = _calls_of(variant) if "GT" in fields else MISSING_VALUE
    for field, convert in (("GP", _dosages_of_gp), ("DS", _dosages_of_ds)):
        if field not in fields:
            continue
        numbers = variant.format(field)  # (samples, numbers), with a kind of NaN that NumPy would warn of
        if numbers.dtype.kind != "f":
            raise ValueError(f"its header must declare the FORMAT {field} as Float; mend it with bcftools reheader")
        dosages = convert(variant, np.where(np.isnan(numbers), np.nan, numbers))
        if np.any((dosages < -ROUNDING) | (dosages > 2 + ROUNDING)):
            raise ValueError(
                f"the {field} of the variant at {variant.CHROM}:{variant.POS} does not fit one or two alleles; mend "
                f"it, or remove the field with bcftools annotate -x FORMAT/{field}"
            )
        values = np.where(np.isnan(dosages), values, np.clip(dosages, 0, 2))
    return np.asarray(values, np.float32)


def _dosages_of_ds(variant: Any, by_allele: FloatArray) -> FloatArray:
    """Only GT shows who is haploid. A lone "." does not, unless the variant has haploid calls too."""
    dosages: FloatArray = by_allele.sum(axis=1)
    if "GT" in variant.FORMAT:
        alleles = variant.genotype.array()[:, :-1]
        is_haploid = np.all(alleles[:, 1:] == NO_SECOND_ALLELE, axis=1)
        if np.any(alleles[is_haploid, 0] > MISSING_ALLELE):
            dosages[is_haploid] *= 2
        dosages[(alleles[:, 0] == MISSING_ALLELE) & (dosages == 0)] = np.nan  # the library reads an empty DS as 0
    return dosages


def _dosages_of_gp(variant: Any, chances: FloatArray) -> FloatArray:
    """A haploid sample has a chance for each allele, and a diploid one for each pair: 0/0, 0/1, 1/1, 0/2, 1/2, ..."""
    if np.any(chances > 1 + ROUNDING):  # they are on the Phred scale, as VCF had them before version 4.3
        chances = 10 ** (-chances / 10)
    n_alleles = 1 + max(len(variant.ALT), 1)
    counts = [(first > 0) + (second > 0) for second in range(n_alleles) for first in range(second + 1)]
    n_given = np.count_nonzero(~np.isnan(chances), axis=1)
    chances = np.nan_to_num(chances[:, : len(counts)])
    of_haploid = 2 * chances[:, 1:].sum(axis=1)
    of_diploid = chances @ np.array(counts[: chances.shape[1]], np.float32)
    sums = np.select([n_given == n_alleles, n_given == len(counts), n_given == 0], [of_haploid, of_diploid, 0], np.inf)
    with np.errstate(invalid="ignore"):  # chances that are all 0 stand for a missing value
        dosages: FloatArray = sums / chances.sum(axis=1)
    return dosages


def _note_lost_references(genotypes: StoredGenotypes) -> list[Note]:
    """A VCF of one sample lists only where it differs from the reference. So a merge of such files has no 0/0."""
    n_missing = 0
    for values in genotypes.parts():
        if np.any(values < 0.5):
            return []
        n_missing += int(np.count_nonzero(~(values < MISSING_VALUE)))
    share = n_missing / max(genotypes.shape[0] * genotypes.shape[1], 1)
    sentence = (
        f"No call is 0/0, and {share:.0%} are missing, as when the VCFs of single samples were merged. Carriers are "
        "then compared only with carriers. Call the samples jointly, or use bcftools merge --missing-to-ref."
    )
    return [Note("no-reference-calls", sentence, is_warning=True)] if share >= MIN_SHARE_MISSING else []
