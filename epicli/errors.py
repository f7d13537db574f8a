"""The error and the warning that users see."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A request that cannot be met as given. The message names the cause and a remedy."""


class EpicliWarning(UserWarning):
    """A result stands, but with a caveat."""


def warn(message: str) -> None:
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, EpicliWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The distinct warnings that this thread gives within the block, which are not shown.

    `warnings.catch_warnings` would also take those of runs on other threads.
    """
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
