"""The figure that suits what one or more results hold."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from epicli.results.figures.style import label, new_figure, styled
from epicli.results.result import Result


@styled
def results_figure(results: Mapping[str, Result]) -> Figure:
    figure, [axes] = new_figure()
    for name, result in results.items():
        if "deterministic/infected" in result:
            axes.plot(result["time"], result["deterministic/infected"], label=label(name))
    return figure
