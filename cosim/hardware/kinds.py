"""The kinds of block that a netlist may name."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

from cosim.hardware.accumulator import Accumulator
from cosim.hardware.activation_buffer import ActivationBuffer
from cosim.hardware.adc import Adc
from cosim.hardware.analog_update import DiffusiveMomentum, SelectorRounding
from cosim.hardware.block import Block
from cosim.hardware.bus import Bus
from cosim.hardware.controller import Controller
from cosim.hardware.dac import Dac
from cosim.hardware.digital_unit import DigitalUnit
from cosim.hardware.error_feedback import ErrorFeedback
from cosim.hardware.gradient_array import GradientArray
from cosim.hardware.gradient_unit import GradientUnit
from cosim.hardware.momentum_buffer import MomentumBuffer
from cosim.hardware.programmer import Programmer
from cosim.hardware.pulse_counter import PulseCounter, StepUnit
from cosim.hardware.pulse_generator import PulseGenerator
from cosim.hardware.pulse_train_unit import PulseTrainUnit
from cosim.hardware.rounding_unit import RoundingUnit
from cosim.hardware.tile import Tile
from cosim.hardware.transfer import TransferAdc, TransferBuffer

Kinds: TypeAlias = Mapping[str, type[Block[Any]]]

ESSENTIAL: tuple[type[Block[Any]], ...] = (
    Controller,
    ActivationBuffer,
    Dac,
    Tile,
    Adc,
    Accumulator,
    DigitalUnit,
    Programmer,
    PulseGenerator,
)
"""Every netlist has exactly one instance of each."""

_OTHERS: tuple[type[Block[Any]], ...] = (
    Bus,
    GradientUnit,
    MomentumBuffer,
    RoundingUnit,
    PulseCounter,
    StepUnit,
    ErrorFeedback,
    DiffusiveMomentum,
    SelectorRounding,
    PulseTrainUnit,
    GradientArray,
    TransferAdc,
    TransferBuffer,
)

BUILT_IN: Kinds = MappingProxyType({block.kind: block for block in (*ESSENTIAL, *_OTHERS)})
