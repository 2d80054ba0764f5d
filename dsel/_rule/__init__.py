"""The rule by which columns are selected, as docs/method.md explains it. Start with `step`.

These are pure functions on the array API, with fixed shapes and a mask of rows. So the same code runs in plain Python
and inside a JAX trace. That is why they choose with `xp.where` and `engine.cond` where other code would have an `if`.
"""
