"""The public function `dsel.select`."""

from dsel._analyses.select import run_selection
from dsel._api.study_warnings import with_warnings_raised
from dsel._columns import progress
from dsel._kernel.false_alarms import without_false_alarms
from dsel._options import (
    ColumnsLike,
    CovariatesLike,
    GroupsLike,
    KinshipLike,
    MemoryLike,
    Options,
    TableLike,
    TargetLike,
)
from dsel._problem.prepare import prepare
from dsel._results import Result


def select(
    X: TableLike,
    y: TargetLike = None,
    *,
    rule: str = "calibrated",
    alpha: float = 0.05,
    min_k: float = 0.01,
    min_confidence: float | None = None,
    max_features: int | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    order: int = 1,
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
    keep_scores: bool = False,
    covariates: CovariatesLike = None,
    missing_as: str | None = None,
    kinship: KinshipLike = None,
    fdr: float | None = None,
    min_features: int | None = None,
) -> Result:
    """Select the few columns of a table that explain a class.

    Columns are added one step at a time. Each step asks how much every remaining column, called a candidate, tells
    about the class beyond what the earlier picks have told. That is its gain, in bits. By default the best candidate is
    picked only if it does better than chance, and the selection stops when none does. A review then drops any pick that
    the others have made unnecessary, and swaps a pick for a column that does better in its place.

    Each step also reports the entropy h, which is the uncertainty that is left about the class, and its spread over
    random halves of the rows, sigma.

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
    rule : {"calibrated", "paper"}, default "calibrated"
        How columns are chosen. The calibrated rule picks only columns that do better than chance. The paper's rule is
        the published one: it takes the largest k and tests nothing, so it seldom stops before it has picked noise.
    alpha : float, default 0.05
        The chance of selecting anything at all when no column is related to the class. It applies to the calibrated
        rule.
    min_k : float, default 0.01
        Stop when the best candidate's k falls below this. k is the candidate's gain, divided by the sum of the sigmas
        before and after. The calibrated rule has its test to stop it, so there `min_k` applies only if you raise it
        above the default.
    min_confidence : float or None, default None
        Stop when the best candidate's confidence, k² / (1 + k²), falls below this, under either rule. None sets no such
        limit.
    max_features : int or None, default None
        Stop when this many columns are selected, counting those of `include`. None sets no limit.
    n_draws : int, default 64
        The number of draws. A draw is a random half of the rows. The entropy is computed in each draw: h is its mean
        over the draws, and sigma is its standard deviation.
    n_permutations : int, default 99
        The number of times that the class is shuffled among the rows, to see how well columns do by chance. With 99
        shuffles, p-values below 0.01 are estimates. The number is raised if `alpha` or `fdr` needs more.
    order : {1, 2, 3}, default 1
        With 2, pairs of columns are searched whenever no single column is admitted. That finds columns which matter
        only together. With 3, triples are searched when no pair is admitted either.
    include : column or list of columns, default ()
        Columns to start from, by name or by index from 0, such as known risk factors. They are always kept, and other
        columns count only for what they add to these.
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
        `Step.compared` says which of the two admitted a pick. The paper's rule treats groups as `rank` does.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    keep_scores : bool, default False
        Whether `Step.scores` is to hold every candidate of a wide table. With False, a step that has over 1,024
        candidates keeps only the best 32 and any ties, which takes much less time and memory. The picks are the same.
        With fewer candidates, and under the paper's rule, a step always keeps them all.
    covariates : frame, path or None, default None
        Values to adjust for, such as age, sex or principal components, that are not in `X`. Give any table, a single
        vector, or the path of a file such as PLINK's `.eigenvec`. Its rows are matched to those of `X` by their IDs,
        and all its other columns are included. Rows that lack a covariate are left out. You can also give a list
        of several paths or frames.
    missing_as : {"level", "unknown"} or None, default None
        What a missing value in `X` means. As a "level" it is a value like any other, so being missing can explain the
        class. As "unknown" it is no evidence, and each column is judged by the rows that have a value. None means
        "unknown", except under the paper's rule and for a tick box, which is a column with one value and blanks.
    kinship : bool, matrix, path or None, default None
        Whether to allow for related rows, such as relatives or people of several ancestries, with a mixed model. None
        does so if the table holds at least 2,000 genotypes that show such rows. True always estimates the kinship from
        the table, and False never does. You can also give your own square matrix, as an array, a frame, or the path of
        a file from GEMMA, PLINK or GCTA. It is matched to the rows by its IDs, if it has any.
    fdr : float or None, default None
        A false discovery rate, such as 0.1. The selection then goes on for as long as no more than this share of its
        picks is expected to be false. That finds more weak causes, but the picks are not each safe at `alpha`. It needs
        the calibrated rule and `order=1`.
    min_features : int or None, default None
        Go on past the stop until this many columns are selected, counting those of `include` but not the `covariates`.
        The further picks are the best that remain. They are marked as untested, and may well be noise.

    Returns
    -------
    Result
        The selected columns, the numbers behind each step, the reason for stopping, and notes on all that was done to
        the input. Print it to see them as a table.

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
    Of three genes, two are needed together for a disease, and the third has nothing to do with it.

    >>> import numpy as np
    >>> import dsel
    >>> gene_a, gene_b, gene_c = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> table = {"gene_a": gene_a, "gene_b": gene_b, "gene_c": gene_c}
    >>> is_ill = (gene_a == 1) & (gene_b == 1)
    >>> result = dsel.select(table, is_ill)
    >>> sorted(result.names)
    ['gene_a', 'gene_b']
    >>> result.stop_reason.name
    'CLASS_DETERMINED'
    """
    options = Options.from_user(
        rule=rule,
        alpha=alpha,
        min_k=min_k,
        min_confidence=min_confidence,
        max_features=max_features,
        n_draws=n_draws,
        n_permutations=n_permutations,
        order=order,
        include=include,
        exclude=exclude,
        bins=bins,
        categorical=categorical,
        seed=seed,
        backend=backend,
        memory=memory,
        groups=groups,
        target_bins=target_bins,
        target_as=target_as,
        keep_scores=keep_scores,
        covariates=covariates,
        missing_as=missing_as,
        kinship=kinship,
        fdr=fdr,
        min_features=min_features,
    )
    with progress.showing(), without_false_alarms():
        problem = prepare(X, y, options)
        findings = run_selection(problem)
    return with_warnings_raised(findings)
