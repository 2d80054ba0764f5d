"""`Dataset`: what `dsel.read` returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from dsel._input.notes import quoted_list
from dsel._input.table import Column, Table
from dsel._printing import printable
from dsel._respelling import with_respelt_repr


@with_respelt_repr
@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A table as `dsel.read` has read it, with its class and its covariates.

    Pass it as `X` to `select`, `screen`, `rank` or `validate`, as often as you like. A file that stays on disk, such as
    a PLINK `.bed`, must stay in its place while you use the dataset.

    Attributes
    ----------
    shape : tuple of (int, int)
        The numbers of rows and columns in the table, before any is left out or set aside.
    names : list
        The names of its columns.
    target : object
        The name of the class, or None if the dataset has no class or that has no name.
    covariates : list
        The names of the covariates.
    notes : list of str
        Sentences on how the files were read and their rows matched. They are repeated in each result.

    Examples
    --------
    >>> import pathlib
    >>> import dsel
    >>> _ = pathlib.Path("table.csv").write_text("smoker;age;ill\\n" + "yes;61;yes\\nno;45;no\\n" * 10)
    >>> data = dsel.read("table.csv", target="ill")
    >>> data.shape, data.names, data.target
    ((20, 3), ['smoker', 'age', 'ill'], 'ill')
    """

    _table: Table
    _y: Column | str | int | None = None  # the class, as `y` would give it
    _categorical: Sequence[Hashable] = ()  # the columns that were read as labels
    _may_add_columns: bool = True  # a selector must answer with the columns that it was given
    _is_for_cluster: bool = False  # whether the workers of a Dask cluster are to read the columns

    @property
    def shape(self) -> tuple[int, int]:
        return self._table.n_rows, self._table.names.width

    @property
    def names(self) -> list[Hashable]:
        return self._table.names.of_all()

    @property
    def target(self) -> Hashable:
        if isinstance(self._y, Column):
            return self._y.name
        if isinstance(self._y, int):
            return self._table.names.of_column(self._y)
        return self._y or self._table.target_name

    @property
    def covariates(self) -> list[Hashable]:
        return list(self._table.covariates)

    @property
    def notes(self) -> list[str]:
        return [note.text for note in self._table.notes]

    def __repr__(self) -> str:
        n_rows, n_columns = self.shape
        lines = [
            f"{self._table.file or 'A table'}: {n_rows:,} rows and {n_columns:,} columns: {quoted_list(self.names)}"
        ]
        if self.target is not None:
            lines.append(f"Class: {self.target!r}")
        if self.covariates:
            lines.append(f"Covariates: {quoted_list(self.covariates)}")
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(map(printable, lines))
