"""One step of a 4-2 network on two 2 x 2 tiles, with every figure worked out by hand.

Three samples are all (1, 0, 1, 0), of class 0. With equal cells both classes get probability 0.5,
so rows 0 and 2 each take one pulse up and one down: one row in each tile.
"""

import numpy as np
import pytest

import cosim
from tests.helpers import save_data

NS, PJ = 1e-9, 1e-12


def logic(lanes):
    return {"lanes": lanes, "cycle_time": NS, "operation_energy": PJ, "leakage_per_lane": 0}


HARDWARE = {
    "controller": {"command_time": NS, "command_energy": 7 * PJ, "leakage": "1 mW"},
    "activation_buffer": {
        **{"ports": 1, "port_bits": 32, "access_time": 2 * NS, "leakage_per_bit": 0},
        **{"read_energy_per_bit": PJ, "write_energy_per_bit": 2 * PJ},
    },
    "bus": {"wires": 16, "cycle_time": NS, "energy_per_bit": PJ},
    "dac": {"conversion_time": NS, "conversion_energy": 3 * PJ, "leakage": 0, "area": "10 um2"},
    "tile": {"rows": 2, "cols": 2, "read_time": 10 * NS},
    "adc": {
        **{"conversion_time": 3 * NS, "conversion_energy": 5 * PJ, "leakage": 0},
        **{"columns_per_adc": 2, "range": "full", "area": "100 um2"},
    },
    "accumulator": logic(4),
    "digital_unit": logic(64),
    "gradient_unit": logic(2),
    "pulse_counter": logic(2),
    "programmer": logic(4),
    "pulse_generator": {
        **{"setup_time": 5 * NS, "setup_energy": 11 * PJ},
        **{"efficiency": "80%", "leakage_per_column": 0},
    },
}
CELL_PULSES_PJ = 2 * (4880.949 + 62912.26)
DYNAMIC_PJ = {
    "controller": 3 * 7,
    # Writes 12 inputs and 6 errors; reads 12 inputs, then all 18 words for the gradient.
    "activation_buffer": 16 * (2 * 18 + 12 + 18),
    "bus": 12 * 16,
    "dac": 6 * 3,  # Six of the twelve inputs are not zero.
    "tile": 12 * 0.1 * 113.8101e-6 * 10 * NS / PJ + CELL_PULSES_PJ,
    # Twelve conversions, and a reference cell of (Gmin + Gmax) / 2 on each driven row.
    "adc": 12 * 5 + 6 * 1.1426819e-3 * 0.1**2 * 10 * NS / PJ,
    "accumulator": 12,
    "digital_unit": 6 * 5,
    "gradient_unit": 6 * 2,
    "pulse_counter": 8,
    "programmer": 4,
    "pulse_generator": 4 * 11 + CELL_PULSES_PJ / 4,
}
LOAD_NS = 1 + 12  # A command, then 12 words at two an access.
# A command; four rows through buffer (6), gradient (3), counter (1) and programmer (1); the list.
GRADIENT_NS = 1 + (6 + 3 + 1 + 1) + 3 * 6 + 1
WRITE_NS = 2 * 5 + 3_000 + 30_000
REPLY_NS = 2


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    x = np.tile(np.float32([1, 0, 1, 0]), (3, 1))
    path = tmp_path_factory.mktemp("hand") / "data.npz"
    return {
        "data": save_data(path, x, [0, 0, 0], x, [0, 0, 1]),
        "network": [{"dense": {"units": 2, "bias": False}}],
        "training": {"scheme": "open-loop", "epochs": 1, "batch_size": 3, "learning_rate": 3},
        "device": {"d2d": 0, "p2p": 0},
        "hardware": HARDWARE,
    }


@pytest.mark.parametrize("burst", [1, "batch"])
@pytest.mark.parametrize(
    ("sharing", "adc_ns", "writes_in_turn"),
    [
        ({}, 6, 1),
        ({"hardware.adc.shared_by": 2}, 12, 1),
        ({"hardware.pulse_generator.per": "chip"}, 6, 2),
    ],
    ids=["private", "shared-adc", "shared-pulse-generator"],
)
def test_latency_and_energy(scenario, burst, sharing, adc_ns, writes_in_turn):
    result = cosim.run(scenario, {**sharing, "simulation.burst": burst})

    stages_ns = [4, 4, 1, 10, adc_ns, 1, 1, 2]  # buffer, bus, DAC, tile, ADC, sum, digital, buffer
    forward_ns = LOAD_NS + 1 + sum(stages_ns) + 2 * max(stages_ns)
    update_ns = GRADIENT_NS + writes_in_turn * WRITE_NS + REPLY_NS
    by_phase_ns = {phase: round(s / NS, 6) for phase, s in result.latency.by_phase.items()}
    assert by_phase_ns == {
        **{"init": 0, "forward": forward_ns, "backward": 0, "update": update_ns, "idle": 0}
    }
    expected_pj = {**DYNAMIC_PJ, "controller": DYNAMIC_PJ["controller"] + forward_ns + update_ns}
    by_component_pj = {name: joules / PJ for name, joules in result.energy.by_component.items()}
    assert by_component_pj == pytest.approx(expected_pj, rel=1e-6)
    assert result.energy.total_j / PJ == pytest.approx(sum(expected_pj.values()), rel=1e-6)
    assert sum(result.energy.by_phase.values()) / result.energy.total_j == pytest.approx(1, 1e-12)
    assert result.energy.pulse_j / PJ == pytest.approx(CELL_PULSES_PJ, rel=1e-6)
    assert (result.pulses.potentiation, result.pulses.depression) == (2, 2)
    # Inference stores no errors, so the last stage falls away.
    assert 3 * result.inference.latency_s / NS == pytest.approx(forward_ns - 2)


def test_read_energy_in_the_tiles(scenario):
    forward_j = cosim.run(scenario).energy.by_component_and_phase["tile"]["forward"]
    assert forward_j / PJ == pytest.approx(12 * 0.1 * 113.8101e-6 * 10 * NS / PJ, rel=1e-6)


def test_area_counts_the_copies(scenario):
    private = cosim.run(scenario).area.by_component
    shared = cosim.run(scenario, {"hardware.adc.shared_by": 2}).area.by_component
    assert (private["dac"] * 1e12, private["adc"] * 1e12) == pytest.approx((40, 200))
    assert shared["adc"] * 1e12 == pytest.approx(100)


def test_each_bit_doubles_a_converters_energy_and_area_and_adds_a_step(scenario):
    result = cosim.run(scenario, {"hardware.adc.bits": 10, "hardware.dac.bits": 7})
    assert result.energy.by_component["adc"] / PJ == pytest.approx(DYNAMIC_PJ["adc"] + 3 * 60)
    assert result.energy.by_component["dac"] / PJ == pytest.approx(DYNAMIC_PJ["dac"] / 2)
    assert result.area.by_component["adc"] * 1e12 == pytest.approx(800)
    assert result.latency.by_component["adc"] / NS == pytest.approx(3 * 6 * 10 / 8)


def test_bit_serial_drive_reads_once_for_each_bit(scenario):
    result = cosim.run(scenario, {"hardware.dac": {"drive": "bit-serial", "bits": 4}})
    assert result.latency.by_component["adc"] / NS == pytest.approx(4 * 3 * 6)
    assert result.adc.samples == 4 * 12
