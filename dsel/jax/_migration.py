"""Opening a `State` that version 0.2 or 0.3 has saved. Its private classes come back as plain tuples; see `_moved`."""

from typing import Any

from dsel._columns.traced_columns import jnp
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.fixed_coding import fixed_n_levels
from dsel._rule.picks import NONE
from dsel._rule.state import no_memory

# The fields of those classes, in their order. Version 0.2 lacks the last few of each.
CARRY = ("key", "draws", "eligible", "picks", "cells", "mode", "scales", "coding", "measured_target")
PICKS = (
    "features",
    "codes",
    "n_picks",
    "n_included",
    "n_protected",
    "strata",
    "terms",
    "weights",
    "magnitudes",
    "padded",
)
STATIC = ("options", "n_levels", "n_classes", "X_is_measured", "y_is_measured")


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """Keep the picks, the target and the options. What the old rule knew of the other columns is of no use."""
    carry = _by_name(CARRY, saved["_carry"])
    picks = _by_name(PICKS, carry["picks"])
    static = _by_name(STATIC, saved["_static"])
    options = static["options"]
    features = saved["features"]
    n_columns = len(carry["eligible"])

    _, y, *_ = carry["cells"]
    if carry["measured_target"] is not None:
        grade_of_row, score_of_grade, *_ = carry["measured_target"]
        y = score_of_grade[grade_of_row]

    # The state has no floats of the picks. Their magnitudes differ from those only by a rounding, a shift and a factor.
    values = picks["codes"]
    ordered = None
    if carry["scales"] is not None:
        kind, _, _, missing = carry["scales"]
        ordered = kind > 0
    if picks["padded"] is not None:
        *_, missing = carry["coding"][-1]
        *_, magnitudes = picks["padded"]
        values = jnp.where(magnitudes == missing[features, None], jnp.nan, magnitudes)

    is_picked = jnp.any(jnp.arange(n_columns)[:, None] == features, axis=1)
    memory = no_memory(jnp, options.n_shuffles, n_columns)  # type: ignore[arg-type]
    reviewed = jnp.concat([features, jnp.zeros_like(jnp.asarray(memory.working_set))])
    arrays = {
        "key": carry["key"],
        "y": y,
        "where": jnp.ones(len(y), bool),
        "groups": None,
        "kinship": None,
        "exclude": ~(carry["eligible"] | is_picked),
        "ordered": ordered,
        "n_included": picks["n_included"],
        "partner": jnp.full_like(features, NONE),
        "is_interaction": jnp.arange(len(features)) == picks["n_protected"] - 1,
        "gaps_matter": jnp.zeros(len(features), bool),
        "threshold": memory.threshold,
        "working_set": memory.working_set,
        "best_score": memory.best_score,
        "n_renewed": memory.n_renewed,
        "reviewed": reviewed,
        "is_rival": jnp.zeros(len(reviewed), bool),
        "reviewed_values": jnp.pad(values.T.astype(jnp.float32), ((0, 0), (0, len(reviewed) - len(features)))),
    }
    X_is_measured = bool(static["X_is_measured"])
    if X_is_measured and options.calibrated:
        static["n_levels"] = fixed_n_levels(max(options.bins, FEW_VALUES))
    static |= {
        "options": vars(options) | {"missing_as": "level"},  # as it was when the state was made
        "X_is_measured": X_is_measured,
        "y_is_measured": carry["measured_target"] is not None,
    }
    public = {name: value for name, value in saved.items() if not name.startswith("_")}
    return public | {"_arrays": arrays, "_static": static}


def _by_name(names: tuple[str, ...], fields: tuple[Any, ...]) -> dict[str, Any]:
    return dict.fromkeys(names) | dict(zip(names, fields, strict=False))
