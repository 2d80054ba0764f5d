"""What a selection, a screen, a ranking and a validation hold.

A *record* is the data alone. The code that prints, draws and saves reads records. What the user gets is a record with
methods that call that code:

    SelectionRecord -> Result      StepRecord -> Step      ScreenRecord -> Screen
    RankingRecord -> Ranking       ValidationRecord -> Validation

The classes on the right are in `dsel._results`, and their docstrings explain each field. A field that starts
with an underscore is hidden from users, but the report reads it.

Users pickle all these classes, so the fields keep their names and their order. A new field needs a default, which is
what older pickles get.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsel._input.preparation import Preparation
from dsel._input.table import Names
from dsel._kernel.entropy import confidence
from dsel._respelling import with_respelt_repr
from dsel._results.findings import DIFFERENCE, ODDS_RATIO, Alternatives, Effect
from dsel._rule.stops import StopReason
from dsel._typing import NUMPY

# A screen has no alpha, so its reports call a candidate significant at the customary level.
SIGNIFICANT_P = 0.05

Locus: TypeAlias = tuple[str, int]  # a chromosome, and a position on it
ColumnOrSubset: TypeAlias = int | tuple[int, ...]  # the index of one column, or the indices of a pair or a triple
Settings: TypeAlias = dict[str, Any]  # keyword arguments, each with a type of its own


@with_respelt_repr
class Candidate(NamedTuple):
    """A column, a pair or a triple that was tried in a step, with its numbers.

    `Step.runners_up` lists the best candidates that were not picked. Their numbers are given all earlier picks, so
    they can be compared with those of the pick.

    Attributes
    ----------
    features : tuple of int
        The index of the column in X, counted from 0. A pair has two indices, and a triple has three.
    names : tuple
        The names of those columns.
    h : float
        The uncertainty about the class that would be left with this candidate, in bits.
    sigma : float
        The standard deviation of `h` over random halves of the rows, in bits.
    k : float
        The candidate's gain, as `Step.gain` defines it, divided by the sum of the sigmas before and after. It has no
        unit.
    p_value : float or None
        How often the best of all candidates does as well by chance. It is None under the paper's rule, which tests
        nothing.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> result = dsel.select(X, ["well", "ill"] * 20)
    >>> runner_up = result.steps[0].runners_up[0]
    >>> runner_up.features, runner_up.names
    ((0,), ('sex',))
    >>> runner_up.p_value
    1.0
    """

    features: tuple[int, ...]
    names: tuple[Hashable, ...]
    h: float
    sigma: float
    k: float
    p_value: float | None


@with_respelt_repr
class Dropped(NamedTuple):
    """A column that was picked, but was taken out again at the end of the selection.

    After the last step, a review tests each pick given the other picks. An early pick can fail this test if later
    picks hold all that it tells about the class. Or another column may do better in its place, and then gets a step
    whose `replaces` names it. `Result.dropped` lists the picks of both kinds.

    Attributes
    ----------
    feature : int
        The index of the column in X, counted from 0.
    name : str or other label
        The name of the column.
    p_value : float
        The p-value of the column given the other picks. It is above `alpha`, unless the column was replaced.

    Examples
    --------
    The class is the sum of `a` and `b`. The column `estimate` is right in most rows, so it is picked first.
    Once `a` and `b` have been picked, it adds nothing.

    >>> import dsel
    >>> a = [0, 0, 1, 1] * 100
    >>> b = [0, 1, 0, 1] * 100
    >>> total = [0, 1, 1, 2] * 100
    >>> estimate = total[:360] + [1] * 40
    >>> result = dsel.select({"a": a, "b": b, "estimate": estimate}, total)
    >>> result.dropped
    [Dropped(feature=2, name='estimate', p_value=1.0)]
    """

    feature: int
    name: Hashable
    p_value: float


@with_respelt_repr
@dataclass(frozen=True, eq=False)
class LevelTable:
    """How a pick acts on its own: the number of rows for each of its levels and each class.

    A level is one of the values of a column, such as a genotype, or one of the bins into which a measurement was cut.
    The table ignores the other picks. If the paper's rule has summarised `groups` to one row each, it counts the
    groups. `Step.table` holds such a table.

    Attributes
    ----------
    levels : list of length n_levels
        The label of each level. The levels are sorted, or in their declared order, and `"(missing)"` comes last. For a
        pair or a triple, each label is a tuple with one level of each column, and combinations without rows are left
        out.
    classes : list of length n_classes
        The label of each class.
    counts : ndarray of int, shape (n_levels, n_classes)
        The number of rows that have each level and class.
    loci : list or None
        For a PLINK `.bed` file, where each column of the pick lies in the genome: a tuple of its chromosome and its
        position in base pairs, or None for a column that is not a variant. For other input, `loci` itself is None.

    Examples
    --------
    >>> import dsel
    >>> X = {"smoker": ["no"] * 40 + ["yes"] * 40}
    >>> y = ["well"] * 36 + ["ill"] * 44
    >>> table = dsel.select(X, y).steps[0].table
    >>> table.levels, table.classes
    (['no', 'yes'], ['ill', 'well'])
    >>> table.counts.tolist()
    [[4, 36], [40, 0]]
    """

    levels: list[Hashable]
    classes: list[Hashable]
    counts: NDArray[np.intp]
    loci: list[Locus | None] | None = None


class InputShortcuts:
    """Properties that give the most used parts of a record's `preparation`."""

    preparation: Preparation | None

    @property
    def notes(self) -> list[str]:
        """Sentences on what was done to the input, and on what was noticed about it."""
        if self.preparation is None:
            return []
        return self.preparation.notes

    @property
    def warnings(self) -> list[str]:
        """Those of the notes which say that the result may be wrong."""
        if self.preparation is None:
            return []
        return self.preparation.warnings or []

    @property
    def classes(self) -> dict[Hashable, int]:
        """The label of each class, and its number of rows."""
        if self.preparation is None or self.preparation.classes is None:
            return {}
        return dict(self.preparation.classes)


@dataclass(frozen=True, eq=False, repr=False)
class ScreenRecord(InputShortcuts):
    """The data of a `Screen`: the numbers of some candidates, best first."""

    subsets: NDArray[np.intp]  # (candidates, order) column indices
    h: NDArray[np.float64]  # (candidates,) as are the other public arrays
    sigma: NDArray[np.float64]
    k: NDArray[np.float64]
    p_value: NDArray[np.float64]
    score: NDArray[np.float64] | None
    baseline: tuple[float, float]
    _names: Names  # of all columns of the table
    preparation: Preparation | None = None
    settings: Settings = field(default_factory=dict)
    merged: bool = False
    q_value: NDArray[np.float64] | None = None
    extra_gain: NDArray[np.float64] | None = None
    _threshold: float | None = None  # the score above which p is at most SIGNIFICANT_P
    # (columns,) in a screen of single columns: every score, whatever `top` keeps. NaN for a column that was not scored.
    _all_scores: NDArray[np.float32] | None = None
    z: NDArray[np.float64] | None = None
    p_nominal: NDArray[np.float64] | None = None
    inflation: float | None = None
    reference_class: Hashable = None
    # (columns,) -log10 of every nominal p-value, likewise. Version 0.3 left out the columns that have NaN here.
    _all_log_p: NDArray[np.float32] | None = None
    _net_gain: NDArray[np.float64] | None = None  # the gains, unless they are the falls in h
    effect: NDArray[np.float64] | None = None
    standard_error: NDArray[np.float64] | None = None
    n: NDArray[np.intp] | None = None
    frequency: NDArray[np.float64] | None = None
    _counted_alleles: dict[int, str] | None = None  # by column, for genotypes that came as text

    @property
    def measure(self) -> str | None:
        """What the effects are."""
        if self.effect is None or np.isnan(self.effect).all():
            return None
        return DIFFERENCE if self.reference_class is None else ODDS_RATIO

    @property
    def names(self) -> list[Hashable]:
        """The name of each candidate. For a pair or a triple it is a tuple of names."""
        names_by_member = [self._names.of(columns) for columns in self.subsets.T]
        if len(names_by_member) == 1:
            return names_by_member[0]
        return list(zip(*names_by_member, strict=True))

    def __len__(self) -> int:
        return len(self.h)


@dataclass(frozen=True)
class StepRecord:
    """The data of a `Step`: one pick, with its numbers and its rivals."""

    features: tuple[int, ...]
    names: tuple[Hashable, ...]
    h: float
    sigma: float
    k: float
    p_value: float | None
    gain: float
    confidence: float
    runners_up: list[Candidate]
    ties: list[ColumnOrSubset]
    near_ties: list[ColumnOrSubset]
    scores: ScreenRecord = field(compare=False, repr=False)
    table: LevelTable | None = field(default=None, compare=False, repr=False)
    test: str | None = None
    replaces: int | None = None
    net_gain: float | None = field(default=None, compare=False)
    partner: int | None = None
    alternatives: Alternatives | None = field(default=None, compare=False, repr=False)
    effect: Effect | None = field(default=None, compare=False, repr=False)
    compared: str | None = None
    untested: bool = False
    p_nominal: float | None = field(default=None, compare=False)
    n: int | None = field(default=None, compare=False)
    frequency: float | None = field(default=None, compare=False)

    @property
    def merged(self) -> bool:
        """Whether the step used merged cells. Its entropies then do not continue those of the step before."""
        return bool(self.scores.merged)

    @property
    def baseline(self) -> tuple[float, float]:
        """The h and sigma from which the step started, in bits."""
        return self.scores.baseline


class Region(NamedTuple):
    """The variants around a pick."""

    columns: NDArray[np.intp]
    r_squared: NDArray[np.floating]  # of each with the pick


class GenomeScan(NamedTuple):
    """The first step of a selection among variants, in which each was tested given only the covariates."""

    names: Names
    log_p: NDArray[np.float32]  # (columns,) -log10 of the nominal p-value, or NaN
    inflation: float
    threshold: float | None  # the score above which p is at most alpha
    regions: dict[int, Region]  # by the column of a kept pick


@dataclass(frozen=True, eq=False, repr=False)
class SelectionRecord(InputShortcuts):
    """The data of a `Result`: the selected columns, and the steps that led to them."""

    features: NDArray[np.intp]
    names: list[Hashable]
    steps: Sequence[StepRecord]
    stop_reason: StopReason
    dropped: list[Dropped]
    baseline: tuple[float, float]
    preparation: Preparation
    settings: Settings
    explained: float | None = None
    explained_of: str | None = None
    _scan: GenomeScan | None = None


@dataclass(frozen=True, eq=False, repr=False)
class RankingRecord(InputShortcuts):
    """The data of a `Ranking`: columns in the order of a criterion, untested."""

    features: NDArray[np.intp]
    names: list[Hashable]
    score: NDArray[np.float64]
    sigma: NDArray[np.float64]
    preparation: Preparation
    settings: Settings

    def __len__(self) -> int:
        return len(self.features)


@dataclass(frozen=True, eq=False, repr=False)
class ValidationRecord(InputShortcuts):
    """The data of a `Validation`: how well each fold was predicted, and what was picked for it."""

    metrics: dict[str, float]
    baseline: dict[str, float]
    frequency: dict[Hashable, float]
    fold_metrics: list[dict[str, float]]
    fold_picks: list[list[Hashable]]
    preparation: Preparation
    settings: Settings


RunRecord: TypeAlias = SelectionRecord | ScreenRecord | RankingRecord | ValidationRecord  # what one run of dsel gives


# These are functions and not methods, so that they do not show among the attributes of a user's result.


def order_of(screen: ScreenRecord) -> int:
    """Return the number of columns in each candidate: 1 for single columns, 2 for pairs and 3 for triples."""
    n_members: int = screen.subsets.shape[1]
    return n_members


def count_tested(screen: ScreenRecord) -> int:
    """Return the number of columns that have a nominal p-value, whatever `top` keeps."""
    return 0 if screen._all_log_p is None else int(np.count_nonzero(~np.isnan(screen._all_log_p)))


def gains_of(screen: ScreenRecord) -> NDArray[np.float64]:
    """Return the gain of each candidate. It is net of chance if the candidates were tested by version 0.4 or later."""
    h_before, _ = screen.baseline
    return h_before - screen.h if screen._net_gain is None else screen._net_gain


def candidate_at(screen: ScreenRecord, place: int) -> Candidate:
    """Return one candidate of a screen as plain Python values. The best is at place 0."""
    columns = screen.subsets[place]
    p_value = float(screen.p_value[place])
    return Candidate(
        features=tuple(columns.tolist()),
        names=tuple(screen._names.of(columns)),
        h=float(screen.h[place]),
        sigma=float(screen.sigma[place]),
        k=float(screen.k[place]),
        p_value=None if np.isnan(p_value) else p_value,
    )


def picked_columns(selection: SelectionRecord) -> set[int]:
    """Return the indices of all columns that some step picked, whether they were kept or dropped."""
    columns: set[int] = set()
    for step in selection.steps:
        columns.update(step.features)
    return columns


def dropped_columns(selection: SelectionRecord) -> set[int]:
    """Return the indices of the picked columns that were taken out again at the end."""
    return {dropped.feature for dropped in selection.dropped}


def is_dropped(selection: SelectionRecord, step: StepRecord) -> bool:
    """Say whether all columns of a step were taken out again."""
    return dropped_columns(selection).issuperset(step.features)


def was_tested(selection: SelectionRecord) -> bool:
    """Say whether the picks were tested against shuffles, which the paper's rule does not do."""
    rule: str = selection.settings["rule"]
    return rule == "calibrated"


def has_net_gains(selection: SelectionRecord) -> bool:
    """Say whether a selection has net gains to lead with. The paper's rule has none, nor has a result of 0.1 or 0.2."""
    return was_tested(selection) and all(step.net_gain is not None for step in selection.steps)


def included_names(selection: SelectionRecord) -> list[Hashable]:
    """Return the names of the columns of `include`, which are selected although no step picked them."""
    picked = picked_columns(selection)
    selected = zip(selection.features.tolist(), selection.names, strict=True)
    return [name for column, name in selected if column not in picked]


def cautions_of(selection: SelectionRecord) -> list[str]:
    """Return a sentence for each option that has let in picks which are not safe at alpha."""
    kept = [step for step in selection.steps if not is_dropped(selection, step)]
    p_values = [step.p_value for step in kept if step.p_value is not None]
    n_untested = sum(step.untested for step in kept)
    fdr, alpha = selection.settings.get("fdr"), selection.settings["alpha"]
    sentences = []
    if fdr is not None and p_values:
        sentences.append(
            f"At a false discovery rate of {fdr:g}, the picks are not each safe at alpha = {alpha:g}: up to "
            f"{100 * fdr:g}% of them are expected to be false. Those with p ≤ {alpha:g} are safe on their own "
            f"({sum(p_value <= alpha for p_value in p_values):,} of {len(p_values):,})."
        )
    if n_untested:
        sentences.append(
            f"Untested, and added only to reach min_features = {selection.settings['min_features']}: the last "
            f"{n_untested:,} of the {len(kept):,} picks. Such picks may well be noise."
        )
    return sentences


def routine_notes(record: InputShortcuts) -> list[str]:
    """Return the notes that are no warnings."""
    return [note for note in record.notes if note not in record.warnings]


def adjusted_names(selection: SelectionRecord) -> list[Hashable]:
    """Return the names of all that was adjusted for. That may include the sex, which is not among the selected."""
    return selection.preparation.adjusted_for or included_names(selection)


def names_of_table(selection: SelectionRecord) -> Names | None:
    """Return the names of all columns, unless the selection has kept no record of any."""
    if selection._scan is not None:
        return selection._scan.names
    return selection.steps[0].scores._names if selection.steps else None


def rival_names(step: StepRecord, rival: ColumnOrSubset) -> list[str]:
    """Return, as text, the column names of one of a step's ties or near ties."""
    return [str(name) for name in step.scores._names.of(np.ravel(rival))]


def confidence_of(k: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """Return the paper's confidence for each k: k² / (1 + k²), or 0 where k is not positive."""
    return np.asarray(confidence(NUMPY, np.asarray(k)))
