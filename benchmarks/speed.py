"""The speed tables of docs/benchmarks.md: dsel beside its peers, in one run.

The part "peers" needs `pip install mdfs`. MDFS is GPL, and is used here alone. The part "torch" needs PyTorch. The
public tables are read from the folder that DSEL_TEST_DATA names, and left out if it is unset.
"""

import argparse
import functools
import logging
import os
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
from measure import add_parts, header, medians, row, seconds
from sklearn.feature_selection import mutual_info_classif
from workloads import paper_case, screen_workload

import dsel


def mdfs_pass(X, y, dimensions):
    import mdfs

    doubles = np.asfortranarray(X, np.float64)  # the form it needs; converting is not timed
    return lambda: mdfs.compute_max_ig(doubles, y, dimensions=dimensions, divisions=2)


def compare(title, work, backends, peer, repeats):
    """One row: work(backend) beside the peer."""
    works = {backend: functools.partial(work, backend=backend) for backend in backends}
    for each in works.values():
        each()
    times = medians(works | {"peer": peer[1]}, repeats)
    row(
        title,
        f"{peer[0]}, {times['peer']:.2f} s",
        *(f"{times[b]:.2f} s, **{times[b] / times['peer']:.3g}**" for b in backends),
    )


def against_peers(backends, repeats, X, y, planted):
    header("Work", "Peer", *(f"{backend}, and its ratio to the peer" for backend in backends))
    one_pass = "MDFS", mdfs_pass(X, y, 1)
    select = functools.partial(dsel.select, X, y)

    def to_its_stop(backend):
        if sorted(found := select(backend=backend).features) != planted:
            print(f"{backend} found {found}, not {planted}")

    compare("Default rule to its stop", to_its_stop, backends, one_pass, repeats)
    compare("`rank`, 30 columns", functools.partial(dsel.rank, X, y), backends, one_pass, repeats)
    peer = "scikit-learn", lambda: mutual_info_classif(X, y, discrete_features=True)
    works = {backend: functools.partial(dsel.screen, X, y, backend=backend) for backend in backends}
    medians(works, 1)
    ours, theirs = medians(works, repeats), seconds(peer[1])  # once, for it takes minutes
    row("`screen`", f"{peer[0]}, {theirs:.0f} s", *(f"{t:.2f} s, **1/{theirs / t:.0f}**" for t in ours.values()))
    narrow = np.ascontiguousarray(X[:, :2000])
    pairs = functools.partial(dsel.screen, narrow, y, order=2, top=20)
    compare("`screen`, order 2, 5,000 x 2,000", pairs, backends, ("MDFS 2-D", mdfs_pass(narrow, y, 2)), 1)
    small = np.ascontiguousarray(X[:2000, :300]), y[:2000]
    triples = functools.partial(dsel.screen, *small, order=3, top=20)
    compare("`screen`, order 3, 2,000 x 300", triples, backends, ("MDFS 3-D", mdfs_pass(*small, 3)), 1)


def other_shapes(backends, repeats):
    header("Work, default rule", *backends)

    def time(title, work, times=repeats):
        works = {backend: functools.partial(work, backend=backend) for backend in backends}
        medians(works, 1)
        found = medians(works, times)
        row(title, *(f"{t:.2f} s" for t in found.values()))

    if folder := os.environ.get("DSEL_TEST_DATA"):
        madelon, gametes = pd.read_csv(Path(folder, "madelon_binned.csv.gz")), Path(folder, "gametes_pair_1000.tsv.gz")
        time("Madelon, 2,000 x 500", functools.partial(dsel.select, madelon, -1))
        gametes = pd.read_csv(gametes, sep="\t")
        time("GAMETES, 1,600 x 1,000, `select(order=2)`", functools.partial(dsel.select, gametes, -1, order=2))
        time("The same, `screen(order=2, top=20)`", functools.partial(dsel.screen, gametes, -1, order=2, top=20))
    time("1,000,000 x 100", functools.partial(dsel.select, *screen_workload(1_000_000, 100)[:2]), 1)
    tables = [paper_case(np.random.default_rng(seed), 50)[:2] for seed in range(200)]
    tiny = (statistics.median(seconds(functools.partial(dsel.select, *t, backend=b)) for t in tables) for b in backends)
    row("50 x 5", *(f"{1000 * t:.1f} ms" for t in tiny))


def torch_on_a_cpu(repeats):
    header("`select` on a CPU", "numpy", "torch, and its ratio")
    tables = {"The screen workload": screen_workload()[:2]}
    if folder := os.environ.get("DSEL_TEST_DATA"):
        tables["Madelon"] = pd.read_csv(Path(folder, "madelon_binned.csv.gz")), -1
    for title, table in tables.items():
        works = {backend: functools.partial(dsel.select, *table, backend=backend) for backend in ("numpy", "torch")}
        medians(works, 1)
        on_numpy, on_torch = medians(works, repeats).values()
        row(title, f"{on_numpy:.2f} s", f"{on_torch:.2f} s, **{on_torch / on_numpy:.2f}**")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, ["peers", "shapes", "torch"])
    parser.add_argument(
        "--backend", nargs="+", choices=["numba", "numpy", "jax", "cupy"], default=["numba", "numpy", "jax"]
    )
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    logging.getLogger("dsel").setLevel(logging.ERROR)  # scans announce themselves
    for name in arguments.backend:  # a missing GPU should fail now, not in ten minutes
        dsel.select([[0], [1]] * 4, [0, 1] * 4, backend=name)
    if "peers" in arguments.parts:
        against_peers(arguments.backend, arguments.repeats, *screen_workload())
    if "shapes" in arguments.parts:
        other_shapes(arguments.backend, arguments.repeats)
    if "torch" in arguments.parts:
        torch_on_a_cpu(arguments.repeats)
