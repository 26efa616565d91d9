"""The CUDA kernels compile, and give what the Numba kernels give."""

import re
from operator import attrgetter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.config.device import DeviceChoice
from cosim.config.document import Document
from cosim.config.library import shipped
from cosim.errors import Place
from cosim.network.geometry import Geometry
from cosim.physics.array import CellArray
from cosim.physics.backend import ReadNoise, ReadOperands
from cosim.physics.effects.choices import Effects
from cosim.physics.effects.plane import Plane, WriteEnergy, disturb
from cosim.physics.gpu import kernels
from cosim.physics.laws.load import load_device
from cosim.physics.pulse_trains import Firings, Slots
from cosim.physics.random import stream_key
from cosim.physics.tiling import Tiling
from cosim.physics.window import Window

SEEDS = st.integers(0, 999)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_every_kernel(cupy, architecture):
    nvrtc = cupy.cuda.nvrtc
    code = kernels.source()
    program = nvrtc.createProgram(code, "kernels.cu", [], [])
    try:
        added_by_cupy = "-ftz=true", f"--gpu-architecture={architecture}"
        nvrtc.compileProgram(program, [*kernels.OPTIONS, *added_by_cupy])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert not nvrtc.getProgramLog(program).strip("\0 \n")
    entries = re.findall(r"\.entry (\w+)\((.*?)\)", nvrtc.getPTX(program).decode(), re.S)
    compiled = {
        name: list(map(int, re.findall(r"\.param \.[a-z](\d+)", text))) for name, text in entries
    }
    assert compiled == {
        name: [64 if pointer else 8 * kind.itemsize for kind, pointer, _ in types]
        for name, types in kernels.signatures(code).items()
    }


def assert_same(backend, gpu, method, *arguments):
    """Results, and arguments that were changed in place, are equal bit for bit."""
    found = []
    for side in (backend, gpu):
        passed = [side.to_device(a.copy()) if isinstance(a, np.ndarray) else a for a in arguments]
        results = attrgetter(method)(side)(*passed)
        values = [*passed, *(results if isinstance(results, tuple) else [results])]
        found.append([side.to_host(value) if hasattr(value, "ndim") else value for value in values])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_array_equal(theirs, ours, strict=True)
    return found[0][len(arguments) :]


def floats(seed, *shape):
    random = np.random.default_rng(seed)
    return (random.normal(0, 1, shape) * (random.random(shape) < 0.8)).astype(np.float32)


@given(SEEDS, st.integers(0, 8), st.booleans(), st.integers(1, 4))
def test_the_read_path(backend, gpu, seed, bits, serial, terms):
    values = floats(seed, 5, 37) if seed % 2 else np.abs(floats(seed, 5, 37))
    assert_same(backend, gpu, "round_words", values, bits + 1)
    scales, negative = assert_same(backend, gpu, "extremes", values)
    slices = bits if serial and bits else 1
    assert_same(backend, gpu, "drive", values, scales, 2**bits - 1, slices, negative, terms)
    assert_same(backend, gpu, "convert", values, 0.3, -bits, bits + 1)
    parts = floats(seed, 3, 5, terms, 7), floats(1, terms), scales, np.zeros((5, 7), np.float32)
    assert_same(backend, gpu, "accumulate", *parts)


@given(SEEDS, st.integers(1, 24), st.sampled_from([-0.002, 0.004]))
def test_the_update_path_and_its_random_streams(backend, gpu, seed, bits, gain):
    words = np.rint(100 * floats(seed, 41, 30))
    assert_same(backend, gpu, "momentum", words, floats(seed + 1, 41, 30), 0.9, 55.5, 127)
    assert len(assert_same(backend, gpu, "overflow", words, 150, 90)[0])
    assert len(
        assert_same(backend, gpu, "bernoulli", words, gain, bits, stream_key(seed, "", 0))[0]
    )
    assert_same(backend, gpu, "bernoulli", 0 * words, gain, bits, (0, 0))


def pairs(low, high):
    return st.tuples(st.integers(low, high), st.integers(low, high))


@given(SEEDS, pairs(2, 3), pairs(1, 3), st.tuples(pairs(0, 1), pairs(0, 1)), pairs(1, 2))
def test_windows(backend, gpu, seed, size, stride, padding, dilation):
    images, window = floats(seed, 2, 7, 6, 3), Window(size, stride, padding, dilation)
    (patches,) = assert_same(backend, gpu, "unfold", images, window)
    assert_same(backend, gpu, "fold", floats(seed, *patches.shape), window, images)
    window = Window(size, stride, padding)
    pooled, places = assert_same(backend, gpu, "max_pool", images, window)
    assert_same(backend, gpu, "max_unpool", floats(seed, *pooled.shape), places, window, images)


@given(SEEDS, st.booleans(), st.integers(1, 2), st.integers(1, 50), st.sampled_from([0, 0.4]))
def test_the_fused_read_has_the_bits_of_the_cpus(backend, gpu, seed, transposed, terms, band, step):
    window = Window((3, 2), (1, 2), ((1, 0), (1, 1))) if seed % 2 else None
    geometry = Geometry((5, 6, 3), 21, window)
    lines, outputs = (geometry.rows, geometry.cols)[:: -1 if transposed else 1]
    values = floats(seed, 7, np.prod(geometry.output_shape if transposed else geometry.input_shape))
    scales, by_band = abs(values).max(axis=1), floats(seed, -(-lines // band), outputs)
    levels, _ = assert_same(backend, gpu, "fused.levels", values, scales, seed % 3 * 15)
    digits = 4 * (seed % 3 == terms == 1)
    assert_same(backend, gpu, "fused.levels", values, scales, 15, True)
    found = []
    for side in (backend, gpu):
        drive, cells = side.to_device(levels), side.to_device(floats(seed, lines, terms, outputs))
        noise = ReadNoise((0.1, 0.01, 0.02), (1, 2), side.to_device(by_band), 0.2, (3, 4))
        if seed % 5 < 2:
            variances = side.to_device(floats(seed, lines, outputs) ** 2)
            noise = noise._replace(cells=variances, limit=1.5, gains=variances[0])
        extras = {"noise": noise, "trims": noise.offsets, "digits": digits} if seed % 3 else {}
        place = geometry.input_shape, window, transposed
        product = ReadOperands(
            drive, 2 * (digits or 1), 0.4, cells, range(0, lines, band), *place, **extras
        )
        with mock.patch.object(gpu, "chunk_values", 1000):
            sums, counts = side.fused.read(product, step, 9, side.to_device(scales))
        found.append((side.to_host(sums), counts))
    np.testing.assert_array_equal(found[1][0], found[0][0], strict=True)
    assert found[1][1] == found[0][1]


@given(SEEDS, pairs(1, 20))
def test_ladders(backend, gpu, seed, shape):
    assert_same(backend, gpu, "ladders", abs(floats(seed, 3, *shape)), ((0.01, 4.5), (0.3, 1.0)))


def test_cells_that_are_disturbed_twice_vary_anew(backend, gpu):
    device = load_device(DeviceChoice(), Document.of("filament", Place("a test")))[0]
    states = []
    for side in (backend, gpu):
        array = CellArray(side, device, Tiling(8, 8, 8, 8), 0.1, 3, 1)
        for _ in range(2):
            disturb(array, np.empty(0, np.int64), np.full(64, 1e-5), np.full(64, -1.0))
        states.append(side.to_host(array.state))
    np.testing.assert_allclose(*states, rtol=0, atol=1e-9)


TABLE = {
    **{"law": "table", "read_voltage": 0.1, "min_conductance": 1e-6, "max_conductance": 9e-6},
    **{"potentiation_voltage": -1, "potentiation_width": 1e-6, "potentiation_pulses": 20},
    **{"depression_voltage": 1, "depression_width": 1e-6, "depression_pulses": 12},
    **{"potentiation_states": [0, 0.5, 0.8, 1], "depression_states": [1, 0.4, 0.1, 0]},
}
OWN_PARTS = {"lasting": "filament", "table": {"kind": "device", "settings": TABLE}}


@pytest.mark.parametrize("part", [*shipped("components/device"), *OWN_PARTS])
def test_cells(backend, gpu, part):
    choice = DeviceChoice(p2p_lasts=part == "lasting")
    device = load_device(choice, Document.of(OWN_PARTS.get(part, part), Place("a test")))[0]
    random, tiling = np.random.default_rng(0), Tiling(11, 9, 4, 5)
    ours, theirs = (CellArray(side, device, tiling, 0.1, 3, 1, True) for side in (backend, gpu))
    # A card's exp and log may differ from the host's in the last place.
    tolerance = 0 if type(gpu.xp).__name__ == "StrictCupy" else 1e-6
    for shares in (None, random.uniform(0.5, 1, 60), None):
        cells = np.sort(random.choice(99, 60, replace=False))
        counts = random.choice(np.float32([-3, -1, -0.5, 0, 1, 2.5, 9]), 60)
        joules = [it.pulse(cells, counts, device.waveform, shares) for it in (ours, theirs)]
        np.testing.assert_allclose(*joules, rtol=1e-9)
        for name in ("state", "pulse_counts", "own", "forward", "transposed"):
            values = getattr(ours, name), gpu.to_host(getattr(theirs, name))
            np.testing.assert_allclose(*values, rtol=0, atol=tolerance, strict=True)
    for transposed, lines in ((False, 11), (True, 9)):
        moments = np.abs(floats(0, ours.terms + 1, lines))
        np.testing.assert_allclose(
            gpu.read_energy(theirs, gpu.to_device(moments), transposed),
            backend.read_energy(ours, moments, transposed),
            rtol=1e-6,
        )


@pytest.mark.parametrize("ohms", [0.0, 30.0])
@pytest.mark.parametrize("part", ["filament", "ecram", "gong-rram"])
def test_whole_trains_do_what_rounds_of_pulses_do(backend, gpu, part, ohms):
    choice = DeviceChoice(p2p_lasts=part == "filament")
    device = load_device(choice, Document.of(part, Place("a test")))[0]
    tiling, found = Tiling(21, 13, 8, 5), []
    rows, cols = (
        Firings(*np.nonzero(is_on := abs(draws) > 0.6), np.sign(draws[is_on]))
        for draws in (floats(0, 30, 21), floats(1, 30, 13))
    )
    for side in (backend, gpu):
        array, energy = CellArray(side, device, tiling, 0.1, 3, 1), WriteEnergy(*np.zeros((3, 9)))
        plane = Plane(array, Effects(wire_ohms=ohms), 0, 0)
        for fired in (rows, Firings(*(own[:0] for own in rows)), rows):
            plane.write_slots(Slots.of(fired, cols, tiling, 1, 4), device.waveform, 0.0, energy)
        found.append(
            [energy.selected_j, energy.wires_j, *map(side.to_host, (array.state, array.own))]
        )
    assert found[0][1].all() == bool(ohms)
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-6 * abs(ours).max())
