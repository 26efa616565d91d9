import pytest

from cosim import InputError
from cosim.config.quantities import parse_quantity
from cosim.config.scenario import parse_override
from cosim.training.plan import make_plan

GOOD = """\
data: {name: mnist}
network:
  - dense: {units: 10}
training:
  learning_rate: 1e-1
hardware:
  tile: {read_time: 3 µs}
"""


@pytest.fixture
def resolve(tmp_path):
    def plan(text, *settings, encoding="utf-8", name="scenario.yaml"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return make_plan(tmp_path / name, dict(map(parse_override, settings))).design

    return plan


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GOOD, "utf-8-sig"),
        (GOOD, "utf-16"),
        (GOOD, "utf-16-be"),
        (GOOD, "cp1252"),
        (GOOD.replace("\n", "\r\n"), "utf-8"),
        (GOOD.replace("training", "Training").replace("mnist", "MNIST"), "utf-8"),
        (GOOD.replace("1e-1", "10%").replace("3 µs", "3us"), "utf-8"),
        (GOOD + "device:\nseed:\n", "utf-8"),
    ],
)
def test_files_mean_the_same_however_they_were_saved(resolve, text, encoding):
    scenario = resolve(text, encoding=encoding).scenario
    assert scenario == resolve(GOOD).scenario
    assert scenario.training.learning_rate == 0.1
    assert scenario.hardware["tile"]["read_time"] == 3e-6


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("1500 um2", "m2", 1.5e-9), ("2 mm²", "m2", 2e-6), ("-1.1V", "V", -1.1), ("9 fJ", "J", 9e-15)],
)
def test_quantities_are_read_in_si_units(text, unit, value):
    assert parse_quantity(text, unit, "") == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("learning_rate", "learning_rat", 5, "Did you mean 'learning_rate'?"),
        ("1e-1", "-1", 5, "is -1, but should be greater than 0"),
        ("1e-1", "0,1", 5, "holds a comma"),
        ("1e-1", "true", 5, "is not a switch"),
        ("1e-1", ".nan", 5, "is not a plain number"),
        ("1e-1", "!!python/name:os.system ''", 5, "YAML tags"),
        ("3 µs", "3 V", 7, "'3 V' is not a quantity in s"),
        ("3 µs", "10", 7, "would mean seconds"),
        ("  tile", "  tiles", 7, "Did you mean 'tile'?"),
        ("  tile", "\ttile", 7, "holds a tab"),
        ("hardware:", "training:", 6, "'training' is already given"),
        ("mnist", "mnsit", 1, "Did you mean 'mnist'?"),
        ("{name: mnist}", "{path: none.npz}", 1, "there is no"),
        ("units: 10", "units: 9", 3, "gives 9 outputs, but the data has 10 classes"),
        ("units: 10", "unit: 10", 3, "Did you mean 'units'?"),
        ("data:", "format: 2\ndata:", 1, "Upgrade cosim"),
        ("data:", "extends: scenario.yaml\ndata:", 1, "makes a cycle"),
        ("learning_rate: 1e-1", "max_pulses: 3", 5, "applies only with scheme: open-loop"),
        ("learning_rate: 1e-1", "scheme: software", 7, "and not to software"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(resolve, old, new, line, message):
    with pytest.raises(InputError) as error:
        resolve(GOOD.replace(old, new))
    assert any(f"scenario.yaml:{line}: " in p and message in p for p in error.value.problems)


def test_overrides_reach_into_lists_and_null_restores_a_default(resolve):
    scenario = resolve(GOOD, "network.0.dense.gain=2", "training.learning_rate=null").scenario
    assert (scenario.network[0].dense.gain, scenario.training.learning_rate) == (2, 1)


def test_a_bad_override_is_blamed_on_its_option(resolve):
    with pytest.raises(InputError, match=r"--set hardware\.adc\.bits=0: hardware\.adc\.bits: can"):
        resolve(GOOD, "hardware.adc.bits=0")


def test_extends_merges_and_finds_files_beside_the_one_that_names_them(resolve, tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "chip.yaml").write_text("extends: ideal\n")
    resolve(GOOD + "netlist: chip.yaml\n", name="base/base.yaml")
    scenario = resolve("extends: base/base.yaml\ntraining: {epochs: 2}\n").scenario
    assert (scenario.training.epochs, scenario.training.learning_rate) == (2, 0.1)
    assert (scenario.name, scenario.hardware["adc"]["bits"]) == ("scenario", "ideal")


def test_a_new_scheme_lets_inherited_settings_lapse_with_a_note(resolve):
    design = resolve(GOOD, "training.scheme=software")
    assert design.scenario.hardware == {}
    assert "hardware.tile from" in design.notes[0]
    with pytest.raises(InputError, match="and not to software"):
        resolve(GOOD, "hardware.adc.bits=4", "training.scheme=software")


def test_a_figure_without_an_origin_is_refused(resolve, tmp_path):
    (tmp_path / "bus.yaml").write_text("kind: bus\nfigures:\n  cycle_time: {value: 1 ns}\n")
    with pytest.raises(InputError, match=r"bus\.yaml:3: .*'source' or an 'assumption'"):
        resolve(GOOD + "  bus: {part: bus.yaml}\n")
