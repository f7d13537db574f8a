"""`epicli extinction`, as a user types it."""

import json

import pytest

import epicli
from tests.support.branching import PAPER, document, solved
from tests.support.command import refused, succeed


def section(*arguments):
    return succeed("extinction", *arguments, "--json").json["extinction"]


def flat(text):
    return " ".join(text.split())


@pytest.fixture
def scenario(tmp_path):
    groups = [
        {"name": "St. Kilda", "population": 1e6, "initial": {"exposed": 40}},
        {"name": "b", "population": 1e6},
    ]
    source = document(PAPER, groups=groups, mixing={"contacts": [[1, 1], [1, 1]]})
    del source["initial"]
    source |= {"time": {"horizon": 300, "start_date": "2020-03-01"}}
    source |= {
        "interventions": [{"start": 20, "R0": 0.5}],
        "engines": {"extinction": {"below": 20}},
    }
    (path := tmp_path / "s.yaml").write_text(json.dumps(source))
    return path


def test_it_works_with_no_file_and_says_what_it_assumed():
    ended = succeed("extinction", "--Reff", 0.8)
    for words in ("Mean 23.42 10.89", "keep the measures for 63 days", "Cases 1, just infected"):
        assert words in flat(ended.out)
    assert max(map(len, ended.out.splitlines())) <= 80
    assert not ended.err


def test_several_cases_have_stable_ages_unless_told_otherwise():
    assert section("--Reff", 0.8, "--infected", 100)["mean"] == pytest.approx(95.69, abs=0.01)
    uniform = section("--Reff", 0.8, "--infected", 100, "--age", "uniform")
    assert uniform["mean"] == pytest.approx(97.94, abs=0.01)


def test_a_heavy_tail_turns_a_defaulted_stable_age_into_a_stationary_one():
    arguments = "--Reff", 0.8, "--infected", 9, "--latent", 0
    arguments += "--infectious", "{dist: lognormal, mean: 5, sd: 4}"
    ended = succeed("extinction", *arguments)
    assert "stationary ages in place of stable" in ended.err
    assert "no Markov twin" in flat(ended.out)
    assert "age: stationary" in refused("extinction", *arguments, "--age", "stable")


def test_repeating_reff_gives_a_table():
    numbers = "--Reff", 0.66, "--Reff", 1, "--Reff", 2
    rows = section(*numbers)
    assert [row["mean"] is None for row in rows] == [False, True, False]
    assert [row["probability"] < 1 for row in rows] == [False, False, True]
    text = flat(succeed("extinction", *numbers, "--simulate", 200).out)
    assert "0.66 100% 19.15" in text
    assert "1 100% infinite" in text
    assert text.count("agree with the equation") == 3


def test_a_stored_result_shows_and_runs_again(tmp_path):
    path, figure = tmp_path / "e.h5", tmp_path / "e.svg"
    arguments = "--Reff", 1.5, "--infected", 2, "--simulate", 500, "--seed", 7
    printed = succeed("extinction", *arguments, "-o", path, "--plot", figure).out
    assert printed in succeed("show", path).out
    assert figure.stat().st_size > 0
    stored = epicli.open(path)
    assert epicli.run(stored.scenario).summary["extinction"] == stored.summary["extinction"]
    assert "--force" in refused("extinction", *arguments, "-o", path)


def test_a_scenario_answers_when_the_lockdown_can_end(scenario):
    assert "until day" in flat(succeed("extinction", scenario).out)
    assert section(scenario, "--below", 5)["start"] > section(scenario)["start"] > 20
    stricter = section(scenario, "--set", "interventions.0.R0=0.2")
    assert stricter["Reff"] == pytest.approx(0.2, abs=0.01)


def test_flags_replace_a_scenarios_cases(scenario):
    found = section(scenario, "--infected", 7, "--Reff", 0.5)
    assert (found["start"], found["infected"]) == (0, 7)
    assert found["mean"] == pytest.approx(solved(PAPER, 0.5, 7, "stable").summary["mean"], rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "--Reff 0.8"),
        ("--Reff -1", "cannot be negative"),
        ("--Reff nan", "--Reff"),
        ("--Reff 900", "too small"),
        ("--Reff 0.8 --infected 0", "no cases"),
        ("--Reff 0.8 --infected 2.5", "whole people"),
        ("--Reff 0.8 --infected 1%", "needs a scenario"),
        ("--Reff 0.8 --age 30", "nobody is still infected"),
        ("--Reff 0.8 --age old", "--age"),
        ("--Reff 0.8 --latent -2", "--latent"),
        ("--Reff 0.8 --below 5", "scenario"),
        ("--Reff 0.8 --Reff 0.9 -o x.h5", "one --Reff"),
        ("--Reff 0.99 --infected 1e5 --age new --simulate 1e4", "at most 300"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    assert cause in refused("extinction", *arguments.split())
