"""The record of what was done to the input, which every result carries.

Saved results name `Preparation` by this module, so it may not move.
"""

from dataclasses import dataclass
from typing import Any

from dsel._respelling import with_respelt_repr


@with_respelt_repr
@dataclass(frozen=True)
class Preparation:
    """What was done to the input before any column was scored. Every result has one as `preparation`.

    Attributes
    ----------
    n_rows : int
        The number of rows that were used. The paper's rule and `rank` may summarise each group as one row, and this
        then counts the groups.
    n_columns : int
        The number of columns in the table, including the class and those that were set aside.
    n_classes : int
        The number of classes. If y is a measurement, this counts the ranges into which it was cut.
    n_rows_left_out : int
        The number of rows that were left out because their class, their group, their kinship or a covariate is
        missing, or because they are copies of other rows.
    binned : dict
        For each column that was cut into bins, this gives the highest value of each bin but the last. The keys are the
        columns' names.
    set_aside : dict
        For each column that was not a candidate, this gives the reason: "identifier", "constant", "nested" (it holds
        lists or records) or "excluded". The keys are the columns' names.
    notes : list of str
        Sentences that say what dsel changed in the input, or noticed about it.
    file : str or None
        The file that the table was read from.
    target : object
        The name of the column that holds the class, or None if it has no name.
    classes : dict or None
        The number of rows in each class. The keys are the classes' labels.
    adjusted_for : list or None
        The names of the columns that were taken as known: those of `include` or `given`, the covariates, and the sex if
        dsel added it.
    warnings : list of str or None
        Those of the notes which say that the result may be wrong.
    variant_filters : dict or None
        Those of `chr`, `region`, `extract` and `maf` with which a genotype file was read.
    target_file : str or None
        The path of the file that held the class, if that was not the table.

    Examples
    --------
    >>> import dsel
    >>> X = {"age": list(range(20, 60)) * 2, "site": ["north"] * 80}
    >>> y = ["young"] * 20 + ["old"] * 20 + ["young"] * 20 + ["old"] * 20
    >>> preparation = dsel.select(X, y).preparation
    >>> preparation.binned
    {'age': [29, 39, 49]}
    >>> preparation.set_aside
    {'site': 'constant'}
    """

    n_rows: int
    n_columns: int
    n_classes: int
    n_rows_left_out: int
    binned: dict[Any, list[Any]]
    set_aside: dict[Any, str]
    notes: list[str]
    # Results that version 0.1 saved lack these fields, and get the defaults.
    file: str | None = None
    target: Any = None
    classes: dict[Any, int] | None = None
    # And those that version 0.2 saved lack these.
    adjusted_for: list[Any] | None = None
    warnings: list[str] | None = None
    # And those that version 0.3 saved lack these.
    variant_filters: dict[str, Any] | None = None
    target_file: str | None = None
