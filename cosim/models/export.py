"""A trained network as an .npz archive, whose layout docs/data.md describes."""

import io
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.network.stage import Program
from cosim.physics.device import Floats

FORMAT = 1


def weights_archive(
    programs: Sequence[Program], weights: Sequence[Floats], class_names: Sequence[str]
) -> bytes:
    """Arrays are named `POSITION.NAME`, by their layer's position in the network's list."""
    layers = [layer for program in programs for layer in program.stage.layers.values()]
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "network": json.dumps([layer.model_dump(exclude_none=True) for layer in layers]),
        "input_shape": programs[0].stage.geometry.input_shape,
        "classes": class_names,
    }
    for program, matrix in zip(programs, weights, strict=True):
        geometry = program.stage.geometry
        if window := geometry.window:
            matrix = matrix.reshape(window.size, window.size, -1, geometry.cols)
        for position, layer in program.stage.layers.items():
            if weighted := layer.dense or layer.conv:
                arrays[f"{position}.weights"] = matrix.astype(np.float32)
                arrays[f"{position}.gain"] = np.float32(weighted.gain)
        for position, name, values in program.parameters():
            arrays[f"{position}.{name}"] = program.backend.to_host(values)
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()
