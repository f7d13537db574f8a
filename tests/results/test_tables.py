"""Tables, as a terminal and a pipe get them."""

import datetime
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import epicli
from epicli.cli.example import examples
from epicli.results.tables import formats
from epicli.results.tables.glossary import axis_label
from tests.support.command import refused, succeed
from tests.support.results import FORMAT_1, ODD_NAMES, made_up

RESULTS = sorted(FORMAT_1.glob("*.h5"))


@pytest.mark.parametrize(
    ("show", "value", "text"),
    [
        (formats.number, 2.4999999999, "2.5"),
        (formats.number, -0.0, "0"),
        (formats.number, 999.96, "1,000"),
        (formats.number, 1234567.8, "1,234,568"),
        (formats.number, 5.116e-8, "5.116e-8"),
        (formats.number, 3e40, "3e40"),
        (formats.number, None, "-"),
        (formats.people, 56.32, "56.3"),
        (formats.people, -1e-9, "0"),
        (formats.share, 0.99999, ">99.9%"),
        (formats.share, 1.0, "100%"),
        (formats.days, 1.0, "1 day"),
        (formats.days, 3652.5, "10 years"),
    ],
)
def test_rounding(show, value, text):
    assert show(value) == text


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_a_rounded_number_keeps_four_digits_in_little_room(value):
    text = formats.number(value)
    assert float(text.replace(",", "")) == pytest.approx(value, rel=5e-4, abs=1e-320)
    assert len(text) <= 18


def test_a_time_falls_on_the_date_that_has_begun():
    assert formats.day(1.9, datetime.date(2020, 2, 28)) == "day 1.9 (2020-02-29)"
    assert formats.day(4e6, datetime.date(2020, 2, 28)) == "day 4,000,000"


@pytest.mark.parametrize(
    ("path", "label"),
    [
        ("stochastic/peak_infected/mean", "Peak infected, mean (people)"),
        ("deterministic/by_group/old/peak_time", "Time of the peak, old (days)"),
        ("extinction/quantiles/0.95", "Time to extinction, 95% quantile (days)"),
        ("analysis/outbreak_probability", "Outbreak probability"),
    ],
)
def test_outcomes_are_named_with_their_units(path, label):
    assert axis_label(path) == label


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_piped_tables_are_plain_and_fit_80_columns(path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "200")
    text = succeed("show", path, encoding="ascii").out
    assert "Provenance" in text
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"\x1b|\?| $|\bnan\b|None", text, re.MULTILINE)


def test_the_tables_give_the_summarys_values():
    path = FORMAT_1 / "groups.h5"
    summary, text = epicli.open(path).summary, succeed("show", path).out
    for section in summary["deterministic"], *summary["deterministic"]["by_group"].values():
        assert f"{round(section['total_infections']):,}" in text
    for outcome in (summary[engine]["peak_infected"] for engine in ("stochastic", "fluctuations")):
        assert re.search(f"Peak infected +{round(outcome['mean']):,} ", text)
    assert succeed("show", path, "--json").json == summary


def test_a_horizon_may_be_a_date():
    dates = "--set", "time={start_date: 2020-03-01, horizon: 2020-04-01}"
    text = succeed("run", examples()["sir"], "--engine", "deterministic", *dates).out
    assert "by day 31 (2020-04-01)" in text


def test_everyone_but_for_rounding_is_still_a_share():
    assert formats.people_among(2000.0001, 2000) == "2,000 (100%)"
    assert formats.people_among(3000, 2000) == "3,000 (1.5 a head)"


def test_minor_outbreaks_stand_apart_from_major_ones():
    one_case = ["--set", "initial.infected=1", "--engine", "stochastic"]
    text = succeed("run", examples()["sir"], "-o", "a.h5", *one_case).out
    sizes = epicli.open("a.h5")["stochastic/total_infections"]
    major, minor = text.split("Major outbreaks")[1].split("Minor outbreaks")
    assert re.search(f"Total infections +{round(sizes[sizes > 5000].mean()):,} ", major)
    assert re.search(f"Total infections +{sizes[sizes < 5000].mean():.3g} ", minor)
    assert re.search(f"or more +{(sizes > 5000).sum()} ", text)


@pytest.mark.parametrize("terminal", [False, True])
def test_users_text_stays_text(terminal):
    text = succeed("show", made_up().save("a.h5"), terminal=terminal).out
    assert all(name in text for name in ODD_NAMES)


def test_control_characters_do_not_reach_the_terminal():
    assert formats.printable("a\x1b[2J\nb") == "a\\x1b[2J b"


def test_long_names_wrap_and_numbers_stay_whole():
    result = made_up(["Provence-Alpes-Côte d'Azur " * 2 + "東京", "b"], start_date="2020-01-01")
    result.summary["deterministic"]["by_group"]["b"]["population"] = 8e9
    result.summary["deterministic"]["by_group"]["b"]["total_infections"] = 6_178_608_699.0
    text = succeed("show", result.save("a.h5")).out
    assert re.search(r"\n  b +8,000,000,000 +9 +2020-01-03 +6,178,608,699 +77.2\n", text)
    assert max(map(cell_len, text.splitlines())) <= 80


def test_a_long_list_of_groups_is_cut_and_says_so():
    assert "And 70 more" in succeed("show", made_up([f"p{n}" for n in range(100)]).save("a.h5")).out


def test_a_section_with_no_layout_is_listed_key_by_key():
    assert re.search(r"nested list 2 +2.5", succeed("show", made_up().save("a.h5")).out)


@pytest.mark.parametrize(("encoding", "full"), [("utf-8", "█"), ("ascii", "#")])
@pytest.mark.parametrize("columns", [50, 200])
def test_a_terminal_gets_the_curve_with_its_peak_in_place(encoding, full, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    result = made_up(step=0.01)
    result.arrays["deterministic/infected"].values[:] = 0
    result.arrays["deterministic/infected"].values[150] = 900  # a quarter of the way
    text = succeed("show", result.save("a.h5"), terminal=True, encoding=encoding).out
    lines = re.sub(r"\x1b\[.*?m", "", text).split("People infected\n")[1].splitlines()
    top, axis = lines[0], lines[6]
    assert top.split() == ["900", full]
    start = axis.index("day 0")
    assert (top.index(full) - start) / (len(axis) - start) == pytest.approx(0.25, abs=0.03)
    assert len(axis) <= min(columns, 80)
    assert "People infected" not in succeed("show", "a.h5").out


def test_show_gives_the_scenario_the_arrays_or_the_provenance_alone(tmp_path):
    result = made_up(start_date="2020-01-01")
    (tmp_path / "s.yaml").write_text(succeed("show", result.save("a.h5"), "--scenario").out)
    assert epicli.load("s.yaml").resolved == result.provenance.scenario
    arrays = succeed("show", "a.h5", "--arrays", "--json").json["arrays"]
    assert arrays["trial/infected"] == {
        "axes": ["replicate", "time"],
        "shape": [4, 7],
        "unit": "people",
    }
    assert succeed("show", "a.h5", "--provenance", "--json").json["provenance"]["seed"] == 7
    assert "only one" in refused("show", "a.h5", "--arrays", "--scenario")
