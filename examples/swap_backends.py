"""Run the same selection on each backend, to show that they all pick the same columns.

A backend is the library that does the counting. For one that this machine lacks, the script prints the reason.
"""

from pathlib import Path

import dsel

path = Path(__file__).with_name("genotypes.csv")
for backend in ("numpy", "numba", "jax", "cupy"):
    try:
        result = dsel.select(path, "status", backend=backend)
    except (ImportError, RuntimeError) as error:  # the library is not installed, or it finds no GPU
        print(f"{backend}: {error}")
    else:
        print(f"{backend}: {result.names}")
