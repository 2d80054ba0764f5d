"""Faster ways to count than the array API standard allows. This private package installs as `dsel.backends`.

`numpy`, `numba`, `jax`, `cupy` and `torch` each define a backend, and a function `create(like)` that makes it. The
folder `cuda` holds the kernels that `cupy` launches, and the other modules serve the backends.
`dsel._kernel.backend` defines what they compute, and the terms f, F, batch, member, block.
"""
