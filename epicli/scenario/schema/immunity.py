"""The `immunity` of a disease, a type or a vaccine."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from epicli import model
from epicli.errors import InputError
from epicli.scenario import limits
from epicli.scenario.problems import Problem, fold, shown
from epicli.scenario.schema import fields
from epicli.scenario.schema.base import Context, Problems, Section, key
from epicli.scenario.schema.fields import Kind, choice, many, part
from epicli.scenario.schema.files import Tabular
from epicli.scenario.schema.laws import Ages, Law, Level, build_law, check_increasing, check_lengths

_KEYWORDS = {"permanent": model.PERMANENT, "none": model.NO_IMMUNITY}


class WaningForm(Tabular):
    """A gradual return of susceptibility."""

    columns = ("x", "values")
    synonyms = {"ages": "x"}  # noqa: RUF012

    shape: Annotated[
        Literal["linear", "exponential", "table"], choice("linear", "exponential", "table")
    ] = key("How susceptibility returns: linear, exponential or table.")
    duration: Law | None = key("The time that waning takes: a value or a law.", None)
    x: Ages | None = key("A table's times since full immunity ended, over the duration.", None)
    values: Annotated[tuple[float, ...], many(fields.SHARE, limits.TABLE_ROWS)] | None = key(
        "A table's shares of the final susceptibility.", None
    )

    def check_values(self) -> Problems:
        if self.duration not in (None, 0) and build_law(self.duration).sf(0.0) < 1:
            remedy = "give those whose loss is sudden a type of their own"
            yield Problem(("duration",), f"is 0 for some people only; {remedy}")
        if self.shape != "table":
            if self.duration is None:
                yield Problem(("duration",), "is missing; add the time that waning takes")
            if self.x or self.values:
                yield Problem(("shape",), f"{self.shape} takes no table; use shape: table")
        elif self.duration == 0:
            yield Problem(("duration",), "must be above 0; for a sudden loss, leave out waning")
        elif self.x is None or self.values is None:
            yield Problem((), "a table needs x and values, or a file")
        else:
            check_lengths("values", self.values, "x", self.x)
            check_increasing("x", self.x)
            for before, after in itertools.pairwise(self.values):
                if after < before:
                    remedy = "give the susceptibility, which only rises, and not the protection"
                    yield Problem(("values",), f"falls from {before:g} to {after:g}; {remedy}")
                    break

    def build(self) -> model.Waning | None:
        if self.duration == 0:
            return None
        duration = build_law(1.0 if self.duration is None else self.duration)
        if self.x and self.values:
            return model.Waning("table", duration, self.x, self.values)
        return model.Waning(self.shape, duration)


class ImmunityForm(Section):
    """Full immunity for a time, then a sudden or gradual return of susceptibility."""

    hints = {"shape": "it belongs under waning"}  # noqa: RUF012

    duration: Law = key("The time of full immunity after recovery: a value or a law.", 0.0)
    waning: Annotated[WaningForm, part(WaningForm)] | None = key(
        "A gradual return of susceptibility; sudden by default.", None
    )
    final_susceptibility: Level = key("The level finally reached: a share, or its law.", 1.0)

    def build(self) -> model.Immunity:
        waning = self.waning.build() if self.waning else None
        final = build_law(self.final_susceptibility)
        immunity = model.Immunity(build_law(self.duration), waning, final)
        return model.PERMANENT if immunity.permanent else immunity


def _read(value: Any, context: Context) -> str | ImmunityForm:
    if isinstance(value, str) and fold(value) in _KEYWORDS:
        return fold(value)
    if not isinstance(value, Mapping):
        forms = "permanent, none, or keys such as {duration: 1 year}"
        raise InputError(f"must be {forms}, not {shown(value)}")
    if any(fold(word) == "dist" for word in value):
        raise InputError("is a law, which belongs under duration: {duration: {dist: ...}}")
    form: ImmunityForm = fields.read_section(ImmunityForm, value, context)
    return form


def build_immunity(form: str | ImmunityForm) -> model.Immunity:
    return _KEYWORDS[form] if isinstance(form, str) else form.build()


Immunity = Annotated[Any, Kind(_read, {"anyOf": [choice(*_KEYWORDS).form, ImmunityForm]})]
