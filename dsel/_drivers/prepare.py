"""From the caller's X and y to a source of codes and a class, with notes on all that was changed."""

import os
from typing import Any

import numpy as np

from dsel._columns.automatic import work_of
from dsel._columns.reader import BlockConfig
from dsel._columns.source import LocalSource, Source
from dsel._drivers.problem import Problem
from dsel._input.diagnostics import note_codes
from dsel._input.encoding.roles import Roles
from dsel._input.formats.annotated import from_anndata
from dsel._input.frames import as_table, is_a
from dsel._input.join.groups import find_groups, group_rows, note_subject_ids
from dsel._input.join.target import encode_class, find_class
from dsel._input.preparation import describe
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._kernel import Array, Sampler
from dsel._options import Options, block_memory


def prepare(X: Any, y: Any, options: Options, include_argument: str = "include") -> Problem:
    table = _as_table(X, y, options)
    table.adopt([*options.include, *options.categorical])
    notes = list(table.notes)
    column, own = find_class(table, X, y, notes)
    label = f"y (column {table.names.of(own)[0]!r})" if own else "y"
    groups, grouped_by = find_groups(table, options.groups)
    if grouped_by and grouped_by == own:
        raise ValueError("groups names the class itself; name the column of subjects, families or matched sets")
    classes = encode_class(label, column, groups, table.n_rows, options.target_bins, notes)
    y, rows = classes.y, classes.rows
    kept, units, strata = np.arange(table.n_rows) if rows is None else rows, None, None
    if groups:
        y, units, strata = group_rows(groups.values[kept], y, notes)
    m, n_classes = len(y), int(y.max()) + 1

    roles = Roles(table, options, own + grouped_by, include_argument)
    counts = max(options.n_draws, options.n_shuffles // 2) * n_classes
    work = work_of(m, table.names.width, n_classes, options.order)
    reading = BlockConfig(options.backend, block_memory(options, m, n_classes), options.bins, rows, counts, units, work)
    source = _open(table, roles.of, reading, options)
    roles.settle(source.summary)

    preparation = describe(roles, source.summary, column.name, classes._replace(y=y), notes)
    if not groups:
        notes += note_subject_ids(table, source.summary, [*roles.exclude, *roles.no_candidates], kept, y)
    if units is None:
        notes += note_codes(table, source.summary, kept, y)
    settings = options.settings(source.backend)
    if groups and not isinstance(options.groups, str):
        settings["groups"] = grouped_by[0] if grouped_by else groups.as_list()
    sampler = Sampler(options.seed, m, options.n_draws, options.n_shuffles)
    return Problem(options, source, sampler, reading, table, roles, y, strata, classes, preparation, settings)


def _as_table(X: Any, y: Any, options: Options) -> Table:
    if isinstance(X, str | os.PathLike):
        from dsel._input.files import read

        return read(
            X, ReadOptions(y if isinstance(y, str) else None, categorical=options.categorical, memory=options.memory)
        )
    return from_anndata(X) if is_a(X, "anndata", "AnnData") else as_table(X)


def _open(table: Table, roles: Array, reading: BlockConfig, options: Options) -> Source:
    if not any(is_a(matrix.values, "dask.array", "Array") for matrix in table.matrices):
        return LocalSource(table.matrices, roles, reading)
    if options.order > 1:
        raise ValueError(
            f"order={options.order} does not run on a cluster, since each column would have to meet every other; "
            "use order=1, or load the columns of interest on one machine"
        )
    from dsel._columns.cluster import open_dask

    return open_dask(table.matrices, roles, reading)
