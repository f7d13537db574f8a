"""The cases of time 0 as strands: every kind of age becomes a law of the time since onset."""

import math
from dataclasses import replace

import numpy as np

from epicli.engines.extinction.measures import NONE, Function, Measure, law_measure
from epicli.engines.extinction.process import History, Process, Survivors
from epicli.engines.extinction.strands import Strand, course_strands
from epicli.model import Course
from epicli.model.ages import age_depth, longest_course
from epicli.model.arrays import Floats
from epicli.model.initial import Age, KnownAges, New, Onset, Steady, UniformFraction
from epicli.model.laws import Fixed, Law
from epicli.model.profiles import course_profile, summed_breaks
from epicli.model.quadrature import DEPTH

# A strand, and how many people its measure stands for in each group.
Part = tuple[Strand, Floats]


def needed_depth(process: Process) -> int:
    """How far the tails of the periods must reach, for the oldest case and the variance."""
    survivors = [s for c in process.cohorts for s in c.sources if isinstance(s, Survivors)]
    courses = [process.course, *(source.course for source in survivors)]
    laws = [law for c in courses for kind in c.types for law in (kind.latent, kind.infectious)]
    heavy = any(law.tail_rate == 0 and law.sd > law.mean for law in laws)
    return max([2 * DEPTH if heavy else DEPTH, *(age_depth(s.course, s.age) for s in survivors)])


def source_parts(source: History | Survivors, course: Course, depth: int) -> list[Part]:
    if isinstance(source, History):
        return _history(source, course, depth)
    strands = _aged(source.course, source.age, depth)
    counts = source.counts
    if not isinstance(source.age, New | Onset):
        counts = counts / sum(still_infected(strand) for strand in strands)
    if source.elapsed:
        strands = [replace(s, onset=s.onset.shifted(-source.elapsed)) for s in strands]
    return [(strand, counts) for strand in strands if still_infected(strand) > 0]


def still_infected(strand: Strand) -> float:
    """The strand's people whose infection is not over at time 0."""
    onsets, weights = strand.onset.rule(np.append(-strand.period.edges, 0.0))
    lasting = strand.period.tail(np.where(onsets < 0, -onsets * (1 + 1e-12), -1.0))
    return strand.share * float(weights @ lasting)


def _aged(course: Course, age: Age, depth: int) -> list[Strand]:
    strands = course_strands(course, depth)
    match age:
        case New():
            return list(strands)
        case Onset():
            return list(course_strands(Course(tuple(k.from_onset() for k in course.types)), depth))
        case Steady(rate):
            return [_older(strand, _steady(rate), np.zeros(1)) for strand in strands]
        case KnownAges(law):
            return [_older(strand, *_known(course, law, depth)) for strand in strands]
        case UniformFraction():
            return [part for strand in strands for part in _with_fleeting(_uniform(strand), strand)]


def _older(
    strand: Strand, younger: Function, breaks: Floats, marks: Floats = NONE, tolerance: float = 3e-7
) -> Strand:
    """The strand of people who were infected in the past: `younger(a)` of them within a days."""
    latent, oldest = strand.onset, strand.period.edges[-1]
    cuts = np.union1d(breaks, marks)

    def tail(onsets: Floats) -> Floats:
        nodes, weights = latent.rules(onsets[:, None] + cuts)
        return np.sum(weights * younger(np.maximum(nodes - onsets[:, None], 0)), axis=1)

    span = np.array([-oldest, latent.edges[-1]])
    rough = summed_breaks(latent.breaks, tuple(-breaks)).clip(*span)
    edges = np.concatenate([latent.edges - breaks[0], -strand.period.edges[::2], span])
    return replace(strand, onset=Measure.fit(tail, rough, edges.clip(*span), tolerance))


def _steady(rate: float) -> Function:
    if rate == 0:
        return lambda ages: ages
    return lambda ages: -np.expm1(np.minimum(-rate * ages, 680)) / rate


def _known(course: Course, law: Law, depth: int) -> tuple[Function, Floats, Floats]:
    """For each case of a known age, 1 / P(course outlasts it) people were infected back then."""
    lasting = course_profile(course, depth).infected
    oldest = min(float(law.isf(1e-9)), longest_course(course) * (1 - 1e-9))
    ages = law_measure(law, DEPTH).split_at(np.append(lasting.edges, oldest))

    def younger(limits: Floats) -> Floats:
        nodes, weights = ages.rule(limits.ravel())
        chance = np.where(nodes <= oldest, lasting(nodes), 0.0)
        infected = np.cumsum(weights / np.where(chance > 0, chance, np.inf))
        return np.append(0.0, infected)[np.searchsorted(nodes, limits)]

    breaks = ages.breaks
    if len(ages.cuts):
        breaks = np.union1d(breaks, np.append(lasting.breaks, oldest).clip(breaks[0], oldest))
    return younger, breaks, ages.edges


def _uniform(strand: Strand) -> list[Strand]:
    """Each day of a course has the weight 1 / (L + D), which couples the two periods."""
    latent, period = strand.onset, strand.period
    latents, chances = latent.rule()
    periods, period_chances = period.rule()
    mean = float(latents @ chances + periods @ period_chances)
    # The weight is singular where both periods are short, so it fades out below `shortest`.
    shortest, graded = 1e-5 * mean, mean * 3.0 ** -np.arange(1, 14)
    graded = graded[graded > (latent.edges[0] + period.edges[0]) / 4]
    fine, fine_chances = latent.rule(graded)

    def per_day(periods: Floats) -> Floats:
        lengths = periods[:, None] + fine
        return lengths**3 / (lengths**4 + shortest**4) @ fine_chances

    span = np.array([-period.edges[-1], 0.0])
    marks = -np.append(period.edges[::2], graded)
    since_onset = Measure.fit(lambda onsets: -onsets.clip(*span), span, marks.clip(*span))
    parts = [replace(strand, onset=since_onset, period=period.split_at(graded).tilted(per_day))]
    if latents @ chances == 0:
        return parts
    # Before the onset, a sum of exponentials in L + D separates them again.
    least = max(latents[np.cumsum(chances) > 1e-6][0], 10 * shortest)
    least += periods[np.cumsum(period_chances) > 1e-6][0]
    most = latent.edges[-1] + period.edges[-1]
    for rate, weight in zip(*_reciprocal(least, most), strict=True):

        def discount(x: Floats, rate: float = rate) -> Floats:
            return np.exp(-rate * x)

        marks = np.array([1, 4, 12]) / rate
        waiting = latent.split_at(marks).tilted(discount)
        onset = _still_waiting(waiting)
        tilted = period.split_at(marks).tilted(discount)
        parts.append(Strand(strand.kind, strand.share * weight, onset, tilted))
    return parts


def _with_fleeting(parts: list[Strand], whole: Strand) -> list[Strand]:
    """Courses too short to be resolved still count as cases, which end at once."""
    missing, instant = whole.share - sum(map(still_infected, parts)), law_measure(Fixed(0.0), DEPTH)
    return [*parts, Strand(whole.kind, missing, instant, instant)] if missing > 1e-6 else parts


def _still_waiting(latent: Measure) -> Measure:
    """The measure whose density at x >= 0 is the latent period's mass beyond x."""

    def tail(onsets: Floats) -> Floats:
        onsets = np.maximum(onsets, 0)[:, None]
        nodes, weights = latent.rules(onsets, onsets)
        return np.sum(weights * (nodes - onsets), axis=1)

    return Measure.fit(tail, np.append(0.0, latent.breaks), latent.edges, 1e-6)


def _reciprocal(least: float, most: float) -> tuple[Floats, Floats]:
    """Rates and weights of exponentials that sum to 1 / x between `least` and `most`."""
    step = 0.7
    rates = np.exp(np.arange(math.log(0.01 / most), math.log(20 / least), step))
    # All the slower terms of this trapezoid rule act as one.
    slow = rates[0] / math.expm1(step)
    pooled = rates[0] ** 2 / math.expm1(2 * step) / slow
    return np.append(pooled, rates), step * np.append(slow, rates)


def _history(history: History, course: Course, depth: int) -> list[Part]:
    """A few patterns in time, each with its weights by group, hold the history of all groups."""
    from scipy.interpolate import CubicSpline

    ages = history.ages
    lasting = course_profile(course).infected((ages[1:] + ages[:-1]) / 2)
    _, sizes, patterns = np.linalg.svd(history.counts * lasting[:, None], full_matrices=False)
    breaks = np.union1d(history.breaks, ages[[0, -1]])
    parts = []
    for pattern in patterns[sizes > 1e-5 * sizes[0]]:
        spline = CubicSpline(ages, np.append(0.0, np.cumsum(history.counts @ pattern)))

        def younger(limits: Floats, spline: Function = spline) -> Floats:
            return spline(np.minimum(limits, ages[-1]))

        for strand in course_strands(course, depth):
            parts.append((_older(strand, younger, breaks, tolerance=1e-5), pattern))
    return parts
