"""What every test of the method must say about itself."""

import abc
from typing import ClassVar, NamedTuple

from dsel._kernel.max_t import Statistic
from dsel._typing import Array, BoolScalar, Namespace


class Situation(NamedTuple):
    """What decides whether a test is of use in a step."""

    has_several_cells: Array
    cells_are_merged: BoolScalar
    has_binned_covariate: bool  # an included column is binned, and so its cells leave some of its effect in the class


class SignificanceTest(Statistic):
    """A statistic that the kernel computes, with the rules by which the method uses it."""

    # An additive test sees only effects that are alike in all cells. Any other test also sees interactions.
    is_additive: ClassVar[bool]

    # Added to the test's T once the tests have been put on one scale. A larger value gives it a larger share of alpha.
    head_start: ClassVar[float] = 0.0

    @abc.abstractmethod
    def applies(self, xp: Namespace, situation: Situation) -> BoolScalar:
        """Say whether the test may admit a candidate. Inside a trace the answer is an array, so it cannot use `if`."""
