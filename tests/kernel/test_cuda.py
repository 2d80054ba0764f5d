"""The CUDA kernels, with no GPU. Through the fixture `put`, the other tests hold them against the oracle too."""

import os
import re

import numpy as np
import pytest
import stand_in
from dsel.backends import cuda, cuda_kernels
from tables import assert_same, planted

import dsel

needs_compiler = pytest.mark.skipif(not stand_in.COMPILER, reason="there is no C++ compiler")


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_the_kernels_with_no_spills(architecture):
    try:
        from cupy.cuda import nvrtc

        program = nvrtc.createProgram(cuda_kernels.SOURCE.read_text(), "counting.cu", [], [])
    except (ImportError, RuntimeError, OSError) as error:
        reason = f"CuPy or NVRTC is not installed: {error}"
        if os.environ.get("DSEL_TEST_NVRTC"):
            pytest.fail(reason)
        pytest.skip(reason)
    nvrtc.compileProgram(program, [*cuda_kernels.COMPILER_OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"])
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    usage = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", nvrtc.getProgramLog(program))
    assert usage == [("0", "0", "0")] * len(stand_in.KERNEL.findall(cuda_kernels.SOURCE.read_text()))


def run_with(monkeypatch, raw_kernel, **options):
    """Select on the stand-in, whose kernels `raw_kernel` compiles and which has not checked them yet."""
    monkeypatch.setattr(cuda, "_trusted", {})
    monkeypatch.setattr("dsel._columns.source.load_backend", lambda name, like: stand_in.backend(raw_kernel=raw_kernel))
    X, y = planted(p=200)
    return dsel.select(stand_in.on_device(X), y, **options)


@needs_compiler
def test_a_block_takes_a_handful_of_launches(monkeypatch):
    launches = []

    def recording_kernel(code, name, options):
        kernel = stand_in.RawKernel(code, name, options)

        def launch(*arguments):
            launches.append(name)
            kernel(*arguments)

        return launch

    run_with(monkeypatch, recording_kernel, include=[3, 17], max_features=3)
    assert launches[-8:] == ["pack", "pack", "sum_f", "pool_counts", "pool_moments", "pack", "pack", "sum_f"]


@needs_compiler
@pytest.mark.parametrize(
    ("right", "wrong", "warning"),
    [
        ("sums[i] -= f[in_class[i]]", "sums[i] -= f[in_class[i] / 2]", "differ from the standard ones"),
        ("(cell_sizes[cell] - in_level)", "cell_sizes[cell]", "differ from the standard ones"),
        ("int code[WORD_BITS];", "no C++", "failed"),
    ],
)
def test_kernels_that_fail_their_check_are_not_used(monkeypatch, right, wrong, warning):
    expected = dsel.select(*planted(p=200))

    def broken_kernel(code, name, options):
        return stand_in.RawKernel(code.replace(right, wrong), name, options)

    with pytest.warns(RuntimeWarning, match=warning) as caught:
        result = run_with(monkeypatch, broken_kernel)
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
