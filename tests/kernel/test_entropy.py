import array_api_compat
import numpy as np
import oracle
import pytest
from paper_case import TABLE_1
from tables import half_draws

import dsel
from dsel._input.values import as_host_array
from dsel._kernel.entropy import confidence, k_value


def check(put, X, y, subsets, draws, correction="miller"):
    given = put(X)
    h, sigma = dsel.conditional_entropy(given, put(y), put(subsets), put(draws), correction=correction)
    assert type(h) is type(given)
    assert array_api_compat.device(h) == array_api_compat.device(sigma) == array_api_compat.device(given)
    expected = [oracle.conditional_entropy(X, y, subset, draws, correction is not None) for subset in subsets]
    np.testing.assert_allclose(np.stack([as_host_array(h), as_host_array(sigma)], axis=1), expected, atol=1e-5, rtol=0)


def random_case(random, m, p, levels, classes, B, d, S=5):
    X = random.integers(levels, size=(m, p)).astype(np.int32)
    y = np.where(random.random(m) < 0.5, X[:, 0] % classes, random.integers(classes, size=m))
    subsets = np.stack([random.permutation(p)[:d] for _ in range(B)])
    return X, y, subsets, half_draws(random, m, S)


@pytest.mark.x64
@pytest.mark.parametrize(
    "shape",
    [
        pytest.param((200, 6, 3, 2, 6, 2), id="plain"),
        pytest.param((200, 6, 3, 3, 2, 0), id="empty subset"),
        pytest.param((300, 45, 2, 2, 3, 40), id="40 columns"),
        pytest.param((1500, 3, 300, 2, 3, 1), id="300 levels"),
        pytest.param((400, 5, 4, 12, 4, 1), id="12 classes"),
        pytest.param((600, 5, 3, 20, 4, 1), id="20 classes"),
    ],
)
def test_equals_the_oracle(put, shape):
    check(put, *random_case(np.random.default_rng(1), *shape))


@pytest.mark.x64
def test_40_columns_with_mixed_cells(put):
    random = np.random.default_rng(2)
    X = random.integers(7, size=(25, 42))[random.integers(25, size=300)]
    check(put, X, random.integers(2, size=300), np.array([range(40), range(2, 42)]), half_draws(random, 300, 4))


def test_one_cell_per_row(put):
    random = np.random.default_rng(3)
    X = np.column_stack([np.arange(100), random.permutation(100)])
    check(put, X, random.integers(2, size=100), np.array([[0], [1]]), half_draws(random, 100, 4))


@pytest.mark.slow
def test_a_million_rows(put):
    check(put, *random_case(np.random.default_rng(4), 1_000_000, 2, 3, 2, 1, 2, S=2))


@pytest.mark.parametrize("most", [3, 400])
def test_a_repeated_row_counts_each_time(put, most):
    random = np.random.default_rng(5)
    X, y, subsets, _ = random_case(random, 30, 4, 3, 2, 3, 1)
    draws = np.concatenate([random.integers(30, size=(4, 40)), np.full((4, most), 7)], axis=1)
    check(put, X, y, subsets, draws, None)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("library", [np, pytest.importorskip("array_api_strict")], ids=["numpy", "strict"])
def test_random_shapes(library, seed):
    random = np.random.default_rng(seed)
    m, levels, classes = (int(random.choice(c)) for c in ([2, 9, 70, 700, 2500], [1, 2, 3, 9, 40, 400], [2, 3, 5, 20]))
    X, y, subsets, draws = random_case(random, m, 6, levels, classes, random.integers(1, 7), random.integers(5), 3)
    if seed % 2:
        subsets[:, :-1] = subsets[0, :-1]  # a selected set and candidates
    if seed % 3 == 0:
        draws = random.integers(m, size=draws.shape)
    check(library.asarray, X * (1 if seed % 5 else -7), y, subsets, draws, "miller" if seed % 4 else None)


def test_wide_blocks_with_many_cells(put):
    """Large enough for the look-up tables, the unrolled loops and cells of all sizes."""
    random = np.random.default_rng(6)
    X = random.binomial(2, 0.25, size=(3000, 900)).astype(np.uint8)
    y, draws = (random.random(3000) < 0.3 + 0.2 * X[:, 0]).astype(np.int32), half_draws(random, 3000, 64)
    subsets = np.column_stack([np.tile([0, 1, 2], (897, 1)), np.arange(3, 900)])
    h, sigma = map(as_host_array, dsel.conditional_entropy(put(X), y, subsets, draws))
    for i in (0, 450, 896):
        assert (h[i], sigma[i]) == pytest.approx(oracle.conditional_entropy(X, y, subsets[i], draws), abs=1e-5)


def test_the_papers_exact_entropies():
    x1, x2, y = np.unravel_index(np.repeat(np.arange(8), 2 * TABLE_1), (2, 2, 2))
    X = np.column_stack([x1, x2, np.arange(192) % 2])
    h, _ = dsel.conditional_entropy(X, y, [[0], [1], [2]], [np.arange(192)], correction=None)
    assert h == pytest.approx([0.6661, 0.8425, 0.9544], abs=5e-5)


GOOD = {"X": np.zeros((6, 2), int), "y": np.arange(6) % 2, "subsets": [[0]], "draws": [[0, 1]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.zeros(6, int)}, r"X must have shape \(m, p\); got shape \(6,\)"),
        ({"X": np.zeros((6, 2))}, "X must hold integers; got dtype float64"),
        ({"y": np.arange(5)}, "y has 5 values, but X has 6 rows"),
        ({"subsets": [0, 1]}, r"subsets must have shape \(B, d\)"),
        ({"subsets": [[0], [0, 1]]}, "rows of subsets differ in length"),
        ({"subsets": [[2]]}, "subsets holds 2, which is out of range"),
        ({"subsets": [[-1]]}, "subsets holds -1"),
        ({"draws": [[6]]}, "draws holds 6"),
        ({"draws": np.zeros((3, 0), int)}, r"draws must hold .* got shape \(3, 0\)"),
        ({"correction": "yates"}, "correction must be one of .* got 'yates'"),
        ({"n_classes": 1}, "y holds 1, which is out of range: n_classes is 1"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        dsel.conditional_entropy(**GOOD | change)


def test_no_subsets():
    h, sigma = dsel.conditional_entropy(**GOOD | {"subsets": np.zeros((0, 1), int)})
    assert h.shape == sigma.shape == (0,)


def test_k_is_never_nan():
    k = k_value(np, np.array([0.5, 0, 1e-8, -0.5, 0.2]), np.array([0, 0, 1e-9, 0, 0.1]))
    assert k.tolist() == [np.inf, 0, 0, 0, 2]
    assert confidence(np, k).tolist() == [1, 0, 0, 0, 0.8]
