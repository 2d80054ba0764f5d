"""Lets `python -m dsel` run the `dsel` command."""

import sys

from dsel._cli import main

if __name__ == "__main__":
    sys.exit(main())
