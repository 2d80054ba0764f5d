"""What is special about tensors. Through the fixture `put`, the other tests run on PyTorch too."""

import functools

import numpy as np
import pytest
from tables import assert_same, half_draws, planted

import dsel
import dsel.sklearn
from dsel._kernel.registry import load_backend


def test_the_backend_takes_any_table_and_a_tensor_takes_any_backend(torch):
    X, y = planted()
    X.flags.writeable = False
    expected = dsel.select(X, y, backend="numpy")
    on_torch = dsel.select(X[::-1][::-1], y, backend="torch")
    assert on_torch.settings["backend"] == "torch"
    assert_same(on_torch, expected)
    tensors = torch.tensor(X), torch.tensor(y)
    assert dsel.select(*tensors).settings["backend"] == "torch"
    assert dsel.select(*tensors, backend="numpy") == expected


@pytest.mark.parametrize("function", [dsel.select, dsel.rank, functools.partial(dsel.screen, order=2, top=1)])
def test_threads_share_the_counting_of_a_tensor(torch, monkeypatch, function):
    monkeypatch.setattr("dsel.backends.numpy.thread_count", lambda: 3)
    X, y = planted()
    assert function(torch.tensor(X), y).names == function(X, y).names


@pytest.mark.parametrize(
    "dtype", ["bool", "int8", "uint16", "uint32", "uint64", "float8_e4m3fn", "float16", "bfloat16", "float64"]
)
def test_a_tensor_of_any_dtype(torch, dtype):
    X, y = planted()
    tensor = torch.tensor(X * 20).to(getattr(torch, dtype))
    screen = dsel.screen(tensor, torch.tensor(y).to(tensor.dtype), n_draws=4)
    expected = dsel.screen(tensor.to(torch.float64).numpy(), y, n_draws=4)
    assert screen.names[:3] == expected.names[:3]
    np.testing.assert_allclose(screen.score[:3], expected.score[:3], atol=1e-3)


def test_tensors_that_require_a_gradient(torch):
    random = np.random.default_rng(0)
    X = torch.tensor(random.normal(size=(400, 10)), requires_grad=True)
    y = 2 * X[:, 4] + torch.tensor(random.normal(size=400))
    assert dsel.select(X, y).names == ["x4"]
    assert dsel.select(list(X), y).names == ["x4"]
    assert X.grad is None


def test_entropies_are_tensors(torch):
    X, y = planted()
    draws = half_draws(np.random.default_rng(0), len(y), 5)
    subsets = [[3, 17], [0, 1]]
    actual = dsel.conditional_entropy(*map(torch.tensor, (X, y, subsets, draws)))
    assert all(isinstance(values, torch.Tensor) for values in actual)
    np.testing.assert_allclose(torch.stack(actual), dsel.conditional_entropy(X, y, subsets, draws), atol=1e-6)


def test_a_selector_takes_tensors(torch):
    X, y = planted()
    tensor = torch.tensor(X, dtype=torch.bfloat16, requires_grad=True)
    selected = dsel.sklearn.DifferentialSetSelector().fit_transform(tensor, torch.tensor(y))
    assert isinstance(selected, torch.Tensor)
    np.testing.assert_array_equal(selected, X[:, [3, 17, 30]])


@pytest.fixture
def precisions(torch):
    """Gives a function that reads the precision of products on a GPU and on a CPU. The defaults return afterwards."""
    libraries = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)
    yield lambda: [library.fp32_precision for library in libraries]
    torch.set_float32_matmul_precision("highest")
    for settings in (torch.backends, *libraries):
        settings.fp32_precision = "none"


def test_products_are_exact_under_autocast_and_a_low_precision(torch, precisions):
    random = np.random.default_rng(0)
    left = random.integers(4096, size=(64, 512))  # more digits than bfloat16 or TF32 holds
    right = random.integers(2, size=(512, 64))
    backend = load_backend("torch")
    operands = [backend.to_device(matrix.astype(np.float32)) for matrix in (left, right)]
    torch.set_float32_matmul_precision("medium")
    with torch.autocast(backend.device.type, dtype=torch.bfloat16):
        with backend.on_device():
            assert precisions() == ["ieee", "ieee"]
            product = backend.matmul(*operands)
        assert torch.matmul(*operands).dtype == torch.bfloat16
    np.testing.assert_array_equal(backend.to_host(product), left @ right)
    assert torch.get_float32_matmul_precision() == "medium"


@pytest.mark.parametrize("measured", [False, True])
def test_autocast_and_a_low_precision_change_no_result(torch, precisions, monkeypatch, measured):
    from dsel.backends.torch import TorchBackend

    monkeypatch.setattr("dsel.backends.torch.CpuBackend", TorchBackend)  # it counts with products, as on a GPU
    X, y = planted(3000)  # counts above 256, which bfloat16 would round
    noise = np.random.default_rng(0).normal(size=len(y))
    table = torch.tensor(np.column_stack([X, y + noise]), dtype=torch.float32)
    target = X[:, 3] + noise if measured else y
    expected = dsel.select(table, target, n_draws=4, max_features=3)
    torch.set_float32_matmul_precision("medium")
    with torch.autocast(table.device.type, dtype=torch.bfloat16):
        assert dsel.select(table, target, n_draws=4, max_features=3) == expected
    assert precisions() == ["tf32", "bf16"]


def test_the_last_caller_to_leave_restores_the_precision(torch, precisions):
    torch.backends.cuda.matmul.fp32_precision = "tf32"
    before = precisions()
    first, second = (load_backend("torch").on_device() for _ in range(2))
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    during = precisions()
    second.__exit__(ValueError, ValueError("a run has failed"), None)
    assert during == ["ieee", "ieee"]
    assert precisions() == before


def test_a_precision_that_was_inherited_is_inherited_again(torch, precisions):
    torch.backends.fp32_precision = "tf32"
    with load_backend("torch").on_device():
        assert precisions() == ["ieee", "ieee"]
    assert precisions() == ["tf32", "tf32"]
    torch.backends.fp32_precision = "ieee"
    assert precisions() == ["ieee", "ieee"]


def test_a_sparse_tensor_is_refused(torch):
    X, y = planted()
    with pytest.raises(ValueError, match="sparse tensor cannot be used; call its to_dense"):
        dsel.select(torch.tensor(X).to_sparse(), y)


@pytest.mark.slow
def test_the_path_of_an_accelerator(torch, monkeypatch):
    """On a GPU the table is encoded by PyTorch and added in float32. A CPU can run that code too."""
    from dsel.backends.torch import TorchBackend

    backend = TorchBackend(torch.device("cpu"))
    backend.is_accelerator = True
    backend.float_dtype = torch.float32
    X, y = planted(4200, 600)
    table = {"counts": X[:, 3].astype(np.uint16), "seconds": 10**12 + 50 * X[:, 17].astype(int) + np.arange(4200) % 50}
    table |= {f"x{column}": X[:, column] for column in range(18, 600)}
    expected = dsel.select(table, y, n_draws=4, n_permutations=19)
    monkeypatch.setattr("dsel._columns.source.load_backend", lambda name, like: backend)
    assert_same(dsel.select(table, y, n_draws=4, n_permutations=19), expected)
