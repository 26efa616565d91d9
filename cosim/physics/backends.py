"""Picks the processor that does a run's arithmetic."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from cosim.errors import InputError
from cosim.physics.backend import Backend

if TYPE_CHECKING:
    from cosim.physics.gpu.backend import GpuBackend


def open_backend(choice: str, needs_host: bool = False) -> Backend:
    """Return the back end for `simulation.backend`.

    Under `auto`, that is a GPU if one works and passes its check, unless the design `needs_host`.
    """
    if choice == "gpu" or (choice == "auto" and not needs_host):
        gpu = None
        try:
            return _checked(gpu := open_gpu())
        except LookupError as error:
            if choice == "gpu":
                message = f"simulation.backend: is gpu, but {error}, or set it to auto."
                raise InputError(message) from None
            if gpu is not None:
                warnings.warn(f"The CPU is used, since {error}.", RuntimeWarning, stacklevel=2)
    from cosim.physics.cpu.backend import CpuBackend

    return CpuBackend()


def open_gpu() -> "GpuBackend":
    """Return the GPU back end, unchecked.

    Raises:
        LookupError: If there is none. The message is a reason and a mend.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            cupy = import_module("cupy")
        if not cupy.cuda.runtime.getDeviceCount():
            raise LookupError("no CUDA device was found")
        from cosim.physics.gpu.backend import GpuBackend

        return GpuBackend(cupy)
    except Exception as error:  # CuPy fails in many ways: no driver, card or NVRTC.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            extra = "Install cosim with its extra cuda12 or cuda13"
            raise LookupError(f"CuPy is not installed. {extra}") from None
        raise LookupError(f"CuPy cannot use one ({_brief(error)}). Check the driver") from None


def _checked(gpu: "GpuBackend") -> "GpuBackend":
    from cosim.physics.gpu.parity import differing

    try:
        names = ", ".join(differing(gpu))
    except Exception as error:
        fault = f"the GPU failed its check ({_brief(error)})"
    else:
        if not names:
            return gpu
        fault = f"the GPU's results differ from the CPU's in {names}"
    raise LookupError(f"{fault}. Run `cosim gpu` to check it again")


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
