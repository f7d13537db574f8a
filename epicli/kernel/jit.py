"""The one way in which kernels are compiled and cached.

Numba's own cache does not notice a change to a function called from another file, fails when no
folder is writable, and numbers its files through a shared index, so that two jobs compiling
different signatures at once can swap their code. Here each family of kernels (a folder of this
package) is kept under a hash of all its sources, with one file for each signature and CPU.
"""

import functools
import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from epicli.kernel import store
from epicli.kernel.notice import announce_compile

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and cache it. `options` go to `numba.njit`."""

    def decorate(function: Function) -> Function:
        dispatcher: Any = helper(**options)(function)
        dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


def helper(**options: Any) -> Callable[[Function], Function]:
    """Compile a function that only kernels call."""
    return numba.njit(**{"nogil": True, "error_model": "numpy", **options})


class _Cache(caching.NullCache):
    """What a numba dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._folder = _family_folder(Path(inspect.getfile(function)).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = store.read(self._folder, self._entry(signature, context.codegen()))
        if content is None:
            announce_compile()
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses, which mean nothing to another process.
        if not compiled.lifted and not compiled.library.has_dynamic_globals:
            entry = self._entry(signature, compiled.codegen)
            store.write(self._folder, entry, serialize.dumps(compiled._reduce()))

    def _entry(self, signature: Any, codegen: Any) -> str:
        key = _digest(_identity(self._function), signature, codegen.magic_tuple())
        return f"{self._function.__name__}-{key}.nbc"


def _identity(value: Any) -> object:
    """What tells a function from its namesakes, with the values that it closes over."""
    function = getattr(value, "py_func", value)
    if not inspect.isfunction(function):
        return value
    enclosed = [_identity(cell.cell_contents) for cell in function.__closure__ or ()]
    return function.__module__, function.__qualname__, function.__code__.co_firstlineno, enclosed


@functools.cache
def _family_folder(family: Path) -> str:
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
    return f"{family.name}-{_digest(tools, settings, _sources(family))}"


def _sources(family: Path) -> list[bytes]:
    """The family's code, with that of every part of this package that it names."""
    package = Path(__file__).parent
    parts, sources = [family], []
    for part in parts:
        files = sorted(part.glob("*.py")) if part.is_dir() else part.parent.glob(f"{part.name}.py")
        for file in files:
            sources.append(file.read_bytes())
            named = re.findall(rb"epicli\.kernel\.(\w+)", sources[-1])
            parts += sorted({package / name.decode() for name in named} - set(parts))
    return sources


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
