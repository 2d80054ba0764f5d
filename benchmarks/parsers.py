"""Reading CSV files with each of dsel's two fast parsers, beside Arrow's reader on its own, in new processes."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import header, row

READ = """
import sys, time
from dsel._input import files, read_options
from dsel._input.text import splitting

path, reader = sys.argv[1:]
began = time.perf_counter()
if reader == "Arrow alone":
    import pyarrow.csv
    pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(block_size=1 << 24))
else:
    if reader == "only NumPy":
        splitting._parse_with_arrow = splitting._parse_with_numpy
    if reader == "only Arrow":
        splitting._parse_with_numpy = splitting._parse_with_arrow
    files.read_table(path, read_options.ReadOptions())
print(time.perf_counter() - began)
"""
READERS = ["dsel", "only NumPy", "only Arrow", "Arrow alone"]
TABLES = {
    "500 x 20,000 genotypes": lambda random: random.integers(3, size=(500, 20_000)),
    "200 x 10,000 measurements": lambda random: random.normal(size=(200, 10_000)).round(6),
    "200,000 x 50 genotypes": lambda random: random.integers(3, size=(200_000, 50)),
    "100,000 x 20 measurements": lambda random: random.normal(size=(100_000, 20)).round(6),
    "200,000 x 10 words": lambda random: random.choice(["north east", "south", "west of the river"], (200_000, 10)),
}


def seconds_to_read(path, reader):
    return float(subprocess.run([sys.executable, "-c", READ, path, reader], capture_output=True, check=True).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=11)
    repeats = parser.parse_args().repeats
    header("Table", "dsel", *(f"{reader} / dsel" for reader in READERS[1:]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for title, make in TABLES.items():
            pd.DataFrame(make(np.random.default_rng(0))).add_prefix("c").to_csv(path, index=False)
            times = {reader: [] for reader in READERS}
            for repeat in range(repeats):
                for reader in np.random.default_rng(repeat).permutation(READERS):  # each is slowed by the one before
                    times[reader].append(seconds_to_read(path, reader))
            ours, *others = map(statistics.median, times.values())
            row(title, f"{ours:.2f} s", *(f"{other / ours:.2f}" for other in others))


if __name__ == "__main__":
    main()
