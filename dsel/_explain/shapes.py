"""The shape of a kept pick's effect: a straight line, a U, or one that depends on another column.

The test that admitted a pick says none of these for certain. These checks only decide how its effect is described, so
they look at small tables of its levels, and ignore the other picks.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from dsel._explain.estimates import LEAST_RIDGE
from dsel._explain.newton import fit
from dsel._explain.steps import BEND, PATTERN, Settled, follows_values
from dsel._explain.variables import Terms, Variable, pick_terms
from dsel._input.encoding.levels import count_by_level_and_class, distinct_of
from dsel._kernel.rounding import TINY
from dsel._problem.problem import Problem
from dsel._rule.regression import Rows
from dsel._typing import Array, FloatArray, IntArray

# A departure from the simpler shape must have this T, which chance reaches less than once in a thousand times.
MIN_T_OF_INTERACTION = 2.5
MIN_T_OF_CURVE = 3.0

# It must also be this share of the pick's whole effect, because very many rows make any trifle significant.
MIN_SHARE_OF_INTERACTION = 1 / 4
MIN_SHARE_OF_CURVE = 1 / 20

# Each arm of a U must rise from the middle with this z, and with this share of the other arm's.
MIN_Z_OF_ARM = 1.5
MIN_SHARE_OF_ARM = 1 / 5

# With more, the table of a pick and its partner would be too sparse to judge.
MAX_LEVELS_OF_PARTNER = 32
MAX_DEGREES_OF_FREEDOM = 48

CONVERGED_CHI_SQUARE = 1e-3


def with_shapes(problem: Problem, settled: Settled) -> Settled:
    """Call a bend so only if it is a U, and look for the partner of each kept pick that shows no trend.

    Of two picks that interact, only the later gets a partner.
    """
    if not problem.options.calibrated:
        return settled
    codes_of = {column: np.asarray(settled.picks.codes[place]) for column, place in settled.position_of_kept.items()}
    steps = list(settled.steps)
    for index, step in reversed(list(enumerate(steps))):
        column = step.features[0]
        if step.test == BEND and not _is_a_u(problem, column):
            step = dataclasses.replace(step, test=PATTERN)
        if len(step.features) == 1 and column in codes_of and not follows_values(step):
            unavailable = {column, *(other.features[0] for other in steps if other.partner == column)}
            t_of = {
                other: _t_of_interaction(problem, codes_of[column], codes)
                for other, codes in codes_of.items()
                if other not in unavailable
            }
            if max(t_of.values(), default=0) > MIN_T_OF_INTERACTION:
                step = dataclasses.replace(step, partner=max(t_of, key=t_of.__getitem__))
        steps[index] = step
    return settled._replace(steps=steps)


def terms_of_steps(problem: Problem, settled: Settled, variables: dict[int, Variable]) -> dict[int, Terms]:
    """Give the terms of each step that has kept a column, by the step's index.

    The variables may hold further rows. Only the problem's own rows decide on the shapes.
    """
    position_of_kept = settled.position_of_kept
    terms = {}
    for index, step in enumerate(settled.steps):
        members = [variables[column] for column in step.features if column in position_of_kept]
        if not members:
            continue
        partner = None if step.partner is None or step.partner not in position_of_kept else variables[step.partner]
        is_straight = follows_values(step)
        if is_straight and partner is None and not members[0].is_binned:
            position = position_of_kept[step.features[0]]
            is_straight = not _is_curved(problem, settled.picks.codes[position], settled.picks.trend[position])
        terms[index] = pick_terms(members, is_straight, partner)
    return terms


def _is_a_u(problem: Problem, column: int) -> bool:
    """Say whether the target leaves the knot in the same direction on both sides.

    The bend test also admits a column that is flat on one side, or has few rows there, as a count of a word has.
    """
    distance = np.asarray(problem.engine.fetch(column).amounts - problem.source.summary.scales.knot[column])
    responses = np.asarray(problem.engine.target.responses, np.float64)
    z_of_arms = []
    for is_in_arm in (distance <= 0, distance >= 0):
        if not is_in_arm.any():
            return False
        term = np.abs(distance[is_in_arm]) - np.abs(distance[is_in_arm]).mean()
        z_of_arms.append(responses[:, is_in_arm] @ term / (np.linalg.norm(term) * responses.std(axis=1) + TINY))
    left, right = z_of_arms
    weaker, stronger = np.sort(np.abs(z_of_arms), axis=0)
    return bool(np.any((left * right > 0) & (weaker > np.maximum(MIN_Z_OF_ARM, MIN_SHARE_OF_ARM * stronger))))


class _Table(NamedTuple):
    """The target in some parts of the rows: a measurement's mean, or each class's share beside the largest class."""

    means: FloatArray  # (responses, parts)
    weights: FloatArray  # (responses, parts) the rows behind each, in units of a measurement's variance
    is_linear: bool

    def misfit(self, terms: FloatArray) -> float:
        """Give the chi-square by which a regression on some terms (terms, parts) falls short of fitting each part."""
        total = 0.0
        for means, weights in zip(self.means, self.weights, strict=True):
            fitted = fit(terms, means, Rows(weights), self.is_linear, LEAST_RIDGE, CONVERGED_CHI_SQUARE)
            predictors = fitted.predictors
            if self.is_linear:
                total += weights @ (means - predictors) ** 2
            else:
                at_best = means * np.log(means + TINY) + (1 - means) * np.log(1 - means + TINY)
                total += 2 * weights @ (at_best - means * predictors + np.logaddexp(0, predictors))
        return max(float(total), 0)


def _table_of(problem: Problem, part_of_row: IntArray) -> _Table:
    """The parts must be numbered from 0 without gaps."""
    if problem.classes.is_measured:
        scores = np.asarray(problem.engine.target.responses[0], np.float64)
        sizes = np.bincount(part_of_row)
        means = np.bincount(part_of_row, weights=scores) / sizes
        noise_variance = max(np.var(scores - means[part_of_row]), np.finfo(np.float32).eps)
        return _Table(means[None, :], sizes[None, :] / noise_variance, is_linear=True)
    counts = count_by_level_and_class(part_of_row, problem.y, problem.study.n_classes).T.astype(np.float64)
    largest = int(counts.sum(axis=1).argmax())
    others = np.delete(counts, largest, axis=0)
    both = others + counts[largest]
    return _Table(others / np.maximum(both, 1), both, is_linear=False)


def _t_of_interaction(problem: Problem, codes: IntArray, codes_of_partner: IntArray) -> float:
    """Test whether the effect of a column's levels differs between those of another. Give 0 if that is a trifle."""
    levels = distinct_of(codes)
    cells = distinct_of(codes_of_partner)
    n_levels = len(levels.values)
    n_cells = len(cells.values)
    per_cell = (n_levels - 1) * (1 if problem.classes.is_measured else problem.study.n_classes - 1)
    if n_cells > MAX_LEVELS_OF_PARTNER or per_cell > MAX_DEGREES_OF_FREEDOM:
        return 0

    parts = distinct_of(cells.index_of_row * n_levels + levels.index_of_row)
    table = _table_of(problem, parts.index_of_row)
    cell_of_part, level_of_part = np.divmod(parts.values, n_levels)
    of_cells = np.eye(n_cells)[1:, cell_of_part]
    whole = table.misfit(of_cells)
    interaction = table.misfit(np.concatenate([of_cells, np.eye(n_levels)[1:, level_of_part]]))
    by_chance = (n_cells - 1) * per_cell
    if interaction - by_chance < MIN_SHARE_OF_INTERACTION * (whole - n_cells * per_cell):
        return 0
    return math.sqrt(interaction) - math.sqrt(by_chance)


def _is_curved(problem: Problem, codes: Array, trend: Array) -> bool:
    """Say whether the levels of a column lie clearly off a straight line, as those of a recessive allele do."""
    level_of_row = distinct_of(np.asarray(codes)).index_of_row
    sizes = np.bincount(level_of_row)
    if len(sizes) < 3:
        return False
    table = _table_of(problem, level_of_row)
    line = (np.bincount(level_of_row, weights=np.asarray(trend)) / sizes)[None, :]
    off_line = table.misfit(line)
    by_chance = len(table.means) * (len(sizes) - 2)
    is_significant = math.sqrt(off_line) - math.sqrt(by_chance) > MIN_T_OF_CURVE
    return is_significant and off_line > MIN_SHARE_OF_CURVE * table.misfit(line[:0])
