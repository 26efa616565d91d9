"""Runs the points that a sweep's folder lacks, and keeps each as it finishes."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Literal, Protocol

from cosim.errors import InputError, RunError
from cosim.explore.goals import Scores
from cosim.explore.inputs import Inputs, digest
from cosim.explore.points import Point
from cosim.explore.workers import BatchOutcome, Failure
from cosim.results.files import BREAKDOWN, EPOCHS, RESULT, load_result, write_result
from cosim.results.folder import claim_stored_run
from cosim.results.measures import MEASURES
from cosim.results.model import Result

POINTS = "points"
MAX_BATCH = 32
"""The most points that share one training. It bounds what is redone when a worker dies."""
_HELD_BACK = 8
"""The last batches wait for a free worker, so that they can be split among those yet to come."""


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many batches can run at once. It changes as workers come and go."""

    capacity: int
    """How many batches may be submitted and not yet collected."""

    def submit(self, ticket: int, batch: Sequence[Inputs]) -> None: ...

    def collect(self) -> tuple[int, BatchOutcome] | None:
        """Wait for any batch to end, or else for `slots` to change."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class PointStatus:
    """What became of a point. It was `kept` if an earlier sweep left its result."""

    how: Literal["trained", "replayed", "kept", "failed"]
    scores: Scores
    warnings: tuple[str, ...] = ()
    error: str | None = None
    unbuildable: tuple[str, ...] = ()
    """Why its chip could not be built."""

    @classmethod
    def of(cls, how: Literal["trained", "replayed", "kept"], result: Result) -> "PointStatus":
        values = {column: measure.of(result) for column, measure in MEASURES.items()}
        scores = {column: value for column, value in values.items() if value is not None}
        entries, warnings = result.scenario.get("layers", ()), result.warnings
        if names := ", ".join(own["match"] for own in entries if own.get("digital") == "float"):
            free = f"Some layers run off the chip, and add no time, energy or area: {names}."
            warnings += (free,)
        return cls(how, scores, warnings, unbuildable=result.buildable.problems)


class Runner:
    def __init__(
        self, folder: Path, workers: Workers, on_status: Callable[[Point, PointStatus], None]
    ):
        self.folder = folder
        self.workers = workers
        self.on_status = on_status
        self.statuses: dict[str, PointStatus] = {}
        """The status of each point, by its key."""
        self._tickets = count()

    def run(self, points: Iterable[Point]) -> None:
        """Run the missing points. One that lost its worker is tried once more at the end, alone.

        It may have been short of memory beside others, or queued behind the one that was at fault.
        """
        missing = [p for p in {p.key: p for p in points}.values() if not self._is_known(p)]
        for point in missing:
            claim_stored_run(self.folder / POINTS / point.key, (RESULT, EPOCHS, BREAKDOWN))
        for point, _ in self._run_all(_batches(missing)):
            for _, failure in self._run_all([[point]]):
                self._settle(point, PointStatus("failed", {}, error=failure.reason))

    def _run_all(self, batches: Iterable[list[Point]]) -> list[tuple[Point, Failure]]:
        """Run batches, and a failed one again point by point.

        Return the points that lost a worker.
        """
        waiting, lost = deque(batches), []
        running: dict[int, list[Point]] = {}
        while waiting or running:
            while batch := self._next(waiting, len(running)):
                running[ticket := next(self._tickets)] = batch
                self.workers.submit(ticket, [point.inputs for point in batch])
            if (ended := self.workers.collect()) is None:
                continue
            ticket, outcome = ended
            first, *others = batch = running.pop(ticket)
            if not isinstance(outcome, Failure):
                for point, result in zip(batch, outcome, strict=True):
                    self._keep(point, result)
                    self._settle(
                        point, PointStatus.of("trained" if point is first else "replayed", result)
                    )
            elif others:
                waiting.extend([point] for point in batch)
            elif outcome.is_loss:
                lost.append((first, outcome))
            else:
                self._settle(first, PointStatus("failed", {}, error=outcome.reason))
        return lost

    def _next(self, waiting: deque[list[Point]], running: int) -> list[Point] | None:
        """Return the batch to submit now, if any.

        Batches are split so that no worker is left idle.
        """
        if not waiting or running >= self.workers.capacity:
            return None
        free = self.workers.slots - running
        while len(waiting) < free and len(largest := max(waiting, key=len)) > 1:
            waiting.remove(largest)
            waiting += largest[: len(largest) // 2], largest[len(largest) // 2 :]
        if free > 0 or len(waiting[0]) == 1 or len(waiting) > _HELD_BACK:
            return waiting.popleft()
        return None if running else [waiting[0].pop()]  # A cluster may start workers on demand.

    def _is_known(self, point: Point) -> bool:
        if point.key not in self.statuses:
            try:
                result = load_result(self.folder / POINTS / point.key)
            except InputError:  # Missing or damaged, so it is run again.
                return False
            self._settle(point, PointStatus.of("kept", result))
        return True

    def _keep(self, point: Point, result: Result) -> None:
        folder = self.folder / POINTS / point.key
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise RunError(
                f"{folder}: cannot be made ({error.strerror}). Mend that, and run the sweep again."
            ) from None
        write_result(result, folder)

    def _settle(self, point: Point, status: PointStatus) -> None:
        self.statuses[point.key] = status
        self.on_status(point, status)


def _batches(points: Sequence[Point]) -> list[list[Point]]:
    """Group the points that share a training, with the largest group first."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        shared = point.training and digest([point.training, point.inputs.attachments])
        groups.setdefault(shared or point.key, []).append(point)
    batches = [
        group[start : start + MAX_BATCH]
        for group in groups.values()
        for start in range(0, len(group), MAX_BATCH)
    ]
    return sorted(batches, key=len, reverse=True)


def check_points_folder(folder: Path) -> None:
    """Refuse a folder in which something else has the name of the points' folder."""
    if os.path.lexists(points := folder / POINTS) and not points.is_dir():
        raise InputError(f"{points}: is not a folder. Move it, or give another --out.")
