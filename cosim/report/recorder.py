"""Watches a run for what its report needs. Only one step is traced."""

from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from cosim.chip.chip import SimulatedChip
from cosim.kernel.simulation import Simulation
from cosim.kernel.time import Phase, to_seconds
from cosim.report.extras import (
    BusyInterval,
    Extras,
    PhaseTimeline,
    PulseMap,
    StepTimeline,
    totals_of,
)
from cosim.report.provenance import wiring_of
from cosim.results.model import Result
from cosim.trace.window import BEGIN, BUSY, END, PHASE, PROCESS, Spans
from cosim.training.experiment import Experiment

SLICES = 200
LEVELS = 10
"""Busy shares are rounded up to tenths, so that the briefest work still shows."""


class Recorder:
    """An observer that keeps the timeline of the last step with a full batch."""

    def __init__(self) -> None:
        self._experiment: Experiment | None = None
        self._spans: Spans | None = None
        self._elapsed_ps: list[int] = []
        self._begin_ps = 0
        self._timeline: StepTimeline | None = None

    def __call__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        if experiment.step < experiment.steps - 2 or not isinstance(
            experiment.engine, SimulatedChip
        ):
            return
        simulation = experiment.engine.simulation
        if self._spans is not None:
            self._timeline = self._sliced(self._spans, simulation, experiment.step - 1)
            simulation.clock.listeners.remove(self._spans)
            self._spans = None
        elif self._timeline is None and _last_full_step(experiment) <= experiment.step:
            self._spans = Spans()
            simulation.clock.listeners.append(self._spans)
            self._begin_ps, self._elapsed_ps = simulation.now_ps, list(simulation.ledger.elapsed_ps)

    def extras(self, result: Result) -> Extras | None:
        """Return what was recorded, or None if no run was observed."""
        if self._experiment is None:
            return None
        design, maps, tiled = self._experiment.design, [], []
        if design.hardware is not None:
            for layer, tiling in enumerate(design.hardware.tilings[: len(design.on_chip)]):
                if layer not in design.hardware.weight_store(layer).crossbars:
                    continue
                tiled.append(design.hardware.layers[layer].name)
                counts = design.hardware.weight_store(layer).pulse_counts(layer)
                maps.append(PulseMap.of(counts, (tiling.tile_rows, tiling.tile_cols)))
        return Extras(
            totals=totals_of(result),
            wiring=wiring_of(design),
            timeline=self._timeline,
            pulse_maps=tuple(maps),
            tiled_layers=tuple(tiled),
        )

    def _sliced(self, spans: Spans, simulation: Simulation, step: int) -> StepTimeline | None:
        elapsed_ps = [
            a - b for a, b in zip(simulation.ledger.elapsed_ps, self._elapsed_ps, strict=True)
        ]
        table = spans.table(self._begin_ps)
        models = np.array([process.account.model for process in simulation.processes])
        phases, begin_ps = [], 0.0
        for phase in (Phase.FORWARD, Phase.BACKWARD, Phase.UPDATE):
            if elapsed_ps[phase]:
                edges = begin_ps + np.linspace(0.0, float(elapsed_ps[phase]), SLICES + 1)
                phases.append(
                    PhaseTimeline(
                        phase=phase.label,
                        duration_s=to_seconds(elapsed_ps[phase]),
                        slices=SLICES,
                        stretches=tuple(_stretches(table, models, simulation.ledger.unused, edges)),
                    )
                )
                begin_ps += elapsed_ps[phase]
        idle_s = to_seconds(elapsed_ps[Phase.IDLE])
        return StepTimeline(step=step, idle_s=idle_s, phases=tuple(phases)) if phases else None


def _last_full_step(experiment: Experiment) -> int:
    is_short = experiment.epoch_samples % experiment.training.batch_size
    return experiment.steps - (2 if is_short and experiment.steps_per_epoch > 1 else 1)


def _stretches(
    table: NDArray[np.float64],
    models: NDArray[np.str_],
    unused: Mapping[str, int],
    edges: NDArray[np.float64],
) -> Iterator[BusyInterval]:
    """Yield the intervals between `edges` in which each instance was equally busy."""
    table = table[(table[:, END] > edges[0]) & (table[:, BEGIN] < edges[-1]) & (table[:, BUSY] > 0)]
    for model in dict.fromkeys(models.tolist()):
        units = models == model
        own = table[units[table[:, PROCESS].astype(int)]]
        built = units.sum() + unused.get(model, 0)
        for phase in np.unique(own[:, PHASE]).tolist():
            worked = np.diff(_busy_before(own[own[:, PHASE] == phase], edges))
            busy = worked / np.diff(edges).clip(1e-3)
            levels = np.ceil(np.round(busy / built * LEVELS, 9)).clip(0, LEVELS)
            first, work = 0, Phase(int(phase)).label
            for level, run in groupby(levels.tolist()):
                slices = len(list(run))
                if level:
                    share = level / LEVELS
                    yield BusyInterval(
                        instance=model, work=work, first=first, slices=slices, busy=share
                    )
                first += slices


def _busy_before(spans: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the work done before each time, with each span's work spread evenly over it."""
    duty = spans[:, BUSY] / np.maximum(spans[:, END] - spans[:, BEGIN], spans[:, BUSY])
    corners = np.concatenate([spans[:, BEGIN], spans[:, END]])
    order = np.argsort(corners, kind="stable")
    corners, slopes = corners[order], np.cumsum(np.concatenate([duty, -duty])[order])
    done = np.concatenate([[0.0], np.cumsum(slopes[:-1] * np.diff(corners))])
    return np.asarray(np.interp(times, corners, done))
