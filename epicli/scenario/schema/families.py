"""The families of laws that a few parameters set."""

import itertools
import math
from collections.abc import Collection
from typing import Annotated, Any, ClassVar

from scipy.optimize import brentq

from epicli.errors import InputError
from epicli.model import laws
from epicli.scenario import limits, quantities
from epicli.scenario.problems import Problem, listing, refusal
from epicli.scenario.schema import fields
from epicli.scenario.schema.base import Context, Problems, Section, key
from epicli.scenario.schema.fields import Kind, bounded

# Outside these bounds on sd / mean, a law cannot be told from a fixed value or a pure tail.
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 30.0


def _value(value: Any, context: Context) -> float:
    return float((fields.SHARE if context.levels else fields.DURATION).read(value, context))


def _positive_value(value: Any, context: Context) -> float:
    if (amount := _value(value, context)) == 0:
        raise InputError("must be above 0; for a law that is always 0, write 0 in its place")
    return amount


VALUE = Kind(_value, fields.DURATION.form)
Value = Annotated[float, VALUE]
PositiveValue = Annotated[float, Kind(_positive_value, VALUE.form)]
ShapeNumber = Annotated[float, bounded(quantities.number, 1e-3, 1e9)]
PositiveRate = Annotated[float, bounded(quantities.rate, 1e-9, limits.FACTOR)]


class LawForm(Section):
    """`ways` lists the sets of parameters that determine the law."""

    ways: ClassVar[tuple[tuple[str, ...], ...]] = ()
    synonyms = {"std": "sd"}  # noqa: RUF012
    hints = {  # noqa: RUF012
        "min": "low",
        "max": "high",
        "alpha": "a",
        "beta": "b",
        "mu": "meanlog",
        "sigma": "sdlog",
        "variance": "give its square root, as sd",
    }

    dist: Annotated[str, Kind(lambda value, _: value, {})] = key("The family of the law.")

    def build(self) -> laws.Law:
        raise NotImplementedError

    @classmethod
    def check_keys(cls, given: Collection[str]) -> Problems:
        present = [name for name in given if any(name in way for way in cls.ways)]
        if cls.ways and set(present) not in map(set, cls.ways):
            has = listing(present) if present else "no parameter"
            ways = ", or ".join(map(listing, cls.ways))
            yield Problem((), f"has {has}, but this law takes {ways}")

    def check_values(self) -> Problems:
        try:
            law = self.build()
            if len(law.atoms[0]):
                return
            spread = law.sd / law.mean if law.variance > 0 else 0.0
        except (OverflowError, ZeroDivisionError):
            spread = math.inf
        if spread > _MOST_SPREAD:
            yield Problem((), f"has an sd above {_MOST_SPREAD:g} times its mean; narrow the law")
        elif law.mean > limits.LONGEST_DAYS or 0 < law.mean < limits.SHORTEST_DAYS:
            yield Problem((), f"has a mean of {law.mean:.3g}, which is out of range; check units")
        elif spread < _LEAST_SPREAD:
            yield Problem((), f"is too narrow to integrate; write {law.mean:.6g} for a fixed value")


class FixedForm(LawForm):
    """Always the same value."""

    value: Value = key("The value.")

    def build(self) -> laws.Law:
        return laws.Fixed(self.value)


class ExponentialForm(LawForm):
    """The law without memory."""

    ways = (("mean",), ("rate",))

    mean: PositiveValue | None = key("The mean.", None)
    rate: PositiveRate | None = key("One over the mean.", None)

    def build(self) -> laws.Law:
        return laws.Exponential(self.rate or 1 / (self.mean or math.nan))


class MomentsForm(LawForm):
    """A family that its mean and standard deviation can set."""

    mean: PositiveValue | None = key("The mean.", None)
    sd: Value | None = key("The standard deviation.", None)

    def build(self) -> laws.Law:
        if self.mean is None or self.sd is None:
            return self.from_parameters()
        return self.from_moments(self.mean, self.sd) if self.sd else laws.Fixed(self.mean)

    def from_parameters(self) -> laws.Law:
        raise NotImplementedError

    def from_moments(self, mean: float, sd: float) -> laws.Law:
        raise NotImplementedError


class GammaForm(MomentsForm):
    """A whole shape k is the sum of k exponential stages."""

    ways = tuple(itertools.combinations(("mean", "sd", "shape", "scale", "rate"), 2))[:-1]

    shape: ShapeNumber | None = key("The shape: (mean / sd) squared.", None)
    scale: PositiveValue | None = key("The mean over the shape.", None)
    rate: PositiveRate | None = key("One over the scale.", None)

    @classmethod
    def check_keys(cls, given: Collection[str]) -> Problems:
        if "scale" in given and "rate" in given:
            yield Problem(("rate",), "scale and rate set the same thing (rate = 1/scale); keep one")
        elif any(super().check_keys(given)):
            has = listing(name for name in given if name != "dist") or "no parameter"
            rule = "a gamma law takes exactly two of mean, sd, shape, and scale or rate"
            yield Problem((), f"has {has}, but {rule}")

    def from_moments(self, mean: float, sd: float) -> laws.Law:
        return _gamma((mean / sd) ** 2, sd**2 / mean)

    def from_parameters(self) -> laws.Law:
        if self.sd == 0:
            raise refusal("sd", "can be 0 only beside a mean; for a fixed value, write just that")
        mean, sd, scale = self.mean, self.sd or 0.0, 1 / self.rate if self.rate else self.scale
        if scale:
            return _gamma(self.shape or (mean / scale if mean else (sd / scale) ** 2), scale)
        shape = self.shape or math.nan
        return _gamma(shape, mean / shape if mean else sd / math.sqrt(shape))


def _gamma(shape: float, scale: float) -> laws.Law:
    return laws.Exponential(1 / scale) if shape == 1 else laws.Gamma(shape, scale)


class LognormalForm(MomentsForm):
    """The logarithm is normal."""

    ways = (("mean", "sd"), ("meanlog", "sdlog"))

    meanlog: Annotated[float, bounded(quantities.number, -20, 20)] | None = key(
        "The mean of the logarithm, of days.", None
    )
    sdlog: Annotated[float, bounded(quantities.number, 0, 10)] | None = key(
        "The standard deviation of the logarithm.", None
    )

    def from_moments(self, mean: float, sd: float) -> laws.Law:
        variance = math.log1p((sd / mean) ** 2)
        return laws.Lognormal(math.log(mean) - variance / 2, math.sqrt(variance))

    def from_parameters(self) -> laws.Law:
        meanlog = self.meanlog or 0.0
        return laws.Lognormal(meanlog, self.sdlog) if self.sdlog else laws.Fixed(math.exp(meanlog))


class WeibullForm(MomentsForm):
    """The hazard is a power of the age."""

    ways = (("mean", "sd"), ("shape", "scale"), ("shape", "mean"))

    shape: Annotated[float, bounded(quantities.number, 0.1, 1e5)] | None = key("The shape.", None)
    scale: PositiveValue | None = key("The scale.", None)

    def from_moments(self, mean: float, sd: float) -> laws.Law:
        spread = min(max(sd / mean, _LEAST_SPREAD / 2), _MOST_SPREAD * 2)

        def excess(x: float) -> float:
            return math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - math.log1p(spread**2)

        shape = 1.0 if sd == mean else 1 / brentq(excess, 1e-6, 20, xtol=1e-15)
        return _weibull(shape, mean / math.gamma(1 + 1 / shape))

    def from_parameters(self) -> laws.Law:
        shape, mean = self.shape or math.nan, self.mean or math.nan
        return _weibull(shape, self.scale or mean / math.gamma(1 + 1 / shape))


def _weibull(shape: float, scale: float) -> laws.Law:
    return laws.Exponential(1 / scale) if shape == 1 else laws.Weibull(shape, scale)


class UniformForm(LawForm):
    """Every value between two ends is as likely."""

    low: Value = key("The smallest value.")
    high: Value = key("The largest value.")

    def build(self) -> laws.Law:
        if self.high < self.low:
            raise refusal("high", f"is {self.high:g}, below low ({self.low:g}); raise it")
        return self.between() if self.high > self.low else laws.Fixed(self.low)

    def between(self) -> laws.Law:
        return laws.Uniform(self.low, self.high)


class BetaForm(UniformForm):
    """A beta law, stretched between two ends."""

    low: Value = key("The smallest value.", 0.0)
    high: Value = key("The largest value.", 1.0)
    a: ShapeNumber = key("The first shape, which pulls towards the largest value.")
    b: ShapeNumber = key("The second shape, which pulls towards the smallest value.")

    def between(self) -> laws.Law:
        return laws.Beta(self.a, self.b, self.low, self.high)
