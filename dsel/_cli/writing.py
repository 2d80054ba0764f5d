"""Writing what a command found: to standard output or to --output, and as a picture to --plot."""

import argparse
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from dsel._cli.messages import print_notes
from dsel._report.output import write_whole
from dsel._report.table_export import csv_report
from dsel._report.text import SCREEN_ROWS_FOR_A_PERSON, text_report
from dsel._respelling import encoding_of
from dsel._results import Ranking, Result, Screen, Validation
from dsel._results.records import routine_notes

Findings: TypeAlias = Result | Screen | Ranking | Validation

# A name with an unknown suffix gets plain text. With one of these, the user would expect something else.
UNWRITABLE_SUFFIXES = (".xlsx", ".xls", ".parquet", ".tsv", ".gz", ".png", ".pdf")


def check_output_paths(arguments: argparse.Namespace) -> None:
    """Refuse an --output or a --plot that could not be written, or that would destroy another file of the run."""
    paths_in_use = [
        path for path in (arguments.file, arguments.target_file, *(arguments.covariates or ())) if _names_a_file(path)
    ]
    for flag, path in (("--output", arguments.output), ("--plot", arguments.plot)):
        if not _names_a_file(path):
            continue
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise ValueError(f"{flag} {path!r} must name a file in a folder that exists")
        if any(os.path.realpath(path) == os.path.realpath(other) for other in paths_in_use):
            raise ValueError(f"{flag} {path!r} would overwrite another file of this run; choose another name")
        paths_in_use.append(path)
    if _suffix_of(arguments.output) in UNWRITABLE_SUFFIXES:
        raise ValueError(f"--output cannot write {arguments.output!r}; end the name with .json, .csv, .html or .txt")
    if arguments.plot is not None:
        from dsel._report.pictures.canvas import check_picture_format  # late, since most commands draw nothing

        check_picture_format(arguments.plot)


def write_findings(findings: Findings, arguments: argparse.Namespace, read_options: Mapping[str, object]) -> None:
    """Write the notes, the report and any plot. JSON also records `read_options`, so that the run can be repeated."""
    report = _format_report(findings, arguments, read_options)
    print_notes(routine_notes(findings))
    reader_sees_report = not _names_a_file(arguments.output) and not arguments.json and sys.stdout.isatty()
    if not reader_sees_report:  # the warnings head the report, but that may never be opened
        print_notes(findings.warnings, heading="Warning")
    if _names_a_file(arguments.output):
        write_whole(arguments.output, report.encode())
    else:
        sys.stdout.write(report)
    if arguments.plot is not None:
        findings.plot(arguments.plot)


def _format_report(findings: Findings, arguments: argparse.Namespace, read_options: Mapping[str, object]) -> str:
    """Give the report in the format that --json or the suffix of --output asks for."""
    suffix = _suffix_of(arguments.output)
    if arguments.json or suffix == ".json":
        how_read = {"file": arguments.file, "target_file": arguments.target_file, **read_options}
        return json.dumps(findings.to_dict() | {"input": how_read}, indent=2, allow_nan=False) + "\n"
    if suffix == ".csv":
        return csv_report(findings)
    if suffix in (".html", ".htm"):
        from dsel._report.document import html_document  # late, since it imports all pictures

        return html_document(findings, arguments.typed)
    return _plain_text(findings, arguments)


def _plain_text(findings: Findings, arguments: argparse.Namespace) -> str:
    """A long table is cut short for a person at a terminal, unless --top says how much is wanted."""
    goes_to_file = _names_a_file(arguments.output)
    is_cut_short = not goes_to_file and sys.stdout.isatty() and getattr(arguments, "top", None) is None
    report = text_report(
        findings,
        with_notes=goes_to_file,  # a person has just seen them on standard error
        max_screen_rows=SCREEN_ROWS_FOR_A_PERSON if is_cut_short else None,
        how_to_get_all="Use --top N for more, or --output all.csv for all.",
        encoding=None if goes_to_file else encoding_of(sys.stdout),
    )
    return report + "\n"


def _names_a_file(path: str | None) -> bool:
    """A flag may be absent, or give "-" for standard input or output."""
    return path is not None and path != "-"


def _suffix_of(path: str | None) -> str:
    return "" if path is None else Path(path).suffix.lower()
