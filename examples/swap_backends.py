"""One seed, the same picks on each backend that this machine has."""

from pathlib import Path

import dsel

table = Path(__file__).with_name("genotypes.csv")
for backend in ("numpy", "numba", "jax", "cupy"):
    try:
        print(f"{backend}: {dsel.select(table, 'status', backend=backend).names}")
    except (ImportError, RuntimeError) as error:
        print(f"{backend}: {error}")
