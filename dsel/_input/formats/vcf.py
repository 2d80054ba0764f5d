"""VCF, the text format of variant calls, and BCF, its binary form. cyvcf2 reads both, and is untyped.

Such a file can only be read from its start, but a selection makes many passes. So its calls are copied once, a variant
at a time, into a temporary file in the layout of a .bed. That takes a quarter of a byte for each call.
"""

import contextlib
import os
import re
import tempfile
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.formats.base import Content, Format, Transpose
from dsel._input.formats.plink.genotypes import HEADER, MISSING_VALUE, BedColumns, ByteArray, pack
from dsel._input.formats.plink.variants import ALLELE_SEPARATOR, NO_NAME, collect_variants, table_of_variants
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table

GZIP_START = b"\x1f\x8b"
BGZF_MARK = b"BC\x02\x00"  # in the header of each block of bgzip's form of gzip
BGZF_END_BYTES = 28  # an empty block ends such a file
CALLS_PER_PIECE = 1 << 22  # so many are packed and written at once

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
    """Read the hard calls of all samples. Their names become the IID, and the file has no class of its own."""
    cyvcf2 = FORMAT.import_library("cyvcf2")
    _check_end(path)
    descriptor, packed_name = tempfile.mkstemp(prefix="dsel-", suffix=".bed")
    try:
        with open(descriptor, "wb") as packed, contextlib.closing(_open(cyvcf2, path)) as vcf:
            samples = list(vcf.samples)
            has_dosages = vcf.contains("DS") or vcf.contains("GP")
            variants = collect_variants(_copy_calls(vcf, packed, len(samples)))
    except BaseException:
        os.remove(packed_name)
        raise
    genotypes = BedColumns(Path(packed_name), (len(samples), len(variants.names)))
    weakref.finalize(genotypes, Path(packed_name).unlink, missing_ok=True)

    table = table_of_variants(genotypes, variants).replace(row_labels={"IID": from_objects(samples, categorical=True)})
    if not has_dosages:
        return table
    sentence = f"The file may hold dosages, but only its hard calls (GT) were used. {_TO_USE_DOSAGES}."
    return table.with_notes([Note("dosages-unused", sentence)])


_TO_USE_DOSAGES = "To use dosages, write them as text with plink2 --vcf FILE dosage=DS --export A"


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
        vcf = cyvcf2.VCF(str(path.resolve()), gts012=True, strict_gt=True)  # no absolute path is taken for a URL
    except Exception as error:  # the library raises no narrower kind
        raise ValueError(f"its header is not valid VCF ({error}); check it with bcftools view") from error
    if not vcf.samples:
        raise ValueError("it lists sites but no samples; give the file that holds the genotypes")
    return vcf


def _copy_calls(vcf: Any, packed: IO[bytes], n_samples: int) -> Iterator[tuple[str, ...]]:
    """Write the calls of each variant, and yield the fields that a .bim would have for it."""
    packed.write(HEADER)
    piece = np.empty((max(CALLS_PER_PIECE // n_samples, 1), n_samples), np.uint8)
    n_in_piece = 0
    for variant in _variants_of(vcf):
        piece[n_in_piece] = _calls_of(variant)
        n_in_piece += 1
        if n_in_piece == len(piece):
            packed.write(pack(piece).tobytes())
            n_in_piece = 0
        alternatives = ALLELE_SEPARATOR.join(variant.ALT) or "0"
        yield variant.CHROM, variant.ID or NO_NAME, "0", str(variant.POS), alternatives, variant.REF
    packed.write(pack(piece[:n_in_piece]).tobytes())


def _variants_of(vcf: Any) -> Iterator[Any]:
    n_read = 0
    while True:
        try:
            variant = next(vcf)
        except StopIteration:
            return
        except Exception as error:  # the library raises no narrower kind
            raise ValueError(f"its variant number {n_read + 1:,} is not valid VCF, or is cut short; mend it") from error
        n_read += 1
        yield variant


def _calls_of(variant: Any) -> ByteArray:
    """Count the alleles that are not the reference. A haploid call counts twice, and half a call is missing."""
    if "GT" not in variant.FORMAT:
        raise ValueError(f"the variant at {variant.CHROM}:{variant.POS} has no hard calls (GT). {_TO_USE_DOSAGES}")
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


FORMAT = Format(
    name="VCF or BCF",
    content=Content.PATH,
    recognise=is_vcf,
    read=read_vcf,
    transpose=Transpose.REFUSED,
    extra="genotypes",
    obeys_missing=True,
    overrules_refusal=True,
)
