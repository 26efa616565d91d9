"""A sweep from start to finish."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from cosim.errors import InputError
from cosim.explore.cluster import ClusterWorkers
from cosim.explore.definition import read_sweep
from cosim.explore.local import LocalWorkers
from cosim.explore.points import Planner, Point
from cosim.explore.runner import Fate, Runner, Workers
from cosim.explore.search import Searcher
from cosim.explore.standings import Standing, rank
from cosim.explore.tables import write_tables
from cosim.report.sweep import write_sweep_report
from cosim.results.files import RESULT
from cosim.results.folder import hold_folder


class Exploration:
    """Making one reads and checks the sweep, and raises `InputError` for whatever is wrong."""

    def __init__(self, reference: str, plugins: Sequence[Path] = ()) -> None:
        self.sweep = sweep = read_sweep(reference)
        planner = Planner(sweep, plugins)
        self._searcher = Searcher(planner) if sweep.file.search else None
        self._grid = [] if sweep.file.search else planner.grid()
        self.notes = list(planner.notes)

    @property
    def size(self) -> int:
        """How many different points there are. A search may end with fewer."""
        file = self.sweep.file
        if file.search:
            return file.search.trials * len(file.seeds or (0,))
        return len({point.key for candidate in self._grid for point in candidate.points})

    def run(
        self, folder: Path, workers: Workers, on_fate: Callable[[Point, Fate], None]
    ) -> list[Standing]:
        """Run the points that `folder` lacks, and write its tables and report. Closes `workers`."""
        with closing(workers), hold_folder(folder):
            if (folder / RESULT).exists():
                raise InputError(f"{folder}: holds a run. Choose another folder with --out.")
            runner = Runner(folder, workers, on_fate)
            if self._searcher is None:
                runner.run(point for candidate in self._grid for point in candidate.points)
            candidates = self._grid if self._searcher is None else self._searcher.run(runner)
            standings = rank(self.sweep, candidates, runner.fates)
            write_tables(self.sweep, standings, folder)
            write_sweep_report(folder)
        return standings


def open_workers(jobs: int | None, scheduler: str | None, notify: Callable[[str], None]) -> Workers:
    if scheduler is None:
        return LocalWorkers(jobs)
    if jobs is not None:
        raise InputError("--jobs counts local workers, and --scheduler brings its own. Give one.")
    return ClusterWorkers(scheduler, notify)
