"""Checks of the study. A test against shuffles is right about the table, but the table may be wrong about the study.

A check is a function of the `evidence.Evidence`, and `registry.CHECKS` lists them all. It changes nothing and costs
little. It gives a warning that names the cause, quotes what shows it, and says what to do.

Warnings must be rare, or nobody will read them. So each check speaks on about one clean table in a thousand at most.
`benchmarks/studies.py` measures that.
"""
