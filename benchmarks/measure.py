"""Clocks, memory gauges, and what else the benchmarks share."""

import contextlib
import statistics
import subprocess
import threading
import time
from pathlib import Path


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(works, repeats):
    """Warm medians. The works take turns, so that a slow spell of the machine falls on all alike."""
    times = [[seconds(work) for work in works.values()] for _ in range(repeats)]
    return dict(zip(works, map(statistics.median, zip(*times, strict=True)), strict=True))


def private_bytes():
    """Resident memory that no file backs. Linux only."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("RssAnon:")[1].split()[0])


@contextlib.contextmanager
def memory_gauge():
    """Yields a dict that ends up with the peak private memory, and its rise, in GB; sampled every 5 ms."""
    samples, done, reading = [private_bytes()], threading.Event(), {}

    def watch():
        while not done.wait(0.005):
            samples.append(private_bytes())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield reading
    finally:
        done.set()
        thread.join()
        reading.update(peak=max(samples) / 1e9, extra=(max(samples) - samples[0]) / 1e9)


def unpack_commit(commit, folder):
    """Write the files of one of the project's commits into a folder."""
    command = ["git", "-C", Path(__file__).parent.parent, "archive", commit]
    archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def add_parts(parser, names):
    """Let the command line name some parts of a script. All of them are run if it names none."""

    def part(name):
        if name not in names:
            parser.error(f"there is no part {name!r}; choose from {', '.join(names)}")
        return name

    parser.add_argument("parts", nargs="*", type=part, default=list(names), help=f"any of {', '.join(names)}")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
