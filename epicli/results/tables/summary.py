"""A summary as tables.

The module beside this one that is named after a section lays it out, with a function
`tables(section, setting)`. A section that has no module is listed key by key.
"""

from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rich.console import RenderableType

from epicli.results.result import Result
from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, table


def setting_of(result: Result) -> Setting:
    """Read from the recorded scenario, since building its model again would take time."""
    scenario = result.provenance.scenario or {}
    sizes = [group["population"] for group in scenario.get("groups") or ()]
    population = sum(sizes) or scenario.get("population")
    horizon = float(result["time"][-1]) if "time" in result else None
    return Setting(result.summary, result.start_date, population, horizon)


def summary_tables(setting: Setting) -> list[RenderableType]:
    return [
        item
        for name, section in setting.summary.items()
        if section
        for item in _section_tables(name, section, setting)
    ]


def _section_tables(name: str, section: Any, setting: Setting) -> list[RenderableType]:
    module = f"{__package__}.{name}"
    if name.isidentifier() and find_spec(module) and hasattr(import_module(module), "tables"):
        return list(import_module(module).tables(section, setting))
    return [table(name.capitalize(), _rows(section))]


def _rows(value: Any, label: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from _rows(item, f"{label} {key}".strip().replace("_", " "))
    elif value is not None:
        yield label, formats.number(value) if isinstance(value, float) else str(value)
