"""Tables that are written as text, read in stages. Each stage returns a new value, with its notes for the user.

    bytes           -> text             decoding.py
    text            -> rows of fields   delimited.py, which uses splitting.py
    rows of fields  -> header and rows  title.py and header.py, which uses likeness.py
    header and rows -> coded fields     field_codes.py, which uses spelling.py
    coded fields    -> typed columns    column_types.py, which uses mixed_columns.py, decimal_marks.py and dates.py

grid.py runs the last three stages and makes the `Table`. A spreadsheet enters there, since it is in rows already.
"""
