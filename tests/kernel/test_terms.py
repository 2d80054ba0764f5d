"""The sums behind the trend and bend tests, against least squares."""

import numpy as np
import oracle
import pytest

from dsel._problem.prepare import prepare
from dsel._kernel.registry import load_backend
from dsel._kernel.scoring import Scorer, Shuffles
from dsel._kernel.streams import Purpose, Stream
from dsel._kernel.terms.summing import OrderRequest
from dsel._method.conditioning import condition_on
from dsel._method.significance.registry import TESTS
from dsel._options import Options

N_ROWS = 400


def table(random, candidates, given):
    """Column 0 is given, and the candidates follow it a little."""
    first = random.normal(size=N_ROWS) if given == "measured" else np.minimum(random.geometric(0.01, N_ROWS), 150)
    latent = random.normal(size=(N_ROWS, 3)) + ((first - first.mean()) / first.std())[:, None]
    X = {"genotypes": np.digitize(latent, [0, 1]), "scores": np.clip(np.round(2 * latent), -3, 5), "measured": latent}
    X = X[candidates].astype(np.float32)
    if candidates != "genotypes" or given == "nothing":  # in several cells, the counts only estimate what these add
        X[random.random(X.shape) < 0.1] = np.nan
    return np.column_stack([first, X]).astype(np.float32), latent[:, 0] + random.normal(size=N_ROWS)


@pytest.mark.parametrize(
    ("candidates", "given", "n_classes"),
    [
        ("genotypes", "nothing", 2),
        ("genotypes", "levels", 3),
        ("genotypes", "nothing", None),
        ("genotypes", "measured", 3),
        ("scores", "levels", 2),
        ("measured", "measured", 3),
        ("measured", "measured", None),
    ],
)
def test_the_sums_follow_the_oracle(put, candidates, given, n_classes):
    X, y = table(np.random.default_rng(0), candidates, given)
    include = [] if given == "nothing" else [0]
    options = Options(
        n_permutations=19, target_bins=n_classes, include=include, categorical=[0] if given == "levels" else []
    )
    problem = prepare(put(X), y, options)
    picks, exact_cells = problem.start()
    cells = condition_on(problem.driver, exact_cells, picks, picks.in_use(np), merge=False).test_cells
    target = problem.measured_target
    labels = problem.sampler.shuffles(Stream(Purpose.STEP, 0), cells, target=target)
    if target is None:
        responses = (labels[:, None, :] == np.arange(n_classes)[:, None]).astype(float)[:, int(n_classes == 2) :]
    else:
        responses = target.score_of_grade[labels][:, None, :]
    rows = cells.row_order
    pick_terms = None if cells.pick_terms is None else cells.pick_terms[:, rows]

    backend = problem.source.backend
    scorer = Scorer(
        backend, cells, None, Shuffles(labels, TESTS, order=OrderRequest(problem.driver.highest_kind, target))
    )
    n_checked = 0
    for block in (block for reader in problem.source.readers for block in reader.blocks() if block.order):
        pooled = scorer.count(block.codes, block.n_levels)[0].pooled
        trend, bend = scorer.sum_terms(block.codes, block.n_levels, block.order, pooled)
        magnitudes = backend.to_host(block.codes if block.order.magnitudes is None else block.order.magnitudes)
        knots = backend.to_host(block.order.scales.knot)
        for place in np.flatnonzero(block.columns > 0):
            is_missing = np.isnan(X[:, block.columns[place]])
            distance = np.where(is_missing, np.nan, magnitudes[:, place] - knots[place].astype(float))[rows]
            for sums, term in ((trend, distance), (bend, np.abs(distance))):
                covariance, variance = oracle.term_sums(term, responses, cells.cell_of_row[rows], pick_terms)
                np.testing.assert_allclose(backend.to_host(sums.variance)[:, place], variance, rtol=1e-3)
                error = backend.to_host(sums.covariance)[..., place] - covariance
                assert np.abs(error / np.sqrt(variance)[:, None]).max() < 2e-3
            n_checked += 1
    assert n_checked == 3


@pytest.mark.parametrize(
    "values",
    [
        np.linspace(-1, 1, 1000) * 1.7e308,
        np.linspace(0, 1e-30, 1000, dtype=np.float32),
        1_700_000_000_000_000_000 + 10**9 * np.arange(1000),
        np.linspace(-128, 127, 1000).astype(np.int8),
        np.concatenate([np.full(50, -np.inf), np.arange(900), np.full(50, np.inf)]),
    ],
    ids=["huge", "tiny", "nanoseconds", "int8", "infinite"],
)
def test_magnitudes_rise_evenly_between_the_clipped_ends(values):
    source = prepare(np.tile(values, 2)[:, None], np.arange(2000) % 2, Options()).source
    (block,) = source.readers[0].blocks()
    magnitudes = load_backend("numpy").to_host(block.order.magnitudes)[:1000, 0].astype(int)
    assert magnitudes[:11].tolist() == [0] * 11
    assert magnitudes[-11:].tolist() == [254] * 11
    assert set(np.diff(magnitudes)) <= {0, 1, 2}
    assert block.order.scales.knot[0] == pytest.approx(127, abs=1)
