"""Whole processes: the command beside PLINK, and the cost of a first call. PLINK is GPL, and is used here alone."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import header, medians, row, seconds
from on_disk import write_genotypes, write_trait_and_covariates

DSEL = [sys.executable, "-m", "dsel"]


def run(*command, **environment):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(list(map(str, command)), check=True, env=os.environ | environment, **quiet)


def beside_plink(title, bed, ours, theirs, repeats, program="plink1.9"):
    plink = [program, "--bfile", bed.with_suffix(""), "--out", bed.with_name("out"), "--threads", os.cpu_count()]
    works = {
        "dsel": functools.partial(run, *DSEL, "screen", bed, *ours),
        "peer": functools.partial(run, *plink, *theirs),
    }
    works["dsel"]()
    times = medians(works, repeats)
    ratio = times["dsel"] / times["peer"]
    flags = " ".join(word.name if isinstance(word, Path) else word for word in theirs)
    row(title, f"`{program} {flags}`, {times['peer']:.2f} s", f"{times['dsel']:.2f} s, **{ratio:.2f}**")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as folder:
        wide, narrow = Path(folder, "wide.bed"), Path(folder, "narrow.bed")
        gappy = Path(folder, "gappy.bed")
        trait, covariates = gappy.with_suffix(".pheno"), gappy.with_suffix(".covar")
        write_genotypes(wide, 100_000)
        y, _ = write_genotypes(gappy, 100_000, missing_share=0.01)
        write_trait_and_covariates(gappy, y)
        write_genotypes(narrow, 5000)
        header("`dsel screen` of a `.bed`", "PLINK", "dsel, and its ratio")
        beside_plink("5,000 x 100,000", wide, [], ["--model", "gen", "mperm=99"], repeats)
        beside_plink("The same, with 1% missing calls", gappy, [], ["--model", "gen", "mperm=99"], repeats)
        for title, bed in (("no missing calls", wide), ("1% missing calls", gappy)):
            ours = ["--target-file", trait, "--covariates", covariates]
            theirs = ["--pheno", trait, "--covar", covariates, "--glm", "hide-covar"]
            beside_plink(f"10 covariates, a measured trait, {title}", bed, ours, theirs, repeats, program="plink2")
        beside_plink("5,000 x 5,000, `--order 2`", narrow, ["--order", "2"], ["--fast-epistasis", "boost"], repeats)
        header("`dsel select` of 5,000 x 5,000", "First ever, with compilation", "A later process")
        for backend in ("numba", "jax", "numpy"):
            caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "XDG_CACHE_HOME": folder}
            select = functools.partial(run, *DSEL, "select", narrow, "--backend", backend, **caches)
            row(backend, *(f"{seconds(select):.1f} s" for _ in range(2)))
