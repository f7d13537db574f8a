"""Laws as a scenario writes them: a bare value, or `dist` with its parameters."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from scipy.optimize import brentq

from epicli.errors import InputError
from epicli.model import laws
from epicli.scenario import limits, quantities
from epicli.scenario.problems import Problem, fold, listing, refusal, shown
from epicli.scenario.schema import fields
from epicli.scenario.schema.base import Context, Problems, Section, key
from epicli.scenario.schema.fields import Kind, bounded, many
from epicli.scenario.schema.files import Tabular

# Outside these bounds on sd / mean, a law cannot be told from a fixed value or a pure tail.
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 30.0


def _value(value: Any, context: Context) -> float:
    return float((fields.SHARE if context.levels else fields.DURATION).read(value, context))


def _positive_value(value: Any, context: Context) -> float:
    if (amount := _value(value, context)) == 0:
        raise InputError("must be above 0; for a law that is always 0, write 0 in its place")
    return amount


_VALUE = Kind(_value, fields.DURATION.form)
Value = Annotated[float, _VALUE]
PositiveValue = Annotated[float, Kind(_positive_value, _VALUE.form)]
ShapeNumber = Annotated[float, bounded(quantities.number, 1e-3, 1e9)]
PositiveRate = Annotated[float, bounded(quantities.rate, 1e-9, limits.FACTOR)]
Numbers = Annotated[tuple[float, ...], many(fields.NUMBER, limits.TABLE_ROWS, 1)]
Ages = Annotated[tuple[float, ...], many(fields.DURATION, limits.TABLE_ROWS, 1)]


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
            ways = listing((" with ".join(way) for way in cls.ways), "or")
            yield Problem(
                (), f"has {has}, but this law is set by {ways}; give exactly one of those"
            )

    def check_values(self) -> Problems:
        try:
            law = self.build()
            spread = law.sd / law.mean if law.variance > 0 else 0.0
        except (OverflowError, ZeroDivisionError):
            spread = math.inf
        if spread > _MOST_SPREAD:
            yield Problem((), f"has an sd above {_MOST_SPREAD:g} times its mean; narrow the law")
        elif law.mean > limits.LONGEST_DAYS or 0 < law.mean < limits.SHORTEST_DAYS:
            yield Problem((), f"has a mean of {law.mean:.3g}, which is out of range; check units")
        elif 0 < spread < _LEAST_SPREAD and not len(law.atoms[0]):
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


class TableForm(Tabular, LawForm):
    """A discrete law."""

    columns = ("values", "weights")
    optional = 1

    values: Annotated[tuple[float, ...], many(_VALUE, limits.TABLE_ROWS, 1)] = key(
        "The possible values, or give a file."
    )
    weights: Numbers | None = key("Their weights, in any scale; equal by default.", None)

    def build(self) -> laws.Law:
        weights = self.weights or (1.0,) * len(self.values)
        check_lengths("weights", weights, "values", self.values)
        merged: dict[float, float] = {}
        for value, chance in sorted(zip(self.values, _chances("weights", weights), strict=True)):
            if chance > 0:
                merged[value] = merged.get(value, 0.0) + chance
        if len(merged) == 1:
            return laws.Fixed(*merged)
        return laws.Table(tuple(merged), tuple(merged.values()))


class HazardForm(Tabular, LawForm):
    """The rate of ending, constant in pieces."""

    columns = ("ages", "rates")

    ages: Ages = key("The increasing ages at which the rate changes, or give a file.")
    rates: Annotated[tuple[float, ...], many(fields.RATE, limits.TABLE_ROWS, 1)] = key(
        "The rate per day that holds from each age on."
    )

    def build(self) -> laws.Law:
        check_lengths("rates", self.rates, "ages", self.ages)
        check_increasing("ages", self.ages)
        if self.rates[-1] == 0:
            raise refusal("rates", "ends with 0, so some periods would never end; raise that rate")
        if self.ages[0] > 0:
            return laws.Hazard((0.0, *self.ages), (0.0, *self.rates))
        if len(set(self.rates)) == 1:
            return laws.Exponential(self.rates[0])
        return laws.Hazard(self.ages, self.rates)


def _component(value: Any, context: Context) -> dict[str, Any]:
    """A law with its weight, kept as one mapping so that dotted keys reach both."""
    entries = dict(fields.as_mapping(value, "{weight: 0.3, dist: exponential, mean: 5}"))
    words = [word for word in entries if fold(word) == "weight"]
    weight = entries.pop(words[0]) if words else None
    if [fold(word) for word in entries] == ["value"]:
        entries["dist"] = "fixed"
    if weight is None:
        raise refusal("weight", "is missing; give each component a weight")
    (weight,) = fields.read_each([("weight", weight)], lambda _, w: fields.FACTOR.read(w, context))
    return {"weight": weight, **{k: v for k, v in _form(entries, context) if v is not None}}


class MixtureForm(LawForm):
    """One of several laws, picked at random."""

    components: Annotated[
        tuple[dict[str, Any], ...],
        many(Kind(_component, {"$ref": "#/definitions/Component"}), limits.COMPONENTS, 1),
    ] = key("The laws, each with a weight.")

    def build(self) -> laws.Law:
        chances = _chances("components", [entry["weight"] for entry in self.components])
        parts = [FORMS[entry["dist"]].model_construct(**entry).build() for entry in self.components]
        kept = [(law, chance) for law, chance in zip(parts, chances, strict=True) if chance > 0]
        return kept[0][0] if len(kept) == 1 else laws.Mixture(*zip(*kept, strict=True))


FORMS: dict[str, type[LawForm]] = {
    "fixed": FixedForm,
    "exponential": ExponentialForm,
    "gamma": GammaForm,
    "lognormal": LognormalForm,
    "weibull": WeibullForm,
    "uniform": UniformForm,
    "beta": BetaForm,
    "table": TableForm,
    "hazard": HazardForm,
    "mixture": MixtureForm,
}
DIST_SYNONYMS = {"exp": "exponential", "log_normal": "lognormal"}
DIST = fields.choice(*FORMS, **DIST_SYNONYMS)


def _form(entries: Mapping[Any, Any], context: Context) -> LawForm:
    word = next((word for word in entries if fold(word) == "dist"), None)
    if word is None:
        near = next((w for w in entries if fold(w) in ("distribution", "type", "law")), None)
        if near:
            raise refusal(near, "unknown key; did you mean dist?")
        raise InputError(f"needs a dist ({listing(FORMS, 'or')}), or a bare value for a fixed one")
    (dist,) = fields.read_each([(word, entries[word])], lambda _, name: DIST.read(name, context))
    if dist == "mixture":
        if context.mixture_depth >= limits.MIXTURE_NESTING:
            raise InputError("nests too many mixtures; list the components side by side")
        context = replace(context, mixture_depth=context.mixture_depth + 1)
    form: LawForm = fields.read_section(FORMS[dist], {**entries, word: dist}, context)
    return form


def read_law(value: Any, context: Context) -> float | LawForm:
    if isinstance(value, Mapping):
        return _form(value, context)
    if isinstance(value, str) and value.strip()[:1].isalpha():
        example = "{dist: gamma, mean: 5, sd: 2}"
        raise InputError(f"must be a value, or a law such as {example}, not {shown(value)}")
    return _value(value, context)


def _read_level(value: Any, context: Context) -> float | LawForm:
    level = read_law(value, replace(context, levels=True))
    if build_law(level).support[1] > 1:
        raise InputError(
            "must lie in [0, 1], but this law can exceed 1; use beta, uniform or table"
        )
    return level


def build_law(form: float | LawForm) -> laws.Law:
    return form.build() if isinstance(form, LawForm) else laws.Fixed(form)


def check_lengths(name: str, items: Sequence[float], other: str, others: Sequence[float]) -> None:
    if len(items) != len(others):
        raise refusal(
            name, f"has {len(items)} entries for {len(others)} {other}; give one for each"
        )


def check_increasing(name: str, items: Sequence[float]) -> None:
    for before, after in itertools.pairwise(items):
        if after <= before:
            raise refusal(name, f"must increase, but {after:g} follows {before:g}; sort the table")


def _chances(name: str, weights: Sequence[float]) -> list[float]:
    total = math.fsum(weights)
    if total == 0:
        raise refusal(name, "has no weight above 0; make at least one positive")
    return [weight / total for weight in weights]


LAW_FORM = {"$ref": "#/definitions/Law"}
Law = Annotated[Any, Kind(read_law, LAW_FORM)]
Level = Annotated[Any, Kind(_read_level, LAW_FORM)]
