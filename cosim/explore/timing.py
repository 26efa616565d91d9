"""Which settings change only time, energy and area, so that points can share one training.

A setting is listed only if nothing but its own block's `cost` and `footprint` reads it. A tile's
`read_time` and a pulse generator's `efficiency` are not: they reach other blocks inside signals.
Whatever is not listed is taken to change the values that are learned.
"""

from typing import Any

from cosim.explore.inputs import digest
from cosim.hardware.block import Block
from cosim.hardware.controller import Controller
from cosim.hardware.kinds import BUILT_IN
from cosim.netlist.design import Design

_LOGIC = ("per", "lanes", "cycle_time", "operation_energy", "area_per_lane", "leakage_per_lane")
_MEMORY = (
    *("per", "ports", "port_bits", "access_time", "read_energy_per_bit", "write_energy_per_bit"),
    *("area_per_bit", "area_per_port", "leakage_per_bit"),
)
_SHARING = ("per", "shared_by")
_RATING = ("rated_bits", "conversion_time", "conversion_energy", "area", "leakage")
_CONVERTER = (*_SHARING, *_RATING)

COST_ONLY: dict[str, tuple[str, ...]] = {
    "controller": ("command_time", "command_energy", "area", "leakage"),
    "activation_buffer": _MEMORY,
    "bus": ("per", "wires", "cycle_time", "energy_per_bit", "area_per_wire", "leakage_per_wire"),
    "dac": (*_CONVERTER, "skip_zeros"),
    "tile": ("cell_area", "leakage_per_cell"),
    "adc": (*_CONVERTER, "columns_per_adc", "architecture"),
    "accumulator": _LOGIC,
    "digital_unit": _LOGIC,
    "programmer": _LOGIC,
    "pulse_generator": (
        *_SHARING,
        *("setup_time", "setup_energy", "area_per_column", "leakage_per_column"),
    ),
    "gradient_unit": (*_LOGIC, "skip_zeros"),
    "momentum_buffer": (*_MEMORY, "arithmetic_energy"),
    "error_feedback": (*_MEMORY, "arithmetic_energy"),
    "rounding_unit": (*_LOGIC, "energy_per_random_bit", "area_per_random_bit"),
    "pulse_counter": _LOGIC,
    "step_unit": _LOGIC,
    "pulse_train_unit": (*_LOGIC, "energy_per_random_bit", "area_per_random_bit"),
    "transfer_adc": (*_RATING, "columns_per_adc"),
    "transfer_buffer": (*_MEMORY, "arithmetic_energy"),
}


def cost_only(block: Block[Any]) -> set[str]:
    """The settings of this block that leave its values alone."""
    names = set(COST_ONLY.get(block.kind, ()))
    if getattr(block.settings, "draws", None) == "lfsr":  # Each lane has a register of its own.
        names -= {"lanes", "per"}
    if block.kind == "adc" and block.settings.offset:  # Each converter has an offset of its own.
        names -= {*_SHARING, "columns_per_adc"}
    kinds = {other.kind for other in block.context.blocks.values()}
    if block.kind == "pulse_generator" and "gradient_array" in kinds:  # It has the same drivers.
        names -= {"setup_time", "setup_energy"}
    return names


def training_key(design: Design) -> str | None:
    """Equal for designs that learn the same values. None for one that must be run in full."""
    hardware, scenario = design.hardware, design.scenario
    if hardware is None or scenario.simulation.burst != "batch" or not scenario.training.epochs:
        return None
    blocks = hardware.blocks.values()
    if any(
        block.depends_on_time or BUILT_IN.get(block.kind) is not type(block) for block in blocks
    ):
        return None
    if hardware.context.find(Controller).settings.batch_interval:
        return None
    instances = {node: hardware.graph.nodes[node]["instance"] for node in hardware.graph}
    wires = {
        (instances[source], edge["output"], instances[sink], edge["input"]): None
        for source, sink, edge in hardware.graph.edges(data=True)
    }
    values = [(it.name, it.kind, it.settings.model_dump(exclude=cost_only(it))) for it in blocks]
    rest = scenario.model_dump(exclude={"name", "description", "netlist", "hardware"})
    return digest([rest, values, sorted(wires)])
