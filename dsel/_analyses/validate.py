"""A cross-validation: for each fold, a whole selection and a regression on the other rows, which then predict it."""

import collections
import dataclasses
import logging
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from dsel._analyses.folds import make_folds
from dsel._analyses.prediction import score_fold
from dsel._analyses.select import select_columns
from dsel._checks.registry import run_checks
from dsel._columns import progress
from dsel._explain.shapes import terms_of_steps
from dsel._explain.steps import Settled
from dsel._explain.variables import Terms, covariate_terms, stack_terms, variables_of
from dsel._input.join.inputs import join_inputs
from dsel._input.join.study import Study, make_study
from dsel._input.notes import Note, explained_by
from dsel._input.reading import read_input
from dsel._options import Options
from dsel._problem.kinship import kinship_of
from dsel._problem.prepare import prepare_inputs, prepare_study
from dsel._problem.problem import Problem, with_notes
from dsel._results import Validation
from dsel._results.labels import counted
from dsel._typing import BoolArray, FloatArray, HostArray, IntArray

logger = logging.getLogger("dsel")


class _FoldOutcome(NamedTuple):
    metrics: dict[str, float]
    baseline: dict[str, float]
    picks: list[Hashable]
    columns: list[int]  # the same by their indices
    notes: list[Note]  # those that arose while the selection ran
    inflation: tuple[float, int] | None  # see `Evidence`


def run_validation(X: object, y: object, options: Options, n_folds: int) -> Validation:
    """Read the table once, and select from it once for each fold."""
    dataset = read_input(X, y, options)
    inputs = join_inputs(dataset, y, options)
    with explained_by(inputs.table.notes):
        whole = prepare_inputs(inputs, options, dataset._is_for_cluster)  # for its account of the input
    study = whole.study
    inputs = dataclasses.replace(inputs, table=study.table)  # with any codes such as -999 taken out
    rows = study.rows_in_table(np.arange(len(study.classes.class_of_row)))
    target = _target_to_predict(study, rows)
    folds = make_folds(study, n_folds, options.seed)

    preparation = whole.preparation
    settings = {"folds": n_folds, **whole.settings}
    notes_on_input = whole.notes
    evidence = whole.evidence()
    del whole  # its blocks would double the memory

    # What kind of target it is, has been judged on all rows. A fold must not judge it otherwise.
    target_as = "measurement" if study.classes.is_measured else options.target_as
    if target_as is None and options.target_bins is None:
        target_as = "classes"
    fold_options = dataclasses.replace(options, target_as=target_as, keep_scores=False)

    outcomes = []
    for fold in range(n_folds):
        is_held_out = folds.fold_of_row == fold
        with progress.part(f"Fold {fold + 1}/{n_folds}"):
            training = make_study(inputs, fold_options, within_rows=rows[~is_held_out])
            kinship = kinship_of(dataclasses.replace(evidence, study=training)) if evidence.has_kinship else None
            problem = prepare_study(training, fold_options, dataset._is_for_cluster, kinship)
            outcomes.append(_run_fold(study, problem, rows, target, is_held_out))
            del problem, kinship  # before the next fold's blocks are made
        logger.info("Fold %d of %d picked %s.", fold + 1, n_folds, counted(len(outcomes[-1].picks), "column"))

    first_of_each_kind: dict[str, Note] = {}
    for note in [*folds.notes, *(note for outcome in outcomes for note in outcome.notes)]:
        first_of_each_kind.setdefault(note.code, note)
    picks = list(dict.fromkeys(column for outcome in outcomes for column in outcome.columns))
    evidence = dataclasses.replace(
        evidence, picks=picks, picks_were_tested=options.calibrated, inflation=outcomes[0].inflation
    )
    notes = [*notes_on_input, *first_of_each_kind.values(), *run_checks(evidence)]
    n_folds_by_name = collections.Counter(name for outcome in outcomes for name in dict.fromkeys(outcome.picks))
    return Validation(
        metrics=_means([outcome.metrics for outcome in outcomes]),
        baseline=_means([outcome.baseline for outcome in outcomes]),
        frequency={name: count / n_folds for name, count in n_folds_by_name.most_common()},
        fold_metrics=[outcome.metrics for outcome in outcomes],
        fold_picks=[outcome.picks for outcome in outcomes],
        preparation=with_notes(preparation, notes),
        settings=settings,
    )


def _target_to_predict(study: Study, rows: IntArray) -> HostArray:
    """Give the class of each of the study's rows, or else its measured value."""
    if not study.classes.is_measured:
        return study.classes.class_of_row
    column = study.target.column
    values = column.values[rows].astype(np.float64)
    if column.labels is not None or not np.isfinite(values).all():
        raise ValueError(
            "validate cannot predict a target that holds dates, very long numbers or infinite values; give it as "
            "plain numbers, or cut it into classes with target_bins (--target-bins)"
        )
    scaled: HostArray = values / np.abs(values).max()  # R² stays the same, and no square can overflow
    return scaled


def _run_fold(
    study: Study, problem: Problem, rows: IntArray, target: HostArray, is_held_out: BoolArray
) -> _FoldOutcome:
    """Select in a problem that lacks the held-out rows, and predict those."""
    n_notes_on_input = len(problem.notes)
    settled = select_columns(problem).settled
    of_covariates, of_picks = _terms_in_all_rows(problem, settled, rows)
    n_classes = None if study.classes.is_measured else study.n_classes
    picked = settled.kept_columns[len(problem.include) :]
    return _FoldOutcome(
        metrics=score_fold(np.concatenate([of_covariates, of_picks]), target, is_held_out, n_classes),
        baseline=score_fold(of_covariates, target, is_held_out, n_classes),
        picks=problem.names.of(picked),
        columns=picked.tolist(),
        notes=problem.notes[n_notes_on_input:],
        inflation=problem.evidence().inflation,
    )


def _terms_in_all_rows(problem: Problem, settled: Settled, rows: IntArray) -> tuple[FloatArray, FloatArray]:
    """Give the terms (terms, rows) of the covariates, and those of the kept picks. No held-out class plays a part."""
    kept = settled.kept_columns.tolist()
    columns = problem.table.fetch_columns(kept) if kept else {}
    variables = variables_of(problem, {index: column.take(rows) for index, column in columns.items()})

    def stacked(all_terms: list[Terms]) -> FloatArray:
        return stack_terms(problem, all_terms) if all_terms else np.zeros((0, len(rows)))

    of_covariates = [covariate_terms(variables[column]) for column in problem.include]
    return stacked(of_covariates), stacked(list(terms_of_steps(problem, settled, variables).values()))


def _means(metrics_by_fold: list[dict[str, float]]) -> dict[str, float]:
    """Average each metric over the folds that have it."""
    means = {}
    for metric in metrics_by_fold[0]:
        values = [metrics[metric] for metrics in metrics_by_fold if not math.isnan(metrics[metric])]
        means[metric] = math.fsum(values) / len(values) if values else math.nan
    return means
