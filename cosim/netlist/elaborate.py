"""Makes the copies of each instance that a network needs, and the graph that wires them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx

from cosim.hardware.block import Block, Footprint
from cosim.kernel.channel import Lane
from cosim.netlist.description import Wire
from cosim.physics.tiling import Tiling

if TYPE_CHECKING:
    Graph: TypeAlias = nx.MultiDiGraph[str]
else:
    Graph = nx.MultiDiGraph

Served: TypeAlias = dict[int, tuple[int, ...]]
"""The tiles that a copy serves, by layer."""


def elaborate(
    blocks: Mapping[str, Block[Any]], wires: Sequence[Wire], tilings: Sequence[Tiling]
) -> Graph:
    """Nodes are copies, with `instance` and `serves`. Edges have `output`, `input` and `layer`.

    A wire becomes one edge for each layer and each pair of copies that share a tile of it.
    """
    graph = Graph()
    owners: dict[str, list[list[str]]] = {}
    for name, block in blocks.items():
        owners[name] = [[""] * tiling.tiles for tiling in tilings]
        for label, serves in _copies(block, tilings):
            graph.add_node(name + label, instance=name, serves=serves)
            for layer, tiles in serves.items():
                for tile in tiles:
                    owners[name][layer][tile] = name + label
    for wire in wires:
        for layer in range(len(tilings)):
            ends = owners[wire.source.instance][layer], owners[wire.sink.instance][layer]
            for source, sink in dict.fromkeys(zip(*ends, strict=True)):
                ports = {"output": wire.source.name, "input": wire.sink.name}
                graph.add_edge(source, sink, layer=layer, **ports)
    return graph


def count_copies(blocks: Mapping[str, Block[Any]], tilings: Sequence[Tiling]) -> int:
    """How many nodes `elaborate` would make."""

    def count(per: str, group: int) -> int:
        if per == "tile":
            return sum(-(-tiling.tiles // group) for tiling in tilings)
        return len(tilings) if per == "layer" else 1

    return sum(count(block.settings.per, block.settings.shared_by) for block in blocks.values())


def _copies(block: Block[Any], tilings: Sequence[Tiling]) -> Iterator[tuple[str, Served]]:
    per, group = block.settings.per, block.settings.shared_by
    if per == "chip":
        yield "", {layer: tuple(range(tiling.tiles)) for layer, tiling in enumerate(tilings)}
        return
    for layer, tiling in enumerate(tilings):
        tiles = tuple(range(tiling.tiles))
        if per == "layer":
            yield f"[{layer}]", {layer: tiles}
            continue
        for index, start in enumerate(range(0, tiling.tiles, group)):
            yield f"[{layer},{index}]", {layer: tiles[start : start + group]}


def lanes_of(graph: Graph, node: str) -> list[Lane]:
    return [Lane(layer, tiles) for layer, tiles in graph.nodes[node]["serves"].items()]


def footprints(graph: Graph, blocks: Mapping[str, Block[Any]]) -> dict[str, list[Footprint]]:
    """The footprint of each copy, by instance."""
    found: dict[str, list[Footprint]] = {name: [] for name in blocks}
    for node in graph:
        name = graph.nodes[node]["instance"]
        found[name].append(blocks[name].footprint(lanes_of(graph, node)))
    return found
