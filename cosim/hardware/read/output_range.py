"""The range of a bank of ADCs, and how calibration finds it."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cosim.config.quantities import Amperes, Count, Number
from cosim.config.settings import either
from cosim.hardware.block import Problems
from cosim.hardware.context import Context
from cosim.hardware.job import Job
from cosim.hardware.read.converter import Codebook, ConverterSettings
from cosim.hardware.signals import LineCurrents
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats

_CALIBRATION = ("calibration_interval", "headroom", "clipping", "percentile")
_BINS_PER_OCTAVE, _OCTAVES = 16, 48
_SIZES = 2 ** ((np.arange(_BINS_PER_OCTAVE * _OCTAVES) + 1) / _BINS_PER_OCTAVE - _OCTAVES / 2)
"""The upper edges of the bins in which currents are counted, in weights."""
RANGE_SETTINGS = ("range", *_CALIBRATION)


class OutputRangeSettings(ConverterSettings):
    range: Annotated[
        Amperes | Literal["calibrated", "full"],
        either("a current such as 200 uA, 'calibrated' or 'full'"),
    ] = "calibrated"
    """The full scale: found by calibration, a current, or that of full weights at full drive."""
    calibration_interval: Count = 50
    """The training steps from one calibration to the next."""
    headroom: Annotated[Number, Field(gt=0, le=1000)] = 1.25
    """The range over the peak that calibration found."""
    clipping: Literal["percentile", "error"] = "percentile"
    """Whether the peak is a `percentile` of the currents, or the range of least squared `error`."""
    percentile: Annotated[Number, Field(ge=50, le=100)] = 100.0
    """The percentile of the currents' sizes that calibration takes for their peak."""

    @property
    def spread(self) -> float:
        """The standard deviation of a conversion's own errors, as a share of the span."""
        return 0.0

    def problems(self) -> Problems:
        yield from super().problems()
        for name in RANGE_SETTINGS:
            if self.bits == "ideal" and self.changed(name):
                yield name, "has no effect on an ideal ADC. Remove it, or set bits."
        for name in _CALIBRATION:
            if self.range != "calibrated" and self.changed(name):
                yield name, "applies only with range: calibrated. Remove it."
        if self.clipping == "error" and self.changed("percentile"):
            yield "percentile", "applies only with clipping: percentile. Set that, or remove it."


class OutputRange:
    """The full scale of each layer's conversions, in weights.

    Args:
        offset: The part of each cell's current that is still there at conversion, in weights.
    """

    def __init__(
        self, settings: OutputRangeSettings, context: Context, backend: Backend, offset: float
    ) -> None:
        self.settings, self.backend, self._offset = settings, backend, offset
        self._counts: dict[tuple[int, int], Floats] = {}
        """The histogram behind each of `peaks`, while a calibration lasts."""
        tilings = context.tilings
        self.peaks = np.zeros((len(tilings), 1 + max(tiling.slicing.count for tiling in tilings)))
        """Each layer's greatest currents at the last calibration.

        They are those of the first slice, of transposed reads, and of each further slice.
        """
        self._greatest: dict[int, Array] = {}

    def state(self) -> dict[str, Array]:
        return {"peaks": self.peaks}

    def peak(self, layer: int) -> float:
        """Return the peak of a layer's forward reads, or 0 if it has not been calibrated."""
        return float(self.peaks[layer, 0])

    def wants_calibration(self, job: Job) -> bool:
        settings = self.settings
        if settings.range != "calibrated" or settings.bits == "ideal":
            return False
        return job.params is None or job.params.step % settings.calibration_interval == 0

    def is_plain(self, job: Job) -> bool:
        """Return whether calibration needs no more of a read than its one peak."""
        needs_all = self.settings.percentile < 100 or self.settings.clipping == "error"
        return not (job.calibrating and (needs_all or job.tiling.slicing.count > 1))

    def top(self, signal: LineCurrents) -> float:
        """Return the full scale of a read."""
        settings, job = self.settings, signal.job
        if not isinstance(settings.range, str):
            return settings.range / signal.unit_a
        tiling, peaks = job.tiling, self.peaks[job.layer]
        full = (tiling.tile_cols if job.transposed else tiling.band_rows) * (1 + self._offset)
        if not (peak := float(peaks[int(job.transposed)])) or not tiling.slicing.levels:
            return peak * settings.headroom or full
        if not job.transposed:  # Slices that hold digits share one range.
            peak = float(max([peak, *peaks[2:]]))
        return min(peak * settings.headroom, full)

    def ratios(self, job: Job) -> Array:
        """Return each column's range over that of the first slice, or None if all are alike.

        The ratio is the least power of two that takes in the slice's peak, so a shift undoes it.
        """
        count, (first, _, *others) = job.tiling.slicing.count, self.peaks[job.layer]
        if job.transposed or job.tiling.slicing.levels:
            return None
        if not first or max(others, default=0) <= first:
            return None
        shifts = np.ceil(np.log2(np.maximum([first, *others][:count], first) / first))
        return self.backend.to_device(np.resize(2**shifts, job.tiling.cols).astype(np.float32))

    def observe_peak(self, job: Job, peak: float) -> None:
        """Take in the greatest current of a calibrating read that `is_plain`."""
        self._keep_peak(job, int(job.transposed), peak, is_first=True)

    def observe(self, signal: LineCurrents, values: Array) -> None:
        """Take in the currents of a calibrating read, as they reach the converters."""
        job, backend, slicing = signal.job, self.backend, signal.job.tiling.slicing
        by_slice = {n + (n > 0): slicing.of(values, n) for n in range(slicing.count)}
        for place, own in ({1: values} if job.transposed else by_slice).items():
            if self.settings.clipping == "error":
                self._note_sizes(signal, place, own)
            elif self.settings.percentile < 100:
                self._note_percentile(signal, place, abs(own).ravel())
            else:
                peak = float(backend.to_host(backend.extremes(own.ravel()[None])[0])[0])
                self._keep_peak(job, place, peak, is_first=not signal.first)

    def _note_sizes(self, signal: LineCurrents, place: int, values: Array) -> None:
        """Count the currents by size, each as often as the square of what its pass is worth."""
        job, drive, backend, xp = signal.job, signal.drive, self.backend, self.backend.xp
        if not (signal.first or job.repeat) or (job.layer, place) not in self._counts:
            self._counts[job.layer, place] = np.zeros(len(_SIZES))
        counts, words = self._counts[job.layer, place], job.geometry.positions * values.shape[2]
        sizes = abs(values).reshape(-1, drive.passes, words)
        for number, worth in enumerate(backend.to_host(drive.pass_weights)):
            own = sizes[:, number]
            bins = (xp.log2(own[own > 0]) + _OCTAVES / 2) * _BINS_PER_OCTAVE
            bins = bins.clip(0, len(_SIZES) - 1).astype(np.int32)
            if len(bins):
                counts += backend.to_host(xp.bincount(bins, minlength=len(_SIZES))) * worth**2
        self.peaks[job.layer, place] = self._of_least_error(counts)

    def _of_least_error(self, counts: Floats) -> float:
        """Return the range that best trades clipping for rounding and the converters' noise."""
        if not counts.any() or (bits := self.settings.bits) == "ideal":
            return 0.0
        sizes, counts = _SIZES[counts > 0], counts[counts > 0]
        tops = _SIZES[(sizes[0] <= _SIZES) & (2 * sizes[-1] >= _SIZES), None]
        unit = Codebook.spanning(1.0, bits, signed=not self._offset)
        if unit.origin:  # Only the sign is found.
            errors = (sizes - tops / 2) ** 2
        else:
            rounding = np.minimum(sizes**2, (unit.step * tops) ** 2 / 12)
            errors = np.maximum(sizes - tops, 0) ** 2 + rounding
        errors += (self.settings.spread * unit.span * tops) ** 2
        return float(tops[np.argmin(errors @ counts), 0])

    def _note_percentile(self, signal: LineCurrents, place: int, sizes: Array) -> None:
        """Keep only as many of the sizes so far as will lie above the percentile."""
        job, xp = signal.job, self.backend.xp
        samples = signal.weights.shape[1] // (signal.drive.passes * job.geometry.positions)
        total = len(sizes) // samples * job.samples
        above = int(total * (100 - self.settings.percentile) / 100) + 1
        if signal.first:
            sizes = xp.concatenate([self._greatest[place], sizes])
        self._greatest[place] = kept = (
            xp.partition(sizes, -above)[-above:] if len(sizes) > above else sizes
        )
        if signal.first + samples == job.samples:
            sizes = self.backend.to_host(kept)
            self._keep_peak(job, place, float(sizes.min() or sizes.max()), is_first=True)

    def _keep_peak(self, job: Job, place: int, peak: float, is_first: bool) -> None:
        """A layer that is read several times is calibrated on all of its reads."""
        where = job.layer, place
        self.peaks[where] = peak if is_first and not job.repeat else max(self.peaks[where], peak)
