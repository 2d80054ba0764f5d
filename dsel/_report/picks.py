"""How each pick acts: its rows by level and class, cut to a size that can be read."""

from typing import Any, NamedTuple

import numpy as np

from dsel._kernel import Array
from dsel._records import SelectionRecord
from dsel._report.words import class_label, label, level_label

COMMONEST = 3  # classes that are named for a level, where there are too many for a column each


class Pick(NamedTuple):
    names: tuple[Any, ...]
    place: str  # in the genome, if known
    levels: list[Any]
    classes: list[Any]
    counts: Array

    @property
    def title(self) -> str:
        return f"{label(self.names)} {self.place}".rstrip()

    @property
    def shares(self) -> Array:
        return self.counts / self.counts.sum(axis=1, keepdims=True)

    def cut(self, most: int) -> "Pick":
        """The levels with the most rows, in their order; the others are summed."""
        if len(self.levels) <= most:
            return self
        kept = np.sort(np.argsort(-self.counts.sum(axis=1), stable=True)[: most - 1])
        counts = np.vstack([self.counts[kept], self.counts.sum(axis=0) - self.counts[kept].sum(axis=0)])
        levels = [*(self.levels[i] for i in kept), f"({len(self.levels) - len(kept):,} others)"]
        return self._replace(levels=levels, counts=counts)

    def grid(self, most: int) -> tuple[list[Any], list[Any], Array] | None:
        """For a pair and two classes: each member's levels, if no more than `most`, and the counts (a, b, 2)."""
        if len(self.names) != 2 or len(self.classes) != 2:
            return None
        first, second = list(dict.fromkeys(a for a, _ in self.levels)), list[Any]()
        for a in first:  # each gives some of the other's levels, in their order
            own = [b for other, b in self.levels if other == a]
            for i, b in enumerate(own):
                if b not in second:
                    second.insert(next((second.index(later) for later in own[i:] if later in second), len(second)), b)
            if max(len(first), len(second)) > most:
                return None
        counts = np.zeros((len(first), len(second), 2), int)
        for (a, b), own_counts in zip(self.levels, self.counts, strict=True):
            counts[first.index(a), second.index(b)] = own_counts
        return first, second, counts

    def columns(self, most_levels: int, most_classes: int) -> list[list[str]]:
        """A table by its columns, each with its heading first."""
        if grid := self.grid(most_classes):
            first, second, counts = grid
            corner = (
                f"{class_label(self.classes[1])}, by {label(self.names[:1])} \\ {label(self.names[1:])} {self.place}"
            )
            cells = [
                [f"{n:,} of {m + n:,} ({n / (m + n):.0%})" if m + n else "-" for m, n in own]
                for own in counts.swapaxes(0, 1)
            ]
            return [
                [corner, *map(level_label, first)],
                *([level_label(b), *own] for b, own in zip(second, cells, strict=True)),
            ]
        own = self.cut(most_levels)
        columns = [
            [self.title, *map(level_label, own.levels)],
            ["rows", *map("{:,}".format, own.counts.sum(axis=1))],
        ]
        if len(self.classes) > most_classes:
            commonest = np.argsort(-own.counts, axis=1, stable=True)[:, :COMMONEST]
            rows = zip(commonest, own.shares, strict=True)
            texts = [
                ", ".join(f"{level_label(self.classes[c])} ({share[c]:.0%})" for c in best if share[c])
                for best, share in rows
            ]
            return [*columns, ["commonest classes", *texts]]
        by_class = zip(self.classes, own.counts.T, own.shares.T, strict=True)
        return columns + [[class_label(name), *map("{:,} ({:.0%})".format, *numbers)] for name, *numbers in by_class]


def picks_of(result: SelectionRecord) -> list[Pick]:
    """Those that were kept. A result of version 0.1 has no tables."""
    picks = []
    for step in result.steps:
        if step.table and np.isin(step.features, result.features).any():
            places = [f"chr{locus[0].removeprefix('chr')}:{locus[1]:,}" for locus in step.table.loci or () if locus]
            place = f"({label(places)})" if places else ""
            picks.append(Pick(step.names, place, step.table.levels, step.table.classes, step.table.counts))
    return picks
