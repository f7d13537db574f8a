"""Panels of series over time, in total and by group."""

import datetime
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from epicli.engines.output import SERIES_UNITS
from epicli.errors import warn
from epicli.results.figures import style
from epicli.results.figures.bands import COMPARTMENTS, LIMIT, Curve, Painter
from epicli.results.figures.measures import draw_measures
from epicli.results.figures.panels import Block, Choices, Trace, value_axis
from epicli.results.result import Result
from epicli.results.series import choose, split_statistic
from epicli.results.tables.formats import days

_MOST_GROUPS = 20
_AXIS_LABELS = {
    "cumulative": "Infections so far",
    "susceptibility": "Susceptibility (people)",
    "doses": "Doses so far",
    "force": "Force (per day)",
    "Reff": "Reff (infections per case)",
}


def known_series(*results: Result) -> list[str]:
    held = {
        split_statistic(path)[0]
        for result in results
        for path, array in result.arrays.items()
        if "time" in array.axes
    }
    return [name for name in SERIES_UNITS if name in held]


def total_blocks(traces: Sequence[Trace], choices: Choices) -> list[Block]:
    """A panel for each series. One result's compartments share theirs."""
    panels = [
        partial(_draw_panel, traces=traces, series=series, log=choices.log, annotate=index == 0)
        for index, series in enumerate(_panel_series(traces, choices))
    ]
    return [Block(panels, height=3.4 if len(panels) == 1 else 2.4, shared=True)]


def group_blocks(traces: Sequence[Trace], choices: Choices) -> list[Block]:
    """Small multiples, each on its own scale."""
    blocks: list[Block] = []
    for series in _panel_series(traces, choices):
        groups = _groups(traces, series[0], choices)
        draw = partial(_draw_panel, traces=traces, series=series, log=choices.log)
        columns = 2 if len(groups) == 4 else min(len(groups), 3 if len(groups) <= 9 else 4)
        panels = [partial(draw, group=group, small=columns > 2) for group in groups]
        height = {1: 3.4, 2: 2.1, 3: 1.8}.get(columns, 1.4)
        blocks.append(Block(panels, max(columns, 1), height, shared=True))
    return blocks


def _panel_series(traces: Sequence[Trace], choices: Choices) -> list[list[str]]:
    known = known_series(*(trace.result for trace in traces))
    default = ["infected"] if "infected" in known else known[:1]
    chosen = choose(choices.series, known, "series") or default
    together = [name for name in chosen if name in COMPARTMENTS] if len(traces) == 1 else []
    return [*([together] if together else []), *([name] for name in chosen if name not in together)]


def _groups(traces: Sequence[Trace], series: str, choices: Choices) -> list[str]:
    """The groups asked for; else all, or those with the highest peaks if they are too many."""
    peaks: dict[str, float] = {}
    for result in (trace.result for trace in traces):
        engines = {"deterministic": "", "stochastic": "_mean", "fluctuations": "_mean"}
        paths = (f"{engine}/by_group/{series}{end}" for engine, end in engines.items())
        if path := next((path for path in paths if path in result), None):
            peaks |= zip(result["group"], result[path].max(axis=0), strict=True)
    if choices.groups:
        return choose(choices.groups, list(peaks), "group") if peaks else []
    if len(peaks) > _MOST_GROUPS:
        warn(
            f"The figure shows the {_MOST_GROUPS} of {len(peaks):,} groups with the highest "
            "peaks. `epicli plot --group NAME` chooses others."
        )
    highest = set(sorted(peaks, key=lambda name: -peaks[name])[:_MOST_GROUPS])
    return [name for name in peaks if name in highest]


def _draw_panel(
    axes: Axes,
    traces: Sequence[Trace],
    series: list[str],
    log: bool,
    annotate: bool = False,
    group: str | None = None,
    small: bool = False,
) -> list[Artist]:
    origin, offsets = _calendar(traces)
    curves = [
        Curve(trace, name, group, COMPARTMENTS[name] if len(series) > 1 else trace.colour, offset)
        for trace, offset in offsets.items()
        for name in series
    ]
    single = len(curves) == 1 and not traces[0].overlaid
    painter = Painter(axes, single)
    for curve in curves:
        painter.draw(curve)
    style.time_axis(axes, origin, max(curve.times[-1] for curve in curves))
    highest = painter.highest
    value_axis(axes, log, highest, 0.5 if SERIES_UNITS[series[0]] == "people" else highest / 1e4)
    axes.set_ylabel(_axis_label(series, traces))
    if series == ["Reff"]:
        axes.axhline(1, color=style.GREY, lw=0.8, zorder=1)
    if group is not None:
        axes.set_title(style.label(group, 18 if small else 32), size=9)
    if small:
        style.shrink(axes)
    measures = draw_measures(axes, offsets, group, annotate)
    together = series if len(series) > 1 else []
    names = [Line2D([], [], color=COMPARTMENTS[one], label=one.capitalize()) for one in together]
    kinds = [] if not single and list(painter.keys) == [LIMIT] else painter.keys.values()
    return [*names, *kinds, *measures]


def _calendar(traces: Sequence[Trace]) -> tuple[datetime.date | None, dict[Trace, int]]:
    """Results that all have dates share one calendar: its first date, and the days to each."""
    dates = {trace: date for trace in traces if (date := trace.result.start_date)}
    if len(dates) < len(traces):
        return None, dict.fromkeys(traces, 0)
    origin = min(dates.values())
    return origin, {trace: (date - origin).days for trace, date in dates.items()}


def _axis_label(series: list[str], traces: Sequence[Trace]) -> str:
    if len(series) > 1:
        return "People"
    if series == ["incidence"]:
        step, *others = {days(float(np.diff(trace.result["time"][:2])[0])) for trace in traces}
        return f"New infections per {'output step' if others else step.removeprefix('1 ')}"
    return _AXIS_LABELS.get(series[0], f"{series[0].capitalize()} (people)")
