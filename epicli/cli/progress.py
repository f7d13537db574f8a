"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

from epicli.cli import console

if TYPE_CHECKING:
    import rich.progress

_BAR_AFTER = 0.4  # seconds; quick work shows nothing
_FIRST_LINE_AFTER, _LINE_EVERY = 5.0, 30.0


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """A callback that takes the work done and the total."""
    watcher = _Bar(label) if sys.stderr.isatty() else _Log(label)
    try:
        yield watcher.update
    finally:
        watcher.close()


class _Bar:
    def __init__(self, label: str) -> None:
        self._label, self._start = label, monotonic()
        self._bar: rich.progress.Progress | None = None

    def update(self, done: float, total: float) -> None:
        if self._bar is None and done < total and monotonic() - self._start > _BAR_AFTER:
            self._bar = self._new_bar()
            self._bar.start()
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()

    def _new_bar(self) -> "rich.progress.Progress":
        from rich import progress as bars
        from rich.console import Console

        bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            console=Console(file=sys.stderr),
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(self._label)
        return bar


class _Log:
    def __init__(self, label: str) -> None:
        self._label, self._start = label, monotonic()
        self._due = _FIRST_LINE_AFTER

    def update(self, done: float, total: float) -> None:
        elapsed = monotonic() - self._start
        if elapsed >= self._due and done < total:
            self._due = elapsed + _LINE_EVERY
            console.note(f"{self._label}: {int(100 * done / total)}% after {elapsed:.0f} s")

    def close(self) -> None:
        """A log needs no clearing."""
