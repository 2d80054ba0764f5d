"""The public function `dsel.screen`."""

from dsel._analyses.screen import run_screen
from dsel._api.study_warnings import with_warnings_raised
from dsel._columns import progress
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import (
    RANKS_BY,
    ColumnsLike,
    CovariatesLike,
    GroupsLike,
    KinshipLike,
    MemoryLike,
    Options,
    TableLike,
    TargetLike,
    as_included_keys,
    check_one_of,
    check_whole_number,
)
from dsel._problem.prepare import prepare
from dsel._results import Screen

# A screen reports p-values and admits nothing, so it has no alpha. `Options` adds shuffles until a p-value can reach
# alpha, and an alpha just below 1 keeps it from doing so.
NO_ALPHA = 1 - 1e-9


def screen(
    X: TableLike,
    y: TargetLike = None,
    *,
    given: ColumnsLike = (),
    order: int = 1,
    top: int | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    exclude: ColumnsLike = (),
    bins: int = 4,
    categorical: ColumnsLike = (),
    seed: int = 0,
    backend: str | None = None,
    memory: MemoryLike = None,
    groups: GroupsLike = None,
    target_bins: int | None = None,
    target_as: str | None = None,
    rank_by: str = "score",
    covariates: CovariatesLike = None,
    missing_as: str | None = None,
    kinship: KinshipLike = None,
) -> Screen:
    """Score every column, pair or triple of a table for what it tells about a class, best first.

    Nothing is selected. Each candidate is scored by itself, so two columns that carry the same information both score
    well. The score is the candidate's lead over chance: how far its test statistic exceeds its own mean when the class
    is shuffled, in about standard errors. Ranking by the entropy would favour columns with many levels.

    A candidate's `p_value` allows for the number of candidates that were tried. Its `q_value` is a false discovery
    rate: among the candidates whose `q_value` is at most 0.1, about a tenth or fewer are noise.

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
    given : column or list of columns, default ()
        Columns to take as known, by name or by index from 0, such as age or sex. Candidates are scored for what they
        add to these.
    order : {1, 2, 3}, default 1
        With 1 the candidates are single columns, with 2 pairs, and with 3 triples.
    top : int or None, default None
        How many of the best candidates to keep. None keeps all single columns, or 1,000 pairs or triples. If the table
        has over `top` + 100 pairs or triples, a quick search first finds the best. None of them then gets a p-value or
        a q-value, because a test on the rows that chose them would flatter them.
    n_draws : int, default 64
        The number of draws. A draw is a random half of the rows. The entropy is computed in each draw: h is its mean
        over the draws, and sigma is its standard deviation.
    n_permutations : int, default 99
        The number of times that the class is shuffled among the rows, to see how well candidates do by chance. With 99
        shuffles, p-values below 0.01 are estimates.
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
        Fixes the random draws and shuffles. The same seed gives the same picks on every backend.
    backend : {"numpy", "numba", "jax", "cupy", "torch"} or None, default None
        The library that does the counting. None follows `X`: a JAX, CuPy or PyTorch array is counted by its own
        library, and anything else by NumPy, or by Numba if that is installed and the table is large.
    memory : int, str or None, default None
        A bound on the working memory, as a number of bytes or as text such as "500MB". None lets dsel choose.
    groups : vector, str, int or None, default None
        Each row's subject, family or matched set, for rows that are not independent, such as repeated visits or
        relatives. Give a vector with one label for each row, or the name or index of a column of `X`. Rows are compared
        within their group. Where the class or a column hardly varies within the groups, their means are compared.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    rank_by : {"score", "extra_gain"}, default "score"
        What pairs and triples are searched and ranked by. One strong column gives a good score to any pair that holds
        it. The extra gain is how much further a pair lowers the entropy than its better member does alone, or a triple
        than its best pair, so it is high only if every member counts. It needs an `order` of 2 or 3.
    covariates : frame, path or None, default None
        Values to adjust for, such as age, sex or principal components, that are not in `X`. Give any table, a single
        vector, or the path of a file such as PLINK's `.eigenvec`. Its rows are matched to those of `X` by their IDs,
        and all its other columns are included. Rows that lack a covariate are left out. You can also give a list
        of several paths or frames.
    missing_as : {"level", "unknown"} or None, default None
        What a missing value in `X` means. As a "level" it is a value like any other, so being missing can explain the
        class. As "unknown" it is no evidence, and each column is judged by the rows that have a value. None means
        "unknown", except for a tick box, which is a column with one value and blanks.
    kinship : bool, matrix, path or None, default None
        Whether to allow for related rows, such as relatives or people of several ancestries, with a mixed model. None
        does so if the table holds at least 2,000 genotypes that show such rows. True always estimates the kinship from
        the table, and False never does. You can also give your own square matrix, as an array, a frame, or the path of
        a file from GEMMA, PLINK or GCTA. It is matched to the rows by its IDs, if it has any.

    Returns
    -------
    Screen
        The candidates and their scores, best first. Print it to see them as a table.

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
    A disease appears when two genes differ. Neither gene tells anything alone, but a screen of pairs finds them.

    >>> import numpy as np
    >>> import dsel
    >>> gene_a, gene_b, gene_c = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> table = {"gene_a": gene_a, "gene_b": gene_b, "gene_c": gene_c}
    >>> is_ill = gene_a != gene_b
    >>> pairs = dsel.screen(table, is_ill, order=2)
    >>> pairs.names[0]
    ('gene_a', 'gene_b')
    >>> bool(pairs.p_value[0] < 1e-6)
    True
    """
    if top is not None:
        top = check_whole_number("top", top, 1)
    given_keys = as_included_keys("given", given)
    shared_arguments = {
        "order": order,
        "n_draws": n_draws,
        "n_permutations": n_permutations,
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
        "kinship": kinship,
    }
    # A screen is one step of a selection that starts from the given columns.
    options = Options.from_user(alpha=NO_ALPHA, include=given_keys, **shared_arguments)
    check_one_of("rank_by", rank_by, RANKS_BY)
    if rank_by == "extra_gain" and options.order == 1:
        raise ValueError("rank_by='extra_gain' compares a pair with its members; set order (--order) to 2 or 3")

    with progress.showing(), without_false_alarms():
        problem = prepare(X, y, options, include_argument="given")
        findings = run_screen(problem, top, rank_by, setting_names=list(shared_arguments))
    return with_warnings_raised(findings)
