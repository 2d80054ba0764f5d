"""Simulate the case-control study that docs/plink.md analyses, and write it in PLINK's format.

    python examples/make_plink_study.py study

This makes the folder `study`, with `genotypes.bed`, `genotypes.bim`, `genotypes.fam`, `phenotypes.tsv` and
`covariates.tsv`.

Three variants, age and ancestry change the risk of disease. The study also holds a trap. One region of the genome
has no effect, but its alleles are much commoner in the population that has the higher risk. That region looks
related to the disease until the analysis is adjusted for ancestry.
"""

import argparse
from pathlib import Path

import numpy as np

SEED = 0
N_PEOPLE = 2000
N_CHROMOSOMES = 4
VARIANTS_PER_CHROMOSOME = 500
N_VARIANTS = N_CHROMOSOMES * VARIANTS_PER_CHROMOSOME
BASES_BETWEEN_VARIANTS = 10_000

# Variants are linked within a region, and independent between regions.
VARIANTS_PER_REGION = 10
# The chance that a variant carries the same allele as its left neighbour because it was inherited with it.
LINKAGE = 0.85

# Each cause, by its index among the variants, and what one copy of its allele adds to the log-odds of disease.
CAUSES = {254: 0.8, 1125: -0.7, 1803: 0.6}
EFFECT_OF_A_YEAR = 0.03
EFFECT_OF_NORTHERN_ANCESTRY = 1.4

# The region that differs between the two populations, and the frequency of its alleles in each.
ANCESTRY_REGION = 70
FREQUENCY_IN_THE_NORTH = 0.8
FREQUENCY_IN_THE_SOUTH = 0.15

SHARE_OF_MISSING_CALLS = 0.01
N_PEOPLE_WITHOUT_PHENOTYPE = 20

# A genotype is the number of copies of the variant's first allele: 0, 1 or 2. This stands for a missing call.
MISSING_CALL = 3
# The two bits that a .bed file stores for the genotypes 0, 1 and 2, and for a missing call.
BED_BITS = np.array([0b11, 0b10, 0b00, 0b01], dtype=np.uint8)
# These bytes mark a .bed file that stores one variant after another.
BED_HEADER = bytes([0x6C, 0x1B, 0x01])


def main():
    parser = argparse.ArgumentParser(description="Write a simulated case-control study in PLINK's format.")
    parser.add_argument("folder", type=Path, help="where to write the files")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    random = np.random.default_rng(SEED)
    is_northern = random.random(N_PEOPLE) < 0.5
    age = random.integers(30, 80, N_PEOPLE)
    genotypes = simulate_genotypes(random, is_northern)
    is_case = simulate_disease(random, genotypes, age, is_northern)
    # The calls fail only now, because the disease depends on the true genotypes.
    genotypes[random.random(genotypes.shape) < SHARE_OF_MISSING_CALLS] = MISSING_CALL

    write_bed(folder / "genotypes.bed", genotypes)
    write_bim(folder / "genotypes.bim")
    write_fam(folder / "genotypes.fam")
    write_phenotypes(folder / "phenotypes.tsv", random, is_case, age, is_northern)
    write_covariates(folder / "covariates.tsv", age, is_northern)
    print_the_truth()


def simulate_genotypes(random, is_northern):
    """Return the genotypes, with a row for each person and a column for each variant."""
    regions = []
    for region in range(N_VARIANTS // VARIANTS_PER_REGION):
        if region == ANCESTRY_REGION:
            frequency = np.where(is_northern, FREQUENCY_IN_THE_NORTH, FREQUENCY_IN_THE_SOUTH)
        else:
            frequency = random.uniform(0.2, 0.5)
        from_mother = simulate_haplotypes(random, frequency)
        from_father = simulate_haplotypes(random, frequency)
        regions.append(from_mother + from_father)
    return np.hstack(regions)


def simulate_haplotypes(random, frequency):
    """Return one copy of a region for each person: 1 where a variant has its first allele, and 0 elsewhere."""
    alleles = np.zeros((N_PEOPLE, VARIANTS_PER_REGION), dtype=np.uint8)
    alleles[:, 0] = random.random(N_PEOPLE) < frequency
    for variant in range(1, VARIANTS_PER_REGION):
        follows_neighbour = random.random(N_PEOPLE) < LINKAGE
        independent_allele = random.random(N_PEOPLE) < frequency
        alleles[:, variant] = np.where(follows_neighbour, alleles[:, variant - 1], independent_allele)
    return alleles


def simulate_disease(random, genotypes, age, is_northern):
    """Return whether each person is a case. Every effect is centred, so that about half of them are."""
    log_odds = EFFECT_OF_A_YEAR * (age - age.mean())
    log_odds += EFFECT_OF_NORTHERN_ANCESTRY * (is_northern - is_northern.mean())
    for variant, effect in CAUSES.items():
        copies = genotypes[:, variant]
        log_odds += effect * (copies - copies.mean())
    risk = 1 / (1 + np.exp(-log_odds))
    return random.random(N_PEOPLE) < risk


def write_bed(path, genotypes):
    """Write the genotypes. A byte holds four people, the first of them in its lowest two bits."""
    assert N_PEOPLE % 4 == 0, "the last byte of each variant would need padding"
    bits = BED_BITS[genotypes.T]
    packed = bits[:, 0::4] | (bits[:, 1::4] << 2) | (bits[:, 2::4] << 4) | (bits[:, 3::4] << 6)
    path.write_bytes(BED_HEADER + packed.tobytes())


def write_bim(path):
    """Write a line for each variant: chromosome, name, genetic distance (unknown), position and two alleles."""
    with path.open("w") as file:
        for variant in range(N_VARIANTS):
            position = (1 + variant % VARIANTS_PER_CHROMOSOME) * BASES_BETWEEN_VARIANTS
            print(chromosome_of(variant), name_of(variant), 0, position, "A", "G", sep="\t", file=file)


def write_fam(path):
    """Write a line for each person: two IDs, then father, mother, sex and phenotype, which are all left unknown."""
    with path.open("w") as file:
        for person in range(N_PEOPLE):
            print(*ids_of(person), 0, 0, 0, -9, file=file)


def write_phenotypes(path, random, is_case, age, is_northern):
    """Write the clinic's table. As in a real study, it has an order of its own and lacks a few people."""
    people = random.permutation(N_PEOPLE)[N_PEOPLE_WITHOUT_PHENOTYPE:]
    with path.open("w") as file:
        print("FID", "IID", "status", "age", "ancestry", sep="\t", file=file)
        for person in people:
            status = "case" if is_case[person] else "control"
            ancestry = "north" if is_northern[person] else "south"
            print(*ids_of(person), status, age[person], ancestry, sep="\t", file=file)


def write_covariates(path, age, is_northern):
    """Write the covariates in a file of their own too, as PLINK takes them."""
    with path.open("w") as file:
        print("FID", "IID", "ancestry", "age", sep="\t", file=file)
        for person in range(N_PEOPLE):
            print(*ids_of(person), "north" if is_northern[person] else "south", age[person], sep="\t", file=file)


def print_the_truth():
    """Say what was planted, so that the results of an analysis can be checked."""
    print(f"Wrote {N_PEOPLE:,} people and {N_VARIANTS:,} variants.")
    for variant, effect in CAUSES.items():
        place = f"{name_of(variant)} on chromosome {chromosome_of(variant)}"
        print(f"Cause: {place}, with an odds ratio of {np.exp(effect):.2f} for each A allele.")
    first = ANCESTRY_REGION * VARIANTS_PER_REGION
    last = first + VARIANTS_PER_REGION - 1
    place = f"{name_of(first)} to {name_of(last)} on chromosome {chromosome_of(first)}"
    print(f"No cause: {place}, which only differ by ancestry.")


def name_of(variant):
    return f"snp{variant:04}"


def chromosome_of(variant):
    return 1 + variant // VARIANTS_PER_CHROMOSOME


def ids_of(person):
    """Return the family ID and the individual ID. Nobody is related, so each person has a family of their own."""
    return f"F{person:04}", f"P{person:04}"


if __name__ == "__main__":
    main()
