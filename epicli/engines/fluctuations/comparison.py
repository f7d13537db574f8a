"""How simulations agree with the Gaussian law."""

import math
from typing import Any

import numpy as np

from epicli.engines.fluctuations.outcomes import Range
from epicli.engines.output import SERIES_UNITS, Output

_OUTCOMES = ("total_infections", "peak_infected", "peak_time")


def agreement(gaussian: Output, simulated: Output) -> dict[str, Any]:
    """All replicates count, minor outbreaks too. `sampling_error` is that of a simulated sd."""
    count = simulated.summary["replicates"]
    shared = [name for name in SERIES_UNITS if f"stochastic/{name}_sd" in simulated.arrays]
    return {
        "replicates": count,
        "sampling_error": 1 / math.sqrt(2 * (count - 1)) if count > 1 else None,
        "series": {name: {"sd_ratio": _sd_ratio(gaussian, simulated, name)} for name in shared},
        "outcomes": {
            name: _outcome(own, simulated.arrays[f"stochastic/{name}"].values)
            for name in _OUTCOMES
            if (own := gaussian.summary[name])
        },
    }


def _sd_ratio(gaussian: Output, simulated: Output, name: str) -> float | None:
    """Simulated over Gaussian, each as a root mean square over time."""
    expected = np.linalg.norm(gaussian.arrays[f"fluctuations/{name}_sd"].values)
    found = np.linalg.norm(simulated.arrays[f"stochastic/{name}_sd"].values)
    known = simulated.summary["replicates"] > 1 and expected > 0 and found > 0
    return float(found / expected) if known else None


def _outcome(expected: Range, values: Any) -> dict[str, float | None]:
    values = np.asarray(values[:])
    low, high = np.quantile(values, [0.025, 0.975])
    within = (expected["low"] <= values) & (values <= expected["high"])
    coverage = float(within.mean()) if expected["sd"] > 0 else None
    return {"low": float(low), "high": float(high), "coverage": coverage}
