"""Figures, checked by what is on their axes."""

import datetime
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import epicli
from epicli.results import Result
from epicli.results.figures import course, style
from epicli.results.figures.panels import Choices
from epicli.results.figures.results import results_figure
from tests.support.command import refused, succeed
from tests.support.results import FORMAT_1, ODD_NAMES, made_up

GROUPS, ENDEMIC = FORMAT_1 / "groups.h5", FORMAT_1 / "endemic.h5"


def panels(*results, **choices):
    labelled = {f"result {index}": result for index, result in enumerate(results)}
    return results_figure(labelled, Choices(**choices)).axes


def texts(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).findall(".//{*}text")]


def legend(axes):
    return [text.get_text() for text in axes.figure.legends[0].get_texts()]


def drawn(axes, values):
    return any(np.array_equal(line.get_ydata(), values) for line in axes.lines)


def in_memory(path):
    opened = epicli.open(path)
    for name, array in opened.arrays.items():
        opened.arrays[name] = type(array)(opened[name], array.axes, array.unit)
    return opened


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_each_format_gives_the_same_bytes_twice(suffix, start):
    settings = dict(matplotlib.rcParams)
    for stem in "ab":
        succeed("plot", GROUPS, "--kind", "sizes", "-o", f"{stem}.{suffix}")
    assert Path(f"a.{suffix}").read_bytes().startswith(start)
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()
    assert dict(matplotlib.rcParams) == settings


def test_dpi_sets_the_width_in_pixels():
    succeed("plot", GROUPS, "--kind", "sizes", "--dpi", 50, "-o", "a.png")
    assert int.from_bytes(Path("a.png").read_bytes()[16:20]) == 360


def test_without_a_name_the_figure_takes_the_first_free_one():
    Path("groups.png").write_text("mine")
    assert "groups-2.png" in succeed("plot", GROUPS, "--kind", "sizes", "--force").err
    assert Path("groups.png").read_text() == "mine"


def test_the_default_figure_has_a_panel_for_all_that_the_file_holds():
    result = epicli.open(GROUPS)
    titles = " | ".join(axes.get_title("left") for axes in panels(result))
    for words in (*result["group"], "Final size", "Time to extinction", "by age of infection"):
        assert words in titles
    assert any("path to extinction" in a.get_title("left") for a in panels(epicli.open(ENDEMIC)))


def test_the_curves_are_the_engines_values():
    result = epicli.open(GROUPS)
    [axes] = panels(result, kinds=["curves"])
    assert drawn(axes, result["deterministic/infected"])
    low, high = np.quantile(result["stochastic/infected"], [0.025, 0.975], axis=0)
    outline = axes.collections[0].get_paths()[0].vertices
    for time, edges in zip(result["time"], zip(low, high, strict=True), strict=True):
        heights = outline[outline[:, 0] == time, 1]
        assert (heights.min(), heights.max()) == pytest.approx(edges)
    [measure] = result.scenario.model.schedule.interventions
    [shade] = axes.patches
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == (measure.start, result["time"][-1])
    assert axes.get_ylabel() == "Infected (people)"
    assert {"Gaussian 95% band", "95% of simulations", "Intervention"} <= set(legend(axes))


@pytest.mark.parametrize("scale", [1, 1000])
def test_gaussian_bands_stay_between_nobody_and_everybody(scale):
    result = in_memory(GROUPS)
    for path in ("fluctuations/susceptible_sd", "fluctuations/by_group/susceptible_sd"):
        result.arrays[path].values[...] *= scale
    sizes = result.scenario.model.population.sizes
    total, *groups = panels(result, series=["susceptible"])
    for axes, size in zip([total, *groups], [sizes.sum(), *sizes], strict=True):
        low, high = (line.get_ydata() for line in axes.lines if line.is_dashed())
        assert low.min() >= 0
        assert high.max() <= size
        assert scale == 1 or (low[-1], high[-1]) == (0, size)
    if scale == 1:
        low, high = (line.get_ydata()[-1] for line in total.lines if line.is_dashed())
        assert high - low == pytest.approx(3.92 * result["fluctuations/susceptible_sd"][-1], 1e-3)


def test_the_histogram_holds_every_simulation():
    result = epicli.open(GROUPS)
    [axes] = panels(result, kinds=["sizes"])
    shares, edges, _ = axes.patches[0].get_data()
    sizes = result["stochastic/total_infections"]
    assert shares.sum() == pytest.approx(100)
    assert edges[0] < sizes.min() <= sizes.max() < edges[-1]


def test_extinction_stands_beside_its_twin_and_a_log_scale_shows_the_tail():
    result = epicli.open(GROUPS)
    [linear], [log] = (panels(result, kinds=["extinction"], log=log) for log in (False, True))
    assert drawn(linear, 100 * result["extinction/cdf"])
    assert drawn(linear, 100 * result["extinction/markov_cdf"])
    assert drawn(log, 100 * (1 - result["extinction/cdf"]))
    assert (linear.get_yscale(), log.get_yscale()) == ("linear", "log")


@pytest.mark.parametrize("path", [GROUPS, ENDEMIC], ids=lambda path: path.stem)
def test_every_panel_can_overlay_on_a_log_scale(path):
    every = panels(epicli.open(path), epicli.open(path), log=True)
    assert {axes.get_yscale() for axes in every if "by " not in axes.get_title("left")} == {"log"}
    assert legend(every[0])[:2] == ["result 0", "result 1"]


def test_results_with_dates_share_one_calendar():
    early, late = made_up(start_date="2020-02-27"), made_up(start_date="2020-03-01")
    [axes] = panels(late, early, kinds=["curves"])
    assert [line.get_xdata()[0] for line in axes.lines] == [3, 0]
    assert len({line.get_color() for line in axes.lines}) == 2
    axes.figure.draw_without_rendering()
    for tick in axes.get_xticklabels():
        day = datetime.date(2020, 2, 27) + datetime.timedelta(tick.get_position()[0])
        assert tick.get_text().split("\n")[0] == f"{day.day} {day:%b}"


def lockdown(start_date, step=1):
    return epicli.run(
        {
            "population": 1000,
            "time": {"start_date": start_date, "horizon": 30, "step": step},
            "disease": {"R0": 2, "infectious": 5},
            "initial": {"infected": 10},
            "interventions": [{"start": 10, "end": 15, "contact": 0.5}],
        }
    )


def test_each_results_measures_keep_their_dates_on_a_shared_calendar():
    (axes,) = panels(lockdown("2020-03-01"), lockdown("2020-03-21"))
    assert sorted(patch.get_x() for patch in axes.patches) == [10, 30]


def test_incidences_over_different_steps_are_not_called_daily():
    (axes,) = panels(lockdown("2020-03-01"), lockdown("2020-03-01", 7), series=["incidence"])
    assert axes.get_ylabel() == "New infections per output step"


def test_panels_of_one_result_among_several_keep_its_colour():
    with pytest.warns(epicli.EpicliWarning, match="holds nothing of what the figure shows"):
        small = panels(lockdown("2020-03-01"), epicli.open(GROUPS), kinds=["groups"])[0]
    assert style.COLOURS[1] in [line.get_color() for line in small.lines]


def test_users_text_stays_text():
    made_up().save("a.h5")
    succeed("plot", "a.h5", "-o", "a.svg")
    succeed(
        "plot", "a.h5", "a.h5", "--label", "_$y$", "--label", r"\b{", "--kind=curves", "-ob.svg"
    )
    shown = {text.strip("\u200b") for text in texts("a.svg") + texts("b.svg")}
    assert {*ODD_NAMES, "[bold]$a$", "_$y$", r"\b{"} <= shown


def test_a_series_of_the_whole_population_has_no_panel_for_a_group():
    assert "not kept by group" in refused("plot", GROUPS, "--series", "Reff", "--group", "city")


def test_results_of_different_kinds_are_all_named():
    axes, *_ = panels(made_up(), epicli.open(GROUPS), kinds=["sizes", "curves"])
    assert legend(axes)[:2] == ["result 0", "result 1"]


def test_many_groups_are_cut_to_the_highest_peaks():
    result = made_up([f"p{index}" for index in range(40)])
    with pytest.warns(epicli.EpicliWarning, match="20 of 40 groups"):
        titles = {axes.get_title("left") for axes in panels(result, kinds=["groups"])} - {""}
    order = np.argsort(result["deterministic/by_group/infected"].max(axis=0))
    assert titles == set(result["group"][order[20:]])


def test_sampled_courses_average_to_the_means_drawn_beside_them():
    gamma = {"dist": "gamma", "mean": 4, "sd": 2}
    immunity = {
        "duration": gamma,
        "waning": {"shape": "linear", "duration": gamma},
        "final_susceptibility": {"dist": "uniform", "low": 0.5, "high": 1},
    }
    disease = {"contact_rate": 1, "latent": gamma, "infectious": gamma, "correlation": 0.8}
    disease |= {"infectivity": {"shape": "triangle", "peak_fraction": 0.3}, "dispersion": 4}
    scenario = epicli.load(
        {
            "population": 100,
            "time": {"horizon": 10},
            "disease": disease | {"immunity": immunity},
            "initial": {"infected": 1},
        }
    )
    infectivity, _, susceptibility = panels(Result(scenario, {}))
    [kind], rng = scenario.model.course.types, np.random.default_rng(3)
    for axes, sample, source in (
        (infectivity, course.sample_infectivity, kind),
        (susceptibility, course.sample_susceptibility, kind.immunity),
    ):
        [mean] = (line for line in axes.lines if line.get_label() == "Mean")
        ages, expected = mean.get_xydata()[150:700:100].T
        samples = np.array([sample(source, ages, rng) for _ in range(1500)])
        errors = samples.std(axis=0) / np.sqrt(len(samples))
        assert np.all(abs(samples.mean(axis=0) - expected) < 4 * errors)
        assert len(axes.lines) > 20


@pytest.mark.parametrize(
    ("top", "value", "text"), [(1e6, 2e5, "200,000"), (5e6, 5e5, "0.5 M"), (5e6, 0, "0")]
)
def test_large_counts_are_in_millions(top, value, text):
    _, [axes] = style.new_figure()
    axes.set_ylim(0, top)
    style.count_axis(axes.yaxis)
    assert axes.yaxis.get_major_formatter()(value) == text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--series", "infectd"], "Did you mean infected?"),
        (["--group", "north"], "Unknown group 'north'"),
        (["--kind", "sizes"], "the stochastic engine"),
        (["--kind", "pie"], "Choose from: curves"),
        (["--outcome", "a"], "for a sweep"),
        (["--label", "a", "--label", "b"], "one for each input"),
        (["-o", "a.jpg"], ".png, .svg or .pdf"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(options, words):
    assert words in refused("plot", made_up().save("a.h5"), *options)
    assert [path.name for path in Path().iterdir()] == ["a.h5"]
