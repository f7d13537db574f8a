"""A result as tidy CSV: one column for each variable, and one row for each observation.

Arrays that observe the same kind of thing (a time, a replicate, an age) make one table.
"""

import datetime
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicli.errors import InputError
from epicli.results.blocks import blocks, rows_holding
from epicli.results.result import Result
from epicli.results.series import choose, split_statistic

_ROWS_A_BLOCK = 20_000
_TABLES = {
    frozenset({"time"}): "series",
    frozenset({"replicate", "time"}): "replicates",
    frozenset({"replicate"}): "outcomes",
    frozenset({"path", "time"}): "paths",
}


def csv_text(text: str) -> str:
    """A user's text, which a spreadsheet will not run as a formula."""
    return (
        f"'{text}" if text.lstrip().startswith(tuple("=+-@")) or text[:1] in ("\t", "\r") else text
    )


def table_names(result: Result) -> list[str]:
    """The tables that a result can give; the first is the default."""
    names = dict.fromkeys(_table_of(result, path) for path in result.arrays)
    return [*sorted(names, key=lambda name: name != "series"), "summary"]


def csv_blocks(
    result: Result,
    table: str,
    *,
    series: Sequence[str] = (),
    engines: Sequence[str] = (),
    groups: Sequence[str] = (),
) -> Iterator[str]:
    """One table as pieces of CSV text. The choices are checked before the first is asked for."""
    if table == "summary":
        if series or groups:
            raise InputError("The summary table has no series or groups to choose. Leave them out.")
        sections = choose(engines, list(result.summary), "engine") or list(result.summary)
        return _summary_lines({name: result.summary[name] for name in sections})
    paths = [path for path in result.arrays if _table_of(result, path) == table]
    if engines:
        chosen = choose(engines, list(dict.fromkeys(map(_engine, paths))), "engine")
        paths = [path for path in paths if _engine(path) in chosen]
    columns = list(dict.fromkeys(split_statistic(path)[0] for path in paths))
    columns = choose(series, columns, "series") or columns
    paths = [path for path in paths if split_statistic(path)[0] in columns]
    if groups:
        paths = [path for path in paths if "group" in result.arrays[path].axes]
        groups = choose(groups, list(result["group"]) if paths else [], "group")
    return _Table(result, _parts(result, paths), columns, groups).text()


def _engine(path: str) -> str:
    return path.split("/")[0]


def _table_of(result: Result, path: str) -> str:
    axes = frozenset(result.arrays[path].axes) - {"group", "quantile"}
    series, statistic = split_statistic(path)
    if axes in _TABLES:
        return _TABLES[axes]
    return (statistic or series) if "time" in axes else _engine(path)


@dataclass
class _Part:
    """Arrays that fill the same rows, by the column that each fills."""

    engine: str
    statistic: str
    axes: tuple[str, ...]
    paths: dict[str, str]


def _parts(result: Result, paths: list[str]) -> list[_Part]:
    parts: dict[tuple[str, str, tuple[str, ...]], _Part] = {}
    for path in paths:
        series, statistic = split_statistic(path)
        key = (_engine(path), statistic, result.arrays[path].axes)
        parts.setdefault(key, _Part(*key, {})).paths[series] = path
    return sorted(parts.values(), key=lambda part: "group" in part.axes)


class _Table:
    def __init__(
        self, result: Result, parts: list[_Part], columns: list[str], groups: Sequence[str]
    ) -> None:
        self._result, self._parts, self._columns, self._groups = result, parts, columns, groups
        self._start_date = result.start_date
        axes = dict.fromkeys(axis for part in parts for axis in part.axes if axis != "quantile")
        self._keys = ["engine"]
        if any(part.statistic in ("mean", "sd", "quantiles") for part in parts):
            self._keys.append("statistic")
        for axis in sorted(
            axes, key=lambda axis: (axis not in ("replicate", "path"), axis != "group")
        ):
            self._keys += [axis, "date"] if axis == "time" and self._start_date else [axis]

    def text(self) -> Iterator[str]:
        yield ",".join(self._keys + self._columns) + "\n"
        for part in self._parts:
            yield from self._rows(part)

    def _rows(self, part: _Part) -> Iterator[str]:
        arrays = [self._result.arrays[path].values for path in part.paths.values()]
        step = rows_holding(arrays[0].shape, _ROWS_A_BLOCK)
        labels = self._labels(part)
        for pieces in zip(*(blocks(values, step) for values in arrays), strict=True):
            start, shape = pieces[0][0], pieces[0][1].shape
            index = np.indices(shape).reshape(len(shape), -1)
            index[0] += start
            kept = self._kept(part, index)
            cells = {"engine": [part.engine] * kept.sum()}
            cells["statistic"] = [part.statistic or "value"] * kept.sum()
            for key, (axis, texts) in labels.items():
                cells[key] = texts[index[axis, kept]].tolist()
            for column, (_, block) in zip(part.paths, pieces, strict=True):
                cells[column] = _cells(block.ravel()[kept])
            row_parts = (
                cells.get(name, itertools.repeat("")) for name in self._keys + self._columns
            )
            yield "".join(",".join(row) + "\n" for row in zip(*row_parts, strict=False))

    def _labels(self, part: _Part) -> dict[str, tuple[int, NDArray[Any]]]:
        """For each key column, the axis that it follows and its text along that axis."""
        path, labels = next(iter(part.paths.values())), {}
        for position, axis in enumerate(part.axes):
            values = self._result.axis(path, axis)
            if axis == "quantile":
                labels["statistic"] = position, [f"q{level:g}" for level in values]
                continue
            labels[axis] = position, _cells(values)
            if axis == "time" and self._start_date:
                labels["date"] = position, _dates(values, self._start_date)
        return {key: (axis, np.array(texts, object)) for key, (axis, texts) in labels.items()}

    def _kept(self, part: _Part, index: NDArray[Any]) -> NDArray[np.bool_]:
        if not self._groups:
            return np.ones(index.shape[1], bool)
        return np.isin(self._result["group"], self._groups)[index[part.axes.index("group")]]


def _cells(values: NDArray[Any]) -> list[str]:
    """Numbers in full, so that they read back bit for bit; NaN is an empty cell."""
    if values.dtype.kind in "OU":
        return [_cell(value) for value in values.tolist()]
    return [repr(value).removesuffix(".0") if value == value else "" for value in values.tolist()]


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else repr(value).lower()
    text = csv_text(value)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def _dates(times: NDArray[Any], start_date: datetime.date) -> list[str]:
    """ISO dates, with the time of day if any output falls within a day."""
    whole = all(math.isclose(time, round(time)) for time in times)
    moments = np.datetime64(start_date, "s") + np.rint(times * 86400).astype("timedelta64[s]")
    return list(np.datetime_as_string(moments, "D" if whole else "s"))


def _summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield "section,key,value\n"
    for name, section in summary.items():
        for key, value in _leaves(section):
            yield f"{name},{_cell('/'.join(key))},{_cell(value)}\n"


def _leaves(value: Any, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*key, str(name)))
    else:
        yield key, value
