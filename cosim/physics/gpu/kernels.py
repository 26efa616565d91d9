"""Assembles the CUDA source, and launches its kernels with checked arguments."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cosim.integers import ceil_div
from cosim.physics import polynomial
from cosim.physics.cpu.converters import NEGLIGIBLE
from cosim.physics.cpu.ladders import LEAST_VOLTAGE
from cosim.physics.device import LARGEST_EXPONENT, SMALLEST_FACTOR
from cosim.physics.laws import compiled, ohmic
from cosim.physics.slot_kernels import ITERATIONS

OPTIONS = ("--std=c++17", "--fmad=false")
"""Without fused multiply-adds, the kernels round as the CPU's do."""

MAX_PARAMETERS = 8
GROUP = 4
"""The vectors that one thread of the fused read takes."""

_FILES = (
    *("gpu/common", "laws/filament/gpu", "laws/ohmic/gpu"),
    *("gpu/cells", "gpu/converters", "gpu/fused"),
    *("gpu/trains", "gpu/updates", "gpu/windows", "gpu/wires"),
)
_TYPES = {"i16": "i2", "i64": "i8", "u32": "u4", "u64": "u8", "f32": "f4", "f64": "f8"}
_BLOCK, _MOST_BLOCKS = 256, 4096


def source() -> str:
    names = ("LOW", "HIGH", "GAIN", "RATE", "BEND", "LEAST_BEND", "PURE_EXPONENTIAL")
    constants = {name: getattr(ohmic, name) for name in names} | {
        "FILAMENT": compiled.FILAMENT,
        "TABLE": compiled.TABLE,
        "LARGEST_EXPONENT": LARGEST_EXPONENT,
        "GROUP": GROUP,
        "ITERATIONS": ITERATIONS,
        "LEAST_VOLTAGE": LEAST_VOLTAGE,
        "MAX_PARAMETERS": MAX_PARAMETERS,
        "MAX_TERMS": polynomial.MAX_TERMS,
        "NEGLIGIBLE": float(NEGLIGIBLE),
        "SMALLEST_FACTOR": SMALLEST_FACTOR,
    }
    texts = ((Path(__file__).parents[1] / f"{name}.cu").read_text("utf-8") for name in _FILES)
    return "\n".join([*(f"#define {name} {value!r}" for name, value in constants.items()), *texts])


def signatures(code: str) -> dict[str, list[tuple[np.dtype[Any], bool, bool]]]:
    """Return each kernel's parameters, as (type, whether it is a pointer, whether it is const)."""
    return {
        name: [
            (np.dtype(_TYPES[kind]), bool(star), bool(const))
            for const, kind, star in re.findall(r"(const )?(\w+)(\*?)\s+\w+", parameters)
        ]
        for name, parameters in re.findall(r"^KERNEL (\w+)\((.*?)\)", code, re.M | re.S)
    }


class Kernels:
    """The compiled kernels. CuPy passes any bytes, so each argument's type is checked here."""

    def __init__(self, cupy: Any) -> None:
        code = source()
        module = cupy.RawModule(code=code, options=OPTIONS)
        self._cupy = cupy
        self._kernels = {
            name: (module.get_function(name), types) for name, types in signatures(code).items()
        }

    def launch(self, name: str, count: int, *arguments: Any) -> None:
        """Run a kernel over `count` items, which is its first parameter."""
        function, types = self._kernels[name]
        passed = []
        values: tuple[Any, ...] = (count, *arguments)
        for value, (kind, pointer, const) in zip(values, types, strict=True):
            if not pointer:
                passed.append(kind.type(value))
            elif value.dtype != kind or not (const or value.flags.c_contiguous):
                raise TypeError(f"{name}: argument {len(passed)} is not contiguous {kind}")
            else:
                passed.append(self._cupy.ascontiguousarray(value) if const else value)
        if count:
            function((min(ceil_div(count, _BLOCK), _MOST_BLOCKS),), (_BLOCK,), tuple(passed))
