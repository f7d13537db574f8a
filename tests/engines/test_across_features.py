"""What must hold of any scenario, in every engine, on scenarios drawn across all features."""

import functools

import numpy as np
import pytest

import epicli
from tests.support.scenarios import scenario

pytestmark = [
    pytest.mark.filterwarnings("ignore::epicli.EpicliWarning"),
    pytest.mark.parametrize(
        "seed",
        [*range(8, 16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(100, 300))],
    ),
]

N, REPLICATES, HORIZON = 20_000, 200, 24
COUNTS = ("susceptible", "exposed", "infectious", "infected", "recovered", "cumulative")


def run(seed, step, **engines):
    case = scenario(seed, population=N, horizon=HORIZON)
    limit = {"deterministic": {"tolerance": 1e-4}}
    return epicli.run(
        case | {"time": {"horizon": HORIZON, "step": step}, "engines": limit | engines}
    )


@functools.cache
def everything(seed):
    return run(seed, 1, stochastic={"replicates": REPLICATES, "seed": seed}, fluctuations={})


def test_counts_add_up(seed):
    result = everything(seed)
    for engine in ("deterministic", "stochastic"):
        series = {name: result[f"{engine}/{name}"][:] for name in (*COUNTS, "incidence")}
        assert all(values.min() >= 0 for values in series.values())
        assert np.allclose(series["exposed"] + series["infectious"], series["infected"])
        assert np.allclose(series["incidence"].cumsum(axis=-1), series["cumulative"])
        assert np.diff(series["cumulative"]).min() >= 0
        people = series["susceptible"] + series["infected"] + series["recovered"]
        if engine == "stochastic" and "demography" in scenario(seed):
            # Births and deaths balance only on average.
            assert np.abs(people.mean(axis=0) - N).max() < 5 * np.sqrt(N / REPLICATES)
        else:
            assert np.allclose(people, N, rtol=1e-7, atol=0)


def test_the_output_step_changes_nothing(seed):
    daily, sparse = everything(seed), run(seed, 3, stochastic={"replicates": 2, "seed": seed})
    for name in COUNTS:
        limit, simulated = f"deterministic/{name}", f"stochastic/{name}"
        assert sparse[limit][:] == pytest.approx(daily[limit][::3], rel=1e-12, abs=1e-9)
    assert sparse.summary["deterministic"] == daily.summary["deterministic"]
    simulated = "stochastic/cumulative"
    assert np.array_equal(sparse[simulated][:], daily[simulated][:2, ::3])


def test_simulations_centre_on_the_limit(seed):
    result = everything(seed)
    for name in COUNTS:
        simulated, limit = result[f"stochastic/{name}"][:], result[f"deterministic/{name}"][:]
        error = simulated.std(axis=0) / np.sqrt(REPLICATES)
        # The mean of a finite population is off by a few people, whatever its size.
        assert np.all(np.abs(simulated.mean(axis=0) - limit) < 4.5 * error + 0.001 * N), name


def test_simulations_spread_as_the_fluctuations_say(seed):
    result = everything(seed)
    for name in COUNTS:
        simulated, sd = result[f"stochastic/{name}"][:], result[f"fluctuations/{name}_sd"][:]
        # The sd of 200 replicates has a standard error of 5%.
        assert simulated.std(axis=0) == pytest.approx(sd, rel=0.25, abs=1), name
