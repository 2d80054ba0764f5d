"""Inflation: the typical column is related to the class, as it is when both follow ancestry or a batch."""

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._checks.nominal_p import MEDIAN_OF_CHI_SQUARE, chi_square_p, inflation_of, is_inflated
from dsel._checks.relatedness import MIN_COLUMNS_OF_GENOME, Relatedness, judge_relatedness
from dsel._input.notes import Note
from dsel._rule.tests import Test
from dsel._typing import FloatArray

MIN_INFLATION_BEYOND_LINKAGE = 3  # among linked variants, a handful of true causes can raise it to 2

# The few rows of a rare class may be close kin by chance. So the inflation scatters as if there were only so many
# columns for each of them.
COLUMNS_PER_ROW = 16

FINDING = "where 1 is expected: the typical column is related to the class. Many true causes can do that."


def inflation_in_pass(by_column: dict[str, FloatArray], n_responses: int) -> tuple[float, int] | None:
    """Give the inflation of the trends in the scores of a `TestPass`, and the number of columns that it rests on."""
    statistic, by_chance = by_column["statistic"], by_column["by_chance"]
    tests = [test for test in (Test.TREND, Test.TREND_BETWEEN) if test < len(statistic)]
    is_made = by_chance[tests] > 0
    if not is_made.any():
        return None
    ratios = statistic[tests][is_made] / by_chance[tests][is_made]
    if n_responses <= 2:  # the usual selection is spared the import of SciPy
        return float(np.median(ratios)) / MEDIAN_OF_CHI_SQUARE, len(ratios)
    degrees_of_freedom = np.array([n_responses - 1], np.float64)
    return inflation_of(chi_square_p(np.median(ratios) * degrees_of_freedom, degrees_of_freedom)), len(ratios)


def check_inflation(evidence: Evidence) -> list[Note]:
    """Warn of inflation among related genotypes. Other columns share factors by nature, so a screen only notes it."""
    if evidence.inflation is None:
        return []
    inflation, n_columns = evidence.inflation
    if evidence.has_kinship:
        n_independent = min(n_columns, COLUMNS_PER_ROW * int(evidence.study.classes.sizes.min()))
        return _beside_kinship(inflation, is_inflated(inflation, n_independent))
    if not is_inflated(inflation, n_columns):
        return []

    # Among unrelated rows, it must come from causes and their linked neighbours.
    relatedness = judge_relatedness(evidence)
    is_warning = relatedness == Relatedness.RELATED or (
        relatedness == Relatedness.LINKED_OR_RELATED and inflation >= MIN_INFLATION_BEYOND_LINKAGE
    )
    if not (is_warning or evidence.is_screen):
        return []
    remedy = "pass a kinship from the whole genome as kinship=FILE (--kinship FILE)"
    if relatedness == Relatedness.RELATED and len(evidence.candidates) >= MIN_COLUMNS_OF_GENOME:
        remedy = "set kinship=True (--kinship)"
    sentence = (
        f"The inflation is {inflation:.2f}, {FINDING} So can ancestry, kinship or batches, and then many small "
        f"p-values are false. For ancestry and relatives, {remedy}. For batches, pass them as covariates "
        "(--covariates, or --given if they are columns of a screen)."
    )
    return [Note("high-inflation", sentence, is_warning)]


def _beside_kinship(inflation: float, is_high: bool) -> list[Note]:
    opening = f"The inflation that remains beside the kinship is {inflation:.2f}"
    if not is_high:
        return [Note("inflation-beside-kinship", f"{opening}, where 1 is expected.")]
    return warning(
        "high-inflation",
        f"{opening}, {FINDING} So can relatives or batches that the kinship misses, and then many small p-values are "
        "false. Pass batches as covariates (--covariates), or keep one row of each set of close relatives.",
    )
