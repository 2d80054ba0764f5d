"""A record as plain dicts and lists, ready for `json.dumps`.

Users' scripts read these fields. A release may add fields, but keeps those that are there.
"""

import math
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

from dsel._input.preparation import Preparation
from dsel._report.table_export import OWN_TEST_FIELDS, flat_table, variant_columns
from dsel._report.words import RANKING_IS_UNTESTED
from dsel._results.findings import Alternatives, Effect
from dsel._results.records import (
    Candidate,
    ColumnOrSubset,
    Dropped,
    LevelTable,
    Locus,
    RankingRecord,
    RunRecord,
    ScreenRecord,
    SelectionRecord,
    StepRecord,
    ValidationRecord,
    candidate_at,
    cautions_of,
    rival_names,
    routine_notes,
)
from dsel._version import VERSION

JsonObject: TypeAlias = dict[str, Any]  # as `json.loads` gives it

# The number of the layout, which scripts can check. Adding a field does not change it.
JSON_FORMAT = 1

# These come from sums in float32. Their last digits depend on the order of the levels, and on how X lies in memory.
FIELDS_FROM_TESTS = ("gain", "net_gain", "k", "confidence", "p_value", "p_nominal", "explained")
TOLERANCE_OF_TESTS = 1e-4

# What a screen's candidates get from its flat table, where it has them, beyond the fields of a `Candidate`.
FURTHER_SCREEN_FIELDS = ("gain", "confidence", "score", "q_value", "extra_gain", *OWN_TEST_FIELDS)
VARIANT_FIELDS = ("chromosome", "position", "counted_allele", "other_allele")


def selection_dict(selection: SelectionRecord) -> JsonObject:
    """Return the JSON object of a selection."""
    findings = {
        "features": _as_texts(selection.names),
        "indices": selection.features.tolist(),
        "steps": [_step_dict(step) for step in selection.steps],
        "stop_reason": selection.stop_reason.name.lower(),
        "stop_message": str(selection.stop_reason),
        "dropped": [_dropped_dict(dropped) for dropped in selection.dropped],
        "baseline": _baseline_dict(selection.baseline),
        "explained": selection.explained,
        "explained_of": selection.explained_of,
        "cautions": cautions_of(selection),
    }
    return _with_common_fields(selection, findings)


def are_same_selection(first: SelectionRecord, second: SelectionRecord) -> bool:
    """Compare two selections, apart from their labels and from rounding errors in their tests."""
    return _are_same(_selection_dict_without_labels(first), _selection_dict_without_labels(second))


def _are_same(first: object, second: object, field: str = "") -> bool:
    """Compare two JSON values, which stand under the name `field`."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(_are_same(first[name], second[name], name) for name in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_are_same, first, second))
    if field in FIELDS_FROM_TESTS and isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=TOLERANCE_OF_TESTS, abs_tol=TOLERANCE_OF_TESTS)
    return first == second


def _selection_dict_without_labels(selection: SelectionRecord) -> JsonObject:
    """Return the JSON object of a selection, with None in the fields that name the target, classes or levels."""
    fields = selection_dict(selection)
    fields["target"] = None
    fields["classes"] = None
    # Warnings quote the classes.
    fields["preparation"]["notes"] = routine_notes(selection)
    fields["warnings"] = len(selection.warnings)
    for step in fields["steps"]:
        step["table"] = None
        step["effect"] = None
        # Rounding errors may decide the order of the alternatives.
        step["alternatives"] = None if step["alternatives"] is None else sorted(step["alternatives"]["indices"])
    return fields


def screen_dict(screen: ScreenRecord) -> JsonObject:
    """Return the JSON object of a screen."""
    table = flat_table(screen)
    further_fields = [name for name in (*FURTHER_SCREEN_FIELDS, *VARIANT_FIELDS) if name in table]
    candidates = []
    for place in range(len(screen)):
        candidate = _candidate_dict(candidate_at(screen, place))
        for name in further_fields:
            candidate[name] = table[name][place]
        candidates.append(candidate)

    findings = {
        "candidates": candidates,
        "inflation": screen.inflation,
        "measure": screen.measure,
        "reference_class": screen.reference_class,
        "merged": screen.merged,
        "baseline": _baseline_dict(screen.baseline),
    }
    return _with_common_fields(screen, findings)


def ranking_dict(ranking: RankingRecord) -> JsonObject:
    """Return the JSON object of a ranking."""
    findings = {
        "features": _as_texts(ranking.names),
        "indices": ranking.features.tolist(),
        "score": ranking.score.tolist(),
        "sigma": ranking.sigma.tolist(),
        "caution": RANKING_IS_UNTESTED,
    }
    return _with_common_fields(ranking, findings)


def validation_dict(validation: ValidationRecord) -> JsonObject:
    """Return the JSON object of a validation."""
    findings = {
        "metrics": validation.metrics,
        "baseline": validation.baseline,
        "frequency": validation.frequency,
        "fold_metrics": validation.fold_metrics,
        "fold_picks": [_as_texts(names) for names in validation.fold_picks],
    }
    return _with_common_fields(validation, findings)


def _with_common_fields(record: RunRecord, findings: JsonObject) -> JsonObject:
    """Put the fields that every run has around its findings, and make all values fit for JSON."""
    fields = {"format": JSON_FORMAT, "version": VERSION, **findings}
    preparation = record.preparation
    if preparation is None:
        fields["preparation"] = None
    else:
        if preparation.classes:  # version 0.1 did not save them
            fields["target"] = preparation.target
            fields["classes"] = preparation.classes
        fields["preparation"] = _preparation_dict(preparation)
    fields["warnings"] = record.warnings
    fields["settings"] = record.settings
    return {name: _as_json_value(value) for name, value in fields.items()}


def _preparation_dict(preparation: Preparation) -> JsonObject:
    return {
        "n_rows": preparation.n_rows,
        "n_columns": preparation.n_columns,
        "n_classes": preparation.n_classes,
        "n_rows_left_out": preparation.n_rows_left_out,
        "binned": preparation.binned,
        "set_aside": preparation.set_aside,
        "adjusted_for": preparation.adjusted_for,
        "notes": preparation.notes,
    }


def _step_dict(step: StepRecord) -> JsonObject:
    fields = {
        **_candidate_dict(step),
        "net_gain": step.net_gain,
        "gain": step.gain,
        "confidence": step.confidence,
        "test": step.test,
        "compared": step.compared,
        "untested": step.untested,
        "p_nominal": step.p_nominal,
        "n": step.n,
        "frequency": step.frequency,
        "partner": None if step.partner is None else rival_names(step, step.partner)[0],
        "replaces": None if step.replaces is None else rival_names(step, step.replaces)[0],
        "merged": step.merged,
        "baseline": _baseline_dict(step.baseline),
        "ties": _names_of_rivals(step, step.ties),
        "near_ties": _names_of_rivals(step, step.near_ties),
        "alternatives": None if step.alternatives is None else _alternatives_dict(step.alternatives),
        "effect": None if step.effect is None else _effect_dict(step.effect),
        "runners_up": [_candidate_dict(candidate) for candidate in step.runners_up],
    }
    if len(step.features) == 1:
        of_variant = variant_columns(step.scores._names, np.array(step.features))
        fields |= {name: values[0] for name, values in of_variant.items()}
    if step.table is not None:
        fields["table"] = _level_table_dict(step.table)
    return fields


def _alternatives_dict(alternatives: Alternatives) -> JsonObject:
    return {
        "features": _as_texts(alternatives.names),
        "indices": alternatives.features.tolist(),
        "weight": alternatives.weight.tolist(),
        "placed": alternatives.placed,
    }


def _effect_dict(effect: Effect) -> JsonObject:
    return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in vars(effect).items()}


def _candidate_dict(candidate: Candidate | StepRecord) -> JsonObject:
    return {
        "features": _as_texts(candidate.names),
        "indices": candidate.features,
        "h": candidate.h,
        "sigma": candidate.sigma,
        "k": candidate.k,
        "p_value": candidate.p_value,
    }


def _names_of_rivals(step: StepRecord, rivals: list[ColumnOrSubset]) -> list[list[str]]:
    return [rival_names(step, rival) for rival in rivals]


def _dropped_dict(dropped: Dropped) -> JsonObject:
    return {"feature": str(dropped.name), "index": dropped.feature, "p_value": dropped.p_value}


def _baseline_dict(baseline: tuple[float, float]) -> JsonObject:
    h, sigma = baseline
    return {"h": h, "sigma": sigma}


def _level_table_dict(table: LevelTable) -> JsonObject:
    fields: JsonObject = {"levels": table.levels, "classes": table.classes, "counts": table.counts.tolist()}
    if table.loci:
        fields["loci"] = [_locus_dict(locus) for locus in table.loci]
    return fields


def _locus_dict(locus: Locus | None) -> JsonObject | None:
    if locus is None:
        return None
    chromosome, position = locus
    return {"chromosome": chromosome, "position": position}


def _as_texts(names: Iterable[Hashable]) -> list[str]:
    return [str(name) for name in names]


def _as_json_value(value: object) -> object:
    """Return a copy that holds only what strict JSON allows.

    JSON has no infinity and no NaN, so they become None. Keys become text, as do values of other types, such as dates.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {str(key): _as_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json_value(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    return str(value)
