"""The settings that the designer may change, and one set of changes to a scenario."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cosim.config.quantities import si, unit_of
from cosim.netlist.design import Design

CHIP = ""
"""It stands in place of a layer's name, for a setting of the whole chip."""

Values = dict[str, Any]
"""One setting's values, by layer or for the `CHIP`."""


class Knob(NamedTuple):
    """A setting with an order. A step multiplies it by `factor`, or without one adds 1."""

    key: str
    """A kind of block and its setting, or a dotted key of the scenario."""
    factor: float | None = None
    least: float = 1
    most: float = 1e12
    writes: bool = False
    """Whether it bears on how well cells are programmed."""
    only_costs: bool = False
    """Whether it has no bearing on the values, so that any change in their error is chance."""

    def stepped(self, value: float, steps: int) -> float:
        new = value + steps if self.factor is None else value * self.factor**steps
        new = min(max(new, self.least), self.most)
        return round(new) if isinstance(value, int) else float(f"{new:.3g}")


KNOBS = (
    Knob("tile.read_time", 1.5, 1e-9),
    Knob("adc.bits", None, 2, 12),
    Knob("dac.bits", None, 2, 12),
    Knob("dac.voltage", 1.25, 0.05),
    Knob("technology.supply", 1.1, 0.3),
    Knob("adc.columns_per_adc", 2),
    Knob("technology.clock", 1.5, only_costs=True),
    Knob("dac.driver_stages", None, 1, 2),
    Knob("front_end.stages", None, 1, 2),
    Knob("tile.slices", None, 1, 16, writes=True),
    Knob("tile.rows", 2, 16, 2048),
    Knob("tile.cols", 2, 16, 1024),
    Knob("tile.rows_at_once", 2, 8),
    Knob("digital_unit.lanes", 2, only_costs=True),
    Knob("accumulator.lanes", 2, only_costs=True),
    Knob("activation_buffer.port_bits", 2, 16, only_costs=True),
    Knob("hold.capacitance", 2, 1e-14),
    Knob("layers.copies", 2),
    *(Knob(f"{kind}.lanes", 2) for kind in ("gradient_unit", "rounding_unit", "pulse_train_unit")),
    *(Knob(f"{kind}.ports", 2) for kind in ("momentum_buffer", "error_feedback", "weight_buffer")),
    *(Knob(f"mac_array.{side}", 2, 4) for side in ("rows", "cols")),
    *(Knob(f"{kind}_buffer.word_bits", None, 2, 16) for kind in ("input", "weight")),
    Knob("training.batch_size", 2),
)
"""Those that usually matter most come first, since time may run out."""
_FITTED = "tile.rows", "tile.cols", "tile.rows_at_once"
"""These only bound the sizes that a chip fits to each layer."""

_INTEGRATOR = {"front_end.part": "integrator"}
SENSING: dict[str, dict[str, str]] = {
    "integrators": _INTEGRATOR,
    "pulse-width inputs": _INTEGRATOR | {"dac.part": "pulse-width-8bit"},
    "a conveyor for pulse widths": {"front_end.part": "conveyor", "dac.part": "pulse-width-8bit"},
    "bit-serial inputs": {"dac.part": "switch"},
    "voltage sensing": {"front_end.part": "voltage", "dac.part": "switch"},
}
"""Other ways to drive and sense the lines, by the kind of block and its part."""


class Move(NamedTuple):
    """Some steps of one knob, in every layer that can take them."""

    knob: Knob
    steps: int
    key: str
    values: Values
    before: Values = {}  # noqa: RUF012
    """The present value of each layer that has the setting."""

    def __str__(self) -> str:
        return f"{self.key} {'up' if self.steps > 0 else 'down'}"


@dataclass(frozen=True)
class Choices:
    """Changes to the scenario by dotted key, each with the reason for it."""

    values: Mapping[str, Values] = field(default_factory=dict)
    reasons: Mapping[str, str] = field(default_factory=dict)

    def with_values(self, key: str, values: Values, reason: str) -> "Choices":
        kept = {} if CHIP in values else self.values.get(key, {})
        return Choices({**self.values, key: kept | values}, {**self.reasons, key: reason})

    def usual(self, key: str, layers: int) -> tuple[Any, Values]:
        """Return a setting's value for the whole chip, if any, and the layers that differ."""
        values = dict(self.values[key])
        usual = values.pop(CHIP, None)
        if len(values) == layers and key.startswith("hardware."):
            usual = Counter(values.values()).most_common(1)[0][0]
        return usual, {layer: value for layer, value in values.items() if value != usual}

    def overrides(self, scenario: Mapping[str, Any], layers: int) -> dict[str, Any]:
        """If the scenario has `layers`, those would win over the whole chip's values."""
        found: dict[str, Any] = {}
        entries: dict[str, dict[str, Any]] = defaultdict(dict)
        for key in self.values:
            usual, others = self.usual(key, -1 if scenario.get("layers") else layers)
            found |= {} if usual is None else {key: usual}
            for layer, value in others.items():
                *path, name = key.removeprefix("layers.").split(".")
                section = entries[layer]
                for word in path:
                    section = section.setdefault(word, {})
                section[name] = value
        own = [{"match": re.sub(r"[*?]", "?", name), **entry} for name, entry in entries.items()]
        return found | ({"layers": [*scenario.get("layers", ()), *own]} if own else {})


def move_of(design: Design, knob: Knob, steps: int) -> Move | None:
    """Return the values that some steps lead to, or None if the design has none to change."""
    present = list(_present(design, knob, steps > 0))
    found = [
        (key, layer, _written(new, unit))
        for key, layer, value, unit in present
        if (new := knob.stepped(value, steps)) != value
        if (new > value) == (steps > 0)
    ]
    if not found:
        return None
    first = found[0][0]
    before = {layer: _written(value, unit) for key, layer, value, unit in present if key == first}
    values = {layer: new for key, layer, new in found if key == first}
    return Move(knob, steps, first, values, {} if knob.key in _FITTED else before)


def _written(value: float, unit: str) -> Any:
    return si(value, unit) if unit and isinstance(value, float) else value


def _present(design: Design, knob: Knob, rises: bool) -> Iterator[tuple[str, str, float, str]]:
    """Yield a knob's key, and its layer, value and unit wherever a step could matter."""
    scenario, hardware, (owner, name) = design.scenario, design.hardware, knob.key.split(".")
    assert hardware is not None
    trains, count = scenario.training.epochs > 0, hardware.network_layers
    if owner == "technology":
        technology = hardware.controller.context.technology
        assert technology is not None
        present = {"supply": (technology.supply_v, "V"), "clock": (1 / technology.cycle_s, "Hz")}
        yield knob.key, CHIP, *present[name]
    elif owner == "training" and trains:
        yield knob.key, CHIP, getattr(scenario.training, name), ""
    elif owner == "layers" and not trains:
        for number, layer in enumerate(hardware.layers[:count]):
            copies = hardware.chip_map.copies(number, len(hardware.layers))
            yield knob.key, layer.name, len(copies), ""
    for number, layer in enumerate(hardware.layers[:count]):
        for block in hardware.serving(number):
            if block.kind != owner or (name in block.context.derived and name not in block.chooses):
                continue
            key, value = f"hardware.{block.name}.{name}", getattr(block.settings, name, None)
            tiling = hardware.tilings[number]
            extent = tiling.cols if name == "cols" else tiling.rows
            if rises and not trains and knob.key in _FITTED and (value or extent) >= extent:
                continue
            value = {"slices": tiling.slicing.count, "rows_at_once": tiling.band_rows}.get(
                name, value
            )
            # Training gives no layer's share of the outcome, so its layers are kept alike.
            is_whole = trains or block.settings.per == "chip"
            if isinstance(value, int | float) and not (is_whole and number):
                unit = unit_of(type(block.settings).model_fields[name])
                yield key, CHIP if is_whole else layer.name, value, unit
