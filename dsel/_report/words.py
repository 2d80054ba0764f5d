"""The sentences and labels that several parts of a report share."""

import math
from collections.abc import Hashable

from dsel._options import SUBSET_NAMES

# Parts of the legend below a table, which says what its headings mean.
_H_TERM = "H: uncertainty left about the class"
_K_TERMS = "k: gain in sigmas; confidence: 0 to 1, from k"
ENTROPY_TERMS = f"{_H_TERM}; gain: its fall; {_K_TERMS}"
ENTROPY_TERMS_NET_OF_CHANCE = f"{_H_TERM}; gain: bits told beyond chance; {_K_TERMS}"
P_TERM = "p: how often noise does as well"
NOMINAL_P_TERM = "nominal p: the column's own, which does not allow for the number of columns"

# A confidence below this looks like a doubt. If the candidate is significant, the report explains how both can hold.
LOW_CONFIDENCE = 0.8
LOW_CONFIDENCE_EXPLAINED = (
    "A low confidence beside a small p is no contradiction: p says that the gain is not chance, and the confidence "
    "that it is small beside the spread of H."
)
MERGED_CELLS_EXPLAINED = (
    "Merged cells hold rows that a model of the selected columns rates alike; they are used when exact cells get too "
    "small."
)
TABLES_ARE_UNADJUSTED = "These counts show each pick on its own. They ignore the other picks, covariates and groups."
PAPER_RULE_IS_UNTESTED = "The paper's rule tests nothing, so there is no p."
RANKING_IS_UNTESTED = (
    "A ranking tests nothing: it lists columns even from pure noise. To learn which beat chance, use select or screen."
)

ENTROPY_DECIMALS = 4  # of every entropy, sigma and gain in a report

METRIC_NAMES = {"auc": "AUC", "accuracy": "accuracy", "r2": "R²"}


def class_size_labels(class_sizes: dict[Hashable, int]) -> list[str]:
    """Return each class with its number of rows, such as "ill (1,024)"."""
    return [f"{name} ({n_rows:,})" for name, n_rows in class_sizes.items()]


def candidates_noun(order: int) -> str:
    """Return "columns", "pairs" or "triples" for candidates of 1, 2 or 3 columns."""
    return SUBSET_NAMES.get(order, "columns")


def explain_high_entropy(highest_h: float, n_classes: int) -> list[str]:
    """Return a sentence if a printed H is above log2(classes), which looks impossible. Otherwise return no sentence."""
    ceiling = math.log2(n_classes)
    if round(highest_h, ENTROPY_DECIMALS) <= round(ceiling, ENTROPY_DECIMALS):
        return []
    return [f"H exceeds log2({n_classes}) = {ceiling:.4g} because it includes a correction for having few rows."]
