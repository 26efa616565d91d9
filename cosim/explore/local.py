"""Worker processes on this machine. Each has a pipe of its own, so one that dies harms no other."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from cosim.explore.inputs import Inputs
from cosim.explore.work import Failure, Outcome, run_batch

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    """The cores that this process may use, which under a scheduler are fewer than all."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers:
    """Processes are started as they are needed. Each computes on one thread."""

    def __init__(self, jobs: int | None = None) -> None:
        self.slots = self.capacity = jobs or cores()
        self._processes: dict[Any, BaseProcess] = {}
        self._busy: dict[Any, int] = {}

    def submit(self, ticket: int, batch: Sequence[Inputs]) -> None:
        pipe = next((it for it in self._processes if it not in self._busy), None) or self._start()
        self._busy[pipe] = ticket
        with suppress(OSError):  # A worker that has died is found by `collect`.
            pipe.send(batch)

    def collect(self) -> tuple[int, Outcome]:
        pipe: Any = wait(list(self._busy))[0]
        try:
            outcome = pipe.recv()
        except (EOFError, OSError):
            code = self._end(pipe)
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            outcome = Failure(
                f"its worker died ({how}). If memory ran out, use fewer --jobs.", is_loss=True
            )
        return self._busy.pop(pipe), outcome

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end(pipe)

    def _start(self) -> Any:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _one_thread():
            process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _end(self, pipe: Any) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode or 0


@contextmanager
def _one_thread() -> Iterator[None]:
    """A BLAS library sizes its pool of threads as it loads, from the environment."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep to act on.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_batch(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
