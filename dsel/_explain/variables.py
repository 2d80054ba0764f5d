"""Selected columns in the user's own values, and the terms by which they enter a regression."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from dsel._explain.outliers import note_on_outliers, with_outliers_drawn_in
from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.levels import distinct_of, levels_of, nearest_calls
from dsel._input.encoding.ordered import MISSING_GENOTYPE
from dsel._input.join.reference import find_named_reference
from dsel._input.table import MISSING, Column
from dsel._problem.problem import Problem
from dsel._results.labels import level_label
from dsel._typing import BoolArray, FloatArray, IntArray

MAX_LEVELS_WITH_TERMS = 100  # beyond this, the rarest levels of a column are taken as one
MAX_LEVELS_OF_PARTNER = 5  # likewise for a column within whose levels another's effect is given
OTHER_LEVELS = "(others)"

# The reference is the first level that has this share of the rows of the commonest. A rarer one would make every
# interval wide.
MIN_SHARE_OF_REFERENCE = 1 / 4

# An effect is given for one unit if the column's standard deviation lies in this range, and else for a power of ten
# near it. Otherwise an odds ratio would be 1.00001 for a dollar of income, or 1e40 for a unit of a principal component.
SPREADS_FOR_ONE_UNIT = (0.1, 100)


class LevelledRows(NamedTuple):
    """The levels of a column, or the combinations of those of several."""

    level_of_row: IntArray
    labels: list[Hashable]

    def cut_to(self, max_levels: int) -> "LevelledRows":
        """Keep the levels with the most rows, in their order, and take the rest as one last level."""
        if len(self.labels) <= max_levels:
            return self
        kept = np.sort(np.argsort(-np.bincount(self.level_of_row), stable=True)[: max_levels - 1])
        new_level = np.full(len(self.labels), len(kept))
        new_level[kept] = np.arange(len(kept))
        return LevelledRows(new_level[self.level_of_row], [*(self.labels[level] for level in kept), OTHER_LEVELS])


class Variable(NamedTuple):
    """One column."""

    name: Hashable
    levels: LevelledRows
    numbers: FloatArray | None  # with NaN for a missing value; None unless the column holds amounts
    is_binned: bool  # whether its levels are coarser than its numbers, as bins and the calls of dosages are
    counted_allele: str | None
    is_unknown: BoolArray  # (rows,) the missing values, unless those are a level


class Terms(NamedTuple):
    """How one column, pair or triple enters a regression."""

    values: FloatArray  # (terms, rows)
    comparisons: list[str]  # what a rise of each term by 1 stands for, such as "per A allele" or "yes vs no"
    is_behind: BoolArray  # (terms, rows) the rows that each rests on: those of its level, or those with a value
    counted_allele: str | None = None
    reference_level: Hashable = None
    with_outliers: tuple[Hashable, ...] = ()  # the column's name, if some of its values were drawn in

    @property
    def n_rows(self) -> IntArray:
        counts: IntArray = np.count_nonzero(self.is_behind, axis=1)
        return counts


def variables_of(problem: Problem, columns: dict[int, Column]) -> dict[int, Variable]:
    """Describe some fetched columns. They may hold other rows than those of the problem, whose bins they get."""
    return {index: _variable(problem, index, column) for index, column in columns.items()}


def covariates_of(problem: Problem) -> list[Variable]:
    """Fetch and describe all included columns."""
    return list(variables_of(problem, problem.fetch_values(problem.include)).values()) if problem.include else []


def _variable(problem: Problem, index: int, column: Column) -> Variable:
    role = problem.roles.role_of_column[index]
    bin_edges = problem.source.summary.bin_edges.get(index)
    genotype_labels = problem.names.genotype_labels(index)
    as_levels = Column(nearest_calls(column.values), labels=genotype_labels) if genotype_labels else column
    level_of_row, labels = levels_of(as_levels, bin_edges)

    is_missing = as_levels.values == MISSING_GENOTYPE if genotype_labels else column.absent
    numbers = None
    alleles = problem.names.alleles_of(index)
    counted_allele = problem.table.counted_alleles.get(index) if alleles is None else alleles[0]
    if role == ColumnRole.GENOTYPE or index in problem.table.counted_alleles:
        numbers = np.where(is_missing, np.nan, column.values.astype(np.float64))
    elif role == ColumnRole.NUMERIC and column.labels is None and len(labels) > 2:  # two values are better compared
        numbers = np.where(np.isfinite(column.values), column.values.astype(np.float64), np.nan)
    is_level = problem.source.summary.is_tick_box[index] or index in problem.include
    return Variable(
        name=problem.names.of_column(index),
        levels=LevelledRows(level_of_row, list(labels)),
        numbers=numbers,
        is_binned=bin_edges is not None or bool(problem.source.summary.is_dosage[index]),
        counted_allele=counted_allele,
        is_unknown=is_missing & (problem.block_config.missing_is_unknown and not is_level),
    )


def joint_levels(members: Sequence[Variable]) -> LevelledRows:
    """Give the levels of one column, or each combination that occurs of the levels of a pair or a triple."""
    if len(members) == 1:
        return members[0].levels
    shape = [len(member.levels.labels) for member in members]
    keys = np.ravel_multi_index([member.levels.level_of_row for member in members], shape)
    combinations, combination_of_row = distinct_of(keys)
    labels_by_member = []
    for member, levels in zip(members, np.unravel_index(combinations, shape), strict=True):
        labels_by_member.append([member.levels.labels[level] for level in levels.tolist()])
    return LevelledRows(combination_of_row, list(zip(*labels_by_member, strict=True)))


def stack_terms(problem: Problem, all_terms: Sequence[Terms]) -> FloatArray:
    """Give the design (terms, rows) of one or more columns, and note any outliers in them."""
    for note in note_on_outliers([name for terms in all_terms for name in terms.with_outliers]):
        problem.add_note(note)
    return np.concatenate([terms.values for terms in all_terms])


def covariate_terms(covariate: Variable) -> Terms:
    """A measurement enters as a straight line. Few numbers may be codes, as for sites, so they enter by level."""
    return pick_terms([covariate], is_straight=covariate.is_binned)


def pick_terms(members: Sequence[Variable], is_straight: bool, partner: Variable | None = None) -> Terms:
    """Give one term for a straight line in amounts, and else one for each level but the reference."""
    first = members[0]
    if is_straight and len(members) == 1 and first.numbers is not None:
        terms = _amount_term(first, first.numbers)
    else:
        terms = _level_terms(joint_levels(members).cut_to(MAX_LEVELS_WITH_TERMS))
        terms = _without_unknown(terms, np.any([member.is_unknown for member in members], axis=0))
    return terms if partner is None else _within_levels_of(partner, terms)


def _amount_term(variable: Variable, numbers: FloatArray) -> Terms:
    """A missing value counts as the mean, as in the trend test."""
    is_present = ~np.isnan(numbers)
    present = numbers[is_present]
    has_outliers = False
    if variable.is_binned and variable.counted_allele is None:  # the carriers of a rare allele are no outliers
        present, has_outliers = with_outliers_drawn_in(present)
    scale = np.abs(present).max(initial=0) or 1.0  # so that no sum or square can overflow
    deviations = np.zeros(len(numbers))
    deviations[is_present] = present / scale - np.sum(present / scale) / max(len(present), 1)

    unit = 1.0
    comparison = "per unit"
    spread = scale * float(deviations.std())
    lowest, highest = SPREADS_FOR_ONE_UNIT
    if variable.counted_allele is not None:
        comparison = f"per {variable.counted_allele} allele"
    elif spread > 0 and not lowest <= spread < highest and not _are_small_whole_numbers(present):
        unit = 10.0 ** math.floor(math.log10(spread))
        comparison = f"per {unit:,g} units"
    return Terms(
        values=scale / unit * deviations[None, :],
        comparisons=[comparison],
        is_behind=is_present[None, :],
        counted_allele=variable.counted_allele,
        with_outliers=(variable.name,) if has_outliers else (),
    )


def _are_small_whole_numbers(values: FloatArray) -> bool:
    """A rare genotype has a tiny spread, but its unit is still one allele."""
    return bool(np.all(values == np.round(values)) and np.abs(values).max() < SPREADS_FOR_ONE_UNIT[1])


def _level_terms(levels: LevelledRows) -> Terms:
    reference = _reference_level(levels)
    compared = np.delete(np.arange(len(levels.labels)), reference)
    reference_label = level_label(levels.labels[reference])
    has_level = levels.level_of_row == compared[:, None]
    return Terms(
        values=has_level.astype(np.float64),
        comparisons=[f"{level_label(levels.labels[level])} vs {reference_label}" for level in compared],
        is_behind=has_level,
        reference_level=levels.labels[reference],
    )


def _without_unknown(terms: Terms, is_unknown: BoolArray) -> Terms:
    """Drop the levels that stand for unknown values. In those rows each other term has its mean, as a trend does."""
    is_kept = np.any(terms.is_behind & ~is_unknown, axis=1)
    if not is_unknown.any() or not is_kept.any():
        return terms
    values = terms.values[is_kept]
    values[:, is_unknown] = values[:, ~is_unknown].mean(axis=1, keepdims=True)
    comparisons = list(itertools.compress(terms.comparisons, is_kept))
    return terms._replace(values=values, comparisons=comparisons, is_behind=terms.is_behind[is_kept] & ~is_unknown)


def _reference_level(levels: LevelledRows) -> int:
    named_reference = find_named_reference(levels.labels)
    if named_reference is not None:
        return named_reference
    if len(levels.labels) <= 2:
        return 0
    sizes = np.bincount(levels.level_of_row)
    sizes[[label in (MISSING, OTHER_LEVELS) for label in levels.labels]] = 0  # these make no good reference
    return int(np.argmax(sizes >= MIN_SHARE_OF_REFERENCE * sizes.max()))


def _within_levels_of(partner: Variable, terms: Terms) -> Terms:
    """Give each term once for each level of the partner. They are centred, so the partner keeps its average effect.

    A comparison is left out at a level that lacks either of its sides. Its term would repeat the partner's own.
    """
    centred = terms.values - terms.values.mean(axis=1, keepdims=True)
    in_reference = np.count_nonzero(terms.is_behind, axis=0) == 0
    level_of_row, labels = partner.levels.cut_to(MAX_LEVELS_OF_PARTNER)
    values = []
    comparisons = []
    is_behind = []
    for level, label in enumerate(labels):
        rows = level_of_row == level
        if terms.reference_level is not None and not in_reference[rows].any():
            continue
        for index in np.flatnonzero(np.ptp(centred[:, rows], axis=1) > 0):
            values.append(centred[index] * rows)
            comparisons.append(f"{terms.comparisons[index]}, where {partner.name} is {level_label(label)}")
            is_behind.append(terms.is_behind[index] & rows)
    if not values:
        return terms
    return terms._replace(values=np.array(values), comparisons=comparisons, is_behind=np.array(is_behind))
