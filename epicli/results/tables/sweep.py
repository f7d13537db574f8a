"""The `sweep` section: each point's values beside its main outcomes."""

import json
from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, table

_MOST_ROWS, _MOST_OUTCOMES = 30, 4
_COLUMNS = {
    "deterministic/peak_infected": ("Peak infected", formats.people),
    "deterministic/total_infections": ("Total infections", formats.people),
    "stochastic/peak_infected/mean": ("Mean peak", formats.people),
    "stochastic/total_infections/mean": ("Mean infections", formats.people),
    "extinction/mean": ("Extinction after", formats.days),
    "persistence/mean_time": ("Persists for", formats.days),
}


def tables(section: Mapping[str, Any], setting: Setting) -> list[RenderableType]:
    ended = [result for result in section["results"] if result["status"] != "pending"]
    shown = ended[:_MOST_ROWS]
    names = [name for name in _COLUMNS if any(name in result["outcomes"] for result in shown)]
    names = names[:_MOST_OUTCOMES]
    keys = ", ".join(section["results"][0]["parameters"])
    header = [keys, *(_COLUMNS[name][0] for name in names)]
    rows = [_row(result, names) for result in shown]
    return [table("Sweep", rows, header, notes=_notes(section, len(ended) - len(shown)))]


def _row(result: Mapping[str, Any], names: list[str]) -> list[str]:
    values = ", ".join(map(_value, result["parameters"].values()))
    if result["status"] == "failed":
        values += " (failed)"
    return [values, *(_COLUMNS[name][1](result["outcomes"].get(name)) for name in names)]


def _value(value: Any) -> str:
    if type(value) in (int, float):
        return formats.number(value, 6)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _notes(section: Mapping[str, Any], hidden: int) -> list[str]:
    notes = [f"And {hidden:,} more."] if hidden else []
    counts = [f"{section['done']:,} of {section['points']:,} points done"]
    counts += [
        f"{section[status]:,} {status}" for status in ("failed", "pending") if section[status]
    ]
    seed = "" if section["seed"] is None else f" Seed {section['seed']}."
    return [*notes, f"{', '.join(counts)}.{seed}"]
