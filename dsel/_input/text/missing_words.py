"""Which words were read as missing in which column. One of them may be a real value, as "NA" is for North America."""

import numpy as np

from dsel._input.encoding.levels import distinct_of
from dsel._input.text.field_codes import FieldGrid

# This matters for the class and the covariates. So a wide table is searched only at its ends, and in the named class.
N_COLUMNS_AT_EACH_END = 100


def find_missing_words(grid: FieldGrid, column_names: list[str], target: str | None) -> dict[int, tuple[str, ...]]:
    """Give, for each column that has any, the fields that are not empty and yet are no numbers and no plain words."""
    meanings = grid.meanings
    is_missing_word = meanings.flags == 0
    is_missing_word[is_missing_word] = meanings.text[is_missing_word] != ""
    if not is_missing_word.any():
        return {}

    all_columns = range(len(column_names))
    columns = {*all_columns[:N_COLUMNS_AT_EACH_END], *all_columns[-N_COLUMNS_AT_EACH_END:]}
    if target is not None:
        columns.update(column for column in all_columns if column_names[column].casefold() == target.casefold())
    words_of_column = {}
    for column in sorted(columns):
        codes = np.ascontiguousarray(grid.codes[column])
        word_codes = distinct_of(codes[is_missing_word[codes]]).values
        if len(word_codes):
            words_of_column[column] = tuple(dict.fromkeys(meanings.text.take(word_codes).tolist()))
    return words_of_column
