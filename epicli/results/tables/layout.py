"""The look that all tables share. Text is never read as markup."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from epicli.results.tables.formats import printable

_INDENT = 2


@dataclass(frozen=True)
class Setting:
    """What a section's tables may want besides its own values. None is unknown."""

    summary: Mapping[str, Any]
    start_date: datetime.date | None = None
    population: float | None = None
    horizon: float | None = None


def table(
    title: str,
    rows: Iterable[Sequence[str]],
    header: Sequence[str] | None = None,
    *,
    notes: Iterable[str] = (),
) -> RenderableType:
    """Labels in the first column. Under a header the others are numbers, aligned to the right."""
    cells = [[Text(printable(cell)) for cell in row] for row in rows]
    grid = Table(box=None, show_header=header is not None, pad_edge=False, header_style="dim")
    for index, name in enumerate(header or [""] * max(map(len, cells), default=0)):
        numeric = header is not None and index > 0
        grid.add_column(
            Text(printable(name)), justify="right" if numeric else "left", overflow="fold"
        )
    for row in cells:
        grid.add_row(*row)
    body = [*([grid] if cells else []), *map(sentence, notes)]
    indented = Padding(Group(*body), (0, 0, 0, _INDENT), expand=False)
    return Group(heading(title), indented) if title else indented


def heading(text: str) -> Text:
    return Text(printable(text), style="bold")


def sentence(text: str) -> Text:
    return Text(printable(text), overflow="fold")
