"""What a step says of a kept pick beyond its test: which columns could stand in its place, and how large its effect is.

Users pickle these classes, so the fields keep their names. A new field needs a default.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsel._respelling import with_respelt_repr

ODDS_RATIO = "odds ratio"
DIFFERENCE = "difference"

# With fewer rows in a level, its interval cannot be trusted. A report then states its rows, and puts it last.
MIN_TRUSTED_ROWS = 10


@with_respelt_repr
@dataclass(frozen=True, eq=False)
class Alternatives:
    """The columns that could stand in the place of a pick, heaviest first. The pick itself is always among them.

    Among similar columns, such as neighbouring variants, the pick need not be the cause. So each column that is related
    to the pick is put in its place, given the other kept picks, and is weighted by how well it explains the class
    there. The list ends once the weights add up to 0.95. Geneticists call such a list a credible set.
    `Step.alternatives` holds one, and `len(alternatives)` is the number of its columns.

    Attributes
    ----------
    features : ndarray of int, shape (n_alternatives,)
        The indices of the columns in X, counted from 0.
    names : list of length n_alternatives
        The names of those columns.
    weight : ndarray of float, shape (n_alternatives,)
        About the chance that each column is the one behind the pick's signal, if exactly one column of X is. The
        weights add up to at least 0.95 and at most 1.
    placed : bool
        Whether the signal could be placed. It is False if over 5% of the weight lies on columns that are hardly linked
        with the pick. The list then holds those too, and is no credible set. Otherwise it holds only linked columns.

    Examples
    --------
    >>> import dsel
    >>> X = {"smoker": ["no", "yes"] * 20, "buys_tobacco": ["no", "yes"] * 20, "sex": ["f", "f", "m", "m"] * 10}
    >>> alternatives = dsel.select(X, ["well", "ill"] * 20).steps[0].alternatives
    >>> sorted(alternatives.names)
    ['buys_tobacco', 'smoker']
    >>> alternatives.weight.round(2).tolist()
    [0.5, 0.5]
    """

    features: NDArray[np.intp]
    names: list[Hashable]
    weight: NDArray[np.float64]
    placed: bool = True

    def __len__(self) -> int:
        return len(self.features)


@with_respelt_repr
@dataclass(frozen=True, eq=False)
class Effect:
    """How large the effect of a pick is, given the other kept picks and the columns of `include`.

    The numbers come from one regression on all those columns: a logistic one for classes, and a linear one for a
    measured target. A straight trend has one comparison, for each allele or unit. Any other pick has one for each
    level but a reference level. With more than two classes, the comparisons are repeated for each class but the
    reference class. `Step.effect` holds such an effect.

    **The effect of a selected column tends to be overestimated**, because luck helps a column to be picked. The
    intervals do not allow for that. It matters most for a pick that only just passed its test.

    Attributes
    ----------
    measure : {"odds ratio", "difference"}
        What the numbers are. An odds ratio is the factor by which the odds of a class change, and is 1 if there is no
        effect. A difference is the change in a measured target, in its own units.
    comparisons : list of str, of length n_comparisons
        What each number is for, such as "per A allele", "per unit", "per 1,000 units" or "yes vs no".
    estimate : ndarray of float, shape (n_comparisons,)
        The odds ratios or the differences. One is NaN if the data cannot tell it from the effect of another column.
    low : ndarray of float, shape (n_comparisons,)
        The lower end of each 95% confidence interval.
    high : ndarray of float, shape (n_comparisons,)
        The upper end.
    n_rows : ndarray of int, shape (n_comparisons,)
        The number of rows that have each compared level, or for a trend the number that have a value. Do not trust
        the numbers of a level with only a few rows.
    separates : ndarray of bool, shape (n_comparisons,)
        Whether the comparison separates two classes, as when all rows of a level are cases. A plain odds ratio would
        then be infinite or 0. The numbers come from Firth's method instead, and are finite but rough: the data do not
        show how large the effect could be.
    classes : list of length n_comparisons, or None
        The class whose odds each odds ratio is about. It is None for differences.
    reference_class : object
        The class with which the others are compared. It is None for differences.
    counted_allele : str or None
        The allele that is counted, for a trend in a variant of a PLINK `.bed` file.
    reference_level : object
        The level with which the others are compared. It is None for an effect per allele or per unit.
    standard_error : ndarray of float, shape (n_comparisons,), or None
        That of each difference, or of the natural logarithm of each odds ratio. It is None in a result that version 0.3
        pickled.

    Examples
    --------
    Of 60 smokers, 45 are ill, which gives odds of 3. Of 60 others, 15 are ill, which gives odds of 1/3.

    >>> import dsel
    >>> X = {"smoker": ["yes"] * 60 + ["no"] * 60}
    >>> y = ["ill"] * 45 + ["well"] * 60 + ["ill"] * 15
    >>> effect = dsel.select(X, y).steps[0].effect
    >>> effect.measure, effect.classes, effect.comparisons
    ('odds ratio', ['ill'], ['yes vs no'])
    >>> [round(float(number[0]), 1) for number in (effect.estimate, effect.low, effect.high)]
    [9.0, 3.9, 20.6]
    """

    measure: str
    comparisons: list[str]
    estimate: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    n_rows: NDArray[np.intp]
    separates: NDArray[np.bool_]
    classes: list[Hashable] | None
    reference_class: Hashable
    counted_allele: str | None
    reference_level: Hashable
    standard_error: NDArray[np.float64] | None = None


def clearest_first(effect: Effect) -> NDArray[np.intp]:
    """Return the indices of an effect's comparisons, sorted by how far each lies from no effect, in its own margins."""
    numbers = np.array([effect.estimate, effect.high])
    estimate, high = np.log(numbers) if effect.measure == ODDS_RATIO else numbers
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no margin. NaN is sorted last
        return np.lexsort((-np.abs(estimate) / (high - estimate), effect.n_rows < MIN_TRUSTED_ROWS))
