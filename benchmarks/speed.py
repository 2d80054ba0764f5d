"""The speed tables of docs/benchmarks.md: dsel beside its peers, in one run.

Needs `pip install ".[all]" mdfs`. MDFS is GPL, and is used here alone. The public tables are read from the
folder that DSEL_TEST_DATA names, and left out if it is unset.
"""

import argparse
import functools
import logging
import multiprocessing
import os
import statistics
from pathlib import Path

import mdfs
import numpy as np
import pandas as pd
from measure import header, medians, memory_gauge, row, seconds
from sklearn.feature_selection import mutual_info_classif
from workloads import FIVE_STEPS, jitted, paper_case, screen_workload

import dsel


def mdfs_pass(X, y, dimensions):
    doubles = np.asfortranarray(X, np.float64)  # the form it needs; converting is not timed
    return lambda: mdfs.compute_max_ig(doubles, y, dimensions=dimensions, divisions=2)


def compare(title, work, backends, peer, repeats, **more):
    """One row: work(backend) beside the peer. Returns the seconds."""
    works = {backend: functools.partial(work, backend=backend) for backend in backends} | more
    for each in works.values():
        each()
    times = medians(works | {"peer": peer[1]}, repeats)
    row(
        title,
        f"{peer[0]}, {times['peer']:.2f} s",
        *(f"{times[b]:.2f} s, **{times[b] / times['peer']:.3g}**" for b in backends),
    )
    return times


def against_peers(backends, repeats, X, y, planted):
    header("Work", "Peer", *(f"{backend}, and its ratio to the peer" for backend in backends))
    one_pass = "MDFS", mdfs_pass(X, y, 1)
    more = {"jit": jitted(X, y)} if "jax" in backends else {}
    select = functools.partial(dsel.select, X, y)
    five = compare("Paper rule, 5 steps", functools.partial(select, **FIVE_STEPS), backends, one_pass, repeats, **more)

    def to_its_stop(backend):
        if sorted(found := select(backend=backend).features) != planted:
            print(f"{backend} found {found}, not {planted}")

    compare("Default rule to its stop", to_its_stop, backends, one_pass, repeats)
    compare("`rank`, 30 columns", functools.partial(dsel.rank, X, y), backends, one_pass, min(repeats, 3))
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

    if more:
        print(f"\nUnder jit the 5 steps take {five['jit']:.2f} s: {five['jit'] / five['jax']:.2f} times dsel.select's.")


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


def growth(backends, repeats):
    header("Time of 5 steps, against 5,000 x 2,000", *backends)
    works = {}
    for shape in ((5000, 2000), (50_000, 2000), (5000, 20_000)):
        select = functools.partial(dsel.select, *screen_workload(*shape)[:2], **FIVE_STEPS)
        works |= {(shape, backend): functools.partial(select, backend=backend) for backend in backends}
    medians(works, 1)
    times = medians(works, min(repeats, 3))
    for title, shape in (("10 times the rows", (50_000, 2000)), ("10 times the columns", (5000, 20_000))):
        row(title, *(f"{times[shape, b] / times[(5000, 2000), b]:.1f}" for b in backends))


def first_call(backend, shape, options):
    X, y, _ = screen_workload(*shape)
    work = functools.partial(dsel.select, X, y, backend=backend, **options)
    work = jitted(X, y) if backend == "jit" else mdfs_pass(X, y, 1) if backend == "MDFS" else work
    with memory_gauge() as memory:
        took = seconds(work)
    return f"{took:.1f} s, {memory['extra']:.2f} GB"


def first_calls(backends):
    header("First call in a new process", "Time with compilation, and extra memory")
    cases = [(b, (5000, 20_000), FIVE_STEPS) for b in [*backends, *["jit"] * ("jax" in backends), "MDFS"]]
    for backend, shape, options in cases + [(b, (1_000_000, 100), {}) for b in backends]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row(f"{shape[0]:,} x {shape[1]:,}, {backend}", pool.apply(first_call, (backend, shape, options)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--backend", nargs="+", choices=["numba", "numpy", "jax", "cupy"], default=["numba", "numpy", "jax"]
    )
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    logging.getLogger("dsel").setLevel(logging.ERROR)  # scans announce themselves
    for name in arguments.backend:  # a missing GPU should fail now, not in ten minutes
        dsel.select([[0], [1]] * 4, [0, 1] * 4, backend=name)
    against_peers(arguments.backend, arguments.repeats, *screen_workload())
    other_shapes(arguments.backend, arguments.repeats)
    growth(arguments.backend, arguments.repeats)
    first_calls(arguments.backend)
