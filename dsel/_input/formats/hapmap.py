"""HapMap text, as TASSEL and GAPIT use it: a line for each variant, with 11 fields about it and then the calls.

A value counts the alleles other than the first that the field "alleles" lists, which is usually the reference.
"""

import itertools
import re
from collections.abc import Collection, Iterator

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.formats.genotype_copy import copy_to_disk
from dsel._input.formats.plink.genotypes import MISSING_VALUE, ByteArray
from dsel._input.formats.plink.variants import ALLELE_SEPARATOR, Site, table_of_variants, variants_of
from dsel._input.formats.variant_filter import parse_filter
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.rows import TextRow, clean_fields, filled_length, is_blank
from dsel._input.text.splitting import split_one_by_one

N_LEADING_FIELDS = 11
N_VARIANTS_GLANCED_AT = 50
PAIR_OF_LETTER = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}  # IUPAC's, and TASSEL's
DELETION = "-"  # at a site that lists no such allele, it marks a missing call
ALLELES = "ACGT+ID" + DELETION
MISSING_ALLELES = "N0?."

_HEADER = re.compile(
    r"(?:##.*[\r\n]+)*"  # any lines of comment
    r'"?rs[^\s,;]*(?P<separator>[\t,; ])'  # the first name, such as rs#, and the separator after it
    r'[\s"]*alleles\W+chrom\W+pos\W',  # the next three names
    re.IGNORECASE,
)


def is_hapmap(text: str, options: ReadOptions) -> bool:
    """A file with this header but with numbers for calls is an ordinary table."""
    if _HEADER.match(text) is None:
        return False
    rows = itertools.islice(_rows_of(text), 1, N_VARIANTS_GLANCED_AT)
    calls = (call for row in rows for call in row.fields[N_LEADING_FIELDS:])
    return not any(call in ("1", "2") for call in calls)


def _rows_of(text: str) -> Iterator[TextRow]:
    header = _HEADER.match(text)
    assert header is not None
    lines = ("" if line.startswith("##") else line for line in text.splitlines())
    return (row for row in split_one_by_one(lines, header["separator"]) if not is_blank(row.fields))


def read_hapmap(text: str, options: ReadOptions) -> Table:
    """The samples always run across the file, so --transpose changes nothing."""
    wanted = parse_filter(options)
    rows = _rows_of(text)
    header = clean_fields(next(rows))
    samples = header[N_LEADING_FIELDS : filled_length(header)]
    if not samples:
        raise ValueError(f"it has no samples after the {N_LEADING_FIELDS} leading columns of HapMap; export it again")
    sites: list[Site] = []
    matched_missing: set[str] = set()

    def genotypes_of_lines() -> Iterator[ByteArray]:
        n_fields = N_LEADING_FIELDS + len(samples)
        for number, fields in rows:
            if len(fields) < n_fields or any(fields[n_fields:]):
                raise ValueError(f"line {number} has {len(fields)} fields, not {n_fields}; export the file again")
            name, listed, chromosome, position = fields[:4]
            calls = fields[N_LEADING_FIELDS:n_fields]
            matched_missing.update(spelling for spelling in options.missing if spelling in calls)
            values, counted, other = _count_alleles(calls, listed.upper().split("/"), options.missing, number)
            sites.append((chromosome, name, position, counted, other))
            yield values

    genotypes = copy_to_disk(genotypes_of_lines(), len(samples))
    id_name = header[0] if options.transpose else "IID"  # as in any table that is transposed
    ids = {id_name: from_objects(samples, categorical=True)}
    table = table_of_variants(genotypes, variants_of(sites), wanted)
    return table.replace(row_labels=ids, matched_missing=matched_missing)


def _count_alleles(
    calls: list[str], listed: list[str], missing: Collection[str], line_number: int
) -> tuple[ByteArray, str, str]:
    """Give the values, the counted allele and the other one. The calls overrule the list of alleles."""
    missing_alleles = MISSING_ALLELES if DELETION in listed else MISSING_ALLELES + DELETION
    pair_of_call = {}
    for call in set(calls).difference(missing):
        letters = call.strip().upper().replace("/", "") or "N"
        pair = PAIR_OF_LETTER.get(letters, 2 * letters) if len(letters) == 1 else letters
        if letters == "0" and DELETION in listed:  # a heterozygous indel, whatever the other allele is called
            pair = "".join(listed)
        if len(pair) != 2 or not set(pair) <= set(ALLELES + MISSING_ALLELES):
            raise ValueError(f"line {line_number} has the call {call!r}; if that is a failed one, name it in --missing")
        if set(pair).isdisjoint(missing_alleles):
            pair_of_call[call] = pair

    seen = set("".join(pair_of_call.values()))
    in_order = dict.fromkeys([*listed, *sorted(seen)])
    other, *counted = [allele for allele in in_order if allele in seen or len(seen) < 2]
    value_of_call = dict.fromkeys(calls, MISSING_VALUE)
    value_of_call |= {call: 2 - pair.count(other) for call, pair in pair_of_call.items()}
    values = np.frombuffer(bytes(map(value_of_call.__getitem__, calls)), np.uint8)
    return values, ALLELE_SEPARATOR.join(counted) or "0", other
