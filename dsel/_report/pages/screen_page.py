"""What the report of a screen says: a table of the best candidates, and how many are significant."""

import collections

import numpy as np

from dsel._checks.nominal_p import MIN_COLUMNS_FOR_INFLATION, is_inflated
from dsel._printing import all_printable
from dsel._report import words
from dsel._report.pages.number_formats import NO_VALUE, digits_column, entropy_columns, p_column, rounded_column
from dsel._report.pages.page import Page, describe_classes, describe_size
from dsel._report.pages.variant_texts import ALLELES_TERM, locus_columns
from dsel._report.text_table import TextColumn, TextTable, rank_column
from dsel._results.labels import class_label, subset_label
from dsel._results.records import SIGNIFICANT_P, ScreenRecord, confidence_of, count_tested, gains_of, order_of

# The answer also counts the candidates up to this false discovery rate, which is a customary one for a screen.
SIGNIFICANT_Q = 0.1

# One strong column makes every pair that holds it score well. The report points out a column that is in over half of
# this many best pairs or triples, and in at least MIN_APPEARANCES of them, since fewer would be no pattern.
N_LEADING_SUBSETS = 20
MIN_APPEARANCES = 3

SCORE_TERMS = "score: lead over chance; q: share of noise down to here"
# For the steps of a result that version 0.3 or earlier saved, whose gains are not net of chance.
OLD_STEP_GAINS_EXPLAINED = "After several picks, even noise has a high gain, k and confidence. Go by p."
EXTRA_GAIN_TERM_BY_ORDER = {
    2: "extra gain: fall in H beyond the better member",
    3: "extra gain: fall in H beyond the best pair within",
}


def screen_page(screen: ScreenRecord, max_rows: int | None, how_to_get_all: str) -> Page:
    """Return the page of a screen, whose table holds the best `max_rows` candidates, or all if that is None."""
    title = _title(screen)
    classes_line = describe_classes(screen.preparation)
    if len(screen) == 0:
        answer = ["No usable column is left to score."]
        return Page(title=title, classes_line=classes_line, table=[], legend=[], answer=answer, remarks=[])

    n_shown = len(screen) if max_rows is None else min(len(screen), max_rows)
    remarks = []
    if n_shown < len(screen):
        remarks.append(f"... and {len(screen) - n_shown:,} more. {how_to_get_all}")
    remarks += _remark_on_dominant_column(screen)
    return Page(
        title=title,
        classes_line=classes_line,
        table=_table_of_candidates(screen, n_shown),
        legend=[_explain_headings(screen), *_explain_own_tests(screen), *_explain_oddities(screen, n_shown)],
        answer=_answer(screen),
        remarks=remarks,
    )


def _title(screen: ScreenRecord) -> str:
    h, sigma = screen.baseline
    title = f"H = {h:.4f} ± {sigma:.4f} bits before a candidate is added"
    if screen.preparation is not None:
        title = f"{describe_size(screen.preparation)}; {title}"
    if screen.merged:
        title += ", in merged cells"
    return title


def _table_of_candidates(screen: ScreenRecord, n_shown: int) -> TextTable:
    """Return a row for each of the best `n_shown` candidates."""
    table = [rank_column(n_shown), _names_column(screen, n_shown)]
    if _lists_variants(screen):
        table += locus_columns(screen._names, screen.subsets[:n_shown, 0])
    else:
        gain, h, sigma, k = (values[:n_shown] for values in (gains_of(screen), screen.h, screen.sigma, screen.k))
        table += entropy_columns(h=h, sigma=sigma, gain=gain, k=k, confidence=confidence_of(k))
    if screen.frequency is not None:
        table.append(digits_column("freq", screen.frequency[:n_shown], digits=2))
    table.append(p_column("p", screen.p_value[:n_shown]))
    if screen.score is not None:
        table.append(rounded_column("score", screen.score[:n_shown], decimals=2))
    if screen.q_value is not None:
        table.append(p_column("q", screen.q_value[:n_shown]))
    table += _own_test_columns(screen, n_shown)
    if screen.extra_gain is not None:
        table.append(rounded_column("extra gain", screen.extra_gain[:n_shown], decimals=words.ENTROPY_DECIMALS))
    return table


def _has_z(screen: ScreenRecord) -> bool:
    return screen.z is not None and not np.isnan(screen.z).all()


def _lists_variants(screen: ScreenRecord) -> bool:
    """Their places and alleles take the room of the paper's numbers."""
    return screen._names.loci is not None and screen.p_nominal is not None


def _own_test_columns(screen: ScreenRecord, n_shown: int) -> TextTable:
    """Return z, the nominal p-value and the effect, as far as the screen has them."""
    table = []
    if screen._counted_alleles is not None:
        alleles = [screen._counted_alleles.get(column, NO_VALUE) for column in screen.subsets[:n_shown, 0].tolist()]
        table.append(TextColumn("allele", all_printable(alleles)))
    if screen.z is not None and _has_z(screen):
        table.append(rounded_column("z", screen.z[:n_shown], decimals=2))
    if screen.p_nominal is not None:
        table.append(p_column("nominal p", screen.p_nominal[:n_shown]))
    if screen.measure is not None and screen.effect is not None and screen.standard_error is not None:
        table.append(digits_column(screen.measure, screen.effect[:n_shown], digits=3))
        table.append(digits_column("SE", screen.standard_error[:n_shown], digits=2))
    return table


def _explain_own_tests(screen: ScreenRecord) -> list[str]:
    if screen.p_nominal is None:
        return []
    if not _has_z(screen):
        return [f"{words.NOMINAL_P_TERM}."]
    cause = "higher values go" if screen._names.alleles is None else "the counted allele goes"
    effect = "a higher target"
    if screen.reference_class is not None:
        (counted_class,) = (label for label in screen.classes if label != screen.reference_class)
        effect = class_label(counted_class)
    sentences = [f"z: the trend, which is positive if {cause} with {effect}; {words.NOMINAL_P_TERM}."]
    if screen.measure is not None:
        unit = "unit" if screen.frequency is None else "counted allele"
        of_what = "its standard error" if screen.reference_class is None else "the standard error of its logarithm"
        sentences.append(f"{screen.measure}: the effect of each {unit}; SE: {of_what}.")
    return sentences


def _names_column(screen: ScreenRecord, n_shown: int) -> TextColumn:
    """Return labels such as "age + sex". The names are looked up for one member of all candidates at a time."""
    names_by_member = []
    for columns in screen.subsets[:n_shown].T:
        names_by_member.append(all_printable(screen._names.of(columns)))

    if order_of(screen) == 1:
        labels = names_by_member[0]
    else:
        labels = [" + ".join(names) for names in zip(*names_by_member, strict=True)]
    return TextColumn("column", labels, holds_names=True)


def _explain_headings(screen: ScreenRecord) -> str:
    entropy_terms = words.ENTROPY_TERMS if screen._net_gain is None else words.ENTROPY_TERMS_NET_OF_CHANCE
    terms = [ALLELES_TERM if _lists_variants(screen) else entropy_terms, words.P_TERM]
    if screen.score is not None:
        terms.append(SCORE_TERMS)
    if screen.extra_gain is not None:
        terms.append(EXTRA_GAIN_TERM_BY_ORDER[order_of(screen)])
    return "; ".join(terms) + "."


def _explain_oddities(screen: ScreenRecord, n_shown: int) -> list[str]:
    """Return a sentence for each thing in the shown rows that would puzzle a reader."""
    if _lists_variants(screen):
        return []
    is_of_tested_step = screen.score is None and not np.isnan(screen.p_value).all()
    sentences = [OLD_STEP_GAINS_EXPLAINED] if is_of_tested_step and screen._net_gain is None else []
    if screen.merged:
        sentences.append(words.MERGED_CELLS_EXPLAINED)

    if screen.preparation is not None:
        h_before, _ = screen.baseline
        highest_h = max(h_before, screen.h[:n_shown].max())
        sentences += words.explain_high_entropy(highest_h, screen.preparation.n_classes)

    is_significant = screen.p_value[:n_shown] <= SIGNIFICANT_P
    has_low_confidence = confidence_of(screen.k[:n_shown]) < words.LOW_CONFIDENCE
    if np.any(is_significant & has_low_confidence):
        sentences.append(words.LOW_CONFIDENCE_EXPLAINED)
    return sentences


def _answer(screen: ScreenRecord) -> list[str]:
    """Say how many candidates are significant, or why there are no p-values."""
    was_tested = not np.isnan(screen.p_value).all()
    if was_tested:
        return [_count_significant(screen), *_state_inflation(screen)]
    if screen.score is None:  # the screen of a step, which is untested only under the paper's rule
        return [words.PAPER_RULE_IS_UNTESTED]

    order = order_of(screen)
    noun = words.candidates_noun(order)
    best_names = screen._names.of(screen.subsets[0])
    why_untested = (
        f"There is no p: these {noun} were found as the best of many on these same rows, so a test there would flatter "
        f"them. select with order={order} tests {noun} on rows that had no part in finding them."
    )
    return [f"Best: {subset_label(best_names)}", why_untested]


def _state_inflation(screen: ScreenRecord) -> list[str]:
    """With few columns, the inflation says nothing."""
    if screen.inflation is None or count_tested(screen) < MIN_COLUMNS_FOR_INFLATION:
        return []
    sentence = f"Inflation (lambda): {screen.inflation:.2f}."
    if is_inflated(screen.inflation, count_tested(screen)):
        return [f"{sentence} That is high, so many of these findings may be false: see the note."]
    return [f"{sentence} Chance alone gives about 1."]


def _count_significant(screen: ScreenRecord) -> str:
    noun = words.candidates_noun(order_of(screen))
    n_with_low_p = np.sum(screen.p_value <= SIGNIFICANT_P)
    sentence = f"{n_with_low_p:,} of these {len(screen):,} {noun} have p ≤ {SIGNIFICANT_P}"
    if screen.q_value is not None:
        n_with_low_q = np.sum(screen.q_value <= SIGNIFICANT_Q)
        sentence += f", and {n_with_low_q:,} have q ≤ {SIGNIFICANT_Q}"
    return sentence + "."


def _remark_on_dominant_column(screen: ScreenRecord) -> list[str]:
    """Point to `rank_by="extra_gain"` if one column is in most of the best pairs or triples."""
    if screen.extra_gain is None or screen.settings["rank_by"] == "extra_gain":
        return []
    leading_subsets = screen.subsets[:N_LEADING_SUBSETS]
    appearances = collections.Counter(leading_subsets.ravel().tolist())
    commonest_column, n_appearances = appearances.most_common(1)[0]
    is_in_most = n_appearances > len(leading_subsets) / 2
    if not is_in_most or n_appearances < MIN_APPEARANCES:
        return []

    name = screen._names.of_column(commonest_column)
    return [
        f"{name!r} is in {n_appearances} of the best {len(leading_subsets)}. To make every member count, "
        "use rank_by='extra_gain' (--rank-by extra_gain)."
    ]
