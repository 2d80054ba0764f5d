"""The public function `dsel.validate`."""

from dsel._analyses.validate import run_validation
from dsel._api.study_warnings import with_warnings_raised
from dsel._columns import progress
from dsel._extras import require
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
    check_whole_number,
)
from dsel._results import Validation


def validate(
    X: TableLike,
    y: TargetLike = None,
    *,
    folds: int = 5,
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
) -> Validation:
    """Measure how well the columns that `select` picks predict the class of rows that it has not seen.

    The rows are dealt out to a few parts, called folds. For each fold, the whole selection is run on the other rows,
    and a regression on its picks is fitted to them. That regression then predicts the fold. So no row helps to choose
    the columns by which it is judged. If you select on all rows and cross-validate only the model, even pure noise
    seems to predict well.

    This needs scikit-learn, which the extra `sklearn` installs. It takes about as long as one selection for each fold.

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
    folds : int, default 5
        The number of folds. Each gets about the same share of every class.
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
        Fixes the folds, the random draws and the shuffles.
    backend : {"numpy", "numba", "jax", "cupy", "torch"} or None, default None
        The library that does the counting. None follows `X`: a JAX, CuPy or PyTorch array is counted by its own
        library, and anything else by NumPy, or by Numba if that is installed and the table is large.
    memory : int, str or None, default None
        A bound on the working memory, as a number of bytes or as text such as "500MB". None lets dsel choose.
    groups : vector, str, int or None, default None
        Each row's subject, family or matched set, for rows that are not independent, such as repeated visits or
        relatives. Give a vector with one label for each row, or the name or index of a column of `X`. All rows of a
        group are held out together.
    target_bins : int or None, default None
        Cut a `y` of numbers or dates at its quantiles into this many classes of about equal size, and use only those
        classes. Without this, a measurement is cut into at most 4 classes for the entropy, but is tested uncut.
    target_as : {"classes", "measurement"} or None, default None
        What a `y` of numbers is. With "classes", each distinct value is a class. With "measurement", the values are
        amounts, such as ages, scores or counts. None judges by the values. A note then says so if they were taken as a
        measurement, or as more than 16 classes.
    keep_scores : bool, default False
        It changes nothing here. It is accepted so that you can pass the `settings` of a `Result`.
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
    Validation
        The AUC, the accuracy or R², each beside a baseline, and how often each column was picked. Print it to see them
        as tables.

    Raises
    ------
    ValueError
        If the table, the class or an option cannot be used, or if there are too few rows or groups for the folds. The
        message says what to change.
    ImportError
        If scikit-learn is not installed, or another library that the file's format or the backend needs.
    RuntimeError
        If the backend needs a GPU and finds none.

    Examples
    --------
    A disease appears when one gene is present, apart from a tenth of the rows that go the other way.

    >>> import numpy as np
    >>> import dsel
    >>> random = np.random.default_rng(0)
    >>> genes = random.integers(2, size=(400, 10))
    >>> is_ill = (genes[:, 3] == 1) != (random.random(400) < 0.1)
    >>> validation = dsel.validate(genes, is_ill)
    >>> round(validation.metrics["auc"], 1), validation.baseline["auc"]
    (0.9, 0.5)
    >>> validation.frequency["x3"]
    1.0
    """
    n_folds = check_whole_number("folds", folds, 2)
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
    require("sklearn", "sklearn", "validate")
    with progress.showing(), without_false_alarms():
        findings = run_validation(X, y, options, n_folds)
    return with_warnings_raised(findings)
