"""Dotted keys, as `--set`, `sweep` and `fit` use them."""

import copy
from pathlib import Path

import pytest

from epicli.errors import InputError
from epicli.scenario import load, parse_assignment
from tests.support.scenarios import scenario

VALID = Path(__file__).parent / "valid"


def changed(name, *assignments, **options):
    return load(VALID / f"{name}.yaml", dict(map(parse_assignment, assignments)), **options)


@pytest.mark.parametrize(
    ("name", "assignment", "value"),
    [
        ("minimal", "Disease.r0=3", 3),
        ("minimal", "time.step=12 hours", 0.5),
        ("minimal", "disease.immunity.duration=1 year", 365.25),
        ("minimal", "disease.infectious={dist: exp, mean: 2}", {"dist": "exponential", "mean": 2}),
        ("minimal", "name=007", "007"),
        ("endemic", "interventions.Lockdown.end=2020-03-01", 60),
        ("endemic", "interventions[1].contact=50%", 0.5),
        ("endemic", "interventions.2={start: 5, R0: 1}", {"start": 5, "R0": 1}),
        ("endemic", "demography=", None),
        ("every-law", "disease.types.9.infectious.components.1.mean=7", 7),
        ("patches", "groups.007.population=2,000", 2000),
        ("patches", "migration.all.007.NO=0.3", 0.3),
        ("tables", "groups.adults.contact=0.5", 0.5),
        ("tables", "mixing.contacts.adults.adults=9", 9),
    ],
)
def test_set_value_is_the_value_read(name, assignment, value):
    assert changed(name, assignment).value_at(assignment.partition("=")[0]) == value


def test_one_way_to_set_something_replaces_the_other():
    found = changed("endemic", "disease.R0=3", "interventions.lockdown.contact=0.2")
    assert found.value_at("disease.doubling_time") is None
    assert found.model.schedule.interventions[0].factor == 0.2
    with pytest.raises(InputError, match="set the same thing"):
        changed("endemic", "disease.R0=3", "disease.growth_rate=0.1")


def test_other_types_share_what_a_set_share_leaves():
    types = [{"name": "a", "share": 0.5}, {"share": 0.4}, {"share": 0.1}]
    found = load(VALID / "minimal.yaml", {"disease.types": types, "disease.types.a.share": 0.75})
    assert [kind.share for kind in found.model.course.types] == pytest.approx([0.75, 0.2, 0.05])


def test_entry_of_a_list_can_be_removed():
    (kept,) = changed("endemic", "interventions.lockdown=").model.schedule.interventions
    assert kept.factor == 0.7


def test_alias_is_changed_in_one_place_only(tmp_path):
    text = (
        "population: 99\ntime: 9\ndisease: {R0: 2, latent: &a {dist: exp, mean: 2}, infectious: *a}"
    )
    (tmp_path / "alias.yaml").write_text(text)
    found = load(tmp_path / "alias.yaml", {"disease.latent.mean": 3, "initial.infected": 1})
    assert (found.model.course.mean_latent, found.model.course.mean_infectious) == (3, 2)


def test_changes_leave_the_original_alone():
    data = scenario(1, always=["groups", "types"])
    before, first = copy.deepcopy(data), load(data)
    resolved, values = first.resolved, {"disease.types.usual.share": 0.1, "groups.0.contact": 2}
    assert first.with_values(values).resolved == load(data, values).resolved != resolved
    assert (data, first.resolved) == (before, resolved)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("disease.R0", "is not KEY=VALUE"),
        ("disease.R0=abc", "^--set: disease.R0: must be a number"),
        ("R0=3", "^--set: R0: unknown key; it belongs under disease"),
        ("disease..R0=3", "^--set: disease..R0: is not a dotted key"),
        ("disease.R0=", "line 3 with --set: disease: needs one of R0"),
        ("interventions.2.start=3", "has no entry '2'; it is empty, so start with position 0"),
        ("population=5", "line 4: initial.infected: is 10, more than the population of 5"),
    ],
)
def test_wrong_assignment(assignment, message):
    with pytest.raises(InputError, match=message):
        changed("minimal", assignment)


def test_engines():
    assert changed("minimal").engines.names == ("deterministic",)
    added = changed("minimal", "engines.stochastic.replicates=7").engines
    assert added.names == ("deterministic", "stochastic")
    chosen = changed("endemic", engines=["Extinction", "stochastic"]).engines
    assert chosen.names == ("stochastic", "extinction")
    assert chosen.stochastic.seed == 2**53 + 1
    assert chosen.extinction.below == pytest.approx(20)
    with pytest.raises(InputError, match="did you mean stochastic"):
        changed("minimal", engines=["stochastc"])


def test_sweep_values_take_the_units_of_their_key():
    assert changed("study").sweep == {
        "disease.R0": [1.5, 2, 2.5, 3],
        "interventions.closure.start": [5, 7, "2020-03-15"],
    }


@pytest.mark.parametrize(
    ("key", "span", "values"),
    [
        ("disease.R0", "from: 0.1, to: 0.4, count: 4", [0.1, 0.2, 0.3, 0.4]),
        ("disease.latent", "from: 0, to: 2 weeks, count: 3", [0, 7, 14]),
        ("population", "from: 100, to: 1e4, count: 3, spacing: log", [100, 1000, 10_000]),
        ("engines.stochastic.seed", "from: 1, to: 3, count: 3", [1, 2, 3]),
    ],
)
def test_sweep_range(key, span, values):
    assert changed("minimal", f"sweep.{key}={{{span}}}").sweep == {key: values}


def test_bounds_of_a_fit_take_the_units_of_their_key():
    assert changed("study").fit.free == {"disease.R0": (1, 10), "fit.delay.mean": (0.5, 7)}


def test_bounds_may_need_the_other_free_keys_to_move():
    free = {"interventions.0.start": (5, 60), "interventions.0.end": (20, 90)}
    measure = {"start": 25, "end": 45, "contact": 0.5}
    assert (
        load(
            VALID / "study.yaml", {"interventions": [measure], "sweep": None, "fit.free": free}
        ).fit.free
        == free
    )
