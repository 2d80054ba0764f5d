"""`Validation`: what `dsel.validate` returns."""

from typing import TYPE_CHECKING, Any

from dsel._results.records import ValidationRecord
from dsel._typing import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Validation(ValidationRecord):
    """How well a selection predicts rows that it has not seen, as `dsel.validate` returns it.

    Print it to see its tables. In a notebook it shows as a report with a picture.

    Attributes
    ----------
    metrics : dict
        The mean of each metric over the folds. Two classes have `"auc"` and `"accuracy"`, more classes have
        `"accuracy"`, and a measured target has `"r2"`. A fold that holds only one class has no AUC, and is left out of
        that mean.
    baseline : dict
        The same metrics for a model that has only the columns of `include`. Without those, it predicts the commonest
        class or the mean for every row.
    frequency : dict
        For the name of each column that was picked and kept in any fold, the share of the folds in which it was. The
        most frequent come first. The columns of `include` are not listed.
    fold_metrics : list of dict
        The metrics of each fold. Their spread shows how roughly the means are known.
    fold_picks : list of list
        The names of the columns that were picked and kept for each fold, in the order in which they were picked.
    classes : dict
        The label of each class, and its number of rows.
    preparation : Preparation
        What a selection on all rows does to the input, with the same fields as in a `Result`. Each fold makes its own
        bins.
    notes : list of str
        Sentences on what was done to the input, such as rows that were left out or columns that were cut into bins.
    warnings : list of str
        Those of the notes which say that the result may be wrong, such as that rows are copies. Read them first.
    settings : dict
        The options of the run. `dsel.validate(X, y, **validation.settings)` repeats it.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> validation = dsel.validate(X, ["well", "ill"] * 20)
    >>> validation.metrics
    {'auc': 1.0, 'accuracy': 1.0}
    >>> validation.baseline
    {'auc': 0.5, 'accuracy': 0.5}
    >>> validation.frequency
    {'smoker': 1.0}
    """

    def to_frame(self) -> "pandas.DataFrame":
        """Return how often each column was picked, as a pandas DataFrame.

        This needs pandas, which the extra `pandas` installs.

        Returns
        -------
        pandas.DataFrame
            One row for each entry of `frequency`, with the name under `column` and the share under `frequency`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> dsel.validate(X, ["well", "ill"] * 20).to_frame()
           column  frequency
        0  smoker        1.0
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
        >>> dsel.validate(X, ["well", "ill"] * 20).to_csv().splitlines()
        ['column,frequency', 'smoker,1.0']
        """
        from dsel._report.output import write_or_return
        from dsel._report.table_export import csv_report

        return write_or_return(csv_report(self), path)

    def to_dict(self) -> dict[str, Any]:
        """Return the validation as plain Python values, ready to be saved as JSON.

        This is the object that `dsel validate --json` prints, without the field `input`. JSON has no NaN, so a metric
        that could not be measured becomes None.

        Returns
        -------
        dict
            The keys are `metrics`, `baseline`, `frequency`, `fold_metrics`, `fold_picks`, `target`, `classes`,
            `preparation`, `settings`, `format` and `version`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> dsel.validate(X, ["well", "ill"] * 20).to_dict()["metrics"]["auc"]
        1.0
        """
        from dsel._report.json_export import validation_dict

        return validation_dict(self)

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write a report as one HTML file that needs no network, or return it as text.

        The report holds the tables, the picture, what was read, the notes, and the call that repeats the run. Without
        Matplotlib the picture is left out.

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
        >>> "smoker" in dsel.validate(X, ["well", "ill"] * 20).to_html()
        True
        """
        from dsel._report.document import html_document
        from dsel._report.output import write_or_return

        return write_or_return(html_document(self), path)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the first metric of each fold, and how often each column was picked, on a Matplotlib figure.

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
        >>> figure = dsel.validate(X, ["well", "ill"] * 20).plot("validation.png")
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
