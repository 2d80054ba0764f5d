"""What the model of the picks predicts: the probabilities of the classes, or a measured target's score.

The arrays have the shape (responses, rows). There is a response for each class, or else a single one. The model's
*predictors* are its weighted sums of terms: log-odds for classes, and the prediction itself for a measured target.
"""

from typing import Protocol

from dsel._kernel.cells import Cells
from dsel._kernel.rounding import TINY
from dsel._method.driver import Driver
from dsel._typing import Array, FloatScalar, Namespace

# No iteration changes a row's log-odds by more than this. Further away, the local curvature is a poor guide.
MAX_LOG_ODDS_CHANGE = 4.0

# Lower log-odds would lead to subnormal floats, which are slow.
MIN_LOG_ODDS = -30.0

# Scores are rounded, so a model never comes closer to them than about this variance.
MIN_NOISE_VARIANCE = 1e-4


class Response(Protocol):
    """The parts of a fit that depend on the kind of target."""

    observed: Array

    def predict(self, predictors: Array) -> Array:
        """Give the mean of each response in each row."""

    def row_variances(self, predictions: Array) -> Array:
        """Give the variance of each response in each row, in units of `noise_variance`."""

    def noise_variance(self, predictions: Array) -> FloatScalar:
        """Give the factor that `row_variances` leaves out."""

    def along(self, predictions: Array, change: Array) -> tuple[Array, Array]:
        """For a change of the predictors, give the curvature of the loss and the longest step that can be trusted."""

    def on_even_scale(self, predictions: Array) -> Array:
        """Transform the predictions so that a row's noise has a variance of 1/4, whatever they are."""


def response_of(driver: Driver, cells: Cells) -> Response:
    if driver.measured_target is None:
        return ClassResponse(driver.xp, cells.y, cells.n_classes)
    return MeasuredResponse(driver.xp, driver.measured_target.scores)


class ClassResponse:
    """A multinomial logistic regression."""

    def __init__(self, xp: Namespace, y: Array, n_classes: int) -> None:
        self.xp = xp
        self.observed = xp.astype(y == xp.arange(n_classes)[:, None], xp.float32)

    def predict(self, predictors: Array) -> Array:
        xp = self.xp
        relative_log_odds = xp.maximum(predictors - xp.max(predictors, axis=0), MIN_LOG_ODDS)
        odds = xp.exp(relative_log_odds)
        odds /= xp.sum(odds, axis=0)
        return odds

    def row_variances(self, predictions: Array) -> Array:
        return predictions * (1 - predictions)

    def noise_variance(self, predictions: Array) -> FloatScalar:
        return 1.0

    def along(self, predictions: Array, change: Array) -> tuple[Array, Array]:
        xp = self.xp
        # Adding the same to the log-odds of all classes changes no probability, so each row's mean change is removed.
        centred_change = change - xp.sum(predictions * change, axis=0)
        curvature = xp.sum(predictions * centred_change * centred_change)
        largest_change = xp.maximum(xp.max(centred_change), xp.negative(xp.min(centred_change)))
        return curvature, MAX_LOG_ODDS_CHANGE / (largest_change + TINY)

    def on_even_scale(self, predictions: Array) -> Array:
        return self.xp.sqrt(predictions)


class MeasuredResponse:
    """A linear regression of some values (rows,), whose variance is about 1."""

    def __init__(self, xp: Namespace, observed: Array) -> None:
        self.xp = xp
        self.observed = xp.asarray(observed, dtype=xp.float32)[None, :]

    def predict(self, predictors: Array) -> Array:
        return predictors

    def row_variances(self, predictions: Array) -> Array:
        return self.xp.ones_like(predictions)

    def noise_variance(self, predictions: Array) -> Array:
        return self.xp.maximum(self.xp.mean((self.observed - predictions) ** 2), MIN_NOISE_VARIANCE)

    def along(self, predictions: Array, change: Array) -> tuple[Array, Array]:
        """The loss is a parabola, so a step of any length can be trusted."""
        xp = self.xp
        return xp.sum(change * change), xp.asarray(xp.inf, dtype=xp.float32)

    def on_even_scale(self, predictions: Array) -> Array:
        return predictions / (2 * self.xp.sqrt(self.noise_variance(predictions)))
