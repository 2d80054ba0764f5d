"""Choosing the IDs by which the rows of a side are matched to those of the table.

An ID is known by the values that the two share, so it may have any name and stand anywhere. A wrong match
would give wrong results without a sign. So where the evidence is in doubt, the user is asked to name the ID.

- A *key* is any column that might be an ID. `is_id` says that it looks like one on its own evidence, and
  `is_named_as_id` that its name says so. It `counts_rows` if its values are 0, 1, 2, ... or 1, 2, 3, ...
- A *row label* is a key that lies beside the table and not in it, such as a .fam file's IID. The *row names* are the
  key that has no name of its own, such as a frame's index or the unnamed first column that R writes.
- A *link* pairs a key of the table with a key of the side. `is_same_id` says that they share values because they
  are the same ID, and not by accident.
- A *matching* pairs the rows, by one link or by several together. Checks that look at just one link are meant
  for matchings that have only that one.
"""

import contextlib
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from dsel._input.join.keys import Key, Side, find_keys, key_of_row_label, keys_of_columns, keys_of_index, pasted_key
from dsel._input.join.links import Link, Matching
from dsel._input.lookup import find_typed_column
from dsel._input.recognition import all_conventions, conventions_of
from dsel._input.table import Table
from dsel._input.wording import TRANSPOSE_ADVICE, quoted_list

MAX_COLUMNS_IN_JOINT_ID = 6  # of those that have the same name in both, so many are tried together


def match_by_indexes(table: Table, side: Side) -> Matching | None:
    """Match two pandas indexes that hold the same kind of ID: they have the same names, or both hold text or dates."""
    table_keys = keys_of_index(table)
    side_keys = keys_of_index(side.table)
    if not table_keys or len(table_keys) != len(side_keys):
        return None
    names = [key.plain_name for key in table_keys]
    if all(names) and sorted(names) == sorted(key.plain_name for key in side_keys):
        side_keys.sort(key=lambda key: names.index(key.plain_name))
    elif not _hold_labels_alike(table_keys, side_keys):
        return None

    matching = Matching(list(map(Link, table_keys, side_keys)))
    if matching.n_shared > 0:
        return matching
    if any(key.is_row_names and key.counts_rows for key in (*table_keys, *side_keys)):  # as AnnData makes them up
        return None
    with contextlib.suppress(ValueError):  # the IDs of one index may be in a column of the other table
        if (other_matching := find_matching(table, side, find_keys(side.table))) is not None:
            return other_matching
    ours, theirs = (_quote_first_value(keys[0]) for keys in (table_keys, side_keys))
    raise ValueError(
        f"The indexes of X and {side.title} hold IDs, but none matches: X has {ours}, and {side.title} {theirs}. "
        f"Mend them; or, {side.way_to_position}"
    )


def _hold_labels_alike(table_keys: list[Key], side_keys: list[Key]) -> bool:
    """Tell whether both have text or dates in the same levels. Numbers under two names may be two things."""
    has_labels = [key.column.labels is not None for key in table_keys]
    return any(has_labels) and has_labels == [key.column.labels is not None for key in side_keys]


def find_matching(table: Table, side: Side, side_keys: Sequence[Key]) -> Matching | None:
    """Find the best matching by any of these keys of the side. None means that there are no IDs to compare."""
    side_keys = [key for key in side_keys if key.distinct_texts]
    table_keys = [key for key in find_keys(table, side_keys) if key.distinct_texts]
    links = _all_links(table_keys, side_keys)
    table_ids = [key for key in table_keys if key.is_id]
    side_ids = [key for key in side_keys if key.is_id]

    ids_of_others = {*_ids_of_others(table_keys), *_ids_of_others(side_keys)}
    same_ids = [link for link in links if ids_of_others.isdisjoint(link.keys) and link.is_same_id()]
    matchings = [Matching([link]) for link in same_ids if not link.may_be_an_order]
    matchings += _match_by_conventional_ids(links)
    matchings += _match_by_joint_ids(links)
    matchings += _match_by_pasted_ids(table, table_keys, side, side_keys, matchings)
    if table_ids and side_ids:
        matchings = _without_stand_ins(matchings, table_ids, side_ids)
    if side.content == "covariates":  # a covariate that the table has too must not be taken for the ID
        matchings = [matching for matching in matchings if any(map(_involves_an_id, matching.links))]
    if not matchings:
        if side.table.file is None:  # a frame may well have other unique text, which was never meant to be compared
            table_ids = [key for key in table_ids if key.is_named_as_id]
            side_ids = [key for key in side_ids if key.is_named_as_id]
        _refuse_possible_order(same_ids, side)
        _check_position_can_be_trusted(table, table_ids, side_ids, links, side)
        return None

    best = _choose_best(matchings, side)
    if table.n_rows == side.table.n_rows:
        _check_row_numbers(best, side)
    return best


def match_as_asked(table: Table, side: Side, side_keys: Sequence[Key], asked: str) -> Matching:
    """Match by the columns that `--id` names: `sample`, `tube=sample`, or several such items between commas."""
    is_one_name = _has_name(table, asked) or _has_name(side.table, asked)
    items = [asked] if is_one_name else asked.split(",")
    matching = Matching([_link_as_asked(table, side.table, side_keys, item) for item in items])
    if matching.n_shared == 0:
        raise _nothing_matches(matching.links[-1], side)
    return matching


def _match_by_pasted_ids(
    table: Table, table_keys: list[Key], side: Side, side_keys: list[Key], others: list[Matching]
) -> list[Matching]:
    """Try the parts of a format's ID as one text, against the IDs of the other, unless the parts have matched."""
    if any(matching.is_conventional for matching in others):
        return []
    part_names = conventions_of(table, side.table).id_parts
    links = [
        *_all_links(pasted_key(table, table_keys, part_names), [key for key in side_keys if key.is_id]),
        *_all_links([key for key in table_keys if key.is_id], pasted_key(side.table, side_keys, part_names)),
    ]
    return [Matching([link]) for link in links if link.n_shared > 0]


def _refuse_possible_order(links: list[Link], side: Side) -> None:
    """If such a link is an ID, position is wrong. If it is the order of a run, to match by it is wrong."""
    for link in links:
        if link.may_be_an_order:
            raise ValueError(
                f"{link.table_key.name!r} in the table and {link.side_key.name!r} in {side.title} hold the same small "
                f"numbers in two orders, which may or may not be one ID. If they are, {side.other_remedy}; "
                f"{side.way_to_position}"
            )


def _all_links(table_keys: Iterable[Key], side_keys: Iterable[Key]) -> list[Link]:
    return list(itertools.starmap(Link, itertools.product(table_keys, side_keys)))


def _ids_of_others(keys: Sequence[Key]) -> list[Key]:
    """List the keys of one file that, by some format's conventions, identify a relative and not the row itself."""
    plain_names = {key.plain_name for key in keys}
    names_of_others: set[str] = set()
    for conventions in all_conventions():
        names_of_others.update(conventions.ids_of_others(plain_names))
    return [key for key in keys if key.plain_name in names_of_others]


def _match_by_conventional_ids(links: list[Link]) -> list[Matching]:
    """Try each ID of several parts that a format defines, such as PLINK's FID and IID.

    The table must have the parts under their names. The side has the same names, or begins with the parts.
    """
    matchings = []
    for conventions in all_conventions():
        if not conventions.id_parts:
            continue
        links_by_part = [_links_from(links, part) for part in conventions.id_parts]
        for parts in itertools.product(*links_by_part):
            have_same_names = all(link.has_same_name for link in parts)
            begin_the_file = all(link.side_key.position == place for place, link in enumerate(parts))
            if have_same_names or begin_the_file:
                matchings.append(Matching(parts, is_conventional=True))
    return [matching for matching in matchings if matching.n_shared > 0]


def _links_from(links: list[Link], plain_name: str) -> list[Link]:
    return [link for link in links if link.table_key.plain_name == plain_name]


def _match_by_joint_ids(links: list[Link]) -> list[Matching]:
    """Try columns that both files have, and that tell the rows apart only together, such as subject and visit.

    Only the side must list each ID once. To save time, only two kinds of combination are tried: each
    pair of such columns, and all of them together.
    """
    parts = [link for link in links if link.has_same_name and not link.side_key.is_mostly_unique and link.n_shared > 0]
    parts = parts[:MAX_COLUMNS_IN_JOINT_ID]
    if len(parts) < 2:
        return []
    matchings = []
    for combination in (*itertools.combinations(parts, 2), parts):
        matching = Matching(combination)
        # If only a few rows matched, any two columns would tell those apart.
        matches_most_rows = 2 * matching.n_shared > min(len(matching.table_ids), len(matching.side_ids))
        if matches_most_rows and not matching.side_repeats_ids:
            matchings.append(matching)
    return matchings


def _without_stand_ins(matchings: list[Matching], table_ids: list[Key], side_ids: list[Key]) -> list[Matching]:
    """Where both files have IDs, neither a measurement nor row numbers may stand in for them.

    Two frames may each be saved with a numeric index and a column "sample". If the samples are spelt differently, the
    indexes would still match, but the user must hear about the samples. Without such clear IDs on both sides, numeric
    row names may well be the real ID.
    """
    matchings = [matching for matching in matchings if any(map(_involves_an_id, matching.links))]
    if any(link.has_same_name and link.n_shared == 0 for link in _all_links(table_ids, side_ids)):
        matchings = [matching for matching in matchings if not _is_mere_small_numbers(matching)]
    if _has_named_text(table_ids) and _has_named_text(side_ids):
        return [matching for matching in matchings if not _involves_numeric_row_names(matching.links[0])]
    return matchings


def _is_mere_small_numbers(matching: Matching) -> bool:
    return all(not link.has_same_name and link.table_key.holds_small_numbers for link in matching.links)


def _involves_an_id(link: Link) -> bool:
    return any(key.is_id or key.is_named_as_id for key in link.keys)


def _involves_numeric_row_names(link: Link) -> bool:
    return any(key.is_row_names and not key.is_text for key in link.keys)


def _has_named_text(ids: list[Key]) -> bool:
    return any(key.is_text and key.is_named_as_id for key in ids)


def _check_position_can_be_trusted(
    table: Table, table_ids: list[Key], side_ids: list[Key], links: list[Link], side: Side
) -> None:
    """With no matching, rows go by their position. Refuse if anything shows that this would be wrong."""
    for key in side_ids:
        n_column_names = len(key.distinct_texts & table.positions.keys())
        if 2 * n_column_names > len(key.distinct_texts):
            raise ValueError(f"the IDs in {side.title} are the names of the table's columns. {TRANSPOSE_ADVICE}")
    if table_ids and side_ids:
        clearest_ids = Link(max(table_ids, key=_clarity_as_id), max(side_ids, key=_clarity_as_id))
        raise _nothing_matches(clearest_ids, side)
    for link in links:
        if link.has_same_name and link.contradicts_position():
            raise ValueError(
                f"both the table and {side.title} have a column {link.table_key.name!r}, which differs row by row, "
                f"so the rows cannot be matched by position; {side.other_remedy}, or rename one if they are not the "
                "same"
            )


def _clarity_as_id(key: Key) -> tuple[bool, bool]:
    """Rank a key by how clearly its name makes it the ID of a row."""
    is_conventional = any(conventions.is_row_id(key.plain_name) for conventions in all_conventions())
    return is_conventional, key.is_named_as_id


def _choose_best(matchings: list[Matching], side: Side) -> Matching:
    """Take the greatest merit among those that match at least half as many IDs as any. Refuse a tie that matters.

    `Merit` prefers, in this order: an ID that a format defines, one that the side lists only once, text to
    numbers, the same name in both files, names like an ID's, more shared values, and fewer links.
    """
    most_shared = max(matching.n_shared for matching in matchings)
    contenders = [matching for matching in matchings if 2 * matching.n_shared >= most_shared]
    best, *others = sorted(contenders, key=Matching.merit, reverse=True)
    for other in others:
        if other.merit() == best.merit() and not np.array_equal(other.partner_of_row, best.partner_of_row):
            raise ValueError(
                f"{side.title} can be matched by {best.describe()}, or by {other.describe()}, and they disagree; "
                f"{side.other_remedy}"
            )
    return best


def _check_row_numbers(matching: Matching, side: Side) -> None:
    """Refuse to match a column of the table with the row numbers of a file that could as well go by position.

    Say the table's "subject" runs 3, 1, 2, and the side has the row names 1, 2, 3 that R writes unasked. These
    may be the subjects or mean nothing, and the two readings give different classes.
    """
    table_key, side_key = matching.links[0].keys
    if side_key.counts_rows and side_key.is_row_names and not table_key.is_row_names:
        raise ValueError(
            f"the row numbers of {side.title} may or may not stand for {table_key.name!r}; remove them, or "
            f"{side.other_remedy}"
        )


def _link_as_asked(table: Table, side_table: Table, side_keys: Sequence[Key], item: str) -> Link:
    """Link the columns that one item of `--id` names. A name that only one file has is found in the other by values."""
    is_in_table = _has_name(table, item)
    is_in_side = _has_name(side_table, item)
    if "=" in item and not (is_in_table or is_in_side):
        name_in_table, _, name_in_side = item.partition("=")
        return Link(_key_named(table, name_in_table), _key_named(side_table, name_in_side))

    if is_in_side or not is_in_table:  # an item that names nothing may be the index of a side's column
        side_keys = [_key_named(side_table, item)]
    table_keys = [_key_named(table, item)] if is_in_table else find_keys(table, side_keys)
    if not table_keys:
        raise ValueError("--id: the table has no IDs; leave it out, and rows are matched by position")
    return max(_all_links(table_keys, side_keys), key=_strength_of_link)


def _strength_of_link(link: Link) -> tuple[int, int]:
    n_ids = sum(key.is_id for key in link.keys)
    return link.n_shared, n_ids


def _has_name(table: Table, name: str) -> bool:
    return name in table.positions or name in table.row_labels


def _key_named(table: Table, text: str) -> Key:
    if text in table.row_labels and text not in table.positions:
        return key_of_row_label(table, text)
    return keys_of_columns(table, [find_typed_column(table, "--id", text)])[0]


def _nothing_matches(link: Link, side: Side) -> ValueError:
    table_key, side_key = link.keys
    return ValueError(
        f"no ID in {side.title} matches one in the table: its {side_key.name!r} begins with "
        f"{_quote_first_value(side_key)}, and the table's {table_key.name!r} with {_quote_first_value(table_key)}. "
        f"Spell them alike, or {side.other_remedy}; {side.way_to_position}"
    )


def _quote_first_value(key: Key) -> str:
    texts = [text for text in key.texts if text is not None]
    return quoted_list(texts[:1])
