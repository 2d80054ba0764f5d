"""From files, frames and arrays to integer codes, in four stages. `_problem/prepare` runs them in turn.

1. `reading` makes a `table.Table`: from a path through `files`, `formats/` and `text/`, and else through `frames`.
2. `join/` brings the class, the groups and the covariates to the rows of that table.
3. `encoding/` gives each column a role, and turns its values in the remaining rows into codes.
4. `description` tells the user what the other stages did.
"""
