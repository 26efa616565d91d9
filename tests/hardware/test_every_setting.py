"""Each setting of each block changes what a run measures."""

import pytest

import cosim
from cosim.hardware.kinds import BUILT_IN
from tests.helpers import measured

# Under which overrides a kind of block is in the netlist.
PRESENT = {
    "pulse_counter": {"training": {"scheme": "open-loop", "learning_rate": 30}},
    "step_unit": {"training.scheme": "closed-loop"},
    "error_feedback": {"training.scheme": "error-feedback"},
}
# Values to try where halving the shipped one will not do.
OTHER = {
    "adc.offset_subtraction": "digital",
    "adc.range": "20 uA",
    "adc.calibration_interval": 2,
    "adc.shared_by": 2,
    "controller.batch_interval": "100 ms",
    "dac.drive": "bit-serial",
    "dac.voltage": 0.2,
    "dac.shared_by": 2,
    "pulse_generator.shared_by": 2,
    "pulse_generator.potentiation_voltage": -1.0,
    "pulse_generator.potentiation_width": "1 us",
    "pulse_generator.depression_voltage": 1.3,
    "pulse_generator.depression_width": "10 us",
    "momentum_buffer.full_scale": 0.001,
    "error_feedback.full_scale": 0.2,
    "activation_buffer.port_bits": 8,
    "momentum_buffer.port_bits": 8,
    "error_feedback.port_bits": 8,
}
ONE_CHOICE = {"controller.per", "tile.per"}
SETTINGS = [
    f"{kind}.{name}"
    for kind, block in BUILT_IN.items()
    for name in block.settings_type.model_fields
]


@pytest.fixture(scope="module")
def run(small):
    def run_with(kind, changes):
        brief = {"data.train_limit": 60, "data.test_limit": 20}
        brief |= {"training.reinit": "uniform", "training.reinit_cycles": 1}
        return cosim.run(small, {**brief, **PRESENT.get(kind, {}), **changes})

    return run_with


@pytest.fixture(scope="module")
def unchanged(run):
    return {kind: run(kind, {}) for kind in (None, *PRESENT)}


def other_value(key, value):
    if key in OTHER:
        return OTHER[key]
    if key.endswith(".per"):
        return "layer" if value != "layer" else "chip"
    if key.endswith(".shared_by"):
        return 2
    if isinstance(value, bool):
        return not value
    return value // 2 if isinstance(value, int) else value / 2 or 1e-9


@pytest.mark.parametrize("key", SETTINGS)
def test_a_setting_has_an_effect_or_is_refused(run, unchanged, key):
    kind, name = key.split(".")
    before = unchanged.get(kind, unchanged[None])
    change = {f"hardware.{key}": other_value(key, before.scenario["hardware"][kind].get(name))}
    if key in ONE_CHOICE or (name == "shared_by" and key not in OTHER):
        with pytest.raises(cosim.InputError, match=f"hardware.{key}"):
            run(kind, change)
    else:
        assert measured(run(kind, change)) != measured(before)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"hardware.adc.bits": "ideal"}, "Use part: ideal"),
        ({"hardware.adc.columns_per_adc": 64}, "more than the tile's 16 columns"),
        ({"hardware.adc": {"range": "full", "headroom": 2}}, "only with range: calibrated"),
        ({"netlist": "ideal", "hardware.adc.range": "full"}, "no effect on an ideal ADC"),
        ({"netlist": "ideal", "hardware.adc.columns_per_adc": 2}, "costs nothing"),
        ({"netlist": "ideal", "hardware.dac.drive": "bit-serial"}, "Set bits too"),
        ({"hardware.dac.voltage": "1 V"}, "read disturbance is not modelled"),
        ({"hardware.gradient_unit.per": "tile"}, "Choose from: layer, chip"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(small, overrides, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(small, overrides)
