"""The time to extinction: its law beside the Markov twin's, what it means, and what it assumes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import RenderableType

from epicli.results.tables.formats import days, number, people, share
from epicli.results.tables.layout import Setting, sentence, table

Section = Mapping[str, Any]

_LEVELS = {"0.5": "Median", "0.9": "90% by", "0.95": "95% by", "0.99": "99% by"}
_AGES = {
    "new": "just infected",
    "onset": "at the start of the infectious period",
    "stable": "with the ages of infection of a steady {trend} (stable)",
    "stationary": "with the ages of infection of a constant incidence (stationary)",
    "uniform": "anywhere in the course of the infection (uniform)",
    "known": "with the given ages of infection",
    "mixed": "with the scenario's ages of infection",
    "epidemic": "with the ages of infection that the deterministic epidemic leaves",
}


def tables(section: Section, setting: Setting) -> list[RenderableType]:
    names = {"markov": "Markov twin", "simulated": "Simulated"}
    laws = {"This model": section} | {names[key]: section[key] for key in names if section[key]}
    endless = section["mean"] is None
    rows = [
        ["Mean", *(_time(law["mean"], endless) for law in laws.values())],
        ["Standard deviation", *(_time(law["sd"], endless) for law in laws.values())],
        *(
            [label, *(_time(law["quantiles"][level]) for law in laws.values())]
            for level, label in _LEVELS.items()
        ),
    ]
    if section["given_extinction"]:
        rows.insert(
            0, ["Chance that it dies out", *(share(x["probability"]) for x in laws.values())]
        )
    title = "Days to extinction" + (", if it dies out" if section["given_extinction"] else "")
    title += f", from {setting.day(section['start'])}" if section["start"] else ""
    return [
        table(title, rows, ["", *laws]),
        sentence(" ".join([_verdict(section, setting), _twin(section)]).strip()),
        *([sentence(_check(section))] if section["simulated"] else []),
        _assumed([section], setting),
    ]


def by_reproduction(sections: Sequence[Section], setting: Setting) -> list[RenderableType]:
    """A row for each Reff."""
    growing = any(section["given_extinction"] for section in sections)
    simulated = bool(sections[0]["simulated"])

    def row(section: Section) -> list[str]:
        twin, endless = section["markov"], section["mean"] is None
        return [
            number(section["Reff"], 8),
            *([share(section["probability"])] if growing else []),
            *(_time(section[key], endless) for key in ("mean", "sd")),
            *(_time(section["quantiles"][level]) for level in ("0.5", "0.95")),
            _time(twin and twin["mean"], endless),
            _time(twin and twin["quantiles"]["0.95"]),
        ]

    header = ["Reff", *["Dies out"] * growing, "Mean", "Sd", "Median", "95% by"]
    notes = ["For 95% certainty, measures must be kept for the days under '95% by'."]
    notes += ["Above Reff 1, the times are those of the outbreaks that die out."] * growing
    checks = [f"Reff {s['Reff']:g}: {_check(s)}" for s in sections] if simulated else []
    return [
        table("Days to extinction", map(row, sections), [*header, "Twin mean", "Twin 95%"]),
        sentence(" ".join(notes)),
        *([table("Simulated", [], notes=checks)] if checks else []),
        _assumed(sections, setting),
    ]


def _time(value: float | None, endless: bool = False) -> str:
    return number(math.inf if endless else value)


def _verdict(section: Section, setting: Setting) -> str:
    wait = section["quantiles"]["0.95"]
    if section["given_extinction"]:
        return (
            f"Reff is above 1, so the outbreak dies out by itself with a chance of only "
            f"{share(section['probability'])}. If it does, it is 95% certain to be over within "
            f"{_at_least(wait)}."
        )
    text = f"To be 95% certain that no case is left, keep the measures for {_at_least(wait)}"
    if section["start"] or setting.start_date:
        text += f", until {setting.day(math.ceil(section['start'] + wait))}"
    if section["mean"] is None:
        text += ". At Reff 1 extinction is certain, but its mean time is infinite"
    return f"{text}."


def _at_least(time: float) -> str:
    """Advice is rounded up."""
    return days(math.ceil(round(time, 4)) if 1 < time < 999 else time)


def _twin(section: Section) -> str:
    if not section["markov"]:
        cause = "nobody else is infected" if section["Reff"] == 0 else "a period has a heavy tail"
        return f"There is no growth rate and so no Markov twin, because {cause}."
    wait = _at_least(section["markov"]["quantiles"]["0.95"])
    return f"A Markov SIR model with the same Reff and growth rate says {wait}."


def _check(section: Section) -> str:
    simulated = section["simulated"]
    text = f"{simulated['replicates']:,} simulated branching processes "
    text += "agree with the equation" if simulated["agrees"] else "DISAGREE with the equation"
    text += f" (p = {simulated['p_value']:.2g}, seed {simulated['seed']})"
    if simulated["mean"] is not None:
        error = number(simulated["standard_error"], 2)
        text += f"; their mean is {number(simulated['mean'])} ± {error} days"
    return f"{text}."


def _assumed(sections: Sequence[Section], setting: Setting) -> RenderableType:
    first = sections[0]
    trend = "growth" if first["given_extinction"] else "decline"
    ages = dict.fromkeys(_AGES[section["age"]].format(trend=trend) for section in sections)
    course = f"infectious for {days(first['mean_infectious'])}"
    if first["mean_latent"]:
        course = f"latent for {days(first['mean_latent'])}, then {course}"
    rows = [
        ["Cases", f"{people(first['infected'])}, {' or '.join(ages)}"],
        ["Course", f"{course}, on average"],
    ]
    if len(sections) == 1:
        rate = first["growth_rate"]
        pace = f" (growth rate {number(rate)} a day)" if rate and first["mean"] is not None else ""
        rows.append(["Reff", number(first["Reff"], 6) + pace])
    since = setting.day(first["start"])
    rows.append(["Then", f"contacts and susceptibility stay as on {since}; no imported cases"])
    return table("Assumed", rows)
