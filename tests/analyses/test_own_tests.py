"""A screen's z, nominal p-values and inflation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from tables import planted

import dsel
from dsel._checks.nominal_p import chi_square_p

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def in_column_order(screen, values):
    return values[np.argsort(screen.subsets[:, 0])]


def two_ancestries(n_rows=600, n_columns=400, seed=0):
    """Genotypes, then a principal component. The class depends on ancestry alone."""
    random = np.random.default_rng(seed)
    ancestry = random.integers(2, size=n_rows)
    X = random.binomial(2, random.uniform(0.2, 0.6, (2, n_columns))[ancestry])
    component = 0.03 * ancestry + random.normal(0, 0.002, n_rows)
    return np.column_stack([X, component]), (random.random(n_rows) < 0.15 + 0.35 * ancestry).astype(int)


@pytest.mark.parametrize("is_measured", [False, True])
def test_z_is_the_signed_correlation(is_measured):
    X, y = planted()
    if is_measured:
        y = y + np.random.default_rng(0).uniform(-1, 1, len(y))
    screen = dsel.screen(X, y)
    expected = np.corrcoef(y, X.T)[0, 1:] * np.sqrt(len(y) - 1)
    np.testing.assert_allclose(in_column_order(screen, screen.z), expected, atol=0.03)
    as_z = stats.norm.isf(screen.p_nominal / 2)
    np.testing.assert_allclose(as_z, np.abs(screen.z), rtol=1e-3 if is_measured else 0.05, atol=1e-6)
    assert screen.inflation == pytest.approx(np.median(screen.z**2) / stats.chi2.median(1), rel=0.01)
    assert dsel.screen(X, y, top=2).inflation == screen.inflation


@pytest.mark.parametrize("given", [[], [0]])
def test_the_sign_follows_the_labels_and_not_the_first_row(given):
    X, y = planted()
    for rows in (np.argsort(y), np.argsort(-y)):
        screen = dsel.screen(X[rows], np.array(["control", "case"])[y[rows]], given=given)
        assert (screen.names[0], screen.reference_class) == ("x3", "control")
        assert screen.z[0] > 10
        assert "go with case" in str(screen)


def test_given_a_covariate_z_is_that_of_a_regression_on_the_complete_rows():
    X, y = two_ancestries(n_columns=12)
    X[:, :12][np.random.default_rng(1).random((600, 12)) < 0.03] = np.nan
    X = X.astype(np.float32)
    screen = dsel.screen(X, y, given=[12], n_permutations=19, n_draws=4)
    expected = [sm.Logit(y, sm.add_constant(X[:, [j, 12]]), missing="drop").fit(disp=0).tvalues[1] for j in range(12)]
    np.testing.assert_allclose(in_column_order(screen, screen.z), expected, atol=0.04)


def test_a_measured_target_given_a_covariate_and_a_copy_of_that_covariate():
    X, y = two_ancestries(n_columns=12)
    X = np.column_stack([X, X[:, 0]])
    y = y + np.random.default_rng(0).uniform(-1, 1, len(y))
    screen = dsel.screen(X, y, given=[0, 12])
    known = sm.add_constant(np.column_stack([X[:, 0] == 1, X[:, 0] == 2, X[:, 12]]))
    expected = [sm.OLS(y, np.column_stack([known, X[:, j]])).fit().tvalues[-1] for j in range(1, 12)]
    np.testing.assert_allclose(in_column_order(screen, screen.z), [*expected, 0], atol=0.04)
    assert in_column_order(screen, screen.p_nominal)[-1] == pytest.approx(1, abs=1e-4)


def test_ancestry_inflates_a_screen_until_it_is_given():
    X, y = two_ancestries()
    plain = dsel.screen(X, y, exclude=[400])
    adjusted = dsel.screen(X, y, given=[400])
    assert plain.inflation > 3
    (note,) = (note for note in plain.notes if "inflation" in note)
    assert "Many true causes" in note
    assert "--given" in note
    assert "That is high" in str(plain)
    assert adjusted.inflation == pytest.approx(1, abs=0.3)
    assert not any("inflation" in note for note in adjusted.notes)

    qq = plain.plot().axes[-1]
    assert f"{plain.inflation:.2f}" in qq.get_title()
    assert qq.lines[-1].get_ydata()[0] == pytest.approx(-np.log10(plain.p_nominal.min()))


@pytest.mark.parametrize("kind", ["labels", "classes", "groups", "labels, given", "classes, given"])
def test_the_nominal_p_of_noise_is_uniform(kind):
    random = np.random.default_rng(0)
    X = random.integers(3, size=(600, 800))
    y = np.minimum(X[:, 0] + random.integers(3, size=600), 2 if "classes" in kind else 1)
    screen = dsel.screen(
        X,
        y,
        categorical=range(800) if "labels" in kind else (),
        given=[0] if "given" in kind else (),
        groups=np.arange(600) // 4 if kind == "groups" else None,
    )
    assert np.isnan(screen.z).all() == (kind != "groups")
    assert stats.kstest(screen.p_nominal, "uniform").pvalue > 0.001


def test_columns_without_a_test():
    X, y = planted(p=5, causes=(3,))
    frame = pd.DataFrame(X).add_prefix("g").assign(constant=1, text=np.array(list("abc"))[X[:, 3]])
    table = dsel.screen(frame, y).to_frame().set_index("column")
    assert table.z.isna()[["g3", "text", "constant"]].tolist() == [False, True, True]
    assert table.p_nominal["text"] < 1e-20
    assert table.p_nominal["constant"] == 1
    pairs = dsel.screen(frame, y, order=2)
    assert (pairs.z, pairs.p_nominal, pairs.inflation) == (None, None, None)


@pytest.mark.parametrize("degrees_of_freedom", [1, 2, 5, 400])
def test_the_tail_of_a_chi_square(degrees_of_freedom):
    values = np.append(np.linspace(0, 1200, 500), degrees_of_freedom)
    ours = chi_square_p(values, np.full(len(values), degrees_of_freedom))
    np.testing.assert_allclose(ours, stats.chi2.sf(values, degrees_of_freedom), rtol=1e-10)


def test_the_tail_of_a_chi_square_is_never_nan_or_zero():
    chi_squares = np.array([-1e-7, -1e-7, 1e6, 1e6], np.float32)
    assert chi_square_p(chi_squares, np.array([1.0, 2, 1, 2])).tolist() == [1, 1, 1e-300, 1e-300]


def test_a_constant_covariate_changes_no_z():
    X, y = planted(p=5, causes=(3,))
    X[:, 0] = 1
    np.testing.assert_allclose(dsel.screen(X, y, given=[0]).z, dsel.screen(X[:, 1:], y).z, atol=0.03)
