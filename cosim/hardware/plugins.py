"""Users' own kinds of block, from installed packages and from files that the user names.

Nothing in a scenario, netlist or part can name code to be run.
"""

import inspect
import re
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from hashlib import blake2b
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, get_args

from cosim.config.training import Scheme
from cosim.errors import InputError
from cosim.hardware.block import Block, BlockSettings
from cosim.hardware.kinds import BUILT_IN, Kinds
from cosim.kernel.component import In, Out
from cosim.kernel.signal import Signal

GROUP = "cosim.blocks"

_Kind = type[Block[Any]]
_SCHEMES = [scheme for scheme in get_args(Scheme) if scheme != "software"]


def load_kinds(plugins: Sequence[Path] = ()) -> Kinds:
    """The built-in kinds, those of installed packages, and those that the files `plugins` define.

    The files are run. Where one defines the kind of an installed package, the file's is used.
    """
    known, homes = dict(BUILT_IN), dict.fromkeys(BUILT_IN, "cosim itself")
    for path in map(Path, plugins):
        for block in _blocks_in(path):
            if known.setdefault(block.kind, block) is not block:
                raise InputError(
                    f"{path}: {block.__name__} has the kind '{block.kind}', which "
                    f"{homes[block.kind]} already defines. Give it another."
                )
            homes[block.kind] = str(path)
    return _WithInstalled(known)


class _WithInstalled(Mapping[str, _Kind]):
    """A package is imported only when its kind is used, so a broken one stops no other run."""

    def __init__(self, known: Kinds) -> None:
        self._known = known

    def __getitem__(self, kind: str) -> _Kind:
        if kind in self._known:
            return self._known[kind]
        return _installed(kind)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self._known, *sorted(entry_points(group=GROUP).names)]))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _installed(kind: str) -> _Kind:
    entries = list(entry_points(group=GROUP, name=kind))
    if not entries:
        raise KeyError(kind)
    place = " and ".join(map(_package, entries)) + f": the entry point '{kind}'"
    if len({entry.value for entry in entries}) > 1:
        raise InputError(f"{place} is declared by each. Uninstall all but one.")
    try:
        block = entries[0].load()
    except (Exception, SystemExit) as error:
        message = f"cannot be loaded ({type(error).__name__}: {error}). Mend or reinstall it."
        raise InputError(f"{place} {message}") from None
    if not _is_block(block) or getattr(block, "kind", None) != kind:
        raise InputError(f"{place} should name a subclass of cosim.Block whose kind is '{kind}'.")
    return _checked(block, _package(entries[0]))


def _package(entry: EntryPoint) -> str:
    return f"package {entry.dist.name if entry.dist else entry.module}"


def _blocks_in(path: Path) -> list[_Kind]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if path.suffix.lower() != ".py":
        raise InputError(f"{path}: a plugin is a Python file. Name one that ends in .py.")
    if b"\0" in source:
        raise InputError(f"{path}: holds null bytes, as UTF-16 does. Save it as UTF-8.")
    try:
        module = _run(source, str(path.resolve()))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
        line, what = lines[-1] if lines else None, str(error)
        if isinstance(error, SyntaxError) and line is None:
            line, what = error.lineno, error.msg
        raise InputError(
            f"{path}{f':{line}' if line else ''}: the plugin stopped with "
            f"{type(error).__name__}: {what}. Mend the file."
        ) from None
    own = [
        value
        for value in vars(module).values()
        if _is_block(value) and value.__module__ == module.__name__ and "kind" in vars(value)
    ]
    if not own:
        raise InputError(
            f"{path}: defines no kind of block. "
            "Write a subclass of cosim.Block that sets its own, as in kind = 'my_block'."
        )
    return [_checked(block, str(path)) for block in own]


@cache
def _run(source: bytes, filename: str) -> ModuleType:
    """Run a file once for each content that it has."""
    digest = blake2b(source + filename.encode(), digest_size=8).hexdigest()
    module = ModuleType(f"cosim_plugin_{digest}")
    module.__file__ = filename
    sys.modules[module.__name__] = module  # pydantic and dataclasses look annotations up here.
    exec(compile(source, filename, "exec"), vars(module))
    return module


def _is_block(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Block)


def _checked(block: _Kind, place: str) -> _Kind:
    if problems := [f"{place}: {block.__name__} {fault}" for fault in _faults(block)]:
        raise InputError(*problems)
    return block


def _faults(block: Any) -> Iterator[str]:
    if not isinstance(block.kind, str) or not re.fullmatch(r"[a-z_][a-z0-9_]*", block.kind):
        yield f"has the kind {block.kind!r}. Use lower-case letters, digits and '_'."
    if inspect.isabstract(block):
        yield f"lacks methods. Define {', '.join(sorted(block.__abstractmethods__))}."
    ports = getattr(block, "ports", None)
    if not (ports and isinstance(ports, Mapping) and all(map(_is_port, ports.values()))):
        yield "needs its ports, as in ports = {'in': In(Gradient), 'out': Out(Gradient)}."
    if block.scheme not in (None, *_SCHEMES):
        yield f"has the scheme {block.scheme!r}. Choose from: {', '.join(_SCHEMES)}."
    settings = getattr(block, "settings_type", None)
    if not (isinstance(settings, type) and issubclass(settings, BlockSettings)):
        yield "needs a settings_type. Set it to cosim.BlockSettings, or to a subclass."


def _is_port(port: object) -> bool:
    carries = port.carries if isinstance(port, In | Out) else None
    return isinstance(carries, type) and issubclass(carries, Signal)
