"""A sweep's figures, against the result file of each point."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import epicli
from epicli.results.figures.panels import Choices
from epicli.results.figures.sweep import sweep_figure
from tests.support.command import refused, succeed

SCENARIO = """
population: 1000
time: {horizon: 30}
disease: {R0: 2, infectious: {dist: exponential, mean: 4}}
initial: {infected: 50}
engines: {deterministic: {tolerance: 1e-3}, stochastic: {replicates: 5, seed: 1}}
sweep: {disease.infectious.mean: [1 week, 3], disease.R0: [3, 1, 2]}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("sweep")
    (place / "s.yaml").write_text(SCENARIO)
    succeed("sweep", place / "s.yaml", "-o", place / "grid", "--threads", 1)
    return place / "grid"


@pytest.fixture(scope="module")
def peaks(folder):
    """By the mean period, then R0, both rising."""
    found = {}
    for result in map(epicli.open, folder.glob("*.h5")):
        disease = result.provenance.scenario["disease"]
        place = disease["infectious"]["mean"], disease["R0"]
        found[place] = result.summary["deterministic"]["peak_infected"]
    return np.array([[found[mean, r0] for r0 in (1, 2, 3)] for mean in (3, 7)])


def test_curves_run_along_the_longest_parameter(folder, peaks):
    figure = sweep_figure(folder)
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("disease.R0", "Peak infected (people)")
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], peaks[::-1])
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["infectious mean = 7", "infectious mean = 3"]


def test_a_heat_map_puts_each_point_in_its_cell(folder, peaks):
    axes = sweep_figure(folder, Choices(kinds=["heatmap"]), ["deterministic/peak_infected"]).axes[0]
    np.testing.assert_allclose(axes.collections[0].get_array(), peaks)
    assert axes.get_ylabel() == "disease.infectious.mean (days)"


def test_a_mean_of_simulations_has_its_band(folder):
    [axes] = sweep_figure(folder, outcomes=["stochastic/total_infections/mean"]).axes
    assert len(axes.collections) == len(axes.lines) == 2


def test_series_draws_the_epidemic_of_each_point(folder):
    succeed("plot", folder, "--series", "infected", "--log", "-o", "a.svg")
    assert Path("a.svg").read_text(encoding="utf-8").count("R0 = ") == 6


def test_unfinished_points_are_gaps_and_are_mentioned(folder):
    table = Path(shutil.copytree(folder, "grid")) / "sweep.csv"
    table.write_bytes(table.read_bytes().replace(b",done,", b",pending,", 1))
    with pytest.warns(epicli.EpicliWarning, match="5 of the sweep's 6"):
        axes = sweep_figure(table).axes[0]
    assert sum(np.isnan(line.get_ydata()).sum() for line in axes.lines) == 1


def test_what_is_no_sweep_or_no_outcome_is_refused(folder):
    assert "holds no sweep" in refused("plot", ".")
    assert "peak_infected?" in refused("plot", folder, "--outcome", "deterministic/peak_infectd")
    Path(shutil.copytree(folder, "grid"), "sweep.json").write_text("{")
    assert "Run `epicli sweep` on it again" in refused("plot", "grid")
