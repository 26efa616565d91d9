"""Finds the module that a block's settings name, and checks that it fits the design."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from cosim.errors import InputError, suggest
from cosim.hardware.block import Block, Problems
from cosim.rtl import verilator
from cosim.rtl.ports import RATE_WHOLE_BITS, faults
from cosim.rtl.settings import RtlSettings
from cosim.rtl.sources import Module, Source, shipped, sources_of

_COARSE = 0.05
"""The share by which a port may miss a setting without a warning."""
_MOST_PULSE_BITS = 8


class Binding(Block[RtlSettings]):
    """The part of a Verilog block that needs no compiler."""

    settings_type = RtlSettings
    scopes = ("layer", "chip")
    own: ClassVar[tuple[Source, ...]] = ()
    """The files that came by --plugin."""

    @cached_property
    def module(self) -> Module:
        settings = self.settings
        bare = Module(settings.module, sources_of(settings.module, self.own))
        given = {**settings.parameters, "lanes": settings.lanes}
        named = ((name, given[key]) for key in sorted(given) if (name := bare.spelling(key)))
        return replace(bare, parameters=tuple(named))

    @property
    def label(self) -> str:
        """Names the logic of one lane."""
        given = [f"{key}={value}" for key, value in sorted(self.settings.parameters.items())]
        return " ".join([self.module.name, *given, f"({self.module.digest[:8]})"])

    @cached_property
    def _bits(self) -> dict[str, int]:
        return {name: it.bits for name, it in verilator.outline(self.module).ports.items()}

    def _lane_bits(self, port: str) -> int:
        return self._bits.get(port, 0) // self.settings.lanes

    def _beats(self, layer: int) -> int:
        return -(-self.context.tilings[layer].cells // self.settings.lanes)

    def problems(self) -> Problems:
        settings = self.settings
        known = [name for source in (*self.own, shipped()) for name in source.modules]
        if settings.module not in known:
            advice = f"{suggest(settings.module, known)} One of your own needs its --plugin FILE."
            yield "module", f"'{settings.module:.60}' is not a module. {advice}"
            return
        where = f"{settings.module}, at {self.module.place()}"
        if unknown := [key for key in settings.parameters if not self.module.spelling(key)]:
            yield "parameters", f"{unknown[0]} is no parameter of {where}. Remove it."
        elif "lanes" in settings.parameters:
            yield "parameters", "cannot set LANES. Set the block's `lanes`."
        elif settings.lanes > 1 and not self.module.spelling("lanes"):
            yield "lanes", f"needs a parameter LANES in {where}. Add one, or set this to 1."
        elif verilator.is_installed():
            if found := list(
                faults(self.module, verilator.outline(self.module).ports, settings.lanes)
            ):
                raise InputError(*found)
            if found := [f"{self.module.place(port)}: {text}" for port, text in self._misfits()]:
                raise InputError(*found)

    def _misfits(self) -> Problems:
        """Ports that are sound, but cannot carry this design's numbers."""
        bits, training, name = self._bits, self.context.training, self.module.name
        beats = max(map(self._beats, self.context.served))
        for port in ("in_addr", "mem_addr"):
            if bits.get(port, 64) < (needed := (beats - 1).bit_length()):
                yield port, f"{port} cannot count {beats:,} beats. Give it {needed} bits."
        if self.keeps_momentum and training.momentum and "keep" not in bits:
            mend = "Add it, set the momentum to 0, or use the kind rtl_rounding after a buffer."
            yield "", f"{name} has no input keep, for training.momentum. {mend}"
        if "keep" in bits and not self.keeps_momentum:
            yield "keep", f"the kind {self.kind} keeps no momentum. Remove keep, or use rtl."
        if self.scheme and "rate" not in bits:
            yield "", f"{name} has no input rate, for training.learning_rate. Add it."
        if self.scheme and self._lane_bits("out_data") > _MOST_PULSE_BITS:
            mend = f"Give it at most {_MOST_PULSE_BITS} bits a lane, or use the kind rtl_momentum."
            yield "out_data", f"out_data is too wide for counts of pulses. {mend}"
        for port, value, setting in self._asked():
            if value and not 0 < round(value) < 1 << bits[port]:
                mend = "Widen it" if value < 1 or port == "keep" else "Lower full_scale"
                held = f"cannot hold {setting}, which makes it {value:,.6g}"
                yield port, f"the {bits[port]} bits of {port} {held}. {mend}, or change that."

    def _asked(self) -> list[tuple[str, float, str]]:
        """Each value that a layer asks of a port, and the setting behind it."""
        context, asked = self.context, []
        for layer in (context.layers[it] for it in context.served):
            own = f" times the learning_rate_factor of {layer.name}" * (layer.rate_factor != 1)
            settings = {"keep": "training.momentum", "rate": f"training.learning_rate{own}"}
            scaled = self._scaled(context.training.learning_rate * layer.rate_factor)
            asked += [(port, value, settings[port]) for port, value in scaled.items()]
        return list(dict.fromkeys(asked))

    def _scaled(self, rate: float) -> dict[str, float]:
        """What `keep` and `rate` should hold, before rounding."""
        training, bits = self.context.training, self._bits
        pulses = rate * training.pulse_coefficient / 2 * self.settings.full_scale
        shares = {"keep": training.momentum, "rate": pulses / 2**RATE_WHOLE_BITS}
        return {port: share * 2 ** bits[port] for port, share in shares.items() if port in bits}

    def warnings(self) -> Iterator[str]:
        settings, name = self.settings, self.name
        if self.own and settings.module in shipped().modules:
            yield (
                f"{name} runs the shipped {settings.module}, and nothing from {self.own[0].path}. "
                f"To run your own, set hardware.{name}.module."
            )
        if settings.figures_for not in ("", self.label):
            yield (
                f"{name} runs {self.label}, but its part's area, leakage, clock and energy a "
                f"toggle are for {settings.figures_for}. Make a part for it with `cosim synth`."
            )
        if not verilator.is_installed():
            yield f"{name} is unchecked, and its memory is not sized. It {verilator.MISSING}"
            return
        yield from verilator.outline(self.module).warnings
        for port, value, setting in self._asked():
            effect = (1 << self._bits[port]) - value if port == "keep" else value
            if (miss := abs(round(value) - value)) > _COARSE * effect:
                yield f"The port {port} of {name} misses {setting} by {miss / effect:.0%}."

    def digests(self) -> dict[str, str]:
        """A module's saved state is laid out as one version of Verilator chose."""
        tool = verilator.version() if verilator.is_installed() else ""
        return {f"the Verilog of {self.name}": self.module.digest, "Verilator's version": tool}
