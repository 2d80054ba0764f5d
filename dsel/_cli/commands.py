"""Running a command, once its arguments have been parsed."""

import argparse
import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import dsel
from dsel._cli.inputs import check_files, column_keywords, read_files, read_options_as_typed
from dsel._cli.messages import logging_to_stderr
from dsel._cli.selfcheck import Check, check_backends
from dsel._cli.writing import Findings, check_output_paths, write_findings
from dsel._columns import progress
from dsel._extras import require
from dsel._input.dataset import Dataset
from dsel._input.read_options import ReadOptions
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import Options
from dsel._report.json_export import JSON_FORMAT
from dsel._respelling import respelt_for

SCHEDULER_TIMEOUT = 10  # seconds


def run(arguments: argparse.Namespace) -> int:
    """Run the command that the arguments name, and give its exit status."""
    if arguments.command == "backends":
        return _run_backends(as_json=arguments.json)
    _run_analysis(getattr(dsel, arguments.command), arguments)  # this imports no other analysis
    return 0


def _run_analysis(analysis: Callable[..., Findings], arguments: argparse.Namespace) -> None:
    """Read the files, call the public function of a command, and write what it finds."""
    # Each keyword argument of the function has a flag of the same name.
    keywords = {name: getattr(arguments, name) for name in analysis.__kwdefaults__ or ()}

    # All that can be refused is refused before the long work.
    options = _check_options(keywords)
    check_output_paths(arguments)
    typed_read_options = read_options_as_typed(arguments)
    read_options = dataclasses.replace(ReadOptions(**typed_read_options), memory=options.memory)
    check_files(read_options, arguments)

    with logging_to_stderr():
        with progress.showing(), without_false_alarms():
            dataset = read_files(arguments, read_options)
            keywords |= column_keywords(dataset._table, arguments)
            with _on_cluster(arguments.scheduler, dataset) as dataset:
                findings = analysis(dataset, **keywords)
        write_findings(findings, arguments, typed_read_options)


def _check_options(keywords: dict[str, Any]) -> Options:
    """Check those of the keyword arguments that the functions share."""
    shared_names = {field.name for field in dataclasses.fields(Options)}
    return Options(**{name: value for name, value in keywords.items() if name in shared_names})


@contextlib.contextmanager
def _on_cluster(address: str | None, dataset: Dataset) -> Iterator[Dataset]:
    """Connect to a Dask scheduler, and mark the dataset for its workers to read. With no address, do neither."""
    if address is None:
        yield dataset
        return
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=SCHEDULER_TIMEOUT)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}; check the address, and that it is running") from error
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for one.", file=sys.stderr)
        yield dataclasses.replace(dataset, _is_for_cluster=True)


def _run_backends(*, as_json: bool) -> int:
    """Report on each backend. The exit status is 1 if one is installed but fails its check."""
    checks = check_backends()
    if as_json:
        print(json.dumps({"format": JSON_FORMAT, "backends": [check._asdict() for check in checks]}, indent=2))
    else:
        for check in checks:
            print(respelt_for(sys.stdout, _describe_check(check)))
    any_failed = any(check.status == "failed" for check in checks)
    return 1 if any_failed else 0


def _describe_check(check: Check) -> str:
    version_and_device = ", ".join(text for text in (check.version, check.device) if text)
    detail = f"{version_and_device}: {check.detail}" if version_and_device else check.detail
    return f"{check.name:<6} {check.status:<12} {detail}"
