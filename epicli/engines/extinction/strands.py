"""A course as a mixture of strands, in each of which the two periods are independent."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from epicli.engines.extinction.measures import Measure, law_measure, score_measure
from epicli.model import Course, CourseType


@dataclass(frozen=True, eq=False)
class Strand:
    """People of one type, with the law of the time until their onset and of their period.

    `onset` is the latent period of a new case. It is negative for those already infectious, who
    count only if their period is not yet over.
    """

    kind: CourseType
    share: float
    onset: Measure
    period: Measure

    @property
    def episode(self) -> Hashable:
        """Strands that agree in this have the same future from their onset."""
        kind = self.kind
        return kind.shape, kind.relative_infectivity, kind.dispersion, self.period


def still_infected(strand: Strand) -> float:
    """The strand's people whose infection is not over at time 0."""
    onsets, weights = strand.onset.rule(np.append(-strand.period.edges, 0.0))
    lasting = strand.period.tail(np.where(onsets < 0, -onsets * (1 + 1e-12), -1.0))
    return strand.share * float(weights @ lasting)


@functools.lru_cache(maxsize=16)
def course_strands(course: Course, depth: int) -> tuple[Strand, ...]:
    return tuple(strand for kind in course.types for strand in _strands(kind, depth))


def _strands(kind: CourseType, depth: int) -> list[Strand]:
    if not kind.dependent:
        periods = (law_measure(law, depth) for law in (kind.latent, kind.infectious))
        return [Strand(kind, kind.share, *periods)]
    # Two correlated normal scores are independent, given a factor that they have in common.
    strength = abs(kind.correlation)
    load, spread = math.sqrt(strength), math.sqrt(1 - strength)
    factors = np.arange(-5.5, 7.0, 1.3 * spread / math.sqrt(1 + strength))
    if kind.correlation < 0:
        factors = np.arange(-6.5, 7.0, factors[1] - factors[0])
    chances = np.exp(-(factors**2) / 2)
    return [
        Strand(
            kind,
            kind.share * chance / chances.sum(),
            score_measure(kind.latent, math.copysign(load, kind.correlation) * factor, spread),
            score_measure(kind.infectious, load * factor, spread),
        )
        for factor, chance in zip(factors, chances, strict=True)
    ]
