"""`Step`: one pick of a selection."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsel._respelling import with_respelt_repr
from dsel._results.records import ColumnOrSubset, StepRecord, candidate_at, confidence_of, gains_of
from dsel._results.screen import Screen

# Enough to show how close the contest was. `Step.scores` holds all the other candidates.
N_RUNNERS_UP = 5


@with_respelt_repr
@dataclass(frozen=True)
class Step(StepRecord):
    """One step of a selection, in which a column, a pair or a triple was picked.

    `Result.steps` lists the steps. All numbers of a step are given the earlier picks: they say what the pick adds to
    the columns that had been selected before it.

    Attributes
    ----------
    features : tuple of int
        The index of the picked column in X, counted from 0. A pair has two indices, and a triple has three.
    names : tuple
        The names of those columns.
    gain : float
        How much the pick tells about the class, in bits. It is the statistic of the pick's best test, less what chance
        gives that test. So it is near 0 for noise, and can be compared between steps. For a very strong pick it is only
        a rough measure, which may lie well below the fall in `h`. With `rule="paper"`, and in a result that version 0.3
        or earlier pickled, it is that fall itself. **The fall is inflated once the selected columns split the rows into
        small groups**, because any column then lowers `h`, even noise.
    net_gain : float or None
        The same number as `gain`, where that is net of chance. A result that version 0.3 pickled keeps its own net
        gain, which is the fall in the entropy less the fall by chance.
    effect : Effect or None
        The odds ratios or differences of the pick, given the other kept picks, with 95% intervals. It is None for a
        dropped pick, and where a note says that the effects were not estimated.
    alternatives : Alternatives or None
        The columns that could stand in the pick's place, with their weights. It is None for a dropped or untested
        pick, a pair and a triple. With `rule="paper"`, and in a result that version 0.1 or 0.2 pickled, this field and
        the two above are always None.
    h : float
        The uncertainty about the class that is left after this step, in bits. It is the mean of the class's entropy
        over random halves of the rows. Two equally common classes start from about 1 bit, and 0 means that the columns
        determine the class.
    sigma : float
        The standard deviation of that entropy over the random halves, in bits.
    k : float
        The gain, divided by the sum of the sigmas before and after the step. It has no unit, and is infinite if there
        is a gain and both sigmas are 0.
    confidence : float
        This is k² / (1 + k²), from 0 to 1. It is not the chance that the pick is real: it does not allow for the number
        of columns that were tried, and a small effect has a low confidence even when it is real. To judge a pick, use
        `p_value`.
    p_value : float or None
        How often the best of all candidates does as well when the class is shuffled. It already allows for the number
        of candidates, and for the searches of pairs and triples. Where no shuffle does as well, it is estimated from
        the tail of the shuffles, and is only rough. It is None for an untested pick, and with `rule="paper"`.
    p_nominal : float or None
        The pick's own p-value, given the other kept picks and the covariates. It tests all comparisons of the `effect`
        at once, and does **not** allow for the number of columns. It is None wherever `alternatives` is. With groups, a
        kinship or over two classes, it is also None for an interaction that has too few rows left to be tested again.
    untested : bool
        Whether the pick was added only to reach `min_features`. It may well be noise.
    n : int or None
        The number of rows in which the pick has a value.
    frequency : float or None
        For a genotype, the frequency of its counted allele in those rows. This field, `n` and `p_nominal` are None in a
        result that version 0.3 or earlier pickled.
    test : {"trend", "bend", "pattern", "product"} or None
        The test that admitted the pick. With a "trend", the target rises or falls with the column's values. With a
        "bend", it differs between the middle values and those at both ends, as in a U shape. A "pattern" is any other
        difference between the column's levels, and may depend on the earlier picks. With a "product", the column acts
        only together with an earlier pick. It is None with `rule="paper"`, and in a result that version 0.1 or 0.2
        pickled.
    compared : {"within", "between"} or None
        How that test used the `groups`. With "within", rows were compared with others of their own group, so nothing
        that a group shares can explain the pick. With "between", the means of the groups were compared, because the
        class or the column hardly varies within them. Each group then counts once, also in the `gain`. It is None
        without groups, with `rule="paper"`, and in a result that version 0.3 or earlier pickled.
    partner : int or None
        The index of the other pick, or column of `include`, on which this pick's effect depends. It is None if there
        is no single such column. It is not looked for if the pick has a trend of its own.
    replaces : int or None
        The index of an earlier pick whose place this one has taken, or None. The review at the end of a selection swaps
        a pick for a column that does better once the other picks are known. Such a step shows what its column adds to
        those other picks.
    merged : bool
        Whether the step used merged cells. A cell is a group of rows that agree in all selected columns. When the cells
        become too small to show anything, dsel merges those that a model of the selected columns rates alike. The `h`
        of such a step does not continue that of the step before.
    baseline : tuple of (float, float)
        The `h` and `sigma` from which the step started, in bits.
    table : LevelTable or None
        The number of rows for each level of the pick and each class. It is None in a result that version 0.1 pickled.
    runners_up : list of Candidate
        The next five candidates after the pick, or fewer if there were no more. Those that passed the test against
        chance come first. Apart from that, they are sorted by `k`, the largest first.
    ties : list of int, or list of tuple of int
        The column indices of the candidates that had the same `k` as the pick, such as copies of it. For pairs or
        triples, each entry is a tuple of indices.
    near_ties : list of int, or list of tuple of int
        Likewise, the candidates whose `k` and test score are so close to the pick's that chance could reverse them.
    scores : Screen
        All candidates of the step: the pick, then the runners-up, then the rest in the same order. This screen has no
        `score` and no `q_value`. Of over 1,024 candidates, the calibrated rule keeps only the best 32 and any ties,
        unless you set `keep_scores=True`.

    Examples
    --------
    >>> import dsel
    >>> X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
    >>> step = dsel.select(X, ["well", "ill"] * 20).steps[0]
    >>> step.features, step.names
    ((1,), ('smoker',))
    >>> round(step.h, 1), step.p_value < 1e-6
    (0.0, True)
    >>> step.scores.names
    ['smoker', 'sex']
    """

    # The fields are those of `StepRecord`, in which `merged` and `baseline` are properties that read `scores`.
    # This one is repeated only to give it the public type.
    scores: Screen = field(compare=False, repr=False)


def step_from_scores(scores: Screen, is_tie: NDArray[np.bool_], is_near_tie: NDArray[np.bool_]) -> Step:
    """Make a step from the scores of its candidates, of which the first is the pick. Its `table` and more come later.

    The two masks have a value for each candidate, in the order of `scores`, and are false for the pick itself. The
    step's `merged` and `baseline` are those of `scores`.
    """
    pick = candidate_at(scores, 0)
    n_runners_up = min(len(scores) - 1, N_RUNNERS_UP)
    runners_up = [candidate_at(scores, place) for place in range(1, 1 + n_runners_up)]
    return Step(
        features=pick.features,
        names=pick.names,
        h=pick.h,
        sigma=pick.sigma,
        k=pick.k,
        p_value=pick.p_value,
        gain=float(gains_of(scores)[0]),
        confidence=float(confidence_of(pick.k)),
        runners_up=runners_up,
        ties=_as_columns_or_subsets(scores.subsets[is_tie]),
        near_ties=_as_columns_or_subsets(scores.subsets[is_near_tie]),
        scores=scores,
    )


def _as_columns_or_subsets(subsets: NDArray[np.intp]) -> list[ColumnOrSubset]:
    """Turn [[3], [7]] into [3, 7], and [[3, 4], [7, 8]] into [(3, 4), (7, 8)]."""
    if subsets.shape[1] == 1:
        return list(subsets[:, 0].tolist())
    return [tuple(subset) for subset in subsets.tolist()]
