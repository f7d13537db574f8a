"""The tables of the deterministic limit."""

from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, group_table, table


def tables(section: Mapping[str, Any], setting: Setting) -> list[RenderableType]:
    def people(key: str) -> str:
        return formats.people_among(section[key], setting.population)

    end = "the end" if setting.horizon is None else setting.day(setting.horizon)
    rising = setting.horizon is not None and section["peak_time"] >= setting.horizon
    rows = [
        ("Peak infected", f"{people('peak_infected')} on {setting.day(section['peak_time'])}"),
        ("Total infections", f"{people('total_infections')} by {end}"),
        ("Infected at the end", people("final_infected")),
        *([("Doses given", people("doses"))] if "doses" in section else []),
        ("Numerical error", f"{formats.number(section['error_estimate'], 1)} of the population"),
    ]
    notes = ["The peak is at the horizon: raise time.horizon to see the rest."] if rising else []
    found = [table("Deterministic limit", rows, notes=notes)]
    if groups := section.get("by_group"):
        found.append(_by_group(groups, setting))
    return found


def _by_group(groups: Mapping[str, Mapping[str, float]], setting: Setting) -> RenderableType:
    def cells(group: Mapping[str, float]) -> list[str]:
        size, infections = group["population"], group["total_infections"]
        return [
            formats.people(size),
            formats.people(group["peak_infected"]),
            setting.moment(group["peak_time"] if group["peak_infected"] else None),
            formats.people(infections),
            formats.number(100 * infections / size if size else None, 3),
        ]

    header = ["People", "Peak infected", setting.moment_header, "Infections", "Per 100"]
    return group_table("Deterministic limit, by group", groups, header, cells)
