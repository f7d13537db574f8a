"""Ranges that hold an epidemic's outcomes with probability 95%."""

import math

import numpy as np

from epicli.engines.deterministic import Limit
from epicli.engines.fluctuations.joint import between_nodes
from epicli.engines.fluctuations.level import Level
from epicli.engines.fluctuations.refinement import extrapolate
from epicli.engines.fluctuations.stencils import Stencil
from epicli.kernel.fluctuations.state import INFECTED, QUANTITIES
from epicli.model.arrays import Floats

Z95 = 1.959964

# For a two-sided Brownian motion minus t^2 / 2: its mean maximum, and the variance of the time.
_CHERNOFF_HEIGHT = 0.99619
_CHERNOFF_VARIANCE = 2 * _CHERNOFF_HEIGHT / 3

Range = dict[str, float]


def gaussian_range(mean: float, sd: float, most: float, shift: float = 0.0) -> Range:
    low, high = np.clip(mean + shift + Z95 * np.array([-sd, sd]), 0, most)
    return {"mean": float(mean), "sd": float(sd), "low": float(low), "high": float(high)}


def peak_ranges(
    limit: Limit, levels: list[Level], time: float, height: float
) -> dict[str, Range | None]:
    """Around the limit's peak. A plateau has no ranges.

    Chance tilts the curve, which moves the peak. It also roughens it, by single infections and
    recoveries, which moves the peak further and always raises it.
    """
    model, horizon = limit.model, limit.model.horizon
    width = min(2 * levels[0].system.step, horizon / 4)
    near = limit.at(np.clip(time + width * np.array([-1, 0, 1]), 0, horizon))
    sides = np.flatnonzero(np.abs(near.times - time) > width / 2)
    drops = height - near.total("infected")[sides]
    roughness = 2 * np.ptp(near.total("cumulative")) / np.ptp(near.times)
    corner = len(sides) < 2 or any(abs(at - time) < width / 20 for at in model.schedule.breaks)
    variance, tilt = extrapolate(*(_near(level, time, roughness) for level in levels)).clip(0)
    sd, spread, overshoot = math.sqrt(variance), 0.0, 0.0
    if not (corner and drops.min() > _wander(roughness, width, horizon)):
        if len(sides) < 2 or drops.sum() <= 0:
            return {"peak_infected": None, "peak_time": None}
        bend = 2 * np.mean(drops / (near.times[sides] - time) ** 2)
        rough_time = (roughness / bend**2) ** (1 / 3)
        overshoot = _CHERNOFF_HEIGHT * bend * rough_time**2
        spread = math.sqrt(tilt / bend**2 + _CHERNOFF_VARIANCE * rough_time**2)
        if Z95 * spread > horizon / 2:
            return {"peak_infected": None, "peak_time": None}
    return {
        "peak_infected": gaussian_range(height, sd, model.population.total, overshoot),
        "peak_time": gaussian_range(time, spread, horizon),
    }


def _wander(roughness: float, width: float, horizon: float) -> float:
    """The drop beside a corner at which chance would move the peak by a hundredth of the horizon."""
    return width * math.sqrt(roughness / (0.01 * horizon))


def _near(level: Level, time: float, roughness: float) -> Floats:
    """The variances of the number infected, and of its slope without the roughness."""
    step, cells = level.system.step, level.system.cells
    breaks = np.array(level.system.problem.model.schedule.breaks) / step
    # At a corner the peak is found only roughly, and the variance bends too.
    place = next((at for at in breaks if abs(at - time / step) < 0.05), time / step)
    stencil = Stencil.of(np.array([place]), breaks, cells)
    pair = min(int(place), cells - 1) + np.arange(2)
    nodes = np.union1d(stencil.nodes, pair)
    loadings = np.zeros((len(nodes), QUANTITIES, level.system.groups, 1))
    loadings[:, INFECTED] = 1
    found = between_nodes(level, nodes, loadings, lambda: None)[0]
    change = np.diff((nodes == pair[:, None]).astype(float), axis=0)[0]
    variance = stencil.weights @ found.diagonal()[np.isin(nodes, stencil.nodes)]
    return np.array([variance, (change @ found @ change - step * roughness) / step**2])
