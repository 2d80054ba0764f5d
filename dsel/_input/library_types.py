"""Recognise the objects of optional libraries, such as pandas, without importing those libraries."""

import sys

NUMBER_KINDS = "biuf"  # NumPy's letters for the kinds of dtype: boolean, signed integer, unsigned integer and float


def is_a(value: object, module: str, *class_names: str) -> bool:
    """Do as `isinstance`, for classes that are given by name: `is_a(X, "pandas", "DataFrame")`.

    If the user has not imported the library, the value cannot be one of its objects.
    """
    library = sys.modules.get(module)
    if library is None:
        return False
    return isinstance(value, tuple(getattr(library, name) for name in class_names))


def is_sparse(value: object) -> bool:
    return is_a(value, "scipy.sparse", "sparray", "spmatrix")
