import shutil

import pytest

from cosim.physics.backends import open_backend, open_gpu
from tests.gpu.double import StrictCupy


@pytest.fixture(scope="session")
def cupy():
    return pytest.importorskip("cupy", reason="CuPy is not installed")


@pytest.fixture(scope="session")
def double(cupy, tmp_path_factory):
    if shutil.which("g++") is None:
        pytest.skip("g++ is not installed, so the CUDA source cannot be compiled for the host")
    return StrictCupy(cupy, tmp_path_factory.mktemp("kernels"))


@pytest.fixture
def pretend(double, monkeypatch, tmp_path_factory):
    """Gives the product the strict double when it imports CuPy, and a cache of its own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setattr("cosim.physics.backends.import_module", {"cupy": double}.get)
    return double


@pytest.fixture(params=["host", pytest.param("card", marks=pytest.mark.gpu)])
def gpu(request):
    """The GPU back end: on the double, or under `-m gpu` on a real card."""
    if request.param == "host":
        request.getfixturevalue("pretend")
        return open_backend("gpu")
    try:
        open_gpu()
    except LookupError as error:
        pytest.skip(str(error))
    return open_backend("gpu")
