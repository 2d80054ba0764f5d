"""Types, bins and integer codes, decided on the rows that remain after the join."""
