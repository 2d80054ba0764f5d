"""The paper's rule keeps its picks for a seed or a key. Those here were made by version 0.3.

The columns are noise and the draws are few, so that the picks depend on every draw and on every bin.
"""

import jax
import numpy as np
import pytest

import dsel
import dsel.jax


def noise(n_rows, n_columns=40):
    """Give codes, floats and two classes. NumPy never changes the numbers of a RandomState."""
    random = np.random.RandomState(0)
    codes = random.randint(3, size=(n_rows, n_columns)).astype(np.uint8)
    floats = np.where(random.rand(n_rows, n_columns) < 0.03, np.nan, random.randn(n_rows, n_columns))
    return codes, floats.astype(np.float32), random.permutation(n_rows).astype(np.int32) % 2


def picks_for(case, n_rows):
    codes, floats, y = noise(n_rows)
    trio = np.arange(n_rows) // 3
    X, target, options = {
        "codes": (codes, y, {}),
        "floats": (floats, y + np.linspace(0, 2, n_rows), {}),
        "within groups": (codes, y, {"groups": trio // 10}),
        "between groups": (floats, trio % 2, {"groups": trio}),
        "pairs": (codes, (codes[:, 4] + codes[:, 9]) % 3 + 3 * y, {"order": 2, "min_k": 3}),
    }[case]
    return dsel.select(X, target, rule="paper", seed=7, max_features=4, n_draws=6, **options).features.tolist()


@pytest.mark.parametrize(
    ("case", "n_rows", "picks"),
    [
        ("codes", 300, [7, 25, 1, 19]),
        ("codes", 600, [7, 26, 36, 6]),
        ("floats", 300, [6, 30, 33, 26]),
        ("floats", 600, [37, 29, 7, 1]),
        ("within groups", 300, [13, 33, 28, 8]),
        ("within groups", 600, [11, 5, 35, 28]),
        ("between groups", 300, [12, 37, 17, 4]),
        ("between groups", 600, [20, 27, 33, 9]),
        ("pairs", 300, [4, 9, 5, 16]),
        ("pairs", 600, [4, 9, 7, 27]),
    ],
)
def test_the_picks_of_a_seed(case, n_rows, picks):
    assert picks_for(case, n_rows) == picks


def test_the_picks_of_a_key():
    codes, _, y = noise(600)
    selection = dsel.jax.select(jax.random.key(7), codes, y, n_levels=3, n_classes=2, max_features=6, rule="paper")
    assert selection.features.tolist() == [33, 11, 21, 10, 15, 17]
    assert selection.k.tolist() == pytest.approx([0.887, 0.399, 0.495, 2.547, 4.369, 4.201], abs=1e-3)
