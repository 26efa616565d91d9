"""Figures that stay on the device until the host needs one. All of them then come in one copy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cosim.physics.types import Array


class Later:
    """A figure that is still on the device. It is fetched when it is first used."""

    __slots__ = ("fetch", "value")
    value: Any

    def __init__(self, fetch: Callable[[], None]) -> None:
        self.fetch = fetch

    def __getitem__(self, index: Any) -> Any:
        return now(self)[index]

    def __bool__(self) -> bool:
        return bool(now(self))

    def __array__(self, *_: Any, **options: Any) -> Array:
        return np.asarray(now(self))


def now(figure: Any) -> Any:
    """Return a figure itself, whether or not a `Later` stands in for it."""
    if not isinstance(figure, Later):
        return figure
    if not hasattr(figure, "value"):
        figure.fetch()
    return figure.value


class Gathering:
    """The part of a `Backend` that puts off the host's work on the device's arrays."""

    xp: Any
    to_host: Callable[[Array], Array]
    _waiting: list[tuple[Later, Callable[..., Any], tuple[Any, ...]]] | None = None

    @property
    def is_gathering(self) -> bool:
        return self._waiting is not None

    @contextmanager
    def gathering(self) -> Iterator[None]:
        self._waiting = []
        try:
            yield
            self._fetch()
        finally:
            self._waiting = None

    def later(self, find: Callable[..., Any], *figures: Any) -> Any:
        if self._waiting is None:
            return find(*map(self._on_host, figures))
        self._waiting.append((result := Later(self._fetch), find, figures))
        return result

    def _on_host(self, figure: Any) -> Any:
        return self.to_host(figure) if isinstance(figure, self.xp.ndarray) else now(figure)

    def _fetch(self) -> None:
        assert self._waiting is not None
        xp, waiting, self._waiting = self.xp, self._waiting, None
        arrays = [own for *_, figures in waiting for own in figures if isinstance(own, xp.ndarray)]
        words = [xp.ascontiguousarray(own).reshape(-1).view(np.uint8) for own in arrays]
        left = memoryview(self.to_host(xp.concatenate(words)) if words else b"")
        copies = {}
        for own, size in zip(arrays, map(len, words), strict=True):
            copies[id(own)] = np.frombuffer(left[:size], own.dtype).reshape(own.shape).copy()
            left = left[size:]
        for result, find, figures in waiting:
            result.value = find(*(now(copies.get(id(own), own)) for own in figures))
        self._waiting = []
