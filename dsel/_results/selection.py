"""`Result`: what `dsel.select` returns."""

from typing import TYPE_CHECKING, Any

from dsel._results.records import SelectionRecord
from dsel._results.step import Step
from dsel._typing import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Result(SelectionRecord):
    """The columns that `dsel.select` selected, and the steps that led to them.

    Print a result to see a table of its steps, with an explanation. In a notebook it shows as a report with pictures.

    `==` compares the picks, the numbers, the column names, the notes and the settings of two results. It ignores what
    the target, the classes and the levels are called, and so the effects too. It also ignores rounding errors in the
    gains and the p-values.

    A result can be saved with `pickle`. One that version 0.1 pickled has empty `classes`, and None for the `table` of
    each step.

    Attributes
    ----------
    features : ndarray of int, shape (n_selected,)
        The indices of the selected columns in X, counted from 0. The columns of `include` come first, and then the
        picks that were kept, in the order in which they were picked.
    names : list of length n_selected
        The names of those columns. If X has no column names, they are `x0`, `x1` and so on.
    steps : list of Step
        Every pick in order, with its numbers. Picks that were dropped later are listed too.
    dropped : list of Dropped
        The picks that the review at the end took out again, because they were not significant given the other picks or
        another column did better in their place. Each has a `feature`, a `name` and a `p_value`.
    stop_reason : StopReason
        Why the selection ended. `str(result.stop_reason)` gives the reason as a sentence.
    explained : float or None
        The share of the whole target that the kept picks explain together, beyond what the covariates and the columns
        of `include` explain. It comes from a regression on the rows that chose the picks, so it is too high;
        `dsel.validate` is not. It ignores groups and kinship. It is None with `rule="paper"`, if that regression would
        be too large, and in a result that version 0.3 or earlier pickled.
    explained_of : {"variance", "deviance"} or None
        What that is a share of: a measurement's variance (R²), or the deviance of classes (McFadden's R²).
    baseline : tuple of (float, float)
        The uncertainty about the class before the first step, `h`, and its standard deviation, `sigma`. Both are in
        bits.
    classes : dict
        The label of each class, and its number of rows.
    preparation : Preparation
        What was done to the input. Its `file` is the path that was read, and `target` is the name of the class column;
        each is None if there is none. `n_rows` counts the rows that were used, `n_rows_left_out` the other rows,
        `n_columns` the columns and `n_classes` the classes. `binned` maps the name of each column that was cut into
        bins to the upper edge of each bin but the last. `set_aside` maps the name of each column that could not be
        picked to the reason. Its `notes` are the same as those below.
    notes : list of str
        Sentences on what was done to the input, such as rows that were left out or columns that were cut into bins.
    warnings : list of str
        Those of the notes which say that the result may be wrong, such as that rows are copies. Read them first.
    settings : dict
        The options of the run. `dsel.select(X, y, **result.settings)` repeats it.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> result = dsel.select(X, ["well", "ill"] * 20)
    >>> result.names
    ['smoker']
    >>> result.features.tolist()
    [1]
    >>> result.classes
    {'ill': 20, 'well': 20}
    >>> print(result.stop_reason)
    The selected columns determine the class in every row.
    """

    steps: list[Step]

    def to_frame(self) -> "pandas.DataFrame":
        """Return the selected columns as a pandas DataFrame.

        This needs pandas, which the extra `pandas` installs.

        Returns
        -------
        pandas.DataFrame
            One row for each column of `include`, with `step` 0, and then one for each picked column. Picks that were
            `dropped` are listed too. The name is under `column`, beside `gain`, `p_value`, `test` and the other
            numbers of its `Step`. `effect`, `effect_low` and `effect_high` hold the clearest of the effect's
            `n_comparisons`, which `measure`, `comparison`, `effect_class` and `reference_class` describe.
            `alternatives` lists their names, heaviest first. Variants of a genotype file also have a `chromosome`,
            a `position`, a `counted_allele` and an `other_allele`. Then come the effect's `standard_error`, `n`, any
            `frequency`, `p_nominal`, whether the signal was `placed`, `untested`, and with `groups` also `compared`.

        Examples
        --------
        >>> import dsel
        >>> X = {"smoker": ["yes"] * 60 + ["no"] * 60}
        >>> y = ["ill"] * 45 + ["well"] * 60 + ["ill"] * 15
        >>> dsel.select(X, y).to_frame()[["column", "gain", "effect", "comparison"]].round(2)
           column  gain  effect comparison
        0  smoker  0.18     9.0  yes vs no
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
        >>> result = dsel.select(X, ["well", "ill"] * 20)
        >>> result.to_csv().splitlines()[1].startswith("1,smoker,")
        True
        >>> result.to_csv("result.csv")
        """
        from dsel._report.output import write_or_return
        from dsel._report.table_export import csv_report

        return write_or_return(csv_report(self), path)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain Python values, ready to be saved as JSON.

        This is the object that `dsel select --json` prints, without the field `input`. JSON has no infinity and no NaN,
        so these become None.

        Returns
        -------
        dict
            The selected columns are under `features` as names, and under `indices` as positions. The other keys are
            `steps`, `dropped`, `stop_reason`, `stop_message`, `explained`, `explained_of`, `cautions`, `baseline`,
            `target`, `classes`, `preparation`, `settings`, `format` and `version`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> result = dsel.select(X, ["well", "ill"] * 20)
        >>> result.to_dict()["features"]
        ['smoker']
        >>> result.to_dict()["stop_reason"]
        'class_determined'
        """
        from dsel._report.json_export import selection_dict

        return selection_dict(self)

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write a report as one HTML file that needs no network, or return it as text.

        The findings come first: the picks with their effects, and their alternatives. Below them are the notes, what
        was read, the rows of each pick by level and class, and the call that repeats the run. Without
        Matplotlib the pictures are left out.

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
        >>> result = dsel.select(X, ["well", "ill"] * 20)
        >>> "smoker" in result.to_html()
        True
        >>> result.to_html("result.html")
        """
        from dsel._report.document import html_document
        from dsel._report.output import write_or_return

        return write_or_return(html_document(self), path)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the result on a Matplotlib figure.

        The figure shows the net gain and the effect of each pick, and for a genotype file a Manhattan plot, a QQ plot
        and the region of each pick. With `rule="paper"`, it shows instead how the entropy falls, and the paper's
        bounds. Below these, it shows the share of each class by level, for up to 36 of the picks that were kept.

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
        >>> result = dsel.select(X, ["well", "ill"] * 20)
        >>> figure = result.plot("result.png")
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

    def __eq__(self, other: object) -> bool:
        """Compare two results, whatever their target, their classes and their levels are called."""
        from dsel._report.json_export import are_same_selection

        return isinstance(other, Result) and are_same_selection(self, other)
