"""The `initial` section: who is infected or immune at time 0."""

from collections.abc import Collection
from typing import Annotated, Any

from epicli.scenario.problems import Problem
from epicli.scenario.schema.base import Context, Problems, Section, excluded, key
from epicli.scenario.schema.disease import CourseForm
from epicli.scenario.schema.fields import Kind, People, choice, part
from epicli.scenario.schema.laws import LAW_FORM, Law, read_law

CASES = ("infected", "exposed", "infectious")
PEOPLE = (*CASES, "recovered", "immune")

_AGE_WORD = choice("new", "stable", "stationary", "uniform")


def read_age(value: Any, context: Context) -> Any:
    if isinstance(value, str) and value.strip()[:1].isalpha():
        return _AGE_WORD.read(value, context)
    return read_law(value, context)


class Initial(Section):
    """People at time 0: a count, or a share such as 0.2%."""

    hints = {  # noqa: RUF012
        "susceptible": "everyone who is not listed is susceptible, so remove it",
        "cases": "infected",
        "vaccinated": "use immune, or a vaccination at time 0",
    }

    infected: People | None = key("The first cases.", None)
    age: Annotated[Any, Kind(read_age, {"anyOf": [_AGE_WORD.form, LAW_FORM]})] | None = key(
        "Their age of infection: new (the default), stable, stationary, uniform, or a law.", None
    )
    exposed: People | None = key("People at the start of the latent period.", None)
    infectious: People | None = key("People at the start of the infectious period.", None)
    course: Annotated[CourseForm, part(CourseForm)] | None = key(
        "Course keys for the first cases alone.", None
    )
    recovered: People | None = key("People who have the immunity that follows infection.", None)
    since_recovery: Law | None = key("How long their immunity has run; 0 by default.", None)
    immune: People | None = key("People who are never susceptible.", None)

    @classmethod
    def check_keys(cls, given: Collection[str]) -> Problems:
        if "infected" in given:
            reason = "cannot stand beside infected; give infected alone, or exposed and infectious"
            yield from excluded(given, CASES[1:], reason)
        else:
            yield from excluded(given, ["age"], "describes infected; give that, or remove age")
        if "recovered" not in given:
            yield from excluded(given, ["since_recovery"], "describes recovered; give that too")
        if "course" in given and not any(name in given for name in CASES):
            yield Problem(("course",), "describes the first cases; give infected too")

    @property
    def amounts(self) -> dict[str, float]:
        return {name: amount for name in PEOPLE if (amount := getattr(self, name))}
