"""People by time and age, as a heat map."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from epicli.results.figures import style
from epicli.results.figures.panels import Trace
from epicli.results.result import Result

_MOST_CELLS = 1500  # along each side; a page cannot show more
_SHOWN_SHARE = 0.998


def density_paths(result: Result) -> list[str]:
    return [
        path
        for path, array in result.arrays.items()
        if path.endswith("_density") and len(array.axes) == 2
    ]


def draw_density(axes: Axes, trace: Trace, path: str, log: bool, named: bool) -> None:
    result, array = trace.result, trace.result.arrays[path]
    every = tuple(slice(None, None, math.ceil(size / _MOST_CELLS)) for size in array.values.shape)
    times, ages = (
        result.axis(path, axis)[cut] for axis, cut in zip(array.axes, every, strict=True)
    )
    density = np.asarray(array.values[every])
    # The oldest ages hold almost nobody, and would squeeze the rest.
    held = np.cumsum(density.sum(axis=0))
    last = max(int(np.searchsorted(held, held[-1] * (1 - 1e-5 if log else _SHOWN_SHARE))) + 2, 3)
    ages, density = ages[:last], density[:, :last]
    top = float(density.max()) or 1.0
    scale = LogNorm(top / 1e5, top, clip=True) if log else Normalize(0, top)
    shown = np.maximum(density.T, scale.vmin or 0)
    mesh = axes.pcolormesh(times, ages, shown, norm=scale, cmap=style.COLOUR_MAP, rasterized=True)
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
    bar.set_label("People per day of age")
    style.count_axis(bar.ax.yaxis)
    bar.outline.set_visible(False)
    style.time_axis(axes, result.start_date, float(times[-1]))
    infected = path.endswith("/age_density")
    title = "Infected, by age of infection" if infected else "Recovered, by time since recovery"
    axes.set_title(f"{trace.name}: {title.lower()}" if named else title)
    axes.set_ylabel("Age of infection (days)" if infected else "Time since recovery (days)")
    axes.set_ylim(0, ages[-1] or 1)
    axes.grid(False)
