"""The `growth` section."""

from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, table


def tables(section: Mapping[str, Any], setting: Setting) -> list[RenderableType]:
    rates = [formats.number(section[key], 3) for key in ("rate", "low", "high")]
    rows = [["Growth rate (per day)", *rates]]
    for key, name in (("doubling_time", "Doubling time"), ("halving_time", "Halving time")):
        if section[key] is not None:
            rows.append([f"{name} (days)", *_with_interval(section, key, "never")])
    notes = list(section["notes"])
    if section["low"] <= 0 <= section["high"]:
        notes.append("The counts do not show whether the epidemic grows or declines.")
    if section["dispersion"] > 1.5:
        notes.append(
            f"The counts vary {formats.number(section['dispersion'], 2)} times as much as Poisson "
            "counts would, and the intervals allow for it."
        )
    if section["markov"]:
        rows.append(["R", *_with_interval(section, "R")])
        rows.append(["R in a Markov model", *_with_interval(section["markov"], "R")])
        notes.append("The Markov model has exponential periods with the scenario's means.")
    else:
        notes.append("For R, add --scenario with the course of infection.")
    return [table("Growth", rows, ["", "Estimate", "95% low", "95% high"], notes=notes)]


def _with_interval(values: Mapping[str, Any], key: str, none: str = formats.MISSING) -> list[str]:
    ends = (values[key], values[f"{key}_low"], values[f"{key}_high"])
    return [none if end is None else formats.number(end, 3) for end in ends]
