"""dsel as pure JAX functions with fixed shapes, for use under `jit`, `vmap` and `lax.scan`.

`select` runs a whole selection. To write the loop yourself, call `init`, then `step` until the state has a stop reason,
and then `finish`. `screen` scores every column, and `rank` lists a fixed number of columns for a classifier. `encode`
cuts measurements into bins.
"""

from dsel._drivers.traced_rank import RankedColumns
from dsel._drivers.traced_screen import ColumnScores
from dsel._drivers.traced_selection import Selection, State
from dsel.jax._encode import encode
from dsel.jax._rank import rank
from dsel.jax._screen import screen
from dsel.jax._select import finish, init, select, step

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
