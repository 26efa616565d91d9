"""A sweep's report: Pareto plots, every design's figures, and a closer look at the front."""

from collections.abc import Sequence
from pathlib import Path

from cosim.errors import InputError
from cosim.report.compare import ALWAYS_SHOWN, MEASURES, bottleneck_of, doubted_in, warnings_of
from cosim.report.designs import Entry, entries, read_index
from cosim.results.files import REPORT, load_result
from cosim.results.model import Result

MOST_DETAILED = 9


def write_sweep_report(folder: Path, exports: Sequence[str] = ()) -> Path:
    """Draw `report.html` from `sweep.json`, and save its figures in the formats `exports`."""
    from cosim.report import run_plots
    from cosim.report.page import export, write_page
    from cosim.report.pareto import pareto, standing
    from cosim.report.style import styled

    index = read_index(folder)
    designs = entries(index)
    front = [entry for entry in designs if entry.pareto]
    detailed = _detailed(folder, front or [entry for entry in designs if entry.finished])
    with styled():
        plots = run_plots.of_several({_name(entry): result for entry, result in detailed})
        if (plot := pareto(designs, list(index.objectives))) is not None:
            plots["pareto"] = plot
        path = write_page(
            folder / REPORT,
            "sweep.html",
            plots,
            index=index,
            designs=designs,
            front=front,
            standing=standing,
            measures=MEASURES,
            columns=[c for c in MEASURES if c in index.objectives or c in ALWAYS_SHOWN],
            detailed=[(it, run, bottleneck_of(run), doubted_in(run)) for it, run in detailed],
            warnings=warnings_of({f"design {it.number}": run for it, run in detailed}),
            failed=[point for point in index.points if point.error is not None],
        )
        export(plots, folder, exports)
    return path


def _name(entry: Entry) -> str:
    return f"design {entry.number} ({', '.join(entry.settings.values())})".removesuffix(" ()")


def _detailed(folder: Path, designs: list[Entry]) -> list[tuple[Entry, Result]]:
    """The first seed of a few designs, spread from the least energy to the most."""
    designs = sorted(designs, key=lambda entry: entry.means.get("energy.total_j", 0))
    if len(designs) > MOST_DETAILED:
        stride = (len(designs) - 1) / (MOST_DETAILED - 1)
        designs = [designs[round(i * stride)] for i in range(MOST_DETAILED)]
    found = []
    for entry in designs:
        try:
            found += [
                (entry, load_result(folder / p.folder)) for p in entry.finished[:1] if p.folder
            ]
        except InputError:
            continue  # A sweep that was shared without its points' folders still has its scores.
    return found
