"""Inflation: the typical column is related to the class, as it is when both follow ancestry or a batch."""

import numpy as np

from dsel._checks.evidence import Evidence, Sample, centred, target_scores
from dsel._checks.nominal_p import MEDIAN_CHI_SQUARE, is_inflated
from dsel._input.notes import Note
from dsel._kernel.rounding import TINY
from dsel._kernel.scales import OrderKind

# Among few linked variants, a handful of true causes can raise the inflation to 2. There it must be higher to count.
MIN_VARIANTS_OF_SCREEN = 2000
MIN_INFLATION_OF_FEW_VARIANTS = 3

# A selection tests no column on its own, so its inflation is estimated from the sample. That is rough: only a high one
# counts, and only among so many variants that true causes could hardly explain it.
MIN_VARIANTS_OF_SELECTION = 5000
MIN_INFLATION_IN_SAMPLE = 2.5
# The usual sample holds runs of neighbours, which may be linked. So it only tells whether to draw single variants.
MIN_INFLATION_IN_RUNS = 1.5
N_SINGLE_VARIANTS = 200


def check_inflation(evidence: Evidence) -> list[Note]:
    """Warn of inflation across a genome. Other columns often share a factor by nature, so there it gets only a note."""
    if evidence.inflation is None:
        inflation = _inflation_in_sample(evidence)
        if inflation < MIN_INFLATION_IN_SAMPLE:
            return []
        opening = f"In a sample of {N_SINGLE_VARIANTS} variants, the inflation is about {inflation:.1f}"
        is_warning = True
    else:
        inflation, n_columns = evidence.inflation
        if not is_inflated(inflation, n_columns):
            return []
        opening = f"The inflation is {inflation:.2f}"
        is_beyond_linkage = n_columns >= MIN_VARIANTS_OF_SCREEN or inflation >= MIN_INFLATION_OF_FEW_VARIANTS
        is_warning = is_beyond_linkage and _holds_genotypes(evidence)
    sentence = (
        f"{opening}, where 1 is expected: the typical column is related to the class. Many true causes can do that. So "
        "can ancestry, kinship or batches, and then many small p-values are false. To adjust for those, pass principal "
        "components or batches as covariates (--covariates, or --given if they are columns of a screen), or families "
        "as groups (--groups)."
    )
    return [Note("high-inflation", sentence, is_warning)]


def _holds_genotypes(evidence: Evidence) -> bool:
    """Tell whether most candidates have three ordered values, whatever kind of file or array they came in."""
    summary = evidence.summary
    scales = summary.scales
    is_like_genotype = (np.asarray(scales.kind) == OrderKind.FEW_VALUES) & (np.asarray(scales.half_range) == 1)
    is_like_genotype &= summary.n_levels >= 3
    return evidence.table.n_variants > 0 or 2 * int(is_like_genotype.sum()) > len(evidence.candidates)


def _inflation_in_sample(evidence: Evidence) -> float:
    """Give the median chi-square of the trend over what chance gives it, or 1 where that would mean nothing."""
    study = evidence.study
    is_adjusted = study.groups is not None or len(study.named.included) > study.named.n_unasked
    has_one_response = study.classes.is_measured or study.n_classes == 2
    spans_a_genome = len(evidence.candidates) >= MIN_VARIANTS_OF_SELECTION and _holds_genotypes(evidence)
    if is_adjusted or not (spans_a_genome and has_one_response):
        return 1.0
    if evidence.is_on_cluster or _inflation_of(evidence.sample, evidence) < MIN_INFLATION_IN_RUNS:
        return 1.0
    evenly_spread = np.linspace(0, len(evidence.candidates) - 1, N_SINGLE_VARIANTS).astype(np.intp)
    return _inflation_of(evidence.sample_of(evidence.candidates[evenly_spread]), evidence)


def _inflation_of(sample: Sample, evidence: Evidence) -> float:
    genotypes = centred(sample.values)
    (scores,) = centred(target_scores(evidence)[None, :])
    squares = np.einsum("cr,cr->c", genotypes, genotypes)
    chi_squares = (genotypes @ scores) ** 2 / (squares * scores.var() + TINY)
    return float(np.median(chi_squares)) / MEDIAN_CHI_SQUARE
