"""`epicli extinction`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epicli.cli import console
from epicli.cli.options import Force, Json, OutputFile, Plot, Set, overrides
from epicli.cli.report import check_outputs, deliver, draw
from epicli.errors import InputError

if TYPE_CHECKING:
    from rich.console import RenderableType

    from epicli.results import Result


def _text(flag: str, metavar: str, explanation: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=explanation)


def command(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A scenario; without one, a Covid-like course."),
    ] = None,
    numbers: Annotated[
        list[str] | None,
        typer.Option(
            "--Reff", "--reff", metavar="R", help="Scale contacts to this Reff. Repeat for a table."
        ),
    ] = None,
    infected: Annotated[str | None, _text("--infected", "M", "The people infected now.")] = None,
    age: Annotated[
        str | None,
        _text("--age", "A", "Their age of infection: new, stable, stationary, uniform or a law."),
    ] = None,
    below: Annotated[
        str | None, _text("--below", "M", "Start when the epidemic last falls through M cases.")
    ] = None,
    latent: Annotated[
        str | None, _text("--latent", "LAW", "The latent period: days, or a law in braces.")
    ] = None,
    infectious: Annotated[
        str | None, _text("--infectious", "LAW", "The infectious period, likewise.")
    ] = None,
    simulate: Annotated[
        str | None, _text("--simulate", "N", "Check against N simulated branching processes.")
    ] = None,
    seed: Annotated[str | None, _text("--seed", "S", "The seed of those simulations.")] = None,
    assignments: Set = None,
    output: OutputFile = None,
    plot: Plot = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Find how long it takes until the last case is over.

    With no scenario, give --Reff: there is one new case of a Covid-like disease. With --infected,
    the cases have the stable ages of a steady decline, unless --age says otherwise.
    """
    from epicli.cli.extinction_request import Request

    numbers = numbers or []
    if output is not None and len(numbers) > 1:
        raise InputError(
            "-o stores one result. Give one --Reff, or keep the table with --json; `epicli sweep` "
            "over engines.extinction.Reff stores them all."
        )
    check_outputs(output, plot, force=force)
    request = Request(source, numbers, infected, age, below, latent, infectious, simulate, seed)
    results = request.results(overrides(assignments))
    tables = None if as_json else _tables(results)
    if len(results) == 1:
        deliver(results[0], as_json=as_json, output=output, plot=plot, force=force, tables=tables)
        return
    sections = [result.summary["extinction"] for result in results]
    if tables is None:
        console.print_json({"extinction": sections})
    else:
        console.print_tables(tables)
    if plot is not None:
        labels = (f"Reff {section['Reff']:g}" for section in sections)
        draw(dict(zip(labels, results, strict=True)), plot, force=force)


def _tables(results: list["Result"]) -> list["RenderableType"]:
    from epicli.results.tables import extinction
    from epicli.results.tables.layout import Setting

    setting = Setting(results[0].summary, results[0].start_date)
    sections = [result.summary["extinction"] for result in results]
    if len(sections) == 1:
        return extinction.tables(sections[0], setting)
    return extinction.by_reproduction(sections, setting)
