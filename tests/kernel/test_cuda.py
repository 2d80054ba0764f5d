"""The CUDA kernels, with no GPU. Through the fixture `put`, the other tests hold them against the oracle too."""

import os
import re

import numpy as np
import pytest
import stand_in
from dsel.backends import cuda
from dsel.backends.cuda import kernels, launch, plan
from tables import assert_same, planted

import dsel
from dsel._kernel.backend import Batch, BatchKind, BatchRole
from dsel._kernel.entropy import f, f_miller
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.partition import cells_from
from dsel._kernel.registry import load_backend

needs_compiler = pytest.mark.skipif(not stand_in.COMPILER, reason="there is no C++ compiler")


def compile_with_nvrtc(source, *options):
    try:
        from cupy.cuda import nvrtc

        program = nvrtc.createProgram(source.read_text(), source.name, [], [])
    except (ImportError, RuntimeError, OSError) as error:
        reason = f"CuPy or NVRTC is not installed: {error}"
        if os.environ.get("DSEL_TEST_NVRTC"):
            pytest.fail(reason)
        pytest.skip(reason)
    nvrtc.compileProgram(program, [*launch.COMPILER_OPTIONS, *options])
    return nvrtc, program


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_the_kernels_with_no_spills(architecture):
    source = kernels.SOURCE
    nvrtc, program = compile_with_nvrtc(source, f"-arch={architecture}", "--ptxas-options=-v")
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    usage = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", nvrtc.getProgramLog(program))
    assert usage == [("0", "0", "0")] * len(stand_in.KERNEL.findall(source.read_text()))


def test_the_counting_loop_loads_four_words_at_once():
    nvrtc, program = compile_with_nvrtc(kernels.SOURCE, "-arch=compute_75")
    (count_pieces,) = [entry for entry in str(nvrtc.getPTX(program)).split(".entry ") if entry.startswith("count_pie")]
    assert count_pieces.count("popc.b32") == 8 * count_pieces.count("ld.global.v4.u32") > 0


def random_pass(random):
    """Cells of any mix of sizes, a batch of each role, and a block."""
    n_rows = int(random.choice([40, 700, 3000]))
    n_classes = int(random.choice([2, 2, 3, 6]))
    n_levels = int(random.integers(2, 7))
    cell = np.minimum(random.geometric(random.choice([1, 0.6, 0.1, 0.01]), n_rows), 200)
    y = random.choice(n_classes, n_rows, p=random.dirichlet(np.ones(n_classes))) * (cell != 3)
    cells = cells_from([cell], y.astype(np.uint8), n_classes)

    def matrix(n_values):
        return random.integers(n_values, size=(n_rows, random.integers(1, 10)), dtype=np.uint8)

    sorted_cells = cells.cell_of_row[cells.row_order]
    within_cells = np.argsort(sorted_cells[:, None] + random.random((n_rows, random.integers(2, 10))), axis=0)
    shuffles = cells.y[cells.row_order][within_cells]
    batches = [
        Batch(BatchKind(BatchRole.DRAWS, 2, f_miller), matrix(2)),
        Batch(BatchKind(BatchRole.SHUFFLES, n_classes, f, hypergeometric_weights), shuffles),
        Batch(BatchKind(BatchRole.COLUMNS, 3, f), matrix(3)),
    ]
    codes = random.integers(n_levels, size=(n_rows, random.choice([1, 4, 7, 140])), dtype=np.uint8)
    return cells, batches, codes, n_levels


@needs_compiler
@pytest.mark.filterwarnings("error:dsel's CUDA kernels")
def test_any_split_of_rows_and_columns_equals_the_standard_primitive(monkeypatch):
    monkeypatch.setattr(plan, "MAX_READS_PER_ROW", 10**6)
    splits_seen = set()
    for seed in range(40):
        random = np.random.default_rng(seed)
        cells, batches, codes, n_levels = random_pass(random)
        monkeypatch.setattr(plan, "MIN_WORDS_PER_THREAD", int(random.choice([1, 3, 1000])))
        monkeypatch.setattr(plan, "SHARE_FOR_MASKS", random.choice([0, 1 / 8]))
        backend = stand_in.backend()
        backend.memory = int(random.choice([300_000, 10**9]))
        counter = kernels.KernelCounter(backend, backend.cupy, cells, batches)
        actual = counter(stand_in.on_device(codes), n_levels)
        expected = load_backend("numpy").make_counter(cells, batches)(codes, n_levels)

        for ours, theirs in zip(actual, expected, strict=True):
            np.testing.assert_allclose(backend.to_host(ours.before), theirs.before, rtol=1e-6, atol=1e-4)
            np.testing.assert_allclose(backend.to_host(ours.gain), theirs.gain, rtol=1e-6, atol=1e-4)
        counts, mean, variance = map(backend.to_host, actual[1].pooled)
        np.testing.assert_array_equal(counts, expected[1].pooled.counts)
        np.testing.assert_allclose([mean, variance], expected[1].pooled[1:], rtol=1e-5, atol=1e-5)

        for split in counter._splits.values():
            has_short_cells = split.n_long_cells < counter.plan.n_cells
            splits_seen.add(("long cells", split.n_long_cells > 0, has_short_cells, cells.n_classes == 2))
            splits_seen.add(("groups", split.first_cell.shape[0] > 2))
        splits_seen.add(("spans", len(counter.plan.column_spans(codes.shape[1], n_levels)) > 1))
        splits_seen.add(("members", len(counter._kept_masks) < len(batches)))
    mixes = {("long cells", True, has_short, is_binary) for has_short in (False, True) for is_binary in (False, True)}
    assert splits_seen >= mixes | {(cut, is_cut) for cut in ("groups", "spans", "members") for is_cut in (False, True)}


@needs_compiler
def test_a_block_takes_a_handful_of_launches(monkeypatch):
    launches = stand_in.use(monkeypatch)
    X, y = planted(p=200)
    dsel.select(stand_in.on_device(X), y, include=[3, 17], max_features=3)
    of_tests = ["pack", "pack", "count_pieces", "sum_f", "pool_moments"]
    of_draws = ["pack", "pack", "sum_f"]
    assert launches == of_tests + of_draws  # the review is the host's


@needs_compiler
@pytest.mark.filterwarnings("error:dsel's CUDA kernels")
@pytest.mark.parametrize("is_on_device", [False, True], ids=["sent", "resident"])
def test_a_table_that_fills_a_small_device_is_counted_by_the_kernels(monkeypatch, is_on_device):
    X, y = planted(5000, 200)
    options = {"n_draws": 4, "n_permutations": 19, "max_features": 2}
    expected = dsel.select(X, y, backend="numpy", **options)
    launches = stand_in.use(monkeypatch, free_memory=2 * X.nbytes)
    assert_same(dsel.select(stand_in.on_device(X) if is_on_device else X, y, **options), expected)
    assert launches.count("sum_f") > 30


@needs_compiler
def test_a_fallback_names_its_cause(monkeypatch):
    X, y = planted(1500)
    X = np.column_stack([X, np.arange(1500) % 300])
    expected = dsel.screen(X, y, categorical=[40], n_draws=2, n_permutations=19)
    stand_in.use(monkeypatch)
    with pytest.warns(RuntimeWarning, match="plain array operations, because some columns have more than 255 levels"):
        screen = dsel.screen(X, y, categorical=[40], n_draws=2, n_permutations=19)
    assert screen.names[:3] == expected.names[:3]


@needs_compiler
@pytest.mark.parametrize(
    ("right", "wrong", "warning"),
    [
        ("- f[in_1.of[m][c]];", "- f[in_1.of[m][c] / 2];", "differ from the standard ones"),
        pytest.param("sign * f[rest.of[m][c]]", "f[rest.of[m][c]]", "differ", marks=pytest.mark.slow),
        pytest.param("+= long_tables.at", "+= 0 * long_tables.at", "differ", marks=pytest.mark.slow),
        pytest.param("(cell_sizes[cell] - in_level)", "cell_sizes[cell]", "differ", marks=pytest.mark.slow),
        ("int code[WORD_BITS];", "no C++", "failed"),
    ],
)
def test_kernels_that_fail_their_check_are_not_used(monkeypatch, right, wrong, warning):
    expected = dsel.select(*planted(p=200))

    def broken_kernel(code, name, options):
        return stand_in.RawKernel(code.replace(right, wrong), name, options)

    stand_in.use(monkeypatch, raw_kernel=broken_kernel)
    monkeypatch.setattr(cuda, "_trusted", {})
    with pytest.warns(RuntimeWarning, match=warning) as caught:
        result = dsel.select(*planted(p=200))
    assert len(caught) == 1
    assert_same(result, expected)


@pytest.mark.slow
def test_many_levels_are_sorted_a_few_columns_at_a_time(monkeypatch):
    """CuPy's sorts take some fifty bytes for each value."""
    sizes = []

    def recording(sort):
        def recording_sort(array, **options):
            sizes.append(array.size)
            return sort(array, **options)

        return recording_sort

    xp = stand_in.array_api_strict
    for name in ("sort", "argsort"):
        monkeypatch.setattr(xp, name, recording(getattr(xp, name)))
    X = np.random.default_rng(0).integers(200, size=(500, 400), dtype=np.uint8)
    options = {"categorical": range(400), "n_draws": 2, "max_features": 1, "rule": "paper", "memory": "2MB"}
    y = X[:, 7] % 2
    assert dsel.select(stand_in.on_device(X), y, **options).names == ["x7"]
    assert 50 * max(sizes) < 2e6 / 2
