"""What the rule asks of its surroundings: control flow, the target, and passes over the columns."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from dsel._kernel.passes import Pass, Scores
from dsel._kernel.shuffles import Sampler
from dsel._options import Options
from dsel._rule.target import Target
from dsel._typing import NUMPY, Array, BoolScalar, IntScalar, Namespace

Carry = TypeVar("Carry")


class Control(Protocol):
    """The operations that a trace must spell in its own way. The first two mean what they do in `jax.lax`."""

    xp: Namespace  # NumPy, or JAX inside a trace

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry: ...

    def while_loop(
        self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry
    ) -> Carry: ...

    def inverse_root(self, matrices: Array) -> Array:
        """Give the inverse of the Cholesky factor of each positive definite matrix (..., size, size)."""


class HostControl:
    """Plain Python, on NumPy's arrays."""

    xp = NUMPY

    def cond(self, condition: BoolScalar, if_true: Callable[[], Carry], if_false: Callable[[], Carry]) -> Carry:
        return if_true() if condition else if_false()

    def while_loop(self, goes_on: Callable[[Carry], BoolScalar], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
        while goes_on(carry):
            carry = body(carry)
        return carry

    def inverse_root(self, matrices: Array) -> Array:
        inverse: Array = np.linalg.inv(np.linalg.cholesky(np.asarray(matrices)))
        return inverse


HOST = HostControl()


class FetchedColumn(NamedTuple):
    """One column of the table. Its arrays have the shape (rows,)."""

    codes: Array
    amounts: Array  # its magnitudes as floats, with NaN for a missing value
    values: Array  # as the user gave them. They are read only if it is binned
    is_binned: BoolScalar
    unknown_code: IntScalar  # the code that is no evidence, or NO_UNKNOWN


class Engine(Control, Protocol):
    """A table and its target, in plain Python or inside a JAX trace."""

    options: Options
    target: Target
    sampler: Sampler
    n_levels: int  # all codes lie below this
    has_measurements: bool  # whether any column may be binned
    has_unknown: bool  # whether any value may be unknown
    has_trend: Array  # (columns,) those that are ordered, or have only two levels

    def score(self, work: Pass, is_wanted: Array, among: Array | None = None) -> Scores:
        """Score the columns of a mask. The results have a place for every column.

        If the wanted columns are all `among` a few, whose indices are given, the others are not read.
        """

    def fetch(self, column: IntScalar) -> FetchedColumn: ...
