"""What commands print: results on standard output, and everything else on standard error."""

import json
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from rich.console import RenderableType

WIDTH = 80

_PLAIN = str.maketrans({"±": "+/-", "×": "x", "–": "-", "−": "-", "≥": ">=", "≤": "<=", "…": "..."})


def print_json(summary: Mapping[str, Any]) -> None:
    """One strict JSON object, in ASCII, which every encoding of the output can hold."""
    from epicli.results.result import plain

    sys.stdout.write(json.dumps(plain(dict(summary)), indent=2, allow_nan=False) + "\n")


def print_text(text: str) -> None:
    """The content of a file, such as YAML or CSV: UTF-8 whatever the locale."""
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
    else:
        sys.stdout.write(text)


def print_tables(tables: Iterable["RenderableType"]) -> None:
    """Tables and sentences with a blank line between them, styled only on a terminal."""
    from rich.console import Console

    screen = Console(
        file=sys.stdout,
        force_terminal=on_terminal(),
        markup=False,
        emoji=False,
        highlight=False,
    )
    screen.size = (WIDTH, 25)  # in a narrower window lines wrap, and no digit is cut
    with screen.capture() as captured:
        for index, item in enumerate(tables):
            if index:
                screen.print()
            screen.print(item)
    for line in captured.get().splitlines():
        _write(sys.stdout, line.rstrip())


def on_terminal() -> bool:
    return sys.stdout.isatty()


def width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if on_terminal() else WIDTH


def can_show(text: str, stream: TextIO | None = None) -> bool:
    """Whether the encoding of the stream, standard output by default, holds this text."""
    try:
        text.encode(getattr(stream or sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def note(message: str) -> None:
    """A word about the work, such as where a file went."""
    _say("", message)


def warning(message: str) -> None:
    _say("Warning: ", " ".join(message.split()))


def error(message: str) -> None:
    _say("Error: ", message)


def _say(label: str, message: str) -> None:
    from epicli.results.tables.formats import printable

    sys.stdout.flush()  # keeps the order in a log that holds both streams
    for line in (label + message).splitlines():
        _write(sys.stderr, printable(line))
    sys.stderr.flush()


def _write(stream: TextIO, line: str) -> None:
    if not can_show(line, stream):
        line = "".join(letter if can_show(letter, stream) else _ascii(letter) for letter in line)
    stream.write(line + "\n")


def _ascii(letter: str) -> str:
    """The nearest ASCII: a sign spelt out, a letter without its accent, or a question mark."""
    bare = unicodedata.normalize("NFKD", letter.translate(_PLAIN))
    return bare.encode("ascii", "ignore").decode() or "?"
