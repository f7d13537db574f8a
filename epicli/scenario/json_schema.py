"""The JSON Schema of a scenario, for completion and checking in editors.

pydantic's own would describe the values once read. This one describes what may be typed: units,
any letter case, short forms. Rules between keys are left to the reader.
"""

import typing
from typing import Any

from pydantic.fields import FieldInfo

from epicli.scenario.schema import fields
from epicli.scenario.schema.base import Section, plain
from epicli.scenario.schema.document import Document
from epicli.scenario.schema.fields import Kind, any_case
from epicli.scenario.schema.laws import DIST, DIST_SYNONYMS, FORMS

Json = dict[str, Any]

_WEIGHT = {"description": "The component's weight, in any scale.", **fields.FACTOR.form}


def json_schema() -> Json:
    definitions: Json = {}
    definitions["Law"] = {"anyOf": [fields.DURATION.form, _law("", {}, definitions)]}
    definitions["Component"] = _law("Weighted", {"weight": _WEIGHT}, definitions)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "epicli scenario",
        **_section(Document, "#", definitions),
        "definitions": dict(sorted(definitions.items())),
    }


def _law(prefix: str, extra: Json, definitions: Json) -> Json:
    """`dist` picks the parameters that an editor offers."""
    branches = []
    for dist, form in FORMS.items():
        name = prefix + form.__name__
        definitions[name] = _section(form, f"#/definitions/{name}", definitions, extra)
        words = [dist, *(word for word, meant in DIST_SYNONYMS.items() if meant == dist)]
        chosen = {"properties": {"dist": any_case(words)}, "required": ["dist"]}
        branches.append({"if": chosen, "then": {"$ref": f"#/definitions/{name}"}})
    dist_key = {"description": "The family of the law.", **DIST.form}
    needed = _present("weight" if extra else "dist", [])
    return {"type": "object", "properties": {"dist": dist_key}, "allOf": [needed, *branches]}


def _section(section: type[Section], at: str, definitions: Json, extra: Json | None = None) -> Json:
    keys = section.model_fields.items()
    properties = {info.alias or name: _property(info, definitions) for name, info in keys}
    properties |= extra or {}
    spellings = section.spellings() | {name: name for name in extra or ()}
    schema = {
        "description": section.__doc__,
        "type": "object",
        "properties": properties,
        "patternProperties": {
            any_case([word])["pattern"]: {"$ref": f"{at}/properties/{name}"}
            for word, name in spellings.items()
        },
        "additionalProperties": False,
    }
    columns = getattr(section, "columns", ())
    needed = [_present(name, ["file"] * (name in columns)) for name in section.required()]
    return schema | {"allOf": needed} if needed else schema


def _present(name: str, stand_ins: list[str]) -> Json:
    """`required`, in any letter case."""
    some_key_matches = {"not": {"propertyNames": {"not": any_case([name, *stand_ins])}}}
    return {"anyOf": [{"required": [name]}, some_key_matches]}


def _property(info: FieldInfo, definitions: Json) -> Json:
    annotations = [
        getattr(option, "__metadata__", ()) for option in typing.get_args(info.annotation)
    ]
    kind = next(k for marks in (info.metadata, *annotations) for k in marks if isinstance(k, Kind))
    form = _expanded(kind.form, definitions)
    options = form.get("anyOf", [form]) + ([] if info.is_required() else [{"type": "null"}])
    default = {} if info.is_required() or info.default is None else {"default": plain(info.default)}
    return {"description": info.description, **default, "anyOf": options}


def _expanded(form: Any, definitions: Json) -> Any:
    """A form whose sections have become references."""
    if isinstance(form, type):
        name = form.__name__
        if name not in definitions:
            definitions[name] = _section(form, f"#/definitions/{name}", definitions)
        return {"$ref": f"#/definitions/{name}"}
    if isinstance(form, dict):
        return {word: _expanded(item, definitions) for word, item in form.items()}
    return [_expanded(item, definitions) for item in form] if isinstance(form, list) else form
