"""What the pictures of a selection among variants need: each variant's nominal p, and the region of each pick."""

from collections.abc import Sequence

import numpy as np

from dsel._checks.nominal_p import inflation_of
from dsel._explain.alternatives import correlate
from dsel._explain.nominal import Trends, nominal_tests
from dsel._explain.null_model import NullModel
from dsel._explain.variables import covariates_of
from dsel._input.table import Loci
from dsel._kernel.rounding import TINY
from dsel._problem.problem import Problem
from dsel._results import Step
from dsel._results.records import GenomeScan, Region
from dsel._rule.engine import Engine
from dsel._rule.evidence import score_to_beat
from dsel._rule.picks import as_only_pick
from dsel._typing import BoolArray, FloatArray, IntArray

MAX_REGIONS = 12  # a printed page

# A region reaches so far beyond the outermost alternative, and holds at least so many further variants on each side.
FLANK = 250_000  # base pairs
MIN_FLANKING_VARIANTS = 20
MAX_VARIANTS_IN_REGION = 2000  # the nearest to the pick


def scan_of(problem: Problem, steps: Sequence[Step]) -> GenomeScan | None:
    """Finish the tests of the first step. Give None unless the columns are variants, and were tested."""
    engine = problem.engine
    loci = problem.names.loci
    if loci is None or engine.first_threshold is None:
        return None
    null = NullModel.of_covariates(engine.target, covariates_of(problem))
    z = engine.first_tests["z"]
    standard_error = 1 / np.sqrt(engine.first_tests["variance"] + TINY)  # roughly, to tell where a tail is in doubt
    trends = Trends(z, z * standard_error, standard_error)
    p_value = nominal_tests(engine, null, trends, engine.first_tests, problem.eligible(problem.include)).p_value

    if np.isnan(p_value).all():
        return None

    regions: dict[int, Region] = {}
    has_positions = np.ptp(loci.position) > 0
    for step in steps:
        pick = step.features[0]
        if has_positions and step.alternatives and pick < len(loci.position) and len(regions) < MAX_REGIONS:
            core = step.alternatives.features if step.alternatives.placed else np.array([pick])
            columns = _neighbours(loci, pick, core, ~np.isnan(p_value[: len(loci.position)]))
            regions[pick] = Region(columns.astype(np.intp), _squared_correlations(engine, pick, columns))
    threshold = score_to_beat(engine.first_threshold, problem.options.alpha)
    log_p = np.abs(np.log10(p_value)).astype(np.float32)
    return GenomeScan(problem.names, log_p, inflation_of(p_value[~np.isnan(p_value)]), threshold, regions)


def _neighbours(loci: Loci, pick: int, alternatives: IntArray, is_tested: BoolArray) -> IntArray:
    on_chromosome = np.union1d(np.flatnonzero((loci.chromosome == loci.chromosome[pick]) & is_tested), [pick])
    along = on_chromosome[np.argsort(loci.position[on_chromosome], stable=True)]
    positions = loci.position[along].astype(np.int64)
    places = np.flatnonzero(np.isin(along, alternatives))
    first = min(np.searchsorted(positions, positions[places[0]] - FLANK), places[0] - MIN_FLANKING_VARIANTS)
    end = max(np.searchsorted(positions, positions[places[-1]] + FLANK), places[-1] + MIN_FLANKING_VARIANTS + 1)
    span = slice(max(first, 0), end)
    nearest_first = np.argsort(np.abs(positions[span] - int(loci.position[pick])), stable=True)
    return np.union1d(along[span][nearest_first[:MAX_VARIANTS_IN_REGION]], [pick])


def _squared_correlations(engine: Engine, pick: int, columns: IntArray) -> FloatArray:
    """They are scaled so that the pick has 1. Otherwise its missing calls, or its rareness, would lower them all."""
    is_wanted = np.isin(np.arange(engine.has_trend.shape[0]), columns)
    correlations = correlate(engine, np.asarray(as_only_pick(engine, pick).trend), is_wanted)
    squares: FloatArray = np.minimum(correlations[columns] / (correlations[pick] + TINY), 1) ** 2
    return squares
