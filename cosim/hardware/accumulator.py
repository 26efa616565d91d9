"""Adds up the codes of a layer's tiles, bit slices and sign phases."""

import math
from typing import ClassVar

import numpy as np

from cosim.hardware.block import Ports
from cosim.hardware.logic import Logic, LogicSettings
from cosim.hardware.signals import Codes, Sums
from cosim.kernel.channel import Lane
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Cost
from cosim.network.geometry import chunks


class Accumulator(Logic[LogicSettings]):
    """In a convolution's backward pass it also adds each patch back into its image."""

    kind = "accumulator"
    ports: ClassVar[Ports] = {"in": In(Codes), "out": Out(Sums)}

    def transform(self, port: str, signal: Codes, /) -> tuple[str, Sums]:
        job, drive, backend = signal.job, signal.drive, self.backend
        scales = drive.scales * np.float32(signal.step)
        if signal.fused is not None:
            return "out", Sums(job, signal.vectors, signal.fused(scales))
        geometry = self.context.stages[job.layer].geometry
        groups = self.context.tilings[job.layer].grid[job.transposed]
        outputs = geometry.positions * (geometry.rows if job.transposed else geometry.cols)
        shape = geometry.input_shape if job.transposed else geometry.output_shape
        sums = backend.xp.empty((job.samples, math.prod(shape)), np.float32)
        inputs = drive.powers.shape[3] * geometry.positions * geometry.rows
        size = drive.passes * max(groups * outputs, 0 if job.transposed else inputs)
        for chunk in chunks(backend, job.samples, size):
            codes = signal.read(chunk).reshape(groups, -1, drive.passes, outputs)
            if job.transposed and geometry.window is not None:
                patches = backend.xp.empty((codes.shape[1], outputs), np.float32)
                backend.accumulate(codes, drive.pass_weights, scales[chunk], patches)
                sums[chunk] = geometry.scatter(backend, patches).reshape(len(patches), -1)
            else:
                backend.accumulate(codes, drive.pass_weights, scales[chunk], sums[chunk])
        return "out", Sums(job, signal.vectors, sums)

    def cost(self, lane: Lane, signal: Codes, result: Sums, /) -> Cost:
        tiling, transposed = self.context.tilings[lane.index], signal.job.transposed
        lines, outputs = (tiling.cols, tiling.rows) if transposed else (tiling.rows, tiling.cols)
        additions = tiling.grid[transposed] * outputs * signal.drive.passes
        if signal.digital_offset:
            additions = 2 * additions + lines * signal.drive.passes
        if transposed and self.context.stages[lane.index].geometry.window is not None:
            additions += outputs
        energy_j = additions * signal.vectors * self.settings.operation_energy
        return Cost(self.service_ps(additions, 1), energy_j)
