"""Values typed on the command line, read as a scenario would read them."""

from typing import Any

from epicli.errors import InputError
from epicli.model.laws import Law
from epicli.scenario import quantities, yaml_text
from epicli.scenario.problems import Refusal, raise_any, shown
from epicli.scenario.schema.base import Context
from epicli.scenario.schema.fields import DURATION
from epicli.scenario.schema.initial import read_age
from epicli.scenario.schema.laws import build_law, read_law


def parse_value(text: str) -> Any:
    """A number, a truth value, None, text, or a list or mapping in YAML's brackets."""
    text = text.strip()
    if text[:1] not in ("[", "{", "'", '"') and text not in yaml_text.NULLS:
        return quantities.typed(text)
    try:
        value, problems = yaml_text.read(text)
        raise_any(problems)
    except Refusal as error:
        raise InputError(f"{shown(text)}: {error}") from None
    return value if isinstance(value, str) else quantities.typed(value)


def parse_assignment(text: str) -> tuple[str, Any]:
    """The key and the value of `KEY=VALUE`."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"{shown(text)} is not KEY=VALUE; write it as in disease.R0=2")
    return key.strip(), parse_value(value)


def parse_law(value: Any) -> Law:
    return build_law(read_law(_parsed(value), Context()))


def parse_age(value: Any) -> str | Law:
    """One of `new`, `stable`, `stationary` and `uniform`, or a law."""
    age = read_age(_parsed(value), Context())
    return age if isinstance(age, str) else build_law(age)


def parse_duration(value: Any) -> float:
    return float(DURATION.read(value, Context()))


def _parsed(value: Any) -> Any:
    return parse_value(value) if isinstance(value, str) else value
