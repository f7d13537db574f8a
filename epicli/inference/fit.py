"""Fit a scenario's free keys to counts, by maximum likelihood on the deterministic limit."""

import datetime
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epicli.engines.output import Progress, no_progress
from epicli.errors import InputError, warn
from epicli.inference import diagnosis
from epicli.inference.counts import Counts, read_counts
from epicli.inference.intervals import Intervals, profile_intervals
from epicli.inference.noise import NOISES
from epicli.inference.observation import Observer
from epicli.inference.search import Box, Likelihood, Optimum, polish, search
from epicli.model.arrays import Floats
from epicli.scenario import Scenario
from epicli.scenario.schema.study import Fit

_RUNNING_TOTALS = ("incidence", "cumulative", "recovered", "doses")
_RATES = ("force", "Reff")
_MOST_FREE = 50
# The search tries wild values, at which full accuracy could take the solver minutes.
_SCOUTING_HALVINGS = 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """The scenario at its estimates, and its `fit` section. `times` are the scenario's days."""

    scenario: Scenario
    summary: dict[str, Any]
    counts: Counts
    times: Floats
    expected: Floats
    band: tuple[Floats, Floats]


def fit_scenario(scenario: Scenario, progress: Progress = no_progress) -> Fitted:
    if (fit := scenario.fit) is None:
        raise InputError(
            "the scenario has no `fit` section, which names the data and the free keys; "
            "`epicli example fit` shows one"
        )
    _check_request(fit)
    scenario, counts, ends = _aligned(scenario, _read(scenario, fit), fit)
    _check_counts(counts, fit)
    begins = np.maximum(ends - counts.widths, 0)
    observing = (scenario, fit, begins if counts.period else None, ends)
    scout, observer = Observer(*observing, _SCOUTING_HALVINGS), Observer(*observing)
    box = Box(fit.free)
    rough, exact = (Likelihood(counts.values, box, each.expected) for each in (scout, observer))
    done, total = itertools.count(1), fit.starts + len(box.keys)

    def report() -> None:
        progress(min(next(done), total), total)

    guess = box.point(np.array([_number(scenario.value_at(key)) for key in box.keys]))
    optima = polish(exact, search(rough, NOISES[fit.noise], guess, fit.starts, report))
    intervals = profile_intervals(exact, optima, report)
    best, summary = intervals.best, _summary(fit, box, intervals, optima)
    observer.check_accuracy(box.values(best.point))
    values = {key: estimate["value"] for key, estimate in summary["estimates"].items()}
    if ends[-1] > scenario.model.horizon:
        values["time.horizon"] = math.ceil(ends[-1])
    fitted = scenario.with_values(values)
    summary["notes"] += diagnosis.misfit_notes(counts.values, best)
    if fitted.fit and (delay := fitted.fit.delay_law):
        summary["notes"] += diagnosis.delay_notes(counts.values, begins, delay, best)
    summary["solves"] = scout.solves + observer.solves
    return Fitted(fitted, summary, counts, ends, best.expected, best.noise.band(best.expected))


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _check_request(fit: Fit) -> None:
    if len(fit.free) > _MOST_FREE:
        raise InputError(f"fit.free: has {len(fit.free)} keys, and the limit is {_MOST_FREE}")
    for key in fit.free:
        if key.startswith("time."):
            raise InputError(f"fit.free: {key} spaces the outputs and fits nothing; remove it")
    if fit.observe in _RATES and fit.noise != "normal":
        raise InputError(f"fit.noise: {fit.observe} is not a count of people; use noise: normal")
    if fit.data.cumulative and fit.observe not in _RUNNING_TOTALS:
        raise InputError(
            f"fit.data.cumulative: running totals count events, but {fit.observe} is a level; "
            "observe incidence, or remove cumulative"
        )
    if fit.observe == "cumulative" and not fit.data.cumulative:
        warn(
            "running totals are not independent, so the intervals will be too narrow; "
            "fit their rises with `cumulative: true` under fit.data"
        )


def _read(scenario: Scenario, fit: Fit) -> Counts:
    path = scenario.locate(fit.data.file) if fit.data.file else None
    return read_counts(
        fit.data, path, levels=not (fit.observe == "incidence" or fit.data.cumulative)
    )


def _aligned(scenario: Scenario, counts: Counts, fit: Fit) -> tuple[Scenario, Counts, Floats]:
    """The counts that follow time 0, and the day of the scenario on which each ends."""
    clock = counts.series.clock
    counts = replace(counts, times=counts.times + _days_to_end(counts, fit))
    if clock.dated and scenario.start_date is None:
        start = datetime.date.fromordinal(max(math.floor(counts.begins[0]), 1))
        warn(f"the scenario has no time.start_date, so time 0 is taken to be {start}")
        scenario = scenario.with_values({"time.start_date": start.isoformat()})
    origin = scenario.start_date.toordinal() if clock.dated and scenario.start_date else 0
    kept = counts.begins > origin - 1e-6
    if not (counts.times[kept] > origin).any():
        raise counts.error(
            f"the counts end at {clock.show(counts.times[-1])}, before the scenario has begun; "
            "set an earlier time.start_date"
        )
    if not kept.all():
        warn(
            f"{(~kept).sum()} of the counts reach back before the scenario's time 0, and were left "
            "out; to use them, start the scenario earlier"
        )
    counts = counts.only(kept)
    return scenario, counts, np.maximum(counts.times - origin, 0)


def _days_to_end(counts: Counts, fit: Fit) -> float:
    """From the date that a count bears to the last day that it covers."""
    clock, data = counts.series.clock, fit.data
    if counts.period <= 1 or data.cumulative or clock.unit > 1:
        return 0.0
    anchor = clock.anchor if data.weekly and clock.anchor else data.dated or clock.anchor
    if anchor is None and clock.dated:
        warn(
            f"each count was taken to cover the {counts.period:g} days that end on its date; say "
            "so with `dated: end` under fit.data, or else give `dated: start`"
        )
    return counts.period - 1 if anchor == "start" else 0.0


def _check_counts(counts: Counts, fit: Fit) -> None:
    values, unknown = counts.values, len(fit.free) + len(NOISES[fit.noise].parameters)
    if len(values) <= unknown:
        raise counts.error(
            f"{len(values)} counts are too few for {unknown} unknowns; add data, or fix some keys"
        )
    if not values.any():
        raise counts.error("every count is 0, so there is nothing to fit; choose other rows")
    if fit.noise != "normal" and values.min() < 0:
        raise counts.error(f"{fit.noise} noise has no negative counts; skip them, or use normal")
    if fit.noise != "normal" and not counts.whole:
        warn(
            f"{fit.noise} noise is for counts of people, but these are not whole numbers; with "
            "rates or moving averages the intervals do not hold"
        )


def _summary(fit: Fit, box: Box, intervals: Intervals, optima: list[Optimum]) -> dict[str, Any]:
    best, sides = intervals.best, diagnosis.on_bound(intervals.best.point)
    point = np.where([side is None for side in sides], best.point, np.round(best.point))
    # Eight digits are beyond the fit's precision, and keep the fitted scenario legible.
    values = {
        key: value if side else float(f"{value:.8g}")
        for (key, value), side in zip(box.values(point).items(), sides, strict=True)
    }
    low = box.values(np.minimum(intervals.low, point))
    high = box.values(np.maximum(intervals.high, point))
    unknown = len(box.keys) + len(best.noise.parameters)
    return {
        "estimates": {
            key: {"value": values[key], "low": low[key], "high": high[key], "on_bound": side}
            for key, side in zip(box.keys, sides, strict=True)
        },
        "observe": fit.observe,
        "noise": {"name": fit.noise, **best.noise.parameters},
        "log_likelihood": best.log_likelihood,
        "AIC": 2 * unknown - 2 * best.log_likelihood,
        "correlation": {
            key: dict(zip(box.keys, row.tolist(), strict=True))
            for key, row in zip(box.keys, intervals.correlation, strict=True)
        },
        "confounded": diagnosis.confounded(box, intervals),
        "starts": len(optima),
        "starts_agreeing": diagnosis.agreeing(optima, best),
        "notes": [
            *diagnosis.parameter_notes(box, intervals),
            *diagnosis.search_notes(optima, best),
        ],
    }
