"""No command replaces an input or a file that cosim did not write, whatever its name."""

import json
import re
import shutil
import signal
from pathlib import Path

import pytest

import cosim
from cosim.cli.main import main
from cosim.config import inputs
from cosim.config.library import ROOT
from cosim.config.scenario import read_scenario
from cosim.explore import sweep
from cosim.results import ownership
from cosim.results.folder import LOCK, RUN_FILES, hold_folder
from cosim.trace.files import FILES as TRACE_FILES
from tests.explore.support import Inline

TABLE = "x,y,label\n" + "".join(f"{n % 2 + n / 50},{n % 3},{'ab'[n % 2]}\n" for n in range(20))
BASE = "data: {path: table.csv}\nnetwork: [dense: {units: 2}]\n"
BASE += "training: {epochs: 1, batch_size: 8, reinit: none}\n"
STUDY = "base: base.yaml\ngrid: {hardware.adc.bits: [4, 8]}\n"
RAMP = "up (uS),down (uS)\n" + "".join(f"{10 + n},{30 - n + n % 2 / 9}\n" for n in range(21))
PULSES = "--pulse-voltage 1.5V --pulse-width 100ns"

LOOK_ALIKES = {
    ".json": '{"format": 1, "accuracy": {"test": 0.9}, "points": [], "totals": []}',
    ".csv": "epoch,design,seed\n1,2,3\n",
    ".html": "<!doctype html>\n<html><body><footer>Mine</footer></body></html>\n",
    ".npz": "PK\x03\x04weights.npy",
    ".yaml": "# A cosim scenario.\nkind: device\nsource: my own fit\n",
    ".svg": '<?xml version="1.0"?>\n<svg><title>accuracy</title></svg>',
    ".pdf": "%PDF-1.4\n/Title (accuracy)",
    ".png": "\x89PNG",
    ".md": "# Notes\n\n| a | b |\n",
    ".vcd": "$version another $end",
    ".dot": 'digraph "mine" { a -> b }',
    ".graphml": "<graphml ></graphml>",
    ".cir": "* cosim's tile, edited\n.end\n",
}

WRITERS = {
    "run base.yaml --out out --overwrite": RUN_FILES,
    "run base.yaml --out out --resume": RUN_FILES,
    "sweep study.yaml --out out --overwrite": "sweep.json points.csv summary.csv report.html",
    "diagnose base.yaml --remedies 0 --out out --overwrite": "diagnosis.json report.html",
    "design chip.yaml --minutes 0.001 --out out --overwrite": "chip.yaml design.json report.html",
    "trace base.yaml --out out --overwrite": TRACE_FILES,
    "export base.yaml out/a.dot --overwrite": "a.dot",
    "export base.yaml out/a.graphml --overwrite": "a.graphml",
    "spice a out/a.cir --overwrite": "a.cir",
    "synth rtl-quickstart out/a.yaml --liberty a.lib --overwrite": "a.yaml",
    "compare a b --html out/a.html --overwrite": "a.html",
    "report out": "report.html",
    "report out --export svg --export pdf": "figures/accuracy.svg figures/accuracy.pdf",
    "init out/a.yaml --overwrite": "a.yaml",
    f"fit ramp.csv {PULSES} --out out/a.yaml --overwrite": "a.yaml a.png",
    "reproduce pulse-response --quick --out out": "pulse-response.svg pulse-response.csv",
}
"""Each command at its most willing, and the files in `out` that it writes."""


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    texts = {"table.csv": TABLE, "base.yaml": BASE, "study.yaml": STUDY, "ramp.csv": RAMP}
    texts["chip.yaml"] = "extends: base.yaml\nnetlist: buildable\ndevice: {part: epiram}\n"
    texts["chip.yaml"] += "training: {target_accuracy: 1%}\n"
    for name, text in texts.items():
        (folder / name).write_text(text)
    cosim.run(
        folder / "base.yaml", {"training": {"scheme": "software", "reinit": None}}, out=folder / "a"
    )
    shutil.copytree(folder / "a", folder / "b")
    return folder


@pytest.fixture(autouse=True)
def project(template, cli, monkeypatch):
    shutil.copytree(template, ".", dirs_exist_ok=True)
    Path("out").mkdir()
    monkeypatch.setattr(sweep, "LocalWorkers", lambda jobs: Inline())
    monkeypatch.setattr(sweep, "write_sweep_report", lambda folder: None)


def files_here():
    return {it: it.read_bytes() for it in Path().rglob("*") if it.is_file() and it.name != LOCK}


def put(name):
    (path := Path(name)).parent.mkdir(exist_ok=True)
    path.write_bytes(LOOK_ALIKES[path.suffix].encode("latin-1"))
    return path


def test_every_command_that_writes_is_tried():
    readers = {"check", "gpu", "list", "schema"}
    assert {command.split()[0] for command in WRITERS} == main.commands.keys() - readers


def written_by(command):
    """Prepare for a command, and return the names of the files that it writes."""
    if command.startswith("report"):
        shutil.copy("a/result.json", "out")
    names = WRITERS[command]
    return names.split() if isinstance(names, str) else [*names]


def everything_here():
    return files_here(), {path for path in Path().rglob("*") if path.name != LOCK}


@pytest.mark.parametrize("command", WRITERS)
def test_a_link_is_never_replaced(cli, command):
    (link := Path("out", written_by(command)[-1])).parent.mkdir(exist_ok=True)
    link.symlink_to("nowhere")
    before, done = everything_here(), cli(*command.split())
    assert (done.exit_code, everything_here()) == (2, before)
    assert str(link) in done.stderr and link.is_symlink()


@pytest.mark.parametrize("command", [command for command in WRITERS if "--resume" not in command])
def test_whatever_a_command_has_read_is_never_replaced(cli, monkeypatch, command):
    """The file passes for cosim's own, and a reader comes upon it as the command starts."""
    path = put(f"out/{written_by(command)[-1]}")
    monkeypatch.setattr(ownership, "is_own", lambda path, kind: True)
    found = main.commands[command.split()[0]]
    work = found.callback
    monkeypatch.setattr(found, "callback", lambda **given: inputs.note_input(path) or work(**given))
    before, done = everything_here(), cli(*command.split())
    assert (done.exit_code, everything_here()) == (2, before)
    assert f"{path}: is an input" in done.stderr


@pytest.mark.parametrize("command", [command for command in WRITERS if "report" not in command])
@pytest.mark.parametrize("place", ["table.csv", "x" * 300])
def test_a_place_that_cannot_be_written_is_bad_input(cli, command, place):
    words = [word.replace("out", place) if word[:3] == "out" else word for word in command.split()]
    before, done = everything_here(), cli(*words)
    assert (done.exit_code, everything_here()) == (2, before)
    assert place in done.stderr


@pytest.mark.parametrize("name", main.commands)
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_gives_the_shells_status(cli, monkeypatch, name, number, status):
    monkeypatch.setattr(main.commands[name], "params", [])
    monkeypatch.setattr(main.commands[name], "callback", lambda: signal.raise_signal(number))
    assert cli(name).exit_code == status
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    "command", [command for command in WRITERS if {"out"} & {*command.split()}]
)
def test_a_folder_in_use_is_refused_with_advice_that_the_command_can_take(cli, command):
    written_by(command)
    with hold_folder(Path("out")):
        before, done = everything_here(), cli(*command.split())
        assert (done.exit_code, everything_here()) == (2, before)
    assert "in use" in done.stderr and ("--out" in done.stderr) == ("--out" in command)


@pytest.mark.parametrize("out", [[], ["--out", "new/trace"]])
def test_a_late_refusal_leaves_no_folder(cli, out):
    before, done = everything_here(), cli("trace", "base.yaml", "--limit", 1, *out)
    assert (done.exit_code, everything_here()) == (2, before)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("", ["--set", "hardware.rtl.part=p.yaml"]),
        ("hardware: {rtl: {part: p.yaml}}", []),
        ("hardware: {rtl: {part: alias.yaml}}", []),
        ("layers: [{match: dense0, hardware: {rtl: {part: p.yaml}}}]", []),
    ],
)
@pytest.mark.parametrize("overwrite", [[], ["--overwrite"]])
def test_synthesis_keeps_a_part_that_its_scenario_uses(cli, text, options, overwrite):
    part = next((ROOT / "components/rtl").glob("*.yaml")).read_text()
    Path("p.yaml").write_text(
        re.sub(r"(?m)^source:.*\n(  .*\n)*", "", part) + "source: cosim synth"
    )
    Path("alias.yaml").symlink_to("p.yaml")
    Path("own.yaml").write_text(f"extends: rtl-quickstart\n{text}")
    before = files_here()
    done = cli("synth", "own.yaml", "p.yaml", "--liberty", "a.lib", *options, *overwrite)
    assert (done.exit_code, files_here()) == (2, before)
    assert "p.yaml: is an input" in done.stderr


def test_a_result_is_an_input_when_a_scenario_extends_it():
    Path("own.yaml").write_text("extends: a/result.json\nseed: 1")
    before = files_here()
    with pytest.raises(cosim.InputError, match=r"result\.json: is an input"):
        cosim.run("own.yaml", out="a", overwrite=True)
    assert files_here() == before


def test_a_file_that_is_read_after_the_claim_is_refused_too():
    with inputs.recording():
        ownership.claim({Path("a/result.json"): ownership.RESULT}, overwrite=True)
        with pytest.raises(cosim.InputError, match="is an input"):
            read_scenario("b/../a/result.json")


@pytest.mark.parametrize("name", ["result.json", "epochs.csv"])
def test_a_sweep_keeps_a_users_file_in_a_points_folder(cli, name):
    assert cli("sweep", "study.yaml", "--out", "out").exit_code == 0
    folder = next(Path("out/points").iterdir())
    (folder / "result.json").unlink()
    path = put(folder / name)
    before, done = files_here(), cli("sweep", "study.yaml", "--out", "out", "--overwrite")
    assert (done.exit_code, files_here()) == (2, before)
    assert str(path) in done.stderr


@pytest.mark.parametrize("command", WRITERS)
def test_a_look_alike_is_named_and_nothing_changes(cli, command):
    for name in written_by(command):
        path = put(f"out/{name}")
        before, done = files_here(), cli(*command.split())
        assert (done.exit_code, files_here()) == (2, before), name
        assert str(path) in done.stderr
        path.unlink()


def test_python_keeps_to_the_same_rule():
    put("out/report.json")
    before = files_here()
    with pytest.raises(cosim.InputError, match=r"report\.json: .* never replaced"):
        cosim.run("base.yaml", out="out", overwrite=True)
    assert files_here() == before


def test_a_sweep_keeps_its_own_file_and_data(cli):
    Path("table.csv").rename("points.csv")
    Path("base.yaml").write_text(BASE.replace("table", "points"))
    Path("sweep.json").write_text(json.dumps({"base": "base.yaml", "grid": {"device.d2d": [0]}}))
    before, done = files_here(), cli("sweep", "sweep.json", "--out", ".", "--overwrite")
    assert (done.exit_code, files_here()) == (2, before)
    assert done.stderr.count("is an input") == 2


def test_cosims_own_file_is_kept_when_it_is_an_input_or_behind_a_link(cli):
    Path("out/report.html").symlink_to("../a/report.html")
    before = files_here()
    assert "is an input" in cli("run", "a/result.json", "--out", "a", "--overwrite").stderr
    assert "is a link" in cli("run", "base.yaml", "--out", "out", "--overwrite").stderr
    assert files_here() == before


@pytest.mark.parametrize(
    "command",
    [
        "trace base.yaml --out out",
        "export base.yaml out/a.dot",
        "export base.yaml out/a.graphml",
        "init out/a.yaml",
    ],
)
def test_own_output_is_replaced_only_when_asked(cli, command):
    assert cli(*command.split()).exit_code == 0
    assert "--overwrite" in cli(*command.split()).stderr
    assert cli(*command.split(), "--overwrite").exit_code == 0


def test_an_edited_template_is_the_users(cli):
    cli("init")
    with Path("scenario.yaml").open("a") as file:
        file.write("seed: 3\n")
    assert cli("init", "--overwrite").exit_code == 2


def test_another_sweep_is_replaced_only_when_asked(cli):
    Path("other.yaml").write_text(STUDY.replace("4, 8", "6"))
    assert cli("sweep", "study.yaml", "--out", "out").exit_code == 0
    before, done = files_here(), cli("sweep", "other.yaml", "--out", "out")
    assert (done.exit_code, files_here()) == (2, before)
    assert cli("sweep", "other.yaml", "--out", "out", "--overwrite").exit_code == 0
    assert json.loads(Path("out/sweep.json").read_text())["name"] == "other"


@pytest.mark.parametrize("command", ["run base.yaml --set seed=1", "sweep study.yaml"])
def test_overwriting_removes_stale_figures_but_not_the_users(cli, command):
    assert cli("report", "a", "--export", "svg", "--export", "pdf").exit_code == 0
    shutil.copy("a/figures/accuracy.svg", "a/figures/for-the-talk.svg")
    put("a/figures/blocks.svg")
    if command.startswith("sweep"):
        for name in RUN_FILES:
            Path("a", name).unlink(missing_ok=True)
    assert cli(*command.split(), "--out", "a", "--overwrite").exit_code == 0
    assert {it.name for it in Path("a/figures").iterdir()} == {"for-the-talk.svg", "blocks.svg"}
    assert not Path("a/report.html").exists()
