"""What is said about the picks: the record of each step, and each kept pick's table, alternatives and effect.

None of it changes a pick, and all of it runs in plain Python.
"""
