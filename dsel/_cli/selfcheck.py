"""Which backends work here, each checked against NumPy on a small table."""

import sys
from typing import NamedTuple

import numpy as np

from dsel._drivers.screen import screen
from dsel._kernel import load_backend
from dsel._options import BACKENDS


class Check(NamedTuple):
    name: str
    status: str  # "ok", "unavailable" or "failed"
    detail: str
    version: str | None = None
    device: str | None = None


def check_backends() -> list[Check]:
    random = np.random.default_rng(0)
    X = random.integers(3, size=(700, 9), dtype=np.uint8)
    y = (X[:, 0] + X[:, 1] + random.integers(2, size=700)) > 2
    checks, reference = [], None
    for name in BACKENDS:
        try:
            device = load_backend(name).device_name
        except (ImportError, RuntimeError) as error:
            version = getattr(sys.modules.get(name), "__version__", None)
            checks.append(Check(name, "unavailable", str(error), version))
            continue
        try:
            table = screen(X, y, given=[0], backend=name)
            order = np.argsort(table.subsets[:, 0])
            scores = np.stack([table.h, table.sigma])[:, order]
            if reference is None:
                reference, good = scores, table.subsets[0, 0] == 1
                detail = "finds the planted column" if good else "misses the planted column"
            else:
                error_bits = np.abs(scores - reference).max()
                good = error_bits < 1e-5 and table.subsets[0, 0] == 1
                detail = f"differs from NumPy by {error_bits:.0e} bits"
        except Exception as error:  # a broken installation can fail in any way, and that is the finding
            good, detail = False, f"{type(error).__name__}: {error}"
        checks.append(Check(name, "ok" if good else "failed", detail, sys.modules[name].__version__, device))
    return checks
