"""Values that an instrument gave only as beyond a limit, such as "<0.4", ">100" or "<LOD". They lie at that end."""

import numpy as np

from dsel._input.text.spelling import BEYOND_LIMIT, Meanings, interpret, split_limit
from dsel._typing import FloatArray, IntArray


def place_beyond_limits(values: FloatArray, codes: IntArray, meanings: Meanings, has_decimal_comma: bool) -> FloatArray:
    """Give a column's values, with each such field just beyond its limit. Before, those fields are NaN.

    *Just* is half of the smallest step between two of the column's numbers. A limit that is a word is taken to be the
    lowest or the highest of them.
    """
    numbers = np.unique(values[np.isfinite(values)]).astype(np.float64)
    if len(numbers) < 2:
        return values
    margin = np.diff(numbers).min() / 2
    placed = values.copy()
    for code in np.unique(codes[meanings.flags[codes] & BEYOND_LIMIT != 0]).tolist():
        is_above, limit_text = split_limit(meanings.text[code])
        limit = interpret([limit_text], missing=()).value[0, int(has_decimal_comma)]
        if np.isnan(limit):
            limit = numbers[-1] if is_above else numbers[0]
        placed[codes == code] = limit + margin if is_above else limit - margin
    return placed
