"""What the method asks of a driver: the loop, the random numbers and the columns."""

from collections.abc import Callable
from typing import Any, Protocol

from dsel._kernel import Array, Cells, Scores, T, Tag
from dsel._options import Options


class Driver(Protocol):
    xp: Any  # NumPy, or JAX inside a trace
    options: Options
    n_levels: int  # a bound on the codes
    streams: bool  # whether every pass must read the columns anew

    def score(self, cells: Cells, eligible: Array, tag: Tag | None, draws: bool) -> Scores:
        """One pass over all columns: against the shuffles of `tag` if there is one, and over the draws if asked."""

    def score_alone(self, cells: Cells, codes: Array, tag: Tag | None, draws: bool) -> Scores:
        """The same for one column, given as its codes (m,)."""

    def when(self, condition: Array, then: Callable[[], T], otherwise: Callable[[], T]) -> T: ...

    def repeat(self, condition: Callable[[T], Array], body: Callable[[T], T], carry: T) -> T: ...

    def loop(self, first: Array, end: Array, body: Callable[[Array, T], T], carry: T) -> T: ...
