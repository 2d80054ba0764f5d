"""Raising a result's warnings as Python's own."""

import warnings
from typing import TypeVar

from dsel._input.notes import StudyWarning
from dsel._results.records import InputShortcuts

Findings = TypeVar("Findings", bound=InputShortcuts)


def with_warnings_raised(findings: Findings) -> Findings:
    """A public function calls this as it returns, so that each warning points to the user's own line."""
    for sentence in findings.warnings:
        warnings.warn(sentence, StudyWarning, stacklevel=3)
    return findings
