"""How much memory a run will take."""

import math

from cosim.config.memory_limit import in_bytes, least_room
from cosim.errors import InputError
from cosim.hardware.kinds import is_built_in
from cosim.hardware.signals.base import PRODUCTS
from cosim.hardware.update.buffers import WeightMemory
from cosim.kernel.grid import EDGE
from cosim.netlist.design import Design, Hardware
from cosim.netlist.elaborate import count_copies

# Bytes, from the traced peaks of runs in which one term dominates. A test holds them to those.
_SOFTWARE_WEIGHT = 32
_CELL = 12
_CELL_TERM = 8
_WORD = 4
_TIMED_CELL = 12
_WIRED_TERM = 8
_EXPORTED_WEIGHT = 22
_PROGRAMMED_WEIGHT = 30
_PROGRAMMED_CELL = 20
_SET_WEIGHT = 24
_ACTIVATION = 14
_PLAIN_CURRENT = 48
_COPY = 18_000
_LINK = 12_000

_FIXES = {
    "weights": "Use a smaller network",
    "a batch's activations": "Lower training.batch_size",
    "the copies of blocks": "Use larger tiles or fewer mapping.tiles",
}


def needed_bytes(design: Design, samples: int | None = None) -> dict[str, int]:
    """Return the peak bytes, by what takes them. `samples` is the size of the largest set."""
    geometries, size = (
        [s.geometry for s in design.network.layers],
        design.scenario.training.batch_size,
    )
    values = sum(
        math.prod(geometry.input_shape) + geometry.positions * geometry.cols
        for geometry in geometries
    )
    # Attention, or a layer that is used many times, holds far more than its layers' two ends.
    values = max(values, sum(math.prod(node.shape) for node in design.network.graph) // 4)
    hardware = design.hardware
    batch = min(size, samples or size)
    if hardware is None:
        weights = sum(geometry.rows * geometry.cols for geometry in geometries)
        needs = weights * _SOFTWARE_WEIGHT, batch * values * _ACTIVATION, 0
    else:
        kept = sum(
            tiling.cells * _weight_bytes(hardware, n) for n, tiling in enumerate(hardware.tilings)
        )
        per_sample = values * _ACTIVATION + _plain_read_bytes(hardware)
        needs = kept + _passing_bytes(hardware), batch * per_sample, _copy_bytes(hardware)
    return dict(zip(_FIXES, needs, strict=True))


def check_memory(design: Design, samples: int | None = None) -> None:
    """Raise `InputError` if the run would not fit."""
    check_room(design.scenario.name, needed_bytes(design, samples))


def check_room(name: str, needs: dict[str, int]) -> None:
    """Raise `InputError` unless there is room for the bytes in `needs`."""
    room = least_room()
    if room is None or sum(needs.values()) <= room[0]:
        return
    most = max(needs, key=needs.__getitem__)
    raise InputError(
        f"{name}: the run needs about {in_bytes(sum(needs.values()))} of memory, "
        f"most of it for {most}, but {room[1]} leaves {in_bytes(max(room[0], 0))}. "
        f"{_FIXES[most]}, or allow more memory."
    )


def _weight_bytes(hardware: Hardware, layer: int) -> int:
    tile = hardware.weight_store(layer)
    context = tile.context
    terms = context.device.read_terms(context.interface.drive.voltage_v) or 1
    is_wired = context.interface.array.is_resistive
    term = _CELL_TERM + (_WIRED_TERM if is_wired else 0)
    cell = _CELL + term * terms + (_TIMED_CELL if tile.depends_on_time else 0)
    words = 1 + sum(isinstance(block, WeightMemory) for block in hardware.serving(layer))
    extra = sum(block.extra_cells for block in hardware.serving(layer))
    return (context.interface.array.planes + extra) * cell + words * _WORD


def _passing_bytes(hardware: Hardware) -> int:
    """Return the bytes of programming one layer, or of exporting all, if no client holds them."""
    tile, sizes = hardware.weight_store(0), [tiling.cells for tiling in hardware.tilings]
    preset = hardware.layers[0].preset
    is_programmed = tile.context.training.reinit != "none" if preset is None else not preset.exact
    programmed = _PROGRAMMED_WEIGHT + _PROGRAMMED_CELL * tile.context.interface.array.planes
    largest = max(sizes) * (programmed if is_programmed else _SET_WEIGHT)
    if preset is not None and preset.weights is None:
        return largest + sum(sizes) * _WORD
    return max(largest, sum(sizes) * _EXPORTED_WEIGHT)


def _plain_read_bytes(hardware: Hardware) -> int:
    """Return the bytes a sample where a plugin on the read path gets the whole batch's currents."""
    blocks = hardware.blocks.values()
    if all(
        is_built_in(type(block)) or block.context.datapaths.isdisjoint(PRODUCTS) for block in blocks
    ):
        return 0
    return _PLAIN_CURRENT * max(
        layer.geometry.positions * (tiling.bands(False) * tiling.cols + layer.geometry.lines)
        for layer, tiling in zip(hardware.layers, hardware.tilings, strict=True)
    )


def _copy_bytes(hardware: Hardware) -> int:
    """Return the bytes of all copies, links, and channels' masks of one bit for each tile."""
    masks = sum(tiling.tiles**2 for tiling in hardware.tilings) // 2
    links = 0
    if (placement := hardware.chip_map.placement) is not None:
        used = {cluster for clusters in placement.clusters for cluster in clusters}
        links = len(placement.grid.links({EDGE, *placement.homes, *used}))
    return count_copies(hardware.blocks_by_layer, hardware.tilings) * _COPY + links * _LINK + masks
