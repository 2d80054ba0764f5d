"""The share of causes that are found from files of imputed dosages, beside the same dosages in an array.

python benchmarks/dosages.py --runs 200
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pgenlib
from measure import header, row
from scipy.stats import binom

import dsel

ROWS = 1500
COLUMNS = 60
N_CAUSES = 4
Z_OF_CAUSE = 4  # as its dosage shows it. Over half are then found, so a loss would show
FREQUENCIES = {"5% to 50%": (0.05, 0.5), "0.5% to 5%": (0.005, 0.05)}
COUNTS = np.arange(3)


def imputed(random, frequency, r_squared):
    """True calls, and the chance of each call given a noisy look, whose noise is searched for to give that r²."""
    prior = binom.pmf(COUNTS, 2, frequency)
    calls = random.binomial(2, frequency, ROWS)
    errors = random.normal(size=ROWS)
    low, high = 0.05, 3.0
    for _ in range(10):
        noise = (low + high) / 2
        chances = prior * np.exp(-0.5 * ((calls[:, None] - COUNTS) / noise + errors[:, None]) ** 2)
        chances /= chances.sum(axis=1, keepdims=True)
        is_too_good = np.var(chances @ COUNTS) > r_squared * np.var(calls)
        low, high = (noise, high) if is_too_good else (low, noise)
    return calls, chances.round(3)


def write_pgen(folder, dosages):
    with pgenlib.PgenWriter(bytes(folder / "s.pgen"), ROWS, COLUMNS, dosage_present=True) as writer:
        writer.append_dosages_batch(dosages.astype(np.float32))
    variants = "".join(f"1\t{j + 1}\tv{j}\tG\tA\n" for j in range(COLUMNS))
    (folder / "s.pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n" + variants)
    (folder / "s.psam").write_text("#IID\n" + "".join(f"S{i}\n" for i in range(ROWS)))
    return folder / "s.pgen"


def write_vcf(folder, field, values):
    """`values` has the shape (variants, people, numbers)."""
    with (folder / f"{field}.vcf").open("w") as file:
        print("##fileformat=VCFv4.3\n##contig=<ID=1>", file=file)
        print(f'##FORMAT=<ID={field},Number=.,Type=Float,Description="">', file=file)
        samples = "\t".join(f"S{i}" for i in range(ROWS))
        print(f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{samples}", file=file)
        template = "\t".join([",".join(["%.3f"] * values.shape[2])] * ROWS)
        for j, variant in enumerate(values):
            print(f"1\t{j + 1}\tv{j}\tG\tA\t.\t.\t.\t{field}\t{template % tuple(variant.ravel())}", file=file)
    return folder / f"{field}.vcf"


def run(random, folder, frequencies, r_squared, is_binary):
    """For the array and each file: the share of the causes that was found, and whether any pick was false."""
    variants = [imputed(random, frequency, r_squared) for frequency in random.uniform(*frequencies, COLUMNS)]
    calls, chances = map(np.array, zip(*variants, strict=True))
    dosages = np.clip(chances @ COUNTS, 0, 2)
    causes = random.choice(COLUMNS, N_CAUSES, replace=False)
    effects = random.choice([-1, 1], N_CAUSES) * Z_OF_CAUSE / np.sqrt(ROWS * r_squared) / calls[causes].std(axis=1)
    risk = effects @ calls[causes]
    y = 2 * (risk - risk.mean()) > random.logistic(size=ROWS) if is_binary else risk + random.normal(size=ROWS)
    tables = [dosages.T, write_pgen(folder, dosages)]
    tables += [write_vcf(folder, "DS", dosages[..., None]), write_vcf(folder, "GP", chances)]
    picks = [dsel.select(table, y).features for table in tables]
    return [(np.isin(causes, features).mean(), not np.isin(features, causes).all()) for features in picks]


def with_interval(values, sign=""):
    return f"{100 * values.mean():{sign}.1f} ± {196 * values.std(ddof=1) / np.sqrt(len(values)):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each line; half have a measured target")
    n_runs = parser.parse_args().runs
    warnings.simplefilter("ignore", dsel.StudyWarning)
    print("Per cent of causes found in the array, and each file's difference from that, with 95% intervals.\n")
    header("Allele frequency", "r²", "Array", ".pgen", "VCF DS", "VCF GP", "Runs with a false pick: array, .pgen")
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, frequencies in FREQUENCIES.items():
            for r_squared in (0.3, 0.6, 0.9):
                runs = [run(random, Path(folder), frequencies, r_squared, number % 2) for number in range(n_runs)]
                (in_array, *in_files), is_false = np.transpose(runs)
                differences = [with_interval(found - in_array, "+") for found in in_files]
                false_picks = f"{is_false[0].mean():.0%}, {is_false[1].mean():.0%}"
                row(name, r_squared, with_interval(in_array), *differences, false_picks)


if __name__ == "__main__":
    main()
