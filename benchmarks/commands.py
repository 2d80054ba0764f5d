"""Whole processes: the command beside PLINK 1.9, and the cost of a first call. PLINK is GPL, and is used here alone."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import header, medians, row, seconds
from on_disk import write_genotypes

DSEL = [sys.executable, "-m", "dsel"]


def run(*command, **environment):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(list(map(str, command)), check=True, env=os.environ | environment, **quiet)


def beside_plink(title, bed, ours, theirs, repeats):
    plink = ["plink1.9", "--bfile", bed.with_suffix(""), "--out", bed.with_name("out"), "--threads", os.cpu_count()]
    works = {
        "dsel": functools.partial(run, *DSEL, "screen", bed, *ours),
        "peer": functools.partial(run, *plink, *theirs),
    }
    works["dsel"]()
    times = medians(works, repeats)
    ratio = times["dsel"] / times["peer"]
    row(title, f"`{' '.join(theirs)}`, {times['peer']:.2f} s", f"{times['dsel']:.2f} s, **{ratio:.2f}**")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        wide, narrow = Path(folder, "wide.bed"), Path(folder, "narrow.bed")
        write_genotypes(wide, 100_000)
        write_genotypes(narrow, 5000)
        header("`dsel screen` of a `.bed`", "PLINK", "dsel, and its ratio")
        beside_plink("5,000 x 100,000", wide, [], ["--model", "gen", "mperm=99"], repeats)
        beside_plink("5,000 x 5,000, `--order 2`", narrow, ["--order", "2"], ["--fast-epistasis", "boost"], repeats)
        header("`dsel select` of 5,000 x 5,000", "First ever, with compilation", "A later process")
        for backend in ("numba", "jax", "numpy"):
            caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "XDG_CACHE_HOME": folder}
            select = functools.partial(run, *DSEL, "select", narrow, "--backend", backend, **caches)
            row(backend, *(f"{seconds(select):.1f} s" for _ in range(2)))
