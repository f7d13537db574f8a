"""`epicli fit`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epicli.cli import console, options, report
from epicli.cli.progress import progress
from epicli.results.files import drafted, free_name

if TYPE_CHECKING:
    from epicli.inference.fit import Fitted

Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the fitted scenario to this file."),
]
Log = Annotated[bool, typer.Option("--log", help="Draw the figure on a logarithmic scale.")]


def command(
    source: options.ScenarioFile,
    output: Output = None,
    assignments: options.Set = None,
    plot: options.Plot = None,
    log: Log = False,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Estimate a scenario's free keys from counts.

    The scenario's `fit` section names the data and the keys. The fitted scenario is written for
    `run` and `extinction`; without -o it takes the first free name, such as flu-fitted.yaml.
    """
    from epicli.inference.fit import fit_scenario

    scenario = options.read_scenario(source, assignments)
    path = output or free_name(f"{source.stem[:36]}-fitted", ".yaml")
    report.check_outputs(path, plot, force=force)
    with progress("Fitting") as watch:
        fitted = fit_scenario(scenario, watch)
    with drafted(path, force and bool(output), renumber=not output) as draft:
        draft.temporary.write_text(_scenario_text(fitted, path.parent), encoding="utf-8")
    summary = {"data": fitted.counts.summary(), "fit": fitted.summary}
    report.print_summary(summary, as_json=as_json, start_date=fitted.scenario.start_date)
    console.note(f"Wrote {draft.path}")
    if plot is not None:
        _draw(fitted, source.stem, plot, log, force)


def _scenario_text(fitted: "Fitted", folder: Path) -> str:
    """The scenario under its intervals, with its data still found from `folder`."""
    from epicli.results.tables.formats import printable
    from epicli.scenario import dump

    resolved = fitted.scenario.resolved
    data = resolved["fit"]["data"]
    if "file" in data and not data["file"].startswith(("/", "~")):
        file = fitted.scenario.locate(data["file"])
        data["file"] = os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
    lines = ["Fitted by epicli. Estimates, with their 95% intervals:"]
    lines += [
        "  {}: {value:.6g} ({low:.6g} to {high:.6g})".format(key, **estimate)
        for key, estimate in fitted.summary["estimates"].items()
    ]
    return "".join(f"# {printable(line)}\n" for line in lines + fitted.summary["notes"]) + dump(
        resolved
    )


def _draw(fitted: "Fitted", stem: str, path: Path, log: bool, force: bool) -> None:
    from epicli.results.figures.fit import Comparison, fit_figure

    counts, scenario, observed = fitted.counts, fitted.scenario, fitted.summary["observe"]
    shown = Comparison(
        fitted.times,
        counts.widths,
        counts.period,
        counts.values,
        fitted.expected,
        fitted.band,
        scenario.start_date,
    )
    name = counts.series.column if scenario.value_at("fit.data.file") else "Counts"
    figure = fit_figure(shown, scenario.name or stem, name, f"Fitted {observed}", log)
    report.write_figure(figure, path, force=force)
