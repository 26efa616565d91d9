"""`cosim fit` on ramps whose law and noise are known."""

import re
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.fit.conditions import settle
from cosim.fit.fitting import fit_ramps
from cosim.fit.ramps import Ramp, headed_unit, read_columns, to_ramps
from tests.devices.parts import LAWS, device, sweep

PULSES = ["--pulse-voltage", "2V", "--pulse-width", "100ns"]
COUNTS = np.arange(49.0)
UP, DOWN = (2 + 10 * sweep("exponential", COUNTS, up) for up in (True, False))


def save(name, *columns, header=None):
    rows = [
        ",".join("" if row >= len(c) or np.isnan(c[row]) else f"{c[row]:.9g}" for c in columns)
        for row in range(max(map(len, columns)))
    ]
    Path(name).write_text("\n".join([header or "", *rows]), encoding="utf-8")
    return name


def conditions(headed=None, **given):
    names = ("units", "pulse_voltage", "pulse_width", "read_voltage")
    flags = dict.fromkeys(names) | {"pulse_voltage": "2V", "pulse_width": "100ns"} | given
    return settle({f"--{key.replace('_', '-')}": value for key, value in flags.items()}, headed)


def ramps_in(*names, **given):
    columns = read_columns([Path(name) for name in names])
    return to_ramps(columns, conditions(headed_unit(columns), **given))


@pytest.mark.parametrize("law", LAWS)
def test_the_part_repeats_the_ramps_under_their_own_law(cli, law):
    counts = np.arange(97.0 if law == "soft-bounds" else 73.0)
    save("d.csv", *(2 + 10 * sweep(law, counts, up) for up in (True, False)))
    done = cli("fit", "d.csv", "--out", "d.yaml", "--units", "uS", *PULSES, "--down-width", "1us")
    assert re.search(rf"Law +{law},", done.output)
    found = device("d.yaml")
    within = 0.375 if law == "table" else 0.1  # A table rounds the corners, by up to one pulse.
    assert (found.waveform.up.width_s, found.waveform.down.width_s) == (1e-7, 1e-6)
    for first_s, sign in ((2e-6, 1), (12e-6, -1)):
        start = np.interp(first_s, found.conductance_range_s, (0, 1))
        siemens = found.current_a(found.pulsed(start, sign * counts, found.waveform), 1.0)
        assert siemens * 1e6 == pytest.approx(2 + 10 * sweep(law, counts, sign > 0), abs=within)
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")


def noisy_ramps(seed, count, pulse=0.0, step=0.0, read=0.0, fading=0.0):
    """Soft bounds between 20 and 120 uS, simulated a pulse at a time."""
    random, ramps = np.random.default_rng(seed), []
    for up in (True, False) * count:
        state, slow, readings = 0.05 if up else 0.95, random.normal(), []
        for _ in range(random.integers(180, 220)):
            slow = fading * slow + np.sqrt(1 - fading**2) * random.normal()
            readings.append((20e-6 + 100e-6 * state) * (1 + read * slow))
            state += 0.012 * (up - state) * (1 + step * random.normal()) + pulse * random.normal()
        ramps.append(Ramp(up, np.arange(float(len(readings))), np.array(readings)))
    return ramps


@pytest.mark.parametrize(
    "truth",
    [
        {"pulse": 0.004},
        {"read": 0.02},
        {"pulse": 0.004, "read": 0.01},
        {"step": 0.5, "read": 0.002},
        {"read": 0.02, "fading": 0.7},
    ],
)
def test_read_noise_is_told_from_pulse_to_pulse_variation(truth):
    fit = fit_ramps([], conditions(units="S"), noisy_ramps(0, 8, **truth), "soft-bounds")
    noise, (low, high) = fit.noise, fit.range_s
    print(f"{truth}: pulse {noise.pulse:.5f}, of step {noise.of_step}, read {fit.read_noise:.5f}")
    assert fit.read_noise == pytest.approx(truth.get("read", 0), rel=0.1, abs=0.001)
    if "step" in truth:
        assert noise.of_step and noise.pulse == pytest.approx(truth["step"], rel=0.1)
    else:
        pulse = noise.pulse * (0.006 if noise.of_step else (high - low) / 100e-6)
        assert pulse == pytest.approx(truth.get("pulse", 0), rel=0.1, abs=0.0006)


def test_noise_does_not_buy_a_table():
    fit = fit_ramps([], conditions(units="S"), noisy_ramps(1, 1, pulse=0.005, read=0.01), None)
    assert fit.response.law in ("soft-bounds", "exponential")


def test_layouts_and_units_give_the_same_ramps(cli):
    clean = ramps_in(save("a.csv", UP, DOWN[:30]), units="uS")
    others = [
        ramps_in(save("b.csv", UP), save("c.csv", DOWN[:30], header="rmp1"), units="µS"),
        ramps_in(save("d.csv", COUNTS + 1, 1e3 / UP, 1e3 / DOWN[:30]), units="kohm"),
        ramps_in(save("e.csv", UP * -2e-7, DOWN[:30] * -2e-7), units="A", read_voltage="-0.2"),
        ramps_in(save("f.csv", COUNTS / 8, UP, DOWN[:30], header="Time (s),Set (uS),Reset [µS]")),
        ramps_in(save("g.csv", np.r_[0:49, 0:30], np.r_[UP, DOWN[:30]], header="Pulse #,G_uS")),
    ]
    for ramps in others:
        for ramp, expected in zip(ramps, clean, strict=True):
            assert (ramp.up, ramp.pulses.tolist()) == (expected.up, expected.pulses.tolist())
            assert ramp.readings == pytest.approx(expected.readings, rel=1e-7, abs=0)


def test_a_row_of_units_is_read_and_remarks_are_left_out(cli):
    rows = (f"{up},{down},checked" for up, down in zip(UP, DOWN, strict=True))
    Path("a.csv").write_text("\n".join(["up,down,remarks", "nS,nS,", *rows]))
    assert ramps_in("a.csv")[1].readings * 1e9 == pytest.approx(DOWN)


def test_ramps_that_saturate_at_once_are_still_ramps(cli):
    left = 8 * 0.3 ** np.arange(300)
    assert [r.up for r in ramps_in(save("a.csv", 9 - left, 1 + left), units="uS")] == [True, False]


def test_pulse_numbers_and_blank_cells_keep_their_meaning(cli):
    gapped = np.where(COUNTS == 2, np.nan, UP)
    up, down = ramps_in(save("a.csv", COUNTS * 10, gapped, DOWN), units="uS")
    assert (up.pulses[:3].tolist(), down.pulses[-1]) == ([0, 10, 30], 480)


def test_a_normalised_fit_trains_and_is_never_overwritten_unasked(cli, small):
    ends = ["--min-conductance", "5uS", "--max-conductance", "50uS", "--law", "Exponential"]
    command = ["fit", save("d.csv", UP - 7, DOWN - 7), "--out", "p/d.yaml", *PULSES, *ends]
    advice = cli(*command, "--units", "normalized").output.splitlines()[-1]
    assert device("p/d.yaml").conductance_range_s == pytest.approx((5e-6, 50e-6))
    assert cosim.run(small, dict(re.findall(r"--set (\S+)=(\S+)", advice))).energy.pulse_j > 0
    Path("p/d.yaml").write_text("mine")
    assert "--overwrite" in cli(*command, "--units", "normalised").output
    assert Path("p/d.yaml").read_text() == "mine"
    assert cli(*command, "--units", "normalised", "--overwrite").exit_code == 0
    assert "exponential" in Path("p/d.yaml").read_text()


US = ["--units", "uS", *PULSES]


@pytest.mark.parametrize(
    ("columns", "header", "flags", "message"),
    [
        ((UP, DOWN), None, [], "(?s)--pulse-voltage: is needed.*--pulse-width.*--units"),
        ((UP, DOWN), None, ["--units", "uA", *PULSES], "--read-voltage: is needed"),
        ((UP, DOWN), None, ["--units", "normalised", *PULSES], "--min-conductance: is needed"),
        ((UP, DOWN), None, ["--units", "ms", *PULSES], "--units: cannot be 'ms'"),
        ((UP, DOWN), None, [*US, "--down-width", "100"], "--down-width: cannot be '100'"),
        ((UP, DOWN), None, [*US, "--max-conductance", "1uS"], "only to normalised"),
        ((UP, DOWN), None, [*US, "--read-voltage", "1.5"], "over half"),
        ((UP, DOWN), None, ["--units", "S", *PULSES], ":2: column 1: 2 would be .* prefix"),
        ((UP, DOWN), "up (nS),down (nS)", US, "contradicts the unit in the header"),
        ((UP, DOWN), "up (nS),down (uS)", US, "in another unit"),
        ((UP, DOWN), "set,reset", ["--units", "kohm", *PULSES], "falls, against its name"),
        ((UP, UP), None, US, "Add the response to down pulses"),
        ((np.r_[UP, DOWN],), None, US, "both rises and falls"),
        ((UP, DOWN, UP * 0 + 5), None, US, "column 3: neither rises nor falls"),
        ((COUNTS / 100 + 0.01, UP, DOWN), None, US, "column 1: covers another range"),
        ((UP, DOWN[:5]), None, US, "has 5 readings"),
        ((UP, np.r_[DOWN, 9.9e37]), None, US, ":51: column 2: 9.9e.37 is no reading"),
    ],
)
def test_what_cannot_be_fitted_is_named(cli, columns, header, flags, message):
    done = cli("fit", save("d.csv", *columns, header=header), "--out", "d.yaml", *flags)
    assert done.exit_code == 2 and re.search(message, done.output)
    assert not Path("d.yaml").exists()
