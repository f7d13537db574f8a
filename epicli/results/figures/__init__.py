"""Figures for papers, drawn with no display. Only the modules inside import matplotlib."""

from pathlib import Path

from epicli.errors import InputError

FORMATS = ("png", "svg", "pdf")
DPI = 200


def figure_format(path: Path) -> str:
    """The format that a file's name asks for."""
    name = path.suffix.lower().removeprefix(".")
    if name not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name in .png, .svg or .pdf.")
    return name
