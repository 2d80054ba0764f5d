"""The second stage of the input: how the class, the groups and the covariates reach the rows of the table.

- `inputs` runs the stage. It has `target`, `groups`, `covariates` and `sex` find their values, and `kept_rows` the rows
  that have them all. `study` then has `classes` number the class.
- Values that are not in the table come from a *side*: a class file, a series, a frame or a plain vector. `matching`
  pairs its rows with the table's by one rule, from the labels that `keys` finds. `sides` then brings its values over.
"""
