"""The product test, which finds a column that acts only together with a pick. This runs on the host only.

Merged cells mix the levels of the picks, so the per-cell test cannot run in them. This test takes its place. It is a
regression's score test of the product of a column's values and a pick's values:

    z = sum(residual x product) / sqrt(sum(variance x product²))

The residual is what the merged cells leave of the response. The test needs no shuffles. Its p-value comes from the
normal distribution, and is multiplied by the number of products (Bonferroni's correction).

A pass gives a rough z for every product. Only the few columns that come near the threshold are then tested with care.
"""

import math
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.cells import Cells
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import sum_by_key
from dsel._kernel.terms.responses import indicated_classes, moments_by_cell
from dsel._method.admission import Attempt, admit_all, best_candidates
from dsel._method.cell_mode import MERGED_SHARE_OF_ALPHA
from dsel._method.driver import HostDriver
from dsel._method.pick_terms import terms_by_pick
from dsel._method.picks import Picks
from dsel._method.significance.combined import bonferroni_z
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

NAME = "product"  # what `Step.test` says

SHARE_OF_ALPHA = 1 - MERGED_SHARE_OF_ALPHA

# The rough z takes all rows to vary alike. Where they do not, it can fall short of the careful z by about this much.
ROUGH_Z_SHORTFALL = 1.0

# At most so many columns are tested with care. More than a few come that far only if they are copies of each other.
MAX_FINALISTS = 16

# One pass takes at most so many rows x responses x picks, which are 64 MB. More picks than that take further passes.
MAX_SERIES_ENTRIES = 1 << 24

# In a regression, each term's sum of squares is raised by this share. So terms may repeat each other.
REGRESSION_RIDGE = 1e-6

# A product counts as having at least this share of its sum of squares left beside the picks. Less would be rounding.
MIN_UNEXPLAINED_SHARE = 0.01


class ProductAttempt(NamedTuple):
    attempt: Attempt
    partners: IntArray  # (columns,) for each admitted candidate, the position of the pick that it acts with


class _Leads(NamedTuple):
    """Each candidate's best product, by its rough z. Every field has a value for each column."""

    z: FloatArray
    partner: IntArray  # the pick, as an index into `_ProductTest.partner_values`
    response: IntArray


def can_test_products(driver: HostDriver, picks: Picks, eligible: BoolArray) -> bool:
    """Say whether there are products to test. Rows within a group are not independent, as the test would assume."""
    has_partner = driver.has_trend[np.asarray(picks.features)].any()
    return bool(picks.strata is None and has_partner and driver.has_trend[eligible].any())


def test_products(driver: HostDriver, merged_cells: Cells, picks: Picks, eligible: BoolArray) -> ProductAttempt:
    """Test the products of the candidates with the picks. Those that are not tested with care get a p-value of 1."""
    options = driver.options
    candidates = eligible & driver.has_trend
    test = _ProductTest(driver, merged_cells, picks)
    n_tests = options.order * int(np.count_nonzero(candidates)) * test.n_series
    allowed_p = SHARE_OF_ALPHA * options.alpha
    z_to_reach = bonferroni_z(allowed_p, n_tests)

    leads = test.find_leads(candidates)
    comes_near = candidates & (leads.z > z_to_reach - ROUGH_Z_SHORTFALL)
    finalists = np.flatnonzero(best_candidates(leads.z, comes_near, MAX_FINALISTS))
    z = np.zeros(len(eligible))
    p_value = np.ones(len(eligible))
    for column, values in zip(finalists, driver.trend_terms(finalists), strict=True):
        z[column] = test.careful_z(values, leads.partner[column], leads.response[column])
        p_value[column] = min(n_tests * math.erfc(z[column] / math.sqrt(2)), 1)

    # So far out, the normal distribution is only a guide. So no p-value is reported below that of the shuffles.
    lowest_p = options.order / (1 + options.n_shuffles)
    evidence = admit_all(NUMPY, eligible)._replace(
        is_admitted=p_value <= allowed_p,
        p_value=np.maximum(p_value, lowest_p),
        t=np.maximum(z, np.where(candidates, np.minimum(leads.z, z_to_reach), 0)),
        t_uses_order=candidates,
        rank_by_t=candidates,
    )
    return ProductAttempt(Attempt(merged_cells, evidence, picks.model_weights), test.partner_positions[leads.partner])


class _ProductTest:
    """What all products of one step share. Its arrays have the table's rows as their last axis."""

    def __init__(self, driver: HostDriver, cells: Cells, picks: Picks) -> None:
        self.driver = driver
        self.cells = cells
        features = np.asarray(picks.features)
        self.partner_positions = np.flatnonzero(driver.has_trend[features])
        partners = [picks.column_at(position) for position in self.partner_positions.tolist()]
        self.partner_values = np.array([driver.trend_of_pick(partner) for partner in partners])
        terms = [np.asarray(of_pick) for of_pick in terms_by_pick(picks, picks.in_use(NUMPY))]
        self.pick_terms = np.concatenate([np.ones((1, cells.n_rows)), *terms], dtype=np.float64)

        target = driver.measured_target
        if target is None:
            responses = np.asarray(cells.y) == np.array(indicated_classes(cells.n_classes))[:, None]
        else:
            responses = target.scores[None, :]
        moments = moments_by_cell(NUMPY, cells, target)
        cell_variances = moments.squares / NUMPY.maximum(moments.sizes - 1, 1)
        self.residuals = responses - np.asarray(moments.mean[cells.cell_of_row]).T  # (responses, rows)
        self.variances = np.asarray(cell_variances[cells.cell_of_row]).T
        self.n_series = len(self.partner_values) * len(responses)

    def find_leads(self, candidates: BoolArray) -> _Leads:
        """Correlate the candidates with each residual times each pick."""
        n_responses = len(self.residuals)
        best_z = np.zeros(len(candidates))
        best_series = np.zeros(len(candidates), np.intp)
        for partners in even_slices(len(self.partner_values), MAX_SERIES_ENTRIES // self.residuals.size):
            series = (self.partner_values[partners, None, :] * self.residuals).reshape(-1, self.cells.n_rows)
            # If two picks interact, the neighbours of either would otherwise fill the list of finalists.
            series = _unexplained(series, self.pick_terms, np.ones(self.cells.n_rows))
            series /= series.std(axis=1, keepdims=True) + TINY
            z, series_of_column = self.driver.correlate_columns(series.T.astype(np.float32), candidates)
            is_better = z > best_z
            best_z[is_better] = z[is_better]
            best_series[is_better] = partners.start * n_responses + series_of_column[is_better]
        return _Leads(best_z, partner=best_series // n_responses, response=best_series % n_responses)

    def careful_z(self, values: FloatArray, partner: int, response: int) -> float:
        """Give |z| for the product of a column's values (rows,) with one pick.

        A column that is correlated with another pick must not be credited with that pick's interaction. So the product
        keeps only what the picks and their own products with the partner do not explain.

        The variance is taken from the cells or from the squared residuals, whichever gives more. The first would be too
        low where the scatter differs within a cell, and the second where a rare class happens to miss a rare value.
        """
        residuals = self.residuals[response]
        variances = self.variances[response]
        partner_values = self.partner_values[partner]
        terms = np.concatenate([self.pick_terms, self.pick_terms * partner_values, values[None, :]])
        whole_product = values * partner_values
        product = _unexplained(whole_product[None, :], terms, variances)
        cell_sums = np.asarray(sum_by_key(NUMPY, self.cells.cell_of_row, product, self.cells.n_cells))
        product = (product - (cell_sums / np.asarray(self.cells.cell_sizes))[:, self.cells.cell_of_row])[0]

        least_variance = MIN_UNEXPLAINED_SHARE * variances @ whole_product**2
        variance = max(variances @ product**2, residuals**2 @ product**2, least_variance)
        return float(abs(residuals @ product) / math.sqrt(variance + TINY))


def _unexplained(series: FloatArray, terms: FloatArray, weights: FloatArray) -> FloatArray:
    """Give what a weighted regression on the terms (terms, rows) leaves of each of some series (series, rows)."""
    weighted_terms = terms * weights
    gram = weighted_terms @ terms.T
    gram += np.diag(REGRESSION_RIDGE * np.diag(gram) + TINY)
    coefficients = np.linalg.solve(gram, weighted_terms @ series.T)
    unexplained: FloatArray = series - coefficients.T @ terms
    return unexplained
