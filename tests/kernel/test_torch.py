"""What is special about tensors. Through the fixture `put`, the other tests run on PyTorch too."""

import numpy as np
import pytest
from tables import assert_same, half_draws, planted

import dsel
import dsel.sklearn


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
