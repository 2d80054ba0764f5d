"""What each part of the default rule is for: some workloads of `rates.py`, with that part and without it.

A part is switched off by replacing a private name, so this script follows the code. Both sides get the same tables.
"""

import argparse
import math
from unittest import mock

import numpy as np
import publishing
import rates
import real_columns
import related
import workloads
from measure import header, row

from dsel._rule.tests import Test
from dsel._rule.tests import handicaps as usual_handicaps
from dsel._rule.tests import score_statistic as usual_statistic


def without_tests(*unwanted):
    def handicaps(xp, is_made):
        is_unwanted = np.isin(np.arange(len(is_made)), unwanted)[:, None]
        return np.where(is_unwanted, np.float32(np.inf), usual_handicaps(xp, is_made))

    return {"_rule.tests.handicaps": handicaps}


def without_guard(xp, residual, sums, variances, half_range):
    return usual_statistic(xp, residual, sums, variances, 1e-3 * half_range)


# For each part: the replacements that switch it off, and the runs, the function and the settings of its workloads.
PARTS = {
    "bend test": (without_tests(Test.BEND), [(100, rates.beside_regression, "COIL20", True, True)]),
    "pooled test": (without_tests(Test.POOLED), [(100, rates.late_shape, "zigzag")]),
    "fall in H": (without_tests(Test.ENTROPY), [(50, rates.labels_together, 200)]),
    "interactions go first": ({"_rule.step.T_BEYOND_DOUBT": math.inf}, [(50, rates.labels_together, 200)]),
    "tests between groups": (
        without_tests(Test.TREND_BETWEEN, Test.BEND_BETWEEN, Test.LEVELS_BETWEEN),
        [(50, rates.design, "a_lasting_cause", 1)],
    ),
    "lead of the trend": ({"_rule.tests.LEAD_OF_TREND": 0}, [(400, rates.linked, 300, 5, 1.0)]),
    "guard against rare values": (
        {"_rule.tests.score_statistic": without_guard},
        [(100, rates.rare_among_causes, False)],
    ),
    "bins of the prediction": ({"_rule.cells.MAX_BINS": 1}, [(100, rates.strong_covariates)]),
    "knots": (
        {"_rule.model._CurveTests.those_that_help": lambda self, responses: responses[:0]},
        [(100, rates.curved_cause, np.square)],
    ),
    "model of the spread": (
        {"_rule.model.Model.spread_of": lambda self, residuals: 1},
        [(200, rates.uneven_spread)],
    ),
    "counts less the model's": (
        {"_rule.given._drift": lambda *_: None},
        [(200, rates.matched_pairs)],
    ),
    "thin cells if picks interact": (
        {"_rule.given._model_misses": lambda *_: np.False_},
        [(200, rates.chain_of_interactions)],
    ),
    "products": (
        {"_rule.products.can_test_products": lambda *_: np.False_},
        [(50, rates.late_partner, False)],
    ),
    "full passes for labels": (
        {"_rule.step.MAX_SHARE_OF_LABELS": 1},
        [(20, rates.labels_together, 1500)],
    ),
    "review": (
        {"_drivers.eager.are_due": lambda *_: np.False_},
        [(100, rates.counted, workloads.awkward_noise)],
    ),
    "swaps": (
        {"_rule.review.MIN_LEAD_OF_RIVAL": math.inf},
        [(100, rates.counted, workloads.awkward_noise)],
    ),
    "gaps that matter": (
        {"_rule.gaps.MIN_LOSS_OF_Z": math.inf},
        [(100, related.near_copies_with_gaps, True)],
    ),
    "renewed noise": (
        {"_rule.step.with_renewed": lambda engine, memory, outcome: memory},
        [(200, publishing.by_dsel, "independent", True)],
    ),
    "best candidate beside the kinship": (
        {"_rule.products.best_trend": lambda *_: None},
        [(800, related.planted, "maize", True, None)],
    ),
    "outlying ancestries": (
        {"_rule.mixed_model.MAX_Z_OF_ANCESTRY": math.inf},
        [(600, related.confounded, "measured", None)],
    ),
    "variance of a class by ancestry": (
        {"_rule.given.ancestries_of": lambda xp, kinship: kinship.vectors.T[:0]},
        [(150, related.confounded, "binary", None)],
    ),
}


def without(part, work, settings, random):
    patches = [mock.patch(f"dsel.{name}", replacement) for name, replacement in PARTS[part][0].items()]
    for patch in patches:
        patch.start()
    try:
        return work(*settings, random)
    finally:
        mock.patch.stopall()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--share", type=float, default=1, help="of the runs, for a quick look")
    arguments = parser.parse_args()
    header("Part", "Workload", "Runs", "Its outcomes, as in rates.py", "Without the part")
    with rates.measuring(arguments.share) as measure:
        for part in arguments.parts:
            for runs, work, *settings in PARTS[part][1]:
                if work in (rates.beside_regression, related.planted, related.confounded) and not real_columns.FOLDER:
                    continue
                name = rates.name_of(work, *settings)
                n_runs, *usual = measure(runs, work, *settings)
                _, *switched_off = measure(runs, without, part, work, settings, stream=name)
                row(part, name, n_runs, "; ".join(usual), "; ".join(switched_off))
