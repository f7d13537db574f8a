"""Running one point, so that its failure is a message rather than the end of the sweep."""

import errno
import os
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, NamedTuple

from epicli.batch.checkpoint import Checkpoint
from epicli.batch.runner import run_scenario
from epicli.errors import InputError, collected_warnings
from epicli.scenario import Scenario


class Report(NamedTuple):
    error: str | None = None
    caveats: tuple[str, ...] = ()


def run_point(scenario: Scenario, path: Path, **how: Any) -> Report:
    """Write the result, going on from any replicates kept beside it. `how` is the runner's."""
    checkpoint = Checkpoint(path, resume=True)
    with collected_warnings() as caveats:
        try:
            with checkpoint.kept_on_failure():
                result = run_scenario(scenario, checkpoint=checkpoint, **how)
                if caveats:
                    result.attributes["warnings"] = "\n".join(caveats)
                result.save(path, force=True)
        except Exception as error:
            if _ends_sweep(error):
                error.__notes__ = []  # The advice to add --resume is for `epicli run`.
                raise
            return Report(_message(error), tuple(caveats))
    return Report(None, tuple(caveats))


def _ends_sweep(error: BaseException | None) -> bool:
    """Whether every other point would fail alike, or the sweep is being stopped."""
    if error is None:
        return False
    if isinstance(error, KeyboardInterrupt | CancelledError | ConnectionError):
        return True
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return full or _ends_sweep(error.__cause__)  # Compiled code wraps an interruption.


def _message(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer output times or threads."
    if isinstance(error, OSError) and error.errno:
        return f"{os.strerror(error.errno)}."
    return f"Unexpected {type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
