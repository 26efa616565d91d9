"""Checks a card by running its kernels beside the CPU's, and remembers what that showed."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from cosim.config.device import DeviceChoice
from cosim.config.document import Document
from cosim.errors import Place
from cosim.physics.array import CellArray
from cosim.physics.backend import Backend, ReadNoise, ReadOperands
from cosim.physics.cpu.backend import CpuBackend
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.plane import Plane, WriteEnergy
from cosim.physics.gpu import kernels
from cosim.physics.gpu.backend import GpuBackend
from cosim.physics.laws.load import load_device
from cosim.physics.pulse_trains import Firings, Slots
from cosim.physics.tiling import Tiling
from cosim.physics.types import Array
from cosim.physics.window import Window

_TOLERANCE = 1e-5
"""As a share of an array's peak. It passes sums in another order, but not a 19-bit product."""

Trial = Callable[[Backend], Any]
"""Does some work on a back end, and returns all that came of it, in nested tuples or lists."""


def differing(gpu: GpuBackend, afresh: bool = False) -> list[str]:
    """Return the names of the trials whose results differ from the CPU's.

    The answer is kept for this card, driver, CuPy and CUDA source, unless it is found `afresh`.
    """
    file = _record(gpu)
    with suppress(OSError, ValueError):
        if not afresh and isinstance(kept := json.loads(file.read_text("utf-8")), list):
            return list(map(str, kept))
    cpu = CpuBackend()
    found = [name for name, trial in trials().items() if not _agree(trial, cpu, gpu)]
    with suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(found), "utf-8")
    return found


def _record(gpu: GpuBackend) -> Path:
    import pooch

    facts = gpu.card, kernels.source(), list(trials()), os.environ.get("CUPY_TF32")
    return Path(pooch.os_cache("cosim"), "gpu", hashlib.sha256(repr(facts).encode()).hexdigest())


def _agree(trial: Trial, *sides: Backend) -> bool:
    ours, theirs = (list(_arrays(side, trial(side))) for side in sides)
    return all(
        left.shape == right.shape
        and np.allclose(right, left, rtol=0, atol=_TOLERANCE * np.abs(left).max(initial=0))
        for left, right in zip(ours, theirs, strict=True)
    )


def _arrays(backend: Backend, found: Any) -> Iterator[Array]:
    if isinstance(found, tuple | list):
        for item in found:
            yield from _arrays(backend, item)
    elif found is not None:
        yield backend.to_host(found).astype(np.float64)


def trials() -> dict[str, Trial]:
    """Return a trial of each kernel, by name. Each is large enough for many blocks of threads."""
    values, scales = _floats(40, 150), np.full(40, 4, np.float32)
    words, key = np.rint(100 * values), (1, 2)
    images, window = _floats(4, 9, 8, 5), Window.square(3, 2, 1)
    patches, pooled = _floats(4 * 5 * 4, 45), _floats(4, 5, 4, 5)
    places = np.full(pooled.shape, 4, np.int16)
    calls: dict[str, tuple[Any, ...]] = {
        "matmul": (values, _floats(150, 64)),
        "round_words": (values, 7),
        "extremes": (values,),
        "drive": (values, scales + 4, 15, 4, True, 3),
        "convert": (values, 0.3, -4, 3),
        "accumulate": (_floats(3, 40, 2, 150), _floats(2), scales, values),
        "unfold": (images, window),
        "fold": (patches, window, images),
        "max_pool": (images, window),
        "max_unpool": (pooled, places, window, images),
        "momentum": (words, _floats(150, 40).reshape(words.shape), 0.9, 55.5, 127),
        "bernoulli": (words, 0.004, 16, key),
        "overflow": (words, 150, 90),
        "ladders": (abs(_floats(9, 20, 30)), ((0.01, 3.0), (0.02, 1.0))),
        "fused.levels": (values, scales, 63, True),
    }
    found = {name: _call(name, *arguments) for name, arguments in calls.items()}
    return found | {"fused.read": _read, "pulse": _pulse, "pulse_slots": _trains}


def _floats(*shape: int) -> Array:
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def _call(method: str, *arguments: Any) -> Trial:
    def trial(backend: Backend) -> Any:
        passed = [
            backend.to_device(own.copy()) if isinstance(own, np.ndarray) else own
            for own in arguments
        ]
        results = attrgetter(method)(backend)(*passed)
        return results, [own for own in passed if hasattr(own, "ndim")]

    return trial


def _read(backend: Backend) -> Any:
    """Its operands are whole numbers, so that no order of summing can tip a code."""
    assert backend.fused is not None
    levels, cells, offsets = (
        backend.to_device(np.rint(_floats(*shape))) for shape in ((4, 360), (45, 2, 70), (3, 70))
    )
    noise = ReadNoise((0.25, 0.0, 0.0), (1, 2), offsets, 0.5, (3, 4))
    place = (9, 8, 5), Window.square(3, 1, 1), False
    product = ReadOperands(levels, 2, 0.5, cells, (0, 16, 32), *place, noise=noise, trims=offsets)
    return backend.fused.read(product, 2.0, 5, backend.to_device(_floats(4)))


def _pulse(backend: Backend) -> Any:
    found: list[Any] = []
    cells, counts = np.arange(0, 1200, 2), np.rint(3 * _floats(600))
    for part in ("filament", "epiram"):
        array = _cells(backend, part)
        found += array.pulse(cells, counts, array.device.waveform), array.state, array.forward
        moments = backend.to_device(abs(_floats(array.terms + 1, 40)))
        found.append(backend.read_energy(array, moments, transposed=False))
    return found


def _trains(backend: Backend) -> Any:
    array = _cells(backend, "epiram")
    plane = Plane(array, Effects(wire_ohms=20.0), 0, 0)
    rows, cols = _firings(40), _firings(30)
    energy = WriteEnergy(*np.zeros((3, array.tiling.tiles)))
    plane.write_slots(Slots.of(rows, cols, array.tiling, 1, 8), array.device.waveform, 0.0, energy)
    return energy.selected_j, energy.wires_j, array.state


def _cells(backend: Backend, part: str) -> CellArray:
    device = load_device(DeviceChoice(), Document.of(part, Place("the check of the GPU")))[0]
    return CellArray(backend, device, Tiling(40, 30, 16, 16), device.read_voltage_v, 0, 0)


def _firings(count: int) -> Firings:
    draws = _floats(20, count)
    ticks, lines = np.nonzero(abs(draws) > 1)
    return Firings(ticks, lines, np.sign(draws[ticks, lines]))
