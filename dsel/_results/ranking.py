"""`Ranking`: what `dsel.rank` returns."""

from typing import TYPE_CHECKING, Any

from dsel._results.records import RankingRecord
from dsel._typing import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Ranking(RankingRecord):
    """Columns to feed a classifier, best first, as `dsel.rank` returns them.

    A ranking tests nothing: it lists columns even if all of them are noise. To learn which columns beat chance, use
    `dsel.select` or `dsel.screen`.

    `len(ranking)` is the number of ranked columns. Print a ranking to see a table. In a notebook it shows as a report
    with a picture.

    Attributes
    ----------
    features : ndarray of int, shape (n_ranked,)
        The indices of the ranked columns in X, counted from 0. The columns of `include` come first, and then the
        others, best first.
    names : list of length n_ranked
        The names of those columns.
    score : ndarray of float, shape (n_ranked,)
        What each column tells about the class beside the columns before it, in bits, as the `criterion` measures it.
    sigma : ndarray of float, shape (n_ranked,)
        The standard deviation of that score over random halves of the rows, in bits.
    classes : dict
        The label of each class, and its number of rows.
    preparation : Preparation
        What was done to the input, with the same fields as in a `Result`.
    notes : list of str
        Sentences on what was done to the input, such as rows that were left out or columns that were cut into bins.
    warnings : list of str
        Those of the notes which say that the result may be wrong, such as that rows are copies. Read them first.
    settings : dict
        The options of the run. `dsel.rank(X, y, **ranking.settings)` repeats it.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
    >>> ranking.names
    ['smoker', 'sex']
    >>> ranking.features.tolist()
    [1, 0]
    >>> round(float(ranking.score[0]), 2)
    1.0
    """

    def to_frame(self) -> "pandas.DataFrame":
        """Return the ranking as a pandas DataFrame.

        This needs pandas, which the extra `pandas` installs.

        Returns
        -------
        pandas.DataFrame
            One row for each ranked column, best first, with its name under `column`, its `score` and its `sigma`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
        >>> ranking.to_frame()["column"].tolist()
        ['smoker', 'sex']
        """
        from dsel._report.table_export import data_frame

        return data_frame(self)

    def to_csv(self, path: FilePath | None = None) -> str | None:
        """Write the table of `to_frame` as a CSV file, or return it as text.

        This does not need pandas. A name that a spreadsheet would run as a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write. It is written whole or not at all.

        Returns
        -------
        str or None
            The CSV text if there is no `path`, and otherwise None.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
        >>> ranking.to_csv().splitlines()[0]
        'column,score,sigma'
        >>> ranking.to_csv("ranking.csv")
        """
        from dsel._report.output import write_or_return
        from dsel._report.table_export import csv_report

        return write_or_return(csv_report(self), path)

    def to_dict(self) -> dict[str, Any]:
        """Return the ranking as plain Python values, ready to be saved as JSON.

        This is the object that `dsel rank --json` prints, without the field `input`. JSON has no infinity and no NaN,
        so these become None.

        Returns
        -------
        dict
            The ranked columns are under `features` as names, and under `indices` as positions. `score` and `sigma` have
            a number for each, and `caution` says that nothing was tested. The other keys are `target`, `classes`,
            `preparation`, `settings`, `format` and `version`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
        >>> ranking.to_dict()["features"]
        ['smoker', 'sex']
        """
        from dsel._report.json_export import ranking_dict

        return ranking_dict(self)

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write a report as one HTML file that needs no network, or return it as text.

        The report holds what was read, the table of scores, the pictures, the notes, and the call that repeats the run.
        Without Matplotlib the pictures are left out.

        Parameters
        ----------
        path : str or path-like, optional
            The file to write. It is written whole or not at all.

        Returns
        -------
        str or None
            The HTML text if there is no `path`, and otherwise None.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
        >>> "smoker" in ranking.to_html()
        True
        >>> ranking.to_html("ranking.html")
        """
        from dsel._report.document import html_document
        from dsel._report.output import write_or_return

        return write_or_return(html_document(self), path)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the ranking on a Matplotlib figure.

        The figure shows the score and the sigma of the first 50 columns.

        This needs Matplotlib, which the extra `plot` installs.

        Parameters
        ----------
        path : str or path-like, optional
            A file to save the figure in. The end of its name chooses the format, such as `.png`, `.svg` or `.pdf`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook shows and which you can change further.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> ranking = dsel.rank(X, ["well", "ill"] * 20)
        >>> figure = ranking.plot("ranking.png")
        """
        from dsel._report.pictures import plot_record

        return plot_record(self, path)

    def __repr__(self) -> str:
        from dsel._report.text import text_for_python

        return text_for_python(self)

    def _repr_html_(self) -> str:
        """Return the report that a notebook shows."""
        from dsel._report.document import html_fragment

        return html_fragment(self)
