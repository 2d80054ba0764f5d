"""How each pick acts on its own: its rows by level and class, cut to a size that can be read.

Both the tables and the pictures of a report start from here.
"""

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from dsel._results.labels import subset_label
from dsel._results.records import LevelTable, SelectionRecord
from dsel._typing import FloatArray, IntArray

LevelPair: TypeAlias = tuple[Hashable, Hashable]  # a level of each of a pair's two columns


class PairGrid(NamedTuple):
    """The rows of a pair of columns and two classes, with the first column's levels down and the second's across."""

    first_levels: list[Hashable]
    second_levels: list[Hashable]
    counts: IntArray  # (first levels, second levels, 2 classes)


class PickCounts(NamedTuple):
    """A picked column, pair or triple, with its number of rows for each level and class."""

    names: tuple[Hashable, ...]
    genome_place: str  # such as "(chr1:7,000)"; empty if it is not known
    levels: list[Hashable]  # for a pair or a triple, each is a tuple with one level of each column
    classes: list[Hashable]
    counts: IntArray  # (levels, classes)

    @property
    def title(self) -> str:
        """Such as "rs3 (chr1:7,000)", or "age + sex"."""
        return f"{subset_label(self.names)} {self.genome_place}".rstrip()

    @property
    def level_sizes(self) -> IntArray:
        """The number of rows of each level."""
        sizes: IntArray = self.counts.sum(axis=1)
        return sizes

    @property
    def class_shares(self) -> FloatArray:
        """The share of each class among the rows of each level, with the shape of `counts`."""
        return self.counts / self.level_sizes[:, None]

    def cut_to(self, max_levels: int) -> "PickCounts":
        """Keep the levels with the most rows, in their order, and sum the rest as a last level "(12 others)"."""
        if len(self.levels) <= max_levels:
            return self
        largest_first = np.argsort(-self.level_sizes, stable=True)
        kept = np.sort(largest_first[: max_levels - 1])
        kept_levels = [self.levels[level] for level in kept]
        kept_counts = self.counts[kept]

        n_others = len(self.levels) - len(kept)
        counts_of_others = self.counts.sum(axis=0) - kept_counts.sum(axis=0)
        return self._replace(
            levels=[*kept_levels, f"({n_others:,} others)"],
            counts=np.vstack([kept_counts, counts_of_others]),
        )

    def as_grid(self, max_levels: int) -> PairGrid | None:
        """Return the counts as a grid, in which an interaction is easier to see than in a list.

        Return None unless this is a pair, there are two classes, and each column has at most `max_levels` levels.
        Call this before `cut_to`, which adds a level "(N others)" that has no place in a grid.
        """
        if len(self.names) != 2 or len(self.classes) != 2:
            return None
        level_pairs = cast(list[LevelPair], self.levels)  # as the levels of any pair are
        first_levels = list(dict.fromkeys(first for first, _ in level_pairs))
        n_second_levels = len({second for _, second in level_pairs})
        if len(first_levels) > max_levels or n_second_levels > max_levels:
            return None

        second_levels = _second_levels_in_order(level_pairs, first_levels)
        counts = np.zeros((len(first_levels), len(second_levels), 2), dtype=int)
        for (first, second), class_counts in zip(level_pairs, self.counts, strict=True):
            counts[first_levels.index(first), second_levels.index(second)] = class_counts
        return PairGrid(first_levels, second_levels, counts)


def kept_picks(selection: SelectionRecord) -> list[PickCounts]:
    """Return the picks that were not dropped. A pair or a triple counts as kept if one of its columns is."""
    picks = []
    for step in selection.steps:
        table = step.table
        if table is None:  # version 0.1 saved no tables
            continue
        if np.isin(step.features, selection.features).any():
            pick = PickCounts(
                names=step.names,
                genome_place=_genome_place(table),
                levels=table.levels,
                classes=table.classes,
                counts=table.counts,
            )
            picks.append(pick)
    return picks


def _genome_place(table: LevelTable) -> str:
    """Return "(chr1:7,000)" for a variant, "(chr1:7,000 + chrX:12)" for a pair, and "" if no place is known."""
    if not table.loci:
        return ""
    places = []
    for locus in table.loci:
        if locus is not None:
            chromosome, position = locus
            places.append(f"chr{chromosome.removeprefix('chr')}:{position:,}")
    return f"({subset_label(places)})" if places else ""


def _second_levels_in_order(level_pairs: list[LevelPair], first_levels: list[Hashable]) -> list[Hashable]:
    """Recover the order of the second column's levels.

    The labels cannot be sorted, since the user's data may declare their order. The pairs are in the right order, but
    those without rows are missing. So each first level shows only some of the second levels, and these partial lists
    are merged: ["low", "high"] and ["middle", "high"] give ["low", "middle", "high"].
    """
    ordered: list[Hashable] = []
    for first_level in first_levels:
        partial_list = [second for first, second in level_pairs if first == first_level]
        for index, level in enumerate(partial_list):
            if level in ordered:
                continue
            known_successors = [later for later in partial_list[index + 1 :] if later in ordered]
            if known_successors:
                ordered.insert(ordered.index(known_successors[0]), level)
            else:
                ordered.append(level)
    return ordered
