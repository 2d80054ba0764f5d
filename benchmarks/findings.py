"""How far to trust net gains, alternatives, effects, a screen's z and `validate`: tables of docs/trust.md.

It needs statsmodels, PLINK 2 as `plink2`, and the public data in the folder that DSEL_TEST_DATA names.
"""

import argparse
import functools
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import real_columns
import workloads
from bed_reader import open_bed
from measure import header, row
from rates import TARGETS, one_run, summary

import dsel
from dsel._analyses import select as selection_driver

BETA = 0.55  # of each cause, for an allele


def select(random, X, y, **options):
    return dsel.select(X, y, seed=random.integers(1 << 31), backend="numba", **options)


def equal_causes(random, is_measured, rows, columns, n_causes):
    """Give independent genotypes, a target, and the effect of each column."""
    X = workloads.genotypes(random, rows, random.uniform(0.2, 0.5, columns))
    effects = np.zeros(columns)
    effects[random.choice(columns, n_causes, replace=False)] = random.choice([-BETA, BETA], n_causes)
    risk = (X - X.mean(axis=0)) @ effects
    return X, risk + random.normal(0, 2, rows) if is_measured else risk + random.logistic(size=rows) > 0, effects


def net_gains(is_measured, random):
    X, y, effects = equal_causes(random, is_measured, rows=4000, columns=200, n_causes=25)
    result = select(random, X, y)
    gains = np.array([step.net_gain for step in result.steps])
    return np.count_nonzero(effects[result.features]), gains.min(), gains.max() / np.median(gains)


def gains_table(measure):
    header("Target", "Runs", "Causes found, of 25", "Lowest net gain of any run", "Largest / median: mean, and highest")
    for is_measured, target in TARGETS.items():
        found, lowest, spread = measure(100, net_gains, is_measured)
        row(target, len(found), summary(found), f"{min(lowest):.4f}", f"{np.mean(spread):.2f}, {max(spread):.2f}")


def alternatives(name, is_measured, random):
    """For each kept pick: whether it is a cause, whether its set holds one, the set's size, and if it is placed."""
    X, y, causes = real_columns.planted(random, name, is_measured)
    steps = [step for step in select(random, X, y).steps if step.alternatives is not None]
    sets = [step.alternatives.features for step in steps]
    holds_cause = [bool(np.isin(causes, columns).any()) for columns in sets]
    is_cause = [step.features[0] in causes for step in steps]
    return is_cause, holds_cause, [len(columns) for columns in sets], [step.alternatives.placed for step in steps]


def alternatives_table(measure):
    header(
        "Columns",
        "Target",
        "Picks",
        "Are a cause, %",
        "Placed, %",
        "Of those, hold a cause, %",
        "Median size",
        "Of all, %",
    )
    for name in ("hapmap", "mice"):
        for is_measured, target in TARGETS.items():
            is_cause, holds_cause, sizes, placed = map(joined, measure(300, alternatives, name, is_measured))
            of_placed = summary(np.compress(placed, holds_cause).tolist()), f"{np.median(np.compress(placed, sizes)):g}"
            row(name, target, len(sizes), summary(is_cause), summary(placed), *of_placed, summary(holds_cause))


def joined(lists):
    return [item for items in lists for item in items]


def effects(is_measured, rows, random):
    """For each cause that was found: whether its interval holds the truth, and the estimate over the truth."""
    import statsmodels.api as sm

    X, y, truth = equal_causes(random, is_measured, rows, columns=200, n_causes=5)
    steps = [step for step in select(random, X, y).steps if step.effect is not None]
    if not steps or any(step.effect.comparisons != ["per unit"] for step in steps):
        return [], [], 0.0
    columns = [step.features[0] for step in steps]
    numbers = np.array([(step.effect.estimate[0], step.effect.low[0], step.effect.high[0]) for step in steps])
    numbers = numbers if is_measured else np.log(numbers)

    design = sm.add_constant(X[:, columns].astype(float))
    peer = sm.OLS(y, design).fit() if is_measured else sm.Logit(y, design).fit(disp=False)
    gap = np.abs(numbers - np.column_stack([peer.params, peer.conf_int()])[1:]).max()
    estimate, low, high = numbers[truth[columns] != 0].T
    true = truth[columns][truth[columns] != 0]
    return ((low <= true) & (true <= high)).tolist(), (estimate / true).tolist(), gap


def effects_table(measure):
    header("Target", "Rows", "Effects", "Intervals that hold the truth, %", "Estimate / truth", "Gap to statsmodels")
    for is_measured, target in TARGETS.items():
        for rows in (3000, 300):
            covers, ratios, gaps = measure(400, effects, is_measured, rows)
            covers, ratios = joined(covers), joined(ratios)
            row(target, f"{rows:,}", f"{len(covers):,}", summary(covers), summary(ratios), f"{max(gaps):.0e}")


def hapmap():
    """Give the variants and the principal components in one frame, the components' names, and the open .bed."""
    bed = open_bed(Path(real_columns.FOLDER, "hapmap.bed"))
    components = pd.read_csv(Path(real_columns.FOLDER, "hapmap.eigenvec"), sep="\t").filter(like="PC")
    return pd.DataFrame(bed.read(), columns=bed.sid).join(components), list(components), bed


def z_of_plink(bed, flags):
    """Give PLINK's z of the common variants, for the allele that dsel counts."""
    with tempfile.TemporaryDirectory() as folder:
        inputs = ["--bfile", Path(real_columns.FOLDER, "hapmap"), "--maf", str(real_columns.MIN_ALLELE_FREQUENCY)]
        subprocess.run(["plink2", *inputs, *flags, "--out", Path(folder, "out")], check=True, capture_output=True)
        table = pd.read_csv(next(Path(folder).glob("*.glm.logistic*")), sep="\t", index_col="ID")
    return table.Z_STAT.where(pd.Series(bed.allele_1, bed.sid)[table.index] == table.A1, -table.Z_STAT)


def ancestry(random):
    frame, components, _ = hapmap()
    y = random.random(len(frame)) < np.where(frame.PC1 > 0, 0.35, 0.65)
    warnings.simplefilter("ignore", dsel.StudyWarning)  # they are counted instead
    screens = [dsel.screen(frame, y, kinship=False, **{role: components}) for role in ("exclude", "given")]
    return [(screen.inflation, any("inflation" in sentence for sentence in screen.warnings)) for screen in screens]


def screen_table(measure):
    frame, components, bed = hapmap()
    y = bed.pheno.astype(int)
    covariates = ["--covar", Path(real_columns.FOLDER, "hapmap.eigenvec"), "--glm", "hide-covar"]
    cases = {
        "nothing": (
            dsel.screen(frame, y, exclude=components, kinship=False),
            z_of_plink(bed, ["--glm", "allow-no-covars"]),
        ),
        "five principal components": (
            dsel.screen(frame, y, given=components, kinship=False),
            z_of_plink(bed, covariates),
        ),
    }
    header("Given", "Variants", "Largest gap to PLINK's z", "Runs", "Inflation: median (range)", "Runs with a warning")
    for (given, (screen, theirs)), outcomes in zip(cases.items(), measure(40, ancestry), strict=True):
        gap = (pd.Series(screen.z, screen.names)[theirs.index] - theirs).abs().max()
        inflations, has_warning = zip(*outcomes, strict=True)
        spread = f"{np.median(inflations):.2f} ({min(inflations):.2f} to {max(inflations):.2f})"
        row(given, f"{len(theirs):,}", f"{gap:.2f}", len(inflations), spread, sum(has_warning))


def validated_noise(random):
    """The AUC of `validate`, and that of a model alone on columns that were selected from all rows."""
    X = workloads.genotypes(random, 120, random.uniform(0.2, 0.5, 3000))
    y = random.permutation(120) % 2
    options = {"rule": "paper", "max_features": 4, "backend": "numba"}
    picks = dsel.select(X, y, **options).features
    return dsel.validate(X, y, **options).metrics["auc"], dsel.validate(X, y, include=picks, **options).baseline["auc"]


def validate_table(measure):
    header("Runs", "AUC by `validate`", "AUC if the columns are selected first")
    honest, flattered = measure(100, validated_noise)
    row(len(honest), summary(honest), summary(flattered))


def time_table(measure):
    """Time the part of a selection that finds the alternatives and the effects, beside the rest of the same run."""
    explain_steps = selection_driver.explain_steps
    seconds = []

    def timed(*arguments):
        began = time.perf_counter()
        explained = explain_steps(*arguments)
        seconds.append(time.perf_counter() - began)
        return explained

    selection_driver.explain_steps = timed
    header("Long workload", "Backend", "Added time / the rest: median of 7 (range)")
    for is_measured, target in TARGETS.items():
        for backend in ("numba", "numpy"):
            ratios = []
            for seed in range(8):
                X, y, _ = workloads.long_workload(is_measured, seed=seed)
                began = time.perf_counter()
                dsel.select(X, y, backend=backend)
                ratios.append(seconds[-1] / (time.perf_counter() - began - seconds[-1]))
            warm = ratios[1:]
            row(target, backend, f"{statistics.median(warm):.2f} ({min(warm):.2f} to {max(warm):.2f})")
    selection_driver.explain_steps = explain_steps


TABLES = {name.removesuffix("_table"): table for name, table in globals().items() if name.endswith("_table")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    with multiprocessing.get_context("spawn").Pool() as pool:

        def measure(runs, work, *settings):
            """Give each outcome of all runs. Each setting has random numbers of its own."""
            stream = " ".join(getattr(item, "__name__", str(item)) for item in (work, *settings)).encode()
            outcomes = pool.map(functools.partial(one_run, functools.partial(work, *settings), stream), range(runs))
            return list(zip(*outcomes, strict=True))

        for name in arguments.tables:
            TABLES[name](measure)
