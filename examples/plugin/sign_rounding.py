"""A kind of block of one's own: a pulse wherever the momentum passes a threshold.

cosim run examples/plugin/scenario.yaml --plugin examples/plugin/sign_rounding.py
"""

from typing import ClassVar

from pydantic import Field

from cosim import (
    Block,
    BlockSettings,
    Cost,
    Footprint,
    Gradient,
    In,
    Joules,
    Out,
    Requests,
    Seconds,
    SquareMetres,
)


class SignRoundingSettings(BlockSettings):
    """The part gives these, and a scenario may change them. The block reads them in SI units."""

    threshold: float = Field(gt=0)
    cycle_time: Seconds
    comparison_energy: Joules
    area: SquareMetres


class SignRounding(Block[SignRoundingSettings]):
    """Takes the rounding unit's place, and needs no random source. It compares a row a cycle."""

    kind = "sign_rounding"
    ports: ClassVar = {"in": In(Gradient), "out": Out(Requests)}
    settings_type = SignRoundingSettings
    runs_on_gpu = True
    scheme = "ssm"

    def transform(self, port, signal):
        backend, job = self.backend, signal.job
        pulses_per_step = self.context.training.pulse_coefficient / 2
        wanted = signal.values.ravel() * (-job.params.rate * signal.unit * pulses_per_step)
        cells = backend.xp.flatnonzero(abs(wanted) >= self.settings.threshold)
        signs = backend.xp.sign(wanted[cells])
        return "out", Requests(job, signal.vectors, backend.to_host(cells), backend.to_host(signs))

    def cost(self, binding, signal, result):
        weights = self.context.tilings[binding.layer].cells
        return Cost(
            round(self.settings.cycle_time * 1e12), weights * self.settings.comparison_energy
        )

    def footprint(self, bindings):
        return Footprint(self.settings.area, leakage_w=0.0)
