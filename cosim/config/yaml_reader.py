"""Parses YAML 1.2 into a `Document`. Tags are never run, and aliases expand only so far."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from cosim.config.document import Document, KeyPath, normal_key
from cosim.config.text import read_text
from cosim.errors import InputError, Place

MAX_DEPTH = 32
MAX_VALUES = 100_000

_TAG = "tag:yaml.org,2002:"


def read_yaml(path: Path) -> Document:
    """The mapping in a YAML file."""
    document = parse_yaml(read_text(path), Place(str(path), 1, path.parent))
    if not isinstance(document.data, dict):
        found = "is empty" if document.data is None else "is not a mapping"
        raise InputError(f"{path}: {found}. Write settings as 'key: value' lines.")
    return document


@lru_cache(maxsize=256)
def parse_yaml(text: str, place: Place) -> Document:
    """Parse `text`. If `place` has a line, each key is given its own."""
    builder = _Builder(place)
    try:
        root = YAML(typ="safe", pure=True).compose(text)
        data = None if root is None else builder.build(root, ())
    except RecursionError:
        raise InputError(_too_deep(place)) from None
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line
        reason = f"is not valid YAML ({error.problem}). Check indentation, colons and brackets."
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            reason = "holds a tab, which YAML does not allow here. Use spaces."
        raise InputError(f"{builder.at(line)}: {reason}") from None
    except YAMLError as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{place.source}: is not valid YAML ({reason}). Remove it.") from None
    if builder.problems:
        raise InputError(*builder.problems)
    return Document(data, builder.places)


def _too_deep(place: Place) -> str:
    return f"{place}: nests deeper than the limit of {MAX_DEPTH} levels. Flatten it."


class _Builder:
    def __init__(self, place: Place) -> None:
        self.origin = place
        self.places: dict[KeyPath, Place] = {(): place}
        self.problems: list[str] = []
        self.values = 0

    def at(self, line: int) -> Place:
        return self.origin if self.origin.line is None else replace(self.origin, line=line + 1)

    def build(self, node: Node, path: KeyPath) -> Any:
        self.values += 1
        if len(path) > MAX_DEPTH:
            raise InputError(_too_deep(self.at(node.start_mark.line)))
        if self.values > MAX_VALUES:
            raise InputError(
                f"{self.origin.source}: expands to more than the limit of {MAX_VALUES:,} values. "
                "Use fewer aliases."
            )
        if isinstance(node, MappingNode):
            return self._mapping(node, path)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self.places[(*path, index)] = self.at(item.start_mark.line)
            return [self.build(item, (*path, index)) for index, item in enumerate(node.value)]
        return self._scalar(node)

    def _mapping(self, node: Node, path: KeyPath) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        mapping: dict[str, Any] = {}
        for key_node, value_node in sorted(node.value, key=lambda pair: pair[0].value != "<<"):
            place = self.at(key_node.start_mark.line)
            key = normal_key(key_node.value)
            if not isinstance(key_node.value, str):
                self.problems.append(f"{place}: a key must be a plain name. Remove the brackets.")
            elif key == "<<" and isinstance(value_node, MappingNode):
                inherited = self.build(value_node, path)
            elif key in mapping:
                first = self.places[(*path, key)]
                self.problems.append(f"{place}: '{key}' is already given at {first}. Keep one.")
            else:
                self.places[(*path, key)] = place
                mapping[key] = self.build(value_node, (*path, key))
        return {**inherited, **mapping}

    def _scalar(self, node: Node) -> Any:
        text: str = node.value
        tag = str(node.tag).removeprefix(_TAG)
        if tag == "null":
            return None
        if tag == "bool":
            return text.lower() == "true"
        if tag == "int" and re.fullmatch(r"[-+]?\d(_?\d){0,30}", text):
            return int(text)
        if tag == "float" and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
            return float(text)
        if tag not in ("str", "int", "float", "timestamp", "value"):
            place = self.at(node.start_mark.line)
            self.problems.append(f"{place}: YAML tags such as '{tag}' are not read. Remove it.")
        return text
