"""Runs kernels on several threads, with results that do not depend on how many there are.

Each sum is made whole by one task. BLAS rounds a product differently with each thread count, so it
is held to one. The threads that it would have used run the tasks, so whatever limits BLAS, such as
OMP_NUM_THREADS or a sweep's worker, limits them too.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator
from contextvars import copy_context
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from cosim.integers import ceil_div
from cosim.physics.types import Array

Task = TypeVar("Task")

WORTH_A_THREAD = 1 << 20
"""The steps of a kernel's inner loop that justify a thread. Waking one costs about a tenth of them.
"""

_TASK_PRODUCTS = 1 << 25
_LEAST_LINES = 256
"""The fewest lines in a task. Each packs the whole other factor, at the cost of dozens of lines."""


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SerialBlas(ContextDecorator):
    """A context in which BLAS has one thread. It may be nested, and entered by several threads.

    A whole run stays inside, since BLAS's idle threads would spin on cores that the kernels need.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._held: list[tuple[Any, int]] = []
        self.threads = 1
        """The number of threads that BLAS had outside the context."""

    def __enter__(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                counts = [library.get_num_threads() or 1 for library in _libraries()]
                self.threads = min(counts, default=1)
                pairs = zip(_libraries(), counts, strict=True)
                self._held = [(library, count) for library, count in pairs if count > 1]
                for library, _ in self._held:
                    library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            for library, count in () if self._depth else self._held:
                library.set_num_threads(count)


serial_blas = _SerialBlas()


@lru_cache(maxsize=1)
def _pool(process: int, helpers: int) -> ThreadPoolExecutor:
    """Return the pool of a process. A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(helpers, "cosim")


def each(work: Callable[[Task], object], tasks: Sequence[Task]) -> None:
    """Do `work` on every task, in any order. Threads help only if `work` releases the GIL."""
    if len(tasks) == 1:
        work(tasks[0])
        return
    waiting = iter(tasks)

    def drain() -> None:
        for task in waiting:
            work(task)

    with serial_blas:
        helpers = serial_blas.threads - 1
        started = [
            _pool(os.getpid(), helpers).submit(copy_context().run, drain)
            for _ in range(min(helpers, len(tasks) - 1))
        ]
        try:
            drain()
        finally:
            for _ in waiting:  # After an error or an interrupt, the helpers get no more.
                pass
            for helper in started:
                if not helper.cancel():
                    helper.result()


def spans(count: int, most: int, unit: int = 1) -> list[tuple[int, int]]:
    """Cut `range(count)` into even spans of up to about `most`, at multiples of `unit`."""
    units = ceil_div(count, unit)
    length = unit * ceil_div(units, ceil_div(units, max(most // unit, 1)))
    return [(start, min(start + length, count)) for start in range(0, count, length)]


def shares(count: int, steps: int, unit: int = 1, among: int = 1) -> list[tuple[int, int]]:
    """Cut `range(count)` into a span for each thread that `steps` of work justify.

    `among` such jobs run side by side. Use this only for kernels whose results are the same however
    they are cut.
    """
    if steps < 2 * WORTH_A_THREAD:
        return [(0, count)]
    with serial_blas:
        parts = min(steps // WORTH_A_THREAD, ceil_div(serial_blas.threads, among))
    return spans(count, ceil_div(count, parts) + unit - 1, unit)


def in_slices(work: Callable[[slice], object], count: int, steps: int, unit: int = 1) -> None:
    """Do `work` on the `shares` of `range(count)`."""
    each(lambda span: work(slice(*span)), shares(count, steps, unit))


@serial_blas
def matmul(left: Array, right: Array, out: Array = None) -> Array:
    """Multiply on several threads. The work is cut by size alone, and so always rounds alike."""
    if left.ndim != 2 or right.ndim != 2 or left.size * right.shape[1] < 2 * _TASK_PRODUCTS:
        return np.matmul(left, right, out=out)
    if out is None:
        out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    by_rows, count = len(out) >= out.shape[1], max(out.shape)

    def multiply(span: tuple[int, int]) -> None:
        some = slice(*span)
        if by_rows:
            np.matmul(left[some], right, out=out[some])
        else:
            np.matmul(left, right[:, some], out=out[:, some])

    most = max(_TASK_PRODUCTS * count // (left.size * right.shape[1]), _LEAST_LINES)
    each(multiply, spans(count, most, 16))
    return out
