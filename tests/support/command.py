"""Running `epicli` in this process, as a user's shell would."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from epicli.cli import main


@dataclass(frozen=True)
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_not_strict)


class _Stream(io.TextIOWrapper):
    def __init__(self, encoding, terminal):
        super().__init__(io.BytesIO(), encoding, newline="")
        self._terminal = terminal

    def isatty(self):
        return self._terminal

    def text(self):
        self.flush()
        return self.buffer.getvalue().decode()


def attempt(*arguments, terminal=False, encoding="utf-8"):
    out, err = _Stream(encoding, terminal), _Stream(encoding, False)
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Ended(code, out.text(), err.text())


def succeed(*arguments, **options):
    ended = attempt(*arguments, **options)
    assert ended.code == 0, ended.err
    return ended


def refused(*arguments):
    """The message of a command that must end as bad input, having printed nothing."""
    ended = attempt(*arguments)
    assert (ended.code, ended.out) == (2, ""), ended.err
    assert "Traceback" not in ended.err
    return ended.err


def _not_strict(name):
    raise ValueError(f"{name} is not JSON")
