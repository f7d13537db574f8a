"""The table of what made a result."""

from rich.console import RenderableType

from epicli.results.result import Result
from epicli.results.tables.layout import table


def provenance_table(result: Result) -> RenderableType:
    made = result.provenance
    libraries = ", ".join(f"{name} {version}" for name, version in made.versions.items())
    rows = [
        ("Command", made.command),
        *([] if made.seed is None else [("Seed", str(made.seed))]),
        ("Made by", f"epicli {made.epicli_version}"),
        ("With", libraries),
    ]
    return table("Provenance", rows)


def contents_table(result: Result) -> RenderableType:
    """Every array with its axes, their lengths and its unit."""
    rows = []
    for path in result:
        array = result.array(path)
        axes = zip(array.axes, array.values.shape, strict=True)
        shape = ", ".join(f"{axis} {size:,}" for axis, size in axes)
        rows.append((path, shape, "" if array.unit == "1" else array.unit))
    return table("Arrays", rows)
