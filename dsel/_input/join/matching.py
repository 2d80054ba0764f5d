"""Which row of a class file belongs to each row of the table. IDs are known by the values that the two share."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsel._input import lookup
from dsel._input.join.keys import Key, key_of, keys_of
from dsel._input.table import TRANSPOSE, Table, listed
from dsel._kernel import Array

BEYOND_CHANCE = 32  # shared numbers; two columns of counts may have fewer in common by accident
MOST_SHARED = 6  # columns of the same name that are tried together
DISCREPANCIES = 0.1  # the share of rows in which two records of one thing may differ
KIN = ("fid", "pat", "mat")
REMEDY = "name the ID with --id COLUMN, or --id COLUMN=COLUMN if the files call it differently"


class Link(NamedTuple):
    """A column of the table, and one of the class file."""

    ours: Key
    theirs: Key

    def forms(self) -> list[list[str | None]]:
        """Each side's values: as they are written, unless more match as numbers."""
        ours, theirs = self
        if len({*ours.as_numbers.values()} & {*theirs.as_numbers.values()}) <= len(ours.distinct & theirs.distinct):
            return [ours.texts, theirs.texts]
        return [[text and key.as_numbers[text] for text in key.texts] for key in self]

    @property
    def n_shared(self) -> int:
        exact = len(self.ours.distinct & self.theirs.distinct)
        return max(exact, len({*self.ours.as_numbers.values()} & {*self.theirs.as_numbers.values()}))

    @property
    def same_name(self) -> bool:
        return bool(self.ours.word) and self.ours.word == self.theirs.word

    def denies_position(self) -> bool:
        """Whether two columns of one kind, which are alike in their values or are both IDs, differ in many rows."""
        codes = all(key.hardly_repeats and all(map(str.isdecimal, key.distinct)) for key in self)
        pairs = [(a, b) for a, b in zip(*self.forms(), strict=False) if a and b]
        alike = 2 * self.n_shared > max(len(key.distinct) for key in self)
        return (alike or codes) and sum(a != b for a, b in pairs) > DISCREPANCIES * len(pairs)

    def is_id(self) -> bool:
        """Whether the two share their values because they are one ID."""
        ours, theirs = self
        if not (theirs.seldom_repeats or theirs.is_id) or not (shared := self.n_shared):
            return False
        fewer = min(len(ours.distinct), len(theirs.distinct))
        if not self.same_name and (ours.counts_rows or theirs.counts_rows):
            # Row numbers say nothing new to other row numbers, and 0, 1, 2, ... must not meet 1, 2, 3, ...
            news = not (ours.counts_rows and theirs.counts_rows) or (ours.is_id and theirs.is_id)
            return news and shared == fewer and ours.seldom_repeats
        if (ours.is_text and theirs.is_text) or (theirs.is_id and (self.same_name or ours.is_id)):
            return True
        unique = theirs.hardly_repeats and (ours.hardly_repeats or ours.is_id or self.same_name)
        return unique and (shared == fewer or shared >= max(fewer / 2, BEYOND_CHANCE))


@dataclass
class Join:
    links: Sequence[Link]
    whole_plink_id: bool = False

    def __post_init__(self) -> None:
        self.ours, self.theirs = (
            list(zip(*side, strict=True)) for side in zip(*map(Link.forms, self.links), strict=True)
        )
        self.row_of = {key: row for row, key in enumerate(self.theirs) if None not in key}
        self.n_shared = len(self.row_of.keys() & self.ours)
        self.repeats = sum(None not in key for key in self.theirs) > len(self.row_of)

    @functools.cached_property
    def partner(self) -> Array:
        """For each row of the table, a row of the class file, or -1."""
        if self.repeats and self.ours == self.theirs:
            return np.arange(len(self.ours))
        return np.array([self.row_of.get(key, -1) for key in self.ours])

    def merit(self) -> tuple[Any, ...]:
        ours, theirs = self.links[0]
        text, name = any(link.ours.is_text for link in self.links), self.links[0].same_name and not ours.counts_rows
        told = ours.says_id + theirs.says_id - ours.row_names - theirs.row_names
        return self.whole_plink_id, not self.repeats, text, name, told, self.n_shared, -len(self.links)

    def __str__(self) -> str:
        sides = list(zip(*self.links, strict=True))
        ours, theirs = (" and ".join(repr(key.name) if key.named else _place(key) for key in side) for side in sides)
        return ours if ours.lower() == theirs.lower() else f"{ours} here, and {theirs} there"


def _place(key: Key) -> str:
    return "the row names" if key.row_names else f"column {key.index}"


def find_join(table: Table, second: Table, path: str, target: int | None, asked: str | None) -> Join | None:
    """None if there are no IDs to compare."""
    if asked is not None:
        join = Join(_named_links(table, second, asked))
        if not join.n_shared:
            raise _no_match(path, *join.links[-1])
        return join
    theirs = [key for key in keys_of(second) if (key.index is None or key.index != target) and key.distinct]
    ours = [key for key in keys_of(table, theirs) if key.distinct]
    links = list(itertools.starmap(Link, itertools.product(ours, theirs)))
    # Beside an IID, PLINK's other IDs name a family or a parent, even where they never repeat.
    kin = [key for side in (ours, theirs) if any(own.word == "iid" for own in side) for key in side if key.word in KIN]
    joins = [Join([link]) for link in links if not set(link) & set(kin) and link.is_id()] + _joint_ids(links)
    ids = [[key for key in side if key.is_id] for side in (ours, theirs)]
    if all(ids):  # then neither row numbers nor a measurement may stand in for them
        joins = [j for j in joins if any(key.is_id or key.says_id for link in j.links for key in link)]
        if all(any(key.is_text and key.says_id for key in side) for side in ids):
            joins = [j for j in joins if not any(key.row_names and not key.is_text for key in j.links[0])]
    if not joins:
        if any(2 * len(key.distinct & table.positions.keys()) > len(key.distinct) for key in ids[1]):
            raise ValueError(f"the IDs in {path} are the names of the table's columns. {TRANSPOSE}")
        if all(ids):
            raise _no_match(path, *(max(side, key=lambda key: (key.word == "iid", key.says_id)) for side in ids))
        if link := next((link for link in links if link.same_name and link.denies_position()), None):
            raise ValueError(
                f"both the table and {path} have a column {link.ours.name!r}, which differs row by row, so the rows "
                f"cannot be matched by position; {REMEDY}, or rename one if they are not the same"
            )
        return None
    most = max(join.n_shared for join in joins)
    best, *others = sorted((join for join in joins if 2 * join.n_shared >= most), key=Join.merit, reverse=True)
    for other in others:
        if other.merit() == best.merit() and not np.array_equal(other.partner, best.partner):
            raise ValueError(f"{path} can be matched by {best}, or by {other}, and they disagree; {REMEDY}")
    ours_key, theirs_key = best.links[0]
    if theirs_key.counts_rows and theirs_key.row_names and not ours_key.row_names and table.n_rows == second.n_rows:
        raise ValueError(
            f"the row numbers of {path} may or may not stand for {ours_key.name!r}; remove them, or {REMEDY}"
        )
    return best


def _joint_ids(links: list[Link]) -> list[Join]:
    """Columns that tell the rows apart together: PLINK's FID and IID, and those that have one name in both files."""
    families, people = ([link for link in links if link.ours.word == word] for word in ("fid", "iid"))
    joins = [
        Join([family, person], whole_plink_id=True)
        for family, person in itertools.product(families, people)
        if person.same_name * family.same_name or (family.theirs.index, person.theirs.index) == (0, 1)
    ]
    shared = [link for link in links if link.same_name and not link.theirs.seldom_repeats and link.n_shared][
        :MOST_SHARED
    ]
    if len(shared) > 1:
        joins += map(Join, [*itertools.combinations(shared, 2), shared])
    unique = [join for join in joins if join.n_shared and (join.whole_plink_id or not join.repeats)]
    # With so few rows, any two columns would tell them apart.
    return [join for join in unique if join.whole_plink_id or 2 * join.n_shared > min(len(join.ours), len(join.theirs))]


def _named_links(table: Table, second: Table, asked: str) -> list[Link]:
    """A column that only one file has by its name is found in the other by its values."""

    def named(own: Table, text: str) -> Key:
        return key_of(own, text if own.row_label(text) else lookup.find_typed_column(own, "--id", text))

    def has(own: Table, text: str) -> bool:
        return text in own.positions or text in own.row_labels

    links = []
    for item in [asked] if has(table, asked) or has(second, asked) else asked.split(","):
        if "=" in item and not (has(table, item) or has(second, item)):
            links.append(Link(named(table, item.partition("=")[0]), named(second, item.partition("=")[2])))
            continue
        theirs = keys_of(second) if has(table, item) and not has(second, item) else [named(second, item)]
        ours = [named(table, item)] if has(table, item) else keys_of(table, theirs)
        if not ours:
            raise ValueError("--id: the table has no IDs; leave it out, and rows are matched by position")
        options = itertools.starmap(Link, itertools.product(ours, theirs))
        links.append(max(options, key=lambda link: (link.n_shared, link.ours.is_id + link.theirs.is_id)))
    return links


def _no_match(path: str, ours: Key, theirs: Key) -> ValueError:
    a, b = (listed([text for text in key.texts if text is not None][:1]) for key in (ours, theirs))
    return ValueError(
        f"no ID in {path} matches one in the table: it has such as {b} in {theirs.name!r}, and the table {a} in "
        f"{ours.name!r}. Spell them alike, or {REMEDY}; to match by position, remove the IDs from {path}"
    )
