"""The worker that runs adelie for `long.py`. It needs NumPy 1, and so an environment of its own.

Each line of standard input names a peer and a file with X and y. The answer is a line of JSON: the seconds of the fit
alone, and the columns that it has chosen.
"""

import functools
import json
import sys
import time

import numpy as np

THREADS = 2


@functools.lru_cache(maxsize=1)
def load(path):
    """Give X in the form that suits the peer best, y, and whether y is measured."""
    with np.load(path) as arrays:
        y = arrays["y"]
        return np.asfortranarray(arrays["X"], np.float32), y.astype(np.float32), y.dtype.kind == "f"


def adelie_path(X, y, is_measured):
    """Compute a lasso path down to 0.3 of the largest penalty, and give the columns at its end."""
    import adelie

    glm = adelie.glm.gaussian(y) if is_measured else adelie.glm.binomial(y)
    matrix = adelie.matrix.dense(X, n_threads=THREADS)
    state = adelie.grpnet(matrix, glm, min_ratio=0.3, lmda_path_size=27, n_threads=THREADS, progress_bar=False)
    return state.betas[-1].indices


PEERS = {"adelie": adelie_path}

if __name__ == "__main__":
    for line in sys.stdin:
        name, path = line.strip().split(maxsplit=1)
        __import__(name)  # so that this is not timed
        data = load(path)
        began = time.perf_counter()
        columns = PEERS[name](*data)
        print(json.dumps([time.perf_counter() - began, columns.tolist()]), flush=True)
