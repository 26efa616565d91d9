"""`cosim diagnose`, its files, and `chip.diagnose`."""

import json
from pathlib import Path

import pytest

import cosim
from cosim.results.diagnosis import CAUSES


def test_the_command_writes_shares_and_a_heat_map(small, cli):
    Path("own.json").write_text(json.dumps(small))
    ran = cli("diagnose", "own.json", "--out", "out", "--set", "hardware.adc.bits=3")
    assert ran.exit_code == 0 and "The largest cause is adc rounding" in ran.output
    found = json.loads(Path("out/diagnosis.json").read_text())
    assert found["format"] == 1 and {own["name"] for own in found["by_cause"]} >= {*CAUSES}
    for key in ("by_cause", "by_layer"):
        shares = [own["share"] for own in found[key]]
        assert shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(1)
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("<svg") == 2 and "dense1" in page and "hardware.adc.bits: 5" in page
    again = cli("diagnose", "own.json", "--out", "out")
    assert again.exit_code == 2 and "--overwrite" in again.stderr


def test_a_notebook_shows_the_heat_map(small):
    assert "<svg" in cosim.diagnose(small, remedies=0)._repr_html_()


def test_software_has_no_diagnosis(small):
    with pytest.raises(cosim.InputError, match="scheme: simulates no hardware"):
        cosim.diagnose(small, {"training.scheme": "software", "hardware": None})


def test_a_digital_layer_is_a_cause_of_its_own(small):
    narrow = {"netlist": "digital", "hardware": None, "hardware.input_buffer.word_bits": 3}
    narrow |= {"training.learning_rate": 0.3}
    assert cosim.diagnose(small, narrow, remedies=0).by_cause[0].name == "digital"


@pytest.mark.parametrize("netlist", ["baseline", "inference"])
def test_a_pytorch_chip_names_a_planted_fault_and_stays_as_it_was(netlist):
    torch = pytest.importorskip("torch")
    from cosim.torch import convert

    nn = torch.nn
    torch.manual_seed(0)
    first = nn.Conv2d(3, 8, 3), nn.BatchNorm2d(8), nn.ReLU()
    second = nn.ConvTranspose2d(8, 4, 2) if netlist == "baseline" else nn.Conv2d(8, 4, 2, padding=1)
    rest = second, nn.ReLU(), nn.Flatten(), nn.Linear(100, 10, bias=False)
    inputs, scenario = torch.rand(32, 3, 6, 6), {"netlist": netlist, "device": {"part": "epiram"}}
    for name in ("0", "3", "6"):
        planted = {"layers": [{"match": name, "hardware": {"tile": {"stuck_on": 0.1}}}]}
        chip = convert(nn.Sequential(*first, *rest).eval(), inputs, scenario | planted)
        before = chip.result().model_dump(exclude={"host"})
        found = chip.diagnose(inputs)
        assert (found.by_layer[0].name, found.by_cause[0].name) == (name, "faults")
        assert found.explained == pytest.approx(1, abs=0.3)
        assert chip.result().model_dump(exclude={"host"}) == before
