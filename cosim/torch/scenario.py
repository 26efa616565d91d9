"""Reads a scenario for a PyTorch model, which brings its own layers, data and loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cosim.config.document import Document, KeyPath
from cosim.config.layers import Programmed
from cosim.config.scenario import PLACEHOLDERS, ScenarioSource, read_scenario
from cosim.config.settings import validate
from cosim.config.training import Training
from cosim.errors import InputError
from cosim.hardware.kinds import Kinds
from cosim.netlist.design import Design, build_design
from cosim.netlist.resolve import programmed_on, settle
from cosim.network.graph import Preset
from cosim.torch.graph import Graph

_OF_THE_LOOP = (
    *("epochs", "epoch_samples", "loss", "schedule", "decay"),
    *("target_accuracy", "stop_at_target"),
)
_REINIT = tuple(name for name in Training.model_fields if name.startswith("reinit"))


@dataclass(frozen=True)
class Setup:
    design: Design
    programmed: Programmed
    digital_rate: float | None
    """The digital learning rate, or None unless the scenario gives one."""
    notes: tuple[str, ...]
    samples: int
    """The most samples that an example has."""
    only_infers: bool
    """Whether the scenario says `epochs: 0`, so that the chip is built with no update path."""
    _build: Callable[[ScenarioSource, dict[str, Document]], "Setup"]

    def again(self, settings: dict[str, Any] | None = None) -> "Setup":
        """Return the same, or other `settings`, with new blocks. Blocks hold one chip's state."""
        return replace(self._build(settings or self.settings(), {}), notes=self.notes)

    def with_update_path(self) -> "Setup":
        """Return the same without `epochs: 0`, if only that has left the update path out."""
        settings = self.settings()
        return self.again(settings) if settings["training"].pop("epochs", 1) == 0 else self

    def what_sets_values(self) -> dict[str, Any]:
        """Return, by dotted key, each setting that a chip's outputs depend on beside its state."""
        scenario, hardware = self.design.scenario, self.design.hardware
        assert hardware is not None
        found: dict[str, Any] = {
            "seed": scenario.seed,
            "the model's list of layers": ", ".join(layer.name for layer in hardware.layers),
            "network.programming: none": self.programmed.programming == "none",
            "technology.node": scenario.technology and scenario.technology.node,
            "technology.temperature": scenario.technology and scenario.technology.temperature,
        }
        for layer, config in zip(hardware.layers, hardware.configs, strict=True):
            own = f" of {layer.name}" if config.choice != hardware.default.choice else ""
            device = config.choice.model_dump(mode="json")
            part = device.pop("part")
            device = {"part": part if isinstance(part, str) else "(your own)", **device}
            device["law"] = config.device.law
            device["figures"] = config.device.settings.model_dump(mode="json")
            if not config.digital:
                found |= {key + own: value for key, value in _leaves("device", device)}
        for name, block in hardware.blocks.items():
            settings = block.settings.model_dump(mode="json", exclude=block.cost_only())
            found |= _leaves(f"hardware.{name}", {"kind": block.kind, **settings})
        return found

    def settings(self) -> dict[str, Any]:
        """Return the settings as a result records them. `convert` takes them back."""
        settings = self.design.scenario.model_dump(mode="json", exclude_none=True)
        del settings["data"]
        settings["network"] = self.programmed.model_dump(mode="json")
        for name in (*_OF_THE_LOOP, "digital_learning_rate"):
            settings["training"].pop(name, None)
        if self.only_infers:
            settings["training"]["epochs"] = 0
        if self.digital_rate is not None:
            settings["training"]["digital_learning_rate"] = self.digital_rate
        return settings


def set_up(
    source: ScenarioSource,
    overrides: dict[str, Document],
    kinds: Kinds,
    name: str,
    graph: Graph,
    samples: int,
) -> Setup:
    """Build the design. The buffer holds `samples`, unless `training.batch_size` is set."""
    document = read_scenario(source, overrides)
    section = document.section("network")
    idle: list[KeyPath] = [("data",), *(("training", name) for name in _OF_THE_LOOP)]
    if isinstance(section.data, list):
        idle, section = [*idle, ("network",)], document.section("no network")
    idle += [("network", "onnx"), ("network", "checksum")]
    if isinstance(section.data, dict):
        section = section.without("onnx", "checksum")
    programmed = validate(Programmed, section)
    if problems := [section.problem((key,), why) for key, why in programmed.inapplicable()]:
        raise InputError(*problems)
    is_programmed = programmed.programming != "none"
    if is_programmed:
        idle += [("training", name) for name in _REINIT if _is_changed(document, name)]
    if only_infers := document.get("training", "epochs") == 0:
        idle.remove(("training", "epochs"))
    unused = [".".join(map(str, path)) for path in idle if document.get(*path) is not None]
    for key in (*unused, "network"):
        document = document.removing(key)
    given = {"name": name, "training": {"batch_size": samples}, **PLACEHOLDERS}
    base = Document.of(given, document.place())
    choices = settle(base.under(document), kinds)
    if choices.netlist is None:
        message = "cannot be software, which has no chip. Run the model itself for that."
        raise InputError(document.problem(("training", "scheme"), message))

    training, programmed = choices.scenario.training, programmed_on(choices.netlist, programmed)
    has_rate = document.get("training", "digital_learning_rate") is not None
    plain: dict[str, Any] = {"digital_learning_rate": Training().digital_learning_rate}
    plain |= {"reinit": "none"} if is_programmed else {}
    scenario = choices.scenario.model_copy(update={"training": training.model_copy(update=plain)})
    network = graph.network(_preset(programmed))
    signed = network.signed_layers(graph.has_signed_input)
    design = build_design(replace(choices, scenario=scenario), network, signed)
    assert design.hardware is not None
    controller = design.hardware.controller
    unused += [f"{controller.name}.overlap_update"] * controller.settings.overlap_update
    if controller.settings.overlap_batches:
        message = "needs the training loop of cosim run. Remove it."
        place = "hardware", controller.name, "overlap_batches"
        raise InputError(document.problem(place, message))
    note = f"These have no effect on a PyTorch model and its own loop: {', '.join(unused)}."
    notes = (*design.notes, *[note] * bool(unused))
    if (evaluation := design.scenario.evaluation) is not None and evaluation.after[1:]:
        message = "lists several ages. Give one, and call chip.rest(seconds) for each other."
        raise InputError(document.problem(("evaluation", "after"), message))
    build = partial(set_up, kinds=kinds, name=name, graph=graph, samples=samples)
    rate = training.digital_learning_rate if has_rate else None
    return Setup(design, programmed, rate, notes, samples, only_infers, build)


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _leaves(f"{key}.{name}", item)
    else:
        yield key, value


def _is_changed(document: Document, name: str) -> bool:
    idle = "none" if name == "reinit" else Training.model_fields[name].default
    return document.get("training", name) not in (None, idle)


def _preset(programmed: Programmed) -> Preset | None:
    if programmed.programming == "none":
        return None
    writing = programmed.tolerance, programmed.max_rounds, programmed.programming == "exact"
    by_channel = programmed.scales == "channel"
    return Preset(None, {}, *writing, by_channel=by_channel, weight_range=programmed.weight_range)
