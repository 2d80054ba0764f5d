"""`where` and `groups` in `dsel.jax`."""

import functools

import jax
import numpy as np
import pytest
from both_loops import (
    KEY,
    MAX_FEATURES,
    N_ROWS,
    SEED,
    assert_selection_is_the_eager_one,
    assert_trees_close,
    eager,
    measured_table,
    picks_of,
    select_codes,
    select_floats,
)
from tables import planted

import dsel
import dsel.jax
from dsel import StopReason

CODES, CLASSES = planted()
FLOATS, MEASURED = measured_table()
FOLD = np.random.default_rng(0).permutation(N_ROWS) % 3
ROWS = FOLD > 0


def spoilt(array, filler):
    """Put a bad value in all rows outside ROWS."""
    array = array.copy()
    array[~ROWS] = filler
    return array


def assert_selects_on_the_rows_alone(select, X, y, rows):
    selection = select(KEY, X, y, where=rows)
    result = dsel.select(X[rows], y[rows], seed=SEED, max_features=MAX_FEATURES)
    assert result.steps
    assert (picks_of(selection), selection.stop_reason) == (result.features.tolist(), result.stop_reason)
    kept = [step for step in result.steps if step.features[0] in result.features]
    assert selection.p_value[: len(kept)].tolist() == pytest.approx([step.p_value for step in kept], rel=5e-3)
    assert selection.h[: len(kept)].tolist() == pytest.approx([step.h for step in kept], abs=0.03)  # the draws differ


@pytest.mark.parametrize("rows", [ROWS, FOLD == 0, np.arange(N_ROWS) >= 150], ids=["most", "few", "last"])
def test_a_mask_selects_on_its_rows_alone(rows):
    assert_selects_on_the_rows_alone(select_codes, CODES, CLASSES, rows)
    assert_selects_on_the_rows_alone(select_floats, FLOATS, MEASURED, rows)


def test_the_other_rows_of_codes_may_hold_anything():
    found = select_codes(KEY, spoilt(CODES, 200), spoilt(CLASSES, -1), where=ROWS)
    assert_trees_close(found, select_codes(KEY, CODES, CLASSES, where=ROWS))


@pytest.mark.parametrize(
    "analysis",
    [select_floats, dsel.jax.screen, functools.partial(dsel.jax.rank, top=6)],
    ids=["select", "screen", "rank"],
)
def test_the_other_rows_of_floats_may_hold_anything(analysis):
    for y, filler in ((MEASURED, 1e30), (np.float32(MEASURED > 1), np.nan)):
        found = analysis(KEY, spoilt(FLOATS, filler), spoilt(y, filler), where=ROWS)
        assert_trees_close(found, analysis(KEY, FLOATS, y, where=ROWS))


def test_a_mask_screens_and_ranks_its_rows_alone():
    scores = jax.device_get(dsel.jax.screen(KEY, FLOATS, MEASURED, where=ROWS))
    screen = dsel.screen(FLOATS[ROWS], MEASURED[ROWS], seed=SEED)
    np.testing.assert_allclose(scores.score[screen.subsets[:, 0]], screen.score, atol=2e-3)
    np.testing.assert_allclose(scores.p_value[screen.subsets[:, 0]], screen.p_value, atol=1e-6)

    ranked = dsel.jax.rank(KEY, FLOATS, MEASURED, top=6, where=ROWS)
    ranking = dsel.rank(FLOATS[ROWS], MEASURED[ROWS], top=6)
    assert ranked.features.tolist() == ranking.features.tolist()
    np.testing.assert_allclose(ranked.score, ranking.score, atol=1e-5)


def test_the_papers_rule_reads_only_the_rows_of_a_mask():
    paper = functools.partial(select_codes, rule="paper", where=ROWS)
    selection = paper(KEY, spoilt(CODES, 200), spoilt(CLASSES, -1))
    assert_trees_close(selection, paper(KEY, CODES, CLASSES))
    result = dsel.select(CODES[ROWS], CLASSES[ROWS], rule="paper", max_features=3)
    assert picks_of(selection)[:3] == result.features.tolist()
    assert selection.h[:3].tolist() == pytest.approx([step.h for step in result.steps], abs=0.03)


@pytest.mark.parametrize("rows", [CLASSES == 1, np.zeros(N_ROWS, bool)], ids=["one class", "no rows"])
def test_a_mask_with_nothing_to_explain_comes_back_as_a_status(rows):
    selection = select_codes(KEY, CODES, CLASSES, where=rows)
    assert (selection.stop_reason, selection.count) == (StopReason.ONE_CLASS, 0)


@pytest.mark.slow
def test_vmap_over_keys_tables_and_masks_equals_a_loop():
    keys = jax.random.split(KEY, 3)
    Xs, ys = (np.stack(part) for part in zip(*(planted(seed=seed) for seed in range(3)), strict=True))
    ys[1] = ys[0]  # unrelated to its X, so this member stops first
    masks = np.arange(3)[:, None] != FOLD

    def select(key, X, y, rows):
        return select_codes(key, X, y, where=rows)

    looped = jax.tree.map(lambda *parts: np.stack(parts), *map(select, keys, Xs, ys, masks))
    assert_trees_close(jax.vmap(select)(keys, Xs, ys, masks), looped)
    assert looped.count[1] < 3 <= min(looped.count[0], looped.count[2])


# Groups

TRIO = np.arange(N_ROWS) // 3
FIRST_OF_TRIO = 3 * TRIO


def lasting_and_passing_causes():
    """Column 3 is the same within each trio, and column 17 is not."""
    X = np.where(np.arange(40) < 10, CODES[FIRST_OF_TRIO], CODES)
    risk = 2.0 * X[:, 3] + 2.0 * X[:, 17] + np.random.default_rng(1).logistic(size=N_ROWS)
    return X, (risk > 4).astype(np.int32)


@pytest.mark.parametrize(
    ("table", "compared"),
    [
        ((CODES, CLASSES), {"within"}),
        ((CODES[FIRST_OF_TRIO], CLASSES[FIRST_OF_TRIO]), {"between"}),
        (lasting_and_passing_causes(), {"within", "between"}),
    ],
    ids=["within", "between", "both"],
)
@pytest.mark.slow
def test_groups_mean_what_they_do_in_the_eager_loop(table, compared):
    result = assert_selection_is_the_eager_one(select_codes(KEY, *table, groups=TRIO), *table, groups=TRIO)
    assert {step.compared for step in result.steps} == compared


@pytest.mark.slow
def test_groups_within_a_mask():
    X, y = lasting_and_passing_causes()
    selection = select_codes(KEY, spoilt(X, 200), spoilt(y, -1), groups=spoilt(TRIO, -1), where=ROWS)
    result = dsel.select(X[ROWS], y[ROWS], groups=TRIO[ROWS], seed=SEED, max_features=MAX_FEATURES)
    assert picks_of(selection) == result.features.tolist()
    assert {3, 17} <= set(result.features)


@pytest.mark.slow
def test_bad_groups():
    for groups in (TRIO - 1, TRIO + N_ROWS):
        assert select_codes(KEY, CODES, CLASSES, groups=groups).stop_reason == StopReason.INVALID_CODES
    with pytest.raises(ValueError, match=r"groups must have shape \(600,\)"):
        select_codes(KEY, CODES, CLASSES, groups=TRIO[1:])
    with pytest.raises(ValueError, match="the paper's rule takes no groups"):
        select_codes(KEY, CODES, CLASSES, groups=TRIO, rule="paper")


@pytest.mark.slow
def test_a_screen_of_floats_with_groups_equals_the_eager_one():
    X = np.where(np.arange(FLOATS.shape[1]) % 2, FLOATS[FIRST_OF_TRIO], FLOATS)
    for y in (MEASURED, MEASURED[FIRST_OF_TRIO], np.float32(MEASURED > 1)):
        scores = jax.device_get(dsel.jax.screen(KEY, X, y, groups=TRIO))
        screen = eager(dsel.screen, X, y, groups=TRIO)
        np.testing.assert_allclose(scores.score[screen.subsets[:, 0]], screen.score, atol=2e-3)
