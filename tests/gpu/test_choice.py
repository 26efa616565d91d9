"""How a back end is chosen, and how a card is checked before it is trusted."""

import sys
from pathlib import Path

import numpy as np
import pytest

import cosim
from cosim.physics.backends import open_backend
from cosim.physics.gpu import kernels, parity
from cosim.physics.gpu.backend import GpuBackend
from cosim.training import gpu_trials

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"


@pytest.fixture
def unchecked(pretend, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    pretend.launched.clear()
    return pretend


def test_the_first_use_runs_every_kernel_and_the_second_none(unchecked):
    assert open_backend("auto").name == "gpu"
    assert set(unchecked.launched) == set(kernels.signatures(kernels.source()))
    unchecked.launched.clear()
    assert open_backend("auto").name == "gpu"
    assert not unchecked.launched


def test_another_driver_is_checked_anew(unchecked, monkeypatch):
    open_backend("gpu")
    unchecked.launched.clear()
    monkeypatch.setattr(unchecked.cuda.runtime, "driverGetVersion", lambda: 13010)
    open_backend("gpu")
    assert unchecked.launched


def test_a_fault_in_any_kernel_is_found(unchecked, monkeypatch):
    cpu = open_backend("cpu")
    launch, trials = kernels.Kernels.launch, parity.trials().values()
    for broken in kernels.signatures(kernels.source()):

        def halved(self, name, count, *arguments, broken=broken):
            launch(self, name, count // 2 if name == broken else count, *arguments)

        monkeypatch.setattr(kernels.Kernels, "launch", halved)
        gpu = GpuBackend(unchecked)
        assert not all(parity._agree(trial, cpu, gpu) for trial in trials), broken


def test_a_card_that_differs_is_not_used_until_it_passes(unchecked, monkeypatch, cli):
    def coarse(self, left, right, out=None):
        return self.xp.matmul(self.round_words(left, 10), self.round_words(right, 10), out=out)

    with monkeypatch.context() as patch:
        patch.setattr(GpuBackend, "matmul", coarse)
        with pytest.warns(RuntimeWarning, match="differ from the CPU's in matmul"):
            assert open_backend("auto").name == "cpu"
        assert cli("gpu").exit_code == 1
    with pytest.raises(cosim.InputError, match=r"in matmul\. Run `cosim gpu`"):
        open_backend("gpu")
    assert "agree with the CPU" in cli("gpu", "--steps", 0).output
    assert open_backend("gpu").name == "gpu"


def test_the_command_times_runs_on_both_sides(pretend, monkeypatch, cli, small):
    monkeypatch.setattr(gpu_trials, "TRIALS", {"Tiny": (small, {})})
    ran = cli("gpu", "--steps", 2)
    assert ran.exit_code == 0 and "A double, CuPy" in ran.output
    assert ran.output.splitlines()[-1].count(" ms") == 2
    monkeypatch.setattr(
        GpuBackend, "read_energy", lambda _, array, *__: np.full(array.tiling.tiles, 1e6)
    )
    monkeypatch.setattr(parity, "differing", lambda *_, **__: [])
    assert "differ by over 1%: Tiny" in cli("gpu", "--steps", 2).stderr


def test_a_plugins_block_stays_on_the_cpu_unless_it_says_that_it_need_not(pretend, tmp_path):
    brief = {"training.epochs": 1, "data.train_limit": 100, "data.test_limit": 20}
    text = (EXAMPLE / "sign_rounding.py").read_text("utf-8")
    for flag, side in ((True, "gpu"), (False, "cpu")):
        plugin = tmp_path / f"{side}.py"
        plugin.write_text(text.replace("runs_on_gpu = True", f"runs_on_gpu = {flag}"), "utf-8")
        assert cosim.run(EXAMPLE / "scenario.yaml", brief, plugins=[plugin]).host.backend == side


def test_cupy_without_a_driver_falls_back_under_auto_and_is_refused_under_gpu(
    cupy, cli, small, monkeypatch
):
    def no_driver():
        raise cupy.cuda.runtime.CUDARuntimeError(35)

    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", no_driver)
    assert cosim.run(small).host.backend == "cpu"
    for refused in (cli("run", "quickstart", "--set", "simulation.backend=gpu"), cli("gpu")):
        assert refused.exit_code == 2
        assert "cudaErrorInsufficientDriver" in refused.stderr


def test_without_cupy_the_error_names_the_extras(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert cosim.run(small).host.backend == "cpu"
    with pytest.raises(cosim.InputError, match=r"CuPy is not installed.*cuda12"):
        cosim.run(small, {"simulation.backend": "gpu"})
