"""A sweep from start to finish."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from cosim.config.scenario import ScenarioSource
from cosim.errors import InputError
from cosim.explore.definition import read_sweep
from cosim.explore.points import OnChecked, Point, SweepPlanner
from cosim.explore.ranking import RankedDesign, rank
from cosim.explore.runner import POINTS, PointStatus, Runner, Workers, check_points_folder
from cosim.explore.search import Searcher
from cosim.explore.tables import DESIGN_TABLE, POINT_TABLE, write_tables
from cosim.explore.workers import ClusterWorkers, LocalWorkers
from cosim.report.designs import SweepIndex, read_index
from cosim.report.sweep import write_sweep_report
from cosim.results import ownership
from cosim.results.files import DESIGN, DIAGNOSIS, REPORT, RESULT, SWEEP
from cosim.results.folder import discard_figures, hold_folder, refuse_holding

_FILES = {
    SWEEP: ownership.SWEEP,
    POINT_TABLE: ownership.POINTS,
    DESIGN_TABLE: ownership.SUMMARY,
    REPORT: ownership.REPORT,
}


class Exploration:
    """A sweep that has been read and checked. Making one raises `InputError` if it is wrong."""

    def __init__(
        self,
        source: ScenarioSource,
        plugins: Sequence[Path] = (),
        on_checked: OnChecked = lambda done, total: None,
    ) -> None:
        sweep = read_sweep(source)
        planner = SweepPlanner(sweep, plugins)
        self._searcher = Searcher(planner, on_checked) if sweep.file.search else None
        self._grid = [] if sweep.file.search else planner.grid(on_checked)
        self.sweep, self.notes = planner.sweep, list(planner.notes)

    @property
    def size(self) -> int:
        """How many different points there are. A search may end with fewer."""
        file = self.sweep.file
        if file.search:
            return file.search.trials * len(file.seeds or (0,))
        return len({point.key for candidate in self._grid for point in candidate.points})

    def claim(self, folder: Path, overwrite: bool) -> None:
        """Refuse a folder that holds anything but this sweep, whose tables may be written again."""
        if os.path.lexists(folder / RESULT):
            raise InputError(f"{folder}: holds a run's {RESULT}. Choose another folder with --out.")
        refuse_holding(folder, DIAGNOSIS, DESIGN)
        check_points_folder(folder)
        files = {folder / name: kind for name, kind in _FILES.items()}
        ownership.claim(files, overwrite=True)
        if not overwrite and (earlier := _index_in(folder)) and not self._continues(earlier):
            raise InputError(
                f"{folder}: holds another sweep, '{earlier.name}'. "
                "Give another --out, or replace its tables and report with --overwrite."
            )

    def _continues(self, earlier: SweepIndex) -> bool:
        """Return whether this is the earlier sweep: it has its name, or all of its points."""
        own = {f"{POINTS}/{point.key}" for candidate in self._grid for point in candidate.points}
        kept = {point.folder for point in earlier.points if point.folder}
        return earlier.name == self.sweep.name or kept <= own

    def run(
        self,
        folder: Path,
        workers: Workers,
        on_status: Callable[[Point, PointStatus], None],
        overwrite: bool = False,
    ) -> list[RankedDesign]:
        """Run the points that `folder` lacks, and write its tables and report. Closes `workers`."""
        with closing(workers), hold_folder(folder, partial(self.claim, folder, overwrite)):
            runner = Runner(folder, workers, on_status)
            if self._searcher is None:
                runner.run(point for candidate in self._grid for point in candidate.points)
            candidates = self._grid if self._searcher is None else self._searcher.run(runner)
            ranking = rank(self.sweep, candidates, runner.statuses)
            self.claim(folder, overwrite)  # Hours may have passed, and files come.
            before = _index_in(folder)
            write_tables(self.sweep, ranking, folder)
            if before != _index_in(folder):
                ownership.discard(folder / REPORT, ownership.REPORT)
                discard_figures(folder)
            write_sweep_report(folder)
        return ranking


def _index_in(folder: Path) -> SweepIndex | None:
    with suppress(InputError):
        return read_index(folder)
    return None


def open_workers(jobs: int | None, scheduler: str | None, notify: Callable[[str], None]) -> Workers:
    if scheduler is None:
        return LocalWorkers(jobs)
    if jobs is not None:
        raise InputError("--jobs counts local workers, and --scheduler brings its own. Give one.")
    return ClusterWorkers(scheduler, notify)
