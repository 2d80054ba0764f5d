"""What the numbers mean, in plain words."""

import math
from typing import Any

from dsel._input.text.spelling import printable
from dsel._options import Options

LOW_CONFIDENCE = 0.8

_H = "H: uncertainty left about the class; gain: its fall; k: gain in sigmas; confidence: 0 to 1, from k"
_P = "p: how often noise does as well"
PAPER_LEGEND, SELECT_LEGEND = f"{_H}.", f"{_H}; {_P}."
SCREEN_LEGEND = f"{_H}; {_P}; score: lead over chance; q: share of noise down to here."
EXTRA_GAIN = {2: "extra gain: gain over the better member.", 3: "extra gain: gain over the best pair within."}
RANK_LEGEND = "score: what a column tells about the class beside those above it; sigma: its spread over half-samples."
UNTESTED = (
    "A ranking tests nothing: it lists columns even from pure noise. To learn which beat chance, use select or screen."
)
MERGED = "Merged cells hold rows that a model of the selected columns rates alike; they are used when exact cells fail."
MODEST = (
    "A low confidence beside a small p is no contradiction: p says that the gain is not chance, and the confidence "
    "that it is small beside the spread of H."
)
NO_TEST = "The paper's rule tests nothing, so there is no p."
WHAT_NEXT = {  # by order
    1: "Columns that matter only together would not show here: try order=2 (--order 2).",
    2: "Pairs were searched too. A weak effect needs more rows; for three columns that act only together, try "
    "order=3 (--order 3).",
    3: "Pairs and triples were searched too. A weak effect needs more rows.",
}


def label(names: Any) -> str:
    return " + ".join(map(printable, names))


def level_label(level: Any) -> str:
    return " & ".join(map(printable, level)) if isinstance(level, tuple) else printable(level)


def class_label(name: Any) -> str:
    return printable(name) if isinstance(name, str) else f"class {name}"


def least_p(settings: dict[str, Any]) -> float:
    """What a candidate gets that beats every shuffle. A screen has no alpha, and its orders share none."""
    if "alpha" not in settings:
        return 1 / (1 + settings["n_permutations"]) if settings else 0
    options = Options(**{name: settings[name] for name in ("alpha", "order", "n_permutations")})
    return options.order / (1 + options.n_shuffles)


def p_text(p: float, least: float) -> str:
    return "-" if p != p else f"≤{p:.3g}" if p < 1.001 * least else f"{p:.3g}"


def above_the_most(h: float, n_classes: int) -> list[str]:
    """A sentence, if an H prints as more than the classes can hold."""
    most = math.log2(n_classes)
    if round(h, 4) <= round(most, 4):
        return []
    return [f"H exceeds log2({n_classes}) = {most:.4g} because it includes a correction for having few rows."]


RANKING_IS_UNTESTED = UNTESTED
