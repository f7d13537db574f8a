"""The distribution of final sizes over the simulations."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from epicli.model.arrays import Floats
from epicli.results.figures import style
from epicli.results.figures.panels import Trace, value_axis
from epicli.results.tables.formats import share

SIZES = "stochastic/total_infections"


def draw_sizes(axes: Axes, traces: Sequence[Trace], log: bool) -> None:
    samples = [trace.result[SIZES] for trace in traces]
    edges = _bins(np.concatenate(samples), min(map(len, samples)))
    single, highest = len(traces) == 1, 0.0
    for trace, sizes in zip(traces, samples, strict=True):
        shares = 100 * np.histogram(sizes, edges)[0] / len(sizes)
        name = f"{len(sizes):,} simulations" if single else trace.name
        axes.stairs(shares, edges, fill=True, color=trace.colour, alpha=0.4, lw=0, label=name)
        axes.stairs(shares, edges, color=trace.colour, lw=0.8)
        highest = max(highest, shares.max())
    if single:
        highest = max(highest, _draw_theory(axes, traces[0], edges))
    value_axis(axes, log, highest * 1.15, floor=50 / max(map(len, samples)))
    ended = all(np.isfinite(t.result["stochastic/extinction_time"]).mean() > 0.5 for t in traces)
    major = traces[0].result.summary["stochastic"]["major"]["share"]
    split = f": {share(major, 2)} major outbreaks" if single and 0 < major < 1 else ""
    axes.set_title(("Final size" if ended else "Infections by the horizon") + split)
    axes.set(xlabel="Total infections (people)", ylabel="Share of simulations (%)")
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    style.count_axis(axes.xaxis)
    if len(traces) <= len(style.COLOURS):
        axes.legend(loc="upper center" if split else "best")


def _bins(sizes: Floats, replicates: int) -> Floats:
    """Bins that each hold equally many whole numbers, so that none stands out by rounding."""
    low, high = int(sizes.min()), int(sizes.max())
    count = np.clip(1.5 * math.sqrt(replicates), 5, 70)
    width = math.ceil((high - low + 1) / count)
    return low - 0.5 + width * np.arange((high - low) // width + 2)


def _draw_theory(axes: Axes, trace: Trace, edges: Floats) -> float:
    """Mark the limit, and its Gaussian where there is one. Returns the height drawn."""
    result = trace.result
    if "deterministic/cumulative" not in result:
        return 0.0
    limit = float(result["deterministic/cumulative"][-1])
    axes.axvline(limit, color=style.NAVY, label="Limit")
    path = "fluctuations/cumulative_sd"
    sd, width = float(result[path][-1]) if path in result else 0.0, edges[1] - edges[0]
    if sd < width / 2:
        return 0.0
    sizes = np.linspace(max(limit - 3.5 * sd, 0), limit + 3.5 * sd, 200)
    shares = (
        100 * width * np.exp(-(((sizes - limit) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
    )
    axes.plot(sizes, shares, color=style.VERMILION, lw=1.1, ls=style.DASHES, label="Gaussian")
    return float(shares.max())
