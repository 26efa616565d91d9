"""A finished sweep, as `cosim.sweep` returns it and a notebook shows it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cosim.report.designs import DesignSummary, SweepIndex, columns_of, read_index, summarise
from cosim.results.files import load_result
from cosim.results.measures import MEASURES
from cosim.results.model import Result

_MOST_ROWS = 40


@dataclass(frozen=True, repr=False)
class SweepResult:
    index: SweepIndex
    designs: list[DesignSummary]
    results: dict[int, list[Result]] = field(default_factory=dict)
    """The result of each seed that finished, by the design's number."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        designs = summarise(index := read_index(folder))
        results = {
            design.number: [load_result(folder / str(point.folder)) for point in design.finished]
            for design in designs
        }
        return cls(index, designs, results)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each design, with its settings and its measures' means. pandas takes them."""
        return [
            {
                "design": design.number,
                **design.points[0].settings,
                **{MEASURES[column].name: mean for column, mean in design.means.items()},
                **{"feasible": design.feasible, "pareto": design.pareto},
                "reason": design.points[0].reason,
            }
            for design in self.designs
        ]

    @property
    def front(self) -> list[dict[str, Any]]:
        """The rows of the designs on the Pareto front."""
        return [row for row in self.rows if row["pareto"]]

    def __repr__(self) -> str:
        counts = f"{len(self.designs):,} designs, {len(self.front):,} on the Pareto front"
        return f"<sweep {self.index.name}: {counts}>"

    def _repr_html_(self) -> str:
        from cosim.report.page import filled
        from cosim.report.style import styled
        from cosim.report.sweep_plots import pairs_of, pareto

        index, designs = self.index, self.designs
        shown = [MEASURES[column] for column in columns_of(designs, index.objectives)]
        rows = [["Design", *index.keys, *(measure.title for measure in shown), "Standing"]]
        for own in sorted(designs, key=lambda design: not design.pareto)[:_MOST_ROWS]:
            figures = [m.text(own.means[m.column]) if own.has(m.column) else "-" for m in shown]
            standing = own.points[0].reason or own.standing
            rows.append([str(own.number), *own.settings.values(), *figures, standing])
        with styled():
            pairs = pairs_of(designs, list(index.objectives))
            plots = {"pareto": pareto(designs, pairs)} if pairs else {}
            return filled("sweep_body.html", plots, name=index.name, rows=rows, total=len(designs))
