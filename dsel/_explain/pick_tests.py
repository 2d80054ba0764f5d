"""Each kept pick's nominal p-value, given the other kept picks, and how much of the target they explain together."""

import numpy as np

from dsel._checks.nominal_p import chi_square_p
from dsel._explain.alternatives import Place, Situation
from dsel._explain.nominal import chi_square_of_trends
from dsel._explain.null_model import NullModel
from dsel._explain.saddlepoint import MIN_Z
from dsel._kernel.rounding import TINY
from dsel._problem.engine import EagerEngine
from dsel._rule.picks import NONE, Picks, target_in_tests
from dsel._rule.products import product_pass
from dsel._rule.target import Target
from dsel._rule.tests import TestPass
from dsel._typing import FloatArray


def p_of_pick(engine: EagerEngine, picks: Picks, place: Place, others: FloatArray, are_all: bool) -> float | None:
    """Make the test that admitted a pick once more. Give None for an interaction that merged cells cannot show.

    `others` is the design of the other kept columns, if they `are_all` in it.
    """
    column = int(picks.column[place.position])
    situation = Situation(engine, picks, place.position)
    is_pick = np.arange(len(engine.is_ordered)) == column
    kept = picks.column[picks.in_use]
    if situation.partner != NONE:
        work = product_pass(engine, situation.given, picks.trend[None, situation.partner])
        z = np.asarray(engine.score(work, is_pick, kept).by_column["z"], np.float64)[is_pick]
        return float(chi_square_p(z * z, np.ones(1))[0])

    if not (place.has_trend and engine.is_ordered[column]):
        if picks.is_interaction[place.position] and not situation.given.is_exact:
            return None
        by_column = engine.score(situation.tests, is_pick, kept).by_column
        best = int(np.argmax(np.asarray(by_column["t"])[:, column]))
        statistic, by_chance = (np.asarray(by_column[name])[best, is_pick] for name in ("statistic", "by_chance"))
        return float(chi_square_p(statistic, by_chance)[0])

    null = NullModel(target_in_tests(engine, picks, situation.is_given), others, are_all)
    amounts = np.asarray(engine.fetch(column).amounts)[None, :]
    if null.makes_the_test:
        z = null.z_of(amounts)[None, :].astype(np.float64)
    else:
        by_column = engine.score(TestPass(situation.given, sampler=None), is_pick, kept).by_column
        z = np.asarray(by_column["z"], np.float64)[:, is_pick]
    if not null.target.is_measured:
        for response in np.flatnonzero(np.abs(z) > MIN_Z).tolist():
            z[response] *= null.saddlepoints_of(amounts, response, z[response]).factor
    return float(chi_square_p(*chi_square_of_trends(null, z))[0])


def share_explained(target: Target, of_covariates: FloatArray, of_picks: FloatArray) -> float:
    """Give the share of the variance or the deviance that the picks' design explains beyond that of the covariates."""
    designs = (of_covariates[:0], of_covariates, np.concatenate([of_covariates, of_picks]))
    whole, before, after = (_deviance(NullModel(target, design)) for design in designs)
    return max(before - after, 0) / (whole + TINY)


def _deviance(model: NullModel) -> float:
    residuals = model.residuals.astype(np.float64)
    if model.target.is_measured:
        return float(np.sum(residuals**2))
    misses = (
        np.abs(residuals[0]) if len(residuals) == 1 else np.vecdot(residuals.T, np.asarray(model.target.responses).T)
    )
    return float(-2 * np.sum(np.log(np.maximum(1 - misses, TINY))))
