"""A selection at a false discovery rate. It goes on while the false picks to expect stay within `fdr` of all picks.

Chance brings so many columns to the winner's score as `tails` counts. That alone would be too few: each pick turns the
residual, which gives the noise a new chance. That matters most in a wide table with few rows.
"""

import math

from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence
from dsel._rule.state import Memory, Outcome, State
from dsel._typing import Array


def allowed_count(engine: Engine, state: State) -> Array:
    """Give the highest count by chance that the winner of a step may have."""
    xp = engine.xp
    n_picks = xp.count_nonzero(state.picks.in_use) - state.n_included + 1
    return (engine.options.fdr or 0) * n_picks - state.memory.n_renewed


def at_rate(engine: Engine, evidence: Evidence, allowed: Array) -> Evidence:
    """Admit the columns by their counts in the place of alpha, if the user has asked for a rate."""
    if engine.options.fdr is None:
        return evidence
    return evidence._replace(is_admitted=evidence.n_by_chance <= allowed)


def with_renewed(engine: Engine, memory: Memory, outcome: Outcome) -> Memory:
    """Add the columns of noise that a pick brings anew to its own score.

    A pick with the statistic z² turns the residual by the angle sqrt((z² + cells) / rows), since the cells are made
    anew too. Such a turn renews the columns that lie beyond z at the rate z² angle² / 2 (Pickands).
    """
    xp = engine.xp
    evidence, given, winner = outcome.evidence, outcome.given, outcome.winner
    assert given is not None
    n_cells = xp.max(given.cells.cell_of_row) + 1
    squared_angle = 2 * math.log(2) * xp.maximum(evidence.gain[winner], 0) + n_cells / given.residual.n_rows
    rate = (evidence.score[winner] + 1) ** 2 * squared_angle / 2
    n_renewed = evidence.n_by_chance[winner] * (1 - xp.exp(xp.negative(rate)))
    return memory._replace(n_renewed=memory.n_renewed + xp.astype(n_renewed, xp.float32))
