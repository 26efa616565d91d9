"""JSON Schema for scenarios, netlists, parts and sweeps, for editors to complete and check with."""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from textwrap import dedent
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from cosim.config.device import DeviceChoice
from cosim.config.layers import ImportedModel, Layer
from cosim.config.library import ROOT, shipped
from cosim.config.parts import Datasheet, Figure
from cosim.config.scenario import LayerChoice, Scenario
from cosim.config.sections import MappingChoice
from cosim.config.training import DIGITAL, SCHEMES, Training
from cosim.config.yaml_reader import read_yaml
from cosim.explore.definition import DIRECTIONS, Case, Search, SearchRange, SweepFile
from cosim.hardware.kinds import Kinds
from cosim.netlist.description import DATAPATHS, Circuit, NetlistFile
from cosim.netlist.instances import PREFER
from cosim.netlist.schemes import own_schemes
from cosim.plugins import laws_of
from cosim.results.measures import MEASURES

Schema: TypeAlias = dict[str, Any]

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_SIGN = "[-+\u2212]?"
_QUANTITY = rf"^\s*{_SIGN}(\d+\.?\d*|\.\d+)([eE]{_SIGN}\d+)?\s*[^\s,]*\s*$"
_WHOLE = r"^\s*[-+]?\d[\d_]*(\.0*)?\s*$"
_SWITCHES = ("true", "false", "yes", "no", "on", "off", "y", "n", "t", "f", "0", "1")


def _any_case(word: str) -> str:
    """Return a pattern for `word` in any letter case. JSON Schema's patterns take no flags."""
    return "".join(
        f"[{c.lower()}{c.upper()}]" if c.isalpha() else c if c in "_- /" else re.escape(c)
        for c in word
    )


def _one_of_words(words: Iterable[str]) -> Schema:
    """Return a choice of words. Editors offer the `enum`, and the pattern takes other spellings."""
    listed = list(words)
    spelled = "|".join(re.sub("[-_ ]", "[-_ ]", _any_case(word)) for word in listed)
    return {"anyOf": [{"enum": listed}, {"type": "string", "pattern": rf"^\s*({spelled})\s*$"}]}


class _Definitions:
    """The named schemas of mappings. They are as lenient as cosim: pydantic's own refuse `3 us`."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}

    def mapping(
        self, name: str, keys: Mapping[str, Schema], others: Schema | None = None
    ) -> Schema:
        """Define a mapping.

        Keys may be in any letter case, empty, or left for `extends` to give.
        """
        here = f"#/definitions/{name}"
        self.definitions[name] = {
            "type": "object",
            "properties": {key: _or_empty(schema) for key, schema in keys.items()},
            "patternProperties": {
                f"^(?!{re.escape(key)}$){_any_case(key)}$": {"$ref": f"{here}/properties/{key}"}
                for key in keys
            },
            "additionalProperties": False if others is None else _or_empty(others),
        }
        return {"$ref": here}

    def fields(
        self, model: type[BaseModel], own: Mapping[str, Schema] | None = None
    ) -> dict[str, Schema]:
        """Return the schema of each field, with its meaning.

        `own` replaces some and adds others.
        """
        model.model_rebuild()  # It may name a type that was defined after it.
        fields = {}
        for name, field in model.model_fields.items():
            fields[name] = self.of(field.annotation, *field.metadata)
            if isinstance(field.default, str | int | float):
                fields[name] = {**fields[name], "default": field.default}
        fields.update(own or {})
        for name, meaning in meanings_of(model).items():
            if name in fields:
                fields[name] = {**fields[name], "description": meaning}
        return fields

    def of(self, annotation: Any, *rules: Any) -> Schema:
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            nested = (r.metadata if isinstance(r, FieldInfo) else [r] for r in arguments[1:])
            return self.of(arguments[0], *(rule for some in nested for rule in some), *rules)
        if origin in (Union, UnionType):
            return {
                "anyOf": [self.of(member, *rules) for member in arguments if member is not NoneType]
            }
        if origin is Literal:
            words = all(isinstance(choice, str) for choice in arguments)
            return _one_of_words(arguments) if words else {"enum": list(arguments)}
        if origin in (tuple, list):
            item = self.of(arguments[0])
            listed = {"type": "array", "items": item}
            takes_one = any(isinstance(rule, BeforeValidator) for rule in rules)
            return {"anyOf": [listed, item]} if takes_one else listed
        if origin is dict:
            return {"type": "object", "additionalProperties": self.of(arguments[1])}
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            name = annotation.__name__
            if name in self.definitions:
                return {"$ref": f"#/definitions/{name}"}
            self.definitions[name] = {}  # Its fields may hold more of its kind.
            return self.mapping(name, self.fields(annotation))
        return _scalar(annotation, rules)


def meanings_of(model: type[BaseModel]) -> dict[str, str]:
    """Return the meaning of each field, its own or inherited."""
    bases = reversed(model.__mro__[: model.__mro__.index(BaseModel)])
    return {name: text for base in bases for name, text in _attribute_docstrings(base).items()}


@cache
def _attribute_docstrings(model: type) -> dict[str, str]:
    """Return the docstring under each field of a class. Only this command pays for reading them."""
    try:
        (definition,) = ast.parse(dedent(inspect.getsource(model))).body
    except (OSError, TypeError, SyntaxError):  # A class that was made in code has no source.
        return {}
    meanings = {}
    for pair in pairwise(getattr(definition, "body", ())):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                meanings[name] = " ".join(text.split())
    return meanings


def _scalar(annotation: Any, rules: tuple[Any, ...]) -> Schema:
    if annotation is bool:
        return {"anyOf": [{"enum": [True, False, 0, 1]}, _one_of_words(_SWITCHES)["anyOf"][1]]}
    if annotation is str:
        return {"type": ["string", "number"]}
    if annotation not in (int, float):
        return {}
    kind, pattern = ("integer", _WHOLE) if annotation is int else ("number", _QUANTITY)
    bounds = {
        keyword: getattr(rule, name)
        for rule in rules
        for name, keyword in _BOUNDS.items()
        if getattr(rule, name, None) is not None
    }
    return {"type": [kind, "string"], "pattern": pattern, **bounds}


def _or_empty(schema: Schema) -> Schema:
    if "$ref" in schema or "allOf" in schema:
        meaning = {key: value for key, value in schema.items() if key == "description"}
        return {"if": {"type": "null"}, "else": schema, **meaning}
    if "anyOf" in schema:
        return {**schema, "anyOf": [*schema["anyOf"], {"type": "null"}]}
    if "enum" in schema:
        return {**schema, "enum": [*schema["enum"], None]}
    kinds = schema.get("type")
    if kinds is None:
        return schema
    return {**schema, "type": [*([kinds] if isinstance(kinds, str) else kinds), "null"]}


_SECTIONS = ("data", "training", "device", "simulation")


def schema_of(what: str, kinds: Kinds) -> Schema:
    """Return the schema of a scenario, netlist, part or sweep, in the widely read draft 7."""
    builder = _FileSchemas(kinds)
    top = getattr(builder, what)()
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"A cosim {what}",
        "allOf": [top],
        "definitions": builder.definitions,
    }


def _name(folder: str) -> Schema:
    return {"type": "string", "examples": list(shipped(folder))}


def _name_or(folder: str, content: Schema) -> Schema:
    return {"allOf": [{"if": {"type": "object"}, "then": content, "else": _name(folder)}]}


def _has(key: str, words: Iterable[str] | None = None) -> Schema:
    """Return a schema for a mapping that has `key`, with one of `words` if they are given."""
    pattern = f"^{_any_case(key)}$"
    has: Schema = {"type": "object", "not": {"propertyNames": {"not": {"pattern": pattern}}}}
    return has if words is None else {**has, "patternProperties": {pattern: _one_of_words(words)}}


def _list(item: Schema) -> Schema:
    return {"type": "array", "items": item}


class _FileSchemas(_Definitions):
    def __init__(self, kinds: Kinds) -> None:
        super().__init__()
        self.kinds = kinds

    def part(self) -> Schema:
        sheet = self.fields(Datasheet)
        sheet["kind"]["examples"] = ["device", *self.kinds]
        rules = [self.mapping("part", sheet)]
        for kind, block in self.kinds.items():
            rules.append(self._values(kind, [self.fields(block.settings_type)]))
        laws = [
            self.fields(law.settings_type) | {"law": _one_of_words([name])}
            for name, law in laws_of(self.kinds).items()
        ]
        rules.append(self._values("device", laws))
        self.definitions["any_part"] = {"allOf": rules}
        return {"$ref": "#/definitions/any_part"}

    def _values(self, kind: str, forms: list[dict[str, Schema]]) -> Schema:
        """Return what the `settings` and `figures` of one kind of part may hold."""
        keys = {
            key: {"anyOf": [form[key] for form in forms if key in form]} if forms[1:] else schema
            for one in forms
            for key, schema in one.items()
        }
        settings = self.mapping(f"{kind}_settings", keys)
        figures = {
            key: {
                "allOf": [
                    self.of(Figure),
                    {"properties": {"value": {"$ref": f"{settings['$ref']}/properties/{key}"}}},
                ]
            }
            for key in keys
        }
        both = {"settings": settings, "figures": self.mapping(f"{kind}_figures", figures)}
        return {"if": _has("kind", [kind]), "then": self.mapping(f"{kind}_part", both, {})}

    def _instances(self) -> Schema:
        """Define `instances`.

        One without a `kind` is what the shipped netlists mean by its name.
        """
        part, by_kind, direction = self.part(), {}, _one_of_words(DATAPATHS)
        placing = {"after": {"type": "string"}, "beside": {"type": "string"}}
        places: dict[str, Schema] = {**placing, "for": {"anyOf": [direction, _list(direction)]}}
        for kind, block in self.kinds.items():
            keys = {"kind": {}, **places, "part": _name_or(f"components/{kind}", part)}
            keys[PREFER] = {"type": "object"}
            by_kind[kind] = self.mapping(kind, keys | self.fields(block.settings_type))
        rules = [{"if": _has("kind", [kind]), "then": schema} for kind, schema in by_kind.items()]
        self.definitions["instance"] = {
            "type": "object",
            "properties": {"kind": {"examples": list(by_kind)}},
            "allOf": rules,
        }
        stated = {"$ref": "#/definitions/instance"}
        meanings = {kind: {kind: None} for kind in by_kind}
        for name, kind in _shipped_instances():
            meanings.setdefault(name, {})[kind] = None
        named = {}
        for name, kinds in meanings.items():
            options = [by_kind[kind] for kind in kinds]
            usual = {"anyOf": options} if options[1:] else options[0]
            named[name] = {"allOf": [{"if": _has("kind"), "then": stated, "else": usual}]}
        return self.mapping("instances", named, stated)

    def netlist(self) -> Schema:
        instances = {"instances": self._instances()}
        update = self.mapping("update", self.fields(Circuit, instances))
        extends = _name_or("netlists", {"$ref": "#/definitions/netlist"})
        own = {
            **instances,
            "update": update,
            "update_parts": instances["instances"],
            "extends": extends,
        }
        return self.mapping("netlist", self.fields(NetlistFile, own))

    def scenario(self) -> Schema:
        layers = _list(self.of(Layer))
        bare = {"if": {"type": "string"}, "then": _one_of_words(Layer.model_fields)}
        self.definitions[Layer.__name__] |= {"type": ["object", "string"], **bare}
        network = {"if": {"type": "object"}, "then": self.of(ImportedModel), "else": layers}
        part = {"part": _name_or("components/device", self.part())}
        scheme = {"scheme": _one_of_words([*SCHEMES, DIGITAL, *own_schemes(self.kinds)])}
        self.mapping(Training.__name__, self.fields(Training, scheme))
        chip = {
            "device": self.mapping(DeviceChoice.__name__, self.fields(DeviceChoice, part)),
            "hardware": {"$ref": "#/definitions/instances"},
        }
        own = {
            **chip,
            "extends": _name("scenarios"),
            "network": {"allOf": [network]},
            "netlist": _name_or("netlists", self.netlist()),
            "layers": _list(self.mapping("own_layer", self.fields(LayerChoice, chip))),
        }
        return self.mapping("scenario", self.fields(Scenario, own))

    def _dotted_keys(self) -> dict[str, Schema]:
        """Return the commonest keys of a scenario. Others, such as a layer's, pass unchecked."""
        self.scenario()
        homes = {"": "scenario"}
        for section in _SECTIONS:
            model = Scenario.model_fields[section].annotation
            homes[f"{section}."] = getattr(model, "__name__", "")
        homes["mapping."] = MappingChoice.__name__
        homes |= {f"hardware.{kind}.": kind for kind in self.kinds}
        return {
            prefix + key: {"$ref": f"#/definitions/{home}/properties/{key}"}
            for prefix, home in homes.items()
            for key in self.definitions[home]["properties"]
        }

    def sweep(self) -> Schema:
        keys = self._dotted_keys()
        fixed = {"set": self.mapping("overrides", keys, {})}
        lists = {
            key: {"type": ["array", "object"], "items": schema} for key, schema in keys.items()
        }
        axes = self.mapping("axes", lists, {"type": ["array", "object"]})
        spans = {"additionalProperties": {"if": _has("low"), "then": self.of(SearchRange)}}
        search = self.fields(Search, {"space": {"allOf": [axes, spans]}})
        goals = {measure.name: _one_of_words(DIRECTIONS) for measure in MEASURES.values()}
        own = {
            **fixed,
            "base": _name("scenarios"),
            "cases": _list(self.mapping("case", self.fields(Case, fixed))),
            "grid": axes,
            "search": self.mapping("search", search),
            "objectives": self.mapping("objectives", goals, _one_of_words(DIRECTIONS)),
        }
        return self.mapping("sweep", self.fields(SweepFile, own))


def _shipped_instances() -> Iterator[tuple[str, str]]:
    """Yield the name and kind of each instance in the shipped netlists."""
    for path in sorted((ROOT / "netlists").rglob("*.yaml")):
        document = read_yaml(path)
        for instances in (document.get("instances"), document.get("update", "instances")):
            for name, instance in (instances or {}).items():
                if instance and "kind" in instance:
                    yield name, instance["kind"]
