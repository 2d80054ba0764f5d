"""A selection at a false discovery rate. It goes on while the false picks to expect stay within `fdr` of all picks.

Chance brings so many columns to the winner's score as `tails` counts. That alone would be too few: each pick turns the
residual, which gives the noise a new chance. In a wide table with few rows, a rate of 20% would then become 44%.
"""

import math

from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence
from dsel._rule.state import Memory, Outcome, State
from dsel._typing import Array, BoolScalar


def allowed_count(engine: Engine, state: State, is_visit: BoolScalar) -> Array:
    """Give the highest count by chance that the winner of a turn may have."""
    xp = engine.xp
    n_picks = xp.count_nonzero(state.picks.in_use) - state.n_included + xp.logical_not(is_visit)
    return (engine.options.fdr or 0) * n_picks - state.memory.n_renewed


def at_rate(engine: Engine, evidence: Evidence, allowed: Array) -> Evidence:
    """Admit the columns by their counts in the place of alpha, if the user has asked for a rate."""
    if engine.options.fdr is None:
        return evidence
    return evidence._replace(is_admitted=evidence.n_by_chance <= allowed)


def with_renewed(engine: Engine, memory: Memory, outcome: Outcome) -> Memory:
    """Add the columns of noise that a pick brings anew to its own score.

    A pick with the statistic z² turns the residual by the angle z / sqrt(rows). Each such turn renews a share
    z² angle² / 2 of the columns that lie beyond z, as long as that share is small (Pickands).
    """
    xp = engine.xp
    score, gain, count = (
        field[outcome.winner] for field in (outcome.evidence.score, outcome.evidence.gain, outcome.evidence.n_by_chance)
    )
    squared_angle = 2 * math.log(2) * xp.maximum(gain, 0)
    rate = (score + 1) ** 2 * squared_angle / 2
    return memory._replace(n_renewed=memory.n_renewed + xp.astype(count * rate / (1 + rate), xp.float32))
