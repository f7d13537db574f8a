"""A sweep's tidy CSV and its summary, both read from what the folder holds."""

import csv
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from epicli.batch.sweep.folder import TABLE, State, state_of
from epicli.batch.sweep.plan import Index, value_text
from epicli.results.export import csv_text
from epicli.results.files import drafted

# The outcomes that the summary repeats from the table.
_HEADLINES = (
    "deterministic/peak_infected",
    "deterministic/total_infections",
    "stochastic/peak_infected/mean",
    "stochastic/total_infections/mean",
    "extinction/mean",
    "persistence/mean_time",
)


def tabulate(folder: Path, index: Index, done: Mapping[str, State]) -> dict[str, Any]:
    """Write the table, and return the summary. `done` holds states that are known already."""
    states, written = dict(done), None
    while True:
        # Another shard may finish while this one writes, and its fuller table must not be lost.
        for file in index.files:
            if file not in states or states[file].status != "done":
                states[file] = state_of(folder / file)
        if states == written:
            return _summary(folder, index, states)
        _write(folder / TABLE, index, states)
        written = dict(states)


def _write(path: Path, index: Index, states: Mapping[str, State]) -> None:
    columns = _columns(states[file] for file in index.files)
    with (
        drafted(path, force=True) as draft,
        draft.temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as out,
    ):
        table = csv.writer(out, lineterminator="\n")
        table.writerow(["point", *index.parameters, "status", *columns, "file", "message"])
        for point in index.points():
            state = states[point.file]
            outcomes = map(_outcomes(state).get, columns)
            file = point.file if state.status == "done" else None
            row = [point.number, *point.values.values(), state.status, *outcomes, file]
            table.writerow(map(_cell, [*row, state.message]))


def _columns(states: Iterable[State]) -> list[str]:
    """The outcomes that have a value at some point."""
    filled: dict[str, bool] = {}
    for state in states:
        for name, value in _outcomes(state).items():
            filled[name] = filled.get(name) or value is not None
    return [name for name in filled if filled[name]]


def _outcomes(state: State) -> dict[str, Any]:
    return dict(_leaves(json.loads(state.summary)))


def _leaves(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value of a summary by its path, without the prose."""
    for key, value in section.items():
        if isinstance(value, dict):
            if prefix.endswith("by_group/") or key != "notes":
                yield from _leaves(value, f"{prefix}{key}/")
        elif not isinstance(value, list):
            yield prefix + key, value


def _cell(value: Any) -> Any:
    if value is None or type(value) in (int, float):
        return value
    return csv_text(" ".join(value_text(value).splitlines()))


def _summary(folder: Path, index: Index, states: Mapping[str, State]) -> dict[str, Any]:
    results = []
    for point in index.points():
        state = states[point.file]
        outcomes = _outcomes(state)
        results.append(
            {
                "point": point.number,
                "parameters": point.values,
                "status": state.status,
                "outcomes": {name: outcomes[name] for name in _HEADLINES if name in outcomes},
                "file": point.file if state.status == "done" else None,
                "message": state.message or None,
            }
        )
    counts = Counter(states[file].status for file in index.files)
    return {
        "points": len(results),
        **{status: counts[status] for status in ("done", "failed", "pending")},
        "seed": index.seed,
        "table": str(folder / TABLE),
        "results": results,
    }
