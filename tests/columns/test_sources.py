import json
import os
import signal

import bed_reader
import dask.array
import distributed
import numpy as np
import pytest
import workloads
from tables import assert_same, planted

import dsel
from dsel._columns.block_scores import Request, join_scores
from dsel._columns.cluster import ClusterSource
from dsel._columns.reader import Reader
from dsel._input.files import read_table
from dsel._input.formats.plink.genotypes import BedColumns
from dsel._input.read_options import ReadOptions
from dsel._kernel.passes import BothPasses, estimate_of
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel._rule import tests
from dsel._rule.given import given_picks
from dsel._rule.state import entropy_pass

X, y = planted(p=300, causes=(3, 170, 299))


def test_a_mapped_file_is_read_in_blocks(tmp_path):
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    readers = prepare(mapped, y, Options(memory="1MB")).source.readers
    assert len(readers) > 5
    assert all(reader.kept_blocks is None for reader in readers)
    assert_same(dsel.select(mapped, y, memory="1MB"), dsel.select(X, y))


def test_a_few_columns_are_read_singly(monkeypatch):
    random = np.random.default_rng(0)
    table = random.normal(size=(100, 400)).astype(np.float32)
    table[:, 100:] = random.integers(5, 40, size=(100, 300))
    table[:, 200:] %= 3
    table[:5, ::3] = np.nan
    columns = np.array([2, 3, 150, 151, 398, 399])
    source = prepare(table, np.arange(100) % 2, Options(categorical=[151], backend="numpy")).source
    expected = source.fetch_columns(columns)

    for reader in source.readers:
        reader.kept_blocks = None
    monkeypatch.delattr(Reader, "blocks")
    np.testing.assert_equal(source.fetch_columns(columns), expected)
    np.testing.assert_equal(source.fetch_codes(columns.tolist()), expected.codes)


@pytest.fixture
def bed(tmp_path):
    calls = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X).astype(np.float32)
    pheno = np.where(np.arange(600) < 10, [0, -9] * 300, y + 1)
    properties = {"sid": [f"rs{j}" for j in range(300)], "iid": [f"I{n}" for n in range(600)], "pheno": pheno}
    bed_reader.to_bed(tmp_path / "study.bed", calls, properties)
    return tmp_path / "study.bed", calls


@pytest.mark.slow
def test_plink(bed):
    path, calls = bed
    result = dsel.select(path, None, memory="1MB")
    assert result.names == ["rs3", "rs170", "rs299"]
    assert_same(result, dsel.select(calls[10:], y[10:], missing_as="unknown"))


@pytest.mark.parametrize("m", [5, 6, 7, 8, 603])
def test_a_bed_is_read_as_bed_reader_reads_it(tmp_path, m):
    random = np.random.default_rng(m)
    calls = np.array([random.choice(random.choice(4, 1 + j % 4), m) for j in range(37)]).T
    bed_reader.to_bed(tmp_path / "t.bed", np.where(calls == 3, np.nan, calls))
    values, rows = read_table(tmp_path / "t.bed", ReadOptions()).matrices[0].values, np.arange(1, m, 2)
    np.testing.assert_array_equal(values[:, 2:33], calls[:, 2:33])
    for kept, some in ((None, calls[:, 2:33]), (rows, calls[rows, 2:33])):
        np.testing.assert_array_equal(values.extremes(slice(2, 33), kept), [some.min(axis=0), some.max(axis=0)])


def test_a_bed_is_unpacked_once_a_pass(bed, monkeypatch):
    widths, unpack = [], BedColumns.__getitem__
    monkeypatch.setattr(
        BedColumns, "__getitem__", lambda *given: (calls := unpack(*given), widths.append(calls.shape[1]))[0]
    )
    monkeypatch.setattr("dsel._problem.problem.run_checks", lambda evidence: [])  # they read a sample again
    monkeypatch.setattr("dsel._problem.prepare.find_copies", lambda evidence: None)
    screen = dsel.screen(bed[0], None, memory="1MB")
    assert 300 <= sum(widths) <= 300 + max(widths) * np.count_nonzero(np.abs(screen.z) > 2) < 350  # for the saddlepoint


@pytest.mark.parametrize("header", ["", "FID IID status\n"])
def test_a_plink_class_file_is_matched_by_id(bed, cli, tmp_path, header):
    path, calls = bed
    (tmp_path / "pheno.txt").write_text(header + "".join(f"F I{n} {y[n] + 1}\n" for n in range(599, 4, -1)))
    report = json.loads(cli("select", path, "--target-file", tmp_path / "pheno.txt", "--json")[1])
    assert report["steps"][0]["h"] == pytest.approx(
        dsel.select(calls[5:], y[5:], missing_as="unknown").steps[0].h, abs=1e-6
    )


def test_a_broken_plink_set_is_named(bed):
    path, _ = bed
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="its size does not fit"):
        dsel.select(path, None)
    path.with_suffix(".bim").unlink()
    with pytest.raises(ValueError, match=r"study\.bim is missing"):
        dsel.select(path, None)


@pytest.fixture(scope="module")
def cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(processes=True, **settings) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize(("chunks", "backend"), [((600, 70), None), ((600, 150), "numba"), ((250, 100), "jax")])
def test_a_cluster_gives_the_local_result(client, chunks, backend):
    result = dsel.select(dask.array.from_array(X, chunks), y, exclude=[299], include=[100], backend=backend)
    assert_same(result, dsel.select(X, y, exclude=[299], include=[100]))
    assert result.settings["backend"] == (backend or "numpy")


@pytest.mark.slow
def test_merged_steps_on_a_cluster(client):
    expected = dsel.select(X, y, include=range(4, 10))
    assert [step.merged for step in expected.steps] == [True] * 3
    assert_same(dsel.select(dask.array.from_array(X, (600, 70)), y, include=range(4, 10)), expected)


@pytest.mark.slow
def test_the_working_set_and_the_products_on_a_cluster(client, monkeypatch):
    X, y, _, _ = workloads.late_partner(np.random.default_rng(1), False, 2500, 1100, n_others=6)
    expected = dsel.select(X, y)
    assert expected.steps[-1].test == "product"
    passes = []
    score = ClusterSource.score

    def noting_pass(source, request, is_wanted):
        passes.append(request.work)
        return score(source, request, is_wanted)

    monkeypatch.setattr(ClusterSource, "score", noting_pass)
    assert_same(dsel.select(dask.array.from_array(X, chunks=(-1, 400)), y), expected)
    assert 1 <= sum(isinstance(work, tests.TestPass) for work in passes) < len(expected.steps)


@pytest.mark.slow
def test_measurements_on_a_cluster(client):
    random = np.random.default_rng(0)
    measurements = random.normal(size=(600, 40))
    target = 0.5 * measurements[:, 3] + np.abs(measurements[:, 31]) + measurements[:, 20] + random.normal(size=600)
    expected = dsel.select(measurements, target, include=[20])
    assert {step.features[0]: step.test for step in expected.steps} == {3: "trend", 31: "bend"}
    result = dsel.select(dask.array.from_array(measurements, (600, 15)), target, include=[20])
    assert_same(result, expected)
    assert [step.test for step in result.steps] == [step.test for step in expected.steps]


@pytest.mark.slow
def test_a_ranking_on_a_cluster(client):
    assert dsel.rank(dask.array.from_array(X, (600, 70)), y, top=5).names == dsel.rank(X, y, top=5).names


def test_a_screen_on_a_cluster_sends_only_scores_back(client, monkeypatch):
    received = []
    monkeypatch.setattr(
        "dsel._columns.cluster.join_scores", lambda parts, p: received.extend(parts) or join_scores(parts, p)
    )
    with distributed.get_task_stream() as stream:
        table = dsel.screen(dask.array.from_array(X, (600, 50)), dask.array.from_array(y), given=[170])
    expected = dsel.screen(X, y, given=[170])
    assert table.names[:10] == expected.names[:10]
    found, wanted = (t.to_frame().set_index("column").sort_index() for t in (table, expected))
    np.testing.assert_allclose(
        found[["h", "sigma", "p_value", "q_value"]], wanted[["h", "sigma", "p_value", "q_value"]], atol=1e-6
    )
    assert len({task["worker"] for task in stream.data}) == 2
    np.testing.assert_allclose(found.z, wanted.z, atol=1e-4)
    assert len(received) == 6  # one for each chunk
    lengths = {array.shape[-1] for part in received for named in part.scores for array in named.values()}
    # A number or two, or one for each column, shuffle or bin. There is none for each row.
    assert lengths == {2, 50, 100, tests.HISTOGRAM_BINS}


@pytest.mark.slow
def test_a_worker_may_die_in_mid_run(client, monkeypatch):
    ask, killed = ClusterSource.score, []

    def kill_then_ask(source, request, *more):
        is_second_step = isinstance(request.work, tests.TestPass) and request.work.given.cells.n_cells > 1
        if is_second_step and not killed:
            holder = client.who_has(distributed.futures_of(source.parts[0].source))[source.parts[0].source.key][0]
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)
        return ask(source, request, *more)

    monkeypatch.setattr(ClusterSource, "score", kill_then_ask)
    assert_same(dsel.select(dask.array.from_array(X, (600, 50)), y), dsel.select(X, y))
    assert killed
    client.wait_for_workers(2)


def test_pairs_are_refused_on_a_cluster():
    with pytest.raises(ValueError, match="order=2 does not run on a cluster"):
        dsel.select(dask.array.from_array(X), y, order=2)


@pytest.mark.slow
def test_the_command_on_a_cluster(cluster, cli, bed, tmp_path):
    np.save(tmp_path / "X.npy", np.column_stack([X, y]))
    for arguments in ([bed[0]], [tmp_path / "X.npy", "--target", "-1"]):
        here = cli("select", *arguments)
        assert here[0] == 0
        assert cli("select", *arguments, "--scheduler", cluster.scheduler_address)[:2] == here[:2]


@pytest.mark.parametrize("memory", [None, "2MB"], ids=["kept", "read again"])
def test_a_pass_counts_only_the_columns_that_it_is_asked_for(monkeypatch, memory):
    wide_X, wide_y = planted(p=4000)
    problem = prepare(wide_X, wide_y, Options(memory=memory, backend="numpy"))
    engine = problem.engine
    state = problem.first_state()
    given = given_picks(engine, state.picks, state.picks.in_use)
    work = BothPasses(tests.TestPass(given, engine.sampler), entropy_pass(engine, state.cell_of_row))
    of_all = engine.score(work, np.ones(4000, bool))

    widths = []
    score_block = Request.score_block

    def noting_width(request, backend, block, is_wanted):
        widths.append(block.codes.shape[1])
        return score_block(request, backend, block, is_wanted)

    monkeypatch.setattr(Request, "score_block", noting_width)
    wanted = [5, 6, 3990]
    of_few = engine.score(work, np.isin(np.arange(4000), wanted))
    assert len(widths) == 2
    if memory is None:  # the blocks are wide, and so are cut down to the wanted columns
        assert sum(widths) == 3
    assert sum(widths) < 4000 / 4
    np.testing.assert_allclose(estimate_of(np, of_few).h[wanted], estimate_of(np, of_all).h[wanted], atol=1e-6)
    t = of_few.by_column["t"][:, wanted]
    np.testing.assert_allclose(t, of_all.by_column["t"][:, wanted], atol=1e-4)
    np.testing.assert_array_equal(of_few.largest["max_t"][:, 0], t.max(axis=1))


def test_a_pass_on_a_cluster_asks_only_the_workers_that_hold_a_wanted_column(client, monkeypatch):
    problem = prepare(dask.array.from_array(X, (600, 50)), y, Options())
    received = []
    monkeypatch.setattr(
        "dsel._columns.cluster.join_scores", lambda parts, p: received.extend(parts) or join_scores(parts, p)
    )
    work = entropy_pass(problem.engine, problem.first_state().cell_of_row)
    estimate = estimate_of(np, problem.engine.score(work, np.arange(300) == 170))
    assert [part.columns[0] for part in received] == [150]
    screen = dsel.screen(X, y)
    assert estimate.h[170] == pytest.approx(screen.h[screen.names.index("x170")], abs=1e-6)
