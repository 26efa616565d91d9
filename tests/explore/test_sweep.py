import json
import shutil

import numpy as np
import pytest

import cosim
from cosim.config.library import ROOT, shipped
from cosim.explore import points, sweep
from cosim.explore.sweep import Exploration
from cosim.explore.workers import Failure, run_batch
from cosim.results.folder import hold_folder
from tests.explore.support import BRIEF, FRAGILE, Inline, explore, rows, write_sweep
from tests.helpers import save_data

GRID = {"hardware.adc.bits": [3, 8], "hardware.adc.columns_per_adc": [1, 16]}


@pytest.fixture
def inline(monkeypatch):
    monkeypatch.setattr(sweep, "LocalWorkers", lambda jobs: Inline())
    monkeypatch.setattr(sweep, "write_sweep_report", lambda folder: None)


@pytest.fixture(scope="module")
def finished(small, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    hows = explore(write_sweep(folder, small, grid=GRID, seeds=[0, 1]), folder / "out")
    return folder, hows


def test_points_that_differ_in_timing_share_a_training(finished):
    assert finished[1] == ["trained", "trained", "replayed", "replayed"] * 2


def test_a_row_holds_what_a_run_of_its_settings_gives(finished, small):
    out = finished[0] / "out"
    row = rows(out / "points.csv")[3]
    assert [row[key] for key in (*GRID, "seed")] == ["3", "16", "1"]
    run = cosim.run(small, {**BRIEF, **{key: int(row[key]) for key in (*GRID, "seed")}})
    assert float(row["accuracy.test"]) == run.accuracy.test
    assert float(row["latency.total_s"]) == run.latency.total_s
    assert float(row["energy.total_j"]) == run.energy.total_j
    assert float(row["area.total_m2"]) == run.area.total_m2
    assert cosim.run(out / row["folder"] / "result.json").energy == run.energy


def test_the_summary_has_mean_and_spread_over_seeds(finished):
    each = rows(finished[0] / "out/points.csv")
    for design in rows(finished[0] / "out/summary.csv"):
        energy = [float(row["energy.total_j"]) for row in each if row["design"] == design["design"]]
        assert design["seeds"] == str(len(energy)) == "2"
        assert float(design["energy.total_j.mean"]) == pytest.approx(np.mean(energy), abs=0)
        assert float(design["energy.total_j.std"]) == pytest.approx(np.std(energy, ddof=1), abs=0)


def test_a_widened_sweep_runs_only_what_is_missing_or_damaged(finished, small, tmp_path):
    out = shutil.copytree(finished[0] / "out", tmp_path / "out")
    (out / rows(out / "points.csv")[0]["folder"] / "result.json").write_text('{"format": 1')
    grid = {"hardware.adc.bits": [3], "hardware.adc.columns_per_adc": [1, 4, 16]}
    hows = explore(write_sweep(tmp_path, small, grid=grid, seeds=[0]), out)
    assert hows == ["trained", "replayed", "kept"]


def test_constraints_and_objectives_rerank_without_running(finished, small, tmp_path, cli, inline):
    out = shutil.copytree(finished[0] / "out", tmp_path / "out")
    designs = rows(out / "summary.csv")
    limit = max(float(design["area.total_m2.mean"]) for design in designs) * 0.999
    goals = {"objectives": {"Latency": "min"}, "constraints": [f"area < {limit * 1e6} mm2"]}
    file = write_sweep(tmp_path, small, grid=GRID, seeds=[0, 1], **goals)
    result = cli("sweep", file, "--out", out)
    assert "8 points (8 kept)" in result.stdout
    assert "mm2: hardware.adc.bits=3, hardware.adc.columns_per_adc=1." in result.stdout
    designs = rows(out / "summary.csv")
    assert [design["feasible"] for design in designs] == ["true", "true", "false", "true"]
    assert [design["pareto"] for design in designs] == ["true", "false", "false", "false"]
    assert json.loads((out / "sweep.json").read_text())["objectives"] == {"latency.total_s": "min"}


def test_a_key_follows_contents_and_code_but_not_folders(small, tmp_path, monkeypatch):
    def key(name, labels=(0, 1), area="1500 um2", plugin=FRAGILE):
        folder = tmp_path / name
        folder.mkdir()
        save_data(folder / "data.npz", np.eye(2), np.array(labels))
        part = (ROOT / "components/adc/sar-8bit.yaml").read_text().replace("1500 um2", area)
        (folder / "adc.yaml").write_text(part)
        (folder / "plugin.py").write_text(plugin)
        base = {"data": {"path": "data.npz"}, "network": [{"dense": {"units": 2}}]}
        file = write_sweep(folder, base, grid={"hardware.adc.part": ["adc.yaml"]})
        (design,) = points.SweepPlanner(sweep.read_sweep(str(file)), [folder / "plugin.py"]).grid()
        return design.points[0].key

    first = key("a")
    assert key("moved") == first
    others = [key("b", labels=(1, 0)), key("c", area="1 um2"), key("d", plugin=FRAGILE + "#")]
    monkeypatch.setattr(points, "code_digest", lambda: "edited")
    assert len({first, *others, key("e")}) == 5


def test_a_file_that_changes_midway_fails_its_points(small, tmp_path):
    data = shutil.copy(small["data"]["path"], tmp_path)
    exploration = Exploration(str(write_sweep(tmp_path, small, set={"data.path": data})))
    save_data(data, np.eye(2), np.arange(2))
    (standing,) = exploration.run(tmp_path / "out", Inline(), lambda *_: None)
    assert "has changed since the sweep began" in standing.statuses[0].error


def test_a_worker_with_other_code_refuses(small, tmp_path, monkeypatch):
    monkeypatch.setattr(points, "code_digest", lambda: "edited")
    assert explore(write_sweep(tmp_path, small), tmp_path / "out") == ["failed"]
    assert "another version of cosim" in rows(tmp_path / "out/points.csv")[0]["error"]


def test_a_failed_point_costs_only_itself(small, tmp_path, cli, inline):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    grid, kind = {"hardware.bus.wires": [13, 64]}, {"hardware.bus.kind": "fragile_bus"}
    file = write_sweep(tmp_path, small, grid=grid, set=kind)
    result = cli("sweep", file, "--out", "out", "--plugin", "fragile.py")
    assert result.exit_code == 1
    assert "ValueError: thirteen wires (At hardware.bus.wires=13.)" in result.stderr
    bad, good = rows(tmp_path / "out/points.csv")
    assert (bad["folder"], bad["accuracy.test"], bad["pareto"]) == ("", "", "false")
    assert (good["error"], good["pareto"]) == ("", "true")


def test_a_lost_batch_is_run_again_point_by_point(small, tmp_path):
    def run(batch):
        if any(it.scenario["hardware"]["adc"]["columns_per_adc"] == 2 for it in batch):
            return Failure("its worker died", is_loss=True)
        return run_batch(batch)

    file = write_sweep(tmp_path, small, grid={"hardware.adc.columns_per_adc": [1, 2]})
    workers = Inline(run)
    assert explore(file, tmp_path / "out", workers) == ["trained", "failed"]
    assert [len(batch) for batch in workers.batches] == [2, 1, 1, 1]


def test_cases_cross_the_grid_and_software_is_only_a_reference(small, tmp_path):
    base = {key: value for key, value in small.items() if key != "hardware"}
    cases = [{"name": "=1+1", "set": {"training.scheme": "software"}}, {"name": "a;@b\n-c"}]
    file = write_sweep(tmp_path, base, cases=cases, grid={"training": {"batch_size": [40]}})
    explore(file, tmp_path / "out")
    for table in ("points.csv", "summary.csv"):
        found = rows(tmp_path / "out" / table)
        assert [row["case"] for row in found] == ["'=1+1", "a;'@b -c"]
        assert [row["training.batch_size"] for row in found] == ["40", "40"]
        assert [row["pareto"] for row in found] == ["false", "true"]
    index = json.loads((tmp_path / "out/sweep.json").read_text())
    assert index["points"][0]["settings"] == {"case": "=1+1", "training.batch_size": 40}


def test_a_folder_in_use_or_with_a_run_is_refused(small, tmp_path, cli, inline):
    file = write_sweep(tmp_path, small)
    with hold_folder(tmp_path / "busy"):
        assert "in use" in cli("sweep", file, "--out", "busy").stderr
    (tmp_path / "busy/result.json").touch()
    assert "holds a run" in cli("sweep", file, "--out", "busy").stderr
    for name in ("diagnosis.json", "design.json"):
        next(tmp_path.glob("busy/*.json")).rename(tmp_path / "busy" / name)
        assert f"holds a {name}" in cli("sweep", file, "--out", "busy").stderr


@pytest.mark.validation
@pytest.mark.parametrize("name", shipped("scenarios/sweeps"))
def test_every_point_of_a_shipped_sweep_can_be_built(name):
    assert Exploration(name).size > 1
