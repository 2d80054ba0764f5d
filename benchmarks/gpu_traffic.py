"""What a whole selection and a screen ask of a GPU, and how long they keep the host busy, beside an earlier commit.

It runs CuPy's code path on the tests' stand-in, and needs no GPU. So the host seconds are the only times here.
`gpu_meter.py` says what is counted. Each version runs in a process of its own, with its own stand-in.
"""

import argparse
import functools
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import types
import warnings
from pathlib import Path

import numpy as np
from gpu_meter import Meter
from measure import header, row, unpack_commit
from on_disk import write_bed
from workloads import LONG_WORKLOADS, screen_workload

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "b3711df"  # version 0.3
FREE_MEMORY = 16 * 10**9
# CuPy frees an array into its pool, at no cost. The stand-in would hand the memory back to the system, outside any
# operation, and that would count as host seconds. These settings of glibc prevent it, in both versions alike.
KEEP_FREED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 40)}
VALUES_TO_WARM_UP = 2_500_000  # enough for the host to load Numba, as it does for the work itself
SHAPES = ((100_000, 200), (5000, 20_000))
TABLES = ("genotypes on the GPU", "genotypes on the host", "floats on the host", "a .bed")
WORK = {
    f"{function}, {shape[0]:,} x {shape[1]:,}, {table}": (function, shape, table)
    for table in TABLES
    for shape in SHAPES
    for function in ("select", "screen")
} | {f"select, long workload, {table}": ("select", (5000, 20_000), table) for table in LONG_WORKLOADS}


def run_on_stand_in(stand_in):
    """Make the backend "cupy" the stand-in, and give one."""
    from dsel._columns import source

    load = source.load_backend

    @functools.cache
    def fast_kernel(code, name, options):
        return stand_in.RawKernel(code, name, (*options, "-march=native"))  # this only shortens the benchmark

    def load_stand_in(name, like=None):
        if name != "cupy":
            return load(name, like)
        backend = stand_in.backend(raw_kernel=fast_kernel)
        backend.free_memory = lambda: FREE_MEMORY
        return backend

    source.load_backend = load_stand_in
    # The stand-in is so slow that it would hide any reading ahead. So all reading is done in turn, and is counted.
    source.Reader.read_ahead = lambda reader, executor: None
    return load_stand_in("cupy")


def make_input(shape, table, stand_in, folder):
    if table in LONG_WORKLOADS:
        return LONG_WORKLOADS[table](*shape, n_causes=min(30, shape[1] // 100))[:2]
    X, y, _ = screen_workload(*shape)
    if table == "genotypes on the GPU":
        return stand_in.on_device(X), y
    if table == "genotypes on the host":
        return X, y
    if table == "floats on the host":
        return X + np.random.default_rng(0).standard_normal(shape, np.float32), y
    path = Path(folder, f"{shape[0]}x{shape[1]}.bed")
    write_bed(path, X, y)
    return path, None


def serve():
    """Be a worker: answer each title on standard input with its traffic. PYTHONPATH names the version."""
    import stand_in

    import dsel

    warnings.simplefilter("ignore", UserWarning)  # the checks of the study
    meter = Meter(stand_in)
    backend = run_on_stand_in(stand_in)
    with meter.measuring() as first_check:
        backend._trusts_kernels()
    with tempfile.TemporaryDirectory() as folder:
        input_of = functools.lru_cache(1)(functools.partial(make_input, stand_in=stand_in, folder=folder))
        for line in sys.stdin:
            function, shape, table = WORK[line.strip()]
            run = functools.partial(getattr(dsel, function), backend="cupy")
            run(
                *make_input((shape[0], VALUES_TO_WARM_UP // shape[0]), table, stand_in, folder)
            )  # it imports and compiles
            X, y = input_of(shape, table)
            with meter.measuring() as traffic:
                result = run(X, y)
            n_steps = len(result.steps) if function == "select" else 1
            n_kernels = len(traffic.kernels | first_check.kernels)
            print(json.dumps(vars(traffic) | {"kernels": n_kernels, "steps": n_steps}), flush=True)


def start_worker(checkout):
    search_path = os.pathsep.join([str(checkout), str(checkout / "tests")])
    environment = os.environ | KEEP_FREED_MEMORY | {"PYTHONPATH": search_path}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--worker"], env=environment, **pipes)


def ask(worker, title):
    print(title, file=worker.stdin, flush=True)
    answer = worker.stdout.readline()
    if not answer:
        raise SystemExit(f"The work {title!r} failed")
    return types.SimpleNamespace(**json.loads(answer))


def compare(commit, titles, repeats):
    """Each entry gives the earlier version's figure, and then this checkout's."""
    with tempfile.TemporaryDirectory() as earlier:
        unpack_commit(commit, earlier)
        workers = [start_worker(checkout) for checkout in (Path(earlier), ROOT)]
        counts = ("Launches", "Device bytes, GB", "Bytes sent, MB", "Waits", "Waits a step", "Kernels to compile")
        header("Work", *counts, "Host seconds", "Their ratio")
        for title in titles:
            rounds = [[ask(worker, title) for worker in workers] for _ in range(repeats)]
            then, now = rounds[0]  # only the seconds vary
            seconds = [statistics.median(run.host_seconds for run in runs) for runs in zip(*rounds, strict=True)]
            row(
                title,
                f"{then.launches:,} → {now.launches:,}",
                f"{then.device_bytes / 1e9:.2f} → {now.device_bytes / 1e9:.2f}",
                f"{then.sent_bytes / 1e6:.0f} → {now.sent_bytes / 1e6:.0f}",
                f"{then.waits} → {now.waits}",
                f"{then.waits / then.steps:.1f} → {now.waits / now.steps:.1f}",
                f"{then.kernels} → {now.kernels}",
                f"{seconds[0]:.3f} → {seconds[1]:.3f}",
                f"**{seconds[1] / seconds[0]:.2f}**",
            )
        for worker in workers:
            worker.communicate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE, help="the earlier version (default: the release 0.3)")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run only the work whose title matches this")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        serve()
    else:
        compare(arguments.commit, [title for title in WORK if re.search(arguments.only, title)], arguments.repeats)
