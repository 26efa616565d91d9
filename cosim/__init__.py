"""Event-driven co-simulation of neural network training on memristor crossbars.

The public interface is what `__all__` lists. Its heavy parts are imported at first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.errors import CosimError, InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.api import run
    from cosim.results.model import Result

__all__ = ["CosimError", "InputError", "Result", "RunError", "__version__", "run"]

_HOMES = {"run": "cosim.api", "Result": "cosim.results.model"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
