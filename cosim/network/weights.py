"""A network's weights on their way into cells, and out to an .npz archive."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.network.graph import MatrixLayer, Network, Node
from cosim.network.operations import Operation
from cosim.physics.types import Floats

FORMAT = 1


def gains(weights: Floats, weight_range: float, scales: str) -> Floats:
    """Return the digital gains that bring (rows, cols) weights into the cells' range.

    The largest weight of the layer, or of each output if `scales` is "channel", becomes
    `weight_range`.
    """
    peaks = np.abs(weights).max(axis=0)
    if not peaks.any():
        return np.array(1.0)
    # An output with no weights gets the least gain, since that multiplies its cells' errors.
    own = np.where(peaks > 0, peaks, peaks[peaks > 0].min())
    return np.asarray((own if scales == "channel" else own.max()) / np.float64(weight_range))


def weights_archive(
    network: Network,
    operations: Mapping[Node, Operation],
    weights: Sequence[Floats],
    class_names: Sequence[str],
) -> bytes:
    """Return the archive. Arrays are named `PLACE.NAME`, by their layer's place in the network."""
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "network": json.dumps(network.items),
        "input_shape": network.input.shape,
        "classes": np.array(class_names, str),
    }
    for node in network.graph:
        if isinstance(node.op, MatrixLayer):
            matrix, geometry = weights[network.layers.index(node.op)], node.op.geometry
            if geometry.window:
                matrix = matrix.reshape(*geometry.window.size, -1, geometry.cols)
            arrays[f"{node.place}.weights"] = matrix.astype(np.float32)
            arrays[f"{node.place}.gain"] = np.float32(1)
        elif operation := operations.get(node):
            arrays |= {f"{node.place}.{name}": value for name, value in operation.constants.items()}
            for name, values in operation.parameters.items():
                arrays[f"{node.place}.{name}"] = operation.backend.to_host(values)
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()
