"""Related rows, copies and gaps: tables of docs/trust.md and docs/benchmarks.md.

It needs the public data in the folder that DSEL_TEST_DATA names, and GEMMA as `gemma`. GEMMA is GPL, and is used here
alone.
"""

import argparse
import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rates
import real_columns
import workloads
from bed_reader import open_bed
from commands import DSEL, run
from measure import header, medians, memory_gauge, row, seconds
from scipy import stats

import dsel

MAX_ROWS = 1000  # a larger panel gives every second row
N_CAUSES = 3
SHARE_OF_BACKGROUND = 0.4
FOUND_R2 = 0.5


@functools.cache
def panel(name):
    """Give the common variants of the autosomes, the same standardised, and their chromosomes."""
    if name == "unrelated":
        random = np.random.default_rng(0)
        X = workloads.genotypes(random, 600, random.uniform(0.1, 0.5, 4000))
        return X, stats.zscore(X), np.arange(4000) // 400
    bed = open_bed(Path(real_columns.FOLDER, f"{name}.bed"))
    X = bed.read()
    X = np.where(np.isnan(X), np.nanmedian(X, axis=0), X)
    is_kept = (np.abs(X.mean(axis=0) - 1) < 0.9) & np.char.isdigit(bed.chromosome)
    X = X[:: 1 + (len(X) > MAX_ROWS), is_kept].astype(np.uint8)
    return X, stats.zscore(X), bed.chromosome[is_kept].astype(int)


def planted(name, is_measured, kinship, random):
    """Three causes and a polygenic background lie on the odd chromosomes. So a pick on an even one is false."""
    X, standardised, chromosomes = panel(name)
    odd = np.flatnonzero(chromosomes % 2)
    causes = random.choice(odd, N_CAUSES, replace=False)
    share = min(0.1, 45 / len(X))
    y = standardised[:, causes] @ random.choice([-1, 1], N_CAUSES) * np.sqrt(share)
    y += np.sqrt(SHARE_OF_BACKGROUND) * stats.zscore(standardised[:, odd] @ random.normal(size=len(odd)))
    y += np.sqrt(1 - SHARE_OF_BACKGROUND - N_CAUSES * share) * random.normal(size=len(X))
    picks = list(rates.picks_of(random, X, y if is_measured else y > np.quantile(y, 0.7), kinship=kinship))

    r2 = (standardised[:, causes].T @ standardised[:, picks] / len(X)) ** 2
    n_stray = np.count_nonzero(np.all(r2 < real_columns.UNRELATED_R2, axis=0))
    return float(np.any(r2 > FOUND_R2, axis=1).mean()), float(n_stray), bool(np.any(chromosomes[picks] % 2 == 0))


def planted_table(measure):
    header("Panel", "Target", "kinship", "Runs", "Share of causes found", "Picks near no cause", "A false pick, %")
    for name, is_measured, runs in (
        ("mice", True, 400),
        ("mice", False, 200),
        ("maize", True, 600),
        ("maize", False, 600),
    ):
        for kinship in (None, False):
            stream = rates.name_of(planted, name, is_measured)
            outcomes = measure(runs if kinship is None else 100, planted, name, is_measured, kinship, stream=stream)
            row(name, rates.TARGETS[is_measured], kinship, *outcomes)


def unrelated_table(measure):
    header("Panel", "kinship", "Runs", "Share of causes found", "Picks near no cause", "A false pick, %")
    for name in ("yeast", "unrelated"):
        for kinship in (None, False, True):
            row(name, kinship, *measure(200, planted, name, True, kinship, stream=name))


def replicated(kinship, random):
    """Each line of maize has three plots, and an effect of its own that is not genetic."""
    X, standardised, chromosomes = panel("maize")
    odd = np.flatnonzero(chromosomes % 2)
    of_line = stats.zscore(standardised[:, odd] @ random.normal(size=len(odd))) + 0.5 * random.normal(size=len(X))
    line = np.arange(3 * len(X)) // 3
    y = of_line[line] + random.normal(size=len(line))
    picks = list(rates.picks_of(random, X[line], y, groups=line, kinship=kinship))
    return [bool(np.any(chromosomes[picks] % 2 == 0))]


def confounded(design, kinship, random):
    """No column has an effect of its own. The target follows the ancestry, or the family."""
    if design == "siblings":
        parents = random.random((2, 2, 200, 3000)) < random.uniform(0.1, 0.5, 3000)
        inherited = random.integers(2, size=(4, 2, 200, 3000)).astype(bool)
        X = np.where(inherited, parents[:, 0], parents[:, 1]).sum(axis=1, dtype=np.uint8).reshape(800, -1)
        y = np.tile(random.normal(size=200), 4) * 0.7 + random.normal(size=800)
    else:
        X = real_columns.usable_columns("hapmap")
        is_first = pd.read_csv(Path(real_columns.FOLDER, "hapmap.eigenvec"), sep="\t").PC1.to_numpy() > 0
        y = {
            "measured": is_first + random.normal(size=len(X)),
            "far apart": 3 * is_first + random.normal(size=len(X)),
            "binary": random.random(len(X)) < np.where(is_first, 0.3, 0.05),
            "three classes": np.digitize(is_first + random.normal(size=len(X)), [0, 1]),
        }[design]
    return [bool(rates.picks_of(random, X, y, kinship=kinship, max_features=1))]


def confounded_table(measure):
    header("Design", "Runs", "A false pick, %", "With kinship=False, % of 100 runs")
    for design in ("measured", "far apart", "binary", "three classes", "siblings"):
        row(design, *measure(300, confounded, design, None), measure(100, confounded, design, False)[1])
    row("replicated lines", *measure(200, replicated, None), measure(100, replicated, False)[1])


def gemma_table(measure):
    bed = Path(real_columns.FOLDER, "mice.bed")
    traits = bed.with_suffix(".pheno")
    people = pd.read_csv(bed.with_suffix(".fam"), sep=r"\s+", header=None)
    people[5] = pd.read_csv(traits, sep="\t", index_col="IID").HDL[people[1]].to_numpy()
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".bed", ".bim"):
            shutil.copy(bed.with_suffix(suffix), folder)
        people.to_csv(f"{folder}/mice.fam", sep=" ", header=False, index=False, na_rep="NA")
        people[[4]].assign(one=1).to_csv(f"{folder}/sex.txt", sep=" ", header=False, index=False)
        gemma = functools.partial(run, "gemma", "-bfile", f"{folder}/mice", "-outdir", folder, "-o", "out")

        def kinship_and_scan():
            gemma("-gk", 2)
            gemma("-k", f"{folder}/out.sXX.txt", "-c", f"{folder}/sex.txt", "-lmm", 1)

        select = functools.partial(run, *DSEL, "select", bed, "--target-file", traits, "--target", "HDL")
        select()
        times = medians({"dsel": select, "gemma": kinship_and_scan}, repeats=5)
        theirs = pd.read_csv(f"{folder}/out.assoc.txt", sep="\t", index_col="rs").p_wald

    screen = dsel.screen(dsel.read(bed, target_file=traits, target="HDL"))
    ours = pd.Series(screen.p_nominal, screen.names)[theirs.index]
    agreement = np.corrcoef(np.log(ours), np.log(theirs))[0, 1]
    header("Variants", "Correlation of log p", "Inflation", "dsel select", "GEMMA", "Ratio")
    in_words = [f"{time:.1f} s" for time in times.values()]
    row(len(ours), f"{agreement:.4f}", f"{screen.inflation:.2f}", *in_words, f"{times['dsel'] / times['gemma']:.2f}")


def size_table(measure):
    """Time a selection of five causes among five ancestries, beside the same without a kinship."""
    header("Rows", "With a kinship", "Further memory", "Without", "Ratio")
    for n_rows in (2000, 5000, 10_000, 20_000):
        random = np.random.default_rng(0)
        frequencies = random.uniform(0.2, 0.5, 20_000) + random.uniform(-0.1, 0.1, (5, 20_000))
        X = np.concatenate([workloads.genotypes(random, n_rows // 5, of_ancestry) for of_ancestry in frequencies])
        y = 0.3 * X[:, random.choice(20_000, 5, replace=False)].sum(axis=1) + random.normal(size=n_rows)
        without = medians({"": functools.partial(dsel.select, X, y, kinship=False)}, repeats=3)[""]
        with memory_gauge() as memory:
            with_kinship = seconds(functools.partial(dsel.select, X, y, kinship=True))
        times = f"{with_kinship:.0f} s", f"{memory['extra']:.1f} GB", f"{without:.1f} s"
        row(f"{n_rows:,}", *times, f"{with_kinship / without:.0f}")


def resampled_noise(is_measured, random):
    X = workloads.genotypes(random, 400, random.uniform(0.1, 0.5, 200))
    y = random.normal(size=400)
    rows = random.integers(400, size=400)
    return [bool(rates.picks_of(random, X[rows], (y if is_measured else y > 0)[rows]))]


def near_copies_with_gaps(is_measured, random):
    """A strong cause has three near copies, and 5% of all calls are missing."""
    X = workloads.genotypes(random, 3000, np.full(30, 0.35)).astype(float)
    cause, *copies = random.choice(30, 4, replace=False)
    for number, copy in enumerate(copies, start=1):
        X[:, copy] = np.where(random.random(3000) < 0.03 * number, X[:, copy], X[:, cause])
    y = X[:, cause] + random.normal(size=3000)
    X[random.random(X.shape) < 0.05] = np.nan
    return [len(rates.picks_of(random, X, y if is_measured else y > 0.7)) > 1]


def included_with_gaps(random):
    X = random.normal(size=(2000, 22))
    age, proxy = random.choice(22, 2, replace=False)
    X[:, proxy] = X[:, age] + 0.6 * X[:, proxy]
    y = 1.5 * X[:, age] + random.logistic(size=2000) > 0
    X[random.random(2000) < 0.1, age] = np.nan
    return [bool(rates.picks_of(random, X, y, include=[age]))]


def many_causes_with_gaps(share_missing, random):
    X, y, causes = workloads.linked(random, 2000, 20, 0.6)
    picks = rates.picks_of(random, np.where(random.random(X.shape) < share_missing, np.nan, X), y)
    regions = {pick // workloads.RUN for pick in picks} & {cause // workloads.RUN for cause in causes}
    return len(regions), len(picks) > len(regions)


def copies_and_gaps_table(measure):
    header("Data", "Runs", "A false pick, %")
    for work in (resampled_noise, near_copies_with_gaps):
        for is_measured, target in rates.TARGETS.items():
            row(f"{work.__name__}, {target}", *measure(500, work, is_measured))
    row("included_with_gaps", *measure(500, included_with_gaps))
    header("Missing calls", "Runs", "Regions found, of 20", "A further pick, %")
    for share_missing in (0, 0.05):
        row(f"{share_missing:.0%}", *measure(200, many_causes_with_gaps, share_missing, stream="many causes"))


TABLES = {name.removesuffix("_table"): table for name, table in globals().items() if name.endswith("_table")}
TIMED_TABLES = ("gemma", "size")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--share", type=float, default=1, help="of the runs, for a quick look")
    arguments = parser.parse_args()
    for name in TIMED_TABLES:  # first, since the other tables leave each process one thread
        if name in arguments.tables:
            TABLES[name](None)
    with rates.measuring(arguments.share) as measure:
        for name in arguments.tables:
            if name not in TIMED_TABLES:
                TABLES[name](measure)
