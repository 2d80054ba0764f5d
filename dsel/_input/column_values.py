"""Convert one column of the user's values into a `Column`, from a list, an array, or a column of any frame.

The frame libraries are untyped, so their objects are `Any` here. None of them is imported for the purpose.
"""

import datetime
import decimal
import numbers
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._input.library_types import NUMBER_KINDS, is_a
from dsel._input.table import Column
from dsel._input.text.numbering import Numbering
from dsel._input.values import as_host_array
from dsel._kernel.arrays import library_of
from dsel._typing import HostArray, IntArray

MAX_EXACT_IN_FLOAT = 1 << 53  # Above this, float64 cannot tell all whole numbers apart.
MAX_LABELS_IN_INT8 = 127

_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
_BOOLEAN_TYPES = {bool, np.bool_}
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_column(argument: str, values: object) -> Column:
    """Convert any container with one value for each row. The shape (rows, 1) will do too.

    `argument` is what an error calls the values, such as "y" or "Column 'age'".
    """
    try:
        return _convert(argument, values)
    except TypeError as error:  # Values such as lists cannot be hashed, and so cannot be told apart as levels.
        raise ValueError(
            f"{argument} holds values that cannot be levels ({error}); convert them to text, or drop the column"
        ) from error


def _convert(argument: str, values: Any) -> Column:
    """Choose the conversion by the library that the values belong to."""
    if isinstance(values, Column):
        return values
    if is_a(values, "pandas", "DataFrame") and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if _is_pandas_vector(values):
        return _from_pandas(argument, values)
    if is_a(values, "polars", "Series"):
        return _from_polars(argument, values)
    if is_a(values, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(values)
    return _from_array(argument, values)


def _is_pandas_vector(values: object) -> bool:
    if is_a(values, "pandas", "Series", "Index", "Categorical"):
        return True
    return is_a(values, "pandas.api.extensions", "ExtensionArray")


def _from_pandas(argument: str, values: Any) -> Column:
    """Leave plain numbers to NumPy, and let pandas find the distinct values of any other type."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in NUMBER_KINDS + "c":  # "c" is complex
        return _from_array(argument, values)
    type_name = str(values.dtype)
    has_categories = type_name == "category"
    is_arrow_categorical = type_name.startswith("dictionary")
    holds_periods = type_name.startswith("period")  # such as months
    # Sorting puts the labels of a categorical in the order of its categories.
    codes, labels = sys.modules["pandas"].factorize(values, sort=has_categories or holds_periods)
    column = from_labels(codes, list(labels), categorical=has_categories or is_arrow_categorical)
    if is_arrow_categorical and values.dtype.pyarrow_dtype.ordered:
        return _from_arrow(sys.modules["pyarrow"].array(values))
    is_ordinal = holds_periods or (has_categories and bool(values.dtype.ordered))
    return column._replace(ordered=has_categories or holds_periods, ordinal=is_ordinal)


def _from_polars(argument: str, values: Any) -> Column:
    """Leave to NumPy what it holds exactly: floats, and integers of up to 64 bits of which none is missing."""
    dtype = values.dtype
    if dtype.is_nested():
        raise TypeError(f"type {dtype}")
    is_plain_integer = dtype.is_integer() and values.null_count() == 0 and "128" not in str(dtype)
    if dtype.is_float() or is_plain_integer or _is_beyond_python(values, dtype.is_temporal()):
        return _from_array(argument, values)
    polars = sys.modules["polars"]
    column = from_objects(values.to_list(), categorical=dtype in (polars.Categorical, polars.Enum))
    return _as_ordinal(column, dtype.categories.to_list()) if dtype == polars.Enum else column


def _from_arrow(values: Any) -> Column:
    """Leave to NumPy what it holds exactly: floats, and integers of which none is missing."""
    arrow_types = sys.modules["pyarrow"].types
    is_plain_integer = arrow_types.is_integer(values.type) and values.null_count == 0
    if is_plain_integer or arrow_types.is_floating(values.type):
        return Column(values.to_numpy(zero_copy_only=False))
    if _is_beyond_python(values, arrow_types.is_temporal(values.type)):
        return _from_array("A column", values.to_numpy(zero_copy_only=False))
    is_categorical = arrow_types.is_dictionary(values.type)
    column = from_objects(values.to_pylist(), categorical=is_categorical)
    if not (is_categorical and values.type.ordered):
        return column
    categories = []
    for chunk in getattr(values, "chunks", [values]):
        categories += chunk.dictionary.to_pylist()
    return _as_ordinal(column, categories)


def _is_beyond_python(values: Any, is_temporal: bool) -> bool:
    """Tell whether some dates lie outside the years 1 to 9999, which NumPy can hold and Python cannot."""
    dates = np.asarray(values) if is_temporal else None
    if dates is None or dates.dtype.kind != "M":
        return False
    days = dates.astype("datetime64[D]")
    return bool(np.any((days <= np.datetime64(datetime.date.min)) | (days >= np.datetime64(datetime.date.max))))


def _as_ordinal(column: Column, categories: list[Any]) -> Column:
    """Renumber a column of text, so that its labels rise as the `categories` do."""
    assert column.labels is not None
    old_code_of_label = {label: code for code, label in enumerate(column.labels)}
    labels = [label for label in dict.fromkeys(categories) if label in old_code_of_label]
    new_code_of_old = np.full(len(labels) + 1, -1, column.values.dtype)  # The code -1 takes the -1 at the end.
    new_code_of_old[[old_code_of_label[label] for label in labels]] = np.arange(len(labels))
    return column._replace(values=new_code_of_old[column.values], labels=labels, ordered=True, ordinal=True)


def _from_array(argument: str, values: object) -> Column:
    """Convert an array of any library, or anything else that NumPy can make an array of."""
    if library_of(values) not in (None, "numpy"):
        values = as_host_array(values)
    array = as_numpy(argument, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{argument} must have one dimension, a value for each row; got shape {array.shape}")

    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"{argument} is complex; pass its real part or its modulus")
    if kind in NUMBER_KINDS:
        return Column(array)
    if kind in "mM":  # durations and dates
        times, ranks = np.unique(array, return_inverse=True)
        return Column(np.where(np.isnat(array), np.nan, ranks), labels=times)
    return from_objects(array.tolist(), categorical=False)


def as_numpy(argument: str, values: object) -> HostArray:
    """Make a plain NumPy array of any shape, in this machine's byte order and with NaN where a mask was."""
    if isinstance(values, np.ma.MaskedArray):
        return _with_nan_for_mask(values)
    if isinstance(values, np.ndarray):
        if values.dtype.isnative:
            return np.asarray(values)
        return np.asarray(values, dtype=values.dtype.newbyteorder("="))
    if isinstance(values, list | tuple) and values and library_of(values[0]) not in (None, "numpy"):
        values = [as_host_array(row) for row in values]  # NumPy could not take them from a GPU, or with a gradient
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} differ in length; give each row as many values") from error
    if array.dtype.kind in "US":  # In a list that has some text, NumPy has turned the numbers and NaN into text too.
        return np.array(values, dtype=object)
    return array


def _with_nan_for_mask(masked: "np.ma.MaskedArray[Any, Any]") -> HostArray:
    """Use floats if they hold the values exactly. They do not hold 64-bit integers, or text."""
    is_short_integer = masked.dtype.kind in "biu" and masked.itemsize < 8
    fits_a_float = masked.dtype.kind == "f" or is_short_integer
    dtype = np.result_type(masked.dtype, np.float32) if fits_a_float else np.dtype(object)
    array = masked.data.astype(dtype)
    array[np.ma.getmaskarray(masked)] = np.nan
    return np.asarray(array)


def from_objects(values: Sequence[object], *, categorical: bool) -> Column:
    """Make a column of Python objects. None, NaN, NaT and pandas' NA are missing.

    If `categorical` is set, the values are levels even if they are numbers or dates.
    """
    numbering: Numbering[object] = Numbering()
    number_of_row = numbering.codes(values)
    pandas_missing = sys.modules["pandas"].NA if "pandas" in sys.modules else None
    # Only NaN and NaT differ from themselves.
    is_missing = [value is None or value is pandas_missing or value != value for value in numbering]
    is_label = ~np.array(is_missing, bool)

    labels = [value for value, keep in zip(numbering, is_label, strict=True) if keep]
    code_of_number = np.where(is_label, np.cumsum(is_label) - 1, -1)
    return from_labels(code_of_number[number_of_row], labels, categorical=categorical)


def from_labels(codes: IntArray, labels: list[Any], *, categorical: bool = False) -> Column:
    """Make a column from its distinct values, `labels`, and from each row's index into them, or -1 if it is missing.

    Unless `categorical` is set, the types of the labels decide the kind of column. Numbers stay numbers. Dates, times,
    booleans and numbers that are too long for a float become ranks. Anything else, or a mixture, is text.
    """
    if not categorical:
        label_types = set(map(type, labels))
        if _are_numbers(label_types):
            are_booleans = bool(label_types) and label_types <= _BOOLEAN_TYPES
            if not are_booleans and all(abs(label) <= MAX_EXACT_IN_FLOAT for label in labels):
                value_of_code = np.array([*labels, np.nan], np.float64)  # The code -1 takes the NaN at the end.
                return Column(value_of_code[codes])
            return _as_ranks(codes, labels)
        if all(issubclass(label_type, _TIME_TYPES) for label_type in label_types):
            return _as_ranks(codes, labels)
    code_type = np.int8 if len(labels) <= MAX_LABELS_IN_INT8 else np.int32
    return Column(codes.astype(code_type), text=True, labels=labels, declared=categorical)


def _are_numbers(label_types: set[type]) -> bool:
    if np.timedelta64 in label_types:  # NumPy counts its durations among the integers.
        return False
    return all(issubclass(label_type, _NUMBER_TYPES) for label_type in label_types)


def _as_ranks(codes: IntArray, labels: list[Any]) -> Column:
    """Sort the labels, and give each row the place of its label in that order."""
    try:
        codes_in_order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError as error:
        raise TypeError(f"its dates or times cannot be put in order: {error}") from error
    rank_of_code = np.append(np.argsort(codes_in_order), np.nan)  # The code -1 takes the NaN at the end.
    return Column(rank_of_code[codes], labels=[labels[code] for code in codes_in_order])
