"""Pieces of wording that many notes and error messages share."""

from collections.abc import Sequence

TRANSPOSE_ADVICE = "If the samples run across the table, use --transpose, or pass X.T"


def quoted_list(items: Sequence[object], most: int = 6) -> str:
    """Quote the first few items, and count the rest: `'a', 'b' and 3 more`."""
    shown = ", ".join(map(repr, items[:most]))
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"
