"""Time this checkout beside an earlier commit, on the work of docs/benchmarks.md.

Each version runs in a process of its own, and the two take turns, so that a slow spell of the machine hits both. The
public tables are read from the folder that DSEL_TEST_DATA names, and are left out if it is unset.
"""

import argparse
import compileall
import functools
import logging
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from measure import header, medians, row, seconds, unpack_commit
from on_disk import write_csv, write_genotypes
from workloads import (
    FIVE_STEPS,
    forty_classes,
    jitted,
    long_workload,
    paper_case,
    screen_workload,
    small_table_of_floats,
)

import dsel

ROOT = Path(__file__).parent.parent
BACKENDS = ("numba", "numpy", "jax")
FIRST_CALL = "First call on PCMAC, jax"  # it is run only once, since a second run would compile nothing

# The files that some of the work reads, and how to write each.
FILES = {
    "numbers.csv": lambda path: write_csv(path, ["0", "1", "2", "NA"]),
    "text.csv": lambda path: write_csv(path, ["AA", "AG", "GG", "NA"]),
    "narrow.bed": lambda path: write_genotypes(path, 5000),
    "wide.bed": lambda path: write_genotypes(path, 100_000),
}


@functools.cache
def simulated_table(n_rows=5000, n_columns=20_000):
    X, y, _ = screen_workload(n_rows, n_columns)
    return X, y


@functools.cache
def normal_floats():
    return np.random.default_rng(0).standard_normal((5000, 5000), np.float32)


def measured_target():
    return simulated_table()[1] + normal_floats()[:, 0]


@functools.cache
def public_table(name):
    path = Path(os.environ["DSEL_TEST_DATA"], name)
    return pd.read_csv(path, sep="\t" if ".tsv" in name else ","), -1


@functools.cache
def long_table():
    X, y, _ = long_workload(is_measured=False)
    return X, y


@functools.cache
def matlab_table(name):
    arrays = scipy.io.loadmat(Path(os.environ["DSEL_TEST_DATA"], name))
    return arrays["X"], arrays["Y"].ravel()


def tiny_selections(backend):
    for seed in range(100):
        X, y, _ = paper_case(np.random.default_rng(seed), 50)
        dsel.select(X, y, backend=backend)


@functools.cache
def jitted_selection():
    return jitted(*simulated_table(), **FIVE_STEPS)


def select_floats_in_jax(compiles):
    import jax

    import dsel.jax

    if compiles:
        jax.clear_caches()
    jax.block_until_ready(dsel.jax.select(jax.random.key(0), *small_table_of_floats(), max_features=10))


def count_compilations():
    """Select in PCMAC with JAX, from empty caches. Give the number of compilations."""
    import jax

    events = []
    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(lambda event, duration, **_: events.append(event))
    dsel.select(*matlab_table("PCMAC.mat"), backend="jax")
    return events.count("/jax/core/compile/backend_compile_duration")


def command(*arguments):
    """Run dsel in a new process. It inherits PYTHONPATH, and so is the same version as this process."""
    subprocess.run([sys.executable, "-m", "dsel", *arguments], check=True, capture_output=True)


def work_on(backend):
    """The work that is timed on each backend, by its title."""
    select = functools.partial(dsel.select, backend=backend)
    screen = functools.partial(dsel.screen, backend=backend)
    work = {
        "Paper rule, 5 steps": lambda: select(*simulated_table(), **FIVE_STEPS),
        "Default rule": lambda: select(*simulated_table()),
        "Long workload": lambda: select(*long_table()),
        "8 picks with 40 classes": lambda: select(*forty_classes()[:2]),
        "rank": lambda: dsel.rank(*simulated_table(), backend=backend),
        "screen": lambda: screen(*simulated_table()),
        "screen, measured": lambda: screen(simulated_table()[0], measured_target()),
        "screen, covariates": lambda: screen(*simulated_table(), covariates=normal_floats()[:, :5]),
        "screen, floats": lambda: screen(normal_floats(), simulated_table()[1]),
        "screen, 2% cases": lambda: screen(simulated_table()[0], np.arange(5000) % 50 == 0),
        "screen, order 2": lambda: screen(*simulated_table(5000, 2000), order=2, top=20),
        "screen, order 3": lambda: screen(*simulated_table(2000, 300), order=3, top=20),
        "1,000,000 x 100": lambda: select(*simulated_table(1_000_000, 100)),
        "100 tables of 50 x 5": lambda: tiny_selections(backend),
        "Command, select from narrow.bed": lambda: command("select", "narrow.bed", "--backend", backend),
    }
    if "DSEL_TEST_DATA" in os.environ:
        work["Madelon"] = lambda: select(*public_table("madelon_binned.csv.gz"))
        work["letter"] = lambda: select(*public_table("letter.tsv.gz"))
        work["COIL20"] = lambda: select(*matlab_table("COIL20.mat"))
        work["GAMETES, select"] = lambda: select(*public_table("gametes_pair_1000.tsv.gz"), order=2)
        work["GAMETES, screen"] = lambda: screen(*public_table("gametes_pair_1000.tsv.gz"), order=2, top=20)
    return {f"{title}, {backend}": run for title, run in work.items()}


def all_work():
    work = {}
    for backend in BACKENDS:
        work |= work_on(backend)
    work["Paper rule, 5 steps, jit"] = lambda: jitted_selection()()
    work["600 x 200 floats, jit, compiling"] = lambda: select_floats_in_jax(compiles=True)
    work["600 x 200 floats, jit, compiled"] = lambda: select_floats_in_jax(compiles=False)
    work["Command, screen of wide.bed"] = lambda: command("screen", "wide.bed")
    work["Command, pairs of narrow.bed"] = lambda: command("screen", "narrow.bed", "--order", "2")
    work["One pick from numbers.csv"] = lambda: dsel.rank("numbers.csv", "status", top=1)
    work["One pick from text.csv"] = lambda: dsel.rank("text.csv", "status", top=1)
    if "DSEL_TEST_DATA" in os.environ:
        work[FIRST_CALL] = count_compilations
        work["letter, paper rule"] = lambda: dsel.select(*public_table("letter.tsv.gz"), rule="paper", max_features=8)
    return work


def serve():
    """Be a worker: do the work that each line of standard input names, and answer with a line when it is done."""
    logging.getLogger("dsel").setLevel(logging.ERROR)  # scans announce themselves
    warnings.simplefilter("ignore", UserWarning)  # so do the checks of the study
    work = all_work()
    for line in sys.stdin:
        title = line.strip()
        result = work[title]()
        print(result if title == FIRST_CALL else "done", flush=True)


def start_worker(checkout, data_folder):
    for package in ("dsel", "backends"):  # as an install does
        compileall.compile_dir(checkout / package, quiet=1)
    environment = os.environ | {"PYTHONPATH": str(checkout), "XDG_CACHE_HOME": str(data_folder)}
    if "DSEL_TEST_DATA" in environment:  # the worker starts in another folder, where a relative path would be wrong
        environment["DSEL_TEST_DATA"] = os.path.abspath(environment["DSEL_TEST_DATA"])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, Path(__file__).resolve()], cwd=data_folder, env=environment, **pipes)


def ask(worker, title):
    print(title, file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        raise SystemExit(f"The work {title!r} failed")
    return answer.strip()


def compare_first_calls(workers):
    counts = []
    then, now = (seconds(lambda worker=worker: counts.append(ask(worker, FIRST_CALL))) for worker in workers)
    row(FIRST_CALL, f"{then:.1f} s", f"{now:.1f} s, **{now / then:.2f}**")
    row("Its compilations", *counts)


def compare(commit, titles, repeats):
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as data_folder:
        unpack_commit(commit, earlier)
        for name, write in FILES.items():
            if any(name in title for title in titles):
                write(Path(data_folder, name))

        workers = [start_worker(checkout, data_folder) for checkout in (Path(earlier), ROOT.resolve())]
        header("Work", commit, "This checkout, and its ratio")
        for title in titles:
            if title == FIRST_CALL:
                compare_first_calls(workers)
                continue
            runs = {worker: functools.partial(ask, worker, title) for worker in workers}
            medians(runs, 1)  # this first run makes the data and compiles
            then, now = medians(runs, repeats).values()
            row(title, f"{then:.2f} s", f"{now:.2f} s, **{now / then:.2f}**")
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="without one, this process is a worker")
    parser.add_argument("--only", default="", metavar="PATTERN", help="time only the work whose title matches this")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.commit is None:
        serve()
    else:
        titles = [title for title in all_work() if re.search(arguments.only, title)]
        compare(arguments.commit, titles, arguments.repeats)
