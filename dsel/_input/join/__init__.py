"""The second stage of the input: how the class, the groups and the covariates reach the rows of the table.

- `inputs` runs the stage. It has `target`, `groups`, `covariates` and `sex` find their values, and `kept_rows` the rows
  that have them all. `study` then has `classes` number the class.
- Values that are not in the table come from a *side*: a class file, a series, a frame or a plain vector. `sides` pairs
  the rows of any side with those of the table, by one rule. It uses `matching`, which chooses among the columns that
  `keys` finds and `links` compares.
"""
