"""Optional libraries, which are imported only when they are used.

An extra is a named set of such libraries in pyproject.toml, installed as in `pip install ".[plot]"`.
"""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module` and return it, or raise an ImportError that names the extra to install.

    `purpose` is what the user was trying to do. It begins the message: "<purpose> needs <library>, ...".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {library}, which could not be imported ({error}). "
            f'In the dsel checkout, run: pip install ".[{extra}]"'
        ) from error
