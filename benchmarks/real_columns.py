"""Causes planted in real columns. The tables are read from the folder that DSEL_TEST_DATA names."""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from regression import with_means_for_missing
from scipy import io, stats

FOLDER = os.environ.get("DSEL_TEST_DATA")
N_COLUMNS = 600  # in each run
MIN_ALLELE_FREQUENCY = 0.05
MIN_PIXEL_VALUES = 60
LOGISTIC_FACTOR = 2.2  # this gives a binary target about as much evidence as a measured one has
UNRELATED_R2 = 0.2  # a pick is false if its r² with every cause is below this


class Design(NamedTuple):
    n_causes: int
    share_of_variance: float  # of each cause
    found_r2: float  # a cause is found if its r² with some pick is above this


DESIGNS = {"hapmap": Design(3, 0.022, 0.5), "mice": Design(3, 0.022, 0.5), "COIL20": Design(5, 0.04, 0.9)}


@functools.cache
def usable_columns(name):
    """The common variants of a .bed, or the pixels with many values. All but hapmap give every second row."""
    if name == "COIL20":
        X = io.loadmat(Path(FOLDER, "COIL20.mat"))["X"][::2]
        return X[:, [len(np.unique(column)) > MIN_PIXEL_VALUES for column in X.T]]
    from bed_reader import open_bed

    X = open_bed(Path(FOLDER, f"{name}.bed")).read()[:: 1 if name == "hapmap" else 2]
    frequency = np.nanmean(X, axis=0) / 2
    return X[:, np.minimum(frequency, 1 - frequency) > MIN_ALLELE_FREQUENCY]


def planted(random, name, is_measured, is_u_shaped=False):
    """Give a window of variants or a sample of pixels, a target, and its causes in random places."""
    columns = usable_columns(name)
    if name == "COIL20":
        X = columns[:, random.choice(columns.shape[1], N_COLUMNS, replace=False)]
    else:
        start = random.integers(columns.shape[1] - N_COLUMNS)
        X = columns[:, start : start + N_COLUMNS]
    design = DESIGNS[name]
    causes = random.choice(N_COLUMNS, design.n_causes, replace=False)
    effects = with_means_for_missing(X[:, causes])
    if is_u_shaped:
        effects = np.abs(stats.norm.ppf((stats.rankdata(effects, axis=0) - 0.5) / len(X)))
    signal = stats.zscore(stats.zscore(effects) @ random.choice([-1, 1], design.n_causes))
    share = design.n_causes * design.share_of_variance
    signal *= np.sqrt(share / (1 - share))
    if is_measured:
        return X, signal + random.normal(size=len(X)), causes
    return X, (LOGISTIC_FACTOR * signal + random.logistic(size=len(X)) > 0).astype(int), causes


class Verdict(NamedTuple):
    share_found: float
    has_false_pick: bool


def judge(name, X, causes, picks):
    if not picks:
        return Verdict(0.0, False)
    picked, causal = (stats.zscore(with_means_for_missing(X[:, list(columns)])) for columns in (picks, causes))
    r2 = (picked.T @ causal / len(X)) ** 2
    is_found = r2.max(axis=0) > DESIGNS[name].found_r2
    return Verdict(float(is_found.mean()), bool(np.any(r2.max(axis=1) < UNRELATED_R2)))


def beside_many_covariates(random, n_covariates=50, rows=350, columns=2000, share_of_rest=0.07):
    """Give covariates that explain half of a target's variance, variants, that target, and its one weak cause."""
    usable = usable_columns("hapmap")
    start = random.integers(usable.shape[1] - columns)
    X = usable[random.choice(len(usable), rows, replace=False), start : start + columns]
    cause = random.integers(columns)
    covariates = random.normal(size=(rows, n_covariates))
    effect = np.sqrt(share_of_rest) * stats.zscore(with_means_for_missing(X[:, [cause]]))[:, 0]
    rest = effect + np.sqrt(1 - share_of_rest) * random.normal(size=rows)
    return covariates, X, stats.zscore(covariates @ random.normal(size=n_covariates)) + rest, cause


def objects():
    """Give the photographs of COIL20, and which of the 20 objects each shows."""
    arrays = io.loadmat(Path(FOLDER, "COIL20.mat"))
    return arrays["X"], arrays["Y"].ravel()
