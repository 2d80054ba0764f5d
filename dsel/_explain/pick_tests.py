"""Each kept pick's nominal p-value, given the other kept picks, and how much of the target they explain together."""

import numpy as np

from dsel._checks.nominal_p import chi_square_p
from dsel._explain.alternatives import Situation
from dsel._explain.null_model import NullModel
from dsel._explain.saddlepoint import MIN_Z
from dsel._explain.steps import TREND, Settled
from dsel._kernel.passes import Pass
from dsel._kernel.rounding import TINY
from dsel._problem.engine import EagerEngine
from dsel._results import Step
from dsel._rule.picks import NONE, Picks
from dsel._rule.products import product_pass
from dsel._rule.target import Target
from dsel._rule.tests import TestPass
from dsel._typing import FloatArray


def p_of_pick(engine: EagerEngine, settled: Settled, step: Step, null: NullModel, own: FloatArray) -> float | None:
    """Test the terms of a pick's effect, whose design is `own`. The null model holds those of all other kept columns.

    The rule's tests serve where that model cannot. They also see what has no term, such as a change in the spread.
    """
    position = settled.position_of_kept[step.features[0]]
    is_one_comparison = len(own) == 1 and not settled.picks.is_interaction[position] and step.partner is None
    if not null.makes_the_test:
        is_trend = step.test == TREND and null.target.responses.shape[0] == 1
        return _p_of_trend(engine, settled.picks, position, null) if is_trend else _p_by_rule(engine, settled, position)
    if is_one_comparison:
        return _p_of_trend(engine, settled.picks, position, null)

    whole = NullModel(null.target, np.concatenate([null.design, own]))
    likelihood_ratio = null.deviance - whole.deviance
    if null.target.is_measured:
        n_free_rows = null.in_use.sum() - whole.n_coefficients
        likelihood_ratio = n_free_rows * np.log(null.deviance / (whole.deviance + TINY) + TINY)
    p_value = _p_of(likelihood_ratio, whole.n_coefficients - null.n_coefficients)
    by_rule = _p_by_rule(engine, settled, position) if step.test != TREND else None
    return p_value if by_rule is None else min(p_value, by_rule)


def _p_of_trend(engine: EagerEngine, picks: Picks, position: int, null: NullModel) -> float:
    """Test it as a screen does."""
    amounts = np.asarray(engine.fetch(picks.column[position]).amounts)[None, :]
    if null.makes_the_test:
        z: FloatArray = null.z_of(amounts).astype(np.float64)
    else:
        situation = Situation(engine, picks, position)
        z = _scores_of_pick(situation, TestPass(situation.given, sampler=None))["z"]
    if null.may_be_far_from_normal and abs(z[0]) > MIN_Z:
        z *= null.saddlepoints_of(amounts, 0, z).factor
    return _p_of(z[0] ** 2, 1)


def _p_by_rule(engine: EagerEngine, settled: Settled, position: int) -> float | None:
    """Make the rule's own tests of a pick, and take the best. Give None for an interaction that they no longer show."""
    picks = settled.picks
    situation = Situation(engine, picks, position)
    if situation.partner != NONE:
        work = product_pass(engine, situation.given, picks.trend[None, situation.partner])
        return _p_of(float(_scores_of_pick(situation, work)["z"]) ** 2, 1)
    if picks.is_interaction[position]:
        if not situation.given.is_exact:
            return None
    elif int(picks.column[position]) in settled.in_review:
        return _p_of(*settled.in_review[int(picks.column[position])])
    scores = _scores_of_pick(situation, situation.tests)
    best = np.argmax(scores["t"])
    return _p_of(scores["statistic"][best], scores["by_chance"][best])


def _scores_of_pick(situation: Situation, work: Pass) -> dict[str, FloatArray]:
    engine, picks = situation.engine, situation.picks
    column = int(picks.column[situation.position])
    scores = engine.score(work, np.arange(engine.has_trend.shape[0]) == column, among=picks.column[picks.in_use])
    return {name: np.asarray(values, np.float64)[..., column] for name, values in scores.by_column.items()}


def _p_of(chi_square: float, degrees_of_freedom: float) -> float:
    return float(chi_square_p(np.array([chi_square]), np.array([degrees_of_freedom]))[0])


def share_explained(target: Target, of_covariates: FloatArray, of_picks: FloatArray) -> float:
    """Give the share of the variance or the deviance that the picks' design explains beyond that of the covariates."""
    designs = (of_covariates[:0], of_covariates, np.concatenate([of_covariates, of_picks]))
    whole, before, after = (NullModel(target, design).deviance for design in designs)
    return max(before - after, 0) / (whole + TINY)
