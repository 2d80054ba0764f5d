"""What the commands do."""

import argparse
import contextlib
import dataclasses
import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dsel._cli.selfcheck import check_backends
from dsel._columns import progress
from dsel._drivers.rank import rank
from dsel._drivers.screen import screen
from dsel._drivers.select import select
from dsel._extras import require
from dsel._input import lookup
from dsel._input.encoding.identifiers import is_plink
from dsel._input.files import read
from dsel._input.join.class_file import read_class
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table, listed
from dsel._input.text.header import HEAD
from dsel._input.text.spelling import printable
from dsel._options import DEFAULT_MEMORY, Options, whole
from dsel._report import document, export, text
from dsel._report.canvas import check_format
from dsel._report.output import write_whole
from dsel._report.results import Ranking, Result, Screen

_COLUMN_OPTIONS = ("include", "exclude", "categorical", "given")


def run(arguments: argparse.Namespace) -> int:
    if arguments.command == "backends":
        return _backends(arguments.json)
    function: Any = {"select": select, "screen": screen, "rank": rank}[arguments.command]
    options = {name: getattr(arguments, name) for name in function.__kwdefaults__}
    # All that can be refused is refused before the long work.
    checked = Options(**{name: value for name, value in options.items() if name in vars(Options)})
    _check_outputs(arguments)
    given = {item.name: getattr(arguments, item.name) for item in dataclasses.fields(ReadOptions)}
    hints = ReadOptions(**given | {"memory": checked.memory})
    whole("--skip-rows", hints.skip_rows or 0, 0)
    whole("--header-rows", 1 if hints.header_rows is None else hints.header_rows, 1, HEAD // 2)
    if hints.id is not None and arguments.target_file is None:
        raise ValueError("--id matches rows to those of --target-file; to leave an ID out, use --exclude")
    if arguments.file == "-" and sys.stdin.isatty():
        raise ValueError("FILE is -, but nothing is piped in; give a path, or pipe the table in")

    with _messages_on_stderr():
        with progress.showing():
            found = _find(function, arguments, hints, options, checked)
        _say(found.notes)
        _emit(found, arguments, {"file": arguments.file, "target_file": arguments.target_file, **given})
    return 0


def _find(
    function: Any, arguments: argparse.Namespace, hints: ReadOptions, options: dict[str, Any], checked: Options
) -> Any:
    table = read(arguments.file, dataclasses.replace(hints, target=None) if arguments.target_file else hints)
    try:
        y = _find_class(table, arguments, hints)
        for name in filter(options.__contains__, _COLUMN_OPTIONS):
            options[name] = _find_columns(table, f"--{name}", options[name])
        if arguments.groups is not None and arguments.groups not in table.row_labels:
            j = lookup.find_typed_column(table, "--groups", arguments.groups)
            options["groups"] = arguments.groups if arguments.groups in table.positions else j
        with _cluster(arguments.scheduler, table, checked):
            return function(table, y, **options)
    except ValueError:
        _say(table.notes)  # how the file was read may be the cause
        raise


def _say(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {printable(note)}", file=sys.stderr)


def _check_outputs(arguments: argparse.Namespace) -> None:
    taken = [path for path in (arguments.file, arguments.target_file) if path not in (None, "-")]
    for flag, path in (("--output", arguments.output), ("--plot", arguments.plot)):
        if path in (None, "-"):
            continue
        if Path(path).is_dir() or not Path(path).parent.is_dir():
            raise ValueError(f"{flag} {path!r} must name a file in a folder that exists")
        if any(os.path.realpath(path) == os.path.realpath(other) for other in taken):
            raise ValueError(f"{flag} {path!r} would overwrite another file of this run; choose another name")
        taken.append(path)
    if Path(arguments.output or "").suffix.lower() in (
        ".xlsx",
        ".xls",
        ".parquet",
        ".tsv",
        ".gz",
        ".png",
        ".pdf",
    ):
        raise ValueError(f"--output cannot write {arguments.output!r}; end the name with .json, .csv, .html or .txt")
    if arguments.plot is not None:
        check_format(arguments.plot)


def _find_class(table: Table, arguments: argparse.Namespace, hints: ReadOptions) -> Any:
    if arguments.target_file is not None:
        wanted = [
            arguments.groups,
            *_items(table, getattr(arguments, "include", None) or getattr(arguments, "given", [])),
        ]
        return read_class(arguments.target_file, hints, table, wanted)
    if (table.target is not None and hints.target in (None, table.target_name)) or table.row_label(hints.target):
        return hints.target
    if hints.target is None:
        if is_plink(table) and "PHENOTYPE" in table.positions:
            return "PHENOTYPE"
        names = listed([*table.row_labels, *table.names.of(range(table.names.width))])
        raise ValueError(f"name the class with --target COLUMN or --target-file FILE; the columns are {names}")
    return lookup.find_typed_column(table, "--target", hints.target)


def _items(table: Table, texts: list[str]) -> list[str]:
    """A text may list several columns, with commas."""
    return [item for own in texts for item in ([own] if own in table.positions else own.split(","))]


def _find_columns(table: Table, flag: str, texts: list[str]) -> list[Any]:
    """Names, or indices for columns whose name is not their own."""
    if flag != "--exclude":
        table.adopt(_items(table, texts))
    columns = [lookup.find_typed_column(table, flag, item) for item in _items(table, texts)]
    named = zip(table.names.of(columns), columns, strict=True)
    return [name if len(table.positions[name]) == 1 else j for name, j in named]


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)  # as it is now: the progress display puts its own there


@contextlib.contextmanager
def _messages_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("dsel"), _Stderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The classes are unbalanced")  # it is among the notes
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def _cluster(address: str | None, table: Table, options: Options) -> Iterator[None]:
    if address is None:
        yield
        return
    distributed = require("distributed", "dask", "--scheduler")
    from dsel._columns.cluster import spread

    spread(table, options.memory or DEFAULT_MEMORY)
    try:
        client = distributed.Client(address, timeout=10)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}; check the address, and that it is running") from error
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for one.", file=sys.stderr)
        yield


def _emit(found: Result | Screen | Ranking, arguments: argparse.Namespace, source: dict[str, Any]) -> None:
    to_file = arguments.output not in (None, "-")
    form = ".json" if arguments.json else Path(arguments.output or "").suffix.lower()
    if form == ".json":
        content = json.dumps(found.to_dict() | {"input": source}, indent=2, allow_nan=False) + "\n"
    elif form == ".csv":
        content = export.csv_text(export.result_columns(found) if isinstance(found, Result) else found._columns())
    elif form in (".html", ".htm"):
        content = document.document(found, arguments.typed)
    else:
        for_a_person = not to_file and sys.stdout.isatty() and getattr(arguments, "top", None) is None
        most = text.SCREEN_ROWS if for_a_person else None
        content = text.text_of(found, to_file, most, "Use --top N for more, or --output all.csv for all.") + "\n"
    if to_file:
        write_whole(arguments.output, content.encode())
    else:
        sys.stdout.write(content)
    if arguments.plot is not None:
        found.plot(arguments.plot)


def _backends(as_json: bool) -> int:
    checks = check_backends()
    if as_json:
        print(json.dumps({"format": export.FORMAT, "backends": [check._asdict() for check in checks]}, indent=2))
    for check in () if as_json else checks:
        about = ", ".join(filter(None, (check.version, check.device)))
        print(f"{check.name:<6} {check.status:<12} {about + ': ' if about else ''}{check.detail}")
    return int(any(check.status == "failed" for check in checks))
