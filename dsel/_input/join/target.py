"""The class: where it is, and its codes."""

import collections
import re
from typing import Any, NamedTuple

import numpy as np

from dsel._input import lookup
from dsel._input.encoding import encode, identifiers
from dsel._input.encoding.levels import distinct_of, levels_of
from dsel._input.formats.plink.rules import plink_class
from dsel._input.frames import as_column, is_a
from dsel._input.table import TRANSPOSE, Column, Table, listed
from dsel._kernel import Array, split_cells
from dsel._options import MAX_CLASSES, MIN_ROWS, check_size

TARGET_BINS, ROWS_PER_BIN = 4, 50  # by default a measurement is cut into quartiles, or fewer if the rows are few
FEW_ROWS, SPARSE = 5, 0.1  # whole numbers look measured if over this share of them has fewer rows than that
ID_NAME = re.compile(r"(?i:(\b|_)id(\b|_)|subj|patient|participant|person|animal|famil)|[a-z]I[dD]\b")
TWINS = "that differ only in case, spaces or a full stop were kept apart"


class Classes(NamedTuple):
    y: Array  # (m,) numbered as they appear, so that their labels cannot change a result
    rows: Array | None  # those that have a class and a group, unless all do
    labels: list[Any]  # in the order in which they are shown
    place: Array  # of each code of y among the labels


def find_class(table: Table, X: Any, y: Any, notes: list[str]) -> tuple[Column, list[int]]:
    """The class with its name, and the column of the table that holds it, if one does."""
    plink = [j for j, kind in identifiers.declared(table).items() if kind == identifiers.PLINK]
    if y is None and table.target is None and (found := table.positions.get("PHENOTYPE")) and plink:
        y = found[0]
    if y is None or (isinstance(y, str) and y == table.target_name):
        if table.target is None:
            raise ValueError("y is None; pass the class of each row, or the name of its column")
        if table.target.absent.all():
            raise ValueError("The file gives no row a class; pass y, or take it from another file with --target-file")
        notes += table.class_notes
        return table.target._replace(name=table.target_name), []
    if beside := table.row_label(y):
        return beside._replace(name=y), []
    if isinstance(y, str | int | np.integer):
        j = lookup.find_column(table, "y", y if isinstance(y, str) else int(y))
        column = table.column(j)._replace(name=table.names.of(j)[0])
        return plink_class(column, notes) if plink and str(column.name).upper().startswith("PHENO") else column, [j]
    name = getattr(y, "name", None)
    column = as_column("y", y)._replace(name=name if isinstance(name, str | int) else None)
    if is_a(X, "pandas", "DataFrame") and is_a(y, "pandas", "Series", "DataFrame") and not X.index.equals(y.index):
        column = _by_index(column, X.index, y.index, notes)
    if len(column.values) == table.names.width != table.n_rows:
        raise ValueError(f"y has {len(column.values):,} values, but X has {table.n_rows:,} rows. {TRANSPOSE}")
    for j in table.positions.get(name, []) if isinstance(name, str) and table.names.given else []:
        if np.array_equal(table.column(j).values, column.values, equal_nan=True):
            notes.append(f"Column {name!r} is the class itself and was left out.")
            return column, [j]
    return column, []


def _by_index(column: Column, ours: Any, theirs: Any, notes: list[str]) -> Column:
    """Text is an ID, and so are numbers under one name. Others may be left over from filtering or shuffling."""
    text = ours.inferred_type == theirs.inferred_type == "string"
    if not (text or (ours.names == theirs.names and None not in ours.names)):
        notes += ["X and y have different indexes; their rows were matched by position."] * (len(ours) == len(theirs))
        return column
    rows = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
    if rows.max() < 0:
        cause = f"none matches: X has {ours[0]!r}, and y {theirs[0]!r}" if theirs.is_unique else "y repeats some"
        raise ValueError(
            f"The indexes of X and y hold IDs, but {cause}; mend them, or pass y.to_numpy() to go by position"
        )
    notes.append(
        f"The rows of X and y were matched by their indexes. With no partner: {np.sum(rows < 0):,} in X, and "
        f"{np.sum(~theirs.isin(ours)):,} in y."
    )
    return column.take(rows)


def encode_class(
    label: str, column: Column, groups: Column | None, n_rows: int, n_bins: int | None, notes: list[str]
) -> Classes:
    values, rows = column.values, None
    if len(values) != n_rows:
        raise ValueError(f"{label} has {len(values):,} values, but X has {n_rows:,} rows; they must match")
    check_size(n_rows, 2)
    absent = {"class": column.absent, "group": groups.absent & ~column.absent if groups else np.zeros(n_rows, bool)}
    for what, mask in absent.items():
        if mask.any():
            notes.append(f"Rows left out because their {what} is missing: {mask.sum():,} of {n_rows:,}.")
            rows = np.flatnonzero(~(absent["class"] | absent["group"]))
    values = values if rows is None else values[rows]
    m = len(values)
    if m < MIN_ROWS:
        raise ValueError(f"Too few rows: X has {m} rows with a class, and at least {MIN_ROWS} are needed")
    classes, codes = distinct_of(values)
    count = len(classes)
    shown = classes.tolist() if column.labels is None else [column.labels[int(c)] for c in classes]
    if count < 2:
        raise ValueError(f"{label} has only one class, {shown[0]!r}; at least two are needed")
    fractional = values.dtype.kind == "f" and bool(np.any(classes != np.floor(classes)))
    many, mostly_unique = count > encode.FEW_VALUES, 2 * count > m and count > 2
    no_classes = (many and mostly_unique) or (fractional and (many or mostly_unique))
    if no_classes and (column.text or (not (fractional or n_bins) and _is_counter(label, values, classes))):
        remedy = "" if column.text else ", or set target_bins (--target-bins) if it is a measurement"
        raise ValueError(
            f"{label} has {count:,} distinct values in {m:,} rows, so it looks like an identifier; "
            f"name the column that holds the class{remedy}"
        )
    if n_bins and column.text:
        raise ValueError(
            f"target_bins cuts numbers, but {label} holds text or categories, such as {shown[0]!r}; omit it"
        )
    sizes, edges = np.bincount(codes), None
    if n_bins or no_classes or (count > MAX_CLASSES and not column.text):
        ranks = _cut(label, codes, shown, n_bins or min(TARGET_BINS, max(m // ROWS_PER_BIN, 2)), notes)
        codes, edges = np.searchsorted(ranks, codes), classes[ranks].tolist()
    elif many and not column.text and (np.mean(sizes < FEW_ROWS) > SPARSE or np.ptp(classes.astype(float)) >= count):
        notes.append(
            f"Each of the {count} whole numbers in {label} was taken as a class. If it is a measurement, cut it into a "
            "few with target_bins (--target-bins 4)."
        )
    else:
        if twins := case_twins(shown if column.text else []):
            notes.append(f"Classes {TWINS}: {listed(twins)}.")
        if lone := [shown[c] for c in np.flatnonzero(sizes == 1)]:
            notes.append(f"Classes with a single row, which may be typing errors: {listed(lone)}.")
    check_size(m, int(codes.max()) + 1)
    y = split_cells(np, np.zeros(m, np.int32), codes, count).astype(np.uint8)
    level, labels = levels_of(column._replace(values=classes), edges)
    some_row = np.zeros(int(y.max()) + 1, np.intp)
    some_row[y] = np.arange(m)
    return Classes(y, rows, labels, level[np.searchsorted(classes, values[some_row])])


def _is_counter(label: str, values: Array, distinct: Array) -> bool:
    """Whether whole numbers never repeat, and lie close together, or in order, or under the name of an ID."""
    close = float(distinct[-1]) - float(distinct[0]) < 2 * len(values)
    return len(distinct) == len(values) and bool(close or np.array_equal(values, distinct) or ID_NAME.search(label))


def _cut(label: str, ranks: Array, shown: list[Any], n_bins: int, notes: list[str]) -> Array:
    """The ranks that close quantile classes, from each row's rank among the distinct values."""
    position = -(-np.arange(1, n_bins) * len(ranks) // n_bins) - 1
    edges = np.unique(np.minimum(np.sort(ranks)[position], len(shown) - 2))  # or a common maximum would leave one class
    tops = ", ".join(f"{shown[e]:.6g}" if isinstance(shown[e], float) else str(shown[e]) for e in edges)
    notes.append(
        f"{label} was cut into {len(edges) + 1} quantile classes: up to {tops}, and above. "
        "Set their number with target_bins (--target-bins)."
    )
    return edges


def case_twins(labels: Any) -> list[str]:
    groups = collections.defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            groups["".join(label.split()).rstrip(".").casefold()].append(label)
    return [label for group in groups.values() if len(group) > 1 for label in group]
