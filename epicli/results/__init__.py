"""The result object, its HDF5 file, and the tables, figures and CSV made from it.

`results.files` is light enough for the command line's start-up, so nothing is imported here until
it is asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epicli.results.reading import is_result, load_scenario, open_result
    from epicli.results.result import Result

__all__ = ["Result", "is_result", "load_scenario", "open_result"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{'result' if name == 'Result' else 'reading'}"), name)
