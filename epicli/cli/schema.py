"""`epicli schema`: the JSON Schema of a scenario, for editors."""

import json
from pathlib import Path
from typing import Annotated

import typer

from epicli.cli import console, options


def command(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write it to this file instead."),
    ] = None,
    force: options.Force = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    """Print the JSON Schema that lets editors check scenarios.

    \b
    Save it as epicli.schema.json, and start a scenario with the line
      # yaml-language-server: $schema=epicli.schema.json
    """
    from epicli.results.files import write_text
    from epicli.scenario.json_schema import json_schema

    text = json.dumps(json_schema(), indent=2) + "\n"
    if output is None:
        console.print_text(text)
    else:
        write_text(output, text, force)
        console.note(f"Wrote {output}")
