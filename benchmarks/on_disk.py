"""The screen workload, written to disk at any width."""

import numpy as np
from workloads import genotypes, logistic_class, plan, screen_workload

ROWS = 5000
AT_ONCE = 10_000  # columns
BED_HEADER = b"\x6c\x1b\x01"
BED_BITS = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)  # of 0, 1 and 2 copies, and of a missing call
MISSING_CALL = 3


def write_csv(path, spellings):
    """2,000 rows, with IDs and 1% of missing calls. `spellings` are those of 0, 1, 2 and a missing call."""
    X, y, _ = screen_workload(2000)
    X[np.random.default_rng(0).random(X.shape, np.float32) < 0.01] = MISSING_CALL
    with path.open("w") as file:
        print("id", *(f"rs{j}" for j in range(X.shape[1])), "status", sep=",", file=file)
        for i, calls in enumerate(X):
            print(f"S{i}", ",".join(np.array(spellings, object)[calls]), y[i], sep=",", file=file)


def write_genotypes(path, columns, missing_share=0):
    """As `.npy`, or as `.bed` with the class in its `.fam`. Returns the class and the planted columns."""
    random = np.random.default_rng(0)
    (q, planted), causes = plan(random, columns), []

    def blocks():
        for first in range(0, columns, AT_ONCE):
            block = genotypes(random, ROWS, q[first : first + AT_ONCE])
            causes.extend(block[:, j - first].copy() for j in planted if first <= j < first + AT_ONCE)
            if missing_share:
                block[random.random(block.shape, np.float32) < missing_share] = MISSING_CALL
            yield first, block

    if path.suffix == ".npy":
        matrix = np.lib.format.open_memmap(path, "w+", np.uint8, (ROWS, columns))
        for first, block in blocks():
            matrix[:, first : first + AT_ONCE] = block
        matrix.flush()
    else:
        with path.open("wb") as file:
            file.write(BED_HEADER)
            for _, block in blocks():
                file.write(packed(block))
    y = logistic_class(random, np.stack(causes, axis=1))
    if path.suffix == ".bed":
        write_bim_and_fam(path, columns, y)
    return y, planted.tolist()


def write_trait_and_covariates(path, y, n_covariates=10):
    """Write a `.pheno` and a `.covar` beside a `.bed`. The trait is measured, and follows the class and a covariate."""
    random = np.random.default_rng(0)
    covariates = random.normal(size=(len(y), n_covariates))
    trait = y + covariates[:, 0] + random.normal(size=len(y))
    write_by_person(path.with_suffix(".pheno"), ["trait"], trait[:, None])
    write_by_person(path.with_suffix(".covar"), [f"PC{j + 1}" for j in range(n_covariates)], covariates)


def write_by_person(path, names, values):
    with path.open("w") as file:
        print("FID", "IID", *names, file=file)
        for i, of_person in enumerate(values):
            print(f"F{i}", f"I{i}", *of_person.round(5), file=file)


def write_bed(path, X, y):
    """Write genotypes that are in memory. Their rows must be a multiple of four."""
    path.write_bytes(BED_HEADER + packed(X))
    write_bim_and_fam(path, X.shape[1], y)


def packed(X):
    return sum(BED_BITS.take(X[place::4]) << 2 * place for place in range(4)).T.tobytes()


def write_bim_and_fam(path, columns, y):
    path.with_suffix(".bim").write_text("".join(f"1\trs{j}\t0\t{j + 1}\tA\tG\n" for j in range(columns)))
    path.with_suffix(".fam").write_text("".join(f"F{i} I{i} 0 0 1 {c + 1}\n" for i, c in enumerate(y)))
