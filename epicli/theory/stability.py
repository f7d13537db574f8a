"""Whether small departures from the endemic state die out, and how they oscillate.

A departure exp(st) of the force sustains itself where det(1 - K(s)) = 0, with K the response of
`life`. K is computed on the imaginary axis alone, where it exists for every law. Nyquist's
criterion counts the roots to the right of the axis, and a rational fit locates those near it.
"""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epicli.model import Model
from epicli.model.arrays import Floats
from epicli.model.profiles import course_profile
from epicli.model.susceptibility import shortfall
from epicli.theory.budget import check_work
from epicli.theory.endemic import equilibrium, steady_state
from epicli.theory.life import Life
from epicli.theory.stages import Values

_NODES = (8, 4)
_LARGEST_TURN = 0.35


@dataclass(frozen=True)
class Stability:
    """`period` and `growth_rate` describe the least damped oscillation, if there is one.

    `slowest_rate` is the real part of the rightmost root that was found, oscillating or not.
    """

    stable: bool
    period: float | None
    growth_rate: float | None
    slowest_rate: float | None


@functools.lru_cache(maxsize=4)
def stability(model: Model, thorough: bool = True) -> Stability | None:
    """None when there is no endemic state. Groups that infection never reaches are left out."""
    if equilibrium(model, thorough) is None:
        return None
    count, life = model.population.count, Life(model, _NODES)
    work = life.work + count**2 + count**3 / 100
    check_work(300e-6 * work, thorough)
    steady = steady_state(model, life)
    if steady is None:  # so close to the threshold that the coarser nodes miss it
        return Stability(True, None, None, None)
    live = steady.force > 0
    # In relative changes of the force, all groups have one scale.
    scale = steady.force[live, None] / steady.force[live]

    def characteristic(frequencies: Floats) -> Values:
        batches = np.array_split(
            frequencies, min(math.ceil(len(frequencies) * work / 1e5), len(frequencies))
        )
        response = np.concatenate([life.response(steady, batch) for batch in batches])
        return np.eye(len(scale)) - scale * response[:, live][:, :, live]

    force = float(np.average(steady.force, weights=steady.incidence))
    frequencies, matrices, turned = _trace(characteristic, _frequencies(model, force))
    ends = np.angle(np.linalg.eigvals(matrices[[0, -1]])).sum(axis=1)
    stable = abs(np.angle(np.exp(1j * ends[0])) + turned - ends[1]) < math.pi / 2
    roots = _roots(frequencies, matrices, steady.incidence[live])
    roots = roots[roots.real < 0] if stable else roots
    waves = roots[roots.imag > 0.02 * np.abs(roots)]
    wave = waves[np.argmax(waves.real)] if len(waves) else None
    return Stability(
        bool(stable),
        None if wave is None else 2 * math.pi / float(wave.imag),
        None if wave is None else float(wave.real),
        float(roots.real.max()) if len(roots) else None,
    )


def _frequencies(model: Model, force: float) -> Floats:
    """From below the slowest time scale to above the fastest, and through immunity's echoes."""
    ages, weights = course_profile(model.course).infectivity.rule()
    interval = float(np.average(ages, weights=weights))
    spread = math.sqrt(np.average((ages - interval) ** 2, weights=weights))
    echo = max(shortfall(immunity).area for immunity in model.immunities) + interval
    low, high = 1e-3 * min(force, 1 / echo), 10 * max(force, 1 / spread)
    band = 3 * math.sqrt(force / interval) + force
    return np.unique(
        np.concatenate(
            [
                np.geomspace(low, high, math.ceil(14 * math.log10(high / low))),
                np.linspace(0, band, min(math.ceil(band * echo), 400) + 2)[1:],
                np.linspace(0, 3 / spread, min(math.ceil(3 * interval / spread), 400) + 2)[1:],
            ]
        )
    )


def _trace(
    characteristic: Callable[[Floats], Values], frequencies: Floats
) -> tuple[Floats, Values, float]:
    """Add frequencies until the matrix changes gently; also give its determinant's total turn."""
    matrices = characteristic(frequencies)
    steps = _log_ratios(matrices[:-1], matrices[1:])
    for _ in range(30):
        rough = np.flatnonzero(np.abs(steps).max(axis=1) > _LARGEST_TURN)
        if not len(rough) or len(frequencies) > 3000:
            break
        middle = (frequencies[rough] + frequencies[rough + 1]) / 2
        added = characteristic(middle)
        steps[rough] = _log_ratios(matrices[rough], added)
        steps = np.insert(steps, rough + 1, _log_ratios(added, matrices[rough + 1]), axis=0)
        frequencies = np.insert(frequencies, rough + 1, middle)
        matrices = np.insert(matrices, rough + 1, added, axis=0)
    return frequencies, matrices, float(steps.imag.sum())


def _log_ratios(before: Values, after: Values) -> Values:
    """Eigenvalues turn little each, even when the determinant of many groups turns a lot."""
    return np.log(np.linalg.eigvals(np.linalg.solve(before, after)))


def _roots(frequencies: Floats, matrices: Values, incidence: Floats) -> Values:
    """The poles of the whole population's response on which two independent fits agree."""
    from scipy.interpolate import AAA

    # An uneven push also excites the modes in which identical groups move against each other.
    push = np.linspace(1, 2, len(incidence))
    response = np.linalg.solve(matrices, push[:, None])[..., 0] @ (incidence * push)
    response /= np.abs(response).max()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fits = [
            AAA(
                1j * frequencies[half::2],
                response[half::2],
                rtol=1e-9,
                max_terms=45,
                clean_up=False,
            )
            for half in (0, 1)
        ]
        poles, others = (fit.poles() for fit in fits)
        strength = np.abs(fits[0].residues() / poles.real)
    distance = np.abs(poles[:, None] - others).min(axis=1, initial=np.inf)
    return poles[(distance < 2e-3 * np.abs(poles)) & (strength > 1e-6)]
