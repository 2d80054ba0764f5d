"""Large inputs: a wide CSV, and genotypes that are read from disk in blocks. Each runs in a new process."""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

import pandas as pd
from measure import header, memory_gauge, row, seconds
from on_disk import write_csv, write_genotypes
from workloads import FIVE_STEPS

import dsel
from dsel._options import Options
from dsel._problem.prepare import prepare


def read_csv(path, reader):
    with memory_gauge() as memory:
        took = seconds(lambda: prepare(path, "status", Options()) if reader == "dsel" else pd.read_csv(path))
    return f"{took:.1f} s, {memory['peak']:.2f} GB"


def select(path, y, planted, options):
    picks = []
    with memory_gauge() as memory:
        took = seconds(lambda: picks.extend(dsel.select(path, y, **options).features.tolist()))
    return f"{took:.0f} s", f"{memory['peak']:.2f} GB", f"{len({*picks} & {*planted})} of 5", len({*picks} - {*planted})


def apart(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--columns", type=int, default=1_000_000, help="takes 5 kB of disk for each; 0 for the CSV alone"
    )
    columns = parser.parse_args().columns
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header("CSV of 2,000 x 20,000", "dsel, read and encoded", "pandas.read_csv")
        for spellings in (["0", "1", "2", "NA"], ["AA", "AG", "GG", "NA"]):
            write_csv(folder / "wide.csv", spellings)
            row(" ".join(spellings), *(apart(read_csv, folder / "wide.csv", reader) for reader in ("dsel", "pandas")))
        if not columns:
            raise SystemExit
        header(f"5,000 x {columns:,}", "Time", "Peak private memory", "Planted columns found", "Others")
        cases = {
            "X.bed": {"`.bed`": {}},
            "X.npy": {"`.npy`, paper rule, 5 steps": FIVE_STEPS},
        }
        for file, options_by_title in cases.items():
            y, planted = write_genotypes(folder / file, columns)
            for title, options in options_by_title.items():
                row(title, *apart(select, folder / file, y, planted, options))
