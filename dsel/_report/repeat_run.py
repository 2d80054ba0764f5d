"""How to repeat a run: the Python call that made a record, and a list of all its settings."""

from dsel._input.preparation import Preparation
from dsel._options import MATRIX_IN_SETTINGS, Options
from dsel._results.records import RunRecord, ScreenRecord, SelectionRecord, Settings, ValidationRecord

# The defaults of the arguments that `select` lacks. All the others are fields of `Options`.
OTHER_DEFAULTS: Settings = {"given": [], "top": None, "rank_by": "score", "criterion": "blend", "folds": 5}

# `groups` may list a value for each row, and `extract` many IDs. More values than this would swamp the report.
MAX_VALUES_WRITTEN_OUT = 50


def function_name(record: RunRecord) -> str:
    """Return the name of the function, and of the command, that gives such a record."""
    if isinstance(record, SelectionRecord):
        return "select"
    if isinstance(record, ScreenRecord):
        return "screen"
    if isinstance(record, ValidationRecord):
        return "validate"
    return "rank"


def python_call(record: RunRecord) -> str:
    """Return a call such as "dsel.select('study.csv', 'status', alpha=0.01)", without the default settings."""
    defaults = Options().settings(backend="") | OTHER_DEFAULTS
    arguments = _data_arguments(record.preparation)
    for name, value in record.settings.items():
        if value != defaults[name]:
            arguments.append(_keyword_argument(name, value))
    return f"dsel.{function_name(record)}({', '.join(arguments)})"


def list_all_settings(record: RunRecord) -> str:
    """Return a text such as "rule='calibrated', alpha=0.05, ..."."""
    return ", ".join(_keyword_argument(name, value) for name, value in record.settings.items())


def _data_arguments(preparation: Preparation | None) -> list[str]:
    """Return the first two arguments of the call. Data that came from no file is called X and y."""
    if preparation is None or not preparation.file:
        return ["X", "y"]
    table = repr(preparation.file)
    how_read = dict(preparation.variant_filters or {})
    if preparation.target_file is not None:
        how_read |= {"target_file": preparation.target_file, "target": preparation.target}
    if how_read:
        table = f"dsel.read({table}, {', '.join(_keyword_argument(name, value) for name, value in how_read.items())})"
    if preparation.target_file is not None:
        return [table]
    return [table, repr(preparation.target) if isinstance(preparation.target, str) else "y"]


def _keyword_argument(name: str, value: object) -> str:
    are_many = name in ("groups", "extract") and isinstance(value, list) and len(value) > MAX_VALUES_WRITTEN_OUT
    if are_many or value == MATRIX_IN_SETTINGS or (name == "covariates" and isinstance(value, dict)):
        return f"{name}={name}"
    return f"{name}={value!r}"
