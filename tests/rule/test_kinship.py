"""Related rows: the mixed model against a plain one, the decision to use it, and the ways to pass a kinship."""

import json
import re

import dask.array
import jax
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy import optimize, stats

import dsel
import dsel.jax
from dsel.sklearn import DifferentialSetSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 240
CAUSE = 77
IDS = [f"s{row}" for row in range(N_ROWS)]
SHUFFLED = np.random.default_rng(0).permutation(N_ROWS)


def panel(seed, columns=2100, rows=N_ROWS):
    """Genotypes of four ancestries, and a target that follows only those."""
    random = np.random.default_rng(seed)
    ancestry = random.integers(4, size=rows)
    frequencies = np.clip(random.uniform(0.3, 0.7, columns) + random.normal(0, 0.15, (4, columns)), 0.1, 0.9)
    return random.binomial(2, frequencies[ancestry]).astype(np.uint8), 0.8 * ancestry + random.normal(size=rows)


def kinship_of(calls):
    scores = stats.zscore(calls)
    return scores @ scores.T / calls.shape[1]


X, BY_ANCESTRY = panel(0)
y = BY_ANCESTRY + 1.2 * X[:, CAUSE]
K = kinship_of(X)
NARROW = X[:, 50:110]  # too few columns to stand for a genome
IN_NARROW = CAUSE - 50


def plain_mixed_model(target, design):
    """Give the share by REML, and the inverse of the covariance."""

    def inverse_at(share):
        return np.linalg.inv(share * K + (1 - share) * np.eye(N_ROWS))

    def deviance(share):
        inverse = inverse_at(share)
        information = design.T @ inverse @ design
        residual = target - design @ np.linalg.solve(information, design.T @ inverse @ target)
        determinants = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return determinants + (N_ROWS - design.shape[1]) * np.log(residual @ inverse @ residual)

    share = optimize.minimize_scalar(deviance, bounds=(0, 0.98), method="bounded").x
    return share, inverse_at(share)


def note_with(words, findings):
    (note,) = [note for note in findings.notes if words in note]
    return note


def test_a_screen_gives_the_score_test_of_the_mixed_model():
    age = np.random.default_rng(1).normal(size=N_ROWS).round(1)
    design = np.column_stack([np.ones(N_ROWS), age > 0])
    share, inverse = plain_mixed_model(y, design)
    projection = inverse - inverse @ design @ np.linalg.solve(design.T @ inverse @ design, design.T @ inverse)
    variances = np.einsum("rc,rc->c", X, projection @ X) * (y @ projection @ y) / (N_ROWS - 2)
    screen = dsel.screen(X, y, covariates=age > 0)
    assert screen.z == pytest.approx((y @ projection @ X / np.sqrt(variances))[screen.subsets[:, 0]], abs=0.03)
    noted_share = re.search(r"explains (\d+)%", note_with("mixed model", screen))[1]
    assert int(noted_share) == pytest.approx(100 * share, abs=1)
    assert f"{screen.inflation:.2f}" in note_with("inflation that remains", screen)


def test_an_effect_is_that_of_generalised_least_squares():
    design = np.column_stack([np.ones(N_ROWS), X[:, CAUSE]])
    _, inverse = plain_mixed_model(y, design)
    covariance = np.linalg.inv(design.T @ inverse @ design)
    coefficients = covariance @ design.T @ inverse @ y
    residual = y - design @ coefficients
    margin = stats.t.ppf(0.975, N_ROWS - 2) * np.sqrt(covariance[1, 1] * (residual @ inverse @ residual) / (N_ROWS - 2))
    (step,) = dsel.select(X, y).steps
    assert step.features == (CAUSE,)
    assert step.effect.estimate[0] == pytest.approx(coefficients[1], rel=0.005)
    assert step.effect.high[0] - step.effect.estimate[0] == pytest.approx(margin, rel=0.01)


def test_an_odds_ratio_is_freed_from_ancestry():
    random = np.random.default_rng(0)
    ancestry = random.integers(2, size=1500)
    calls = random.binomial(2, 0.2 + 0.5 * ancestry)
    is_case = random.logistic(size=1500) < 0.6 * (calls - 1) + ancestry
    same_ancestry = 1.0 * (ancestry[:, None] == ancestry)
    plain, mixed = (dsel.select(calls[:, None], is_case, kinship=K).steps[0].effect for K in (False, same_ancestry))
    assert mixed.low[0] < np.exp(0.6) < mixed.high[0]
    assert plain.low[0] > np.exp(0.6)


@pytest.mark.parametrize("cuts", [None, [1.2], [0.7, 1.7]])
def test_ancestry_alone_gives_no_picks(cuts):
    n_with_picks = {None: 0, False: 0}
    for seed in range(8):
        calls, target = panel(seed, rows=150)
        for kinship in n_with_picks:
            classes = target if cuts is None else np.digitize(target, cuts)
            n_with_picks[kinship] += bool(dsel.select(calls, classes, kinship=kinship, max_features=1).names)
    assert n_with_picks[None] <= 1
    assert n_with_picks[False] >= 6


@pytest.mark.parametrize("target", [y, y > 2.4, np.digitize(y, [1.8, 3])], ids=["measured", "two", "three"])
def test_every_backend_finds_the_cause(put, target):
    expected = dsel.select(NARROW, target, kinship=K, backend="numpy", n_draws=4)
    result = dsel.select(put(NARROW), target, kinship=K, n_draws=4)
    assert result.features.tolist() == expected.features.tolist() == [IN_NARROW]
    assert result.steps[0].gain == pytest.approx(expected.steps[0].gain, rel=1e-3)
    assert np.isfinite(result.steps[0].effect.high).all()


def test_dask_gives_the_same():
    result = dsel.select(dask.array.from_array(X, chunks=(-1, 700)), y)
    assert (result.names, result.notes) == ([f"x{CAUSE}"], dsel.select(X, y).notes)


@pytest.mark.slow
def test_jax_takes_a_matrix_and_a_mask():
    rows = np.arange(N_ROWS) % 6 > 0
    options = {"n_levels": 3, "where": rows, "kinship": np.where(rows, K, np.nan)}
    selection = dsel.jax.select(jax.random.key(0), NARROW, y, max_features=3, **options)
    scores = dsel.jax.screen(jax.random.key(0), NARROW, y, **options)
    expected = dsel.screen(NARROW[rows], y[rows], kinship=K[rows][:, rows])
    assert selection.features.tolist() == [IN_NARROW, -1, -1]
    assert np.asarray(scores.score)[expected.subsets[:, 0]] == pytest.approx(expected.score, abs=0.02)

    state = dsel.jax.step(dsel.jax.init(jax.random.key(0), NARROW, y, max_features=3, **options), NARROW, y)
    assert dsel.jax.finish(state, y).features.tolist() == [IN_NARROW, -1, -1]


def test_jax_refuses_a_bad_matrix():
    for kinship, words in ((True, "must be a matrix"), (K[1:, 1:], r"\(240, 240\)"), (np.triu(K), "not symmetric")):
        with pytest.raises(ValueError, match=words):
            dsel.jax.screen(jax.random.key(0), NARROW, y, n_levels=3, kinship=kinship)


def test_labels_and_a_covariate_of_many_levels():
    random = np.random.default_rng(0)
    cage = random.integers(40, size=N_ROWS)
    table = pd.DataFrame(np.array(["red", "green", "blue"])[NARROW]).add_prefix("v")
    table["cage"] = cage
    table["like_cage"] = cage % 3
    target = y + 3.0 * (cage % 3)
    result = dsel.select(table, target, include="cage", categorical="cage", kinship=K)
    assert result.names == ["cage", f"v{IN_NARROW}"]


def test_a_pair_is_found_once():
    calls = NARROW.copy()
    calls[:, 5] = np.where(np.arange(N_ROWS) % 20, calls[:, 4], 1)  # a near copy of a member
    target = BY_ANCESTRY + 2.5 * ((calls[:, 4] + calls[:, 30]) % 2)
    result = dsel.select(calls, target, order=2, kinship=K)
    assert [step.features for step in result.steps] == [(4, 30)]
    assert dsel.screen(calls, target, order=2, kinship=K, top=1).names == [("x4", "x30")]


def test_a_column_that_acts_only_with_a_pick():
    target = y + 2.0 * (X[:, CAUSE] - X[:, CAUSE].mean()) * (X[:, 60] - X[:, 60].mean())
    assert dsel.select(NARROW, target, kinship=K).features.tolist() == [IN_NARROW, 10]


def test_validate_and_the_selector():
    validation = dsel.validate(X, y, folds=2)
    assert validation.fold_picks == [[f"x{CAUSE}"]] * 2
    assert note_with("mixed model", validation)
    assert note_with("inflation that remains", validation)
    assert DifferentialSetSelector(kinship=K).fit(NARROW, y).features_.tolist() == [IN_NARROW]


@pytest.mark.parametrize("kinship", [None, K], ids=["estimated", "given"])
def test_many_rows_use_the_leading_eigenvectors(monkeypatch, kinship):
    monkeypatch.setattr("dsel._problem.kinship.MAX_EXACT_ROWS", 100)
    monkeypatch.setattr("dsel._problem.kinship.N_LEADING_VECTORS", 20)
    screen = dsel.screen(X, y, kinship=kinship)
    assert "20 leading eigenvectors" in note_with("mixed model", screen)
    assert screen.subsets[:, 0][screen.p_value <= 0.05].tolist() == [CAUSE]
    assert screen.inflation == pytest.approx(1, abs=0.15)


def test_a_kinship_that_misses_the_ancestry_gets_a_warning():
    (warning,) = dsel.screen(X, y, kinship=K[SHUFFLED][:, SHUFFLED]).warnings
    assert warning.startswith("The inflation that remains")


# The decision


def one_region(random):
    """Each haplotype is a mosaic of eight founders, so near columns are linked and distant ones are not."""
    founders = random.random((8, 2400)) < 0.4
    stretch = np.cumsum(random.random((2 * N_ROWS, 2400)) < 1 / 300, axis=1)
    founder = np.take_along_axis(random.integers(8, size=(2 * N_ROWS, 100)), stretch, axis=1)
    return founders[founder, np.arange(2400)].reshape(2, N_ROWS, -1).sum(axis=0)


TABLES = {
    "calls": (lambda random: X, True),
    "calls from -1": (lambda random: X - 1.0, True),
    "dosages": (lambda random: np.clip(X + random.normal(0, 0.1, X.shape), 0, 2), True),
    "calls with gaps": (lambda random: np.where(random.random(X.shape) < 0.1, np.nan, X), True),
    "pairs of twins": (lambda random: random.binomial(2, 0.3, (N_ROWS // 2, 2100)).repeat(2, axis=0), True),
    "standardised calls": (lambda random: stats.zscore(X), True),
    "standardised presence": (lambda random: stats.zscore(1.0 * (X > 0)), False),
    "expression in three steps": (lambda random: 2.0 * X - 2, False),
    "too few columns": (lambda random: X[:, :1900], False),
    "unrelated": (lambda random: random.binomial(2, 0.3, X.shape), False),
    "one region": (one_region, False),
    "expression": (lambda random: X + random.normal(size=X.shape), False),
    "presence": (lambda random: X > 0, False),
}


@pytest.mark.parametrize("title", TABLES)
def test_the_table_decides(title):
    make, is_related = TABLES[title]
    screen = dsel.screen(make(np.random.default_rng(0)), y, n_draws=2, n_permutations=1)
    assert any("mixed model" in note for note in screen.notes) == is_related


def test_the_user_decides():
    assert note_with("mixed model", dsel.screen(NARROW, y, kinship=True))
    for options in ({"kinship": False}, {"rule": "paper"}):
        assert not any("mixed model" in note for note in dsel.select(X, y, max_features=1, **options).notes)
    with pytest.raises(ValueError, match="paper's"):
        dsel.select(X, y, kinship=True, rule="paper")


def test_groups_get_a_kinship_if_they_are_compared_with_each_other():
    line = np.arange(2 * N_ROWS) // 2
    plots = y[line] + np.random.default_rng(0).normal(size=len(line))
    result = dsel.select(X[line], plots, groups=line, alpha=0.01)
    assert (result.names, result.warnings) == ([f"x{CAUSE}"], [])
    assert note_with("the groups and the kinship", result)
    unrelated = np.random.default_rng(0).binomial(2, 0.3, X.shape)
    assert note_with("groups' means", dsel.screen(unrelated[line], plots, groups=line))


def test_groups_get_a_kinship_if_the_rows_within_them_are_related():
    for n_batches in (1, 3, N_ROWS // 2):
        assert dsel.select(X, y, groups=np.arange(N_ROWS) % n_batches, alpha=0.01).names == [f"x{CAUSE}"]

    random = np.random.default_rng(0)
    family = np.arange(3 * N_ROWS) // 3
    children = random.binomial(2, X[family] / 2)  # the families differ in ancestry, but their members do not
    target = BY_ANCESTRY[family] + 1.2 * children[:, CAUSE] + random.normal(size=len(family))
    assert dsel.select(children, target, groups=family).steps[0].compared == "within"


def test_separated_classes_keep_a_wide_interval():
    is_case = X[:, CAUSE] == 2
    plain, mixed = (dsel.select(NARROW, is_case, kinship=kinship).steps[0].effect for kinship in (False, K))
    assert np.all(mixed.high / mixed.low >= 0.999 * plain.high / plain.low)


# The user's own kinship

MIXED = K[SHUFFLED][:, SHUFFLED]
MIXED_IDS = np.array(IDS)[SHUFFLED]


def write_ids(path, header=""):
    with open(path, "w") as file:
        file.write(header + "".join(f"{name}\t{name}\n" for name in MIXED_IDS))


def gemma():
    np.savetxt("k.sXX.txt", K, "%.10g", "\t")
    return "k.sXX.txt"


def plink():
    np.savetxt("k.rel", MIXED, "%g", "\t")
    write_ids("k.rel.id", "#FID\tIID\n")
    return "k.rel"


def gcta():
    MIXED[np.tril_indices(N_ROWS)].astype("<f4").tofile("k.grm.bin")
    write_ids("k.grm.id")
    return "k.grm.bin"


def gcta_by_its_stem():
    return gcta().removesuffix(".grm.bin")


def spreadsheet():
    pd.DataFrame(MIXED, MIXED_IDS, MIXED_IDS).to_csv("k.csv", sep=";", decimal=",")
    return "k.csv"


def ids_without_header():
    pd.DataFrame(MIXED, MIXED_IDS).to_csv("k.txt", sep="\t", header=False)
    return "k.txt"


def ids_only_in_header():
    pd.DataFrame(MIXED, columns=MIXED_IDS).to_csv("k.csv", index=False)
    return "k.csv"


def frame():
    return pd.DataFrame(MIXED, MIXED_IDS, MIXED_IDS)[IDS]


def other_scale():
    return 1e40 * (K + 3)


@pytest.fixture
def bed():
    target = np.where(np.arange(N_ROWS) < 10, "NA", y.astype(str))
    to_bed("s.bed", NARROW.astype(float), {"fid": IDS, "iid": IDS, "pheno": target})
    return "s.bed"


@pytest.mark.parametrize(
    "write",
    [gemma, plink, gcta, gcta_by_its_stem, spreadsheet, ids_without_header, ids_only_in_header, frame, other_scale],
)
def test_every_form_of_a_kinship_gives_the_same(bed, write):
    expected = dsel.screen(NARROW[10:], y[10:], kinship=K[10:, 10:])
    screen = dsel.screen(bed, kinship=write())
    assert screen.z[np.argsort(screen.subsets[:, 0])] == pytest.approx(
        expected.z[np.argsort(expected.subsets[:, 0])], abs=0.01
    )
    assert json.loads(json.dumps(screen.to_dict()))["settings"]["kinship"] == screen.settings["kinship"]


def test_a_frame_may_have_numbers_as_ids():
    table = pd.DataFrame(NARROW, pd.Index(100 + np.arange(N_ROWS), name="animal"))
    screen = dsel.screen(table, y, kinship=pd.DataFrame(MIXED, 100 + SHUFFLED, 100 + SHUFFLED))
    assert screen.z == pytest.approx(dsel.screen(table, y, kinship=K).z, abs=0.01)


def test_rows_that_the_kinship_lacks_are_left_out(bed):
    result = dsel.select(bed, kinship=frame().drop(index=IDS[-5:], columns=IDS[-5:]))
    assert result.preparation.n_rows == N_ROWS - 15
    assert "their kinship is missing: 5 of 240" in note_with("their kinship", result)


def test_the_command(bed, report):
    assert "mixed model" in report(bed, "--kinship", plink())["said"]
    assert "mixed model" in report(bed, "--kinship")["said"]
    assert report(bed, "--no-kinship")["settings"]["kinship"] is False


@pytest.mark.parametrize(
    ("kinship", "words"),
    [
        (K[1:, 1:], "239 x 239, but the table has 240 rows"),
        (K[:, 1:], "240 rows and 239 columns"),
        (np.tril(K), "not symmetric"),
        (np.where(np.eye(N_ROWS, k=1), np.nan, K), "no finite number"),
        (K.max() - K, "not their distances"),
        (np.ones(N_ROWS), "square|a row and a column"),
        (0.5, "square matrix"),
        (np.eye(N_ROWS) - 8 * (K - np.diag(K.diagonal())), "far from a covariance"),
        (np.where(np.eye(N_ROWS, k=9) + np.eye(N_ROWS, k=-9), -30, K), "dwarf its diagonal"),
        ("(a matrix)", "pass that as kinship again"),
    ],
)
def test_a_bad_kinship_is_refused(kinship, words):
    with pytest.raises(ValueError, match=words):
        dsel.select(NARROW, y, kinship=kinship)


def test_a_bad_file_is_refused(bed, refusal):
    with open("triangle.rel", "w") as file:
        file.writelines("\t".join(map(str, K[row, : row + 1])) + "\n" for row in range(N_ROWS))
    assert "--make-rel square" in refusal(bed, "--kinship", "triangle.rel")
    path = gcta()
    np.fromfile(path, "<f4")[:-1].tofile(path)
    assert "fill no triangle" in refusal(bed, "--kinship", path)


@pytest.mark.slow
def test_the_mice_have_two_signals_for_hdl(public_data):
    mice = dsel.read(public_data / "mice.bed", target_file=public_data / "mice.pheno", target="HDL")
    result = dsel.select(mice)
    assert [step.table.loci[0][0] for step in result.steps] == ["1", "1"]
    assert result.warnings == []
