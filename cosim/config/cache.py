"""Lets the designs of a sweep share what takes long to read. Outside a sweep nothing is kept."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Value = TypeVar("Value")

_MOST_KEPT = 4
"""The cache is small, since each value may be a whole data set."""

_kept: ContextVar[dict[Hashable, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reusing(kept: dict[Hashable, Any]) -> Iterator[None]:
    """Let `reused` keep its latest values in `kept`, inside this block."""
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)


def reused(key: Hashable, read: Callable[[], Value]) -> Value:
    """Return what `read` gives, which must depend on `key` alone and never be changed."""
    if (kept := _kept.get()) is None:
        return read()
    kept[key] = value = kept.pop(key) if key in kept else read()
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return cast(Value, value)
