"""A long selection beside the fastest lasso, and how its time and memory grow: tables of docs/benchmarks.md.

The peer is optional. To have it, run `python -m venv peers && peers/bin/pip install adelie`, and pass
`--peers peers/bin/python`. It is used here alone.
"""

import argparse
import contextlib
import functools
import json
import multiprocessing
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import header, memory_gauge, row
from workloads import long_workload, long_workload_of_floats

import dsel

WORKLOADS = {
    "genotypes, binary": functools.partial(long_workload, False),
    "genotypes, measured": functools.partial(long_workload, True),
    "floats, measured": long_workload_of_floats,
}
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
    began = time.perf_counter()
    result = dsel.select(X, y, backend=backend)
    return time.perf_counter() - began, result.features.tolist()


def beside_peers(backends, ask_peer, n_tables, folder):
    """Each table is new, since a run is slower if its last step is a close call. The first one also warms up."""
    header(
        "Target", "Program", "Median time", "Time / adelie's: median (range)", "Causes found, of 30", "Other columns"
    )
    path = Path(folder, "unused")
    for index, (target, workload) in enumerate(WORKLOADS.items()):
        runs = {}  # by program: seconds, causes found and other columns, for each table
        for seed in range(n_tables):
            X, y, causes = workload(seed=seed)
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
    X, y, _ = WORKLOADS[target](seed=1)
    return f"{select(X, y, backend)[0]:.1f} s"


def first_calls(backends):
    header("First call in a new process", *backends)
    for target in WORKLOADS:
        row(target, *(in_new_process(first_call, target, backend) for backend in backends))


def cost(backend, sizes):
    """Give the median seconds, and the memory beyond the table's, of a warm run."""
    select(*long_workload(False, columns=1000, n_causes=8)[:2], backend)
    X, y, causes = long_workload(False, **sizes)
    with memory_gauge() as memory:
        times, picks = zip(*(select(X, y, backend) for _ in range(3)), strict=True)
    return statistics.median(times), memory["extra"], len(causes & {*picks[0]})


def growth(backend):
    header(f"Rows x columns, causes; {backend}", "Time, and its ratio", "Extra memory, and its ratio", "Causes found")
    base = {"rows": 5000, "columns": 20_000, "n_causes": 10}
    base_cost = in_new_process(cost, backend, base)
    for sizes in (base, *(base | {name: 10 * size} for name, size in base.items())):
        took, memory, n_found = base_cost if sizes is base else in_new_process(cost, backend, sizes)
        title = "{rows:,} x {columns:,}, {n_causes}".format(**sizes)
        row(title, f"{took:.2f} s, {took / base_cost[0]:.1f}", f"{memory:.2f} GB, {memory / base_cost[1]:.1f}", n_found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", metavar="PYTHON", help="a Python that has adelie")
    parser.add_argument("--backend", nargs="+", default=["numba", "numpy", "jax"])
    parser.add_argument("--tables", type=int, default=7, help="how many to simulate for each target")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        ask_peer = stack.enter_context(peer_worker(arguments.peers)) if arguments.peers else None
        beside_peers(arguments.backend, ask_peer, arguments.tables, stack.enter_context(tempfile.TemporaryDirectory()))
    first_calls(arguments.backend)
    growth(arguments.backend[0])
