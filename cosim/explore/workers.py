"""Workers, on this machine or on a Dask cluster. Each runs points that share one training."""

import logging
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from cosim.config.cache import reusing
from cosim.data import named
from cosim.diagnosis.float_network import with_layer_errors
from cosim.errors import CosimError, InputError, RunError, install_advice
from cosim.explore.definition import MAX_POINTS
from cosim.explore.inputs import PLUGIN, PUBLISHED, Attachment, Inputs, code_digest
from cosim.explore.points import installed_digest
from cosim.explore.replay import run_together
from cosim.plugins import load_kinds
from cosim.results.model import Result
from cosim.training.experiment import Experiment
from cosim.training.plan import Plan, make_plan


@dataclass(frozen=True)
class Failure:
    reason: str
    is_loss: bool = False
    """Whether the worker was lost, which need not be the point's fault."""


BatchOutcome = list[Result] | Failure
"""A batch's results, or its failure. The first is of a full run, and the others were replayed."""


class _Memory(threading.local):
    """What a worker has read or worked out from some files, for as long as its points use those."""

    _files: Sequence[Attachment] | None = None

    def of(self, files: Sequence[Attachment]) -> dict[Any, Any]:
        if files != self._files:
            self._files, self._kept = files, dict[Any, Any]()
        return self._kept


_memory = _Memory()


def run_batch(batch: Sequence[Inputs], contents: Mapping[str, bytes] | None = None) -> BatchOutcome:
    """Run some points.

    `contents` holds their files by digest, for a worker that cannot see them.
    """
    try:
        if batch[0].code != code_digest():
            raise RunError(
                "the worker has another version of cosim than the sweep began with. "
                "Install the same one everywhere, and restart the workers."
            )
        with (
            _files(batch[0].attachments, contents) as attachments,
            threadpool_limits(1),
            reusing(_memory.of(batch[0].attachments)),
        ):
            plan = _plan(batch[0], attachments)
            if others := [_plan(inputs, attachments).design for inputs in batch[1:]]:
                results = run_together([plan.design, *others], plan.data())
            else:
                experiment = Experiment(plan.design, plan.data())
                results = [with_layer_errors(experiment, experiment.run(), batch[0].split_samples)]
    except CosimError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory. Use fewer --jobs, or a smaller network, batch or data set.")
    except Exception as error:  # A plugin can raise anything, and it must cost only its point.
        return Failure(f"stopped with {type(error).__name__}: {error}")
    return [
        result.model_copy(update={"scenario": inputs.scenario})
        for result, inputs in zip(results, batch, strict=True)
    ]


def _plan(inputs: Inputs, attachments: Sequence[Attachment]) -> Plan:
    kinds = load_kinds([attachment.path for attachment in attachments if attachment.role == PLUGIN])
    plan = make_plan(inputs.located(attachments), None, kinds)
    if installed_digest(plan.design) != inputs.packages:
        raise RunError(
            "the worker has another version of a plugin's package than the sweep began with. "
            "Install the same one everywhere, and restart the workers."
        )
    return plan


@contextmanager
def _files(
    attachments: Sequence[Attachment], contents: Mapping[str, bytes] | None
) -> Iterator[Sequence[Attachment]]:
    if contents is None:
        for attachment in attachments:
            attachment.check()
        yield attachments
        return
    with TemporaryDirectory(prefix="cosim-") as scratch:
        copies = [
            replace(attachment, folder=Path(scratch, str(n)))
            for n, attachment in enumerate(attachments)
        ]
        for copy in copies:
            for name, content in copy.files:
                (copy.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (copy.folder / name).write_bytes(contents[content])
            if copy.role == PUBLISHED:
                _adopt(copy)
        yield copies


def _adopt(published: Attachment) -> None:
    """Put a published data set in the worker's cache, where a download would, unless it has one."""
    if named.find_local(published.entry):
        return
    cache = named.cache_folder(published.entry)
    cache.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=cache) as scratch:  # Other workers may be doing the same.
        for name, _ in published.files:
            whole = Path(shutil.copy(published.folder / name, scratch))
            whole.replace(cache / whole.name)


_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    """Return the cores that this process may use, which under a scheduler are fewer than all."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers:
    """Processes are started as they are needed. Each does `work` on one thread."""

    def __init__(
        self, jobs: int | None = None, work: Callable[[Any], BatchOutcome] = run_batch
    ) -> None:
        self.slots = self.capacity = jobs or cores()
        self._work = work
        self._processes: dict[Any, BaseProcess] = {}
        self._busy: dict[Any, int] = {}

    def submit(self, ticket: int, batch: object) -> None:
        pipe = (
            next((idle for idle in self._processes if idle not in self._busy), None)
            or self._start()
        )
        self._busy[pipe] = ticket
        with suppress(OSError):  # A worker that has died is found by `collect`.
            pipe.send(batch)

    def collect(self) -> tuple[int, BatchOutcome]:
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
        process = context.Process(target=_serve, args=(theirs, self._work), daemon=True)
        with _one_thread(), _without_main():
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
    """Limit new processes to one thread. A BLAS library reads the environment as it loads."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _without_main() -> Iterator[None]:
    """A new process would run the caller's script again, and it needs nothing from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(pipe: Connection, work: Callable[[Any], BatchOutcome]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the sweep to act on.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


CONNECT_S = 15
RECOUNT_S = 2.0
_POLL_S = 0.02


class ClusterWorkers:
    capacity = MAX_POINTS
    """The scheduler queues all that it is given, and an adaptive cluster grows with that queue."""

    def __init__(self, address: str, notify: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f"--scheduler needs Dask. {install_advice('cluster', 'dask distributed')}"
            ) from None
        # Dask logs tracebacks from its own thread when it loses the scheduler. `_gone` says it.
        for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
            logging.getLogger(name).handlers = [logging.NullHandler()]
        try:
            self._client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers ({error}). "
                "Give the address that it printed, as in tcp://HOST:8786."
            ) from None
        self._address = address
        self._finished = distributed.as_completed(loop=self._client.loop)
        self._killed = distributed.KilledWorker
        self._tickets: dict[Any, int] = {}
        self._files: dict[str, Any] = {}
        self.slots = self._counted = self._count()
        self._counted_s = time.monotonic()
        if not self.slots:
            notify(f"The scheduler at {address} has no workers yet. The sweep waits for them.")

    def submit(self, ticket: int, batch: Sequence[Inputs]) -> None:
        contents = {}
        try:
            for attachment in batch[0].attachments:
                for name, digest in attachment.files:
                    if digest not in self._files:
                        attachment.check()
                        self._files[digest] = self._send((attachment.folder / name).read_bytes())
                    contents[digest] = self._files[digest]
            future = self._task(run_batch, _Sealed(batch), contents, priority=-ticket)
        except (OSError, RuntimeError, CancelledError) as error:
            raise self._gone(error) from None
        self._tickets[future] = ticket
        self._finished.add(future)

    def collect(self) -> tuple[int, BatchOutcome] | None:
        while not self._slots_changed():
            if self._finished.has_ready():
                return self._outcome(next(self._finished))
            time.sleep(_POLL_S)
        return None

    def close(self) -> None:
        with suppress(OSError, CancelledError):  # The scheduler may be gone.
            self._client.close()

    def _slots_changed(self) -> bool:
        """Count the workers.

        They arrive one by one, so a new count stands once it is seen twice.
        """
        if self._finished.has_ready() or time.monotonic() - self._counted_s < RECOUNT_S:
            return False
        before, self._counted, self._counted_s = self._counted, self._count(), time.monotonic()
        if before != self._counted or before == self.slots:
            return False
        self.slots = before
        return True

    def _count(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except Exception as error:  # What is raised depends on how far the client has closed.
            raise self._gone(error) from None

    def _outcome(self, future: Any) -> tuple[int, BatchOutcome]:
        try:
            outcome = future.result()
        except self._killed:
            outcome = Failure("each worker that ran it died. If memory ran out, allow more.", True)
        except (CancelledError, OSError) as error:
            raise self._gone(error) from None
        except Exception as error:
            outcome = Failure(
                f"a worker could not run it ({type(error).__name__}: {error}). "
                "Install the same cosim on every worker."
            )
        future.release()
        return self._tickets.pop(future), outcome

    def _send(self, content: bytes) -> Any:
        """Send a file as a task, which the scheduler can restore when a worker dies."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._task(bytes, content)

    def _task(self, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
        key = f"cosim-{'points' if function is run_batch else 'file'}-{uuid.uuid4().hex}"
        return self._client.submit(function, *arguments, key=key, priority=priority)

    def _gone(self, error: BaseException) -> RunError:
        return RunError(
            f"the scheduler at {self._address} was lost ({type(error).__name__}). "
            "Finished points are kept, so run the sweep again to go on."
        )


class _Sealed(tuple[Inputs, ...]):
    """Dask searches plain lists and tuples for tasks, and rebuilds the dataclasses in them."""
