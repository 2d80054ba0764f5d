"""Check and time dsel on this machine's GPU, and print a report that can be pasted into a bug report.

Each kind of work runs on the CPU, and then on every backend that finds a GPU. They must give the same result. The
time is also compared with a plain matrix product of the table's size on that GPU. The project's tests then run on the
GPU too. The exit status is 1 if anything failed, or if no GPU was found.

Beside dsel, it needs CuPy, JAX, pytest and array-api-strict. A test that needs any other library is skipped without it.
"""

import argparse
import functools
import importlib.metadata
import importlib.util
import logging
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import header, medians, row
from on_disk import write_genotypes, write_trait_and_covariates
from workloads import (
    FIVE_STEPS,
    JIT_MAX_FEATURES,
    LONG_WORKLOADS,
    forty_classes,
    jitted,
    long_workload_of_floats,
    masked_selections,
    screen_workload,
    small_table_of_floats,
)

import dsel
from dsel._kernel.registry import load_backend

ROOT = Path(__file__).resolve().parent.parent
GPU_BACKENDS = ("cupy", "jax", "torch")
PACKAGES = ("numpy", "numba", "array-api-compat", "cupy-cuda12x", "cupy-cuda13x", "cupy", "jax", "jaxlib", "torch")
MAX_DIFFERENCE = 1e-5  # in bits; the manual promises that the backends agree to this
N_COMPARED = 5  # the best columns of a screen. Those after them are noise, and may swap places
QUICK_DIVISOR = 25  # --quick divides the larger side of each table by this
N_WARM_RUNS = 3
N_SERIES = 100  # a full pass multiplies the table with the target and its 99 shuffles
N_LINES_OF_TESTS = 40
MAX_TEST_PROCESSES = 4  # each takes some of the GPU's memory
TEST_OPTIONS = ("--skip-missing", "-m", "", "-k", " or ".join(GPU_BACKENDS), "-q", "--tb=line")


class Outcome(NamedTuple):
    picks: list
    bits: np.ndarray


class Run(NamedTuple):
    outcome: Outcome
    first_seconds: float
    warm_seconds: float
    warnings: list


def all_work(divisor, folder):
    """Yield a title, the function of dsel, its table, its class, and whether the table starts on the device."""
    tall = (100_000 // divisor, 200)
    wide = (5000, 20_000 // divisor)
    for shape in (tall, wide):
        size = f"{shape[0]:,} x {shape[1]:,}"
        X, y, _ = screen_workload(*shape)
        yield f"select, {size}, already on the device", dsel.select, X, y, True
        yield f"screen, {size}", dsel.screen, X, y, False
        floats = X + np.random.default_rng(0).standard_normal(shape, np.float32)
        yield f"screen, {size}, floats", dsel.screen, floats, y, False
    yield f"select by the paper's rule, {size}", functools.partial(dsel.select, **FIVE_STEPS), X, y, False
    yield f"rank, {size}", functools.partial(dsel.rank, top=5), X, y, False

    bed = Path(folder, "study.bed")
    y, _ = write_genotypes(bed, 100_000 // divisor, missing_share=0.01)
    write_trait_and_covariates(bed, y)
    yield "screen of a .bed, 1% missing", dsel.screen, bed, None, False
    study = dsel.read(bed, target_file=bed.with_suffix(".pheno"), covariates=bed.with_suffix(".covar"))
    yield "screen of a .bed, measured, 10 covariates", dsel.screen, study, None, False

    n_causes = max(30 // divisor, 3)
    for title, workload in LONG_WORKLOADS.items():
        X, y, _ = workload(*wide, n_causes=n_causes)
        yield f"select, long workload, {title}", dsel.select, X, y, False
    X, y, _ = long_workload_of_floats(*wide, n_causes=n_causes)
    yield "compiled selection, long workload, floats, measured", compiled_selection, X, y, False
    X, y, _ = screen_workload(5000, 200_000 // divisor)
    yield f"select, 5,000 x {X.shape[1]:,}", dsel.select, X, y, False
    X, y, _ = forty_classes(rows=max(8000 // divisor, 2000))
    yield f"select, {len(y):,} x 300 floats, 40 classes", dsel.select, X, y, False
    in_masks = functools.partial(masked_selections, n_masks=max(32 // divisor, 2))
    yield "masked selections, 600 x 200", in_masks, *small_table_of_floats(), False
    X, y, _ = screen_workload(max(3000 // divisor, 500), 20_000 // divisor)
    yield (
        f"select, {len(y):,} x {X.shape[1]:,}, with a kinship",
        functools.partial(dsel.select, kinship=True),
        X,
        y,
        False,
    )
    X, y, _ = screen_workload(5000, 2000 // divisor)
    yield f"pairs, 5,000 x {X.shape[1]:,}", functools.partial(dsel.screen, order=2, top=N_COMPARED), X, y, False


def compiled_selection(X, y, backend):
    """Give the picks in rising order. JAX selects under jit, and any other backend as usual."""
    if backend != "jax":
        return sorted(dsel.select(X, y, backend=backend, max_features=JIT_MAX_FEATURES).features.tolist())
    features = np.asarray(jitted(X, y, max_features=JIT_MAX_FEATURES)().features)
    return sorted(features[features >= 0].tolist())


def outcome_of(result):
    if isinstance(result, list):  # `compiled_selection` and `masked_selections` give only their picks
        return Outcome(result, np.zeros(0))
    if isinstance(result, dsel.Screen):
        return Outcome(result.names[:N_COMPARED], result.h[:N_COMPARED])
    if isinstance(result, dsel.Ranking):
        return Outcome(result.names, result.score)
    return Outcome(result.names, np.array([step.h for step in result.steps]))


def time_runs(function, X, y, backend):
    """The first run may compile. A result is on the host, so the device has finished when the clock stops."""
    seconds = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", dsel.StudyWarning)
        for _ in range(1 + N_WARM_RUNS):
            began = time.perf_counter()
            result = function(X, y, backend=backend)
            seconds.append(time.perf_counter() - began)
    messages = sorted({str(warning.message) for warning in caught})
    return Run(outcome_of(result), seconds[0], statistics.median(seconds[1:]), messages)


def seconds_of_product(name, X):
    """Time a product of float32 matrices that are on the device already: N_SERIES x rows, times one of X's shape."""
    n_rows, n_columns = dsel.read(X).shape if isinstance(X, Path) else X.shape
    backend = load_backend(name)
    multiply = backend.compile(type(backend).matmul, n_static=1)
    with backend.on_device():
        series = backend.to_device(np.ones((N_SERIES, n_rows), np.float32))
        table = backend.xp.ones((n_rows, n_columns), dtype=backend.xp.float32, device=backend.device)
        work = {"product": lambda: backend.to_host(multiply(backend, series, table)[:1, :1])}  # the copy waits for it
        return medians(work, repeats=5)["product"]


def judge(outcome, expected):
    """Give what is wrong with an outcome, or None."""
    if outcome.picks != expected.picks or len(outcome.bits) != len(expected.bits):
        return f"picked {outcome.picks}, and not {expected.picks}"
    difference = np.abs(outcome.bits - expected.bits).max(initial=0)
    return None if difference <= MAX_DIFFERENCE else f"differs by {difference:.1e} bits"


def check_and_time(backends, divisor, pattern):
    """Print a line for each kind of work and each backend. Give the list of what went wrong."""
    cpu = "numba" if importlib.util.find_spec("numba") else "numpy"
    faults = []
    header("Work", "Backend", "Result", "First run", "Later runs", f"Ratio to {cpu}", "Ratio to a product")
    with tempfile.TemporaryDirectory() as folder:
        for title, function, X, y, starts_on_device in all_work(divisor, folder):
            if not re.search(pattern, title):
                continue
            on_cpu = time_runs(function, X, y, cpu)
            row(title, cpu, "", f"{on_cpu.first_seconds:.2f} s", f"{on_cpu.warm_seconds:.2f} s", "", "")
            for name in backends:
                try:
                    run = time_runs(function, load_backend(name).to_device(X) if starts_on_device else X, y, name)
                    product_seconds = seconds_of_product(name, X)
                except Exception:  # whatever it is, it belongs in the report
                    faults.append(f"{title}, {name}:\n{traceback.format_exc()}")
                    row("", name, "**error**", "", "", "", "")
                    continue
                fault = judge(run.outcome, on_cpu.outcome)
                faults += [f"{title}, {name}: {text}" for text in (fault, *run.warnings) if text]
                verdict = "**differs**" if fault else "same, but **warned**" if run.warnings else "same"
                times = f"{run.first_seconds:.2f} s", f"{run.warm_seconds:.2f} s"
                ratios = f"{run.warm_seconds / on_cpu.warm_seconds:.2f}", f"{run.warm_seconds / product_seconds:.0f}"
                row("", name, verdict, *times, *ratios)
    return faults


def find_gpu(name):
    """Make a backend use the GPU, and give the device's name. Raise an error that says why it cannot."""
    if name == "torch":
        torch = importlib.import_module("torch")
        if torch.cuda.is_available():
            torch.set_default_device("cuda")
    device = load_backend(name).device_name
    if device.startswith("cpu"):
        raise RuntimeError("it sees only the CPU")
    return device


def backends_on_gpu():
    found = []
    for name in GPU_BACKENDS:
        try:
            print(f"- {name}: {find_gpu(name)}")
            found.append(name)
        except (ImportError, RuntimeError) as error:
            print(f"- {name}: not used ({error})")
    return found


def output_of(*command):
    try:
        return subprocess.run(command, capture_output=True, text=True, cwd=ROOT).stdout.strip() or "unknown"
    except OSError:
        return "unknown"


def describe_machine():
    versions = []
    for package in PACKAGES:
        if next(importlib.metadata.distributions(name=package), None) is not None:
            versions.append(f"{package} {importlib.metadata.version(package)}")
    gpus = output_of("nvidia-smi", "--query-gpu=name,driver_version,memory.total,memory.free", "--format=csv,noheader")
    print(f"- dsel {dsel.__version__}, commit {output_of('git', 'describe', '--always', '--dirty')}")
    print(f"- Python {platform.python_version()} on {platform.platform()}, {load_backend('numpy').device_name}")
    print(f"- {', '.join(versions)}")
    print(f"- GPU, driver, total and free memory: {gpus}")


def run_tests():
    """Run the tests that take a backend, on the GPU. Give the list of what went wrong."""
    command = [sys.executable, "-m", "pytest", "--gpu", *TEST_OPTIONS]
    if importlib.util.find_spec("xdist"):  # most of the time goes into compiling
        command += ["--numprocesses=auto", f"--maxprocesses={MAX_TEST_PROCESSES}"]
    finished = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd=ROOT)
    lines = finished.stdout.strip().splitlines()
    print(f"\nTests: {lines[-1]}")
    return ["\n".join(["The tests:", *lines[-N_LINES_OF_TESTS:]])] if finished.returncode else []


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", action="append", help="check this backend, on whatever device it has")
    parser.add_argument("--quick", action="store_true", help="use small tables, and leave out the tests")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run only the work whose title matches, no tests")
    arguments = parser.parse_args(argv)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX shares the card with the others
    logging.getLogger("dsel").setLevel(logging.ERROR)  # scans announce themselves

    describe_machine()
    backends = arguments.backend or backends_on_gpu()
    if not backends:
        print("\nNo backend has found a GPU, so nothing was checked.")
        return 1
    faults = check_and_time(backends, QUICK_DIVISOR if arguments.quick else 1, arguments.only)
    if not arguments.quick and not arguments.only:
        faults += run_tests()
    for fault in faults:
        print(f"\n```\n{fault}\n```")
    print(f"\nProblems: {len(faults)}." if faults else "\nAll checks passed.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
