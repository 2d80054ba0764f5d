"""The primitive, in each of its forms, against plain counting."""

import math

import numpy as np
import oracle
import pytest
from tables import assert_same, planted

import dsel
from dsel._columns.reader import Reader
from dsel._kernel import standard
from dsel._kernel.backend import Batch, BatchKind, BatchRole
from dsel._kernel.entropy import f, f_miller
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.operations import RowRanges
from dsel._kernel.partition import cells_from
from dsel._kernel.registry import load_backend
from dsel._kernel.standard import StandardBackend


def nats(columns, y, rows, miller):
    """Sum F over the cells of some columns, by the oracle."""
    X = np.column_stack(columns)
    return len(rows) * math.log(2) * oracle.entropy_of_rows(X, y, list(range(len(columns))), rows, miller)


@pytest.mark.x64
@pytest.mark.parametrize("by_rows", [False, True], ids=["tables", "rows"])
def test_each_role_equals_plain_counting(put, monkeypatch, by_rows):
    monkeypatch.setattr(standard._StandardCounter, "_rows_are_faster", lambda *_: by_rows)
    if put.backend().name == "numba":  # the other backends are tested without Numba too
        monkeypatch.setattr("dsel.backends.numba._NumbaCounter._bits_are_faster", lambda *_: not by_rows)
    random = np.random.default_rng(0)
    n_rows = 400
    cell = np.minimum(random.geometric(0.08, n_rows), 40)  # large cells, small ones and pure ones
    y = random.integers(4, size=n_rows) * (cell != 2)
    codes = random.integers(5, size=(n_rows, 3), dtype=np.uint8)
    cells = cells_from([cell], y, 4)
    draws = random.integers(2, size=(n_rows, 2), dtype=np.uint8)
    further_columns = random.integers(3, size=(n_rows, 2), dtype=np.uint8)
    shuffles = np.column_stack([y, y]).astype(np.uint8)
    shuffles[np.argsort(cell), 1] = y[np.lexsort((random.random(n_rows), cell))]
    batches = [
        Batch(BatchKind(BatchRole.DRAWS, 2, f_miller), draws),
        Batch(BatchKind(BatchRole.SHUFFLES, 4, f), shuffles[cells.row_order]),
        Batch(BatchKind(BatchRole.COLUMNS, 3, f), further_columns),
    ]
    backend = put.backend()
    of_draws, of_shuffles, of_columns = backend.make_counter(cells, batches)(put(codes), 5)

    def check(sums, member, given, classes, rows, miller=False):
        before = nats(given, classes, rows, miller)
        gains = [before - nats([*given, column], classes, rows, miller) for column in codes.T]
        np.testing.assert_allclose(backend.to_host(sums.before)[member], before, atol=1e-3)
        np.testing.assert_allclose(backend.to_host(sums.gain)[member], gains, atol=1e-3)

    all_rows = np.arange(n_rows)
    for member in range(2):
        check(of_draws, member, [cell], y, np.flatnonzero(draws[:, member]), miller=True)
        check(of_shuffles, member, [cell], shuffles[:, member], all_rows)
        check(of_columns, member, [cell, further_columns[:, member]], y, all_rows)


@pytest.mark.parametrize("by_rows", [False, True], ids=["tables", "rows"])
def test_the_pooled_counts_alone_equal_plain_counting(put, monkeypatch, by_rows):
    if put.backend().name == "numba":  # the other backends are tested without Numba too
        monkeypatch.setattr("dsel.backends.numba._NumbaCounter._bits_are_faster", lambda *_: not by_rows)
    monkeypatch.setattr("dsel.backends.numpy.tally_is_faster", lambda *_: by_rows)
    random = np.random.default_rng(0)
    cell = np.minimum(random.geometric(0.08, 700), 40)
    y = np.where(cell == 2, 3, random.integers(5, size=700))
    codes = random.integers(4, size=(700, 3), dtype=np.uint8)
    cells = cells_from([cell], y, 5)
    shuffles = np.column_stack([y, y]).astype(np.uint8)
    shuffles[np.argsort(cell), 1] = y[np.lexsort((random.random(700), cell))]
    kind = BatchKind(BatchRole.SHUFFLES, 5, f, hypergeometric_weights, needs_gain=False)
    backend = put.backend()
    (sums,) = backend.make_counter(cells, [Batch(kind, shuffles[cells.row_order])])(put(codes), 4)

    in_mixed_cell = cells.is_mixed[cells.cell_of_row]
    has_class = (shuffles[:, :, None] == np.arange(5)) * in_mixed_cell[:, None, None]
    has_level = (codes[:, :, None] == np.arange(4)).astype(int)
    counts = np.einsum("rmc,rjl->clmj", has_class, has_level)
    np.testing.assert_array_equal(backend.to_host(sums.pooled.counts), counts[1:, 1:])
    class_shares = np.array([has_class[cell == cell[row], 0].mean(axis=0) for row in range(700)])
    mean = np.einsum("rc,rjl->clj", class_shares, has_level)
    np.testing.assert_allclose(backend.to_host(sums.pooled.mean), mean, rtol=1e-4)


@pytest.mark.parametrize("name", ["numpy", "numpy, by tally", "jax", "jax, as on a GPU"])
@pytest.mark.parametrize("sizes", [[700], [0], [600, 255, 256, 0, 31, 1]])
def test_fast_tables_equal_the_standard_ones(monkeypatch, name, sizes):
    name, _, way = name.partition(", ")
    monkeypatch.setattr("dsel.backends.numpy.tally_is_faster", lambda *_: way == "by tally")
    random = np.random.default_rng(7)
    kind = BatchKind(BatchRole.COLUMNS, 3, f)
    members = random.integers(3, size=(1200, 5), dtype=np.uint8)
    block = random.integers(4, size=(1200, 7), dtype=np.uint8)
    # Constant columns give the largest counts that can occur.
    members[:, 0] = 1
    block[:, 0] = 1
    block[:, 3] = random.integers(9, size=1200)  # an unused column, whose codes may exceed the bound
    block[:, -1] = block[:, 3]
    used = [0, 1, 2, 4, 5]
    sizes = np.array(sizes, np.int32)
    starts = (np.cumsum(sizes) - sizes + 13).astype(np.int32)
    expected = StandardBackend(np, "cpu").crosstab(kind, 4, members, block, RowRanges(starts, sizes, sizes.max()))

    backend = load_backend(name)
    if way == "as on a GPU":
        backend.is_on_cpu = False
    packed_members = backend.pack(backend.to_device(members), 3)
    packed_block = backend.pack(backend.to_device(block), 4)
    ranges = RowRanges(backend.to_device(starts), backend.to_device(sizes), sizes.max())
    table = backend.crosstab(kind, 4, packed_members, packed_block, ranges)
    np.testing.assert_array_equal(np.asarray(table.joint)[..., used], expected.joint[..., used])
    np.testing.assert_array_equal(table.margin, expected.margin)


@pytest.mark.slow
@pytest.mark.parametrize("by_rows", [False, True], ids=["tables", "rows"])
def test_an_excluded_column_with_more_levels_disturbs_no_other(put, monkeypatch, by_rows):
    if put.backend().name == "numba":  # the other backends are tested without Numba too
        monkeypatch.setattr("dsel.backends.numba._NumbaCounter._bits_are_faster", lambda *_: not by_rows)
    monkeypatch.setattr("dsel.backends.numpy.tally_is_faster", lambda *_: not by_rows)
    monkeypatch.setattr(standard._StandardCounter, "_rows_are_faster", lambda *_: by_rows)
    X, y = planted(p=8, causes=(3, 6))
    expected = dsel.screen(X, y, given=[3], exclude=[2, 7])
    X[:, [2, 7]] = np.random.default_rng(0).integers(15, size=(len(X), 2))
    screen = dsel.screen(put(X), y, given=[3], exclude=[2, 7])
    np.testing.assert_allclose([screen.h, screen.score], [expected.h, expected.score], atol=1e-3)


def test_many_classes_in_small_cells_need_no_table(put, monkeypatch):
    random = np.random.default_rng(0)
    X = random.integers(12, size=(900, 5), dtype=np.uint8)
    y = (X[:, 3] * 4 + random.integers(4, size=900)).astype(np.int32)
    options = {"rule": "paper", "include": [0, 1], "max_features": 3, "n_draws": 4}
    expected = dsel.select(X, y, **options)
    put.backend()  # the CUDA backend checks itself against the tables when it is first loaded
    monkeypatch.delattr(standard, "count_by_tables")
    monkeypatch.delattr(standard, "pool_by_tables")
    assert_same(dsel.select(put(X), y, **options), expected)


@pytest.mark.slow
def test_streamed_columns_of_a_wide_table_are_read_once_a_step(monkeypatch):
    n_columns = 1500
    X, y = planted(p=n_columns)
    expected = dsel.select(X, y)
    widths_read = []
    blocks = Reader.blocks

    def recording_blocks(reader):
        assert reader.kept_blocks is None
        widths_read.append(len(reader.columns))
        return blocks(reader)

    monkeypatch.setattr(Reader, "blocks", recording_blocks)
    assert_same(dsel.select(X, y, memory="1.2MB", backend="numpy"), expected)
    # Three steps pick and one stops. The review and the alternatives may each read the columns once more.
    assert sum(widths_read) <= (4 + 2) * n_columns
