"""What the public functions return: the classes of `records`, with methods to show and save them.

Each such method imports what it needs of `dsel._report` when it is called. So a run loads no code for HTML or pictures.
"""

from dsel._results.findings import Alternatives, Effect
from dsel._results.ranking import Ranking
from dsel._results.records import Candidate, Dropped, LevelTable
from dsel._results.screen import Screen
from dsel._results.selection import Result
from dsel._results.step import Step
from dsel._results.validation import Validation

__all__ = [
    "Alternatives",
    "Candidate",
    "Dropped",
    "Effect",
    "LevelTable",
    "Ranking",
    "Result",
    "Screen",
    "Step",
    "Validation",
]
