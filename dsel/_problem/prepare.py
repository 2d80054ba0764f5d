"""From the caller's X and y to a problem that the method can work on.

The input passes through four stages. Each returns a new value, and changes none that it was given.
"""

import dataclasses
import os
from typing import Any

import numpy as np

from dsel._checks.copies import find_copies
from dsel._columns.automatic import work_of
from dsel._columns.reader import BlockConfig
from dsel._columns.source import LocalSource, Source
from dsel._input.description import describe
from dsel._input.encoding.roles import Roles, assign_roles, settle_roles
from dsel._input.formats.plink.rules import holds_genotypes
from dsel._input.join.inputs import Inputs, join_inputs
from dsel._input.join.study import Study, make_study
from dsel._input.library_types import is_a
from dsel._input.limits import memory_at_hand
from dsel._input.missing_values import without_sure_codes
from dsel._input.notes import Note, explained_by
from dsel._input.reading import read_input
from dsel._input.table import Table
from dsel._kernel.kinship import Kinship, share_of_variance
from dsel._options import DEFAULT_MEMORY, Options, block_memory
from dsel._problem.kinship import MAX_EXACT_ROWS, kinship_of, needs_kinship
from dsel._problem.problem import Problem
from dsel._rule.mixed_model import estimate_ratio
from dsel._rule.picks import terms_of
from dsel._typing import NUMPY

# If the process may not even take the default budget, blocks get this share. Python and its libraries need most.
SHARE_OF_SCARCE_MEMORY = 1 / 16

# Groups and a kinship need whole blocks of floats. Those take so many times the memory of a block of codes.
FLOATS_MEMORY_FACTOR = 4


def prepare(X: object, y: object, options: Options, include_argument: str = "include") -> Problem:
    """Make X and y ready for the method. `include_argument` is what the user called `include`, for messages."""
    # Read: any kind of X becomes a table.
    dataset = read_input(X, y, options)

    # Join: the class, the groups and the covariates reach the rows of the table.
    inputs = join_inputs(dataset, y, options, include_argument)
    with explained_by(inputs.table.notes):
        return prepare_inputs(inputs, options, dataset._is_for_cluster)


def prepare_inputs(inputs: Inputs, options: Options, is_for_cluster: bool) -> Problem:
    """Run the last two stages, and again if they show codes for missing values, or rows that are copies or related."""
    problem = prepare_study(make_study(inputs, options), options, is_for_cluster)
    suspects = np.flatnonzero(problem.source.summary.may_hold_code)
    table = without_sure_codes(inputs.table, suspects, inputs.rows)
    if table is not inputs.table:
        inputs = dataclasses.replace(inputs, table=table)
        del problem  # its blocks would double the memory
        problem = prepare_study(make_study(inputs, options), options, is_for_cluster)
    if not options.calibrated:
        return problem

    copies = find_copies(problem.evidence())
    if copies is not None:
        is_copy, description = copies
        study = make_study(inputs, options, within_rows=problem.study.rows_in_table(np.flatnonzero(~is_copy)))
        remedy = "If they are separate samples, name a column of their IDs in groups (--groups)."
        note = Note("copies-left-out", f"{description} Each was counted once. {remedy}")
        del problem
        problem = prepare_study(dataclasses.replace(study, notes=(*study.notes, note)), options, is_for_cluster)

    has_kinship = needs_kinship(problem.evidence()) if options.kinship is None else options.kinship is not False
    if has_kinship:
        study = problem.study
        kinship = kinship_of(problem.evidence())
        del problem
        problem = prepare_study(study, options, is_for_cluster, kinship)
        problem.add_note(_note_kinship(problem, kinship, was_asked_for=options.kinship is not None))
    return problem


def prepare_study(study: Study, options: Options, is_for_cluster: bool, kinship: Kinship | None = None) -> Problem:
    """Run the last two stages. A kinship holds any groups, so the tests need not know of those."""
    if kinship is not None:
        notes = tuple(note for note in study.notes if note.code != "rows-in-groups")
        study = dataclasses.replace(study, group_of_row=None, notes=notes)

    # Encode: each column gets a role, and its values in the rows that remain become codes.
    roles = assign_roles(study.table, study.named, study.taken_columns)
    block_config = _configure_blocks(study, options, has_kinship=kinship is not None)
    source = _open_source(study.table, roles, block_config, options, is_for_cluster)
    roles, source.summary = settle_roles(study.table, roles, source.summary)

    # Describe: the user is told all that was changed or noticed.
    preparation, notes_on_input = describe(study, roles, source.summary)

    return Problem(
        options=_with_counts_of_rule(options, study, roles),
        study=study,
        source=source,
        block_config=block_config,
        table=study.table,
        roles=roles,
        y=study.y,
        classes=study.classes,
        preparation=preparation,
        settings=_settings(study, options, source.backend_name),
        notes=notes_on_input,
        kinship=kinship,
    )


def _note_kinship(problem: Problem, kinship: Kinship, was_asked_for: bool) -> Note:
    """Give the share of the variance that the kinship explains beside the covariates, before any pick."""
    engine = problem.engine
    picks = problem.first_state().picks
    terms = NUMPY.concat([NUMPY.ones_like(engine.target.responses[:1]), terms_of(engine, picks, picks.in_use).plain])
    share = share_of_variance(NUMPY, kinship, estimate_ratio(engine, kinship, engine.target.responses, terms))
    n_rows, rank = kinship.vectors.shape
    variance = "the variance that the covariates leave" if problem.include else "the variance"
    subject = "the kinship of the rows, which explains"
    if problem.study.groups is not None:
        subject = "the groups and the kinship of the rows, which together explain"
    sentence = f"A mixed model allows for {subject} {float(share):.0%} of {variance}."
    if rank < n_rows:
        sentence += (
            f" With over {MAX_EXACT_ROWS:,} rows, only its {rank} leading eigenvectors are used. They capture ancestry "
            "and large families, but not small ones."
        )
    if not was_asked_for:
        sentence += " The genotypes show that the rows are related; to ignore that, set kinship=False (--no-kinship)."
    return Note("kinship", sentence)


def _with_counts_of_rule(options: Options, study: Study, roles: Roles) -> Options:
    """The rule counts all included columns. The user's limits do not count those that dsel has included on its own.

    Nor does `min_features` count the covariates.
    """
    max_features = options.max_features and options.max_features + study.named.n_unasked
    n_covariates = max(len(roles.included) - len(options.include), 0)
    min_features = options.min_features and options.min_features + n_covariates
    if max_features and min_features and min_features > max_features:
        raise ValueError(
            f"min_features={options.min_features} and the covariates are more than max_features="
            f"{options.max_features}; raise that, since it counts the covariates"
        )
    return dataclasses.replace(options, max_features=max_features, min_features=min_features)


def _configure_blocks(study: Study, options: Options, has_kinship: bool) -> BlockConfig:
    """Say how the values of the table are to become blocks of codes."""
    table = study.table
    n_rows = len(study.y)
    # The draws and the shuffles are counted as separate batches, so the larger sets the width of a block. A shuffle
    # needs about half the counts of a draw, since the counts of one class follow by subtraction.
    n_members = max(options.n_draws, options.n_shuffles // 2)
    memory = block_memory(options, n_rows, study.n_classes)
    if options.memory is None and memory_at_hand() < memory:
        memory = int(SHARE_OF_SCARCE_MEMORY * memory_at_hand())
    if study.group_of_row is not None or has_kinship:
        memory //= FLOATS_MEMORY_FACTOR
    return BlockConfig(
        backend=options.backend,
        memory=memory,
        bins=options.bins,
        kept_rows=study.rows,
        counts_per_level=n_members * study.n_classes,
        group_of_row=study.unit_of_row,
        work=work_of(n_rows, table.names.width, study.n_classes, options.order),
        uses_order=options.calibrated,
        missing_is_unknown=options.missing_is_unknown,
        keeps_blanks_of_ticks=options.missing_as is None and not holds_genotypes(table),
    )


def _open_source(
    table: Table, roles: Roles, block_config: BlockConfig, options: Options, is_for_cluster: bool
) -> Source:
    """Encode the columns where they are: on this machine, or on the workers of a Dask cluster."""
    if is_for_cluster:
        from dsel._columns.cluster import spread  # it imports Dask, which is optional

        table = spread(table, options.memory or DEFAULT_MEMORY)
    uses_dask = any(is_a(matrix.values, "dask.array", "Array") for matrix in table.matrices)
    if not uses_dask:
        return LocalSource(table.matrices, roles.role_of_column, block_config)
    if options.order > 1:
        raise ValueError(
            f"order={options.order} does not run on a cluster, since each column would have to meet every other; "
            "use order=1, or load the columns of interest on one machine"
        )
    from dsel._columns.cluster import open_dask  # it imports Dask, which is optional

    return open_dask(table.matrices, roles.role_of_column, block_config)


def _settings(study: Study, options: Options, backend_name: str) -> dict[str, Any]:
    """Give the arguments that repeat this run. What was not given by name becomes plain values, as for JSON."""
    settings = options.settings(backend_name)
    groups = study.groups
    if groups is not None and not isinstance(options.groups, str):
        settings["groups"] = groups.column.as_list() if groups.position is None else groups.position
    parts = options.covariates if isinstance(options.covariates, list | tuple) else [options.covariates]
    paths_or_names = [os.fspath(part) for part in parts if isinstance(part, str | os.PathLike)]
    if len(paths_or_names) == len(parts) < study.table.n_rows:
        settings["covariates"] = paths_or_names[0] if len(parts) == 1 else paths_or_names
    elif study.passed_covariates:
        settings["covariates"] = {name: column.as_list() for name, column in study.passed_covariates.items()}
    return settings
