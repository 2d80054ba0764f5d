"""The primitive, in each of its forms, against plain counting."""

import math

import numpy as np
import oracle
import pytest
from tables import assert_same, planted

import dsel
from dsel._kernel import standard
from dsel._kernel.backend import Batch, BatchKind, BatchRole
from dsel._kernel.cells import cells_from
from dsel._kernel.entropy import f, f_miller
from dsel._kernel.registry import load_backend
from dsel._kernel.standard import StandardBackend


def nats(columns, y, rows, miller=False):
    X = np.column_stack(columns)
    return len(rows) * math.log(2) * oracle.entropy_of_rows(X, y, list(range(len(columns))), rows, miller)


@pytest.mark.x64
@pytest.mark.parametrize("by_rows", [False, True], ids=["tables", "rows"])
def test_each_role_equals_plain_counting(put, monkeypatch, by_rows):
    monkeypatch.setattr(standard._Counter, "_rows_pay", lambda *_: by_rows)
    monkeypatch.setattr("dsel.backends.numba._Counter._bits_pay", lambda *_: not by_rows)
    random, m, everyone = np.random.default_rng(0), 400, np.arange(400)
    cell = np.minimum(random.geometric(0.08, m), 40)  # large cells, small ones and pure ones
    y, codes = random.integers(4, size=m) * (cell != 2), random.integers(5, size=(m, 3), dtype=np.uint8)
    cells = cells_from([cell], y, 4)
    drawn, others = (random.integers(n, size=(m, 2), dtype=np.uint8) for n in (2, 3))
    shuffled = np.column_stack([y, y]).astype(np.uint8)
    shuffled[np.argsort(cell), 1] = y[np.lexsort((random.random(m), cell))]
    ops = put.backend()
    kinds = (
        BatchKind(BatchRole.DRAWS, 2, f_miller),
        BatchKind(BatchRole.SHUFFLES, 4, f),
        BatchKind(BatchRole.COLUMNS, 3, f),
    )
    found = ops.make_counter(cells, list(map(Batch, kinds, (drawn, shuffled[cells.row_order], others))))(put(codes), 5)
    for r in range(2):
        cases = (
            ([cell], y, np.flatnonzero(drawn[:, r]), True),
            ([cell], shuffled[:, r], everyone),
            ([cell, others[:, r]], y, everyone),
        )
        for sums, (given, *rest) in zip(found, cases, strict=True):
            before = nats(given, *rest)
            gains = [before - nats([*given, column], *rest) for column in codes.T]
            np.testing.assert_allclose(
                [ops.to_host(sums.before)[r], *ops.to_host(sums.gain)[r]], [before, *gains], atol=1e-3
            )


@pytest.mark.parametrize("name", ["numpy", "jax"])
@pytest.mark.parametrize("sizes", [[700], [0], [600, 255, 256, 0, 31, 1]])
def test_fast_tables_equal_the_standard_ones(name, sizes):
    random, kind, size = np.random.default_rng(7), BatchKind(BatchRole.COLUMNS, 3, f), np.array(sizes, np.int32)
    left, right = random.integers(3, size=(1200, 5), dtype=np.uint8), random.integers(4, size=(1200, 7), dtype=np.uint8)
    left[:, 0], right[:, 0] = 1, 1  # the largest counts that can occur
    start = (np.cumsum(size) - size + 13).astype(np.int32)
    expected = StandardBackend(np, "cpu").crosstab(kind, 4, left, right, start, size, size.max())
    ops = load_backend(name)
    packed = ops.pack(ops.to_device(left), 3), ops.pack(ops.to_device(right), 4)
    found = ops.crosstab(kind, 4, *packed, ops.to_device(start), ops.to_device(size), size.max())
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_many_classes_in_small_cells_need_no_table(put, monkeypatch):
    random = np.random.default_rng(0)
    X = random.integers(12, size=(900, 5), dtype=np.uint8)
    y = (X[:, 3] * 4 + random.integers(4, size=900)).astype(np.int32)
    options = {"rule": "paper", "include": [0, 1], "max_features": 3, "n_draws": 4}
    expected = dsel.select(X, y, **options)
    monkeypatch.delattr("dsel._kernel.tables.Tables.by_tables")
    assert_same(dsel.select(put(X), y, **options), expected)


def test_streamed_columns_are_read_once_a_step(monkeypatch):
    X, y = planted(p=500)
    expected, roles, counter = dsel.select(X, y), [], StandardBackend.make_counter

    def noting(ops, cells, batches):
        roles.append([kind.role.name.lower() for kind, _ in batches])
        return counter(ops, cells, batches)

    monkeypatch.setattr(StandardBackend, "make_counter", noting)
    assert_same(dsel.select(X, y, memory="400kB", backend="numpy"), expected)
    assert roles == [["draws", "shuffles"]] * 4 + [["shuffles"]] * 2  # four steps, then two picks alone
