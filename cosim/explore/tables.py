"""The files that sum a sweep up: `points.csv`, `summary.csv` and `sweep.json`."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from cosim.explore.definition import Sweep
from cosim.explore.points import text_of
from cosim.explore.ranking import RankedDesign
from cosim.explore.runner import POINTS
from cosim.results.files import SWEEP, as_text, write_whole
from cosim.results.measures import MEASURES

FORMAT = 1
POINT_TABLE, DESIGN_TABLE = "points.csv", "summary.csv"


def write_tables(sweep: Sweep, ranking: Sequence[RankedDesign], folder: Path) -> None:
    columns = [column for column in MEASURES if any(column in ranked.means for ranked in ranking)]
    points = list(_points(sweep, ranking))
    tail = ("feasible", "pareto", "folder", "error", "reason")
    point_rows = (
        [
            point["design"],
            *_swept(point["settings"]),
            point["seed"],
            *(point["scores"].get(column) for column in columns),
            *(point[name] for name in tail),
        ]
        for point in points
    )
    _write_csv(folder / POINT_TABLE, ["design", *sweep.keys, "seed", *columns, *tail], point_rows)
    statistics = [f"{column}.{name}" for column in columns for name in ("mean", "std")]
    design_rows = (
        [
            number,
            *_swept(ranked.candidate.settings),
            ranked.finished,
            *(
                values.get(column)
                for column in columns
                for values in (ranked.means, ranked.spreads)
            ),
            ranked.feasible,
            ranked.pareto,
            " ".join(ranked.reasons),
        ]
        for number, ranked in enumerate(ranking)
    )
    headings = ["design", *sweep.keys, "seeds", *statistics, "feasible", "pareto", "reason"]
    _write_csv(folder / DESIGN_TABLE, headings, design_rows)
    index = {
        "format": FORMAT,
        "name": sweep.name,
        "description": sweep.file.description or "",
        "keys": sweep.keys,
        "objectives": sweep.objectives,
        "constraints": [constraint.text for constraint in sweep.constraints],
        "points": points,
    }
    write_whole(folder / SWEEP, (json.dumps(index, indent=2) + "\n").encode())


def _points(sweep: Sweep, ranking: Sequence[RankedDesign]) -> Iterator[dict[str, Any]]:
    for number, ranked in enumerate(ranking):
        candidate = ranked.candidate
        design = {
            "design": number,
            "settings": candidate.settings,
            "feasible": ranked.feasible,
            "pareto": ranked.pareto,
            "reason": " ".join(ranked.reasons) or None,
        }
        if candidate.problem is not None:
            lack = {"folder": None, "error": candidate.problem, "how": "skipped"}
            for seed in sweep.file.seeds or (None,):
                yield {**design, "seed": seed, **lack, "scores": {}}
        for point, status in zip(candidate.points, ranked.statuses, strict=True):
            yield {
                **design,
                "seed": point.seed,
                "folder": None if status.error else f"{POINTS}/{point.key}",
                "error": status.error,
                "how": status.how,
                "scores": status.scores,
                "warnings": status.warnings,
            }


def _swept(settings: dict[str, Any]) -> list[Any]:
    return [
        value if isinstance(value, int | float) else text_of(value) for value in settings.values()
    ]


def _write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in (headings, *rows))
    write_whole(path, text.getvalue().encode())


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return as_text(value) if isinstance(value, str) else value
