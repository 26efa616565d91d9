"""Makes the block objects of a design, and tells each what it needs to know."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from cosim.config.sections import MAX_TILES
from cosim.errors import InputError
from cosim.hardware.block import Element
from cosim.hardware.context import Context
from cosim.hardware.fabric.dram import OffChipMemory
from cosim.hardware.fabric.interconnect import NetworkOnChip
from cosim.hardware.interface import DriveParams, InterfaceParams, Params, WriteParams
from cosim.hardware.layout import Layout
from cosim.hardware.placement import UNMAPPED, ChipMap
from cosim.hardware.roles import ActivationStore
from cosim.netlist.description import Netlist
from cosim.netlist.elaborate import BlocksByLayer, count_copies, first_of
from cosim.netlist.hardware import Hardware
from cosim.netlist.instances import Configured
from cosim.netlist.layers import LayerConfig
from cosim.netlist.node_scaling import is_clocked, on_clock
from cosim.netlist.resolve import Choices
from cosim.netlist.routing import Routing, filling, route
from cosim.netlist.wiring import Spans, spans
from cosim.network.graph import MatrixLayer
from cosim.physics.random import stream_key

MAX_COPIES = 250_000
_ROUNDS = 8

Unsuited = dict[tuple[int, str], set[str]]
"""Preferred settings that cannot apply, by a layer that refuses them and their instance."""


class _UnsuitedError(InputError):
    """Some of the problems are those of preferred settings."""

    def __init__(self, problems: Iterable[str], settings: Unsuited) -> None:
        super().__init__(*problems)
        self.settings = settings


def assemble_as_suits(
    choices: Choices,
    layers: tuple[MatrixLayer, ...],
    default: LayerConfig,
    configs: Sequence[LayerConfig],
) -> Hardware:
    """Assemble a design, leaving out each preferred setting in the layers that refuse it."""
    while True:
        try:
            return assemble(choices, layers, default, configs)
        except _UnsuitedError as error:
            known = {id(own): own for own in (default, *configs)}
            for (layer, name), settings in error.settings.items():
                old = known[key := id(configs[layer])].instances[name]
                assert old.again is not None
                instances = known[key].instances | {name: old.again(old.preferred - settings)}
                known[key] = replace(known[key], instances=instances)
            default, configs = known[id(default)], [known[id(own)] for own in configs]


def assemble(
    choices: Choices,
    layers: tuple[MatrixLayer, ...],
    default: LayerConfig,
    configs: Sequence[LayerConfig],
    chip_map: ChipMap = UNMAPPED,
) -> Hardware:
    """Build the instances that some layer's signals pass. Without training, no updates pass.

    A derived figure may rest on another block's, or on the chip's area, so it takes rounds.
    """
    netlist, routing = choices.netlist, choices.routing
    assert netlist is not None and routing is not None
    learns, stores = bool(choices.scenario.training.epochs), {own.store for own in configs}
    needed = {name for store in stores for name in routing.passed(store, learns)}
    if needed < routing.datapaths.keys() or learns != routing.learns:
        netlist = netlist.only(needed)
        routing = route(netlist, learns)
        choices = replace(choices, netlist=netlist, routing=routing)
    blocks_by_layer, filled = _blocks(choices, layers, configs, chip_map, {}), list(configs)
    tilings = first_of(next(iter(blocks_by_layer.values()))).context.tilings
    if (copies := count_copies(blocks_by_layer, tilings)) > MAX_COPIES:
        raise InputError(
            f"{netlist.place}: the netlist makes {copies:,} copies of its blocks, and the "
            f"limit is {MAX_COPIES:,}. Use larger tiles, or share blocks with 'per' or 'shared_by'."
        )
    depth = netlist.channel_depth
    hardware = Hardware(
        layers, tilings, (*configs,), default, blocks_by_layer, routing, depth, chip_map
    )
    spanned: Spans = {}
    for number in range(_ROUNDS if choices.technology else 0):
        known: dict[int, LayerConfig] = {}
        for layer, config in enumerate(configs):
            if id(config) not in known:
                known[id(config)] = _with_derived_figures(config, hardware.blocks_by_layer, layer)
        before = filled, spanned
        filled = [known[id(config)] for config in configs]
        spanned = spans(hardware) if number else {}  # At first, sizes are only stand-ins.
        if number and (filled, spanned) == before:
            break
        blocks_by_layer = _blocks(choices, layers, filled, chip_map, spanned)
        hardware = replace(hardware, blocks_by_layer=blocks_by_layer)
    return hardware


def _with_derived_figures(config: LayerConfig, blocks: BlocksByLayer, layer: int) -> LayerConfig:
    instances = dict(config.instances)
    for name, instance in config.instances.items():
        if instance.derived and layer in blocks.get(name, ()):
            figures = (block := blocks[name][layer]).derived_figures()
            update = {key: figures[key] for key in instance.derived}
            technology = block.context.technology
            if technology and is_clocked(instance.kind, instance.part):
                update = on_clock(update, technology)
            instances[name] = replace(
                instance, settings=instance.settings.model_copy(update=update)
            )
    return replace(config, instances=instances)


def _blocks(
    choices: Choices,
    layers: tuple[MatrixLayer, ...],
    configs: Sequence[LayerConfig],
    chip_map: ChipMap,
    spanned: Spans,
) -> BlocksByLayer:
    """Make one object of an instance for each set of layers that tell it the same."""
    netlist, routing, technology = choices.netlist, choices.routing, choices.technology
    assert netlist is not None and routing is not None
    distinct = {id(config): config for config in configs}
    interfaces = {key: _interface(config, routing) for key, config in distinct.items()}
    tilings = tuple(
        config.store_kind.layout_of(config.instances[config.store].settings, layer, config.device)
        for layer, config in zip(layers, configs, strict=True)
    )
    _check_tiles(tilings, configs)
    passed = {store: routing.passed(store) for store in routing.routes}
    blocks_by_layer: dict[str, dict[int, Element[Any]]] = {}
    problems: list[str] = []
    unsuited: Unsuited = defaultdict(set)
    for name in netlist.instances:
        routed = tuple(layer for layer, own in enumerate(configs) if name in passed[own.store])
        made: dict[int, Element[Any]] = {}
        told, keys = {}, {}
        for own, config in {id(configs[layer]): configs[layer] for layer in routed}.items():
            instance = config.instances[name]
            told[own] = interfaces[own].told_to(instance.kind.requests)
            keys[own] = instance.kind, instance.settings.model_dump(), config.device, told[own]
        for layer in (layer for layer in routed if layer not in made):
            config, instance = configs[layer], configs[layer].instances[name]
            alike = {own for own, key in keys.items() if key == keys[id(config)]}
            context = Context(
                layers=layers,
                tilings=tilings,
                served=tuple(other for other in routed if id(configs[other]) in alike),
                routed=routed,
                device=config.device,
                interface=told[id(config)],
                training=choices.scenario.training,
                seed=_seed(name, netlist, choices.scenario.seed),
                datapaths=routing.datapaths[name],
                analog=_analog_ports(name, netlist, routing),
                technology=technology,
                derived=instance.derived,
                chip_map=chip_map,
                spans_m2=spanned.get(name, {}),
            )
            block = instance.kind(name, instance.settings, context)
            made |= dict.fromkeys(context.served, block)
            for key, message in block.problems():
                problems.append(_placed(instance, key, message))
                if key in instance.preferred:
                    unsuited[layer, name].add(key)
        blocks_by_layer[name] = {layer: made[layer] for layer in routed}
    if unsuited:
        raise _UnsuitedError(dict.fromkeys(problems), unsuited)
    if problems := problems or list(_unserved(netlist, configs)):
        raise InputError(*dict.fromkeys(problems))
    return blocks_by_layer


def _placed(instance: Configured, setting: str, message: str) -> str:
    return instance.document.problem((setting,) if setting else (), message)


def _unserved(netlist: Netlist, configs: Sequence[LayerConfig]) -> Iterator[str]:
    """Yield a problem for each setting that needs an instance which the netlist lacks."""
    has_mesh, has_memory = (bool(filling(netlist, role)) for role in (NetworkOnChip, OffChipMemory))
    for instance in (instance for config in configs for instance in config.instances.values()):
        if instance.settings.per == "cluster" and not has_mesh:
            message = "cannot be cluster without a mesh. Let the netlist extend mesh, or change it."
            yield _placed(instance, "per", message)
        is_buffer = issubclass(instance.kind, ActivationStore)
        if is_buffer and getattr(instance.settings, "capacity", None) and not has_memory:
            message = "needs off-chip memory for the rest. Add 'memory: {kind: dram, part: lpddr4}'"
            yield _placed(instance, "capacity", f"{message} to the netlist's instances.")


def _interface(config: LayerConfig, routing: Routing) -> InterfaceParams:
    """Gather what a layer's blocks publish, and refuse two records that disagree."""
    device, passed = config.device, routing.passed(config.store)
    published: dict[object, tuple[str, Params]] = {}
    for name, instance in config.instances.items():
        if name not in passed:
            continue
        for record in instance.kind.publishes(instance.settings, device, routing.datapaths[name]):
            maker, first = published.setdefault((type(record), record.datapath), (name, record))
            if record != first:
                raise InputError(_disagreement(instance, record, maker, first))
    defaults = InterfaceParams((DriveParams(device.read_voltage_v), WriteParams(device.waveform)))
    return defaults.with_records(*(record for _, record in published.values()))


def _disagreement(instance: Configured, record: Params, maker: str, first: Params) -> str:
    names = (field.name for field in fields(record))
    name = next(name for name in names if getattr(record, name) != getattr(first, name))
    without_unit, fix = name.rpartition("_")[0], "on the same tiles. Give both one."
    for setting in (name, without_unit):
        if setting in type(instance.settings).model_fields:
            return _placed(instance, setting, f"differs from that of {maker}, {fix}")
    return _placed(instance, "", f"differs in its {name} from {maker}, {fix}")


def _check_tiles(tilings: Sequence[Layout], configs: Sequence[LayerConfig]) -> None:
    if (tiles := sum(tiling.tiles for tiling in tilings)) > MAX_TILES:
        most, config = max(zip(tilings, configs, strict=True), key=lambda pair: pair[0].tiles)
        message = (
            f"the network needs {tiles:,} tiles of {most.tile_rows} x {most.tile_cols}, and the "
            f"limit is {MAX_TILES:,}. Use larger tiles, or a smaller network."
        )
        raise InputError(_placed(config.instances[config.store], "rows", message))


def _analog_ports(name: str, netlist: Netlist, routing: Routing) -> frozenset[str]:
    ends = [(wire.source, wire.sink) for wire in routing.wires]
    linked = [pair for pair in ends if all(netlist.port(end).analog for end in pair)]
    return frozenset(end.name for pair in linked for end in pair if end.instance == name)


def _seed(name: str, netlist: Netlist, seed: int) -> int:
    """Return an instance's own seed. Two blocks of a kind would otherwise make the same draws."""
    kind = netlist.instances[name].kind
    first = next(other for other, instance in netlist.instances.items() if instance.kind is kind)
    return seed if name == first else stream_key(seed, f"instance {name}", 0)[0]
