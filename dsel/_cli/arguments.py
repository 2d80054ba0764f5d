"""The commands' arguments."""

import argparse
from typing import Any

from dsel._options import BACKENDS, CRITERIA, RANKS_BY, RULES, Options
from dsel._version import VERSION

_EXAMPLE = "example: dsel select table.csv --target outcome"
_COLUMNS = """the table's columns:
  H, sigma     the uncertainty left about the class, in bits, and its spread
               over random halves of the rows
  gain         by how much the candidate lowers H
  k            the gain, divided by the sigmas before and after
  confidence   k^2 / (1 + k^2); a small effect has a low one even when it is real
  p            how often the best of all candidates does as well by chance;
               with 99 shuffles it cannot go below 0.01
"""
_MEANINGS = {
    "select": _COLUMNS,
    "screen": f"""{_COLUMNS}\
  score        its lead over chance, in about standard errors; it ranks the table
  q            the expected share of noise among the rows down to this one
  extra gain   a pair's gain over its better member; a triple's over its best pair
""",
    "rank": """the table's columns:
  score        what the column tells about the class beside those above it, in bits
  sigma        its spread over random halves of the rows
""",
}


def _add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV or TSV (also compressed), xlsx, Parquet, PLINK .bed or .raw, .h5ad, .sav, .dta, .mat, ARFF, libsvm, "
        ".npy, .npz; - for stdin",
    )
    add = parser.add_argument_group("class").add_argument
    add("--target", metavar="COLUMN", help="the class column: a name, or a position from 0 (-1 is the last)")
    add("--target-file", metavar="FILE", help="take the class from this file; rows are matched by their IDs")
    add("--id", metavar="COLUMN", help="the ID, if it is not found: sample, or FID,IID, or ours=theirs")
    add = parser.add_argument_group("reading (worked out from the file unless given)").add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    add("--header-rows", type=int, metavar="N", help="rows of names, wording or units above the data")
    add("--transpose", action="store_true", help="the samples run across the file, and the columns down it")
    add("--skip-rows", type=int, metavar="N", help="lines above the table")
    add("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="another spelling of missing; repeatable",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _option(group: Any, flag: str, text: str, **settings: Any) -> None:
    """A flag for the option of the same name, with that option's default."""
    default = getattr(Options, flag[2:].replace("-", "_"))
    shown = "" if default is None else f" (default: {default})"
    if "choices" not in settings:
        settings.setdefault("metavar", "X" if settings.get("type") is float else "N")
    group.add_argument(flag, default=default, help=text + shown, **settings)


def _columns(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=text)


def _add_shared(parser: argparse.ArgumentParser, method: Any, shuffles: bool = True) -> None:
    _columns(method, "--exclude", "columns to leave out")
    _columns(method, "--categorical", "columns whose values are levels, however many")
    _option(method, "--groups", "the subject, family or matched set, if rows are not independent", metavar="COLUMN")
    _option(method, "--bins", "quantile bins for numeric columns with over 16 values", type=int)
    _option(method, "--target-bins", "cut a numeric target into this many quantile classes", type=int)
    _option(method, "--n-draws", "half-size subsamples", type=int)
    if shuffles:
        _option(method, "--n-permutations", "shuffles", type=int)
    _option(method, "--seed", "fixes the draws and shuffles", type=int)
    machine = parser.add_argument_group("machine")
    _option(
        machine,
        "--backend",
        "what counts (default: numba for a large table, if installed; else numpy)",
        choices=BACKENDS,
    )
    _option(machine, "--memory", "a bound on the working memory, such as 500MB", metavar="SIZE")
    machine.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--output", "-o", metavar="FILE", help="write to a file: a report as .html; .json, .csv, or else text")
    add("--plot", metavar="FILE", help="draw the pictures: .png, .svg or .pdf")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "dsel", description="Which few columns explain the class, and how sure are we?", epilog=_EXAMPLE
    )
    top.add_argument("--version", action="version", version=f"dsel {VERSION}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, usage: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            description=text.capitalize() + ".",
            usage=f"dsel {name} {usage}",
            allow_abbrev=False,
            epilog=_MEANINGS.get(name),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )

    select = command("select", "select the columns that explain the class", "FILE --target COLUMN [options]")
    _add_input(select)
    method = select.add_argument_group("method")
    _option(method, "--rule", "calibrated admits only what beats chance", choices=RULES)
    _option(method, "--alpha", "the chance of selecting anything from pure noise", type=float)
    _option(method, "--min-k", "stop when k falls below this", type=float)
    _option(method, "--min-confidence", "stop when the confidence falls below this", type=float)
    _option(method, "--max-features", "stop at this many columns", type=int)
    _option(method, "--order", "2 also searches pairs of columns, and 3 triples", type=int, choices=(1, 2, 3))
    _columns(method, "--include", "columns to start from")
    _add_shared(select, method)

    screen = command("screen", "score every column, pair or triple, best first", "FILE --target COLUMN [options]")
    _add_input(screen)
    method = screen.add_argument_group("method")
    _option(method, "--order", "1 for columns, 2 for pairs, 3 for triples", type=int, choices=(1, 2, 3))
    method.add_argument(
        "--top", type=int, metavar="N", help="keep this many (default: all columns, 1000 pairs or triples)"
    )
    method.add_argument(
        "--rank-by",
        choices=RANKS_BY,
        default="score",
        help="extra_gain puts first the pairs whose members both count (default: score)",
    )
    _columns(method, "--given", "columns to condition on")
    _add_shared(screen, method)

    rank = command("rank", "list the best columns for a classifier, with no test", "FILE --target COLUMN [options]")
    _add_input(rank)
    method = rank.add_argument_group("method")
    method.add_argument("--top", type=int, default=30, metavar="N", help="how many columns (default: 30)")
    method.add_argument(
        "--criterion", choices=CRITERIA, default="blend", help="blend adds jmi and cmim (default: blend)"
    )
    _columns(method, "--include", "columns to start from")
    _add_shared(rank, method, shuffles=False)

    backends = command("backends", "list the backends and check each against NumPy", "[--json]")
    backends.add_argument("--json", action="store_true", help="print one JSON object")
    return top
