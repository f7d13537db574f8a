"""The tables of what theory gives without a run."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, group_table, table

Section = Mapping[str, Any]
Row = tuple[str, str]

LABELS = {
    "R0": "R0",
    "Reff": "Reff at the start",
    "contact_rate": "Contact rate",
    "growth_rate": "Growth rate",
    "doubling_time": "Doubling time",
    "halving_time": "Halving time",
    "generation_time": "Mean generation time",
    "herd_immunity": "Herd immunity",
    "disease_induced_herd_immunity": "Herd immunity by infection",
    "final_size": "Final size",
    "unmitigated_final_size": "Final size with no measures",
    "outbreak_probability": "Chance of a major outbreak",
    "time_to_share": "Time to reach the share",
    "endemic_threshold": "Endemic above an R0 of",
    "endemic_infected": "Endemic number infected",
    "endemic_force": "Endemic force",
    "endemic_incidence": "Endemic infections",
    "reinfection_time": "Time between infections",
    "endemic_stable": "Stability",
    "oscillation_period": "Period of oscillations",
    "critical_booster_interval": "Critical booster interval",
    "critical_vaccination_rate": "Critical vaccination rate",
}
_START = ("R0", "Reff", "contact_rate", "growth_rate", "generation_time")
_SIZE = ("herd_immunity", "disease_induced_herd_immunity", "final_size", "unmitigated_final_size")
_ENDEMIC = ("endemic_threshold", "endemic_infected")
_LEVEL = ("endemic_force", "endemic_incidence", "reinfection_time", "endemic_stable")
_BOOSTERS = ("critical_booster_interval", "critical_vaccination_rate")
_UNSEEN = math.log(1e-3)  # a wave that shrinks this much in one period
# A value that only repeats another is left out.
_REPEATS = {
    "Reff": ("R0", 0.01),
    "disease_induced_herd_immunity": ("herd_immunity", 1e-6),
    "unmitigated_final_size": ("final_size", 1e-9),
}


def tables(section: Section, setting: Setting) -> list[RenderableType]:
    early = (*_START, *_SIZE, "outbreak_probability", "time_to_share")
    found = [table("Analysis", _rows(section, early, setting), notes=_notes(section, early))]
    late: tuple[str, ...] = (*_ENDEMIC, *(_LEVEL if section.get("endemic_infected") else ()))
    if section.get("endemic_infected") != 0 or section.get("critical_vaccination_rate"):
        late += _BOOSTERS
    notes = [*_verdicts(section), *_notes(section, late)]
    if (rows := list(_rows(section, late, setting))) or notes:
        found.append(table("In the long run", rows, notes=notes))
    if section.get("by_group") and (columns := _group_columns(section)):
        found.append(
            group_table(
                "Analysis, by group",
                section["by_group"],
                list(columns),
                lambda group: [cell(group) for cell in columns.values()],
            )
        )
    return found


def _rows(section: Section, keys: tuple[str, ...], setting: Setting) -> Iterator[Row]:
    for key in keys:
        value = section.get(key)
        if value is None or _repeats(section, key):
            continue
        if key != "time_to_share":
            yield LABELS[key], _text(key, section, setting)
        elif value > 0:
            yield f"Time to infect {formats.share(section['outbreak_share'])}", formats.days(value)


def _repeats(section: Section, key: str) -> bool:
    other, closeness = _REPEATS.get(key, ("", 0.0))
    return (
        other in section and abs(section[key] - (section[other] or 0)) <= closeness * section[key]
    )


def _text(key: str, section: Section, setting: Setting) -> str:
    value = section[key]
    match key:
        case "growth_rate":
            return f"{formats.number(value)} a day{_doubling(section)}"
        case "contact_rate" | "endemic_force":
            return f"{formats.number(value)} a day"
        case "generation_time" | "reinfection_time" | "critical_booster_interval":
            return formats.days(value)
        case "herd_immunity" | "disease_induced_herd_immunity":
            return formats.share(value)
        case "final_size" | "unmitigated_final_size" | "endemic_infected":
            return formats.people_among(value, setting.population)
        case "outbreak_probability":
            one = section["outbreak_probability_per_case"]
            differs = formats.share(one) != formats.share(value)
            return formats.share(value) + f" ({formats.share(one)} from one new case)" * differs
        case "endemic_incidence":
            return f"{formats.people(value)} a day"
        case "endemic_stable":
            return _stability(section)
        case "critical_vaccination_rate" if value == 0:
            return "0: no repeated doses are needed"
        case "critical_vaccination_rate":
            yearly = formats.number(365.25 * value, 3)
            return f"{formats.number(value, 3)} a day ({yearly} doses a person and year)"
    return formats.number(value)


def _doubling(section: Section) -> str:
    if section["doubling_time"]:
        return f" (doubling in {formats.days(section['doubling_time'])})"
    return (
        f" (halving in {formats.days(section['halving_time'])})" if section["halving_time"] else ""
    )


def _stability(section: Section) -> str:
    period, rate = section["oscillation_period"], section["oscillation_growth_rate"]
    if not section["endemic_stable"]:
        return f"unstable; waves of {formats.days(period)} grow" if period else "unstable"
    if period is None or rate * period < _UNSEEN:
        return "stable, with no waves to speak of"
    return f"stable; waves of {formats.days(period)} halve in {formats.days(math.log(0.5) / rate)}"


def _verdicts(section: Section) -> Iterator[str]:
    if section.get("endemic_infected") == 0:
        yield "The disease cannot stay."
    if section.get("endemic_stable") is False:
        yield "A run keeps swinging around the endemic level and does not settle at it."


def _notes(section: Section, keys: tuple[str, ...]) -> Iterator[str]:
    """Each reason once, after the first value that it explains."""
    first: dict[str, str] = {}
    for key in keys:
        replaced = key == "final_size" and section.get("unmitigated_final_size") is not None
        if key in section.get("notes", {}) and not replaced:
            first.setdefault(section["notes"][key], LABELS[key])
    for reason, label in first.items():
        yield f"{label}: {reason}."


def _group_columns(section: Section) -> dict[str, Callable[[Section], str]]:
    def among(key: str) -> Callable[[Section], str]:
        return lambda group: formats.people_among(group[key], group["population"])

    def plain(key: str, text: Callable[[float], str]) -> Callable[[Section], str]:
        return lambda group: text(group[key])

    size = "final_size" if section["final_size"] is not None else "unmitigated_final_size"
    columns = {
        "Final size" if size == "final_size" else "With no measures": (size, among(size)),
        "Endemic number": ("endemic_infected", among("endemic_infected")),
        "Endemic force": ("endemic_force", plain("endemic_force", formats.number)),
    }
    for header, key in (
        ("Herd immunity", "disease_induced_herd_immunity"),
        ("Outbreak per case", "outbreak_probability_per_case"),
    ):
        columns[header] = key, plain(key, formats.share)
    return {header: cell for header, (key, cell) in columns.items() if section[key]}
