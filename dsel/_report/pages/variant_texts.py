"""How a report writes the place, the alleles and the frequency of variants."""

import numpy as np
from numpy.typing import NDArray

from dsel._input.table import Names, told_apart
from dsel._printing import all_printable
from dsel._report.pages.number_formats import NO_VALUE
from dsel._report.text_table import TextColumn, TextTable

ALLELES_TERM = "chr: chromosome; alleles: the counted one, and then the other; freq: frequency of the counted one"


def locus_columns(names: Names, columns: NDArray[np.intp]) -> TextTable:
    """Return the chromosome, the position and the alleles of some columns, or no table if there are no variants.

    The column -1 stands for a pair or a triple.
    """
    loci, alleles = names.loci, names.alleles
    if loci is None or alleles is None:
        return []
    is_variant = (columns >= 0) & (columns < len(loci.position))
    variants = np.where(is_variant, columns, 0)

    def entries(texts: list[str], places: NDArray[np.integer]) -> list[str]:
        choices = np.array([*texts, NO_VALUE], object)
        return list(choices[np.where(is_variant, places.astype(np.intp), -1)])

    pairs = all_printable([f"{counted}/{other}" for counted, other in map(told_apart, alleles.distinct_pairs)])
    positions = [f"{position:,}" for position in loci.position[variants].tolist()]
    return [
        TextColumn("chr", entries(all_printable(loci.chromosomes), loci.chromosome[variants])),
        TextColumn("position", entries(positions, np.arange(len(positions)))),
        TextColumn("alleles", entries(pairs, alleles.pair_of_variant[variants])),
    ]
