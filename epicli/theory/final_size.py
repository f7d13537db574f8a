"""How many people an epidemic infects when immunity is for life and nobody moves or is born.

Whatever the course, a person escapes with probability exp(-the exposure that all cases cause).
"""

import math

import numpy as np
from scipy.optimize import brentq

from epicli.model.arrays import Floats
from epicli.model.spectrum import spectral_radius
from epicli.theory.fixed_points import ConcaveSystem, reachable
from epicli.theory.start import CRITICAL, Start


def final_size(start: Start) -> Floats:
    """New infections by group, if the conditions of time 0 last."""
    exposure = start.conditions.factor[:, None] * start.exposure
    first = exposure @ start.seeds()
    # A group that could sustain an epidemic has none unless the first cases lead to it.
    reached = reachable(start.offspring, (first > 0) & (start.conditions.susceptibility > 0))
    at_risk = np.where(reached, start.conditions.susceptibility, 0.0)
    return _infections(ConcaveSystem(exposure), at_risk, 1.0, first, at_risk)


def disease_induced_herd_immunity(start: Start) -> Floats:
    """The people in each group infected by the least epidemic that leaves Reff = 1.

    That epidemic runs through a fully susceptible population with all contacts cut by one factor
    (Britton, Ball and Trapman 2020).
    """
    sizes, basic = start.model.population.sizes, start.basic_number
    if basic < CRITICAL:
        return 0 * sizes
    if len(sizes) == 1:
        return sizes * (1 - 1 / basic)
    system, solved = ConcaveSystem(start.exposure), {math.inf: sizes, 1 / basic: 0 * sizes}

    def excess(factor: float) -> float:
        if factor not in solved:
            above = solved[min(known for known in solved if known > factor)]
            solved[factor] = _infections(system, sizes, factor, 0 * sizes, above)
        left = (sizes - solved[factor]).clip(min=0)
        return math.log(max(spectral_radius(left[:, None] * start.exposure), 1e-300))

    factor = brentq(excess, 1 / basic, 1.0, xtol=1e-12, rtol=1e-9)
    excess(factor)
    return solved[factor]


def _infections(
    system: ConcaveSystem, at_risk: Floats, factor: float, first: Floats, above: Floats
) -> Floats:
    def infected(exposure: Floats) -> tuple[Floats, Floats]:
        chance = -np.expm1(-factor * exposure - first)
        return at_risk * chance, factor * at_risk * (1 - chance)

    return system.largest_solution(infected, above)
