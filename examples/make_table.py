"""Write the simulated table `genotypes.csv` to standard output.

The status depends on snp07, snp23 and age. snp41 is a noisy copy of snp07; all else is noise.
"""

import csv
import sys

import numpy as np

random, rows = np.random.default_rng(0), 1000
snps = random.binomial(2, 0.35, size=(rows, 50))
snps[:, 41] = np.where(random.random(rows) < 0.8, snps[:, 7], snps[:, 41])
age = random.integers(20, 80, rows)
site = random.choice(["north", "south", "east"], rows)
risk = 2.2 * (snps[:, 7] - 0.7) - 1.6 * (snps[:, 23] - 0.7) + 0.06 * (age - 50)
status = np.where(random.logistic(size=rows) < risk, "case", "control")

writer = csv.writer(sys.stdout, lineterminator="\n")
writer.writerow(["sample", "age", "site", *(f"snp{j:02}" for j in range(50)), "status"])
writer.writerows([f"S{i:03}", age[i], site[i], *snps[i], status[i]] for i in range(rows))
