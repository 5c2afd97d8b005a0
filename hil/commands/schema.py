"""The JSON schema of a rig file, for editors. `rigs/rig.schema.json` is a copy of it.

It describes single keys. Checks that span several are left to `load_rig` and to the drivers.
"""

from __future__ import annotations

import json
import tomllib
from importlib.metadata import EntryPoint
from importlib.resources import files
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from hil.core.times import TIME_KEYS, TIME_PATTERN
from hil.devices.registry import BUILT_IN, GROUP
from hil.rig.cases import MOST_CASES, RULE_KEY, Rule
from hil.rig.experiment.step import MOST_STEPS
from hil.rig.objectives import MEASURES
from hil.rig.tables import Tables
from plants.catalogue import PLANTS

Schema = dict[str, Any]

_DESCRIPTIONS = tomllib.loads((files("hil.rig") / "descriptions.toml").read_text(encoding="utf-8"))
_TIME = {"type": "string", "pattern": TIME_PATTERN}


def rig_schema() -> Schema:
    """The schema in draft 7, which editors know best. A plug-in may have any key."""
    drivers = {name: EntryPoint(name, place, GROUP).load() for name, place in BUILT_IN.items()}
    references, found = models_json_schema(
        [(model, "validation") for model in (Tables, *drivers.values(), *PLANTS.values())],
        ref_template="#/definitions/{model}",
        schema_generator=_Generator,
    )
    definitions = found["$defs"]
    definitions.pop("Allowance", None)  # `Allowed` stands in for it

    def take(model: type[BaseModel]) -> Schema:
        return dict(definitions.pop(references[model, "validation"]["$ref"].rpartition("/")[2]))

    root, devices = take(Tables), {name: take(model) for name, model in drivers.items()}
    devices["sim"]["properties"]["plant"] |= _suggesting(tuple(PLANTS))
    devices["sim"]["allOf"] = [
        _when("plant", name, {"properties": {"constants": take(kind) | {"required": []}}})
        for name, kind in PLANTS.items()
    ]
    definitions["Aim"]["properties"]["measure"] |= _suggesting(MEASURES)
    needs = [_when("driver", name, {"required": d.pop("required")}) for name, d in devices.items()]
    root["properties"]["device"] |= {
        "properties": {"driver": _described("Driver", "driver") | _suggesting(tuple(drivers))},
        "allOf": [_when("driver", name, device) for name, device in devices.items()],
    }
    for kind in ("Experiment", "StepTable", "MoveTable"):
        definitions[kind]["properties"]["levels"] |= {"minItems": 2, "maxItems": MOST_STEPS + 1}
    # `[[tests]]` may stand in for the steps of `[experiment]`.
    root["required"].remove("experiment")
    steps = {"properties": {"experiment": {"required": definitions["Experiment"].pop("required")}}}
    root["allOf"] = [{"if": {"required": ["tests"]}, "else": steps | {"required": ["experiment"]}}]
    root["properties"]["cases"] |= _cases()
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "hil-tuner rig file",
        **root,
        # Cases may supply what `[device]` lacks.
        "if": {"not": {"required": ["cases"]}},
        "then": {"properties": {"device": {"required": ["driver"], "allOf": needs}}},
        "definitions": definitions,
    }


def _when(key: str, value: str, then: Schema) -> Schema:
    return {"if": {"properties": {key: {"const": value}}, "required": [key]}, "then": then}


def _suggesting(names: tuple[str, ...]) -> Schema:
    return {"anyOf": [{"enum": list(names)}, {"type": "string"}]}


def _described(table: str, key: str) -> Schema:
    return {"description": _DESCRIPTIONS[table][key]}


def _cases() -> Schema:
    copies = {"type": "integer", "minimum": 1, "maximum": MOST_CASES}
    return {
        "properties": {RULE_KEY: _described("cases", RULE_KEY) | {"enum": list(get_args(Rule))}},
        "additionalProperties": {
            "type": "object",
            "properties": {"copies": _described("cases", "copies") | copies},
        },
    }


class _Generator(GenerateJsonSchema):
    """Knows that TOML has no null, and the short forms that our validators take."""

    def model_schema(self, schema: Any) -> Schema:
        # Through JSON, because keys of one type share the parts of its schema.
        model, table = schema["cls"], json.loads(json.dumps(super().model_schema(schema)))
        for key, entry in table["properties"].items():
            for name in (base.__name__ for base in reversed(model.__mro__)):
                if key in _DESCRIPTIONS.get(name, ()):
                    entry |= _described(name, key)
            if key in TIME_KEYS:
                _allow_units(entry)
        shorthands = [
            kind for kind, bare in (("string", "a"), ("integer", 1)) if _takes(model, bare)
        ]
        table["type"] = ["object", *shorthands] if shorthands else "object"
        return {key: value for key, value in table.items() if key not in ("title", "description")}

    def function_before_schema(self, schema: Any) -> Schema:
        """Before a list, such a function lets one entry stand for it."""
        inner = self.generate_inner(schema["schema"])
        return {"anyOf": [inner, inner["items"]]} if inner.get("type") == "array" else inner

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        inner, default = self.generate_inner(schema["schema"]), schema.get("default")
        return inner | {"default": default} if isinstance(default, int | float | str) else inner

    def tuple_schema(self, schema: Any) -> Schema:
        listed = super().tuple_schema(schema)
        if "prefixItems" in listed:
            listed["items"] = listed.pop("prefixItems")
        return listed

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _takes(model: type[BaseModel], bare: object) -> bool:
    try:
        model.model_validate(bare)
    except ValidationError:
        return False
    return True


def _allow_units(entry: Schema) -> None:
    """A number's bounds and a text's pattern each apply to their own type only."""
    match entry:
        case {"type": "number"}:
            entry |= _TIME | {"type": ["number", "string"]}
        case {"additionalProperties": dict(time)} | {"items": [_, time]} | {"items": dict(time)}:
            _allow_units(time)
        case {"anyOf": forms}:
            entry["anyOf"] = [form for form in forms if "%" not in form.get("pattern", "")]
            for form in entry["anyOf"]:
                _allow_units(form)
