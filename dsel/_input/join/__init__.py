"""The second stage of the input: how the class and the groups reach the rows of the table.

- `study` runs the stage. It uses `target` to find the class, `classes` to number it, and `groups`.
- `class_file` comes before it if the class is in a second file. It uses `matching` to pair the rows of the two files,
  by the columns that `keys` finds and `links` compares.
"""
