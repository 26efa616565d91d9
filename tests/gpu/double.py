"""A strict stand-in for CuPy, on NumPy.

It offers only names and keywords that the installed CuPy has. It refuses any mixing of host and
device arrays, and any implicit copy to the host. It counts the explicit ones.
"""

import inspect
from collections import Counter
from types import SimpleNamespace

import numpy as np

from tests.gpu.host import HostModule

OPERATORS = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul"]
OPERATORS += ["and", "or", "xor", "lshift", "rshift"]
PLAIN = ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "getitem", "setitem"]
IMPLICIT = ["array", "bool", "int", "float", "index"]
FACTS = {"shape", "dtype", "size", "ndim", "flags", "nbytes", "itemsize"}
COPIES_TO_HOST = {"get", "item", "tolist", "tobytes"}
UNFILLED = {"empty", "empty_like"}


def unwrap(value):
    if isinstance(value, DeviceArray):
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value


def wrap(value):
    """As in CuPy, even a single number stays on the device."""
    if isinstance(value, np.ndarray | np.generic):
        return DeviceArray(np.asarray(value))
    return tuple(map(wrap, value)) if isinstance(value, tuple) else value


def on_device(function, real=None):
    def call(*arguments, **keywords):
        if inspect.isfunction(real):
            inspect.signature(real).bind(*arguments, **keywords)
        keywords = {key: unwrap(value) for key, value in keywords.items()}
        return wrap(function(*unwrap(arguments), **keywords))

    return call


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None
    real_type = None

    def __init__(self, values):
        self._values = values

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __array_function__(self, function, *_):
        raise TypeError(f"numpy.{function.__name__} was given a device array")

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(self.real_type, name)
        if name in COPIES_TO_HOST:
            raise TypeError(f".{name} copies to the host behind the back end's back")
        value = getattr(self._values, name)
        return value if name in FACTS else on_device(value) if callable(value) else wrap(value)


def _refuse(*_, **__):
    raise TypeError("a device array was implicitly copied to the host")


for _name in (*PLAIN, *(side + name for name in OPERATORS for side in ("", "r", "i"))):
    setattr(DeviceArray, f"__{_name}__", on_device(getattr(np.ndarray, f"__{_name}__")))
for _name in IMPLICIT:
    setattr(DeviceArray, f"__{_name}__", _refuse)


class Names:
    def __init__(self, real, ours):
        self._real, self._ours = real, ours

    def __getattr__(self, name):
        real, ours = getattr(self._real, name), getattr(self._ours, name)
        if inspect.ismodule(ours):
            return Names(real, ours)
        if isinstance(ours, type) or not callable(ours):
            return ours
        return on_device(_poisoned(ours) if name in UNFILLED else ours, real)


def _poisoned(allocate):
    def allocate_rubbish(*arguments, **keywords):
        values = allocate(*arguments, **keywords)
        values.fill(np.nan if values.dtype.kind == "f" else 77)
        return values

    return allocate_rubbish


class StrictCupy(Names):
    ndarray = DeviceArray

    def __init__(self, real, folder):
        super().__init__(real, np)
        DeviceArray.real_type = real.ndarray
        self.cuda = SimpleNamespace(
            runtime=SimpleNamespace(
                getDeviceCount=lambda: 1,
                getDevice=lambda: 0,
                getDeviceProperties=lambda _: {"name": b"A double"},
                runtimeGetVersion=lambda: 12090,
                driverGetVersion=lambda: 13000,
            )
        )
        assert all(hasattr(real.cuda.runtime, name) for name in vars(self.cuda.runtime))
        self.transfers = Counter()
        self.launched = Counter()
        self._folder, self._modules = folder, {}

    def asarray(self, values):
        assert isinstance(values, np.ndarray)
        self.transfers.update(to_device=1, bytes_to_device=values.nbytes)
        return DeviceArray(values.copy())

    def asnumpy(self, values):
        if not isinstance(values, DeviceArray):  # CuPy lets a host array through.
            return np.asarray(values)
        self.transfers.update(to_host=1, bytes_to_host=values.nbytes)
        return values._values.copy()

    def RawModule(self, code, options):
        if code not in self._modules:
            self._modules[code] = HostModule(code, self._folder)

        def get_function(name):
            def launch(grid, block, arguments):
                assert 0 < grid[0] < 2**31
                assert 0 < block[0] <= 1024
                assert all(isinstance(value, DeviceArray | np.generic) for value in arguments)
                self.launched[name] += 1
                self._modules[code].launch(name, unwrap(arguments))

            return launch

        return SimpleNamespace(get_function=get_function)
