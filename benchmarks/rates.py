"""How often the default rule finds the causes, and how often noise: the tables of docs/trust.md."""

import argparse
import collections
import contextlib
import functools
import multiprocessing
import os
import warnings
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import real_columns
import workloads
from measure import header, row
from regression import forward_regression, linear_scan
from scipy.stats import binomtest
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import train_test_split

import dsel

NOISE_ROWS = 200
TALL_ROWS = 5000
TALL_COLUMNS = 200
COPY = 0.3  # a correlation that the workloads' copies exceed, and that chance does not reach
TARGETS = {True: "measured", False: "binary"}
CLASSES = {"50/50": [0.5, 0.5], "95/5": [0.95, 0.05], "5 equal": [0.2] * 5}


def picks_of(random, X, y, include=(), **options):
    result = dsel.select(X, y, include=include, seed=random.integers(1 << 31), backend="numba", **options)
    return set(result.features[len(include) :].tolist())


def pure_noise(columns, classes, order, random, rows=NOISE_ROWS):
    """A third of the columns are rare (3% ones), one in a hundred (two at least) has 50 levels, the rest are coins."""
    X = (random.random((rows, columns)) < np.where(np.arange(columns) % 3, 0.5, 0.03)).astype(np.uint8)
    many = max(columns // 100, 2)
    X[:, -many:] = random.integers(50, size=(rows, many))
    sizes = np.round(np.multiply(CLASSES[classes], rows)).astype(int)
    y = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    options = {"order": order, "categorical": range(columns - many, columns), "seed": random.integers(1 << 31)}
    return [bool(dsel.select(X, y, backend="numba", **options).steps)]  # also if dropped later


def tall_noise(classes, random):
    return pure_noise(TALL_COLUMNS, classes, 1, random, rows=TALL_ROWS)


def tall_with_causes(random):
    X, y, causes = workloads.screen_workload(TALL_ROWS, TALL_COLUMNS, seed=random)
    return [bool(picks_of(random, X, y) - {*causes})]


def papers_case(rows, noise, random):
    X, y, causes = workloads.paper_case(random, rows, noise)
    picks = picks_of(random, X, y)
    return picks == causes, bool(picks - causes)


def linked(rows, n_causes, beta, random):
    X, y, causes = workloads.linked(random, rows, n_causes, beta)
    picks = picks_of(random, X, y)
    outside = {j // workloads.RUN for j in picks} - {j // workloads.RUN for j in causes}
    return len(picks & causes), len(picks - causes), bool(outside)


def counted(workload, random):
    """A copy may stand in for its cause, but is a false pick beside it."""
    X, y, causes = workload(random)
    picks = picks_of(random, X, y)
    related = {j: {c for c in causes if np.corrcoef(X[:, j], X[:, c])[0, 1] > COPY} for j in picks}
    return len(picks & causes), len(picks - causes), len(set().union(*related.values())) < len(picks)


def covariates(n_covariates, effect, random):
    X, y, cause = workloads.with_covariates(random, effect, n_covariates=n_covariates)
    picks = picks_of(random, X, y, include=range(n_covariates))
    return [cause in picks if effect else bool(picks)]


def grouped(within, named, random):
    X, y, subject = workloads.visits(random, within)
    return [bool(picks_of(random, X, y, groups=subject if named else None))]


def discoveries(n_true, in_runs, random):
    X, y, true = workloads.many_effects(random, n_true, in_runs)
    table = dsel.screen(X, y, n_draws=2, seed=random.integers(1 << 31), backend="numba")
    by_q, by_p = (set(table.subsets[called, 0].tolist()) for called in (table.q_value <= 0.1, table.p_value <= 0.05))
    return 100 * len(by_q - true) / max(len(by_q), 1), len(by_q & true), len(by_p & true)


def one_triple(random):
    X, y, causes = workloads.triple(random)
    return [picks_of(random, X, y, order=3) == causes]


def beside_regression(name, is_measured, is_u_shaped, random):
    """For dsel and then for forward regression: the share of the causes found, and whether any pick is false."""
    X, y, causes = real_columns.planted(random, name, is_measured, is_u_shaped)
    by_dsel = real_columns.judge(name, X, causes, picks_of(random, X, y))
    by_regression = real_columns.judge(name, X, causes, forward_regression(random, X, y))
    return by_dsel.share_found, by_regression.share_found, by_dsel.has_false_pick, by_regression.has_false_pick


def awkward_columns(target, random):
    X, y = workloads.awkward_columns(random, target)
    return [bool(dsel.select(X, y, seed=random.integers(1 << 31), backend="numba").steps)]  # also if dropped later


def curved_cause(curve, random):
    X, y, cause = workloads.curved_cause(random, curve)
    picks = picks_of(random, X, y)
    return cause in picks, bool(picks - {cause})


def confounded(is_measured, random):
    X, y = workloads.confounded(random, is_measured)
    return [bool(picks_of(random, X, y, include=[0]))]


def strong_covariates(random):
    X, y = workloads.strong_covariates(random)
    return [bool(picks_of(random, X, y, include=range(3)))]


def uneven_spread(random):
    X, y = workloads.uneven_spread(random)
    return [bool(picks_of(random, X, y, include=[0, 1]))]


def matched_pairs(random):
    X, y, pair, causes = workloads.matched_pairs(random)
    picks = picks_of(random, X, y, include=[0], groups=pair)
    return causes <= picks, bool(picks - causes)


def hidden_partner(random):
    X, y, partner = workloads.hidden_partner(random)
    return [partner in picks_of(random, X, y)]


def late_partner(is_measured, random):
    X, y, causes, partner = workloads.late_partner(random, is_measured)
    picked_runs = {j // workloads.RUN for j in picks_of(random, X, y)}
    true_runs = {j // workloads.RUN for j in (*causes, partner)}
    return partner // workloads.RUN in picked_runs, bool(picked_runs - true_runs)


def rare_among_causes(are_labels, random):
    X, y, causes = workloads.rare_among_causes(random)
    picks = picks_of(random, X, y, categorical=range(X.shape[1]) if are_labels else ())
    return len(picks & causes), bool(picks - causes)


def many_covariates(n_included, random):
    """The included genotypes are causes, and make the exact cells thin from the start. Three more causes are not."""
    X, y, causes = workloads.long_workload(True, 1500, 1000, n_included + 3, seed=random)
    include = sorted(causes)[:n_included]
    return [bool(picks_of(random, X, y, include=include) - causes)]


def late_shape(shape, random):
    X, y, others, cause = workloads.late_shape(random, shape)
    picks = picks_of(random, X, y)
    return cause in picks, bool(picks - {cause, *others})


def labels_together(columns, random):
    X, y, others, partner = workloads.labels_together(random, columns)
    picks = picks_of(random, X, y, categorical=range(columns))
    return partner in picks, bool(picks - {partner, *others})


def chain_of_interactions(random):
    X, y, causes = workloads.chain_of_interactions(random)
    picks = picks_of(random, X, y, categorical=range(X.shape[1]))
    return len(picks & causes), bool(picks - causes)


def rare_marker(random):
    X, y, cause = workloads.rare_marker(random)
    picks = picks_of(random, X, y)
    return cause in picks, bool(picks - {cause})


def confounded_classes(random):
    X, y = workloads.confounded_classes(random)
    return [bool(picks_of(random, X, y, include=[0, 1]))]


def design(name, strength, random):
    """With a cause, say whether it is found. Without, say whether anything is picked."""
    X, y, groups, cause = designs.study(random, name, strength)
    picks = picks_of(random, X, y, groups=groups)
    return [cause in picks if strength else bool(picks)]


def beside_linear_scan(random):
    covariates, X, y, cause = real_columns.beside_many_covariates(random)
    n_covariates = covariates.shape[1]
    picks = picks_of(random, np.hstack([covariates, X]), y, include=range(n_covariates))
    by_dsel = real_columns.judge("hapmap", X, [cause], {pick - n_covariates for pick in picks})
    by_scan = real_columns.judge("hapmap", X, [cause], linear_scan(random, covariates, X, y))
    return by_dsel.share_found, by_scan.share_found, by_dsel.has_false_pick, by_scan.has_false_pick


def many_classes(random):
    """Select on 70% of the photographs, and let extra trees name the objects in the others."""
    X, y = real_columns.objects()
    X, held_X, y, held_y = train_test_split(X, y, test_size=0.3, stratify=y, random_state=random.integers(1 << 31))
    picks = sorted(picks_of(random, X, y.astype(str)))
    trees = ExtraTreesClassifier(300, random_state=0).fit(X[:, picks], y)
    return len(picks), 100 * trees.score(held_X[:, picks], held_y)


def one_run(work, stream, run):
    warnings.simplefilter("ignore", dsel.StudyWarning)  # the photographs of COIL20 are in the order of their angles
    return work(np.random.default_rng([*stream, run]))


def summary(outcomes):
    """A percentage or a mean, with its 95% interval."""
    if isinstance(outcomes[0], bool):
        low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci()
        return f"{100 * np.mean(outcomes):.1f} ({100 * low:.1f} to {100 * high:.1f})"
    return f"{np.mean(outcomes):.2f} ± {1.96 * np.std(outcomes, ddof=1) / np.sqrt(len(outcomes)):.2f}"


def ratio_summary(ours, theirs):
    """The ratio of two means from the same runs, with its 95% interval by the delta method."""
    ratio = np.mean(ours) / np.mean(theirs)
    residuals = np.subtract(ours, ratio * np.array(theirs))
    return f"{ratio:.2f} ± {1.96 * np.std(residuals, ddof=1) / np.sqrt(len(ours)) / np.mean(theirs):.2f}"


def regression_table(measure):
    if not real_columns.FOLDER:
        return
    header("Columns", "Target", "Runs", "Causes found", "By regression", "Ratio", "Any false pick, %", "Regression, %")
    for name in real_columns.DESIGNS:
        for is_measured in (True, False):
            outcomes = measure(300, beside_regression, name, is_measured, False, summarised=False)
            ours, theirs, *false_picks = outcomes
            shares = summary(ours), summary(theirs), ratio_summary(ours, theirs)
            row(name, TARGETS[is_measured], len(ours), *shares, *map(summary, false_picks))


def shapes_table(measure):
    if not real_columns.FOLDER:
        return
    header("U shapes in COIL20", "Runs", "Causes found", "By regression")
    for is_measured in (True, False):
        row(TARGETS[is_measured], *measure(200, beside_regression, "COIL20", is_measured, True)[:3])


def scan_table(measure):
    if not real_columns.FOLDER:
        return
    header("Runs with 50 covariates", "Cause found", "By a linear scan", "Ratio", "Any false pick, %", "Scan, %")
    ours, theirs, *false_picks = measure(300, beside_linear_scan, summarised=False)
    row(len(ours), summary(ours), summary(theirs), ratio_summary(ours, theirs), *map(summary, false_picks))


def classes_table(measure):
    if real_columns.FOLDER:
        header("Splits of COIL20", "Picks", "Held-out accuracy, %")
        row(*measure(10, many_classes))


def hard_causes_table(measure):
    header("The cause", "Runs", "It is found, %", "Any false pick, %")
    for shape in ("zigzag", "wave", "spread"):
        row(f"A {shape}, after six picks", *measure(200, late_shape, shape))
    row("A label that acts only with the strongest of eight", *measure(100, labels_together, 200))
    row("A marker in 25 of 5,000 rows", *measure(100, rare_marker))


def designs_table(measure):
    header("Design", "Runs", "The cause is found, %", "Runs", "Any pick if there is none, %")
    for name in designs.DESIGNS:
        row(name.replace("_", " "), *measure(200, design, name, 1), *measure(500, design, name, 0))


def traps_table(measure):
    header("Outcome", "Runs", "%")
    for target in ("log-normal", "7%"):
        row(
            f"Heavy-tailed, rare and zero-heavy noise, target {target}: any pick",
            *measure(1000, awkward_columns, target),
        )
    for curve in (np.exp, np.square):
        runs, is_found, has_other_pick = measure(500, curved_cause, curve)
        row(f"The cause of a target that is its {curve.__name__} is found", runs, is_found)
        row("Any pick besides it", runs, has_other_pick)
    for is_measured in (True, False):
        row(
            f"A covariate drives columns and a {TARGETS[is_measured]} target: any pick",
            *measure(500, confounded, is_measured),
        )
    row("Three covariates drive a class, and columns follow their sum: any pick", *measure(500, strong_covariates))
    row("Two covariates drive columns and five classes: any pick", *measure(500, confounded_classes))
    row("A covariate with followers sets the spread of the target: any pick", *measure(500, uneven_spread))
    runs, are_found, has_other_pick = measure(500, matched_pairs)
    row("Matched pairs with a covariate: both causes are found", runs, are_found)
    row("Any pick besides them", runs, has_other_pick)
    row("The hidden partner is found", *measure(100, hidden_partner))


def late_steps_table(measure):
    header("Eight causes among rare alleles", "Runs", "Causes found", "Any false pick, %")
    for are_labels, title in enumerate(("as numbers", "as labels")):
        row(title, *measure(400, rare_among_causes, bool(are_labels)))
    header("Included genotypes", "Runs", "Any false pick, %")
    for n_included in (6, 12):
        row(n_included, *measure(400, many_covariates, n_included))
    header("A partner of the last pick", "Runs", "It is found, %", "Any false pick, %")
    for is_measured in (True, False):
        row(TARGETS[is_measured], *measure(300, late_partner, is_measured))


def causes_table(measure):
    header("Work", "Runs", "Causes found", "Other picks", "Any false pick, %")
    for runs, *shape in ((100, 5000, 30, 0.5), (400, 1000, 10, 0.7), (1000, 300, 5, 1.0)):
        row("Linked, {:,} rows, {} causes, beta {}".format(*shape), *measure(runs, linked, *shape))
    row("Four classes, 15 causes with copies", *measure(30, counted, workloads.four_classes))
    row("10 causes among rare and correlated noise", *measure(300, counted, workloads.awkward_noise))


def covariates_table(measure):
    header("Included covariates", "Runs", "The cause is found, %", "Any pick if there is none, %")
    for runs, n in ((500, 10), (200, 3)):
        row(n, *measure(runs, covariates, n, 0.5), measure(runs, covariates, n, 0)[1])


def groups_table(measure):
    header("The class", "Runs", "Any pick with `groups`, %", "Without, % of 40 runs")
    for within, title in enumerate(("is the subject's", "varies about the subject's own rate")):
        row(title, *measure(1000, grouped, within, True), measure(40, grouped, within, False)[1])


def paper_table(measure):
    header("Rows", "Noise columns", "Runs", "Exactly X1 and X2, %", "Any noise column, %")
    for runs, rows, noise in ((6000, 50, 3), (2000, 200, 3), (1000, 200, 1000)):
        row(rows, f"{noise:,}", *measure(runs, papers_case, rows, noise))


def noise_table(measure):
    header("Columns", "Order", "Runs", *(f"Classes {name}, %" for name in CLASSES))
    for columns, order in ((10, 1), (5000, 1), (10, 2), (500, 2)):
        found = [measure(1000, pure_noise, columns, classes, order) for classes in CLASSES]
        row(f"{columns:,}", order, found[0][0], *(rate for _, rate in found))
    row("5,000", 2, *measure(200, pure_noise, 5000, "50/50", 2), "not run", "not run")  # 12 million pairs a run


def tall_table(measure):
    header(f"{TALL_ROWS:,} x {TALL_COLUMNS}", "Runs", "Any false pick, %")
    for classes in CLASSES:
        row(f"Pure noise, classes {classes}", *measure(2000, tall_noise, classes))
    row("Five causes", *measure(2000, tall_with_causes))


def triples_table(measure):
    header("With `order=3`", "Runs", "%")
    row("A triple among 1,600 x 100 is found, and nothing else", *measure(100, one_triple))
    for columns, classes in ((10, "50/50"), (40, "50/50"), (40, "95/5")):
        row(
            f"Pure noise, {columns} columns, classes {classes}: any pick",
            *measure(1000, pure_noise, columns, classes, 3),
        )


def discoveries_table(measure):
    header("True columns of 5,000", "Runs", "Noise among q ≤ 0.1, %", "True ones found by q ≤ 0.1", "By p ≤ 0.05")
    for in_runs, kind in enumerate(("independent", "in linked runs")):
        for runs, n_true in ((300, 0), (150, 10), (40, 500)):
            row(f"{n_true}, {kind}", *measure(runs, discoveries, n_true, in_runs))


def madelon_table(measure):
    if folder := os.environ.get("DSEL_TEST_DATA"):
        frame = pd.read_csv(Path(folder, "madelon_binned.csv.gz"))
        sets = [frozenset(dsel.select(frame, -1, seed=seed, backend="numba").names) for seed in range(50)]
        header("Madelon, seeds", "Give the commonest set", "Fewest picks", "Any `Irr`")
        for some in (sets[:10], sets):
            noise = sum(any(name.startswith("Irr") for name in picks) for picks in some)
            row(len(some), collections.Counter(some).most_common(1)[0][1], min(map(len, some)), noise)


def name_of(work, *settings):
    return " ".join(getattr(item, "__name__", str(item)) for item in (work, *settings))


@contextlib.contextmanager
def measuring(share):
    """Yield a function that makes a share of some runs, on all cores."""
    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    with multiprocessing.get_context("spawn").Pool() as pool:

        def measure(runs, work, *settings, summarised=True, stream=None):
            """The number of runs, then a summary of each outcome. Each setting has random numbers of its own."""
            stream = (stream or name_of(work, *settings)).encode()
            runs = max(round(runs * share), 2)
            outcomes = pool.map(functools.partial(one_run, functools.partial(work, *settings), stream), range(runs))
            by_outcome = list(zip(*outcomes, strict=True))
            return (f"{runs:,}", *map(summary, by_outcome)) if summarised else by_outcome

        yield measure


def print_tables(tables, description):
    """Be the command of a script whose tables each take `measure`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    parser.add_argument("--share", type=float, default=1, help="of the runs, for a quick look")
    arguments = parser.parse_args()
    with measuring(arguments.share) as measure:
        for name in arguments.tables:
            tables[name](measure)


TABLES = {name.removesuffix("_table"): table for name, table in globals().items() if name.endswith("_table")}

if __name__ == "__main__":
    print_tables(TABLES, __doc__)
