"""What the public functions return: the records of `dsel._report.records`, with methods to show and save them.

Saved pickles look for `Result`, `Screen` and `Ranking` here.
"""

from dsel._report.findings import Alternatives, Effect
from dsel._report.records import Candidate, Dropped, LevelTable
from dsel._report.results.ranking import Ranking
from dsel._report.results.screen import Screen
from dsel._report.results.selection import Result
from dsel._report.results.step import Step
from dsel._report.results.validation import Validation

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
