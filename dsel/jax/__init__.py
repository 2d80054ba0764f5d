"""dsel as pure JAX functions with fixed shapes, for use under `jit`, `vmap` and `lax.scan`.

`select` runs a whole selection. To write the loop yourself, call `init`, then `step` until the state has a stop reason,
and then `finish`. `screen` scores every column, and `rank` lists a fixed number of columns for a classifier. `encode`
cuts measurements into bins.
"""

from dsel._analyses.traced_rank import RankedColumns
from dsel._analyses.traced_screen import ColumnScores
from dsel.jax._encode import encode
from dsel.jax._rank import rank
from dsel.jax._screen import screen
from dsel.jax._select import finish, init, select, step
from dsel.jax._state import Selection, State

__all__ = [
    "ColumnScores",
    "RankedColumns",
    "Selection",
    "State",
    "encode",
    "finish",
    "init",
    "rank",
    "screen",
    "select",
    "step",
]

# A pickle names the module of each class. This one is public, and so stays when private ones move.
for _saved_class in (ColumnScores, RankedColumns, Selection, State):
    _saved_class.__module__ = __name__
