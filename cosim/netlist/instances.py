"""Settles each instance's settings: its part's, under the netlist's, under the scenario's."""

from dataclasses import dataclass
from typing import Any

from cosim.config.document import Document
from cosim.config.parts import Part, load_part
from cosim.config.settings import validate
from cosim.errors import InputError
from cosim.hardware.block import Block, BlockSettings
from cosim.netlist.description import Instance


@dataclass(frozen=True)
class Configured:
    kind: type[Block[Any]]
    settings: BlockSettings
    part: Part
    document: Document

    def portable(self) -> dict[str, Any]:
        """A `hardware` entry that gives the same instance on any machine."""
        values = self.settings.model_dump(mode="json", exclude_none=True)
        # A bare number of seconds, 1 or more, is refused as a likely slip.
        slow = [key for key, value in values.items() if _is_long_time(key, value)]
        values.update({key: f"{values[key]} s" for key in slow})
        return {"kind": self.kind.kind, "part": self.part.reference, **values}


def configure(instance: Instance, overrides: Document) -> Configured:
    chosen = instance.document.under(overrides) if overrides.data else instance.document
    if chosen.get("part") is None:
        raise InputError(chosen.problem((), "has no part. Add 'part: NAME'; see `cosim list`."))
    part = load_part(chosen.section("part"), instance.part_kind)
    document = part.values.under(chosen.without("part", "kind"))
    settings = validate(instance.kind.settings_type, document)
    if settings.per not in instance.kind.scopes:
        message = f"cannot be '{settings.per}'. Choose from: {', '.join(instance.kind.scopes)}."
        raise InputError(document.problem(("per",), message))
    if settings.shared_by > 1 and (settings.per != "tile" or instance.kind.scopes == ("tile",)):
        message = "applies only to a DAC, ADC or pulse generator with per: tile. Remove it."
        raise InputError(document.problem(("shared_by",), message))
    return Configured(instance.kind, settings, part, document)


def _is_long_time(key: str, value: Any) -> bool:
    is_time = isinstance(value, float) and any(w in key for w in ("time", "width", "interval"))
    return is_time and value >= 1
