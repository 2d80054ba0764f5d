"""The input runs in stages, and none of them changes what it is given."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from tables import planted

import dsel
from dsel._columns.reader import BlockConfig
from dsel._columns.source import LocalSource
from dsel._input.dataset import Dataset
from dsel._input.description import describe
from dsel._input.encoding.roles import assign_roles, settle_roles
from dsel._input.frames import as_table
from dsel._input.join.inputs import join_inputs
from dsel._input.join.study import make_study
from dsel._input.table import Column
from dsel._options import Options

N_ROWS = 200
X, y = planted(N_ROWS, 4, causes=(1,))
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(status=y)


def test_a_table_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        as_table(FRAME).file = "other.csv"


def test_a_run_leaves_its_table_as_it_was():
    table = as_table(FRAME).replace(row_labels={"site": Column(np.arange(N_ROWS) % 2)})
    assert dsel.select(table, "status", include=["site"]).names == ["site", "b"]
    assert table.names.width == 5
    assert len(table.matrices) == len(as_table(FRAME).matrices)
    assert "site" not in table.positions
    assert table.notes == ()


def test_a_counter_is_set_aside_in_new_values_and_noted_with_a_code():
    frame = FRAME.assign(counter=np.arange(N_ROWS))
    counter = frame.columns.get_loc("counter")
    options = Options()
    study = make_study(join_inputs(Dataset(as_table(frame)), "status", options), options)
    roles = assign_roles(study.table, study.named, study.taken_columns)
    summary = LocalSource(study.table.matrices, roles.role_of_column, BlockConfig("numpy")).summary

    settled_roles, settled_summary = settle_roles(study.table, roles, summary)
    assert settled_roles.no_candidates == {counter: "counters"}
    assert counter not in settled_summary.bin_edges
    assert roles.no_candidates == {}
    assert roles.role_of_column[counter] != settled_roles.role_of_column[counter]
    assert counter in summary.bin_edges
    assert summary.n_levels[counter] > settled_summary.n_levels[counter] == 1

    preparation, notes = describe(study, settled_roles, settled_summary)
    assert [note.code for note in notes] == ["set-aside-identifier"]
    assert preparation.notes == [notes[0].text]
    assert type(preparation.notes[0]) is str


def test_a_bare_array_loads_no_reader():
    program = (
        "import sys, numpy, dsel; dsel.select(numpy.eye(8), [0, 1] * 4); "
        "assert 'dsel._input.formats.registry' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.usefixtures("in_tmp")
def test_notes_on_a_class_file_are_shown_when_it_is_refused(refusal):
    FRAME.to_csv("t.csv", index=False)
    pd.DataFrame({"FID": 0, "IID": ["p", "q", "r"], "trait": [1, 2, -9]}).to_csv("c.csv", index=False)
    note, error = refusal("t.csv", "--target-file", "c.csv", "--target", "trait").splitlines()
    assert note == "Note: As in PLINK, these classes count as missing: '-9'."
    assert "c.csv has 3 rows and the table 200" in error
