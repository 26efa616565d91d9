"""cosim leans on a few private parts of Numba and PyTorch, which any release may drop."""

import subprocess
import sys

import pytest

from cosim.physics import jit


def run(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_a_kernel_runs_without_numbas_private_cache_and_options(monkeypatch):
    def double(value):
        return 2 * value

    from numba.core import cpu

    monkeypatch.setitem(sys.modules, "numba.core.caching", None)
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    compiled = jit.bare(double)
    monkeypatch.undo()
    assert "_nrt" not in compiled.targetoptions
    assert compiled(21) == 42


def test_a_numba_without_the_parts_that_kernels_need_is_named():
    done = run(
        "import sys, numba.extending; del numba.core.cgutils; "
        "sys.modules['numba.core.cgutils'] = None; import cosim.physics.cpu.simd"
    )
    assert "has no numba.core.cgutils" in done.stderr and "pip install 'numba<" in done.stderr


def test_a_pytorch_without_a_private_part_is_named(monkeypatch):
    torch = pytest.importorskip("torch")
    from cosim.torch import internals

    monkeypatch.delattr(torch._C, "_current_graph_task_id")
    with pytest.raises(ImportError, match=r"needs torch\._C\._current_graph_task_id.*torch=="):
        internals.check()
