"""A ridge logistic model of the class on the selected columns, fitted by conjugate gradients."""

from typing import NamedTuple

import numpy as np

from dsel._kernel import TINY, Array, Cells, bound, sum_by
from dsel._method.driver import Driver
from dsel._method.picks import Picks

RIDGE = 1.0  # as a prior of sd 1 on each log-odds: it holds back a level that separates the classes, and no other
SETTLED = 0.2  # standard errors; what may be left of a term's effect, and so be taken for its neighbours'
SETTLED_BESIDE = 0.1  # or this share of the effect of a pick that is left out to be tested, which it cannot explain
LONGEST_STEP = 4.0  # in any row's log-odds; further than this, the curvature says little
LOWEST = -30.0  # log-odds; lower ones lead to subnormal floats, which are slow
MOST_ROUNDS = 500  # a guard, for a fit that rounding keeps from settling
MOST_FLAGS = 1 << 25  # rows x terms; up to here the host holds the design as a matrix, whose products are faster


class Design:
    """The d terms of m rows: a constant; a flag for each stratum; each place's level flags and its numbers."""

    def __init__(self, driver: Driver, picks: Picks, n_rows: int) -> None:
        self.xp = xp = driver.xp
        self.columns = [(-1, xp.ones(n_rows, xp.float32), 1)]  # the place, codes or numbers, and how many terms
        if picks.strata is not None:
            self.columns.append((-1, picks.strata, bound(picks.strata, n_rows)))
        for place, codes in enumerate(picks.codes):
            self.columns.append((place, codes, bound(codes, driver.n_levels)))
            self.columns += [(place, picks.numbers[place], 1)] if place in picks.numbers else []
        places, values, sizes = zip(*self.columns, strict=True)
        self.place = np.repeat(places, sizes)  # (d,)
        self.is_flag = np.repeat([own.dtype.kind != "f" for own in values], sizes)
        self.matrix = None
        if xp is np and n_rows * sum(sizes) <= MOST_FLAGS:
            rows = [own[None] if own.dtype.kind == "f" else own == np.arange(n)[:, None] for _, own, n in self.columns]
            self.matrix = np.concat(rows, dtype=np.float32)

    def times(self, weights: Array) -> Array:
        """(C, d) weights as (C, m) log-odds."""
        if self.matrix is not None:
            return weights @ self.matrix
        total, first = 0, 0
        for _, values, size in self.columns:
            own, first = weights[:, first : first + size], first + size
            total += own * values if values.dtype.kind == "f" else self.xp.take(own, values, axis=1, mode="clip")
        return total

    def totals(self, amounts: Array) -> Array:
        """(K, m) amounts, times each term, summed over the rows: (K, d)."""
        if self.matrix is not None:
            return amounts @ self.matrix.T
        totals = [
            (amounts * own).sum(axis=1, keepdims=True) if own.dtype.kind == "f" else sum_by(self.xp, own, amounts, n)
            for _, own, n in self.columns
        ]
        return self.xp.concat(totals, axis=1)


class Fit(NamedTuple):
    weights: Array  # (C, d)
    log_odds: Array  # (C, m)
    slope: Array  # (C, d) of the penalised log-likelihood, before the last move
    direction: Array  # (C, d) of that move
    steepness: Array  # slope times scaled slope
    unsettled: Array
    rounds: Array


def fit_model(driver: Driver, cells: Cells, picks: Picks, chosen: Array, needed: Array) -> tuple[Array, Array]:
    """Class probabilities (C, m) from the places that are chosen (F,), and the weights, to start the next fit from.

    At the optimum no level of those places says more about the class, which is what keeps their neighbours out.
    """
    xp, n_classes = driver.xp, cells.n_classes
    design = Design(driver, picks, len(cells.y))
    active, is_constant = (design.place < 0) | chosen[design.place], np.arange(len(design.place)) == 0
    observed = (cells.y == xp.arange(n_classes)[:, None]).astype(xp.float32)

    def softmax(log_odds: Array) -> Array:
        odds = xp.exp(xp.maximum(log_odds - log_odds.max(axis=0), LOWEST))
        return odds / odds.sum(axis=0)

    def improve(fit: Fit) -> Fit:
        p = softmax(fit.log_odds)
        residual, mass = xp.split(design.totals(xp.concat([observed - p, p * (1 - p)])), 2)
        variance = xp.where(design.is_flag, mass, mass[:, :1]) + RIDGE  # numbers have a mean square of 1
        slope = residual - RIDGE * fit.weights
        z = xp.abs(slope) / xp.sqrt(variance)
        unsettled = (z * active).max() > xp.maximum(SETTLED, SETTLED_BESIDE * (z * ~active).max())
        # Scale the slope as if each term were centred and stood alone.
        slope, mean = slope * active, mass / variance[:, :1] * (active & design.is_flag)
        scaled = (slope - mean * slope[:, :1]) / (variance - mean * mass)
        scaled -= is_constant * (mean * scaled).sum(axis=1, keepdims=True)
        # Polak and Ribiere's direction, then Newton's step along it.
        keep = xp.maximum((scaled * (slope - fit.slope)).sum() / (fit.steepness + TINY), 0)
        direction = scaled + keep * fit.direction
        change = design.times(direction)
        centred = change - (p * change).sum(axis=0)
        curvature = (p * centred * centred).sum() + RIDGE * (direction * direction).sum()
        longest = LONGEST_STEP / (xp.maximum(centred.max(), -centred.min()) + TINY)
        length = xp.clip((slope * direction).sum() / (curvature + TINY), -longest, longest)
        weights, log_odds = fit.weights + length * direction, fit.log_odds + length * change
        return Fit(weights, log_odds, slope, direction, (slope * scaled).sum(), unsettled, fit.rounds + 1)

    weights = xp.pad(picks.weights, ((0, 0), (0, len(active) - picks.weights.shape[1]))) * active
    zeros = xp.zeros_like(weights)
    start = Fit(weights, design.times(weights), zeros, zeros, xp.float32(1), xp.asarray(needed), xp.int32(0))
    fit = driver.repeat(lambda fit: fit.unsettled & (fit.rounds < MOST_ROUNDS), improve, start)
    return softmax(fit.log_odds), fit.weights
