"""What becomes of each column: it is a candidate of some type, it is included from the start, or it is left out.

This is decided in two parts. `assign_roles` goes by the names and the types of the columns. They are then encoded,
and `settle_roles` goes by what the encoding found in their values.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.identifiers import declared_columns, find_numeric_identifiers
from dsel._input.join.named_columns import NamedColumns
from dsel._input.notes import quoted_list
from dsel._input.table import Table
from dsel._options import MAX_LEVELS
from dsel._typing import BoolArray, IntArray

TALLIES = "tallies of reads"  # a kind of column that is no candidate
N_NAMES_AT_EACH_END = 32
_TALLY = re.compile(
    r"N_(unmapped|multimapping|noFeature|ambiguous)"  # STAR
    r"|(__)?(no_feature|alignment_not_unique|not_aligned|too_low_aQual)|__ambiguous"  # HTSeq
    r"|Unassigned_\w+|UNMAPPED|UNINTEGRATED|UNGROUPED"  # featureCounts and HUMAnN
)


@dataclass(frozen=True)
class Roles:
    """The part that each column of a table plays. Columns are given by their positions."""

    role_of_column: IntArray  # a ColumnRole for each
    included: list[int]
    excluded: list[int]
    named_by_user: Set[int]  # in any option; dsel does not set these aside on a guess of its own
    no_candidates: Mapping[int, str]  # the columns that dsel set aside, and what each is, such as "row names"
    include_argument: str  # what the user called `include`, for messages

    def is_constant(self, summary: ColumnSummary) -> BoolArray:
        """Tell which columns would be candidates, but have only one value."""
        is_skipped = self.role_of_column == ColumnRole.SKIPPED
        is_constant: BoolArray = (summary.n_levels == 1) & ~summary.is_identifier & ~is_skipped
        return is_constant


def assign_roles(table: Table, named: NamedColumns, taken: Sequence[int]) -> Roles:
    """Give each column a role, from its type and the options. `taken` are the columns of the class and the groups."""
    unavailable = {*named.excluded, *taken}
    contradictions = [column for column in named.included if column in unavailable]
    if contradictions:
        raise ValueError(
            f"{named.include_argument} names {quoted_list(table.names.of(contradictions))}, which is excluded or is "
            "the class or the group; take it out of one of them"
        )

    named_by_user = {*named.included, *named.categorical, *unavailable}
    declared = _find_tallies(table) | declared_columns(table)
    no_candidates = {column: kind for column, kind in declared.items() if column not in named_by_user}
    # As plain text, these would be found to be identifiers. But the user knows that, and wants them all the same.
    included_ids = [column for column in named.included if column in declared and column in table.text]

    role_of_column = np.full(table.names.width, ColumnRole.NUMERIC, np.int8)
    role_of_column[: table.n_variants] = ColumnRole.GENOTYPE
    role_of_column[[column for column in table.types if table.types[column].word]] = ColumnRole.NUMERIC_OR_WORD
    role_of_column[list(table.text)] = ColumnRole.TEXT
    role_of_column[[column for column in table.text if table.types[column].ordinal]] = ColumnRole.ORDINAL
    for column in (*named.categorical, *included_ids):
        role_of_column[column] = _categorical_role(table, column)
    role_of_column[[*unavailable, *no_candidates]] = ColumnRole.SKIPPED
    return Roles(
        role_of_column=role_of_column,
        included=named.included,
        excluded=named.excluded,
        named_by_user=named_by_user,
        no_candidates=no_candidates,
        include_argument=named.include_argument,
    )


def _find_tallies(table: Table) -> dict[int, str]:
    """An aligner puts its tallies of reads before or after the genes. They follow the quality of a sample."""
    columns = range(0 if table.names.given is None else table.names.width)
    at_ends = {*columns[:N_NAMES_AT_EACH_END], *columns[-N_NAMES_AT_EACH_END:]}
    return {column: TALLIES for column in at_ends if _TALLY.fullmatch(str(table.names.of_column(column)))}


def _categorical_role(table: Table, column: int) -> ColumnRole:
    if column < table.n_variants:
        return ColumnRole.CATEGORICAL_GENOTYPE
    return ColumnRole.CATEGORICAL_TEXT if column in table.text else ColumnRole.CATEGORICAL


def settle_roles(table: Table, roles: Roles, summary: ColumnSummary) -> tuple[Roles, ColumnSummary]:
    """Set aside the numbers that turn out to be counters or IDs, and refuse columns that cannot be used as asked."""
    identifiers = find_numeric_identifiers(table, summary)
    unwanted = {column: kind for column, kind in identifiers.items() if column not in roles.named_by_user}
    if unwanted:
        roles, summary = _set_aside(unwanted, roles, summary)
    _check_levels(table, summary)
    _check_included(table, roles, summary)
    return roles, summary


def _set_aside(kind_of_column: dict[int, str], roles: Roles, summary: ColumnSummary) -> tuple[Roles, ColumnSummary]:
    """Give the roles and the summary as they would be if these binned columns had been skipped from the start."""
    columns = list(kind_of_column)
    role_of_column = roles.role_of_column.copy()
    role_of_column[columns] = ColumnRole.SKIPPED
    no_candidates = {**roles.no_candidates, **kind_of_column}
    new_roles = dataclasses.replace(roles, role_of_column=role_of_column, no_candidates=no_candidates)

    n_levels = summary.n_levels.copy()
    n_levels[columns] = 1
    bin_edges = {column: edges for column, edges in summary.bin_edges.items() if column not in kind_of_column}
    return new_roles, summary._replace(n_levels=n_levels, bin_edges=bin_edges)


def _check_levels(table: Table, summary: ColumnSummary) -> None:
    column = int(summary.n_levels.argmax())
    if summary.n_levels[column] > MAX_LEVELS:
        raise ValueError(
            f"Column {table.names.of_column(column)!r} has {summary.n_levels[column]:,} levels, over the limit of "
            f"{MAX_LEVELS:,}; exclude it, or merge its rare levels"
        )


def _check_included(table: Table, roles: Roles, summary: ColumnSummary) -> None:
    identifiers = [column for column in roles.included if summary.is_identifier[column]]
    if identifiers:
        raise ValueError(
            f"{roles.include_argument} names {quoted_list(table.names.of(identifiers))}, which looks like an "
            "identifier; name it in categorical as well if it is not"
        )
