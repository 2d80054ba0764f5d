"""Dealing the rows of a study out to the folds of a cross-validation."""

import warnings
from typing import NamedTuple

import numpy as np

from dsel._input.join.study import Study
from dsel._input.notes import Note, quoted_list
from dsel._results.labels import counted
from dsel._typing import IntArray

MIN_ROWS_PER_FOLD = 2  # neither an AUC nor an R² exists for a single row
SEED_LIMIT = 1 << 32  # scikit-learn takes no larger seed


class Folds(NamedTuple):
    fold_of_row: IntArray  # for each row of the study that is kept
    notes: list[Note]


def make_folds(study: Study, n_folds: int, seed: int) -> Folds:
    """Give each fold about the same share of each class, and keep each group in one fold."""
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    class_of_row = study.classes.class_of_row
    notes = _check_sizes(study, n_folds)
    group_of_row = None
    splitter = StratifiedKFold
    if study.groups is not None:
        group_values = study.groups.column.values[study.rows_in_table(np.arange(len(class_of_row)))]
        group_of_row = _in_random_order(group_values, n_folds, seed)
        splitter = StratifiedGroupKFold

    # The groups are shuffled above, because scikit-learn's own shuffle of groups upsets the balance in some versions.
    shuffling = {"shuffle": True, "random_state": seed % SEED_LIMIT} if group_of_row is None else {}
    fold_of_row = np.zeros(len(class_of_row), np.intp)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")  # one of the notes says that
        splits = splitter(n_folds, **shuffling).split(class_of_row, class_of_row, group_of_row)
        for fold, (_, held_out) in enumerate(splits):
            fold_of_row[held_out] = fold
    _check_folds(fold_of_row, class_of_row, n_folds)
    return Folds(fold_of_row, notes)


def _in_random_order(group_values: IntArray, n_folds: int, seed: int) -> IntArray:
    """Give the groups random numbers from 0."""
    distinct, group_of_row = np.unique(group_values, return_inverse=True)
    if len(distinct) < n_folds:
        raise ValueError(f"folds={n_folds} needs {n_folds} groups, but there are {len(distinct)}; use fewer folds")
    return np.random.default_rng(seed).permutation(len(distinct))[group_of_row]


def _check_sizes(study: Study, n_folds: int) -> list[Note]:
    """Refuse more folds than the rows can fill. Of many classes some may be rarer, and those get a note."""
    classes = study.classes
    class_sizes = np.bincount(classes.label_index[classes.class_of_row])
    n_rows = int(class_sizes.sum())
    second_largest = int(np.argsort(class_sizes)[-2])  # a fold needs two classes, and the largest is the lesser problem
    most_folds = min(n_rows // MIN_ROWS_PER_FOLD, int(class_sizes[second_largest]))
    if n_folds > most_folds:
        cause = f"{n_rows:,} rows"
        if most_folds < n_rows // MIN_ROWS_PER_FOLD:
            cause = f"the {counted(most_folds, 'row')} whose target is {classes.labels[second_largest]!r}"
        remedy = f"use at most {most_folds}" if most_folds > 1 else "it takes more such rows to validate"
        raise ValueError(f"folds={n_folds} is too many for {cause}; {remedy}")
    rare_labels = [label for label, size in zip(classes.labels, class_sizes, strict=True) if size < n_folds]
    if not rare_labels or classes.is_measured:
        return []
    return [
        Note("classes-rarer-than-folds", f"Classes with fewer rows than there are folds: {quoted_list(rare_labels)}.")
    ]


def _check_folds(fold_of_row: IntArray, class_of_row: IntArray, n_folds: int) -> None:
    """Whole groups may leave a fold too small, or the rest of the rows with a single class."""
    for fold in range(n_folds):
        is_held_out = fold_of_row == fold
        if np.count_nonzero(is_held_out) < MIN_ROWS_PER_FOLD:
            raise ValueError(f"The groups are too few or too uneven to fill {n_folds} folds; use fewer folds")
        if len(np.unique(class_of_row[~is_held_out])) < 2:
            raise ValueError(
                "Without one of the folds, all rows have the same class; each class must occur in several groups"
            )
