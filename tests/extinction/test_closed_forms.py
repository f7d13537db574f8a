"""The extinction equation against exact answers, and against the paper's first-order scheme."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize

from tests.support.branching import (
    PAPER,
    exponential,
    first_order_scheme,
    gamma,
    lognormal,
    solved,
    uniform,
)

MARKOV = {"infectious": exponential(5)}


def birth_and_death(time, number):
    if number == 1:
        return time / (5 + time)
    decay = np.exp(-abs(number - 1) / 5 * time)
    return (1 - decay) / (1 - min(number, 1 / number) * decay)


@pytest.mark.parametrize(
    ("number", "mean", "rate", "twin"),
    [(0.66, 19.151938, -0.06773197, 8.205143), (0.8, 23.421168, -0.03693615, 10.893379)],
)
def test_the_papers_table(number, mean, rate, twin):
    found = solved(PAPER, number).summary
    assert (found["mean"], found["growth_rate"]) == pytest.approx((mean, rate), rel=1e-5)
    assert found["markov"]["mean"] == pytest.approx(twin, rel=1e-5)


def test_the_papers_scheme_rises_to_the_solution_at_first_order():
    output = solved(PAPER, 0.8)
    waits, cdf = (
        output.coordinates["extinction/wait"].values,
        output.arrays["extinction/cdf"].values,
    )
    gaps = []
    for steps in (2, 4):
        times, scheme = first_order_scheme(0.8, steps, 80)
        gap = np.interp(times, waits, cdf) - scheme
        assert gap[times > 16].min() > 0
        gaps.append(np.interp([20, 40, 80], times, gap))
    assert gaps[0] / gaps[1] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "period",
    [
        5,
        {"dist": "table", "values": [1, 2.3, 4.1, 7.7, 9.9], "weights": [1] * 5},
        gamma(5, 15),
        gamma(5, 0.05),
        lognormal(5, 30),
        {"dist": "weibull", "mean": 5, "sd": 12},
        {"dist": "beta", "a": 0.5, "b": 0.5, "low": 0, "high": 10},
    ],
    ids=["fixed", "table", "singular", "narrow", "lognormal", "weibull", "beta"],
)
@pytest.mark.parametrize("number", [0.5, 0.9999])
def test_under_constant_infectivity_the_mean_depends_on_the_mean_period_alone(period, number):
    """The infected are then a processor-sharing queue, whose busy period is insensitive."""
    found = solved({"infectious": period}, number).summary
    error = abs(found["mean"] / (-5 * math.log(1 - number) / number) - 1)
    assert error < 1e-5
    assert error < found["error_estimate"] + 1e-6 < 1e-4


@pytest.mark.parametrize(
    ("number", "cases", "age"),
    [(0.7, 20, "new"), (0.99, 100_000, "stable"), (0.3, 10**9, 4), (1.5, 3, "stationary")],
)
def test_a_markov_course_gives_the_birth_and_death_law_at_any_age(number, cases, age):
    def running(time):
        return 1 - birth_and_death(time, number) ** cases

    output, end = solved(MARKOV, number, cases, age), (25 + math.log(cases)) * 5 / abs(1 - number)
    times = np.linspace(0, end, 20_001)
    mean = integrate.simpson(running(times), x=times)
    sd = math.sqrt(integrate.simpson(2 * times * running(times), x=times) - mean**2)
    late = optimize.brentq(lambda time: running(time) - 0.05, 0, end)
    for law in (output.summary, output.summary["markov"]):
        found = law["mean"], law["sd"], law["quantiles"]["0.95"], law["probability"]
        assert found == pytest.approx((mean, sd, late, max(number, 1) ** -cases), rel=2e-5)
    waits = output.coordinates["extinction/wait"].values
    for name in ("cdf", "markov_cdf"):
        assert output.arrays[f"extinction/{name}"].values == pytest.approx(
            1 - running(waits), abs=1e-4
        )


@pytest.mark.parametrize(("cases", "age"), [(1, "new"), (1000, "stationary")])
def test_at_the_threshold_extinction_is_certain_but_its_mean_is_infinite(cases, age):
    found = solved(MARKOV, 1, cases, age).summary
    assert (found["probability"], found["mean"], found["sd"]) == (1, None, None)
    each = 0.99 ** (1 / cases)
    for law in (found, found["markov"]):
        assert law["quantiles"]["0.99"] == pytest.approx(5 * each / (1 - each), rel=1e-4)


def test_a_fixed_period_makes_the_distribution_jump():
    quantiles = solved({"infectious": 5}, 0.8).summary["quantiles"]
    assert quantiles["0.05"] == quantiles["0.25"] == pytest.approx(5)
    # F jumps to exp(-Reff), and follows F' = 0.16 F^2 until the next period is up.
    assert quantiles["0.5"] == pytest.approx(5 + (math.exp(0.8) - 2) / 0.16, rel=1e-5)


@pytest.mark.parametrize(
    ("course", "age", "mean"),
    [
        ({"latent": exponential(3), "infectious": exponential(6)}, "uniform", 4.5),
        ({"infectious": gamma(5, 10)}, "uniform", 2.5),
        ({"latent": 2, "infectious": 5}, "uniform", 3.5),
        ({"infectious": lognormal(5, 8)}, "stationary", (25 + 64) / 10),
        ({"latent": 2, "infectious": uniform(4, 8)}, 9, 0.5),
    ],
)
def test_without_contacts_the_time_is_what_is_left_of_the_course(course, age, mean):
    assert solved(course, 0, age=age).summary["mean"] == pytest.approx(mean, rel=1e-5)


def test_superspreading_has_the_negative_binomial_chance_of_extinction():
    chance = optimize.brentq(lambda q: (1 + 2.5 * (1 - q) / 0.1) ** -0.1 - q, 0, 0.99)
    found = solved({"infectious": 5, "dispersion": 0.1}, 2.5, cases=3).summary
    assert found["given_extinction"]
    assert found["probability"] == pytest.approx(chance**3, rel=1e-7)


def test_a_heavy_tail_has_no_growth_rate_and_no_twin():
    output = solved({"infectious": lognormal(5, 4)}, 0.8)
    assert output.summary["growth_rate"] is output.summary["markov"] is None
    assert "extinction/markov_cdf" not in output.arrays
