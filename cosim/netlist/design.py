"""A design: a scenario with everything looked up, checked and mapped onto tiles."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

from cosim.config.layers import Programmed
from cosim.config.scenario import Scenario
from cosim.config.training import DIGITAL
from cosim.errors import InputError
from cosim.hardware.kinds import is_built_in
from cosim.netlist import feasibility
from cosim.netlist.assembly import assemble_as_suits
from cosim.netlist.digital import NO_CELLS, weight_stores
from cosim.netlist.hardware import Hardware
from cosim.netlist.layers import configure_layers
from cosim.netlist.mapper import mapped, spare_notes
from cosim.netlist.resolve import Choices
from cosim.netlist.unused import unused_notes
from cosim.network.graph import MatrixLayer, Network

__all__ = ["Design", "Hardware", "build_design"]

NEVER_AGES = (
    "has no effect, as these cells do not age. Set hardware.tile.drift_exponent, or use a device "
    "with drift or programming_error, such as hermes-pcm."
)


@dataclass(frozen=True)
class Design:
    scenario: Scenario
    """The scenario is fully resolved, and names no file but the data."""
    network: Network
    hardware: Hardware | None
    """The hardware, or None under the `software` scheme."""
    notes: tuple[str, ...]
    on_chip: tuple[int, ...] = ()
    """The positions in the network of the hardware's layers. The others run in floats."""

    @property
    def float_layers(self) -> list[MatrixLayer]:
        layers = enumerate(self.network.layers) if self.hardware else ()
        return [layer for number, layer in layers if number not in self.on_chip]

    @property
    def is_whole_chip(self) -> bool:
        """Whether its result describes its size, its links and its pipeline."""
        if (hardware := self.hardware) is None:
            return False
        chip_map = hardware.chip_map
        parts = self.scenario.mapping, chip_map.placement, hardware.off_chip_memory
        return bool(chip_map.copied) or any(part is not None for part in parts)

    @property
    def needs_host(self) -> bool:
        """Whether a plugin's block may hold NumPy code, which a GPU's arrays would break."""
        blocks = self.hardware.blocks.values() if self.hardware else ()
        return not all(own.runs_on_gpu or is_built_in(type(own)) for own in blocks)

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.hardware is None else self.hardware.warnings()

    @property
    def uncosted(self) -> tuple[str, ...]:
        if self.hardware is None:
            return ("The software scheme simulates no hardware, so none of its work is charged.",)
        work = self.network.work_outside
        sentences = [*feasibility.uncosted(self.hardware)]
        if work:
            sentences.append(
                f"{work:,} operations a sample precede the first weights, and run off the chip."
            )
        if names := ", ".join(layer.name for layer in self.float_layers):
            sentences.append(
                f"The layers that run off the chip, in floats, and the link to them: {names}."
            )
        return tuple(sentences)

    def build_problems(self, peak_w: float = 0.0) -> tuple[str, ...] | None:
        """Return why it could not be built at a run's peak power, or None without a technology."""
        if self.hardware is None or self.scenario.technology is None:
            return None
        return feasibility.problems(self.hardware, self.scenario.technology, peak_w)

    def classes(self) -> dict[str, type]:
        """Return the code that a plugin may supply: each block's class, and the device laws."""
        if self.hardware is None:
            return {}
        found = {name: type(block) for name, block in self.hardware.blocks.items()}
        laws = dict.fromkeys(type(config.device) for config in self.hardware.configs)
        first, *others = laws
        return {**found, "the device law": first} | {
            f"the device law {law.law}": law for law in others
        }


def build_design(choices: Choices, network: Network, signed: Container[int] = ()) -> Design:
    """Build a design. `signed` holds the layers whose inputs may be negative, and so are slower."""
    document, scenario = choices.document, choices.scenario
    words = weight_stores(choices.netlist, digital=True) if choices.netlist else []
    is_mixed = scenario.training.scheme != DIGITAL and any(
        entry.digital or (entry.store or "").lower() in words for entry in scenario.layers or ()
    )
    if scenario.training.changed("digital_learning_rate") and not (
        network.learns_digitally or is_mixed
    ):
        message = "applies only to biases and batch_norm, and the network has none. Remove it."
        raise InputError(document.problem(("training", "digital_learning_rate"), message))
    notes = choices.notes
    if choices.netlist is None:
        return Design(scenario, network, None, (*notes, *unused_notes(choices, None)))

    names = [layer.name for layer in network.layers]
    default, own = configure_layers(choices, names)
    if not (on_chip := tuple(n for n, config in enumerate(own) if not config.is_float)):
        message = "puts every layer off the chip, in floats. Leave at least one on it."
        raise InputError(document.problem(("layers",), message))
    layers = tuple(network.layers[n] for n in on_chip)
    plain = assemble_as_suits(choices, layers, default, [own[n] for n in on_chip])
    default, suited = plain.default, dict(zip(on_chip, plain.configs, strict=True))
    entries = [suited.get(n, own[n]).portable(name, default) for n, name in enumerate(names)]
    signed = {number for number, layer in enumerate(on_chip) if layer in signed}
    hardware = mapped(choices, plain, network, signed)
    notes += (*unused_notes(choices, hardware), *spare_notes(choices, hardware))
    moves = hardware.off_chip_memory or hardware.has_mesh or hardware.chip_map.copied
    if hardware.controller.settings.overlap_batches and (moves or hardware.chip_map.pipeline):
        message = "needs a chip with no mesh, off-chip memory, pipeline or copies. Remove it."
        key = "hardware", hardware.controller.name, "overlap_batches"
        raise InputError(document.problem(key, message))
    if scenario.evaluation is not None and not hardware.ages:
        raise InputError(document.problem(("evaluation",), NEVER_AGES))
    if all(config.digital for config in plain.configs):
        notes += tuple(_without_tiles(choices, network, default.digital))
    resolved = {
        "device": default.choice,
        "netlist": choices.netlist_reference,
        "hardware": {name: instance.portable() for name, instance in default.instances.items()},
        "layers": tuple(filter(None, entries)) or None,
    }
    return Design(scenario.model_copy(update=resolved), network, hardware, notes, on_chip)


def _without_tiles(choices: Choices, network: Network, is_digital: bool) -> Iterator[str]:
    """Yield notes, or raise `InputError`, for a design whose layers are all digital."""
    if not is_digital:
        yield "Every layer is digital, so no tile is built, and analog settings have no effect."
    elif (preset := network.layers[0].preset) is not None:
        for key in ("tolerance", "max_rounds"):
            if Programmed(**{key: getattr(preset, key)}).changed(key):
                if not choices.document.place("network", key).superseded:
                    message = f"{NO_CELLS}. Remove it."
                    raise InputError(choices.document.problem(("network", key), message))
                yield f"network.{key} does not apply to {DIGITAL}."
