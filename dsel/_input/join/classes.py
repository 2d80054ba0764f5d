"""Numbering the classes. For the entropies, a target that is a measurement is cut into quantile classes.

Messages call the target by a `title` that the caller gives, such as "y" or "y (column 'status')".
"""

from typing import Any, NamedTuple

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import mentions_an_id
from dsel._input.encoding.levels import distinct_of, levels_of
from dsel._input.join.measurements import look_measured
from dsel._input.notes import Note, note_listing
from dsel._input.table import Column
from dsel._kernel.arrays import divide_up
from dsel._kernel.partition import split_cells
from dsel._options import MAX_CLASSES, MIN_ROWS, check_size
from dsel._typing import NUMPY, HostArray, IntArray

DEFAULT_QUANTILE_CLASSES = 4  # a measurement is cut into quartiles,
MIN_ROWS_PER_QUANTILE_CLASS = 50  # or into fewer classes if the rows are few

SAY_CLASSES = "set target_as='classes' (--target-as classes)"
SAY_MEASUREMENT = "set target_as='measurement' (--target-as measurement)"


class Classes(NamedTuple):
    """The classes, numbered in the order of their first rows, so that their labels cannot change a result."""

    class_of_row: IntArray
    labels: list[Any]  # in the order in which they are shown
    label_index: IntArray  # for the number of each class, the position of its label
    is_measured: bool = False  # whether the classes are ranges of a measurement, which the tests may use uncut

    @property
    def sizes(self) -> IntArray:
        """The number of rows of each label."""
        return np.bincount(self.class_of_row)[np.argsort(self.label_index)]


class _TargetValues(NamedTuple):
    """The distinct values of a target."""

    values: HostArray  # rising
    labels: list[Any]  # the same, as the user knows them
    rank_of_row: IntArray  # an index into either

    @property
    def are_many(self) -> bool:
        return len(self.values) > FEW_VALUES

    @property
    def have_fractions(self) -> bool:
        return self.values.dtype.kind == "f" and bool(np.any(self.values != np.floor(self.values)))

    @property
    def cannot_be_classes(self) -> bool:
        """Whether they show two of these three signs: they are many, they seldom repeat, and they have fractions."""
        seldom_repeat = 2 * len(self.values) > len(self.rank_of_row) and len(self.values) > 2
        return sum([self.are_many, seldom_repeat, self.have_fractions]) >= 2

    @property
    def look_measured(self) -> bool:
        """Whether they are best taken as a measurement, given that they are numbers or dates."""
        if self.cannot_be_classes or len(self.values) > MAX_CLASSES:
            return True
        return not self.have_fractions and look_measured(self.values, np.bincount(self.rank_of_row))


class TargetWishes(NamedTuple):
    """What the user has said about the target."""

    target_as: str | None
    target_bins: int | None
    is_named_categorical: bool


def encode_class(title: str, column: Column, wishes: TargetWishes) -> tuple[Classes, list[Note]]:
    """Number the classes of a target that has no missing values."""
    n_rows = len(column.values)
    if n_rows < MIN_ROWS:
        raise ValueError(f"Too few rows: X has {n_rows} rows with a class, and at least {MIN_ROWS} are needed")
    values, rank_of_row = distinct_of(column.values)
    distinct = _TargetValues(values, column._replace(values=values).as_list(), rank_of_row)
    _check_target(title, column, distinct, wishes)
    is_measured = _is_measured(column, distinct, wishes)

    codes: IntArray
    if is_measured or wishes.target_bins:
        top_ranks = _quantile_ranks(distinct, wishes.target_bins or default_number_of_quantiles(n_rows))
        codes = np.searchsorted(top_ranks, distinct.rank_of_row)
        edges = distinct.values[top_ranks].tolist()
        notes = [_note_quantiles(title, distinct, top_ranks, is_measured, wishes)]
    else:
        codes = distinct.rank_of_row
        edges = None
        notes = _note_doubtful_classes(title, column, distinct, wishes)

    n_classes = int(codes.max()) + 1
    check_size(n_rows, n_classes)
    class_of_row = number_by_first_row(codes, len(distinct.values)).astype(np.uint8)
    return _label_classes(class_of_row, column, distinct, edges)._replace(is_measured=is_measured), notes


def _is_measured(column: Column, distinct: _TargetValues, wishes: TargetWishes) -> bool:
    """Tell whether the target is a measurement: by what the user has said, and failing that by its values."""
    if wishes.target_as is not None:
        return wishes.target_as == "measurement"
    if column.text or wishes.target_bins:
        return False
    if wishes.is_named_categorical and len(distinct.values) <= MAX_CLASSES:
        return False
    return distinct.look_measured


def number_by_first_row(codes: IntArray, n_levels: int) -> IntArray:
    """Number levels from 0 in the order in which they first appear. The codes 7, 7, 3, 7 give 0, 0, 1, 0."""
    one_cell = np.zeros(len(codes), np.int32)
    return np.asarray(split_cells(NUMPY, one_cell, codes, n_levels))


def _check_target(title: str, column: Column, distinct: _TargetValues, wishes: TargetWishes) -> None:
    """Refuse a target that can neither be taken as classes nor be cut into them."""
    if len(distinct.values) < 2:
        raise ValueError(f"{title} has only one class, {distinct.labels[0]!r}; at least two are needed")
    if wishes.target_as == "measurement" and column.text:
        raise ValueError(
            f"target_as='measurement' needs numbers, but {title} holds text or categories, such as "
            f"{distinct.labels[0]!r}; convert them to numbers, or omit it"
        )
    if wishes.target_as == "measurement" and wishes.is_named_categorical:
        raise ValueError(f"{title} is named in categorical, but target_as is 'measurement'; omit one of the two")
    is_said_to_be_measured = bool(wishes.target_bins) or wishes.target_as == "measurement"
    if _is_identifier(title, column, distinct, is_said_to_be_measured):
        remedy_for_measurement = "convert its text to numbers" if column.text else f"{SAY_MEASUREMENT} or target_bins"
        raise ValueError(
            f"{title} has {len(distinct.values):,} distinct values in {len(column.values):,} rows, so it looks like "
            f"an identifier; name the column that holds the class, or {remedy_for_measurement} if it is a measurement"
        )
    if wishes.target_bins and column.text:
        raise ValueError(
            f"target_bins cuts numbers, but {title} holds text or categories, such as {distinct.labels[0]!r}; omit it"
        )


def _is_identifier(title: str, column: Column, distinct: _TargetValues, is_said_to_be_measured: bool) -> bool:
    """Tell an ID from a measurement, among targets that cannot be classes.

    Text is an ID. Whole numbers are one if they never repeat, and lie close together, in order, or under an ID's name.
    """
    if not distinct.cannot_be_classes:
        return False
    if column.text:
        return True
    n_rows = len(column.values)
    if is_said_to_be_measured or distinct.have_fractions or len(distinct.values) < n_rows:
        return False
    lie_close = float(distinct.values[-1]) - float(distinct.values[0]) < 2 * n_rows
    return lie_close or np.array_equal(column.values, distinct.values) or mentions_an_id(title)


def default_number_of_quantiles(n_rows: int) -> int:
    """Give the number of classes that a measurement is cut into, unless ties leave fewer."""
    return min(DEFAULT_QUANTILE_CLASSES, max(n_rows // MIN_ROWS_PER_QUANTILE_CLASS, 2))


def _quantile_ranks(distinct: _TargetValues, n_classes: int) -> IntArray:
    """Give the rank of the top value of each quantile class but the last. Ties may leave fewer classes than asked."""
    rising_ranks = np.sort(distinct.rank_of_row)
    last_rows = [divide_up(quantile * len(rising_ranks), n_classes) - 1 for quantile in range(1, n_classes)]
    # The greatest value must stay above the last edge. If it is common, there would otherwise be only one class.
    return np.unique(np.minimum(rising_ranks[last_rows], rising_ranks[-1] - 1))


def _note_quantiles(
    title: str, distinct: _TargetValues, top_ranks: IntArray, is_measured: bool, wishes: TargetWishes
) -> Note:
    """Say where the target was cut, and if it was taken as a measurement, how to say otherwise."""
    top_values = [distinct.labels[rank] for rank in top_ranks]
    tops = ", ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in top_values)
    cutting = f"was cut into {len(top_values) + 1} quantile classes: up to {tops}, and above."
    if not is_measured:
        return Note("target-binned", f"{title} {cutting} Set their number with target_bins (--target-bins).")
    sentence = f"{title} was taken as a measurement. For H, it {cutting}"
    could_be_classes = not distinct.cannot_be_classes and len(distinct.values) <= MAX_CLASSES
    if could_be_classes and wishes.target_as is None:
        sentence += f" If its {len(distinct.values)} values are labels of classes, {SAY_CLASSES}."
    return Note("target-measured", sentence)


def _note_doubtful_classes(title: str, column: Column, distinct: _TargetValues, wishes: TargetWishes) -> list[Note]:
    """Where each value became a class, note the signs that this was not meant."""
    class_sizes = np.bincount(distinct.rank_of_row)
    was_assumed = not column.text and wishes.target_as is None and not wishes.is_named_categorical
    if was_assumed and distinct.are_many:
        sentence = (
            f"Each of the {len(distinct.values)} whole numbers in {title} was taken as a class. If it is a "
            f"measurement, {SAY_MEASUREMENT}."
        )
        return [Note("target-may-be-measured", sentence)]

    lone_labels = [distinct.labels[rank] for rank in np.flatnonzero(class_sizes == 1)]
    return note_listing("single-row-classes", "Classes with a single row, which may be typing errors", lone_labels)


def _label_classes(class_of_row: IntArray, column: Column, distinct: _TargetValues, edges: list[Any] | None) -> Classes:
    """Give each class its label: its value, or else its range between the `edges`."""
    label_index_of_rank, labels = levels_of(column._replace(values=distinct.values), edges)
    rank_of_class = np.zeros(int(class_of_row.max()) + 1, np.intp)
    rank_of_class[class_of_row] = distinct.rank_of_row  # any one of a class's values has its label
    return Classes(class_of_row, labels, label_index_of_rank[rank_of_class])
