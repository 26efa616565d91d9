"""Event-driven co-simulation of neural network training on memristor crossbars.

The public interface is what `__all__` lists. Its heavy parts are imported at first use.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.aliases import ReleasedModules
from cosim.errors import CosimError, InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.api import run, save
    from cosim.config.quantities import (
        Amperes,
        Count,
        Joules,
        Seconds,
        SquareMetres,
        Volts,
        Watts,
        in_units,
    )
    from cosim.hardware.block import Block, BlockSettings, CostOnly
    from cosim.hardware.context import Footprint
    from cosim.hardware.interface import Params
    from cosim.hardware.job import Datapath
    from cosim.hardware.roles import WeightStore, WeightWriter
    from cosim.hardware.signals import (
        Codes,
        Command,
        Currents,
        Digital,
        Done,
        Gradient,
        Message,
        Operands,
        PulseList,
        Pulses,
        Readings,
        Requests,
        Results,
        Sums,
        Vectors,
        Voltages,
    )
    from cosim.kernel.ports import In, LayerBinding, Out
    from cosim.kernel.transaction import Cost
    from cosim.physics.device import Device
    from cosim.physics.device_settings import DeviceSettings, Varied
    from cosim.physics.laws.filament import Filament
    from cosim.physics.wires.exact import solve_array
    from cosim.results.model import Result
    from cosim.studies import design, diagnose, sweep

__all__ = [
    "Amperes",
    "Block",
    "BlockSettings",
    "Codes",
    "Command",
    "CosimError",
    "Cost",
    "CostOnly",
    "Count",
    "Currents",
    "Datapath",
    "Device",
    "DeviceSettings",
    "Digital",
    "Done",
    "Filament",
    "Footprint",
    "Gradient",
    "In",
    "InputError",
    "Joules",
    "LayerBinding",
    "Message",
    "Operands",
    "Out",
    "Params",
    "PulseList",
    "Pulses",
    "Readings",
    "Requests",
    "Result",
    "Results",
    "RunError",
    "Seconds",
    "SquareMetres",
    "Sums",
    "Varied",
    "Vectors",
    "Voltages",
    "Volts",
    "Watts",
    "WeightStore",
    "WeightWriter",
    "__version__",
    "design",
    "diagnose",
    "in_units",
    "run",
    "save",
    "solve_array",
    "sweep",
]

sys.meta_path.insert(0, ReleasedModules())

# All other names are types of signal.
_HOMES = {
    **dict.fromkeys(
        ("Amperes", "Count", "Joules", "Seconds", "SquareMetres", "Volts", "Watts", "in_units"),
        "cosim.config.quantities",
    ),
    "Block": "cosim.hardware.block",
    "BlockSettings": "cosim.hardware.block",
    "Cost": "cosim.kernel.transaction",
    "CostOnly": "cosim.hardware.block",
    "Datapath": "cosim.hardware.job",
    "Device": "cosim.physics.device",
    "DeviceSettings": "cosim.physics.device_settings",
    "Filament": "cosim.physics.laws.filament",
    "Footprint": "cosim.hardware.context",
    "In": "cosim.kernel.ports",
    "LayerBinding": "cosim.kernel.ports",
    "Out": "cosim.kernel.ports",
    "Result": "cosim.results.model",
    "Varied": "cosim.physics.device_settings",
    "Params": "cosim.hardware.interface",
    "WeightStore": "cosim.hardware.roles",
    "WeightWriter": "cosim.hardware.roles",
    **dict.fromkeys(("design", "diagnose", "sweep"), "cosim.studies"),
    "run": "cosim.api",
    "save": "cosim.api",
    "solve_array": "cosim.physics.wires.exact",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'cosim' has no attribute '{name}'")
    return getattr(import_module(_HOMES.get(name, "cosim.hardware.signals")), name)
