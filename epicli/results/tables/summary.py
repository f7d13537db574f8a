"""Any summary as tables."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import table


def summary_tables(
    summary: Mapping[str, Any], start_date: datetime.date | None = None
) -> list[RenderableType]:
    return [
        table(name.capitalize(), _rows(section))
        for name, section in summary.items()
        if isinstance(section, dict)
    ]


def _rows(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        label = prefix + key.replace("_", " ")
        if isinstance(value, dict):
            yield from _rows(value, f"{label} ")
        elif value is not None:
            yield label, formats.number(value) if isinstance(value, float) else str(value)
