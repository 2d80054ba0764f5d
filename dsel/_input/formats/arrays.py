"""TRANSITIONAL: import MappedColumns from `dsel._input.formats.npy`."""

from dsel._input.formats.npy import MappedColumns as MappedColumns
