"""Optional dependencies, imported when used."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, which could not be imported ({error}). "
            f'In the dsel checkout, run: pip install ".[{extra}]"'
        ) from error
