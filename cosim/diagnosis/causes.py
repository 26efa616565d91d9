"""Splits the error of one read by cause, by turning the causes on one after the other.

Programming, faults, wires and drift change the weights, so a product in floats measures them. Extra
reads of the chip measure the other causes. Those reads cost nothing, and change nothing.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from cosim.chip.calibration import Response
from cosim.chip.chip import SimulatedChip
from cosim.hardware.array.tiles import TileArray
from cosim.hardware.job import Counters, Flaw, Job, JobType
from cosim.hardware.kinds import is_built_in
from cosim.hardware.read.trim import Trim
from cosim.hardware.signals import Command, LineVoltages, Sums
from cosim.kernel.time import to_seconds
from cosim.physics.effects.crossbar import Crossbar
from cosim.physics.effects.snapshot import Snapshot
from cosim.physics.types import Array, Floats
from cosim.results.diagnosis import Cause

_IN_READS = {
    Flaw.SATURATION: Cause("nonlinearity", "amplifiers"),
    Flaw.NOISE: Cause("noise"),
    Flaw.CLIPPING: Cause("adc", "clipping"),
    Flaw.ADC_NOISE: Cause("adc", "noise"),
    Flaw.ROUNDING: Cause("adc", "rounding"),
}
_ON_IDEAL_WIRES: WeakKeyDictionary[Crossbar, Floats] = WeakKeyDictionary()
"""A layer that is read many times is programmed again only once."""


class ReadSplit:
    """One read of one layer. Its sums and their errors are (samples, outputs), on the host.

    Args:
        job: The read, with its inputs as the buffer holds them.
        weights: The weights that the cells should hold. If the chip has learned them, there are
            none to miss, and the cells as a fresh read finds them take their place.
    """

    def __init__(self, chip: SimulatedChip, job: Job, weights: Floats | None) -> None:
        self._chip, self._backend, hardware = chip, chip.backend, chip.hardware
        job = replace(job, counters=Counters(), then=None, params=None, clipped=None)
        self._job, self._store = job, hardware.weight_store(job.layer)
        self._crossbar = self._store.crossbars.get(job.layer)
        self._blocks, self._is_learned = hardware.serving(job.layer), weights is None
        trims = (own for own in self._blocks if isinstance(own, Trim) and own.applies_to(job))
        self._trim = next(trims, None)
        self.weights = held_weights(chip, job.layer) if weights is None else weights

    def product(self, inputs: Array, weights: Floats | None = None) -> Array:
        """Return the sums in floats, by default with the weights that the cells should hold."""
        backend, geometry = self._backend, self._job.geometry
        matrix = backend.to_device((self.weights if weights is None else weights).astype("f4"))
        if self._job.transposed:
            vectors = inputs.reshape(-1, geometry.cols)
            sums = geometry.scatter(backend, geometry.multiply(backend, vectors, matrix, True))
        else:
            sums = geometry.multiply(backend, geometry.vectors(backend, inputs), matrix, False)
        return backend.to_host(sums).reshape(len(inputs), -1)

    def whole(self) -> Array:
        """Return the error with every cause on."""
        return self._read([Flaw.COST])[0] - self.product(self._job.operands[0])

    def errors(self) -> Iterator[tuple[Cause, Array]]:
        """Yield what each cause adds to the sums. A cause may come more than once."""
        if self._crossbar is None:
            yield Cause("digital" if self._store.is_digital else "other"), self.whole()
            return
        muted = [*Flaw]
        quiet, voltages = self._read(muted)
        inputs = self._job.operands[0].reshape(self._job.samples, -1)
        clipped, driven = self._driven(inputs, voltages)
        exact, before_rounding = self.product(inputs), self.product(clipped)
        self._ideal = before = self.product(driven)
        yield Cause("dac", "clipping"), before_rounding - exact
        yield Cause("dac", "rounding"), before - before_rounding
        for causes, weights in self._when_fresh(self._crossbar):
            sums = self._trimmed(self.product(driven, self._evened(weights)))
            for cause, share in causes.items():
                yield cause, (sums - before) * np.float32(share**0.5)
            before = sums
        aged = self.product(driven, self._seen(self._crossbar, self._now_s, False))
        if self._store.ages:
            yield Cause("drift"), self._drifted(self._crossbar, driven) - before
        gain = np.float32(self._job.gain or 1)
        before = self._trimmed(aged * gain)
        if self._store.context.device.has_slow_noise:
            sums = self.product(driven, self._seen(self._crossbar, self._now_s, True))
            yield Cause("noise"), (sums := self._trimmed(sums * gain)) - before
            before = sums
        is_plain = all(is_built_in(type(block)) for block in self._blocks)
        sums = self._trimmed(quiet)
        yield Cause("nonlinearity", "cells") if is_plain else Cause("other"), sums - before
        for flaw, cause in _IN_READS.items():
            muted.remove(flaw)
            before, sums = sums, self._trimmed(self._read(muted)[0])
            yield cause, sums - before

    def _read(self, muted: Sequence[Flaw]) -> tuple[Array, LineVoltages | None]:
        """Return the chip's sums, and the voltages that reached the tiles."""
        voltages, command = None, Command(replace(self._job, muted=frozenset(muted)), 1)
        for _, signal, result in self._chip.executor.walk("commands", command, pauses=True):
            voltages = signal if isinstance(signal, LineVoltages) else voltages
            if result is None:
                break
        assert isinstance(signal, Sums)
        return self._backend.to_host(signal.values).reshape(self._job.samples, -1), voltages

    def _driven(self, inputs: Array, voltages: LineVoltages | None) -> tuple[Array, Array]:
        """Return the inputs within the DACs' range, and the values that their levels stand for."""
        assert voltages is not None
        drive, slicing = voltages.drive, self._job.tiling.slicing
        levels = (voltages.powers()[..., 0] * drive.pass_weights[:, None]).sum(axis=1)
        if self._job.transposed:
            levels = slicing.of(levels, 0) / np.float32(slicing.worth[0])
            return inputs, levels * drive.scales[:, None]
        tops = drive.scales[:, None]
        return self._backend.xp.clip(inputs, -tops, tops), levels * tops

    def _when_fresh(self, crossbar: Crossbar) -> Iterator[tuple[dict[Cause, float], Floats]]:
        """Yield the weights after each stage before they age, with its causes' shares of it."""
        slicing, wanted = self._job.tiling.slicing, self.weights
        if self._is_learned:
            return
        every, dead = np.arange(self._job.tiling.cells), np.zeros(self._job.tiling.cells, bool)
        for plane in crossbar.planes:
            dead |= plane.faults is not None and ~plane.faults.alive(every)
        is_sound = ~dead.reshape(*wanted.shape, -1).any(axis=2)
        held, own = slicing.weights(crossbar.settled()), 1.0
        preset = self._chip.hardware.layers[self._job.layer].preset
        if self._store.context.interface.array.is_resistive and preset and not preset.exact:
            # Verify makes up for the resistances of a row read, but they may also defeat it.
            held = slicing.weights(crossbar.through_resistances(True))
            without = self._on_ideal_wires()
            missed = [np.square(each - wanted)[is_sound].sum() for each in (without, held)]
            own = min(missed[0] / missed[1], 1) if missed[1] else 1.0
        causes = {Cause("programming"): own, Cause("wires", "in writes"): 1 - own}
        yield causes, np.where(is_sound, held, wanted)
        yield {Cause("faults"): 1.0}, held
        yield {Cause("wires"): 1.0}, self._seen(crossbar, 0.0, False)

    def _on_ideal_wires(self) -> Floats:
        """Program the layer again on ideal wires, and return the weights that this gives."""
        layer, store = self._job.layer, self._store
        if (crossbar := store.crossbars[layer]) not in _ON_IDEAL_WIRES:
            assert isinstance(store, TileArray)
            job = replace(
                self._job, type=JobType.PROGRAM, operands=(self.weights,), muted=frozenset()
            )
            with store.holding(layer, other := crossbar.without_resistances()):
                deque(self._chip.executor.walk("program", Command(job, 1)), maxlen=0)
            _ON_IDEAL_WIRES[crossbar] = job.tiling.slicing.weights(other.settled())
        return _ON_IDEAL_WIRES[crossbar]

    @property
    def _now_s(self) -> float:
        return to_seconds(self._job.time_ps)

    def _seen(self, crossbar: Crossbar, time_s: float, with_noise: bool) -> Floats:
        return self._job.tiling.slicing.weights(_seen(crossbar, time_s, with_noise))

    def _drifted(self, crossbar: Crossbar, driven: Array) -> Array:
        """Return the aged sums, with the trim that was fitted earlier and any compensation."""
        chip, aged = self._chip, self._seen(crossbar, self._now_s, False)
        aged = aged * (self._job.gain or 1)
        if self._trim is None:
            return self.product(driven, aged)
        rested_s = chip.calibration.rested_s(self._job.layer)
        then_s = to_seconds(chip.time.unrested_ps - chip.drift.earlier_rests_ps) + rested_s
        then = self._seen(crossbar, then_s, False)
        sums = (self.product(driven, self._evened(own, then)) for own in (aged, then))
        return self._trimmed(*sums)

    def _trimmed(self, sums: Array, fitted_to: Array = None) -> Array:
        """Correct sums as calibration would have, with only these causes on."""
        if self._trim is None:
            return sums
        cols = self._job.geometry.input_shape[-1] if self._job.transposed else len(self.weights.T)
        measured = (sums if fitted_to is None else fitted_to).reshape(-1, cols)
        response = Response.of(measured, self._ideal.reshape(1, -1, cols))
        gains, offsets = (1 / response.common, 0.0) if self._job.transposed else response.factors
        return (sums.reshape(-1, cols) * gains + offsets).astype(np.float32).reshape(sums.shape)

    def _evened(self, weights: Floats, fitted_to: Floats | None = None) -> Floats:
        """Give each part of a column its own gain, where the trim has one for each tile."""
        if self._part_rows >= len(weights):
            return weights
        starts = np.arange(0, len(weights), self._part_rows)
        sizes, overlaps = (
            np.add.reduceat(own * self.weights, starts)
            for own in (self.weights, weights if fitted_to is None else fitted_to)
        )
        gains = np.divide(sizes, overlaps, out=np.ones_like(sizes), where=overlaps > 0)
        return np.asarray(weights * gains.repeat(self._part_rows, axis=0)[: len(weights)])

    @cached_property
    def _part_rows(self) -> int:
        if self._trim is None or self._job.transposed:
            return len(self.weights)
        return self._trim.part_rows(self._job.layer)


def held_weights(chip: SimulatedChip, layer: int) -> Floats:
    """Return a layer's weights as a product finds them when they are fresh, through any wires."""
    crossbar = chip.hardware.weight_store(layer).crossbars.get(layer)
    if crossbar is None:
        return chip.layer_weights(layer)
    return chip.hardware.tilings[layer].slicing.weights(_seen(crossbar, 0.0, False))


def _seen(crossbar: Crossbar, time_s: float, with_noise: bool) -> Floats:
    array = crossbar.planes[0].array
    terms = array.backend.to_host(Snapshot(crossbar.planes, time_s, True, with_noise).forward)
    return np.asarray(terms.transpose(0, 2, 1) @ array.read_powers())
