"""What a figure is made from: the results to show, the user's choices, and rows of panels."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epicli.model import Model
from epicli.results.figures import style
from epicli.results.result import Result

_WIDTH = 7.2  # inches: a journal's full page
_LONGEST_LEGEND = 12
_LETTERS_A_LINE = 108

Draw = Callable[[Axes], object]


@dataclass(frozen=True)
class Choices:
    """What the user asked for. Empty choices leave it to what the results hold."""

    kinds: Sequence[str] = ()
    series: Sequence[str] = ()
    groups: Sequence[str] = ()
    log: bool = False
    title: str | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """One result among those that a figure overlays."""

    name: str
    colour: str
    result: Result

    @cached_property
    def model(self) -> Model | None:
        with warnings.catch_warnings(action="ignore"):  # the run has already given its caveats
            scenario = self.result.scenario
        return scenario.model if scenario else None


@dataclass(frozen=True)
class Block:
    """Panels in rows of `columns`, each `height` inches high. `shared` axes are labelled once."""

    panels: Sequence[Draw]
    columns: int = 1
    height: float = 2.6
    shared: bool = False

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panels) / self.columns)


def traces(results: Mapping[str, Result]) -> list[Trace]:
    return [
        Trace(style.label(name), colour, result)
        for (name, result), colour in zip(results.items(), colours(len(results)), strict=True)
    ]


def colours(count: int, ordered: bool = False) -> list[str]:
    """Distinct colours for a few things, and a scale from dark to light for many or ordered."""
    if count <= (2 if ordered else len(style.COLOURS)):
        return list(style.COLOURS[:count])
    scale = matplotlib.colormaps[style.COLOUR_MAP]
    return [matplotlib.colors.to_hex(scale(x)) for x in np.linspace(0, 0.88, count)]


def paired(panels: Sequence[Draw], alone: bool = False) -> list[Block]:
    """Two panels a row, after one of full width if they are odd. `alone` fills the figure."""
    odd = len(panels) % 2
    first = Block(panels[:odd], height=3.8 if alone and len(panels) == 1 else 2.4)
    return [first, Block(panels[odd:], columns=2)]


def compose(blocks: Sequence[Block], title: str) -> Figure:
    blocks = [block for block in blocks if block.panels]
    heights = [block.rows * block.height for block in blocks]
    figure = Figure((_WIDTH, sum(heights) + 0.4), layout="constrained")
    if title:
        figure.suptitle(style.label(title, 70), x=0.012, ha="left")
    grid = figure.add_gridspec(len(blocks), 1, height_ratios=heights, hspace=0.06)
    for index, block in enumerate(blocks):
        cells = grid[index].subgridspec(block.rows, block.columns)
        for place, draw in enumerate(block.panels):
            axes = figure.add_subplot(cells[divmod(place, block.columns)])
            draw(axes)
            if block.shared and place % block.columns:
                axes.set_ylabel("")
            if block.shared and place + block.columns < len(block.panels):
                axes.set_xlabel("")
    figure.align_ylabels()
    return figure


def thinned(keys: Sequence[Artist]) -> list[Artist]:
    """Evenly spaced legend keys, the first and last among them, when there are too many."""
    places = np.linspace(0, len(keys) - 1, min(len(keys), _LONGEST_LEGEND))
    return [keys[round(place)] for place in places]


def legend_above(axes: Axes, keys: Sequence[Artist], **options: Any) -> None:
    """A legend that can hide no curve, over a panel of full width."""
    if not keys:
        return
    widths = [len(str(key.get_label())) + 8 for key in keys]

    def fits(columns: int) -> bool:
        return sum(max(part) for part in np.array_split(widths, columns)) <= _LETTERS_A_LINE

    most = next((count for count in range(len(keys), 0, -1) if fits(count)), 1)
    axes.legend(
        handles=keys,
        ncols=math.ceil(len(keys) / math.ceil(len(keys) / most)),
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.4,
        **options,
    )


def value_axis(axes: Axes, log: bool, highest: float, floor: float = 0.5) -> None:
    """A y axis from 0, or a logarithmic one from `floor`, with room above the highest value."""
    highest = highest if highest > 0 else 1.0
    if log:
        floor = min(floor, highest / 10)
        axes.set_ylim(floor, highest * (highest / floor) ** 0.1)
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, highest * 1.1)
    style.count_axis(axes.yaxis)
