"""The tables of the Gaussian fluctuations, and of how the simulations agree with them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, group_table, table

Section = Mapping[str, Any]

_OUTCOMES: dict[str, tuple[str, Callable[[float], str]]] = {
    "total_infections": ("Total infections", formats.people),
    "peak_infected": ("Peak infected", formats.people),
    "peak_time": ("Peak on day", formats.day_number),
}
_COMPARED = ("infected", "cumulative")


def tables(section: Section, setting: Setting) -> list[RenderableType]:
    agreement = section.get("agreement") or {}
    header = ["", "Limit", "sd", "2.5%", "97.5%", *["Simulated within"] * bool(agreement)]
    rows, notes = _rows(section, agreement, setting), _notes(section, agreement)
    found = [table("Gaussian fluctuations", rows, header, notes=notes)]
    if groups := section.get("by_group"):
        found.append(
            group_table(
                "Gaussian fluctuations, by group",
                groups,
                ["Infections", *header[2:5]],
                lambda group: _cells(group["total_infections"], formats.people),
            )
        )
    return found


def _rows(section: Section, agreement: Section, setting: Setting) -> Iterator[list[str]]:
    for key, (label, text) in _OUTCOMES.items():
        if not section[key]:
            continue
        within = (agreement.get("outcomes", {}).get(key) or {}).get("coverage")
        yield [label, *_cells(section[key], text), *[formats.share(within)] * bool(agreement)]
        if key == "peak_time" and setting.start_date:
            limit, _, *ends = _cells(section[key], setting.moment)
            yield ["  as a date", limit, "", *ends]


def _cells(outcome: Section, text: Callable[[float], str]) -> list[str]:
    mean, low, high = (text(outcome[key]) for key in ("mean", "low", "high"))
    return [mean, formats.number(outcome["sd"], 3), low, high]


def _notes(section: Section, agreement: Section) -> Iterator[str]:
    ratios = [
        f"{ratio:.2f} for {name}"
        for name in _COMPARED
        if (ratio := agreement.get("series", {}).get(name, {}).get("sd_ratio")) is not None
    ]
    if ratios and agreement["sampling_error"]:
        error = formats.number(agreement["sampling_error"], 1)
        yield f"Simulated over Gaussian sd: {', '.join(ratios)} (± {error})."
    if spans := section["too_few"]:
        listed = ", ".join(" to ".join(map(formats.day_number, span)) for span in spans[:3])
        yield f"Too few cases for a Gaussian on days {listed}{' and later' * (len(spans) > 3)}."
    if section.get("paths"):
        yield f"Gaussian paths drawn: {section['paths']:,}, with seed {section['seed']}."
