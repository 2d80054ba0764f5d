"""This checkout beside an earlier commit, each in a process of its own, taking turns. letter needs DSEL_TEST_DATA."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measure import header, medians, row
from workloads import screen_workload

import dsel

ROOT = Path(__file__).parent.parent
TABLES = {
    "screen": lambda: screen_workload()[:2],
    "tall": lambda: screen_workload(1_000_000, 100)[:2],
    "letter": lambda: (pd.read_csv(Path(os.environ["DSEL_TEST_DATA"], "letter.tsv.gz"), sep="\t"), -1),
}
WORKS = {  # the table, the options, and how often it is timed
    "Screen workload, numpy": ("screen", {"backend": "numpy"}, 3),
    "Screen workload, jax": ("screen", {"backend": "jax"}, 3),
    "1,000,000 x 100": ("tall", {}, 5),
    "letter, 20,000 x 16, 26 classes": ("letter", {}, 1),
    "letter, the first 8 picks by the paper's rule": ("letter", {"rule": "paper", "max_features": 8}, 1),
}


def serve():
    """Do each work that standard input names."""
    table = functools.cache(lambda name: TABLES[name]())
    for line in sys.stdin:
        name, options, _ = WORKS[line.removeprefix("load ").strip()]
        X, y = table(name)
        small = line.startswith("load ") and options.get("backend") != "jax"  # which compiles for each shape
        print(len(dsel.select(X, y, **options | ({"max_features": 1} if small else {})).features), flush=True)


def ask(process, line):
    print(line, file=process.stdin, flush=True)
    return int(process.stdout.readline())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="without one, this is a worker")
    if not (commit := parser.parse_args().commit):
        raise SystemExit(serve())
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        processes = [
            subprocess.Popen([sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(folder)}, **pipes)
            for folder in (earlier, ROOT)
        ]
        header("Work", commit, "This checkout, and its ratio")
        for title, (name, _, repeats) in WORKS.items():
            if name != "letter" or "DSEL_TEST_DATA" in os.environ:
                works = {process: functools.partial(ask, process, title) for process in processes}
                for process in processes:
                    ask(process, f"load {title}")
                then, now = medians(works, repeats).values()
                row(title, f"{then:.1f} s", f"{now:.1f} s, **{now / then:.3f}**")
        for process in processes:
            process.communicate()
