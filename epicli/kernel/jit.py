"""The one way in which kernels are compiled and cached.

Numba does not notice a change to a function called from another file, so each family of kernels
(a folder of this package) is cached under a hash of all its sources.
"""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and cache it. `options` go to `numba.njit`."""

    def decorate(function: Function) -> Function:
        folder = _cache_folder(Path(inspect.getfile(function)).parent)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return helper(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = previous

    return decorate


def helper(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that only kernels of its own family call."""
    return numba.njit(**{"nogil": True, "error_model": "numpy", **options})


@functools.cache
def _cache_folder(family: Path) -> Path:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(family.glob("*.py"))))
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "epicli"
    return root / f"{family.name}-{digest.hexdigest()[:16]}"
