"""A scenario: read, checked, and built into a model."""

import datetime
import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from epicli.errors import InputError, warn
from epicli.model import Model
from epicli.scenario import checks, keys, limits, tables, variations, yaml_text
from epicli.scenario.build import build_model
from epicli.scenario.problems import KeyPath, Problem, Refusal, blaming, fold, raise_any, report
from epicli.scenario.quantities import headcount
from epicli.scenario.schema.base import Context, locate, plain
from epicli.scenario.schema.document import Document
from epicli.scenario.schema.engines import ENGINES, Engines, Extinction
from epicli.scenario.schema.fields import as_list, choice, read_section
from epicli.scenario.schema.matrices import written
from epicli.scenario.schema.study import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A valid scenario and its model. `folder` is where the files that it names are found."""

    model: Model
    folder: Path
    _document: Document

    @property
    def name(self) -> str:
        return self._document.name or ""

    @property
    def description(self) -> str:
        return self._document.description or ""

    @property
    def start_date(self) -> datetime.date | None:
        return self._document.time.start_date

    @property
    def engines(self) -> Engines:
        """Each engine's options, or None. `extinction.below` is in people."""
        engines = self._document.engines
        if not (engines.extinction and engines.extinction.below):
            return engines
        below = float(headcount(engines.extinction.below, self.model.population.total))
        return engines.model_copy(update={"extinction": Extinction.model_construct(below=below)})

    @functools.cached_property
    def sweep(self) -> dict[str, list[Any]]:
        """Each swept key with its values; empty when there is no sweep."""
        with blaming("sweep"):
            return variations.read_sweep(self._document.sweep or {}, self._changed)

    @functools.cached_property
    def fit(self) -> Fit | None:
        """The `fit` section, with the bounds of its free keys as numbers."""
        if (fit := self._document.fit) is None:
            return None
        with blaming("fit", "free"):
            return fit.model_copy(update={"free": variations.read_free(fit.free, self._changed)})

    @property
    def resolved(self) -> dict[str, Any]:
        """The scenario as JSON can hold it, with times in days and tables inlined."""
        resolved: dict[str, Any] = plain(self._document)
        for section in (resolved.get("mixing", {}), resolved.get("migration", {})):
            for name, value in section.items():
                if isinstance(value, np.ndarray):
                    section[name] = written(value, self._document.names)
        return resolved

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with these dotted keys set, or removed where the value is None."""
        document = self._changed(values)
        raise_any(checks.problems(document))
        return Scenario(build_model(document), self.folder, document)

    def value_at(self, key: str) -> Any:
        """The value of a dotted key, or None when it is not set. A date gives its day number."""
        value = keys.look_up(self._document, key, self._document.names)[1]
        return float(value) if isinstance(value, float) else plain(value)

    def locate(self, file: str) -> Path:
        """The path of a file that the scenario names."""
        return locate(self.folder, file)

    def __repr__(self) -> str:
        people, engines = self.model.population.total, ", ".join(self.engines.names)
        name = f"{self.name!r}: " if self.name else ""
        return f"<Scenario {name}{people:,.0f} people, {self.model.horizon:g} days, {engines}>"

    @functools.cached_property
    def _data(self) -> dict[str, Any]:
        return plain(self._document)  # type: ignore[no-any-return]

    def _changed(self, values: Mapping[str, Any]) -> Document:
        data = keys.Editor(self._data, self._document.names).apply(values)
        return read_section(Document, data, Context(self.folder))  # type: ignore[no-any-return]


def load(
    source: "str | os.PathLike[str] | Mapping[str, Any]",
    overrides: Mapping[str, Any] | None = None,
    *,
    engines: Iterable[str] | None = None,
) -> Scenario:
    """Read a scenario from a YAML file or a mapping.

    `overrides` sets dotted keys, and `engines` runs just those, with the options that the scenario
    gives them. An `InputError` lists all the problems found.
    """
    origin = _Origin()
    try:
        scenario = _build(origin, origin.read(source), overrides or {}, engines)
    except Refusal as error:
        raise InputError(origin.report(origin.problems + error.problems)) from None
    for caveat in checks.caveats(scenario._document, scenario.model):
        warn(origin.report([caveat]))
    return scenario


@dataclass
class _Origin:
    """Where a scenario came from, to place its problems."""

    path: Path | None = None
    data: Any = None
    problems: list[Problem] = field(default_factory=list)
    overridden: list[KeyPath] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def read(self, source: Any) -> Mapping[str, Any]:
        if isinstance(source, Mapping):
            return source
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"a scenario is a path or a dict, not {type(source).__name__}")
        self.path = Path(source)
        self.data, self.problems = yaml_text.read(tables.read_text(self.path, limits.FILE_BYTES))
        if not isinstance(self.data, Mapping):
            found = (
                "is empty"
                if self.data is None
                else "has no `key: value` lines, so it is no scenario"
            )
            raise Refusal([Problem((), f"{found}; start from `epicli example sir`")])
        return self.data

    def edit(self, editor: keys.Editor, values: Mapping[str, Any]) -> Any:
        try:
            return editor.apply(values)
        finally:
            self.overridden += [*editor.changed, *((fold(key),) for key in values if "." in key)]

    def report(self, problems: Sequence[Problem]) -> str:
        return report(sorted(problems, key=lambda problem: self._line(problem) or 0), self._place)

    def _line(self, problem: Problem) -> int | None:
        return problem.line or yaml_text.line_of(self.data, problem.path)

    def _place(self, problem: Problem) -> str:
        path = tuple(fold(part) if isinstance(part, str) else part for part in problem.path)
        if problem.line is None and any(path[: len(key)] == key for key in self.overridden):
            return "override"
        line = self._line(problem)
        return f"{self.path}, line {line}" if line else str(self.path or "")


def _build(
    origin: _Origin, data: Any, overrides: Mapping[str, Any], engines: Iterable[str] | None
) -> Scenario:
    late = {key: value for key, value in overrides.items() if keys.waits_for_tables(data, key)}
    data = origin.edit(keys.Editor(data), {k: v for k, v in overrides.items() if k not in late})
    document = _validate(_with_engines(data, engines) if engines else data, origin.folder)
    if late:
        data = origin.edit(keys.Editor(plain(document), document.names), late)
        document = _validate(data, origin.folder)
    raise_any(checks.problems(document))
    scenario = Scenario(build_model(document), origin.folder.absolute(), document)
    problems = []
    for section in ("sweep", "fit"):
        try:
            getattr(scenario, section)
        except Refusal as error:
            problems += error.problems
    if problems or origin.problems:
        raise Refusal(problems)
    return scenario


def _validate(data: Any, folder: Path) -> Document:
    context = Context(folder)
    try:
        return read_section(Document, data, context)  # type: ignore[no-any-return]
    except Refusal as error:
        failed = {name for name in context.given if name not in context.passed}
        failed.update(problem.path[0] for problem in error.problems if problem.path)
        partial = Document.model_construct(**context.passed)
        raise Refusal([*error.problems, *checks.problems(partial, failed)]) from None


def _with_engines(data: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    with blaming("engine"):
        wanted = [choice(*ENGINES).read(name, Context()) for name in as_list(names)]
    word = next((word for word in data if fold(word) == "engines"), "engines")
    given = Engines.expand(data.get(word) or {})
    if not isinstance(given, Mapping):
        return dict(data)
    # Misspelt names stay, to be reported.
    kept = {
        k: v
        for k, v in given.items()
        if fold(k) not in ENGINES or (fold(k) in wanted and isinstance(v, Mapping))
    }
    return {**data, word: {name: {} for name in wanted if name not in map(fold, kept)} | kept}
