"""Crossbars with random weights, and ways to look at them."""

import tempfile
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper, save

from cosim.hardware.array.products import drive_squares
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.crossbar import Crossbar
from tests.helpers import cell_array


def crossbar(backend, rows, cols, tile=(128, 128), device=None, **effects):
    array = cell_array(backend, rows, cols, tile, **{"initial_spread": 0.2, **(device or {})})
    return Crossbar(array, Effects(**effects), 0, 0)


def resisting(ohms):
    """The effects for what `circuit.resistors` takes."""
    if not np.ndim(ohms):
        return {"wire_ohms": ohms}
    lines = {"wire_ohms": ohms[0], "column_ohms": ohms[1], "terminal_ohms": tuple(ohms[2:4])}
    return lines | {"access_ohms": ohms[4]}


def siemens(array):
    """Each cell's small-signal conductance."""
    device = array.device
    return (array.forward[:, 0].astype(float) + device.weight_offset) / device.weight_per_siemens


def seen_siemens(bar, transposed=False):
    """The same as the terminals see it, as (rows, cols)."""
    snapshot, device = bar.at(0), bar.planes[0].array.device
    linear = snapshot.transposed[:, 0].T if transposed else snapshot.forward[:, 0]
    return (linear.astype(float) + device.weight_offset) / device.weight_per_siemens


def tiles(tiling):
    """The rows and columns of each tile, in order."""
    return [
        np.s_[i : i + tiling.tile_rows, j : j + tiling.tile_cols]
        for i in range(0, tiling.rows, tiling.tile_rows)
        for j in range(0, tiling.cols, tiling.tile_cols)
    ]


def write(bar, counts, time_s=0.0):
    """Give each cell its count of the device's own pulses."""
    array = bar.planes[0].array
    counts = np.broadcast_to(np.float32(counts), array.state.shape).ravel()
    cells = np.flatnonzero(counts)
    return bar.write(cells, counts[cells], array.device.waveform, time_s)


def on_tile(**settings):
    return {f"hardware.tile.{name}": value for name, value in settings.items()}


_SCRATCH = tempfile.TemporaryDirectory()


def linear_model(weights=None):
    """A `network` section for one exactly programmed layer, by default of 49 x 10 Gaussians."""
    name = "linear.onnx" if weights is None else f"{hash(weights.tobytes())}.onnx"
    weights = np.float32(
        np.random.default_rng(0).normal(size=(49, 10)) if weights is None else weights
    )
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])]
        for name, size in zip("xy", weights.shape, strict=True)
    ]
    nodes, stored = (
        [helper.make_node("MatMul", ["x", "w"], ["y"])],
        numpy_helper.from_array(weights, "w"),
    )
    path = Path(_SCRATCH.name, name)
    save(
        helper.make_model(
            helper.make_graph(nodes, "linear", *ends, [stored]),
            opset_imports=[helper.make_opsetid("", 17)],
            ir_version=8,
        ),
        path,
    )
    return {"onnx": str(path), "programming": "exact"}


def read_power_w(bar, moments, drive, transposed=False, slices=0):
    """The power of each tile, for one vector."""
    array = bar.planes[0].array
    tiling = array.tiling
    starts = range(0, tiling.cols, tiling.tile_cols) if transposed else tiling.band_starts

    def squares(modes):
        return drive_squares(array.backend, [drive.reshape(1, -1)], modes, starts, slices)

    return bar.at(0).read_power_w(moments, squares, transposed)
