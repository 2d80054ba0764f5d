"""How a report writes the effects of the picks."""

import math

import numpy as np

from dsel._printing import printable
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.findings import MIN_TRUSTED_ROWS, ODDS_RATIO, Effect
from dsel._results.labels import class_label, counted, subset_label
from dsel._results.records import SelectionRecord, adjusted_names

SEPARATION_MARK = "*"
NOT_ESTIMABLE = "unknown"

# Numbers outside this range are written with an exponent.
PLAIN_RANGE = (1e-4, 1e7)
MAX_DECIMALS = 6
LARGEST_WRITTEN = 1e300  # an odds ratio is cut off soon after, so that it stays finite

OVERESTIMATED = "Effects of selected columns tend to be overestimated, most of all for picks that only just passed."
SEPARATION_EXPLAINED = (
    f"{SEPARATION_MARK} This separates the classes, alone or with other picks, so the data cannot show how strong it "
    "is. The numbers are a rough, finite stand-in (Firth's method)."
)
NOT_ESTIMABLE_EXPLAINED = f'An effect is "{NOT_ESTIMABLE}" if the data cannot tell it from that of another column.'


def effect_heading(effect: Effect) -> str:
    return f"{effect.measure} (95% interval)"


def interval_text(effect: Effect, index: int) -> str:
    """Return a text such as "2.23 (1.90 to 2.61)", with as many decimals as the interval's width calls for."""
    estimate, low, high = (float(numbers[index]) for numbers in (effect.estimate, effect.low, effect.high))
    if math.isnan(estimate):
        return NOT_ESTIMABLE
    if math.isnan(low):  # there were no more rows than terms
        return f"{estimate:.3g}"
    if effect.measure == ODDS_RATIO:  # a wide interval spans several powers of ten, and each end needs its own digits
        texts = [_format(number, precision=min(high - low, number)) for number in (estimate, low, high)]
    else:
        texts = [_format(number, precision=high - low) for number in (estimate, low, high)]
    mark = SEPARATION_MARK if effect.separates[index] else ""
    return f"{mark}{texts[0]} ({texts[1]} to {texts[2]})"


def _format(number: float, precision: float) -> str:
    """Write a number with the decimals that show two digits of `precision`."""
    smallest, largest = PLAIN_RANGE
    if number > LARGEST_WRITTEN:
        return f"over {LARGEST_WRITTEN:.0e}"
    if precision < smallest or abs(number) >= largest:
        return f"{number:.3g}"
    decimals = int(np.clip(1 - math.floor(math.log10(precision)), 0, MAX_DECIMALS))
    return f"{number:z,.{decimals}f}"


def comparison_text(effect: Effect, index: int) -> str:
    """Return a text such as "per A allele". With more than two classes, the class comes first."""
    comparison = printable(effect.comparisons[index])
    if effect.n_rows[index] < MIN_TRUSTED_ROWS:
        comparison += f" (only {counted(int(effect.n_rows[index]), 'row')})"
    if effect.classes is None or len(set(effect.classes)) == 1:
        return comparison
    return f"{class_label(effect.classes[index])}: {comparison}"


def describe_measure(effect: Effect) -> str:
    """Return a phrase such as "odds ratio of case against control"."""
    if effect.classes is None:
        return "difference in the target"
    counted_class = class_label(effect.classes[0]) if len(set(effect.classes)) == 1 else "each class"
    return f"odds ratio of {counted_class} against {class_label(effect.reference_class)}"


def explain_effects(selection: SelectionRecord) -> list[str]:
    """Say what the effects are, and how far to trust them."""
    effects = [step.effect for step in selection.steps if step.effect is not None]
    if not effects:
        return []
    given = "the other kept picks and the covariates" if adjusted_names(selection) else "the other kept picks"
    if selection.settings.get("groups") is not None:
        given += ", and allowing for the groups"
    sentences = [f"Each effect is the {describe_measure(effects[0])}, given {given}.", OVERESTIMATED]
    if any(effect.separates.any() for effect in effects):
        sentences.append(SEPARATION_EXPLAINED)
    if any(np.isnan(effect.estimate).any() for effect in effects):
        sentences.append(NOT_ESTIMABLE_EXPLAINED)
    return sentences


def table_of_all_effects(selection: SelectionRecord) -> TextTable:
    """Return a row for each comparison of each kept pick."""
    names = []
    intervals = []
    comparisons = []
    heading = ""
    for step in selection.steps:
        if step.effect is None:
            continue
        heading = effect_heading(step.effect)
        for index in range(len(step.effect.comparisons)):
            names.append(subset_label(step.names) if index == 0 else "")
            intervals.append(interval_text(step.effect, index))
            comparisons.append(comparison_text(step.effect, index))
    return [
        TextColumn("column", names, holds_names=True),
        TextColumn(heading, intervals),
        TextColumn("comparison", comparisons, holds_names=True),
    ]
