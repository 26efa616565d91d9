"""The settings that may help against each cause. Only a run shows whether one does."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from cosim.config.layers import ImportedModel
from cosim.config.quantities import si, unit_of
from cosim.netlist.design import Design
from cosim.results.diagnosis import Cause, Split

_MOST_OF_IT = 0.8
_MOST_NAMED = 4
"""A remedy changes single layers if no more than so many have most of the cause's share."""

Rule = Callable[[Any], Any]
"""Gives a setting's new value from its present one, or None if no change could help."""


def _more_bits(bits: int) -> Rule:
    return lambda now: now + bits if isinstance(now, int) else None


def _times(factor: float) -> Rule:
    return lambda now: float(f"{now * factor:.3g}") if isinstance(now, float) and now else None


def _to(value: Any) -> Rule:
    return lambda _: value


def _halved(now: Any) -> int | None:
    return now // 2 if isinstance(now, int) and now > 8 else None


def _one_more(now: Any) -> int:
    return now + 1 if isinstance(now, int) else 2


def _headroom(now: float) -> float:
    return max(2 * now, 1.25)


_RANGE = "adc.range", _to("calibrated")
_QUARTER = _times(0.25)
_RULES: dict[str, Sequence[tuple[str, Rule]]] = {
    "dac rounding": [("dac.bits", _more_bits(2)), ("dac.range", _to("calibrated"))],
    "dac clipping": [("dac.range", _to("calibrated")), ("dac.range", _to("sample"))],
    "adc rounding": [
        _RANGE,
        ("adc.headroom", lambda now: 1.25 if now > 2 else None),
        ("adc.bits", _more_bits(2)),
    ],
    "adc clipping": [_RANGE, ("adc.percentile", _to(100.0)), ("adc.headroom", _headroom)],
    "adc noise": [("adc.noise", _QUARTER), ("adc.offset", _QUARTER)],
    "noise": [
        ("tile.read_noise", _QUARTER),
        *((f"{kind}.noise", _QUARTER) for kind in ("front_end", "hold")),
        ("dac.driver_noise", _QUARTER),
        ("tile.read_time", _times(2)),
        ("tile.slices", _one_more),
    ],
    "programming": [
        ("adc.bits", lambda now: now + 2 if now in range(6) else None),  # Verify reads through it.
        ("network.weight_range", lambda now: 0.8 if now < 0.5 else None),
        ("network.max_rounds", lambda now: 100 if now < 100 else None),
        ("network.tolerance", _QUARTER),
        ("tile.slices", _one_more),
        ("network.scales", _to("channel")),
    ],
    "faults": [
        ("tile.stuck_on", _QUARTER),
        ("tile.stuck_off", _QUARTER),
        ("tile.endurance", _times(100)),
    ],
    "wires": [
        ("tile.rows", _halved),
        *((f"tile.{part}_resistance", _QUARTER) for part in ("wire", "driver", "sense", "access")),
        ("tile.driver_drop", _times(0.5)),
    ],
    "wires in writes": [
        ("tile.cells_per_write", lambda now: 8 if now is None else _halved(now)),
        ("tile.wire_resistance", _QUARTER),
        ("tile.rows", _halved),
    ],
    "drift": [
        ("evaluation.drift_compensation", _to(True)),
        ("evaluation.recalibrate", _to(True)),
        ("tile.mapping", _to("differential")),
        ("tile.slices", _one_more),
    ],
    "nonlinearity cells": [("dac.voltage", _times(0.5)), ("dac.drive", _to("bit-serial"))],
    "nonlinearity amplifiers": [("front_end.full_scale", _times(4)), ("dac.voltage", _times(0.5))],
    "buffer": [("activation_buffer.word_bits", _more_bits(3))],
    "digital": [(f"{kind}_buffer.word_bits", _more_bits(4)) for kind in ("input", "weight")],
    "rounding": [
        ("rounding_unit.random_bits", lambda now: 16 if now < 12 else None),
        ("momentum_buffer.word_bits", lambda now: 16 if now < 12 else None),
        ("training.scheme", _to("error-feedback")),
        ("training.learning_rate", _times(0.3)),
    ],
    "limit": [("training.batch_size", _halved), ("training.learning_rate", _times(0.3))],
    "asymmetry": [("tile.mapping", _to("differential")), ("training.scheme", _to("agad"))],
    "saturation": [("training.learning_rate", _times(0.3))],
    "steps": [("training.compensation", _to("verify")), ("training.learning_rate", _times(2))],
    "backward clipping": [
        _RANGE,
        ("adc.headroom", lambda now: 1.25 if now < 1 else None),
        ("adc.calibration_interval", lambda now: 5 if now > 10 else None),
        ("adc.headroom", _headroom),
    ],
    "backward rounding": [_RANGE, ("adc.bits", _more_bits(2)), ("dac.bits", _more_bits(2))],
}
"""The likeliest comes first. A key starts with a section of the scenario, or a kind of block."""
_SECTIONS = ("network", "evaluation", "training")


class Change(NamedTuple):
    text: str
    layers: tuple[str, ...]
    overrides: dict[str, Any]


def changes(design: Design, split: Split, cause: Cause) -> Iterator[list[Change]]:
    """Yield each change to try, in one or two forms. Take the first form that is accepted."""
    chief = () if cause.name == "buffer" else _chief_layers(split, cause)
    for key, rule in _RULES.get(str(cause), ()):
        owner, name = key.split(".")
        if owner in _SECTIONS:
            forms = [*_in_section(design, owner, name, rule)]
        else:
            forms = [*_in_blocks(design, owner, name, rule, chief)] if chief else []
            forms += _in_blocks(design, owner, name, rule, ())
        if forms:
            yield forms


def _chief_layers(split: Split, cause: Cause) -> tuple[str, ...]:
    own = [source for source in split.sources if (source.cause, source.part) == cause]
    total, so_far = sum(source.share for source in own), 0.0
    for count, source in enumerate(own[:_MOST_NAMED], 1):
        if (so_far := so_far + source.share) >= _MOST_OF_IT * total and count < len(split.layers):
            return tuple(source.layer for source in own[:count])
    return ()


def _in_section(design: Design, owner: str, name: str, rule: Rule) -> Iterator[Change]:
    section = getattr(design.scenario, owner)
    if section is None or (owner == "network" and not isinstance(section, ImportedModel)):
        return
    if (value := rule(now := getattr(section, name))) not in (None, now):
        overrides = {f"{owner}.{name}": value}
        if name == "scheme":  # The old scheme's rate means something else in the new one.
            overrides["training.learning_rate"] = None
        yield Change(f"{owner}.{name}: {_text(value)}", (), overrides)


def _in_blocks(
    design: Design, kind: str, name: str, rule: Rule, layers: tuple[str, ...]
) -> Iterator[Change]:
    """A figure that the technology derives is no choice of the designer's, so it is left alone."""
    hardware, values = design.hardware, {}
    assert hardware is not None
    for number, layer in enumerate(hardware.layers[: hardware.network_layers]):
        for block in hardware.serving(number) if not layers or layer.name in layers else ():
            if block.kind == kind and hasattr(block.settings, name):
                now = getattr(block.settings, name)
                is_chosen = name not in block.context.derived or name in block.chooses
                if is_chosen and (value := rule(now)) not in (None, now):
                    unit = unit_of(type(block.settings).model_fields[name])
                    has_unit = unit and isinstance(value, float)
                    values[layer.name, block.name] = si(value, unit) if has_unit else value
    if not values:
        return
    instance, alike = next(iter(values))[1], sorted(set(values.values()), key=str)
    text = f"hardware.{instance}.{name}: {' or '.join(map(_text, alike))}"
    is_everywhere = len(values) == hardware.network_layers and not alike[1:]
    if is_everywhere and not design.scenario.layers:
        yield Change(text, (), {f"hardware.{instance}.{name}": alike[0]})
        return
    given = design.scenario.model_dump(mode="json", exclude_none=True).get("layers", [])
    entries = [
        {"match": re.sub(r"[*?]", "?", layer), "hardware": {block: {name: value}}}
        for (layer, block), value in values.items()
    ]
    if is_everywhere:
        entries = [entries[0] | {"match": "*"}]
    named = () if is_everywhere else tuple(dict.fromkeys(layer for layer, _ in values))
    yield Change(text, named, {"layers": [*given, *entries]})


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).replace("True", "true")
