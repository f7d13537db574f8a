"""How long an endemic disease lasts."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables.formats import days, number, people
from epicli.results.tables.layout import Setting, sentence, table

Section = Mapping[str, Any]

_NOTED = {
    "sd": "standard deviation",
    "quasi_potential": "quasi-potential",
    "mean_time": "mean time",
}
_LOG10_YEAR = math.log10(365.25)


def tables(section: Section, setting: Setting) -> list[RenderableType]:
    cells = {
        "Infected at the endemic state": ("endemic_infected", people),
        "Standard deviation": ("sd", people),
        "Critical population": ("critical_population", people),
        "Moderate-deviation rate": ("moderate_deviation_rate", number),
        "Quasi-potential V": ("quasi_potential", number),
    }
    rows = [[name, show(section[key])] for name, (key, show) in cells.items() if section[key]]
    if section["method"]:
        rows.append(["Mean time to extinction", _mean_time(section)])
        rows.append(["Method", f"{section['method']}: {section['method_detail']}"])
    shown = {"mean_time"} if section["method"] else set()
    reasons = [
        f"No {name}: {section['notes'][key]}."
        for key, name in _NOTED.items()
        if key in section["notes"] and key not in shown
    ]
    text = " ".join([*_verdict(section, setting.population), *reasons])
    return [table("Persistence", rows), *([sentence(text)] if text else [])]


def _mean_time(section: Section) -> str:
    time, error = section["mean_time"], section["mean_time_standard_error"]
    if section["method"] == "simulation":
        return days(time) + (f" ± {100 * error / time:.2g}%" if time else "")
    if section["method"] == "exact" and time is not None:
        return days(time)
    exponent = section["log10_mean_time"] - _LOG10_YEAR
    rough = time and float(f"{time / 365.25:.2g}") * 365.25
    text = days(rough) if exponent < 6 else f"10^{number(exponent, 3)} years"
    return text if section["method"] == "exact" else f"roughly {text}"


def _verdict(section: Section, population: float | None) -> list[str]:
    critical = section["critical_population"]
    if not (critical and population):
        return []
    if population < critical:
        return [
            f"With {people(population)} people, below the critical size, ordinary fluctuations "
            "can bring the number infected to 0."
        ]
    distance = number(section["endemic_infected"] / section["sd"], 2)
    return [
        f"With {people(population)} people, above the critical size, 0 cases lie {distance} "
        "standard deviations away, so only a rare large deviation ends the disease."
    ]
