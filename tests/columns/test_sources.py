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
from dsel._columns.cluster import ClusterSource
from dsel._columns.partial_scores import join_scores
from dsel._problem.prepare import prepare
from dsel._input.files import read_table
from dsel._input.formats.plink.genotypes import BedColumns
from dsel._input.read_options import ReadOptions
from dsel._kernel.max_t import HISTOGRAM_BINS
from dsel._kernel.scoring import ADDITIVE, Scorer, arrays_of
from dsel._kernel.streams import Purpose, Stream
from dsel._options import Options

X, y = planted(p=300, causes=(3, 170, 299))


def test_a_mapped_file_is_read_in_blocks(tmp_path):
    np.save(tmp_path / "X.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    readers = prepare(mapped, y, Options(memory="500kB")).source.readers
    assert len(readers) > 5
    assert all(reader.kept_blocks is None for reader in readers)
    assert_same(dsel.select(mapped, y, memory="500kB"), dsel.select(X, y))


@pytest.fixture
def bed(tmp_path):
    calls = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X).astype(np.float32)
    pheno = np.where(np.arange(600) < 10, [0, -9] * 300, y + 1)
    properties = {"sid": [f"rs{j}" for j in range(300)], "iid": [f"I{n}" for n in range(600)], "pheno": pheno}
    bed_reader.to_bed(tmp_path / "study.bed", calls, properties)
    return tmp_path / "study.bed", calls


def test_plink(bed):
    path, calls = bed
    result = dsel.select(path, None, memory="500kB")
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
    dsel.screen(bed[0], None, memory="500kB")
    assert sum(widths) == 300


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


def test_merged_steps_on_a_cluster(client):
    expected = dsel.select(X, y, include=range(4, 10))
    assert [step.merged for step in expected.steps] == [True] * 3
    assert_same(dsel.select(dask.array.from_array(X, (600, 70)), y, include=range(4, 10)), expected)


@pytest.mark.slow
def test_a_shortlist_and_the_product_test_on_a_cluster(client, monkeypatch):
    X, y, _, _ = workloads.late_partner(np.random.default_rng(1), False, 2500, 600, n_others=6)
    expected = dsel.select(X, y, keep_scores=False)
    assert expected.steps[-1].test == "product"
    labels = []
    score = ClusterSource.score
    monkeypatch.setattr(ClusterSource, "score", lambda *arguments: labels.append(arguments[-1]) or score(*arguments))
    assert_same(dsel.select(dask.array.from_array(X, chunks=(-1, 250)), y, keep_scores=False), expected)
    assert 1 <= labels.count("Shuffles") < len(expected.steps)


def test_measurements_on_a_cluster(client):
    random = np.random.default_rng(0)
    measurements = random.normal(size=(600, 40))
    target = 0.5 * measurements[:, 3] + np.abs(measurements[:, 31]) + measurements[:, 20] + random.normal(size=600)
    expected = dsel.select(measurements, target, include=[20])
    assert {step.features[0]: step.test for step in expected.steps} == {3: "trend", 31: "bend"}
    result = dsel.select(dask.array.from_array(measurements, (600, 15)), target, include=[20])
    assert_same(result, expected)
    assert [step.test for step in result.steps] == [step.test for step in expected.steps]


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
    assert len(received) == 2 * 6  # the shuffles, and the regression on the given column
    sizes = {np.size(array) for part in received for array in arrays_of(part.scores)}
    assert sizes == {1, 50, 100, HISTOGRAM_BINS}  # a number, or one for each column, shuffle or bin: none for each row


@pytest.mark.slow
def test_a_worker_may_die_in_mid_run(client, monkeypatch):
    ask, killed = ClusterSource.score, []

    def kill_then_ask(source, request, *more):
        if not killed and len(request.cells.cell_sizes) > 1:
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
    _, cells = problem.start()
    stream = Stream(Purpose.STEP, 0)
    of_all = problem.driver.test_columns(cells, np.ones(4000, bool), stream, with_draws=True)

    widths = []
    score_block = Scorer.__call__

    def noting_width(scorer, codes, *others):
        widths.append(codes.shape[1])
        return score_block(scorer, codes, *others)

    monkeypatch.setattr(Scorer, "__call__", noting_width)
    wanted = [5, 6, 3990]
    of_few = problem.driver.test_columns(cells, np.isin(np.arange(4000), wanted), stream, with_draws=True)
    assert len(widths) == 2
    if memory is None:  # the blocks are wide, and so are cut down to the wanted columns
        assert sum(widths) == 3
    assert sum(widths) < 4000 / 4
    np.testing.assert_allclose(of_few.estimate.h[wanted], of_all.estimate.h[wanted], atol=1e-6)
    np.testing.assert_allclose(of_few.tests[ADDITIVE].t[wanted], of_all.tests[ADDITIVE].t[wanted], atol=1e-4)
    assert of_few.tests[ADDITIVE].max_t[0] == of_few.tests[ADDITIVE].t[wanted].max()


def test_a_pass_on_a_cluster_asks_only_the_workers_that_hold_a_wanted_column(client, monkeypatch):
    problem = prepare(dask.array.from_array(X, (600, 50)), y, Options())
    received = []
    monkeypatch.setattr(
        "dsel._columns.cluster.join_scores", lambda parts, p: received.extend(parts) or join_scores(parts, p)
    )
    estimate = problem.driver.estimate_entropies(problem.start()[1], np.arange(300) == 170)
    assert [part.columns[0] for part in received] == [150]
    screen = dsel.screen(X, y)
    assert estimate.h[170] == pytest.approx(screen.h[screen.names.index("x170")], abs=1e-6)
