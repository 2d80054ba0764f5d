"""The public function `dsel.rank`."""

from dsel._analyses.rank import run_ranking
from dsel._api.study_warnings import with_warnings_raised
from dsel._columns import progress
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import (
    CRITERIA,
    ColumnsLike,
    CovariatesLike,
    GroupsLike,
    MemoryLike,
    Options,
    TableLike,
    TargetLike,
    check_one_of,
    check_whole_number,
)
from dsel._problem.prepare import prepare
from dsel._results import Ranking


def rank(
    X: TableLike,
    y: TargetLike = None,
    *,
    top: int = 30,
    criterion: str = "blend",
    n_draws: int = 64,
    include: ColumnsLike = (),
    exclude: ColumnsLike = (),
    bins: int = 4,
    categorical: ColumnsLike = (),
    seed: int = 0,
    backend: str | None = None,
    memory: MemoryLike = None,
    groups: GroupsLike = None,
    target_bins: int | None = None,
    target_as: str | None = None,
    covariates: CovariatesLike = None,
    missing_as: str | None = None,
) -> Ranking:
    """List the columns that tell most about a class and repeat each other least, best first.

    Use it to choose a fixed number of columns for a classifier. A ranking tests nothing: it returns `top` columns even
    from pure noise. To learn which columns matter, use `select` or `screen`.

    Parameters
    ----------
    X : array, frame, list of rows, dict of columns, or path
        The table, with a row for each sample and a column for each thing measured. It may be a NumPy, JAX, CuPy,
        PyTorch or Dask array, a pandas, Polars or Arrow table, a SciPy sparse matrix, an AnnData, the path of a file,
        or what `dsel.read` returns. Each distinct value of a column is called a level.
    y : vector, str, int or None, default None
        The class of each row, such as case or control. Give a vector with one value for each row, or the name or index
        of the column of `X` that holds the class, or leave it out if `X` brings its own. A pandas Series is matched to
        the rows by its index, if that holds IDs. Rows whose class is missing are left out.
    top : int, default 30
        How many columns to list, counting those of `include` but not the `covariates`. If the table has fewer usable
        columns, all are listed.
    criterion : {"blend", "jmi", "cmim", "mrmr"}, default "blend"
        How a column is scored against the earlier picks. Beside each one of them, the column adds some information
        about the class. "jmi" (joint mutual information) takes the mean of these amounts, and "cmim" (conditional
        mutual information maximisation) the least. "blend" adds those two scores, because each fails on some tables
        where the other does well. "mrmr" (minimum redundancy, maximum relevance) takes what the column tells alone,
        less the mean of what it shares with each earlier pick.
    n_draws : int, default 64
        The number of draws, which are random halves of the rows. A pick's sigma is the spread of its score over the
        draws. The picks and their scores use all rows, so the draws affect only sigma.
    include : column or list of columns, default ()
        Columns to start from, by name or by index from 0. They come first, and count towards `top`.
    exclude : column or list of columns, default ()
        Columns to leave out, by name or by index from 0.
    bins : int, default 4
        The most bins for a measurement. A column of numbers with over 16 distinct values is cut into ranges, called
        bins, which usually hold about equally many rows. Each bin is then a level.
    categorical : column or list of columns, default ()
        Columns whose values are mere labels. Every distinct value is then a level, however many there are, and the
        levels have no order. They are neither cut into bins nor set aside as identifiers. If the column of `y` is named
        here, its values are classes.
    seed : int, default 0
        Fixes the random draws, which affect only sigma.
    backend : {"numpy", "numba", "jax", "cupy", "torch"} or None, default None
        The library that does the counting. None follows `X`: a JAX, CuPy or PyTorch array is counted by its own
        library, and anything else by NumPy, or by Numba if that is installed and the table is large.
    memory : int, str or None, default None
        A bound on the working memory, as a number of bytes or as text such as "500MB". None lets dsel choose.
    groups : vector, str, int or None, default None
        Each row's subject, family or matched set, for rows that are not independent, such as repeated visits or
        relatives. Give a vector with one label for each row, or the name or index of a column of `X`. If the class
        varies within any group, rows are compared only within their group. Otherwise each group becomes one row.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    covariates : frame, path or None, default None
        Values to adjust for, such as age, sex or principal components, that are not in `X`. Give any table, a single
        vector, or the path of a file such as PLINK's `.eigenvec`. Its rows are matched to those of `X` by their IDs,
        and all its other columns are included. Rows that lack a covariate are left out. You can also give a list
        of several paths or frames.
    missing_as : {"level", "unknown"} or None, default None
        What a missing value in `X` means. As a "level" it is a value like any other, so being missing can explain the
        class. As "unknown" it is no evidence, and each column is judged by the rows that have a value. None means
        "level".

    Returns
    -------
    Ranking
        The columns in the order in which they were picked, with their scores in bits. Print it to see them as a table.

    Raises
    ------
    ValueError
        If the table, the class or an option cannot be used. The message says what to change.
    ImportError
        If the file's format or the backend needs a library that is not installed.
    RuntimeError
        If the backend needs a GPU and finds none.

    Examples
    --------
    A copy of the best column tells as much as that column does. But it adds nothing, so it is passed over.

    >>> import numpy as np
    >>> import dsel
    >>> gene_a, gene_b, gene_c = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> table = {"gene_a": gene_a, "copy_of_a": gene_a, "gene_b": gene_b, "gene_c": gene_c}
    >>> severity = 2 * gene_a + gene_a * gene_b
    >>> dsel.rank(table, severity, top=2).names
    ['gene_a', 'gene_b']
    """
    top = check_whole_number("top", top, 1)
    check_one_of("criterion", criterion, CRITERIA)
    shared_arguments = {
        "n_draws": n_draws,
        "include": include,
        "exclude": exclude,
        "bins": bins,
        "categorical": categorical,
        "seed": seed,
        "backend": backend,
        "memory": memory,
        "groups": groups,
        "target_bins": target_bins,
        "target_as": target_as,
        "covariates": covariates,
        "missing_as": missing_as,
    }
    # A ranking makes no shuffles. Nor does the paper's rule, so under it no memory is set aside for them.
    options = Options.from_user(rule="paper", **shared_arguments)

    with progress.showing(), without_false_alarms():
        problem = prepare(X, y, options)
        findings = run_ranking(problem, top, criterion, setting_names=list(shared_arguments))
    return with_warnings_raised(findings)
