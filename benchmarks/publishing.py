"""False discovery rates, the tails of p-values, and summary statistics: tables of docs/trust.md.

It needs knockpy, PLINK 2 as `plink2`, and the public data in the folder that DSEL_TEST_DATA names.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import real_columns
import workloads
from bed_reader import open_bed
from measure import header, row
from rates import TARGETS, print_tables, summary
from regression import with_means_for_missing
from scipy import linalg, stats

import dsel
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel._rule.evidence import p_values, threshold_of
from dsel._rule.given import given_picks
from dsel._rule.tests import TestPass
from dsel._typing import NUMPY

RATE = 0.1
UNRELATED_R2 = 0.05  # among real variants, a pick is false if its r² with every cause is below this


def weak_causes(random, columns, is_measured):
    """Give a table with 50 weak causes, and a function for the causes found and the false share of some picks."""
    X = None
    if columns == "linked":
        X, _, _ = workloads.linked(random, 1500, n_causes=1, beta=0, columns=2000)
    if columns == "hapmap":
        X = with_means_for_missing(real_columns.usable_columns(columns)[:, :2000]).round()
    X, y, causes = workloads.weak_causes(random, is_measured, X=X, beta=0.135 if columns == "hapmap" else 0.11)

    def judge(picks):
        if columns == "hapmap":
            r2 = (stats.zscore(X[:, picks]).T @ stats.zscore(X[:, causes]) / len(X)) ** 2
            return np.sum(r2.max(axis=0, initial=0) > 0.5), np.sum(r2.max(axis=1) < UNRELATED_R2) / max(len(picks), 1)
        run = workloads.RUN if columns == "linked" else 1
        is_false = ~np.isin(picks // run, causes // run)
        return np.isin(causes // run, picks // run).sum(), is_false.sum() / max(len(picks), 1)

    return X, y, judge


def by_dsel(columns, is_measured, random):
    """Give the causes found and the false share in per cent: by default, at the rate, and by Benjamini and Hochberg."""
    X, y, judge = weak_causes(random, columns, is_measured)
    options = {"seed": random.integers(1 << 31), "backend": "numba", "kinship": False}
    screen = dsel.screen(X, y, **options)
    by_screen = screen.subsets[stats.false_discovery_control(screen.p_nominal) <= RATE, 0]
    all_picks = [dsel.select(X, y, **options).features, dsel.select(X, y, fdr=RATE, **options).features, by_screen]
    return [number for found, share in map(judge, all_picks) for number in (found, 100 * share)]


def by_knockoffs(columns, is_measured, random):
    """Gaussian knockoffs with the lasso's statistic. Each run of linked columns is one group, and is replaced whole."""
    from knockpy import KnockoffFilter

    X, y, judge = weak_causes(random, columns, is_measured)
    X = stats.zscore(X)
    length = workloads.RUN if columns == "linked" else 1
    covariance = linalg.block_diag(*(run.T @ run / len(X) for run in np.split(X, X.shape[1] // length, axis=1)))
    groups = np.arange(X.shape[1]) // length + 1
    np.random.seed(random.integers(1 << 31))  # knockpy draws from it
    knockoffs = KnockoffFilter(ksampler="gaussian", fstat="lasso", knockoff_kwargs={"S": covariance})
    is_picked = knockoffs.forward(X=X, y=y.astype(float), Sigma=covariance, groups=groups, fdr=RATE)  # by group
    found, share = judge(length * np.flatnonzero(is_picked))
    return found, 100 * share


def rate_table(measure):
    header(
        "Columns",
        "Target",
        "Runs",
        *(f"{who}: {what}" for who in ("Default", "fdr", "BH") for what in ("found", "false, %")),
    )
    for columns in ("independent", "linked", "hapmap"):
        for is_measured, target in TARGETS.items():
            row(columns, target, *measure(100, by_dsel, columns, is_measured))


def knockoffs_table(measure):
    header("Columns", "Target", "Runs", "Knockoffs: found", "false, %")
    for columns in ("independent", "linked"):
        for is_measured, target in TARGETS.items():
            same_tables = f"by_dsel {columns} {is_measured}"
            row(columns, target, *measure(20, by_knockoffs, columns, is_measured, stream=same_tables))


def other_design(design, random):
    """Give the causes found at the rate, and the false share in per cent."""
    X, y, causes = workloads.weak_causes(random, True, 1000, 500, n_causes=0 if design == "noise" else 20, beta=0.16)
    if design == "few rows":
        X, y, causes = workloads.weak_causes(random, True, 150, 3000, n_causes=10, beta=1)
    if design == "four classes":
        y = np.digitize(y, np.quantile(y, [0.25, 0.5, 0.75]))
    if design == "a rare class":
        y = y > np.quantile(y, 0.9)
    options = {"categorical": range(X.shape[1])} if design == "labels" else {}
    picks = dsel.select(X, y, fdr=RATE, seed=random.integers(1 << 31), backend="numba", **options).features
    is_cause = np.isin(picks, causes)
    return is_cause.sum(), 100 * np.sum(~is_cause) / max(len(picks), 1)


def designs_table(measure):
    header("Design", "Runs", "Causes found", "False, %")
    for design in ("noise", "few rows", "four classes", "a rare class", "labels"):
        row(design, *measure(600 if design == "noise" else 200, other_design, design))


def largest_scores(name, share_of_cases, random):
    """Give the largest score of each of 5,000 shuffles, in a table that is the same in every run."""
    fixed = np.random.default_rng(0)
    if name == "rare":
        X = fixed.binomial(2, 10 ** fixed.uniform(-3, -1, 600), (1000, 600))
    else:
        X = real_columns.usable_columns(name)[:, :600]
    y = fixed.normal(size=len(X))
    if share_of_cases:
        y = y < np.quantile(y, share_of_cases)
    problem = prepare(X, y, Options(n_permutations=5000, seed=int(random.integers(1 << 31)), backend="numba"))
    state = problem.first_state()
    given = given_picks(problem.engine, state.picks, state.picks.in_use)
    scores = problem.engine.score(TestPass(given, problem.engine.sampler), state.eligible)
    return [random.permutation(threshold_of(NUMPY, scores))]


def tails_table(measure):
    header("Columns", "Cases", "Shuffles", "Fitted p / true p at 0.001: median", "10% to 90% of runs")
    for name in ("hapmap", "mice", "rare"):
        for share in (None, 0.5, 0.02):
            largest = np.concatenate(measure(20, largest_scores, name, share, summarised=False)[0])
            score = np.quantile(largest, 0.999, keepdims=True).astype(np.float32) + 0.002  # beyond any ties
            runs = np.sort(largest[: len(largest) // 99 * 99].reshape(-1, 99))
            ratios = [p_values(NUMPY, score, each)[0] / np.mean(largest >= score) for each in runs]
            low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
            row(name, share or "measured", f"{len(largest):,}", f"{median:.2f}", f"{low:.2f} to {high:.1f}")


LEVELS = (0.05, 1e-3, 1e-5)


def rare_noise(has_covariate, random):
    """Give the share of 5,000 variants below each level, over that level: by the saddlepoint, and by z alone."""
    X = workloads.genotypes(random, 10_000, 10 ** random.uniform(-4.3, -1, 5000))
    age = random.normal(size=len(X))
    y = random.random(len(X)) < (0.006 * np.exp(age) if has_covariate else 0.01)
    screen = dsel.screen(X, y, covariates=age if has_covariate else None, backend="numba")
    z = screen.z[~np.isnan(screen.z)]
    by_z = 2 * stats.norm.sf(np.abs(z))
    return [np.sum(p <= level) / len(z) / level for p in (screen.p_nominal, by_z) for level in LEVELS]


def rare_table(measure):
    header("Covariate", "Runs", *(f"{way} below {level:g} / uniform" for way in ("Nominal p", "z") for level in LEVELS))
    for has_covariate in (False, True):
        row(has_covariate, *measure(200, rare_noise, has_covariate))


def by_plink(folder, bed, y, covariates):
    """Give PLINK's effects and standard errors of the common variants, for the allele that dsel counts."""
    phenotypes = pd.DataFrame({"#FID": bed.fid, "IID": bed.iid, "y": y + 1 if y.dtype == bool else y})
    phenotypes.to_csv(folder / "y.tsv", sep="\t", index=False)
    flags = ["--covar", covariates, "--glm", "hide-covar"] if covariates else ["--glm", "allow-no-covars"]
    inputs = ["--bfile", bed.location.with_suffix(""), "--maf", "0.05", "--pheno", folder / "y.tsv"]
    subprocess.run(["plink2", *inputs, *flags, "--out", folder / "out"], check=True, capture_output=True)
    table = pd.read_csv(next(folder.glob("out.y.glm*")), sep="\t", index_col="ID")
    sign = np.where(pd.Series(bed.allele_1, bed.sid)[table.index] == table.A1, 1, -1)
    if y.dtype == bool:
        return sign * np.log(table.OR), table["LOG(OR)_SE"], table.OBS_CT
    return sign * table.BETA, table.SE, table.OBS_CT


def plink_table(measure):
    """The effects are compared where |z| is over 1. Below that, a ratio of two numbers near 0 says little."""
    bed = open_bed(Path(real_columns.FOLDER, "hapmap.bed"))
    warnings.simplefilter("ignore", dsel.StudyWarning)  # ancestry inflates the screens without components
    random = np.random.default_rng(0)
    _, measured, _ = workloads.weak_causes(
        random, True, n_causes=10, beta=0.15, X=with_means_for_missing(real_columns.usable_columns("hapmap"))
    )
    targets = {
        "measured": measured,
        "half": measured > np.median(measured),
        "a tenth": measured > np.quantile(measured, 0.9),
    }
    header(
        "Cases",
        "Components",
        "Variants",
        "Effect, %: 99 in 100 within",
        "Largest",
        "SE, %: likewise",
        "Largest",
        "Same n",
    )
    for name, y in targets.items():
        for covariates in (None, Path(real_columns.FOLDER, "hapmap.eigenvec")):
            with tempfile.TemporaryDirectory() as folder:
                effect, standard_error, n = by_plink(Path(folder), bed, y, covariates)
            screen = dsel.screen(bed.location, y, covariates=covariates, kinship=False)
            ours = screen.to_frame().set_index("column").loc[effect.index]
            our_effect = ours.effect if name == "measured" else np.log(ours.effect)
            gaps = [(our_effect / effect)[ours.z.abs() > 1], ours.standard_error / standard_error]
            figures = [f"{100 * (gap - 1).abs().quantile(share):.1f}" for gap in gaps for share in (0.99, 1)]
            row(name, 5 if covariates else 0, f"{len(ours):,}", *figures, bool(np.all(ours.n == n)))


def large_block(random):
    """Give, for each list among 3,000 near copies, whether it holds the cause."""
    X = ((random.random((1000, 2, 1)) < 0.25) ^ (random.random((1000, 2, 3000), np.float32) < 0.002)).sum(axis=1)
    cause = random.integers(X.shape[1])
    y = 0.45 * X[:, cause] + random.normal(size=len(X))
    steps = dsel.select(X, y, seed=random.integers(1 << 31), backend="numba", kinship=False).steps
    return [[bool(cause in step.alternatives.features) for step in steps if step.alternatives]]


def block_table(measure):
    header("Runs", "Lists", "Lists that hold the cause, %", "Runs with a second pick, %")
    (runs,) = measure(300, large_block, summarised=False)
    lists = [holds for run in runs for holds in run]
    row(len(runs), len(lists), summary(lists), summary([len(run) > 1 for run in runs]))


TABLES = {name.removesuffix("_table"): table for name, table in globals().items() if name.endswith("_table")}

if __name__ == "__main__":
    print_tables(TABLES, __doc__)
