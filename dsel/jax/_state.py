"""`Selection` and `State`, and the form in which a state is saved."""

import dataclasses
from typing import Any, NamedTuple

from dsel._columns.traced_columns import jax
from dsel._options import Options
from dsel._problem.traced import Static
from dsel.jax._migration import migrated


class Selection(NamedTuple):
    """The result of `dsel.jax.select`, as JAX arrays of fixed shapes.

    Most arrays have one entry for each of `max_features` positions. A position that is unused, or that holds an
    included column, has an `h`, a `sigma` and a `k` of 0, and a `p_value` of 1.

    Attributes
    ----------
    features : jax.Array of shape (max_features,)
        The indices of the included columns, then those of the picks in their order, and then -1 for each unused
        position.
    mask : jax.Array of shape (n_columns,)
        True for each selected column.
    count : jax.Array of shape ()
        The number of selected columns.
    h : jax.Array of shape (max_features,)
        The entropy of the class that is left after each pick, in bits.
    sigma : jax.Array of shape (max_features,)
        The standard deviation of `h` over the draws, in bits.
    k : jax.Array of shape (max_features,)
        Each pick's gain in entropy, divided by the sum of the sigmas before and after it.
    p_value : jax.Array of shape (max_features,)
        Each pick's p-value, corrected for all columns. It is 1 under the paper's rule, which tests nothing.
    stop_reason : jax.Array of shape ()
        The number of the `dsel.StopReason` for which the selection ended.
    dropped : jax.Array of shape (n_columns,)
        True for each column that was picked, and later dropped because other picks made it needless.
    merged : jax.Array of shape (max_features,)
        True for each pick whose step used merged cells. Its `h` then does not continue that of the step before.
    untested : jax.Array of shape (max_features,)
        True for each pick that was added only to reach `min_features`. Its `p_value` is 1.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> selection = dsel.jax.select(key, X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> selection.features.tolist()
    [4, -1, -1]
    >>> selection.mask.tolist()
    [False, False, False, False, True, False]
    """

    features: jax.Array
    mask: jax.Array
    count: jax.Array  # type: ignore[assignment]  # this public name hides tuple.count
    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    p_value: jax.Array
    stop_reason: jax.Array
    dropped: jax.Array
    merged: jax.Array = None  # type: ignore[assignment]  # None only in a selection that version 0.1 saved
    untested: jax.Array = None  # type: ignore[assignment]  # None only in one that version 0.3 or earlier saved


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A selection in progress, as `dsel.jax.init` and `dsel.jax.step` return it.

    It is a JAX pytree, so it can be carried through `jax.lax.scan` and `jax.lax.while_loop`. It lists all picks so far,
    since none is dropped before `dsel.jax.finish`.

    Attributes
    ----------
    features : jax.Array of shape (max_features,)
        The indices of the included columns, then those of the picks so far, and then -1 for each unused position.
    count : jax.Array of shape ()
        The number of columns so far.
    h : jax.Array of shape (max_features,)
        The entropy of the class that is left after each pick, in bits.
    sigma : jax.Array of shape (max_features,)
        The standard deviation of `h` over the draws, in bits.
    k : jax.Array of shape (max_features,)
        Each pick's gain in entropy, divided by the sum of the sigmas before and after it.
    p_value : jax.Array of shape (max_features,)
        Each pick's p-value, corrected for all columns. It is 1 under the paper's rule, which tests nothing.
    stop_reason : jax.Array of shape ()
        The number of a `dsel.StopReason`. It is 0, or `RUNNING`, until the selection stops.
    merged : jax.Array of shape (max_features,)
        True for each pick whose step used merged cells.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> state = dsel.jax.init(key, X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> state.features.tolist()
    [-1, -1, -1]
    >>> dsel.StopReason(int(state.stop_reason)).name
    'RUNNING'
    """

    features: jax.Array
    count: jax.Array
    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    p_value: jax.Array
    stop_reason: jax.Array
    merged: jax.Array
    # Plain arrays by name: the arguments of `init`, and what the next step and the review need to know of the picks.
    _arrays: dict[str, Any]
    _static: Static = dataclasses.field(metadata={"static": True})

    def __getstate__(self) -> dict[str, Any]:
        """Save only arrays and plain values, so that no private class becomes a stored format."""
        static = self._static._asdict() | {"options": vars(self._static.options)}
        return vars(self) | {"_static": static}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_carry" in saved:
            saved = migrated(saved)
        static = saved["_static"] | {"options": Options(**saved["_static"]["options"])}
        vars(self).update(saved, _static=Static(**static))  # a frozen dataclass refuses plain assignment


def table_shape_of(state: State) -> tuple[int, ...]:
    """Give the shape of the X that a state was made for."""
    return (*state._arrays["where"].shape, *state._arrays["exclude"].shape)
