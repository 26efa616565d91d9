"""Single wires with their cells, solved exactly: each is a ladder of resistors.

The dense kernels take (tiles, nodes, wires) arrays, with each wire's terminal before node 0.
"""

import numpy as np

from cosim.physics.backend import Array, Backend
from cosim.physics.cpu.jit import kernel

_NEGLIGIBLE = 1e-9
"""Voltages stop falling here. Their products would be denormal floats, which are slow."""


def along_rows(backend: Backend, load: Array) -> Array:
    """The voltages on (tiles, rows, cols) row wires driven at 1, with the columns at ground."""
    return _attenuation(backend, load.transpose(0, 2, 1)).transpose(0, 2, 1)


def along_columns(backend: Backend, load: Array) -> Array:
    """The voltages on column wires driven at 1, with the rows at ground.

    By reciprocity, also the share of a current fed into a column that reaches its end.
    """
    return _attenuation(backend, load[:, ::-1])[:, ::-1]


def _attenuation(backend: Backend, load: Array) -> Array:
    return backend.to_device(voltages(backend.to_host(backend.xp.array(load, order="C"))))


def voltages(load: Array) -> Array:
    """Overwrite loads on the host with the voltages on their wires, which are driven at 1."""
    _attenuate(load, load.dtype.type(1), load.dtype.type(_NEGLIGIBLE))
    return load


@kernel
def _attenuate(values: Array, one: float, least: float) -> None:
    """Replace loads by voltages. `one` has their type, so that float32 is not widened."""
    carried = np.empty(values.shape[2], values.dtype)
    for tile in values:
        carried[:] = 0
        for node in range(len(tile) - 1, -1, -1):
            line = tile[node]
            for wire in range(len(line)):
                beyond = line[wire] + carried[wire]
                line[wire] = one / (one + beyond)
                carried[wire] = beyond * line[wire]
        carried[:] = 1
        for node in range(len(tile)):
            line = tile[node]
            for wire in range(len(line)):
                carried[wire] = max(carried[wire] * line[wire], least)
                line[wire] = carried[wire]


@kernel
def impedance(load: Array) -> Array:
    """The resistance to ground at each node, in segments, leaving out the node's own cell."""
    out = np.empty(load.shape)
    tiles, nodes, wires = load.shape
    for tile in range(tiles):
        far, near = np.zeros(wires), np.ones(wires)
        for node in range(nodes - 1, -1, -1):
            for wire in range(wires):
                out[tile, node, wire] = far[wire]
                far[wire] = 1 - 1 / (1 + far[wire] + load[tile, node, wire])
        for node in range(nodes):
            for wire in range(wires):
                out[tile, node, wire] = 1 / (out[tile, node, wire] + near[wire])
                near[wire] = 1 - 1 / (1 + near[wire] + load[tile, node, wire])
    return out


@kernel
def listed(wires: Array, places: Array, load: Array, far_ends: Array) -> Array:
    """The voltage across each of a list of loads, on wires that are driven at 1.

    A wire's loads follow each other in the list, in the order of their `places` on it. Each leads
    to the voltage in `far_ends`.
    """
    count = len(load)
    gaps, beyond, fed = np.empty(count), load.copy(), load * far_ends
    for i in range(count - 1, -1, -1):
        first = i == 0 or wires[i] != wires[i - 1]
        gaps[i] = places[i] + 1 if first else places[i] - places[i - 1]
        if not first:
            passed = 1 / (1 + gaps[i] * beyond[i])
            beyond[i - 1] += beyond[i] * passed
            fed[i - 1] += fed[i] * passed
    out, voltage = np.empty(count), 1.0
    for i in range(count):
        if i and wires[i] != wires[i - 1]:
            voltage = 1.0
        voltage = (voltage + gaps[i] * fed[i]) / (1 + gaps[i] * beyond[i])
        out[i] = voltage - far_ends[i]
    return out
