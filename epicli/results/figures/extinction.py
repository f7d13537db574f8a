"""The end of an epidemic: the law of its time, and the likeliest way out of an endemic state."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from epicli.model.arrays import Floats
from epicli.results.figures import style
from epicli.results.figures.panels import Trace, thinned
from epicli.results.tables import formats

CDF, PATH = "extinction/cdf", "persistence/path_infected"

_CERTAINTY = "0.95"
_SMALLEST_CHANCE = 1e-3
_SIMULATED_POINTS = 30


def draw_extinction(axes: Axes, traces: Sequence[Trace], log: bool) -> None:
    """The chance that it is over; on a log scale, the chance that it is not."""
    single, keys = len(traces) == 1, dict[str, Artist]()
    end = max(_end(trace, 1 - _SMALLEST_CHANCE if log else 0.995) for trace in traces)

    def height(cdf: Floats) -> Floats:
        return 100 * (1 - cdf if log else cdf)

    for trace in traces:
        result, wait = trace.result, trace.result["extinction/wait"]
        name = "With memory" if single else trace.name
        [keys[name]] = axes.plot(
            wait, height(result[CDF]), color=trace.colour, label=name, zorder=3
        )
    extras = dict[str, Artist]()
    for trace in traces:
        result, wait = trace.result, trace.result["extinction/wait"]
        if "extinction/markov_cdf" in result:
            colour = style.VERMILION if single else trace.colour
            axes.plot(
                wait, height(result["extinction/markov_cdf"]), color=colour, ls=style.DASHES, lw=1.3
            )
            colour = colour if single else style.GREY
            extras["twin"] = Line2D(
                [], [], color=colour, ls=style.DASHES, lw=1.3, label="Markov twin"
            )
        if "extinction/simulated_cdf" in result:
            every = max(1, int(np.searchsorted(wait, end)) // _SIMULATED_POINTS)
            points = wait[::every], height(result["extinction/simulated_cdf"][::every])
            axes.plot(*points, "o", ms=3.5, mfc="white", color=trace.colour, zorder=4)
            colour = trace.colour if single else style.GREY
            extras["simulated"] = Line2D(
                [], [], color=colour, ls="", marker="o", ms=3.5, mfc="white", label="Simulated"
            )
    if single:
        _mark_certainty(axes, traces[0], 5.0 if log else 95.0, log)
    _label(axes, traces, log, end)
    legend = [*thinned(list(keys.values())), *extras.values()]
    axes.legend(handles=legend, loc="lower left" if log else "best")


def _end(trace: Trace, level: float) -> float:
    wait = trace.result["extinction/wait"]
    paths = [path for path in (CDF, "extinction/markov_cdf") if path in trace.result]
    last = max(int(np.searchsorted(trace.result[path], level)) for path in paths)
    return 1.05 * float(wait[min(last, len(wait) - 1)]) or 1.0


def _mark_certainty(axes: Axes, trace: Trace, height: float, log: bool) -> None:
    section = trace.result.summary["extinction"]
    # The twin is mostly the earlier, so its label goes on the other side.
    for part, colour, above in (
        (section, trace.colour, log),
        (section.get("markov"), style.VERMILION, not log),
    ):
        if part and (time := part["quantiles"].get(_CERTAINTY)):
            axes.plot(time, height, "o", ms=4.5, color=colour, zorder=5)
            right = part is section
            axes.annotate(
                f"95% by {formats.days(time)}" if right else formats.days(time),
                (time, height),
                xytext=(5 if right else -5, 2 if above else -3),
                textcoords="offset points",
                ha="left" if right else "right",
                va="bottom" if above else "top",
                size=8,
                color=colour,
            )


def _label(axes: Axes, traces: Sequence[Trace], log: bool, end: float) -> None:
    sections = [trace.result.summary["extinction"] for trace in traces]
    given = any(section.get("given_extinction") for section in sections)
    axes.set_title("Time to extinction" + (", if it dies out" if given else ""))
    style.time_axis(axes, None, end)
    starts = {section.get("start") or 0 for section in sections}
    if starts != {0}:
        since = (
            formats.day(*starts, traces[0].result.start_date)
            if len(starts) == 1
            else "few cases remain"
        )
        axes.set_xlabel(axes.get_xlabel().replace("Time", f"Time since {since}"))
    axes.set_ylabel("Chance of remaining cases (%)" if log else "Chance that it is over (%)")
    axes.set_ylim((100 * _SMALLEST_CHANCE, 130) if log else (0, 104))
    axes.set_yscale("log" if log else "linear")
    style.count_axis(axes.yaxis)


def draw_path(axes: Axes, traces: Sequence[Trace], log: bool) -> None:
    """From the endemic state to no cases, in the plane of the susceptible and the infected."""
    planar = all("persistence/path_susceptible" in trace.result for trace in traces)
    across = "persistence/path_susceptible" if planar else "persistence/path_time"
    for trace in traces:
        x, infected = trace.result[across], trace.result[PATH]
        axes.plot(x, infected, color=trace.colour, lw=1.3, label=trace.name if traces[1:] else None)
        look = {"color": style.INK, "ls": "", "clip_on": log, "zorder": 4}
        first = trace is traces[0]
        axes.plot(x[0], infected[0], "o", label="Endemic state" if first else None, **look)  # type: ignore[arg-type]
        axes.plot(
            x[-1], infected[-1], "X", label="Extinction" if first and not log else None, **look
        )  # type: ignore[arg-type]
    axes.set_title("Most likely path to extinction")
    axes.set(xlabel="Susceptible (people)" if planar else "Time (days)", ylabel="Infected (people)")
    axes.set_ylim(bottom=0.5 if log else 0)
    axes.set_yscale("log" if log else "linear")
    style.count_axis(axes.xaxis)
    style.count_axis(axes.yaxis)
    axes.legend()
