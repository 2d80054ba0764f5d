"""Write the simulated table `genotypes.csv` to standard output.

The status depends on snp07, snp23 and age. snp41 is an imperfect copy of snp07, and all other columns are noise.
"""

import csv
import sys

import numpy as np

N_ROWS = 1000
N_SNPS = 50
ALLELE_FREQUENCY = 0.35
MEAN_GENOTYPE = 2 * ALLELE_FREQUENCY

random = np.random.default_rng(0)

# A genotype is the number of copies of an allele: 0, 1 or 2.
snps = random.binomial(2, ALLELE_FREQUENCY, size=(N_ROWS, N_SNPS))
is_copied = random.random(N_ROWS) < 0.8
snps[is_copied, 41] = snps[is_copied, 7]
age = random.integers(20, 80, N_ROWS)
site = random.choice(["north", "south", "east"], N_ROWS)

# Comparing the log-odds with logistic noise makes each row a case with the probability that the log-odds stand for.
log_odds = 2.2 * (snps[:, 7] - MEAN_GENOTYPE) - 1.6 * (snps[:, 23] - MEAN_GENOTYPE) + 0.06 * (age - 50)
is_case = random.logistic(size=N_ROWS) < log_odds
status = np.where(is_case, "case", "control")

snp_names = [f"snp{snp:02}" for snp in range(N_SNPS)]
writer = csv.writer(sys.stdout, lineterminator="\n")
writer.writerow(["sample", "age", "site", *snp_names, "status"])
for row in range(N_ROWS):
    writer.writerow([f"S{row:03}", age[row], site[row], *snps[row], status[row]])
