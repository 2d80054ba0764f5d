"""The public functions. Each one documents and checks its arguments, and leaves the work to a driver.

docs/api.md is made from their docstrings: run `python docs/make_api.py` after changing one. A parameter that means the
same in several functions has the same text in each, so that an editor can show it wherever it is used.
"""
