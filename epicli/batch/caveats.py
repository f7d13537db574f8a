"""Collecting a worker's warnings, to show them where the user is.

`warnings.catch_warnings` will not do: it is shared by all threads, and a Dask worker has several.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epicli.errors import EpicliWarning

_thread = threading.local()


@contextmanager
def collected_caveats() -> Iterator[list[str]]:
    """The distinct warnings that this thread gives within the block, which are not shown."""
    if not isinstance(warnings.showwarning, _Router):
        warnings.showwarning = _Router()
    warnings.simplefilter("always", EpicliWarning)
    _thread.caveats = []
    try:
        yield _thread.caveats
    finally:
        del _thread.caveats


class _Router:
    def __init__(self) -> None:
        self._usual = warnings.showwarning

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not (issubclass(category, EpicliWarning) and hasattr(_thread, "caveats")):
            self._usual(message, category, *place, **more)
        elif str(message) not in _thread.caveats:
            _thread.caveats.append(str(message))
