"""The method: what a step and the backward pass do. Start with `step`.

These are pure functions with fixed shapes, so that the same code runs in plain Python and inside a JAX trace. That is
why they choose with `xp.where` and `driver.cond` where other code would have an `if`. `screening`, `ranking` and
`subsets` are the exceptions: they run on the host only.
"""
