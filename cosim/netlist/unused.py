"""Notes on settings that a design accepts, but that have no effect in this run.

They are not refused, so that one scenario can be run trained or untrained, on cells or on MACs.
"""

from collections.abc import Iterator

from cosim.config.document import Document
from cosim.netlist.digital import weight_stores
from cosim.netlist.hardware import Hardware
from cosim.netlist.resolve import Choices
from cosim.netlist.routing import LEARNING

_FOR_TRAINING = (
    *("learning_rate", "digital_learning_rate", "schedule", "decay", "pulse_coefficient"),
    *("pulse_rounding", "max_pulses", "compensation", "overlap_update", "calibration_interval"),
    *("master_bits", "momentum", "target_accuracy", "overlap_batches"),
    *("epoch_samples", "stop_at_target"),
)


def unused_notes(choices: Choices, hardware: Hardware | None) -> Iterator[str]:
    """Yield a note for each reason why some of the scenario's settings do nothing."""
    if not choices.scenario.training.epochs:
        yield from _untrained(choices)
    if hardware is not None:
        yield from _idle_in_stores(choices, hardware)
        yield from _technology(choices)


def _untrained(choices: Choices) -> Iterator[str]:
    document = choices.document
    idle = [f"training.{key}" for key in _FOR_TRAINING if document.get("training", key) is not None]
    datapaths = choices.routing.datapaths if choices.routing else {}
    unbuilt = {name for name, own in datapaths.items() if own and own <= LEARNING}
    for name, key, dotted in _hardware_settings(document):
        if key in _FOR_TRAINING or name in unbuilt:
            idle.append(dotted)
    if idle:
        yield f"With epochs: 0 nothing is trained, so these have no effect: {', '.join(idle)}."


def _idle_in_stores(choices: Choices, hardware: Hardware) -> Iterator[str]:
    stores = {hardware.weight_store(layer) for layer in range(len(hardware.layers))}
    for name, key, dotted in _hardware_settings(choices.document):
        notes = [store.idle_settings().get(key) for store in stores if store.name == name]
        if notes and all(notes):
            yield str(notes[0]).format(dotted)
    assert choices.netlist is not None
    for is_digital in {store.is_digital for store in stores}:
        for name in weight_stores(choices.netlist, is_digital):
            if name not in hardware.blocks_by_layer:
                yield f"{name} is not built, as no entry of layers names it as its store."


def _hardware_settings(document: Document) -> Iterator[tuple[str, str, str]]:
    """Yield the instance, name and dotted key of each setting in `hardware` or `layers`."""
    entries = range(len(document.get("layers") or ()))
    for path in (("hardware",), *(("layers", entry, "hardware") for entry in entries)):
        for name, given in (document.get(*path) or {}).items():
            for key, value in (given or {}).items():
                if value is not None:
                    yield name, key, ".".join(map(str, (*path, name, key)))


def _technology(choices: Choices) -> Iterator[str]:
    if (technology := choices.technology) is not None and technology.has_io_supply:
        yield (
            f"technology.supply is more than {technology.node_nm:.0f} nm logic withstands, so it "
            f"is taken as an I/O supply. Logic runs at {technology.core_v:.2g} V behind a linear "
            f"regulator, and all charge is drawn from {technology.supply_v:.2g} V."
        )
