"""Comparing the keys of a table with those of a side.

A link pairs one key of each. One link, or several together, make a matching of the rows.
"""

import collections
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.join.keys import Key
from dsel._typing import IntArray

SHARED_BEYOND_CHANCE = 32  # numbers; two columns of counts may have fewer in common by accident
MAX_SHARE_OF_DISCREPANCIES = 0.1  # of the rows, in which two records of the same thing may differ
MAX_SLIPS = 3  # so many IDs may be listed twice by mistake, even in a short file

RowId: TypeAlias = tuple[str | None, ...]  # a row's text in each key of a matching; None if it is missing


class _Spellings(NamedTuple):
    """The form in which each text of two keys is compared. None leaves them as they are written."""

    in_table: dict[str, str] | None
    in_side: dict[str, str] | None


@dataclass(frozen=True)
class Link:
    """A key of the table and a key of the side, which may be the same ID."""

    table_key: Key
    side_key: Key

    @property
    def keys(self) -> tuple[Key, Key]:
        return self.table_key, self.side_key

    @property
    def has_same_name(self) -> bool:
        return self.table_key.plain_name != "" and self.table_key.plain_name == self.side_key.plain_name

    @functools.cached_property
    def n_shared(self) -> int:
        """The number of distinct values that both keys have."""
        return len(self._shared_values(self._spellings))

    @functools.cached_property
    def _spellings(self) -> _Spellings:
        """Take the values as they are written, unless more of them match as a spreadsheet or R would leave them."""
        table_key, side_key = self.keys
        best = _Spellings(None, None)
        n_shared = len(self._shared_values(best))
        for form in ("as_numbers", "as_names_in_r"):
            if n_shared < self._most_shareable:
                respelt = _Spellings(getattr(table_key, form), getattr(side_key, form))
                if (n_shared_if_respelt := len(self._shared_values(respelt))) > n_shared:
                    best = respelt
                    n_shared = n_shared_if_respelt
        return best

    def _shared_values(self, spellings: _Spellings) -> set[str]:
        if spellings.in_table is None or spellings.in_side is None:
            return self.table_key.distinct_texts & self.side_key.distinct_texts
        return set(spellings.in_table.values()).intersection(spellings.in_side.values())

    def comparable_texts(self, key: Key) -> list[str | None]:
        """Give the values of one of the two keys, in the form in which they are compared."""
        respelt = self._spellings.in_table if key is self.table_key else self._spellings.in_side
        if respelt is None:
            return key.texts
        return [None if text is None else respelt[text] for text in key.texts]

    def respelt_example(self) -> tuple[str, str] | None:
        """Give two values that match although they are written differently, if there are any."""
        in_table, in_side = self._spellings
        if in_table is None or in_side is None:
            return None
        side_text_of = {respelt: text for text, respelt in in_side.items()}
        pairs = [(text, side_text_of[respelt]) for text, respelt in in_table.items() if respelt in side_text_of]
        return min(pair for pair in pairs if pair[0] != pair[1])

    @property
    def may_be_an_order(self) -> bool:
        """Whether both hold about 1 to n, which any two columns may, and one is out of order without an ID's name."""
        if self.has_same_name or not all(key.holds_small_numbers for key in self.keys):
            return False
        return any(not key.may_be_named_as_id and not key.is_rising for key in self.keys)

    def is_same_id(self) -> bool:
        """Tell whether the two keys share their values because they are the same ID, and not by accident."""
        table_key, side_key = self.keys
        # The table may repeat an ID, for the visits of a subject. The side should list each about once, or else
        # hold replicates of the table's own IDs.
        if self._side_repeats_table_id():
            return True
        if not (side_key.is_mostly_unique or side_key.is_id) or self.n_shared == 0:
            return False
        if not self.has_same_name and (table_key.counts_rows or side_key.counts_rows):
            return self._row_numbers_are_id()
        if table_key.is_text and side_key.is_text:
            return True
        if side_key.is_id and (self.has_same_name or table_key.is_id):
            return True

        # Numbers with no other sign of being an ID must nearly all differ, and a great many must be shared.
        suits_table = table_key.is_nearly_unique or table_key.is_id or self.has_same_name
        shares_many = self.n_shared >= max(self._most_shareable / 2, SHARED_BEYOND_CHANCE)
        shares_all = self.n_shared == self._most_shareable
        return side_key.is_nearly_unique and suits_table and (shares_all or shares_many)

    def contradicts_position(self) -> bool:
        """Tell whether the two keys seem to record the same thing, and yet differ in many rows as these now stand."""
        are_both_codes = all(key.is_nearly_unique and key.is_all_digits for key in self.keys)
        have_like_values = 2 * self.n_shared > max(len(key.distinct_texts) for key in self.keys)
        if not (are_both_codes or have_like_values):
            return False
        rows = zip(self.comparable_texts(self.table_key), self.comparable_texts(self.side_key), strict=False)
        differs = [table_text != side_text for table_text, side_text in rows if table_text and side_text]
        return sum(differs) > MAX_SHARE_OF_DISCREPANCIES * len(differs)

    @property
    def _most_shareable(self) -> int:
        return min(len(self.table_key.distinct_texts), len(self.side_key.distinct_texts))

    def _side_repeats_table_id(self) -> bool:
        table_key, side_key = self.keys
        are_alike = self.has_same_name or (table_key.is_text and side_key.is_text)
        is_id = table_key.is_id or (self.has_same_name and table_key.is_nearly_unique and not side_key.is_mostly_unique)
        return are_alike and is_id and 2 * self.n_shared > max(len(side_key.distinct_texts), FEW_VALUES)

    def _row_numbers_are_id(self) -> bool:
        """Judge two keys of different names, of which at least one counts the rows."""
        both_count_rows = self.table_key.counts_rows and self.side_key.counts_rows
        if both_count_rows and not (self.table_key.is_id and self.side_key.is_id):
            return False  # they say no more than the positions do
        # All values must be shared, or 0, 1, 2, ... would be matched with 1, 2, 3, ...
        return self.n_shared == self._most_shareable and self.table_key.is_mostly_unique


class Merit(NamedTuple):
    """How far a matching can be trusted. Greater is better, and an earlier field outweighs all later ones."""

    is_conventional: bool
    side_lists_each_id_once: bool
    has_text: bool  # numbers may agree by accident
    has_same_name: bool
    n_names_of_ids: int  # 0, 1 or 2; row names do not count
    n_shared: int
    fewness_of_links: int  # their number, negated


class Matching:
    """The row of the side that belongs to each row of the table, if some links are taken as the ID."""

    def __init__(self, links: Sequence[Link], *, is_conventional: bool = False) -> None:
        """`is_conventional` says that the links are all the parts of an ID that some format defines."""
        self.links = links
        self.is_conventional = is_conventional
        table_texts = [link.comparable_texts(link.table_key) for link in links]
        side_texts = [link.comparable_texts(link.side_key) for link in links]
        self.table_ids: list[RowId] = list(zip(*table_texts, strict=True))
        self.side_ids: list[RowId] = list(zip(*side_texts, strict=True))

        # An ID that lacks a part matches nothing. Of an ID that is listed twice, the last row is taken.
        self.side_row_of_id = {row_id: row for row, row_id in enumerate(self.side_ids) if None not in row_id}
        self.n_shared = len(self.side_row_of_id.keys() & self.table_ids)
        n_complete_ids = sum(None not in row_id for row_id in self.side_ids)
        self.side_repeats_ids = n_complete_ids > len(self.side_row_of_id)

    @functools.cached_property
    def side_holds_replicates(self) -> bool:
        """Whether the side repeats too many IDs for that to be a slip, while the table lists each once."""
        n_repeated = sum(count > 1 for count in collections.Counter(self.side_ids).values())
        is_common = n_repeated > max(MAX_SHARE_OF_DISCREPANCIES * len(self.side_row_of_id), MAX_SLIPS)
        return is_common and len(set(self.table_ids)) == len(self.table_ids)

    @functools.cached_property
    def partner_of_row(self) -> IntArray:
        """For each row of the table, its row in the side, or -1 if it has none."""
        if self.side_repeats_ids and self.table_ids == self.side_ids:  # both list the same visits in the same order
            return np.arange(len(self.table_ids))
        return self.side_rows_of(self.table_ids)

    def side_rows_of(self, row_ids: list[RowId]) -> IntArray:
        """Give the last row of the side that has each ID, or -1 if none does."""
        return np.array([self.side_row_of_id.get(row_id, -1) for row_id in row_ids])

    def merit(self) -> Merit:
        first_link = self.links[0]
        return Merit(
            is_conventional=self.is_conventional,
            side_lists_each_id_once=not self.side_repeats_ids,
            has_text=any(link.table_key.is_text for link in self.links),
            has_same_name=first_link.has_same_name and not first_link.table_key.counts_rows,
            n_names_of_ids=sum(key.is_named_as_id and not key.is_row_names for key in first_link.keys),
            n_shared=self.n_shared,
            fewness_of_links=-len(self.links),
        )

    def describe(self) -> str:
        """Name the keys for a message: `'sample'`, or `the row names here, and 'tube' there`."""
        in_table = " and ".join(_describe_key(link.table_key) for link in self.links)
        in_side = " and ".join(_describe_key(link.side_key) for link in self.links)
        if in_table.lower() == in_side.lower():
            return in_table
        return f"{in_table} here, and {in_side} there"


def _describe_key(key: Key) -> str:
    if key.has_name:
        return repr(key.name)
    if key.is_index:
        return "the index"
    return "the row names" if key.is_row_names else f"column {key.position}"
