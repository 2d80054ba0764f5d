"""The subcommands of `dsel`, their flags, and their help texts.

A flag is named after the keyword argument that it sets: `--n-draws` is `n_draws`. `commands.py` relies on that.
"""

import argparse
from collections.abc import Sequence
from typing import TypeAlias

from dsel._options import BACKENDS, CRITERIA, MISSING_AS, RANKS_BY, RULES, SUBSET_NAMES, TARGET_KINDS, Options
from dsel._version import VERSION

# argparse has no public names for these two types.
Subcommands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
FlagGroup: TypeAlias = argparse._ArgumentGroup

_ORDERS = (1, *SUBSET_NAMES)

# The help of each subcommand ends with a legend for the table that it prints.
_P_LEGEND = """\
  p            how often the best of all candidates does as well by chance;
               below 0.01 it is estimated from the tail of the shuffles
"""
_H_LEGEND = """\
  H, sigma     the uncertainty left about the class, in bits, and its spread
               over random halves of the rows
"""
_K_LEGEND = """\
  k            the gain, divided by the sigmas before and after
  confidence   k^2 / (1 + k^2); a small effect has a low one even when it is real
"""
_SELECT_LEGEND = f"""\
the table's columns:
  net gain     what the pick tells about the class beside those above it, in bits,
               less what chance gives it
{_P_LEGEND}\
  nominal p    the pick's own p, given the other picks; it does not allow for the
               number of columns
  test         what admitted the pick: a trend (a rise or fall), a bend (a U shape),
               a pattern (any other difference between its levels), or a product
               (an effect that depends on the value of an earlier pick)
  compared     with --groups: whether that test compared rows within their group,
               or means between the groups
  odds ratio   the pick's effect, given the other picks; a measured target has a
               difference instead
  comparison   what that effect is for: an allele, a unit, or a level against another

with --rule paper:
{_H_LEGEND}\
  gain         by how much the pick lowers H
{_K_LEGEND}\
"""
_SCREEN_LEGEND = f"""\
the table's columns:
{_H_LEGEND}\
  gain         what the candidate tells about the class, in bits, less what chance
               gives it
{_K_LEGEND}\
{_P_LEGEND}\
  score        its lead over chance, in about standard errors; it ranks the table
  q            the expected share of noise among the rows down to this one
  z            the column's signed trend; for a variant, that of the first allele
  nominal p    the column's own p, which does not allow for the number of columns
  odds ratio   the effect of a unit or an allele; a measured target has a difference
  SE           the standard error of the difference, or of the odds ratio's logarithm
  extra gain   how much further a pair lowers H than its better member, or a triple
               than its best pair
"""
_VALIDATE_LEGEND = """\
the metrics, all on held-out rows:
  AUC          the chance that two rows of different classes are ranked rightly
  accuracy     the share of rows whose class is predicted rightly
  R^2          the share of a measured target's variance that is predicted
  baseline     the same metric with only the columns of --include
"""
_RANK_LEGEND = """\
the table's columns:
  score        what the column tells about the class beside those above it, in bits
  sigma        its spread over random halves of the rows
"""


def build_parser() -> argparse.ArgumentParser:
    """Make the parser of the whole command line. The help lists things in the order in which they are added."""
    parser = argparse.ArgumentParser(
        prog="dsel",
        description="Which few columns explain the class, and how sure are we?",
        epilog="example: dsel select table.csv --target outcome",
    )
    parser.add_argument("--version", action="version", version=f"dsel {VERSION}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_select(subcommands)
    _add_screen(subcommands)
    _add_rank(subcommands)
    _add_validate(subcommands)
    _add_backends(subcommands)
    return parser


def _add_select(subcommands: Subcommands) -> None:
    method = _add_analysis(subcommands, "select", "select the columns that explain the class", _SELECT_LEGEND)
    _add_selection_flags(method, "choose the runners-up among all columns, even if over 1,024; slower, same picks")


def _add_validate(subcommands: Subcommands) -> None:
    method = _add_analysis(subcommands, "validate", "measure how well a selection predicts new rows", _VALIDATE_LEGEND)
    method.add_argument("--folds", type=int, default=5, metavar="N", help="parts of the rows to hold out (default: 5)")
    _add_selection_flags(method, argparse.SUPPRESS)


def _add_selection_flags(method: FlagGroup, help_of_keep_scores: str) -> None:
    _add_option(method, "--rule", "calibrated admits only what beats chance", choices=RULES)
    _add_option(method, "--alpha", "the chance of selecting anything from pure noise", parse=float, metavar="X")
    help_of_min_k = "stop when k falls below this; the calibrated rule heeds only a value above the default"
    _add_option(method, "--min-k", help_of_min_k, parse=float, metavar="X")
    _add_option(method, "--min-confidence", "stop when the confidence falls below this", parse=float, metavar="X")
    _add_option(method, "--max-features", "stop at this many columns", parse=int, metavar="N")
    _add_option(method, "--min-features", "add untested picks up to this many columns", parse=int, metavar="N")
    _add_option(method, "--fdr", "select more, with at most this share of false picks", parse=float, metavar="X")
    _add_option(method, "--order", "2 also searches pairs of columns, and 3 triples", parse=int, choices=_ORDERS)
    _add_column_list(method, "--include", "columns to start from")
    method.add_argument("--keep-scores", action="store_true", help=help_of_keep_scores)
    _add_shared_method_flags(method, makes_shuffles=True)


def _add_screen(subcommands: Subcommands) -> None:
    method = _add_analysis(subcommands, "screen", "score every column, pair or triple, best first", _SCREEN_LEGEND)
    _add_option(method, "--order", "1 for columns, 2 for pairs, 3 for triples", parse=int, choices=_ORDERS)
    method.add_argument(
        "--top", type=int, metavar="N", help="keep this many (default: all columns, 1000 pairs or triples)"
    )
    method.add_argument(
        "--rank-by",
        choices=RANKS_BY,
        default="score",
        help="extra_gain puts first the pairs whose members both count (default: score)",
    )
    _add_column_list(method, "--given", "columns to condition on")
    _add_shared_method_flags(method, makes_shuffles=True)


def _add_rank(subcommands: Subcommands) -> None:
    method = _add_analysis(subcommands, "rank", "list the best columns for a classifier, with no test", _RANK_LEGEND)
    method.add_argument("--top", type=int, default=30, metavar="N", help="how many columns (default: 30)")
    method.add_argument(
        "--criterion", choices=CRITERIA, default="blend", help="blend adds jmi and cmim (default: blend)"
    )
    _add_column_list(method, "--include", "columns to start from")
    _add_shared_method_flags(method, makes_shuffles=False)


def _add_backends(subcommands: Subcommands) -> None:
    parser = _add_subcommand(subcommands, "backends", "list the backends and check each against NumPy", "[--json]")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _add_subcommand(
    subcommands: Subcommands, name: str, summary: str, usage: str, legend: str | None = None
) -> argparse.ArgumentParser:
    return subcommands.add_parser(
        name,
        help=summary,
        description=summary.capitalize() + ".",
        usage=f"dsel {name} {usage}",
        allow_abbrev=False,
        epilog=legend,
        formatter_class=argparse.RawDescriptionHelpFormatter,  # keeps the legend's layout
    )


def _add_analysis(subcommands: Subcommands, name: str, summary: str, legend: str) -> FlagGroup:
    """Add a subcommand that reads a table and reports on it. Return its group "method", for the caller to fill."""
    parser = _add_subcommand(subcommands, name, summary, "FILE --target COLUMN [options]", legend)
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV or TSV (also compressed), xlsx, Parquet, PLINK .bed, .pgen or .raw, VCF, BCF, HapMap, .h5ad, "
        ".sav, .dta, .mat, ARFF, libsvm, .npy, .npz; - for stdin",
    )
    _add_class_flags(parser.add_argument_group("class"))
    _add_reading_flags(parser.add_argument_group("reading (worked out from the file unless given)"))
    _add_variant_flags(parser.add_argument_group("variants to keep, of a genotype file"))
    method = parser.add_argument_group("method")
    _add_machine_flags(parser.add_argument_group("machine"))
    _add_output_flags(parser.add_argument_group("output"))
    return method


class _Once(argparse.Action):
    """Store the value of a flag. If it were given twice, argparse would drop the first in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: object, value: object, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            parser.error(f"{flag} is given twice, but a run has one class; run the command once for each")
        setattr(namespace, self.dest, value)


def _add_class_flags(group: FlagGroup) -> None:
    group.add_argument(
        "--target",
        action=_Once,
        metavar="COLUMN",
        help="the class column: a name, or a position from 0 (-1 is the last)",
    )
    group.add_argument(
        "--target-file",
        action=_Once,
        metavar="FILE",
        help="take the class from this file; rows are matched by their IDs",
    )
    group.add_argument(
        "--covariates",
        action="append",
        metavar="FILE",
        help="adjust for all columns of this file, whose rows are matched by their IDs; repeatable",
    )
    group.add_argument("--id", metavar="COLUMN", help="the ID, if it is not found: sample, or FID,IID, or ours=theirs")
    group.add_argument(
        "--no-id", dest="id", action="store_const", const=False, help="match the rows of the files by position"
    )


def _add_reading_flags(group: FlagGroup) -> None:
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names")
    group.add_argument("--header-rows", type=int, metavar="N", help="rows of names, wording or units above the data")
    group.add_argument(
        "--transpose", action="store_true", help="the samples run across the file, and the columns down it"
    )
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines above the table")
    group.add_argument("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1251")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument(
        "--missing", action="append", default=[], metavar="TEXT", help="another spelling of missing; repeatable"
    )
    group.add_argument(
        "--not-missing",
        action="append",
        default=[],
        metavar="TEXT",
        help="a class or level that would be read as missing, such as NA; repeatable",
    )
    group.add_argument("--layer", metavar="NAME", help="the layer of an .h5ad, or raw")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")


def _add_variant_flags(group: FlagGroup) -> None:
    group.add_argument("--chr", nargs="+", action="extend", metavar="CHR", help="these chromosomes, such as 1-4,22,X")
    group.add_argument("--region", nargs="+", action="extend", help="these regions, such as 1:1000-2000")
    group.add_argument("--extract", metavar="FILE", help="the variants whose IDs this file lists")
    group.add_argument("--maf", type=float, metavar="X", help="those with at least this minor allele frequency")


def _add_shared_method_flags(group: FlagGroup, *, makes_shuffles: bool) -> None:
    _add_column_list(group, "--exclude", "columns to leave out")
    _add_column_list(group, "--categorical", "columns whose values are levels, however many")
    _add_option(group, "--groups", "the subject, family or matched set, if rows are not independent", metavar="COLUMN")
    _add_option(group, "--bins", "quantile bins for numeric columns with over 16 values", parse=int, metavar="N")
    _add_option(group, "--target-bins", "cut a numeric target into this many quantile classes", parse=int, metavar="N")
    _add_option(group, "--target-as", "what a numeric target is (default: judged by its values)", choices=TARGET_KINDS)
    _add_option(
        group,
        "--missing-as",
        "a missing value is a level, or no evidence (default: unknown, but level for rank and the paper's rule)",
        choices=MISSING_AS,
    )
    if makes_shuffles:
        either = group.add_mutually_exclusive_group()
        either.add_argument(
            "--kinship",
            nargs="?",
            const=True,
            metavar="FILE",
            help="allow for related rows, by this matrix or else by the table (default: if its genotypes show them)",
        )
        either.add_argument(
            "--no-kinship", dest="kinship", action="store_const", const=False, help="take the rows to be unrelated"
        )
    _add_option(group, "--n-draws", "half-size subsamples", parse=int, metavar="N")
    if makes_shuffles:
        _add_option(group, "--n-permutations", "shuffles", parse=int, metavar="N")
    _add_option(group, "--seed", "fixes the draws and shuffles", parse=int, metavar="N")


def _add_machine_flags(group: FlagGroup) -> None:
    _add_option(
        group, "--backend", "what counts (default: numba for a large table, if installed; else numpy)", choices=BACKENDS
    )
    _add_option(group, "--memory", "a bound on the working memory, such as 500MB", metavar="SIZE")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _add_output_flags(group: FlagGroup) -> None:
    group.add_argument("--json", action="store_true", help="print one JSON object")
    group.add_argument(
        "--output", "-o", metavar="FILE", help="write to a file: a report as .html; .json, .csv, or else text"
    )
    group.add_argument("--plot", metavar="FILE", help="draw the pictures: .png, .svg or .pdf")


def _add_option(
    group: FlagGroup,
    flag: str,
    help_text: str,
    *,
    parse: type[str | int | float] = str,
    metavar: str | None = None,
    choices: Sequence[str | int] | None = None,
) -> None:
    """Add the flag for a field of `Options`. It takes that field's default, and shows it in the help."""
    field_name = flag.removeprefix("--").replace("-", "_")
    default = getattr(Options, field_name)
    if default is not None:
        help_text += f" (default: {default})"
    group.add_argument(flag, type=parse, default=default, metavar=metavar, choices=choices, help=help_text)


def _add_column_list(group: FlagGroup, flag: str, help_text: str) -> None:
    """Add a flag that takes one or more columns, and that may be given several times."""
    group.add_argument(flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=help_text)
