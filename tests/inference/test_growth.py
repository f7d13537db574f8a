import math

import numpy as np
import pytest
from scipy import stats

from epicli.inference.growth import estimate_growth, growth_summary, implied_reproduction
from epicli.scenario import load
from tests.support.command import refused, succeed
from tests.support.counts import counts_of

COUNTS = [12, 9, 21, 18, 40, 29, 61, 52, 99, 85]


def model_with(**disease):
    scenario = {"population": 1000, "time": 10, "initial": {"infected": 1}}
    return load({**scenario, "disease": {"R0": 1.3, **disease}}).model


def test_it_is_the_textbook_quasi_poisson_regression():
    design, values = np.vander(np.arange(10.0), 2), np.array(COUNTS)
    slope = np.array([0.2, 2.0])
    for _ in range(30):
        mean = np.exp(design @ slope)
        information = design.T * mean @ design
        slope += np.linalg.solve(information, design.T @ (values - mean))
    dispersion = np.sum((values - mean) ** 2 / mean) / 8
    reach = stats.t.ppf(0.975, 8) * math.sqrt(dispersion * np.linalg.inv(information)[0, 0])
    growth = estimate_growth(counts_of(COUNTS))
    assert dispersion > 2
    assert growth.interval == pytest.approx((slope[0] - reach, slope[0] + reach), rel=1e-9)


@pytest.mark.parametrize("rate", [-0.2, 0.0, 1e-7, 0.3])
@pytest.mark.parametrize("times", [[0, 1, 2, 5, 6, 10, 11], [0, 7, 14, 21, 28]])
def test_exact_running_totals_give_their_rate_across_gaps(rate, times):
    totals = [round(1e11 * (math.expm1(rate * t) / rate if rate else t) / 99) for t in times]
    growth = estimate_growth(counts_of(totals, times=times, cumulative=True))
    assert growth.rate == pytest.approx(rate, abs=1e-8)


@pytest.mark.parametrize("dispersion", [1.01, 8])
def test_intervals_cover_the_true_rate(dispersion):
    rng, mean = np.random.default_rng(1), 60 * np.exp(-0.05 * np.arange(30))
    covered = 0
    for _ in range(300):
        values = rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion)
        low, high = estimate_growth(counts_of(values.tolist())).interval
        covered += low < -0.05 < high
    assert 0.92 < covered / 300 < 0.985


@pytest.mark.parametrize("rate", [-0.1, 0.0, 0.25])
def test_reproduction_numbers_of_closed_form(rate):
    gamma = model_with(generation_time={"dist": "gamma", "shape": 4, "scale": 1.25})
    assert implied_reproduction(gamma, rate) == pytest.approx((1 + 1.25 * rate) ** 4, rel=1e-4)
    fixed = math.exp(2 * rate) * 5 * rate / -math.expm1(-5 * rate) if rate else 1
    assert implied_reproduction(model_with(latent=2, infectious=5), rate) == pytest.approx(fixed)


def test_the_markov_claim_is_that_of_seir_and_needs_no_r0():
    summary = growth_summary(
        estimate_growth(counts_of(COUNTS)), model_with(latent=2, infectious=5, R0=0)
    )
    rate = summary["rate"]
    assert summary["markov"]["R"] == pytest.approx((1 + 2 * rate) * (1 + 5 * rate))
    assert summary["R_low"] < summary["R"] < summary["R_high"]
    assert summary["doubling_time"] == pytest.approx(math.log(2) / rate)
    assert summary["doubling_time_low"] == pytest.approx(math.log(2) / summary["high"])
    assert summary["halving_time"] is None


@pytest.mark.parametrize(
    ("law", "number", "note"),
    [({"dist": "lognormal", "sd": 2}, None, "heavy tail"), ({"dist": "exponential"}, 0, "faster")],
)
def test_a_decline_that_the_course_cannot_have(law, number, note):
    growth = estimate_growth(counts_of(COUNTS[::-1]))
    summary = growth_summary(growth, model_with(infectious={"mean": 10, **law}))
    assert summary["R"] == number
    assert note in summary["notes"][0]


def test_a_window_over_a_peak_is_noted():
    summary = growth_summary(estimate_growth(counts_of(COUNTS + COUNTS[::-1])))
    assert "not steady" in summary["notes"][0]


def saved(folder, values):
    rows = "".join(f"2020-03-{day:02};{value}\n" for day, value in enumerate(values, 1))
    (folder / "cases.csv").write_text("date;$x$ [red]\n" + rows)
    return folder / "cases.csv"


def test_the_command_prints_and_draws(tmp_path):
    (tmp_path / "s.yaml").write_text(succeed("example", "sir").out)
    arguments = ("growth", saved(tmp_path, COUNTS), "--scenario", tmp_path / "s.yaml")
    summary = succeed(*arguments, "--start", "3 March 2020", "--json").json
    assert (summary["data"]["first"], summary["data"]["counts"]) == ("2020-03-03", 8)
    assert summary["growth"]["rate"] == pytest.approx(estimate_growth(counts_of(COUNTS[2:])).rate)
    printed = succeed(*arguments, "--plot", tmp_path / "growth.svg").out
    assert all(words in printed for words in ("Doubling time", "Markov", "$x$ [red]"))
    assert "$x$ [red] per day" in (tmp_path / "growth.svg").read_text()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], [], "needs 3 counts"),
        ([0, 0, 0], [], "no cases"),
        ([0, 0, 5], [], "one end of the window"),
        (COUNTS, ["--start", "03/04/2020"], "year-month-day"),
        (COUNTS, ["--missing", "none"], "--missing"),
        (COUNTS, ["--where", "North"], "COLUMN=VALUE"),
        (COUNTS, ["--set", "disease.R0=2"], "--scenario"),
    ],
)
def test_refusals(tmp_path, values, options, message):
    assert message in refused("growth", saved(tmp_path, values), *options)
