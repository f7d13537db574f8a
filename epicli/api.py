"""The Python interface: `epicli.load`, `epicli.run` and `epicli.open`."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from epicli.errors import InputError

if TYPE_CHECKING:
    from epicli.results import Result
    from epicli.scenario import Scenario

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Scenario"


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> "Scenario":
    """Read and check a scenario: a YAML file, a result file, or a dict of the same keys.

    `overrides` maps dotted keys to values, as `--set` does. Raises `InputError` with every problem.
    """
    from epicli import scenario

    if isinstance(source, scenario.Scenario):
        return source.with_values(overrides) if overrides else source
    if isinstance(source, Mapping):
        return scenario.load(dict(source), overrides)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a path or a dict, not {type(source).__name__}.")
    from epicli.results import load_scenario

    return load_scenario(source, overrides)


def run(scenario: Source, threads: int | None = None) -> "Result":
    """Run a scenario's engines, and write no file.

    Replicates use `threads` threads, or all the cores that the process is given. The result never
    depends on their number.
    """
    from epicli.batch.runner import run_scenario

    return run_scenario(load(scenario), threads=threads)


def open(path: "str | os.PathLike[str]") -> "Result":
    """Read a result file. Its arrays stay on disk until they are indexed."""
    from epicli.results import open_result

    return open_result(path)
