"""What becomes of each column: a candidate of some kind, included from the start, or left out."""

import numpy as np

from dsel._input import lookup
from dsel._input.encoding import encode, identifiers
from dsel._input.table import Table, listed
from dsel._kernel import Array
from dsel._options import MAX_LEVELS, Options


class Roles:
    def __init__(self, table: Table, options: Options, taken: list[int], include_argument: str) -> None:
        """`taken` are the columns of the class and of the groups."""
        self.table, self.include_argument = table, include_argument
        self.include = lookup.find_columns(table, include_argument, options.include)
        self.exclude = lookup.find_columns(table, "exclude", options.exclude)
        if both := [j for j in self.include if j in self.exclude + taken]:
            raise ValueError(
                f"{include_argument} names {listed(table.names.of(both))}, which is excluded or is the class "
                "or the group; take it out of one of them"
            )
        categorical, declared = (
            lookup.find_columns(table, "categorical", options.categorical),
            identifiers.declared(table),
        )
        self.named = {*self.include, *categorical, *self.exclude, *taken}
        self.no_candidates = {j: kind for j, kind in declared.items() if j not in self.named}
        self.of: Array = np.full(table.names.width, encode.NUMERIC)
        self.of[list(table.text)] = encode.TEXT
        self.of[categorical + [j for j in self.include if j in declared and j in table.text]] = encode.CATEGORICAL
        self.of[[*self.exclude, *taken, *self.no_candidates]] = encode.SKIPPED

    def settle(self, survey: encode.ColumnSummary) -> None:
        """Take the counters out of the survey, and refuse the columns that cannot be used as they were asked to be."""
        names = self.table.names
        for j, kind in identifiers.among_numbers(self.table, survey).items():
            if j not in self.named:
                self.no_candidates[j], self.of[j], survey.levels[j] = kind, encode.SKIPPED, 1
                del survey.edges[j]
        if survey.levels.max() > MAX_LEVELS:
            j = int(survey.levels.argmax())
            raise ValueError(
                f"Column {names.of(j)[0]!r} has {survey.levels[j]:,} levels, over the limit of "
                f"{MAX_LEVELS:,}; exclude it, or merge its rare levels"
            )
        if unusable := [j for j in self.include if survey.identifier[j]]:
            raise ValueError(
                f"{self.include_argument} names {listed(names.of(unusable))}, which looks like an identifier; "
                "name it in categorical as well if it is not"
            )

    def constant(self, survey: encode.ColumnSummary) -> Array:
        return (survey.levels == 1) & ~survey.identifier & (self.of != encode.SKIPPED)
