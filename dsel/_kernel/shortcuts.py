"""Work that the host can skip, because it sees the values. A JAX trace cannot see them, and does all of the work.

Code that uses these functions must give the same result either way.
"""

import numpy as np

from dsel._typing import Array, BoolScalar, Namespace


def may_be_any(mask: BoolScalar) -> bool:
    """Tell whether any entry of a mask may be true. Inside a trace that is always so."""
    if isinstance(mask, np.ndarray | np.generic | bool):
        return bool(np.any(mask))
    return True


def indices_to_work_on(xp: Namespace, needs_work: Array) -> Array:
    """Give the indices of a mask's true entries. Inside a trace they are all indices."""
    if isinstance(needs_work, np.ndarray):
        indices: Array = np.flatnonzero(needs_work)
        return indices
    return xp.arange(needs_work.shape[0])


def columns_to_work_on(needs_work: Array) -> Array | slice:
    """Give an index for the columns of a mask. Inside a trace it takes all columns."""
    if isinstance(needs_work, np.ndarray):
        columns: Array = np.flatnonzero(needs_work)
        return columns
    return slice(None)


def in_all_columns(xp: Namespace, results: Array, needs_work: Array, otherwise: float) -> Array:
    """Put the results (..., columns worked on) in their places. The columns outside the mask get `otherwise`."""
    if isinstance(results, np.ndarray):
        of_all_columns = np.full((*results.shape[:-1], needs_work.shape[0]), otherwise, results.dtype)
        of_all_columns[..., np.asarray(needs_work)] = results
        return of_all_columns
    return xp.where(needs_work, results, otherwise)
