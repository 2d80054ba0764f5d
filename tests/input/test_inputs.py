"""Tables and classes that are passed in memory: their types, their edge cases and their limits."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from tables import WITHOUT_ORDER, assert_same, planted, xor

import dsel
from dsel import StopReason
from dsel._input.values import as_host_array
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel.sklearn import DifferentialSetSelector

i = np.arange(400)  # the number of each row
# Three balanced columns of 0 and 1, which are exactly independent.
a = i % 2
b = i // 2 % 2
c = i // 4 % 2


def full_entropy(X, y, subset):
    """The entropy of y given some columns, on all rows and without a correction."""
    subsets = np.array([subset], np.int32).reshape(1, -1)
    all_rows = np.arange(len(y))
    entropies = dsel.conditional_entropy(X, y, subsets, [all_rows], correction=None)[0]
    return float(as_host_array(entropies)[0])


def test_many_rows_do_not_overflow(put):
    x = (np.arange(100_000) % 2).astype(np.int32)
    assert full_entropy(put(x[:, None]), x, []) == pytest.approx(1)
    step = dsel.select(put(x[:, None]), put(x), rule="paper").steps[0]
    assert (step.h, step.sigma, step.k, step.confidence) == (0, 0, np.inf, 1)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint64, np.float16, np.float32, object, str, ">i4"])
def test_any_type_gives_the_same_picks(dtype):
    X = np.column_stack([a, b])
    y = a & b
    assert_same(dsel.select(X.astype(dtype), y.astype(dtype)), dsel.select(X, y), WITHOUT_ORDER)
    assert [full_entropy(X, y, subset) for subset in ([], [0], [0, 1])] == pytest.approx([0.8113, 0.5, 0], abs=1e-4)


def test_a_frame_with_a_shuffled_index_and_its_own_class():
    frame = pd.DataFrame({"left": a, "right": b, "other": c, "y": a & b}).sample(frac=1, random_state=0)
    expected = dsel.select(frame.to_numpy()[:, :3], frame["y"].to_numpy())
    for X, y in ((frame, "y"), (frame, frame["y"]), (frame.drop(columns="y"), frame[["y"]])):
        result = dsel.select(X, y)
        assert_same(result, expected)
        assert sorted(result.names) == ["left", "right"]


def test_different_indexes_get_a_note():
    result = dsel.select(pd.DataFrame({"a": a}, index=2 * i[::-1]), pd.Series(a))
    assert "matched by position" in result.notes[0]


def test_a_dash_is_a_level():
    protocol = np.array(["tcp", "-", "icmp", None])[i % 4]
    assert dsel.select({"protocol": protocol}, i % 4, missing_as="level").steps[0].h == 0
    assert prepare({"protocol": protocol[i % 4 < 3]}, i[:300] % 3, Options()).source.summary.n_levels.tolist() == [3]


@pytest.mark.parametrize("labels", [[-5, 7, 1000], [1000, -5, 7], [0.5, -np.inf, np.inf], [2**62, 2**62 + 1, -(2**63)]])
def test_labels_of_levels_do_not_matter(labels):
    X, y = planted()
    assert_same(dsel.select(np.array(labels)[X], y), dsel.select(X, y), WITHOUT_ORDER)
    assert dsel.select(np.array(labels)[i % 3, None], i % 3 == 1).steps[0].h == 0


def test_labels_of_classes_do_not_matter():
    X, y = planted()
    y = (X[:, 3] * 4 + X[:, 17] + y) % 12
    words = np.array([f"class {11 - n}" for n in range(12)])
    assert dsel.select(X, y) == dsel.select(X, y + 10) == dsel.select(X, words[y])


def test_missing_is_a_level():
    assert dsel.select(np.where(a, np.nan, 0)[:, None], a).features.tolist() == [0]
    assert dsel.select(np.ma.masked_array(np.zeros((400, 1), int), a[:, None]), a).features.tolist() == [0]


@pytest.mark.parametrize("absent", [np.nan, None, pd.NA])
def test_rows_with_no_class_are_left_out(absent):
    X, y = planted()
    result = dsel.select(X, [absent] * 25 + y[25:].tolist())
    assert_same(result, dsel.select(X[25:], y[25:]))
    assert result.preparation.n_rows_left_out == 25
    assert "25 of 600" in result.notes[0]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(400, int), "y has only one class, 1"),
        (np.column_stack([a, b]), r"y must have one dimension.*\(400, 2\)"),
        (a[1:], "y has 399 values, but X has 400 rows"),
        (i.astype(str), "looks like an identifier"),
        (np.where(i < 3, a, np.nan), "Too few rows: X has 3 rows"),
        (None, "y is None"),
    ],
)
def test_a_bad_class_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        dsel.select(a[:, None], y)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (a, r"X must have two dimensions.*\(400,\)"),
        (np.zeros((400, 0)), "at least one column"),
        ([[1, 2], [1]], "rows of X differ in length"),
        (a[:, None] * 1j, "complex"),
        ({"tags": [{"x": 1}] * 400}, "Column 'tags' holds values that cannot be levels"),
        ({"a": a, "b": b[1:]}, "Column 'b' has shape"),
    ],
)
def test_a_bad_table_is_named(X, message):
    with pytest.raises(ValueError, match=message):
        dsel.select(X, a)


def test_a_class_of_one_column_is_accepted():
    assert dsel.select(a[:, None], a[:, None]).features.tolist() == [0]


@pytest.mark.parametrize(
    ("X", "rule", "reason"),
    [
        (np.ones((400, 3)), "calibrated", StopReason.NO_COLUMNS_LEFT),
        (np.ones((400, 3)), "paper", StopReason.NO_COLUMNS_LEFT),
        (np.column_stack([b, c]), "calibrated", StopReason.NOT_SIGNIFICANT),
    ],
)
def test_an_empty_result_still_works(X, rule, reason):
    result = dsel.select(X, a, rule=rule)
    assert result.stop_reason == reason
    assert X[:, result.features].shape == (400, 0)
    assert "Nothing was selected" in str(result)
    assert "Nothing was selected" in result._repr_html_()
    assert result.plot().axes
    with pytest.warns(UserWarning, match="No features"):
        assert DifferentialSetSelector(rule=rule).fit_transform(X, a).shape == (400, 0)


def test_max_features_above_the_columns():
    assert sorted(dsel.select(np.column_stack([a, b]), a + b + c, max_features=5).features) == [0, 1]


def test_of_two_copies_one_is_picked_and_the_tie_reported():
    result = dsel.select(np.column_stack([a, a, b]), 2 * a + b)
    assert sorted(result.features) == [0, 2]
    assert 1 in next(step for step in result.steps if step.features == (0,)).ties
    assert "tie with 'x1'" in str(result)


def test_xor_needs_order_2_or_a_hint():
    X, y = xor()
    assert "--order 2" in str(dsel.select(X, y))
    assert dsel.select(X, y, order=2).features.tolist() == [2, 7]
    assert dsel.select(X, y, include=[2]).features.tolist() == [2, 7]


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_same_call_twice(dtype):
    X, y = planted()
    X = X.astype(dtype)
    X.flags.writeable = y.flags.writeable = False
    assert dsel.select(X, y) == dsel.select(X, y) != dsel.select(X, y, seed=1)


def test_sparse_gives_the_dense_result_and_is_never_dense(monkeypatch):
    random = np.random.default_rng(0)
    X = scipy.sparse.random_array((2000, 50_000), density=0.001, rng=random, data_sampler=lambda size: np.ones(size))
    y = random.random(2000) < 0.5
    X = scipy.sparse.hstack([X, (y & (random.random(2000) < 0.3))[:, None]], "csr")
    expected = dsel.select(X.astype(np.uint8).toarray(), y)
    widths = []
    toarray = scipy.sparse.csc_array.toarray

    def noting_the_width(matrix, **options):
        widths.append(matrix.shape[1])
        return toarray(matrix, **options)

    for kind in (scipy.sparse.csc_array, scipy.sparse.csr_array):
        monkeypatch.setattr(kind, "toarray", noting_the_width)
    assert_same(dsel.select(X, y), expected)
    assert expected.features[0] == 50_000
    assert max(widths) < 5000


def test_sparse_measurements():
    X = scipy.sparse.random_array((300, 20), density=0.4, rng=np.random.default_rng(0))
    y = X.toarray()[:, 5] > 0.3
    assert dsel.select(X, y) == dsel.select(X.toarray(), y)


def test_small_integers_are_not_copied():
    X, y = planted()
    blocks = [block for reader in prepare(X, y, Options()).source.readers for block in reader.blocks()]
    assert blocks
    assert all(np.shares_memory(block.codes, X) for block in blocks)


DAY = datetime.date(2020, 1, 1)
# A column of each type of value. Most have missing values.
COLUMNS = {
    "text": ["no" if v else "yes" if w else None for v, w in zip(a, b, strict=True)],
    "flag": [bool(v) if w else None for v, w in zip(c, a, strict=True)],
    "count": [int(v) if v % 9 else None for v in i * 7 % 40],
    "size": [float(v) if v > -0.9 else None for v in np.sin(i)],
    "day": [DAY + datetime.timedelta(int(v)) if v % 11 else None for v in i * 13 % 300],
    "money": [decimal.Decimal(int(v)) / 4 for v in i * 3 % 50],
    "long": [2**60 + int(v) if v else None for v in i % 3],
    "id": [f"P{v}" for v in i],
}
NULLABLE = {"text": "category", "flag": "boolean", "count": "Int8", "size": "Float64", "day": "M8[s]", "long": "Int64"}


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame(COLUMNS, dtype=object),
        lambda: pd.DataFrame(COLUMNS, dtype=object).astype(NULLABLE),
        lambda: pa.table(COLUMNS).to_pandas(types_mapper=pd.ArrowDtype),
        lambda: pl.DataFrame(COLUMNS).with_columns(pl.col("text").cast(pl.Categorical)),
        lambda: pl.LazyFrame(COLUMNS),
        lambda: pa.table(COLUMNS),
        lambda: [list(row) for row in zip(*COLUMNS.values(), strict=True)],
        lambda: pa.table(COLUMNS).to_pylist(),
    ],
    ids=["objects", "nullable", "arrow-backed", "polars", "lazy", "arrow", "rows", "records"],
)
def test_every_kind_of_frame_gives_the_same_scores(make):
    y = (np.sin(i) > 0) ^ (i % 5 == 0)
    table = dsel.screen(make(), y)
    expected = dsel.screen(COLUMNS, y)
    assert table.subsets.tolist() == expected.subsets.tolist()
    np.testing.assert_allclose(table.h, expected.h, atol=1e-9)
    assert list(expected.preparation.binned) == ["count", "size", "day", "money"]
    assert expected.preparation.binned["day"][0].startswith("2020-03")
    assert expected.preparation.set_aside == {"id": "identifier"}


def test_binning():
    X = {"int": i % 100, "float": i % 100 * 1.0, "16": i % 16 * 10, "17": i % 17, "top": np.minimum(i, 30)}
    binned = dsel.select(X, a).preparation.binned
    assert binned == {"int": [24, 49, 74], "float": [24, 49, 74], "17": [4, 8, 12], "top": [9, 19, 29]}
    assert dsel.select(X, a, bins=2, categorical=["float", "17", "top"]).preparation.binned == {"int": [49]}
    assert dsel.select(X, a, categorical="int", exclude=["16"]).names == ["int"]


def test_an_identifier_needs_more_values_than_half_the_rows_and_16():
    X = {"half": (i % 200).astype(str), "more": (i % 201).astype(str)}
    assert dsel.select(X, c).preparation.set_aside == {"more": "identifier"}
    assert not dsel.select(X, c, categorical=["more"]).preparation.set_aside
    assert not dsel.select({"few": i[:16].astype(str)}, a[:16]).preparation.set_aside


def test_levels_that_differ_in_case_get_a_note():
    assert "'Yes', 'yes'" in dsel.select({"smoker": np.array(["Yes", "yes", "no"])[i % 3]}, a).notes[0]


def test_numbers_as_column_names():
    frame = pd.DataFrame({1: b, 0: a, 2020: c})
    assert dsel.select(frame, a).names == [0]
    assert dsel.select(frame, a, include=[2020]).names == [2020, 0]
    with pytest.raises(ValueError, match="index of one column and the name of another"):
        dsel.select(frame, a, exclude=[0])


def test_limits_are_refused_by_name():
    n = np.arange(140_000)
    with pytest.raises(ValueError, match="Column 'zip' has 70,000 levels, over the limit of 65,535"):
        dsel.select({"zip": n % 70_000}, n % 2, categorical=["zip"])
    with pytest.raises(ValueError, match="300 classes, over the limit of 256"):
        dsel.select({"a": n % 2}, (n % 300).astype(str))
    rows = 2**24 + 1
    with pytest.raises(ValueError, match="16,777,217 rows, over the limit"):
        dsel.select(np.broadcast_to(np.uint8(0), (rows, 3)), np.broadcast_to(np.uint8(0), rows))


def test_within_the_limits_many_levels_and_classes_work():
    n = np.arange(6000)
    assert dsel.select({"a": n % 7, "zip": (n % 2000).astype(str)}, n % 2000 < 900).names == ["zip"]
    assert dsel.select({"a": n % 7, "b": n % 16}, n % 256, max_features=1).names == ["b"]


def test_one_column_of_many_levels_has_a_block_of_its_own():
    X, y = planted()
    X = np.column_stack([X, np.arange(600) % 500])
    (reader,) = prepare(X, y, Options(categorical=[40])).source.readers
    assert [(len(block.columns), block.n_levels) for block in reader.blocks()] == [(1, 500), (40, 3)]
