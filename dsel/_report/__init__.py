"""Showing and saving what a run found. All of it works from the records of `dsel._results`.

- `pages/` decides what a report says, and `picks` and `pick_tables` add how each pick acts.
- `text` lays that out for a terminal, and `document` as HTML.
- `pictures/` draws with Matplotlib.
- `table_export` gives CSV and DataFrames, and `json_export` gives JSON.

The names of columns, levels and classes come from the user's files, so each output treats them as plain text. They must
never act as a terminal's control codes, as HTML, as a spreadsheet's formula or as Matplotlib's mathematics.
"""
