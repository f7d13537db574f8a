"""Results to test with that need no engine."""

from pathlib import Path

import numpy as np

from epicli.engines.output import Array, Output
from epicli.results import Result
from epicli.scenario import load

FORMAT_1 = Path(__file__).parents[1] / "results" / "format-1"

ODD_NAMES = ["=1+1", "[red]", "$x$", 'Côte, "sud"', "_low"]


def made_up(names=ODD_NAMES, replicates=4, seed=7, **time):
    """Random numbers in the layout of a run with groups, over six days."""
    scenario = load(
        {
            "name": "[bold]$a$",
            "time": {"horizon": 6, **time},
            "disease": {"R0": 2, "infectious": 3},
            "groups": [{"name": name, "population": 1000} for name in names],
            "initial": {"infected": 10},
        }
    )
    rng, times = np.random.default_rng(seed % 2**32), scenario.model.times
    limit = 100 * rng.random((len(times), len(names)))
    counts = rng.integers(0, 100, (replicates, len(times)))
    ends = np.where(np.arange(replicates) % 2, np.nan, rng.random(replicates))
    group = {"population": 1000.0, "peak_infected": 9.0, "peak_time": 2.5, "total_infections": 50.0}
    summary = {**group, "final_infected": 1.0, "error_estimate": 1e-7}
    deterministic = Output(
        summary | {"by_group": dict.fromkeys(names, group)},
        {
            "deterministic/infected": Array(limit.sum(axis=1), ("time",), "people"),
            "deterministic/by_group/infected": Array(limit, ("time", "group"), "people"),
        },
        {
            "time": Array(times, ("time",), "day"),
            "group": Array(np.array(names, object), ("group",)),
        },
    )
    trial = Output(
        {"seed": seed, "nested": {"missing": float("nan"), "list": [1, 2.5]}},
        {
            "trial/infected": Array(counts, ("replicate", "time"), "people"),
            "trial/extinction_time": Array(ends, ("replicate",), "day"),
            "trial/major": Array(np.isnan(ends), ("replicate",)),
        },
    )
    return Result(scenario, {"deterministic": deterministic, "trial": trial})


def assert_same_arrays(one, other):
    assert sorted(one) == sorted(other)
    for path in one:
        np.testing.assert_array_equal(one[path], other[path], err_msg=path)
        assert one.array(path).axes == other.array(path).axes
        assert one.array(path).unit == other.array(path).unit
