"""Compiles kernels with Numba, and caches each under a digest of all its sources.

Numba compiles the functions that a kernel calls into it, and freezes the constants that it reads.
Any of them may come from another module, but only from one that the kernel's module imports.
"""

import ast
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from cosim import integers

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_IMPORT = re.compile(
    rb"^(?:from [\w.]+ import (?:\([^)]*\)|.*)|import [\w.]+(?: as \w+)?(?=\s))", re.MULTILINE
)
"""This matches the imports at a module's top level. To parse whole files would slow every start."""


def kernel(function: Function, **options: bool) -> Function:
    """Compile `function` at its first call, and keep the result on disk where that is possible."""
    compiled = numba.njit(**_known(_OPTIONS | options))(function)
    # No folder can be written to, the source is missing, or Numba's private cache has changed.
    with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        compiled._cache = _cache_of(function)
    return cast(Function, compiled)


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the private options that this Numba lacks. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {name: options[name] for name in ("nogil", "error_model")}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _cache_of(function: Callable[..., Any]) -> Any:
    """Return a cache that any edit to the kernel's sources ends. Numba's own watches one file."""
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    cache = FunctionCache(function)
    stamp = source_stamp(function.__module__, Path(function.__code__.co_filename))
    cache._cache_file = IndexDataCacheFile(cache.cache_path, cache._impl.filename_base, stamp)
    return cache


def bare(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and so needs no reference counts on its arrays."""
    return kernel(function, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a `bare` function into the kernels that call it. Python cannot call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**_known(_OPTIONS | options))(function))


ceil_div = inline(integers.ceil_div)
"""`integers.ceil_div`, for use inside kernels."""


@cache
def source_stamp(module: str, file: Path) -> str:
    """Return a digest of `module`, which is in `file`, and of what it imports of its package."""
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    found, waiting = {file}, [file]
    while waiting:
        new = _read(root, waiting.pop())[1] - found
        found |= new
        waiting += new
    return hashlib.sha256(b"".join(_read(root, path)[0] for path in sorted(found))).hexdigest()


@cache
def _read(root: Path, file: Path) -> tuple[bytes, frozenset[Path]]:
    """Return a file's digest, and the files of its own package that it imports."""
    source = file.read_bytes()
    package = ".".join(file.relative_to(root).parent.parts)
    names = (name for line in _IMPORT.findall(source) for name in _imported(line, package))
    own = (name for name in names if name.partition(".")[0] == package.partition(".")[0])
    files = (_file_of(root, name) for name in own)
    return hashlib.sha256(source).digest(), frozenset(filter(None, files))


def _imported(line: bytes, package: str) -> Iterator[str]:
    """Yield the dotted name of each module, function or constant that a statement imports."""
    try:
        statement = ast.parse(line).body[0]
    except SyntaxError:  # It is a line of a docstring.
        return
    if isinstance(statement, ast.Import):
        yield from (alias.name for alias in statement.names)
    elif isinstance(statement, ast.ImportFrom):
        origin = resolve_name("." * statement.level + (statement.module or ""), package)
        yield from (f"{origin}.{alias.name}" for alias in statement.names)


@cache
def _file_of(root: Path, name: str) -> Path | None:
    """Return the file of the module `name`, or else of the module that defines `name`."""
    path = root.joinpath(*name.split("."))
    for file in (path / "__init__.py", path.with_suffix(".py")):
        if file.is_file():
            return file
    return _file_of(root, name.rpartition(".")[0]) if "." in name else None
