"""Measures how far programmed cells and digital layers are from their floats, to warn of it."""

import math
from collections.abc import Iterator

import numpy as np

from cosim.hardware.job import Job
from cosim.netlist.design import Hardware
from cosim.network.geometry import chunks
from cosim.physics.backend import Array
from cosim.physics.device import Floats

_NOTABLE_SHARE = 0.25
_NOTABLE_ERROR = 0.03
"""Eight bits usually keep a layer within 1% or so."""


class ProgrammingErrors:
    """How near the cells came to an imported model's weights."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self.misses = np.zeros((len(hardware.layers), 3))
        """Each layer's squared error, its worst error, and the cells that were given up."""
        preset = hardware.layers[-1].preset
        self.is_exact = preset is not None and preset.exact
        """Whether the cells are set without pulses."""

    def measure(self, layer: int, weights: Floats, missed: int) -> None:
        store = self._hardware.weight_store(layer)
        held = store.weights(layer) if self.is_exact else store.verified_weights(layer)
        errors = held - weights
        worst = np.abs(errors, out=errors).max()
        self.misses[layer] = np.square(errors, out=errors).sum(), worst, missed

    def findings(self) -> dict[str, float]:
        layers = zip(
            self._hardware.tilings, self._hardware.layers, self._hardware.configs, strict=True
        )
        tilings = [tiling for tiling, layer, own in layers if layer.preset and not own.digital]
        cells, weights = sum(own.cells for own in tilings), sum(own.weights for own in tilings)
        squares, worst, unverified = self.misses.T
        return {
            "weight_error_rms": math.sqrt(squares.sum() / weights),
            "weight_error_max": float(worst.max()),
            "unverified_share": float(unverified.sum() / cells),
        }

    def warnings(self) -> Iterator[str]:
        if (share := self.findings()["unverified_share"]) > _NOTABLE_SHARE:
            yield (
                f"{share:.0%} of the cells never read within network.tolerance of their weight. "
                "Raise it, network.max_rounds or the ADC's bits, or change the pulses' widths."
            )


class LayerErrors:
    """Compares layers with floats, to warn when a digital layer's integers are the main error.

    An error is relative to how the outputs differ, since a common offset tells nothing.
    """

    def __init__(self, hardware: Hardware) -> None:
        self._hardware = hardware
        self.squares = np.zeros((hardware.network_layers, 2))
        """The summed squares of each layer's errors, and of its float outputs."""

    def measure(self, job: Job, sums: Array, weights: Floats, missed: float) -> None:
        """Add one read of `weights`. Programming `missed` them by this sum of squares."""
        backend, geometry, inputs = job.backend, job.geometry, job.operands[0]
        matrix = backend.to_device(weights.astype(np.float32))
        share = missed / (float(np.square(weights).sum()) or 1)

        def squares(values: Array) -> float:
            return float(backend.to_host((values * values).sum()))

        for chunk in chunks(backend, job.samples, geometry.positions * geometry.lines):
            if job.transposed:
                vectors = inputs[chunk].reshape(-1, geometry.cols)
                exact = geometry.scatter(backend, geometry.multiply(backend, vectors, matrix, True))
            else:
                vectors = geometry.vectors(backend, inputs[chunk])
                exact = geometry.multiply(backend, vectors, matrix, False)
            exact = exact.reshape(-1, geometry.input_shape[-1] if job.transposed else geometry.cols)
            errors = sums.reshape(job.samples, -1)[chunk].reshape(exact.shape) - exact
            lost = squares(errors) + share * squares(exact)
            if exact.shape[1] > 1:
                exact = exact - exact.mean(axis=1, keepdims=True)
            self.squares[job.layer] += lost, squares(exact)

    def warnings(self) -> Iterator[str]:
        shares = [math.sqrt(lost / whole) if whole else 0.0 for lost, whole in self.squares]
        worst = int(np.argmax(shares))
        if self._hardware.configs[worst].digital and shares[worst] > _NOTABLE_ERROR:
            name = self._hardware.layers[worst].name
            off_chip = f", or take it off the chip: {{match: '{name}', digital: float}} in layers"
            yield (
                f"The digital layer {name} works in integers, and is the main error: its outputs "
                f"are off by {shares[worst]:.0%} of their spread. Raise the word_bits of "
                f"hardware.input_buffer and hardware.weight_buffer{off_chip if shares[1:] else ''}."
            )


def beyond_measurement(hardware: Hardware, rest_s: float) -> set[str]:
    """Return a warning for each device that has rested for longer than it was measured."""
    devices = (config.device for config in hardware.configs if not config.digital)
    return {
        f"The device's programming_error is given up to an age of {table[-1].age:g} s, and is "
        "taken to stop growing there. Accuracy at a greater age may be too high."
        for table in (device.settings.programming_error for device in devices)
        if table[1:] and rest_s > table[-1].age
    }
