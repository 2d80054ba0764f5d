"""The one rule by which the rows of a side are matched to those of the table.

Each key of the side is compared with each key of the table, and the pair that most clearly shares an ID matches the
rows. If no pair does, the rows go by position. A wrong match would give a wrong result without a sign. So wherever
two readings remain, the user is told both and asked to choose.
"""

import collections
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.join.keys import NEARLY_ALL, Key, find_keys, joint_key, key_of_row_label, keys_of_columns
from dsel._input.lookup import find_typed_column
from dsel._input.notes import TRANSPOSE_ADVICE
from dsel._input.table import Table
from dsel._typing import IntArray

SHARED_BEYOND_CHANCE = 32  # numbers; two columns of counts may have fewer in common by accident
MAX_SHARE_OF_DISCREPANCIES = 0.1  # of the rows, in which two records of the same thing may differ
MAX_SLIPS = 3  # so many IDs may be listed twice by mistake, even in a short file
MAX_PARTS_OF_ID = 6  # of the columns that have the same name in both, so many are tried together


class Side(NamedTuple):
    """Values from outside the table, with a row for each sample."""

    title: str  # what messages call it: the path of its file, or the name of its argument
    table: Table
    content: str = "class"  # what a row of the table lacks if it has no partner

    @property
    def way_to_id(self) -> str:
        if self.table.file is not None:
            return "name the ID with --id COLUMN (0 is the first), or --id COLUMN=COLUMN if its names differ"
        return f"make the ID the index of both X and {self.title}, and give both one name with .rename_axis('id')"

    @property
    def way_to_position(self) -> str:
        if self.table.file is not None:
            return "to match by position, add --no-id (id=False in dsel.read)"
        return f"to match by position, pass the values of {self.title} alone, as .to_numpy() gives them"


@dataclass(frozen=True)
class Matching:
    """Which row of the side belongs to each row of the table, if these two keys are the ID."""

    ours: Key  # of the table
    theirs: Key  # of the side

    @property
    def keys(self) -> tuple[Key, Key]:
        return self.ours, self.theirs

    @property
    def has_same_name(self) -> bool:
        return self.ours.plain_name == self.theirs.plain_name != ""

    @property
    def may_overlap_by_accident(self) -> bool:
        """Whether both hold numbers from about 1 to n under different names, as any two columns might."""
        return not self.has_same_name and self.ours.holds_small_numbers and self.theirs.holds_small_numbers

    @functools.cached_property
    def shared(self) -> set[str]:
        """The labels that both have: as they are written, unless more are shared once they are respelt."""
        as_written = self.ours.distinct & self.theirs.distinct
        if len(as_written) == self.most_shareable:
            return as_written
        respelt = set(self.ours.respelt.values()).intersection(self.theirs.respelt.values())
        return max(as_written, respelt, key=len)

    @property
    def most_shareable(self) -> int:
        return min(len(self.ours.distinct), len(self.theirs.distinct))

    @functools.cached_property
    def is_respelt(self) -> bool:
        return len(self.shared) > len(self.ours.distinct & self.theirs.distinct)

    @functools.cached_property
    def table_ids(self) -> list[str | None]:
        return self._as_compared(self.ours)

    @functools.cached_property
    def side_ids(self) -> list[str | None]:
        return self._as_compared(self.theirs)

    def _as_compared(self, key: Key) -> list[str | None]:
        if not self.is_respelt:
            return key.texts
        return [key.respelt[text] if text else text for text in key.texts]

    @functools.cached_property
    def side_holds_replicates(self) -> bool:
        """Whether the side repeats too many IDs for that to be a slip, while the table lists each once."""
        n_repeated = sum(count > 1 for count in collections.Counter(self.side_ids).values())
        is_common = n_repeated > max(MAX_SHARE_OF_DISCREPANCIES * len(self.theirs.distinct), MAX_SLIPS)
        return is_common and len(set(self.table_ids)) == len(self.table_ids)

    @functools.cached_property
    def partner_of_row(self) -> IntArray:
        """For each row of the table, its row in the side, or -1 if it has none."""
        if self.theirs.repeats and self.table_ids == self.side_ids:  # both list the same visits in the same order
            return np.arange(len(self.table_ids))
        return self.side_rows_of(self.table_ids)

    def side_rows_of(self, ids: list[str | None]) -> IntArray:
        """Give the last row of the side that has each ID, or -1 if none does."""
        row_of_id: dict[str | None, int] = {text: row for row, text in enumerate(self.side_ids) if text is not None}
        return np.array([row_of_id.get(text, -1) for text in ids])

    def describe(self) -> str:
        """Name the keys for a message: `'sample'`, or `the row names here, and 'tube' there`."""
        if self.ours.title.lower() == self.theirs.title.lower():
            return self.ours.title
        return f"{self.ours.title} here, and {self.theirs.title} there"


def find_matching(table: Table, side: Side, side_keys: Sequence[Key]) -> Matching | None:
    """Find the best matching by any of these keys of the side. None means that the rows are to go by position."""
    table_keys = find_keys(table, side_keys)
    pairs = list(itertools.starmap(Matching, itertools.product(table_keys, side_keys)))
    least_clarity = min(max(map(_clarity, keys), default=0) for keys in (table_keys, side_keys))
    possible = [pair for pair in pairs if _shares_ids(pair) and _may_serve(pair, least_clarity, side)]

    matchings = [pair for pair in possible if not _may_be_an_order(pair)]
    if all(matching.theirs.repeats for matching in matchings):
        matchings += _joint_matchings(pairs)
    if matchings:
        return _choose_best(matchings, side)

    for pair in possible:
        if pair.table_ids != pair.side_ids:
            raise ValueError(
                f"the rows of {side.title} can be matched by position, or by the numbers of {pair.describe()}, and "
                f"the two disagree. If those numbers are an ID, {side.way_to_id}; {side.way_to_position}"
            )
    if not possible:
        _check_position(table, side, side_keys, pairs)
    return None


def _shares_ids(pair: Matching) -> bool:
    """Tell whether two keys share too many labels for an accident."""
    ours, theirs = pair.keys
    has_default_index = any(key.is_bare_index and key.counts_rows for key in pair.keys)
    if has_default_index and not (ours.is_index and theirs.is_index):
        return False  # every frame has that index
    both_are_ids = ours.is_id and theirs.is_id
    both_count_rows = ours.counts_rows and theirs.counts_rows
    if not pair.shared or (both_count_rows and not both_are_ids):
        return False
    if ours.is_bare_index and theirs.is_bare_index and not has_default_index:  # neither was numbered afresh
        return 2 * len(pair.shared) > pair.most_shareable
    are_alike = pair.has_same_name or (ours.has_words and theirs.has_words)
    if not (theirs.is_mostly_unique or theirs.is_id):  # then it must hold replicates of the table's own IDs
        is_id = ours.is_id or (pair.has_same_name and ours.is_nearly_unique)
        return are_alike and is_id and 2 * len(pair.shared) > max(len(theirs.distinct), FEW_VALUES)
    if both_are_ids or (are_alike and (ours.has_words or theirs.is_id)):
        return True
    if ours.is_mostly_unique and (ours.has_fractions or theirs.has_fractions) and pair.table_ids != pair.side_ids:
        return len(pair.shared) > NEARLY_ALL * pair.most_shareable  # as numbers, 1.1 and 1.10 seem to repeat

    # Numbers with no other sign of being an ID must nearly all differ, and a great many must be shared.
    nearly_all_differ = theirs.is_nearly_unique and (ours.is_nearly_unique or ours.is_id or pair.has_same_name)
    shares_all = len(pair.shared) == pair.most_shareable
    shares_many = len(pair.shared) >= max(pair.most_shareable / 2, SHARED_BEYOND_CHANCE)
    return nearly_all_differ and (shares_all or (shares_many and not pair.may_overlap_by_accident))


def _clarity(key: Key) -> int:
    """Give 2 for an ID by its name, 1 for an ID by its values alone, and 0 for any other key."""
    if not key.is_id:
        return 0
    may_be_row_numbers = key.is_row_names and not key.has_words
    return 2 if key.may_be_named_as_id and not may_be_row_numbers else 1


def _may_serve(pair: Matching, least_clarity: int, side: Side) -> bool:
    """If both have IDs, no other numbers may stand in for those. And a covariate that the table has too is no ID."""
    is_for_covariates = side.content == "covariates"
    if pair.ours.has_words and (pair.theirs.is_id or not is_for_covariates):
        return True
    clarity = max(map(_clarity, pair.keys))
    is_a_covariate = is_for_covariates and bool(pair.theirs.positions) and clarity == 0
    return clarity >= least_clarity and not is_a_covariate


def _may_be_an_order(pair: Matching) -> bool:
    """Tell whether the numbers could be ranks or row numbers, and no IDs.

    To count as IDs, all those of one key must occur in the other. Besides, both keys must be named as IDs, or else
    one must be a part of the other, and each be named as an ID or rise.
    """
    if not pair.may_overlap_by_accident:
        return False
    are_named = all(key.may_be_named_as_id or (key.is_index and key.is_row_names) for key in pair.keys)
    shorter, longer = sorted(pair.keys, key=lambda key: len(key.texts))
    is_subset = len(shorter.texts) < len(longer.texts) and not shorter.counts_rows
    are_in_order = all(key.may_be_named_as_id or (key.is_rising and not key.is_index) for key in pair.keys)
    has_further_sign = are_named or (is_subset and are_in_order)
    return len(pair.shared) < pair.most_shareable or not has_further_sign


def _joint_matchings(pairs: list[Matching]) -> list[Matching]:
    """Try columns that both have, and that tell the rows apart only together: each two of them, and all."""
    parts = [pair for pair in pairs if pair.has_same_name and not pair.theirs.is_mostly_unique and pair.shared]
    parts = parts[:MAX_PARTS_OF_ID]
    joints = map(_joint_matching, [*itertools.combinations(parts, 2), parts] if len(parts) > 1 else [])
    # If only a few rows matched, any two columns would tell those apart.
    return [joint for joint in joints if not joint.theirs.repeats and 2 * len(joint.shared) > joint.most_shareable]


def _joint_matching(parts: Sequence[Matching]) -> Matching:
    return Matching(joint_key([part.ours for part in parts]), joint_key([part.theirs for part in parts]))


class _Merit(NamedTuple):
    """How far a matching can be trusted. Greater is better, and an earlier field outweighs all later ones."""

    form: tuple[bool, bool, bool]  # the side lists each ID once; both are indexes of labels; the ID has several parts
    has_words: bool  # numbers may agree by accident
    names: tuple[bool, int]  # both have one name; how many have the name of an ID
    n_shared: int


def _merit(matching: Matching) -> _Merit:
    ours, theirs = matching.keys
    are_indexes = ours.is_index and theirs.is_index and not ours.is_bare_index
    n_named = sum(key.is_named_as_id and not key.is_row_names for key in matching.keys)
    return _Merit(
        form=(not matching.theirs.repeats, are_indexes, theirs.n_parts > 1),
        has_words=ours.has_words,
        names=(False, 0) if ours.counts_rows and theirs.counts_rows else (matching.has_same_name, n_named),
        n_shared=len(matching.shared),
    )


def _choose_best(matchings: list[Matching], side: Side) -> Matching:
    """Take the greatest merit among those that match at least half as many IDs as any.

    Refuse if the rows get other partners from one that is as good, or from numbers that have better names.
    """
    most_shared = max(len(matching.shared) for matching in matchings)
    contenders = [matching for matching in matchings if 2 * len(matching.shared) >= most_shared]
    best, *others = sorted(contenders, key=_merit, reverse=True)
    merit = _merit(best)
    for other in others:
        its_merit = _merit(other)
        has_better_names = its_merit.form == merit.form and its_merit.names > merit.names
        both_match = (best.partner_of_row >= 0) & (other.partner_of_row >= 0)
        disagrees = np.any(both_match & (best.partner_of_row != other.partner_of_row))
        if disagrees and (its_merit == merit or has_better_names):
            raise ValueError(
                f"{side.title} can be matched by {best.describe()}, or by {other.describe()}, and they disagree; "
                f"{side.way_to_id}"
            )
    _refuse_decimal_ids(best, side)
    return best


def _refuse_decimal_ids(matching: Matching, side: Side) -> None:
    """IDs that were read as numbers have lost their final zeros, so two of them may have become one."""
    for key, other_key in itertools.permutations(matching.keys):
        has_final_zeros = any("." in text and text.endswith("0") for text in other_key.distinct)
        if key.has_fractions and (has_final_zeros or key.repeats):
            raise ValueError(f"{key.title} was read as numbers, but as IDs 1.1 and 1.10 may differ; {side.way_to_id}")


def _check_position(table: Table, side: Side, side_keys: Sequence[Key], pairs: list[Matching]) -> None:
    """With no matching, rows go by their position. Refuse if anything shows that this would be wrong."""
    for key in side_keys:
        if key.is_id and 2 * len(key.distinct & table.positions.keys()) > len(key.distinct):
            raise ValueError(f"the IDs in {side.title} are the names of the table's columns. {TRANSPOSE_ADVICE}")
    of_ids = [pair for pair in pairs if pair.ours.is_id and pair.theirs.is_id]
    if side.table.file is None:  # a frame may well have other unique text, which was never meant to be compared
        of_ids = [pair for pair in of_ids if pair.ours.is_named_as_id and pair.theirs.is_named_as_id]
    if of_ids:
        raise _nothing_matches(max(of_ids, key=lambda pair: sum(map(_clarity, pair.keys))), side)
    for pair in pairs:
        if pair.has_same_name and _contradicts_position(pair):
            raise ValueError(
                f"both the table and {side.title} have a column {pair.ours.title}, which differs row by row, so the "
                f"rows may be in another order; {side.way_to_id}; {side.way_to_position}"
            )


def _contradicts_position(pair: Matching) -> bool:
    """Tell whether two keys seem to record the same thing, and yet differ in many rows as these now stand."""
    are_both_codes = all(key.is_nearly_unique and all(map(str.isdecimal, key.distinct)) for key in pair.keys)
    have_like_values = 2 * len(pair.shared) > max(len(key.distinct) for key in pair.keys)
    differs = [ours != theirs for ours, theirs in zip(pair.table_ids, pair.side_ids, strict=False) if ours and theirs]
    return (are_both_codes or have_like_values) and sum(differs) > MAX_SHARE_OF_DISCREPANCIES * len(differs)


def _nothing_matches(pair: Matching, side: Side) -> ValueError:
    ours, theirs = (next(filter(None, key.texts), "") for key in pair.keys)
    cause = f"no ID in {side.title} matches one in the table"
    if side.table.file is None:
        cause = f"both X and {side.title} have IDs, but none matches"
    return ValueError(
        f"{cause}: X has {ours!r}, and {side.title} {theirs!r} (in {pair.describe()}). Spell them alike, or "
        f"{side.way_to_id}; {side.way_to_position}"
    )


def match_as_asked(table: Table, side: Side, side_keys: Sequence[Key], asked: str) -> Matching:
    """Match by the columns that `--id` names: `sample`, `tube=sample`, or several such items between commas."""
    items = [asked] if _has_name(table, asked) or _has_name(side.table, asked) else asked.split(",")
    matching = _joint_matching([_pair_as_asked(table, side, side_keys, item) for item in items])
    if not matching.shared:
        raise _nothing_matches(matching, side)
    return matching


def _pair_as_asked(table: Table, side: Side, side_keys: Sequence[Key], item: str) -> Matching:
    """Pair the columns that one item names. A name that only one file has is found in the other by its values."""
    is_in_table = _has_name(table, item)
    is_in_side = _has_name(side.table, item)
    if "=" in item and not (is_in_table or is_in_side):
        name_in_table, _, name_in_side = item.partition("=")
        return Matching(_key_named(table, name_in_table), _key_named(side.table, name_in_side))

    if is_in_side or not is_in_table:  # an item that names nothing may be the index of a side's column
        side_keys = [_key_named(side.table, item)]
    table_keys = [_key_named(table, item)] if is_in_table else find_keys(table, side_keys)
    if not table_keys or not side_keys:
        raise ValueError("--id: one of the two has no IDs; leave it out, and rows are matched by position")
    pairs = list(itertools.starmap(Matching, itertools.product(table_keys, side_keys)))
    most_shared = max(len(pair.shared) for pair in pairs)
    return _choose_best([pair for pair in pairs if len(pair.shared) == most_shared], side)


def _has_name(table: Table, name: str) -> bool:
    return name in table.positions or name in table.row_labels


def _key_named(table: Table, text: str) -> Key:
    if text in table.row_labels and text not in table.positions:
        return key_of_row_label(table, text)
    return keys_of_columns(table, [find_typed_column(table, "--id", text)])[0]
