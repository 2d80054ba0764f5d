"""A long selection beside the fastest lasso, and how its time and memory grow: tables of docs/benchmarks.md.

The peer is optional. To have it, run `python -m venv peers && peers/bin/pip install adelie`, and pass
`--peers peers/bin/python`. It is used here alone.
"""

import argparse
import contextlib
import json
import multiprocessing
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import add_parts, header, memory_gauge, row
from workloads import JIT_MAX_FEATURES, LONG_WORKLOADS, genotypes, jitted, long_workload, with_classes

import dsel

PAUSE = 0.3  # seconds. The idle threads of one program spin for a while, and would slow the other


@contextlib.contextmanager
def peer_worker(python):
    """Yield a function that runs a peer on a file, and gives its seconds and its columns."""
    command = [python, Path(__file__).with_name("peers.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:

        def ask(name, path):
            print(name, path, file=worker.stdin, flush=True)
            answer = worker.stdout.readline()
            if not answer:
                raise SystemExit(f"{name} failed; install adelie for {python}")
            return json.loads(answer)

        yield ask


def select(X, y, backend):
    """Give the seconds and the picks. The backend "jit" is `dsel.jax.select`, with the table on the device already."""
    if backend == "jit":
        compiled = jitted(X, y, max_features=JIT_MAX_FEATURES)
    began = time.perf_counter()
    result = compiled() if backend == "jit" else dsel.select(X, y, backend=backend)
    return time.perf_counter() - began, [column for column in result.features.tolist() if column >= 0]


def beside_peers(targets, backends, ask_peer, n_tables, folder):
    """Each table is new, since a run is slower if its last step is a close call. The first one also warms up."""
    header(
        "Target", "Program", "Median time", "Time / adelie's: median (range)", "Causes found, of 30", "Other columns"
    )
    path = Path(folder, "unused")
    for index, target in enumerate(targets):
        runs = {}  # by program: seconds, causes found and other columns, for each table
        for seed in range(n_tables):
            X, y, causes = LONG_WORKLOADS[target](seed=seed)
            programs = {f"dsel, {name}": (select, X, y, name) for name in backends}
            if ask_peer is not None:
                path.unlink(missing_ok=True)
                path = Path(folder, f"{index}-{seed}.npz")
                np.savez(path, X=X, y=y)
                programs["adelie"] = (ask_peer, "adelie", path)
            if seed == 0:
                for function, *arguments in programs.values():
                    function(*arguments)
            for program, (function, *arguments) in programs.items():
                time.sleep(PAUSE)
                took, columns = function(*arguments)
                runs.setdefault(program, []).append((took, len(causes & {*columns}), len({*columns} - causes)))
        for program, outcomes in runs.items():
            times, n_found, n_others = zip(*outcomes, strict=True)
            ratios = ratios_to(times, runs.get("adelie"))
            row(target, program, f"{statistics.median(times):.2f} s", ratios, span(n_found), span(n_others))


def ratios_to(times, peer_outcomes):
    if peer_outcomes is None:
        return "not run"
    ratios = [ours / theirs for ours, (theirs, *_) in zip(times, peer_outcomes, strict=False)]
    return f"**{statistics.median(ratios):.1f}** ({min(ratios):.1f} to {max(ratios):.1f})"


def span(counts):
    return f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0])


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def first_call(target, backend):
    X, y, _ = LONG_WORKLOADS[target](seed=1)
    return f"{select(X, y, backend)[0]:.1f} s"


def first_calls(targets, backends):
    header("First call in a new process", *backends)
    for target in targets:
        row(target, *(in_new_process(first_call, target, backend) for backend in backends))


def cost(backend, rows, columns, n_causes, n_classes):
    """Give the median seconds, and the memory beyond the table's, of a warm run on genotypes."""
    random = np.random.default_rng(0)
    X = genotypes(random, rows, random.uniform(0.2, 0.5, columns))
    select(*with_classes(random, X[:5000, :1000], 8, n_classes)[:2], backend)
    X, y, causes = with_classes(random, X, n_causes, n_classes)
    with memory_gauge() as memory:
        times, picks = zip(*(select(X, y, backend) for _ in range(3)), strict=True)
    return statistics.median(times), memory["extra"], len(causes & {*picks[0]})


def growth(backend):
    header(f"Size; {backend}", "Time, and its ratio", "Extra memory, and its ratio", "Causes found")
    base = {"rows": 5000, "columns": 20_000, "n_causes": 10, "n_classes": 2}
    base_cost = in_new_process(cost, backend, *base.values())
    for sizes in (base, *(base | {name: 10 * size} for name, size in base.items())):
        took, memory, n_found = base_cost if sizes is base else in_new_process(cost, backend, *sizes.values())
        title = "{rows:,} x {columns:,}, {n_causes} causes, {n_classes} classes".format(**sizes)
        row(title, f"{took:.2f} s, {took / base_cost[0]:.1f}", f"{memory:.2f} GB, {memory / base_cost[1]:.1f}", n_found)


def many_causes(backend):
    header(f"Causes in 10,000 x 1,000 genotypes, measured; {backend}", "Time, and its ratio", "Causes found")
    tables = {n_causes: long_workload(True, 10_000, 1000, n_causes) for n_causes in (30, 300)}
    select(*tables[30][:2], backend)
    took = {}
    for n_causes, (X, y, causes) in tables.items():
        took[n_causes], picks = select(X, y, backend)
        row(n_causes, f"{took[n_causes]:.2f} s, {took[n_causes] / took[30]:.1f}", len(causes & {*picks}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add_parts(parser, ["warm", "first", "growth", "causes"])
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has adelie")
    parser.add_argument(
        "--backend", nargs="+", default=["numba", "numpy", "jax", "jit"], help="growth and causes use only the first"
    )
    parser.add_argument("--only", default="", metavar="PATTERN", help="time only the targets whose title matches this")
    parser.add_argument("--tables", type=int, default=7, help="how many to simulate for each target")
    arguments = parser.parse_args()
    targets = [target for target in LONG_WORKLOADS if re.search(arguments.only, target)]
    if "warm" in arguments.parts:
        worker = peer_worker(arguments.peers) if arguments.peers else contextlib.nullcontext()
        with worker as ask_peer, tempfile.TemporaryDirectory() as folder:
            beside_peers(targets, arguments.backend, ask_peer, arguments.tables, folder)
    if "first" in arguments.parts:
        first_calls(targets, arguments.backend)
    if "growth" in arguments.parts:
        growth(arguments.backend[0])
    if "causes" in arguments.parts:
        many_causes(arguments.backend[0])
