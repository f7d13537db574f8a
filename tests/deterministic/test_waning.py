"""Gradual waning, against a plain solver that follows every cohort."""

import numpy as np
import pytest

import epicli
from tests.support.stages import StageModel, erlang

HORIZON, RECOVERY, CONTACT = 60, 0.25, 0.7


def plain_infected(curves, step, recovered=0.0, since=0.0):
    """Euler's method for shares. `curves` pairs probabilities with susceptibility by age."""
    ages = step * np.arange(round((HORIZON + since) / step) + 1)
    chances = np.array([chance for chance, _ in curves])
    levels = np.array([curve(ages) for _, curve in curves])
    cohorts, naive, infected = np.zeros_like(levels), 0.99 - recovered, [0.01]
    cohorts[:, round(since / step)] = recovered * chances
    for _ in range(round(HORIZON / step)):
        exposure, recoveries = CONTACT * infected[-1] * step, RECOVERY * infected[-1] * step
        caught = cohorts * levels * exposure
        infected.append(infected[-1] + naive * exposure + caught.sum() - recoveries)
        naive *= 1 - exposure
        cohorts = np.column_stack([recoveries * chances, (cohorts - caught)[:, :-1]])
    return np.array(infected[:: round(1 / step)])


def reference(curves, **start):
    first, second, third = (plain_infected(curves, h, **start) for h in (1 / 16, 1 / 32, 1 / 64))
    return (first - 6 * second + 8 * third) / 3


def infected(immunity, **initial):
    disease = {"contact_rate": CONTACT, "infectious": erlang(1, 4), "immunity": immunity}
    initial = {"infected": 10_000, **initial}
    case = {"population": 1e6, "time": {"horizon": HORIZON}, "disease": disease, "initial": initial}
    return epicli.run(case)["deterministic/infected"][:] / 1e6


def ramp(delay, duration, level=1.0):
    return lambda age: level * np.clip((age - delay) / duration, 0, 1)


def either(*values):
    return {"dist": "table", "values": list(values), "weights": [1] * len(values)}


CASES = {
    "linear": ({"waning": {"shape": "linear", "duration": 20}}, [(1, ramp(0, 20))]),
    "exponential after a delay": (
        {"duration": 5, "waning": {"shape": "exponential", "duration": 12}},
        [(1, lambda age: 1 - np.exp(-np.maximum(age - 5, 0) / 12))],
    ),
    "a table with a flat start": (
        {"waning": {"shape": "table", "x": [0, 0.25, 0.5, 1], "values": [0, 0, 0.6, 0.8]}},
        [(1, lambda age: np.interp(age / 16, [0.25, 0.5, 1], [0, 0.6, 0.8]))],
    ),
    "random delay, pace and level": (
        {
            "duration": either(0, 6),
            "waning": {"shape": "linear", "duration": either(8, 30)},
            "final_susceptibility": either(0.3, 1),
        },
        [(1 / 8, ramp(a, b, c)) for a in (0, 6) for b in (8, 30) for c in (0.3, 1)],
    ),
}
CASES["a table with a flat start"][0]["waning"]["duration"] = 16


@pytest.mark.parametrize("name", CASES)
def test_each_form_of_waning(name):
    immunity, curves = CASES[name]
    assert infected(immunity) == pytest.approx(reference(curves), abs=3e-6)


def test_a_continuous_level_enters_by_its_whole_law():
    waning = {"shape": "linear", "duration": 10}
    found = infected(
        {"waning": waning, "final_susceptibility": {"dist": "uniform", "low": 0, "high": 1}}
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    curves = [(w / 2, ramp(0, 10, (1 + x) / 2)) for x, w in zip(nodes, weights, strict=True)]
    assert found == pytest.approx(reference(curves), abs=3e-6)
    assert np.abs(found - infected({"waning": waning, "final_susceptibility": 0.5})).max() > 0.01


def test_people_who_recovered_before_time_0():
    immunity, curves = CASES["exponential after a delay"]
    for since in (2, 9):
        found = infected(immunity, recovered=600_000, since_recovery=since)
        assert found == pytest.approx(reference(curves, recovered=0.6, since=since), abs=3e-6)


def test_a_heavy_tailed_time_since_recovery_only_matters_by_who_is_still_immune():
    since = {"dist": "lognormal", "meanlog": 3, "sdlog": 2}
    found = infected({"duration": erlang(1, 30)}, recovered=600_000, since_recovery=since)
    scores, weights = np.linspace(-9, 9, 2001), np.exp(-(np.linspace(-9, 9, 2001) ** 2) / 2)
    still = np.average(np.exp(-np.exp(3 + 2 * scores) / 30), weights=weights)
    ode = StageModel(1e6, CONTACT, (1, 4), immune=(1, 30))
    truth = ode.solve(10_000, np.arange(HORIZON + 1.0), 600_000 * still)
    assert found == pytest.approx(truth["infectious"][:, 0] / 1e6, abs=1e-6)
