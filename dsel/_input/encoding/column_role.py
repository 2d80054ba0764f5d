"""How a column is to be treated. An array of roles has the dtype int8."""

import enum

import numpy as np

from dsel._typing import BoolArray, IntArray


class ColumnRole(enum.IntEnum):
    NUMERIC = 0  # binned if it has many values
    TEXT = 1  # it comes as the numbers of its labels, with -1 for missing, and may turn out to be an identifier
    CATEGORICAL = 2  # each value is a level, however many there are
    SKIPPED = 3  # no candidate
    ORDINAL = 4  # text whose labels rise with their numbers, such as "mild", "moderate" and "severe"
    GENOTYPE = 5  # numbers that count 0, 1 or 2 alleles, with 3 for a missing call; or dosages, as floats with NaN
    # Two more forms of CATEGORICAL, which differ from it only in what stands for a missing value.
    CATEGORICAL_TEXT = 6
    CATEGORICAL_GENOTYPE = 7
    NUMERIC_OR_WORD = 8  # NUMERIC, where infinity stands for a word such as "Undetermined"


def holds_numbers(roles: IntArray) -> BoolArray:
    mask: BoolArray = (roles == ColumnRole.NUMERIC) | (roles == ColumnRole.GENOTYPE)
    mask |= roles == ColumnRole.NUMERIC_OR_WORD
    return mask


def holds_text(roles: IntArray) -> BoolArray:
    mask: BoolArray = (roles == ColumnRole.TEXT) | (roles == ColumnRole.ORDINAL)
    return mask


def holds_genotypes(roles: IntArray) -> BoolArray:
    return np.isin(roles, (ColumnRole.GENOTYPE, ColumnRole.CATEGORICAL_GENOTYPE))


def is_categorical(roles: IntArray) -> BoolArray:
    return np.isin(roles, (ColumnRole.CATEGORICAL, ColumnRole.CATEGORICAL_TEXT, ColumnRole.CATEGORICAL_GENOTYPE))


def has_order(roles: IntArray) -> BoolArray:
    mask: BoolArray = holds_numbers(roles) | (roles == ColumnRole.ORDINAL)
    return mask
