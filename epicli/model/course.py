"""The random course of one infection."""

from dataclasses import dataclass, replace
from typing import Any

from epicli.model.immunity import PERMANENT, Immunity, ImmunityMix
from epicli.model.laws import Fixed, Law
from epicli.model.shapes import Constant, Density, Shape

# A generation time has no recovery, so a case ends when this share of its infectivity is left.
GENERATION_TAIL = 1e-6


@dataclass(frozen=True)
class CourseType:
    """One kind of course, which an infection follows with probability `share`.

    With latent period L and infectious period D, a person's infectivity at age a is

        contact_rate * relative_infectivity * Z * shape.value(a - L, D),

    where Z is gamma with mean 1 and shape `dispersion` (1 without it). The infection ends at age
    L + D. A Gaussian copula with this `correlation` (at most 0.99 in size) joins L and D.
    """

    infectious: Law
    latent: Law = Fixed(0.0)
    shape: Shape = Constant()
    correlation: float = 0.0
    dispersion: float | None = None
    immunity: Immunity = PERMANENT
    relative_infectivity: float = 1.0
    share: float = 1.0
    name: str = ""

    @classmethod
    def from_generation_time(cls, law: Law, **fields: Any) -> "CourseType":
        end = min(law.support[1], float(law.isf(GENERATION_TAIL)))
        return cls(infectious=Fixed(end), shape=Density(law), **fields)

    @property
    def dependent(self) -> bool:
        """Whether the copula has any effect."""
        return self.correlation != 0 and self.latent.variance > 0 and self.infectious.variance > 0

    def from_onset(self) -> "CourseType":
        """What is left of the course at the start of the infectious period."""
        return replace(self, latent=Fixed(0.0), correlation=0.0)


@dataclass(frozen=True)
class Course:
    """A mixture of types, whose shares are positive and sum to 1."""

    types: tuple[CourseType, ...]

    @property
    def mean_latent(self) -> float:
        return sum(kind.share * kind.latent.mean for kind in self.types)

    @property
    def mean_infectious(self) -> float:
        return sum(kind.share * kind.infectious.mean for kind in self.types)

    @property
    def immunities(self) -> ImmunityMix:
        """The distinct immunities that follow recovery, with their probabilities."""
        shares: dict[Immunity, float] = {}
        for kind in self.types:
            shares[kind.immunity] = shares.get(kind.immunity, 0.0) + kind.share
        return tuple((share, immunity) for immunity, share in shares.items())
