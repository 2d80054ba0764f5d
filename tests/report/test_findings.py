"""How the findings reach the reader: in text, tables, JSON and pictures."""

import csv
import dataclasses
import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed
from matplotlib.text import Text
from tables import planted

import dsel
from dsel._report.repeat_run import python_call

X, y = planted()


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    """One chromosome, on which rs4 is nearly a copy of the cause rs3."""
    path = tmp_path_factory.mktemp("study") / "study.bed"
    genotypes = X.copy()
    genotypes[2:, 4] = genotypes[2:, 3]
    properties = {
        "sid": [f"rs{number}" for number in range(40)],
        "chromosome": ["7"] * 40,
        "bp_position": 50_000_000 + 100_000 * np.arange(40),
        "allele_1": ["T"] * 40,
        "allele_2": ["C"] * 40,
        "pheno": y + 1,
    }
    to_bed(path, genotypes.astype(np.int8), properties)
    return path


def test_a_variant_names_its_allele_and_shows_its_region(bed):
    result = dsel.select(bed, None)
    effect = result.steps[0].effect
    assert (effect.counted_allele, effect.comparisons, effect.classes) == ("T", ["per T allele"], [2])
    assert effect.low[0] > 1
    assert "overestimated" in str(result)

    (region,) = (axes for axes in result.plot().axes if "or one other" in axes.get_title())
    assert region.get_xlabel() == "position on chromosome 7, Mb"
    (dots,) = region.collections
    positions, heights = dots.get_offsets().T
    assert sorted(positions[np.array(dots.get_linewidths()) > 0]) == [50_300_000, 50_400_000]
    calls = open_bed(bed).read()
    columns = ((positions - 50_000_000) // 100_000).astype(int)
    np.testing.assert_allclose(dots.get_array(), np.corrcoef(calls.T)[result.features[0], columns] ** 2, atol=1e-4)
    screen = dsel.screen(bed, None)
    by_column = screen.p_nominal[np.argsort(screen.subsets[:, 0])]
    np.testing.assert_allclose(heights, -np.log10(by_column[columns]), rtol=0.01, atol=0.01)
    row = result.to_frame().iloc[0]
    assert (row.chromosome, row.counted_allele, row.other_allele, row.n_alternatives) == ("7", "T", "C", 2)


def test_a_screen_names_the_alleles_and_has_positions_on_one_chromosome(bed):
    screen = dsel.screen(bed, None)
    best = screen.to_dict()["candidates"][0]
    assert (best["counted_allele"], best["other_allele"], best["z"]) == ("T", "C", screen.z[0])
    assert re.search(rf" 7 +50,.00,000 +T/C .* {screen.z[0]:.2f} ", str(screen))
    manhattan = screen.plot().axes[1]
    assert manhattan.get_xlabel() == "position on chromosome 7, Mb"
    assert "52" in [label.get_text() for label in manhattan.get_xticklabels()]


def test_a_selection_among_variants_has_their_places_and_the_genomes_plots(bed):
    result = dsel.select(bed, None, min_features=12)
    assert re.search(r" 7 +50,.00,000 +T/C ", str(result))
    assert re.search(r"<td[^>]*>50,400,000</td>", result.to_html())
    assert result.to_dict()["steps"][0]["position"] == result.to_frame().position[0]

    figure = result.plot()
    figure.draw_without_rendering()
    (manhattan,) = (axes for axes in figure.axes if axes.get_title() == "All 40 variants")
    (qq,) = (axes for axes in figure.axes if axes.get_title().startswith("QQ plot"))
    highest = -np.log10(dsel.screen(bed, None).p_nominal.min())
    assert [max(axes.lines[line].get_ydata()) for axes, line in ((manhattan, 2), (qq, 1))] == pytest.approx(
        [highest] * 2, rel=0.01
    )
    assert sorted(label.get_text() for label in manhattan.texts) == sorted(result.names)
    boxes = [Text.get_window_extent(label) for label in manhattan.texts]  # without their lines
    boxes += [manhattan.bbox, manhattan.title.get_window_extent()]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_an_empty_selection_among_variants_has_all_headings(bed):
    result = dsel.select(bed, np.arange(600) % 2, alpha=0.01)
    assert not result.steps
    assert list(result.to_frame()) == list(dsel.select(bed, None).to_frame())


def test_the_call_that_repeats_a_run_names_the_class_file(bed, tmp_path):
    calls = open_bed(bed)
    pd.DataFrame({"IID": calls.iid, "ill": calls.pheno}).to_csv(tmp_path / "classes.csv", index=False)
    result = dsel.select(dsel.read(bed, target_file=tmp_path / "classes.csv", target="ill"))
    assert eval(python_call(result)) == result


def test_covariates_are_no_findings():
    result = dsel.select(X, y, include=[0, 3])
    assert "Selected: x17, x30\nAdjusted for: x0, x3\n" in str(result)
    assert '<p class="answer">Selected: x17, x30</p>' in result.to_html()
    assert "Nothing was selected.\nAdjusted for: x3" in str(dsel.select(X, y, include=[3, 17, 30]))


def test_the_findings_come_before_the_details():
    headings = re.findall("<h2>(.*?)</h2>", dsel.select(X, y, exclude=[0]).to_html())
    assert headings[:3] == ["Findings", "Is it this column, or one like it?", "Notes"]


def test_long_class_labels_are_kept_apart():
    text = str(dsel.select(X, X[:, 3] + np.linspace(0, 1, 600)))
    assert re.search(r"Classes: ≤ [\d.]+ \(150\); > ", text)
    assert re.search(r"rows \| +≤ [\d.]+ \| > [\d.]+, ≤ [\d.]+ \| ", text)


def test_one_pick_beyond_the_printed_tables():
    text = str(dsel.select(*planted(m=3000, causes=(1, 2, 3, 4, 5, 6))))
    assert "have such tables for all 6 picks" in text


def test_the_frame_the_csv_and_the_json_agree():
    frame = pd.DataFrame(X[:, [0, 3, 3, 17]], columns=["age", "=a", "b", "c"])
    result = dsel.select(frame, y, include="age")
    table = result.to_frame()
    step = result.steps[0]
    assert table.column.tolist() == ["age", "=a", "c"]
    assert table.loc[1, ["net_gain", "effect", "effect_low", "effect_high"]].tolist() == [
        step.net_gain,
        *step.effect.estimate,
        *step.effect.low,
        *step.effect.high,
    ]
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert list(rows[0]) == list(table.columns)
    assert list(rows[0])[:6] == ["step", "column", "h", "sigma", "gain", "k"]  # as released
    assert (rows[1]["column"], rows[1]["alternatives"]) == ("'=a", "'=a; b")

    saved = result.to_dict()["steps"][0]
    assert saved["net_gain"] == step.net_gain
    weight = pytest.approx([0.5, 0.5])
    assert saved["alternatives"] == {"features": ["=a", "b"], "indices": [1, 2], "weight": weight, "placed": True}
    assert saved["effect"]["high"] == step.effect.high.tolist()
    assert len(dsel.select(X, np.arange(600) % 2).to_frame()) == 0


def test_users_text_stays_text_in_the_effects():
    levels = np.array(["<b>low</b>", "$x^$", "\x1b[2J"])
    result = dsel.select({"<i>a</i>": levels[X[:, 3]], "<i>b</i>": X[:, 3]}, np.array(["<u>0", "$_$"])[y])
    assert not re.search("<[biu]>", result.to_html())
    assert "\x1b" not in str(result) + result.to_csv()


def test_a_step_shows_how_it_compared_the_groups():
    random = np.random.default_rng(0)
    subject = np.arange(1000) // 5
    table = {"dose": random.integers(3, size=1000), "gene": random.integers(3, size=200)[subject]}
    is_ill = random.logistic(size=1000) < table["dose"] + table["gene"] - 2
    result = dsel.select(table, is_ill, groups=subject)
    expected = {"dose": "within", "gene": "between"}
    assert {step.names[0]: step.compared for step in result.steps} == expected
    assert result.to_frame().set_index("column")["compared"].to_dict() == expected
    assert result.to_csv().splitlines()[0].endswith(",compared")
    for name, compared in expected.items():
        assert re.search(rf"{name} .* trend +{compared} ", str(result))
        assert f">{compared}</td>" in result.to_html()
        assert f"{compared} means that" in str(result)


def test_without_groups_nothing_is_said_of_them():
    result = dsel.select(X, y)
    assert [step.compared for step in result.steps] == [None] * 3
    assert "compared" not in str(result) + result.to_csv()


def test_the_legend_of_a_screen_says_which_gain_it_shows():
    assert "gain: bits told beyond chance" in str(dsel.screen(X, y))
    assert "gain: bits told beyond chance" in str(dsel.select(X, y).steps[2].scores)
    assert "gain: its fall" in str(dsel.select(X, y, rule="paper", max_features=1).steps[0].scores)


def test_results_are_equal_in_spite_of_rounding_errors_only():
    result = dsel.select(X, y)

    def with_first_gain_times(factor):
        first, *later = result.steps
        return dataclasses.replace(result, steps=[dataclasses.replace(first, gain=factor * first.gain), *later])

    assert with_first_gain_times(1 + 1e-6) == result
    assert with_first_gain_times(1.01) != result
    assert dsel.select(X, y, max_features=2) != result
