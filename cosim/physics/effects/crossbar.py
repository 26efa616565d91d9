"""The cells that hold one layer's weights, with the effects of a real array."""

from dataclasses import replace

import numpy as np

from cosim.physics.array import CellArray
from cosim.physics.backend import Array, Cells, Counts
from cosim.physics.device import Floats, Waveform
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.plane import Plane, WriteEnergy
from cosim.physics.effects.snapshot import IdealSnapshot, PlaneView, Snapshot
from cosim.physics.pulse_trains import Slots
from cosim.physics.random import generator

_SECOND_PLANE = 1 << 20
"""What is added to a layer's number to give the random streams of its negative plane."""


class Crossbar:
    """In a differential pair, a weight is half the difference of two cells' own weights."""

    def __init__(self, array: CellArray, effects: Effects, seed: int, layer: int) -> None:
        self._effects, self._seed, self._layer = effects, seed, layer
        self.planes = [Plane(array, effects, seed, layer)]
        if effects.differential:
            stream, voltage_v = layer + _SECOND_PLANE, array.drive_voltage_v
            twin = CellArray(array.backend, array.device, array.tiling, voltage_v, seed, stream)
            self.planes.append(Plane(twin, effects, seed, stream))
        self.is_ideal = effects == Effects() and self.planes[0].drift is None
        """Whether reads and writes reach the bare cells, with nothing in between."""
        self.row_reads = np.zeros(1, np.int64)
        """How many sets of rows have been read with noise. The count numbers the draws."""
        self._no_loss_j = np.zeros(array.tiling.tiles)
        self.overhead_j = np.zeros(2)
        """What all writes have spent in half-selected cells, and in wires."""
        self._snapshot: Snapshot | None = None

    def without_resistances(self) -> "Crossbar":
        """Return the same cells as they were before any pulse, on ideal wires and switches."""
        own, ideal = self.planes[0].array, vars(Effects())
        ohms = {name: value for name, value in ideal.items() if name.endswith("_ohms")}
        effects = replace(self._effects, wired_reference=False, **ohms)
        cells = own.backend, own.device, own.tiling, own.drive_voltage_v, self._seed, self._layer
        return Crossbar(CellArray(*cells, bool(own.bend.any())), effects, self._seed, self._layer)

    def state_dict(self) -> dict[str, Array]:
        cells = {
            prefix + name: values
            for prefix, plane in zip(("", "negative."), self.planes, strict=False)
            for name, values in plane.state_dict().items()
        }
        counts = {"row_reads": self.row_reads, "overhead_j": self.overhead_j}
        return cells if self.is_ideal else cells | counts

    def resumed(self) -> None:
        self._snapshot = None
        for plane in self.planes:
            plane.array.resumed()

    def weights(self) -> Floats:
        """Return the weights as programmed: before drift, wires and noise."""
        return _paired([plane.array.weights() for plane in self.planes])

    def settled(self) -> Floats:
        """Return the weights with their programming error, as it first is."""
        if self.is_ideal:
            return self.weights()
        return _paired([PlaneView(plane, 0.0, with_noise=False).weights() for plane in self.planes])

    def aged(self, time_s: float) -> Floats:
        """Return the weights with their errors and drift at a time, and a draw of their noise."""
        self.row_reads += 1
        draws, found = generator(self._seed, "row noise", self._layer, int(self.row_reads[0])), []
        for plane in self.planes:
            view = PlaneView(plane, time_s)
            found.append(weights := view.weights())
            if plane.fluctuates:
                spreads = plane.array.backend.to_host(view.noise)
                spreads = spreads * (weights + plane.array.device.weight_offset)
                weights += spreads * draws.standard_normal(weights.shape, np.float32)
        return _paired(found)

    def through_resistances(self, with_errors: bool) -> Floats:
        """Return the weights that row reads of the fresh cells would find, but for their noise."""
        tiling = self.planes[0].array.tiling
        snapshot = Snapshot(self.planes, 0.0, with_errors, with_noise=False)
        return snapshot.weights(np.arange(tiling.cells))[0].reshape(tiling.rows, tiling.cols)

    def set_weights(self, weights: Floats, time_s: float, anew: bool = True) -> None:
        """Set the cells with no pulses. A pair lies about the middle, or has a cell at its least.

        Unless they are set `anew`, the cells keep their draws of programming error.
        """
        self._snapshot = None
        for plane, sign in zip(self.planes, (1, -1), strict=False):
            own = weights if sign > 0 else -weights
            own = 2 * own.clip(0) - 1 if self._effects.one_sided else own
            plane.set_weights(own, time_s, anew)

    def at(self, time_s: float, verifying: bool = False) -> Snapshot:
        """Return the cells as a read finds them at a time.

        Programming error is what is left after write and verify, so verify reads miss it. They
        also come too soon after a write to see slow noise.
        """
        if self.is_ideal:
            return IdealSnapshot(self.planes[0])
        drift, device = self.planes[0].drift, self.planes[0].array.device
        strays = bool(device.settings.programming_error) or device.has_slow_noise
        when = time_s if drift else 0.0, strays and not verifying
        if self._snapshot is None or self._snapshot.when != when:
            self._snapshot = Snapshot(self.planes, *when)
        return self._snapshot

    def read_cells(
        self,
        cells: Cells,
        time_s: float,
        noise: float = 0.0,
        verifying: bool = True,
        plane: int | None = None,
    ) -> Floats:
        """Return the weights that row reads find, with `noise` beside that of the cells.

        One `plane` of a pair, read alone, gives its conductance in the pair's weights.
        Evaluation reads no rows, so counting these reads keeps training apart from it.
        """
        weights, spreads = self.at(time_s, verifying).weights(cells, plane)
        if self.planes[0].fluctuates or noise:
            self.row_reads += 1
            draws = generator(self._seed, "row noise", self._layer, int(self.row_reads[0]))
            weights += np.sqrt(spreads**2 + noise**2) * draws.standard_normal(len(cells))
        return weights

    def write(
        self,
        cells: Cells,
        counts: Counts,
        waveform: Waveform,
        time_s: float,
        plane: int | None = None,
    ) -> WriteEnergy:
        """Pulse one `plane` of a pair, or else both, with the negative one going the other way."""
        if self.is_ideal:
            array, losses_j = self.planes[0].array, (self._no_loss_j, self._no_loss_j)
            selected_j = array.pulse(cells, counts, waveform)
            spent: WriteEnergy = array.backend.later(WriteEnergy, selected_j, *losses_j)
            return spent
        self._snapshot = None
        energy = WriteEnergy(*np.zeros((3, self.planes[0].array.tiling.tiles)))
        if plane is not None:
            self.planes[plane].write(cells, counts, waveform, time_s, energy)
        else:
            for own, signed in zip(self.planes, (counts, -counts), strict=False):
                own.write(cells, signed, waveform, time_s, energy)
        self.overhead_j += energy.half_select_j.sum(), energy.wires_j.sum()
        return energy

    def write_slots(self, pulses: Slots, waveform: Waveform, time_s: float) -> WriteEnergy:
        """Apply pulse trains. The negative cells of pairs go the other way."""
        self._snapshot = None
        energy = WriteEnergy(*np.zeros((3, self.planes[0].array.tiling.tiles)))
        for number, plane in enumerate(self.planes):
            plane.write_slots(pulses.inverted() if number else pulses, waveform, time_s, energy)
        self.overhead_j += energy.half_select_j.sum(), energy.wires_j.sum()
        return energy


def _paired(weights: list[Floats]) -> Floats:
    return (weights[0] - weights[1]) / 2 if len(weights) == 2 else weights[0]
