"""`Screen`: what `dsel.screen` returns, and what each step of a selection keeps of its candidates."""

from typing import TYPE_CHECKING, Any

from dsel._results.records import ScreenRecord
from dsel._typing import FilePath

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Screen(ScreenRecord):
    """The scores of many candidates, best first, as `dsel.screen` returns them.

    A candidate is a column, a pair or a triple. Each array has one entry for each candidate, and `len(screen)` is their
    number. Print a screen to see a table of the best 20. In a notebook it shows as a report with pictures.

    The `scores` of a `Step` are a screen too. That screen has None for `score`, `q_value`, `z`, `p_nominal`,
    `inflation`, the summary statistics, `extra_gain` and `preparation`, and its `classes`, `notes` and `settings` are
    empty. Late in a selection its `h` is too low for every candidate, since any column lowers the entropy of small
    cells.

    Attributes
    ----------
    subsets : ndarray of int, shape (n_candidates, order)
        The indices of each candidate's columns in X, counted from 0. `order` is 1 for single columns, 2 for pairs and 3
        for triples.
    names : list of length n_candidates
        The name of each candidate. For a pair or a triple it is a tuple of names.
    h : ndarray of float, shape (n_candidates,)
        The uncertainty about the class that is left with the candidate and the columns in `given`, in bits. It is the
        mean of the class's entropy over random halves of the rows.
    sigma : ndarray of float, shape (n_candidates,)
        The standard deviation of that entropy over the random halves, in bits.
    k : ndarray of float, shape (n_candidates,)
        The candidate's gain, divided by the sum of the sigmas before and after. It has no unit. The gain is net of
        chance, as `Step.gain` explains, and `to_frame` lists it.
    p_value : ndarray of float, shape (n_candidates,)
        How often the best of all candidates does as well when the class is shuffled. It already allows for the number
        of candidates. Where no shuffle does as well, it is estimated from the tail of the shuffles, and is only rough.
        It is NaN where nothing was tested: in a step under the paper's rule, and for pairs or triples that were found
        as the best of many on these same rows.
    q_value : ndarray of float, shape (n_candidates,), or None
        The false discovery rate: the expected share of noise among the candidates that score at least as well as this
        one. It is NaN wherever `p_value` is.
    score : ndarray of float, shape (n_candidates,), or None
        How far the candidate leads what chance gives it, in about standard errors. A screen is sorted by this, unless
        `rank_by` says otherwise.
    z : ndarray of float, shape (n_candidates,), or None
        The signed trend of each column, as a regression with the columns of `given` reports it. It is positive if
        higher values, or more copies of a variant's counted allele, go with a higher target or away from the
        `reference_class`. It is NaN for a column without an order, and if there are more than two classes.
    p_nominal : ndarray of float, shape (n_candidates,), or None
        Each column's own p-value, which does **not** allow for the number of columns. It tests the trend, or else, in a
        column without an order, any difference between the levels. A saddlepoint approximation makes it
        hold for rare values and rare classes too.
    inflation : float or None
        The median chi-square behind `p_nominal`, divided by the median that chance gives. Geneticists call it lambda.
        It is near 1 if most columns are noise, and counts all columns, whatever `top` keeps. This field and the two
        above are None for pairs and triples, and in a screen that version 0.1 or 0.2 pickled.
    effect : ndarray of float, shape (n_candidates,), or None
        What each unit of a column, or each counted allele, does to the target, given the columns of `given`. It is an
        odds ratio for two classes, and a difference in the target's own units for a measurement. It is NaN wherever `z`
        is, for dates, and if the given columns all but determine the column. A measured column's extreme values are
        clipped, as in the tests, which makes the effect of one with a long tail larger. This field and the next four
        are the summary statistics. They are None for pairs and triples, and in a screen that version 0.3 or earlier
        pickled.
    standard_error : ndarray of float, shape (n_candidates,), or None
        That of the difference, or of the natural logarithm of the odds ratio.
    measure : {"odds ratio", "difference"} or None
        Which of the two the effects are. It is None if no column has one.
    n : ndarray of int, shape (n_candidates,), or None
        The number of rows in the tests in which the column has a value. It is 0 for a constant column.
    frequency : ndarray of float, shape (n_candidates,), or None
        The frequency of each genotype's counted allele in those rows. It is None if the table names no alleles.
    reference_class : object
        With two classes, the one that a positive `z` points away from, such as "control" or 0. Otherwise it is None.
    extra_gain : ndarray of float, shape (n_candidates,), or None
        How much further a pair lowers `h` than the better of its two columns, or a triple than its best pair, in bits.
        It is None in a screen of single columns.
    merged : bool
        Whether `h` and `sigma` were worked out in merged cells. A cell is a group of rows that agree in all given
        columns. When the cells are too small to show anything, dsel merges those that a model of the given columns
        rates alike.
    baseline : tuple of (float, float)
        The `h` and `sigma` before any candidate is added, in bits.
    classes : dict
        The label of each class, and its number of rows.
    preparation : Preparation or None
        What was done to the input, with the same fields as in a `Result`.
    notes : list of str
        Sentences on what was done to the input, such as rows that were left out or columns that were cut into bins.
    warnings : list of str
        Those of the notes which say that the result may be wrong, such as that rows are copies. Read them first.
    settings : dict
        The options of the run. `dsel.screen(X, y, **screen.settings)` repeats it.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> screen = dsel.screen(X, ["well", "ill"] * 20)
    >>> screen.names
    ['smoker', 'sex']
    >>> screen.subsets.tolist()
    [[1], [0]]
    >>> screen.p_value.round(2).tolist()
    [0.0, 1.0]
    """

    def to_frame(self) -> "pandas.DataFrame":
        """Return the screen as a pandas DataFrame.

        This needs pandas, which the extra `pandas` installs.

        Returns
        -------
        pandas.DataFrame
            One row for each candidate, best first. Its name is under `column`, or under `column_1`, `column_2` and so
            on for a pair or a triple. Then come `h`, `sigma`, `gain`, `k`, `confidence` and `p_value`, as for a `Step`,
            and `score`, `q_value` and `extra_gain` if the screen has them. Single columns also have `z`,
            `p_nominal`, `effect`, `standard_error` and `n`. Those of a genotype file have a `chromosome`, a `position`,
            the `counted_allele` to which these refer, the `other_allele` and the `frequency`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> screen = dsel.screen(X, ["well", "ill"] * 20)
        >>> screen.to_frame()[["column", "p_value", "n"]].round(2)
           column  p_value   n
        0  smoker      0.0  40
        1     sex      1.0  40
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
        >>> screen = dsel.screen(X, ["well", "ill"] * 20)
        >>> screen.to_csv().splitlines()[0]
        'column,h,sigma,gain,k,confidence,p_value,score,q_value,z,p_nominal,effect,standard_error,n'
        >>> screen.to_csv("screen.csv")
        """
        from dsel._report.output import write_or_return
        from dsel._report.table_export import csv_report

        return write_or_return(csv_report(self), path)

    def to_dict(self) -> dict[str, Any]:
        """Return the screen as plain Python values, ready to be saved as JSON.

        This is the object that `dsel screen --json` prints, without the field `input`. JSON has no infinity and no NaN,
        so these become None.

        Returns
        -------
        dict
            The key `candidates` holds a dict for each candidate, best first. The other keys are `inflation`, `measure`,
            `reference_class`, `merged`, `baseline`, `target`, `classes`, `preparation`, `settings`, `format` and
            `version`.

        Examples
        --------
        >>> import dsel
        >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
        >>> screen = dsel.screen(X, ["well", "ill"] * 20)
        >>> best = screen.to_dict()["candidates"][0]
        >>> best["features"], best["indices"]
        (['smoker'], [1])
        """
        from dsel._report.json_export import screen_dict

        return screen_dict(self)

    def to_html(self, path: FilePath | None = None) -> str | None:
        """Write a report as one HTML file that needs no network, or return it as text.

        The report holds what was read, a table of the best 5,000 candidates, the pictures, the notes, and the call that
        repeats the run. Without Matplotlib the pictures are left out.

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
        >>> screen = dsel.screen(X, ["well", "ill"] * 20)
        >>> "smoker" in screen.to_html()
        True
        >>> screen.to_html("screen.html")
        """
        from dsel._report.document import html_document
        from dsel._report.output import write_or_return

        return write_or_return(html_document(self), path)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the screen on a Matplotlib figure.

        The figure shows the uncertainty that each of the best 25 candidates leaves. For single columns it also shows
        all scores along the columns, or the nominal p-values along the chromosomes of a genotype file, with the line of
        p = 0.05, and a QQ plot. For pairs it also shows a heat map of the extra gain.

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
        >>> screen = dsel.screen(X, ["well", "ill"] * 20)
        >>> figure = screen.plot("screen.png")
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
