"""Faster ways to count than the array API standard allows. This private package installs as `dsel.backends`.

`numpy`, `numba`, `jax`, `cupy` and `torch` each define a backend, and a function `create(like)` that makes it. The
other modules serve those. `dsel._kernel.backend` defines what they compute, and the terms f, F, batch, member, block.
"""
