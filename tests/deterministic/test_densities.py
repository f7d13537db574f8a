"""The densities by age of infection and by time since recovery."""

import numpy as np
import pytest
from scipy import special

import epicli
from tests.support.stages import StageModel, erlang

N = 1e6


def run(disease=(), initial=(), **keys):
    return epicli.run(
        {
            "time": {"horizon": 40},
            "disease": {"contact_rate": 0.5, "infectious": erlang(4, 5), **dict(disease)},
            "initial": {"infected": 20_000, **dict(initial)},
            "engines": {"deterministic": {"age_density": True}},
            **({} if "groups" in keys else {"population": N}),
            **keys,
        }
    )


def test_the_age_density_is_past_incidence_thinned_by_recovery():
    result = run()
    young = result["age"][:] < 20
    ages, density = result["age"][:][young], result["deterministic/age_density"][20][young]
    then = StageModel(N, 0.5, (4, 5)).solve(20_000, 20 - ages[::-1])
    incidence = (0.5 * then["susceptible"] * then["infectious"] / N)[::-1, 0]
    assert density == pytest.approx(incidence * special.gammaincc(4, ages * 0.8), rel=1e-4, abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"disease": {"latent": 2, "infectious": 5}},
        {"initial": {"age": "stable"}, "demography": {"life_expectancy": 100}},
        {"initial": {"age": "uniform"}},
        {"initial": {"age": erlang(2, 3)}, "interventions": [{"start": 9, "contact": 0.3}]},
        {"disease": {"latent": erlang(2, 3)}, "initial": {"infected": None, "infectious": 20_000}},
        {
            "groups": [{"name": "a", "population": 7e5}, {"name": "b", "population": 3e5}],
            "migration": {"infected": [[0, 0.2], [0.01, 0]]},
        },
    ],
)
@pytest.mark.filterwarnings("ignore:recovery_density")
def test_the_age_density_adds_up_to_the_infected(changes):
    result = run(**changes)
    prefix = "deterministic/by_group" if "groups" in changes else "deterministic"
    total = np.trapezoid(result[f"{prefix}/age_density"][:], result["age"][:], axis=1)
    infected = result[f"{prefix}/infected"][:]
    assert total == pytest.approx(infected, abs=0.002 * infected.max())


def test_the_recovery_density_is_past_recoveries_when_nobody_is_reinfected():
    result = run({"infectious": erlang(1, 5)})
    ages, density = result["since_recovery"][:], result["deterministic/recovery_density"][30]
    inside = (ages > 0.5) & (ages < 29.5)
    then = StageModel(N, 0.5, (1, 5)).solve(20_000, 30 - ages[inside][::-1])
    assert density[inside] == pytest.approx(then["infectious"][::-1, 0] / 5, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"disease": {"immunity": {"duration": erlang(2, 10), "final_susceptibility": 0.6}}},
        {
            "disease": {"immunity": {"duration": 3, "waning": {"shape": "linear", "duration": 15}}},
            "initial": {"recovered": 200_000, "since_recovery": erlang(2, 8)},
        },
    ],
)
def test_the_recovery_density_adds_up_to_the_uninfected_who_had_it(changes):
    result = run(**changes, time={"horizon": 40, "step": 0.1})
    series = {name: result[f"deterministic/{name}"][:] for name in ("force", "infected")}
    exposure = np.append(0, np.cumsum(series["force"][1:] + series["force"][:-1]) * 0.05)
    naive = (N - 20_000 - changes.get("initial", {}).get("recovered", 0)) * np.exp(-exposure)
    total = np.trapezoid(result["deterministic/recovery_density"][:], result["since_recovery"][:])
    assert total == pytest.approx(N - naive - series["infected"], abs=2e-4 * N)


def test_a_pulse_restarts_the_time_since_recovery():
    result = run(vaccination=[{"at": 10, "share": 1.0}])
    ages, density = result["since_recovery"][:], result["deterministic/recovery_density"][25]
    uninfected = N - result["deterministic/infected"][10]
    assert density[ages > 15.5].max() < 1
    assert np.trapezoid(density * (abs(ages - 15) < 0.15), ages) == pytest.approx(uninfected, 0.02)
