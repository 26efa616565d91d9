"""Sums a search up, and writes its folder: `chip.yaml`, `design.json` and the report."""

import io
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError

from cosim.designer.brief import Brief
from cosim.designer.stages import Designer
from cosim.designer.trials import ACCURACY, ERROR, Bench, Trial
from cosim.errors import InputError
from cosim.explore.goals import pareto_front
from cosim.explore.runner import POINTS, Workers, check_points_folder
from cosim.report.design import sentences, write_design_report
from cosim.results import ownership
from cosim.results.design import ChipDesign, Decision, TriedChip
from cosim.results.files import (
    CHIP,
    DESIGN,
    DIAGNOSIS,
    REPORT,
    RESULT,
    SWEEP,
    load_record,
    write_whole,
)
from cosim.results.folder import hold_folder, refuse_holding
from cosim.results.measures import MEASURES

_FILES = {CHIP: ownership.CHIP, DESIGN: ownership.DESIGN, REPORT: ownership.REPORT}
_BINDS = 0.85
"""A limit binds if the winner comes within this share of it."""


def design_into(
    folder: Path,
    brief: Brief,
    workers: Workers,
    seconds: float,
    overwrite: bool,
    progress: Callable[[str], None] = lambda _: None,
) -> ChipDesign:
    """Search, with the runs that `folder` holds, and write the outcome. Closes `workers`."""

    def claim() -> None:
        refuse_holding(folder, RESULT, SWEEP, DIAGNOSIS)
        check_points_folder(folder)
        files = {folder / name: kind for name, kind in _FILES.items()}
        ownership.claim(files, overwrite=True)
        ownership.claim(files, overwrite=_goes_on(folder, brief) or overwrite)

    with closing(workers), hold_folder(folder, claim):
        design = _summed_up(Designer(Bench(brief, folder, workers, seconds, progress)))
        claim()
        write_whole(folder / CHIP, chip_text(design).encode())
        write_whole(folder / DESIGN, (design.model_dump_json(indent=2) + "\n").encode())
        write_design_report(folder, design)
    return design


def _goes_on(folder: Path, brief: Brief) -> bool:
    """Return whether the folder's design is of the same request. An edited chip is refused."""
    try:
        earlier = load_record(folder / DESIGN, ChipDesign, "design")
    except InputError:
        return False
    if (chip := folder / CHIP).exists() and _settings_in(chip) != earlier.scenario:
        fix = "Move it, or give another --out."
        raise InputError(f"{chip}: has been edited, so it is never replaced. {fix}")
    asked = brief.scenario["name"], brief.objective, tuple(own.text for own in brief.constraints)
    is_same = asked == (earlier.name, earlier.objective, earlier.constraints)
    return is_same and math.isclose(earlier.max_loss, 100 * brief.max_loss)


def _settings_in(file: Path) -> Any:
    with suppress(YAMLError, ValueError, OSError):
        return YAML(typ="safe").load(file.read_text("utf-8"))


def _summed_up(designer: Designer) -> ChipDesign:
    start, winner, misses, test = designer.run()
    bench, brief, choices = designer.bench, designer.brief, winner.request.choices
    quality = ACCURACY if brief.trains else ERROR
    goals = {column: MEASURES[column].best for column in (brief.objective, quality)}
    sound = [t for t in bench.trials.values() if not t.problems and goals.keys() <= t.scores.keys()]
    is_on_front = pareto_front([trial.scores for trial in sound], goals)
    front = {trial.key for trial, is_on in zip(sound, is_on_front, strict=True) if is_on}

    def tried(trial: Trial) -> TriedChip:
        return TriedChip(
            label=trial.request.label,
            scores=dict(trial.scores),
            reasons=tuple(reason for reason, _ in bench.misses(trial)),
            pareto=trial.key in front,
            folder=f"{POINTS}/{trial.key}",
        )

    decisions = []
    for key, why in choices.reasons.items():
        value, others = choices.usual(key, -1 if brief.scenario.get("layers") else bench.layers)
        decisions.append(Decision(key=key, value=value, by_layer=others, why=why))
    aim = {key: value for key, value in bench.common.items() if key.startswith("training.")}
    if bench.was_cut_short:
        designer.notes.append("Time ran out. A longer search in the same folder keeps these runs.")
    return ChipDesign(
        name=bench.plan.design.scenario.name,
        objective=brief.objective,
        quality=quality,
        max_loss=round(100 * brief.max_loss, 9),
        constraints=tuple(constraint.text for constraint in brief.constraints),
        is_met=not misses,
        limits=(*misses, *_limits(bench, winner)),
        scenario={"format": 1} | brief.settings(bench.overrides(choices) | aim),
        decisions=tuple(decisions),
        start=tried(start),
        winner=tried(winner),
        tried=tuple(map(tried, bench.trials.values())),
        test=test,
        runs=len(bench.runner.statuses),
        notes=tuple(designer.notes),
    )


def _limits(bench: Bench, winner: Trial) -> Iterator[str]:
    for limit in bench.limits:
        value = winner.scores.get(limit.column)
        if value and limit.holds(winner.scores) and _BINDS < value / limit.bound < 1 / _BINDS:
            yield f"The limit {limit.text} binds, as it has {MEASURES[limit.column].text(value)}."
    result, name = winner.result, bench.brief.minimise
    assert result is not None
    whole = result.latency.by_component, result.energy.by_component
    each = result.inference.latency_by_component, result.inference.energy_by_component
    times_s, joules = whole if bench.brief.trains else each
    if name == "time":
        yield f"The block that works longest is {max(times_s, key=times_s.__getitem__)}."
        return
    parts = joules if name == "energy" else result.area.by_component
    largest = sorted(parts, key=parts.__getitem__, reverse=True)[:3]
    shares = ", ".join(f"{block} ({parts[block] / sum(parts.values()):.0%})" for block in largest)
    yield f"Most of its {name} goes to {shares}."


def chip_text(design: ChipDesign) -> str:
    """Return the scenario as YAML, with each choice under its reason."""
    root = _commentable(design.scenario, 0)
    of_layers = []
    for decision in design.decisions:
        *path, name = decision.key.split(".")
        if decision.value is None:
            of_layers.append(f"{decision.key.removeprefix('layers.')}: {decision.why}")
            continue
        section = root
        for word in path:
            section = section[word]
            section.fa.set_block_style()
        why = decision.why + " Some layers differ, below." * bool(decision.by_layer)
        section.yaml_set_comment_before_after_key(name, _wrapped([why]), indent=2 * len(path))
    if any(decision.by_layer for decision in design.decisions):
        lead = "Each layer took the steps that paid there, for the error that they add."
        root.yaml_set_comment_before_after_key("layers", _wrapped([lead, *of_layers]))
    root.yaml_set_start_comment(_wrapped(["Found by cosim design.", *sentences(design)]))
    yaml, text = YAML(), io.StringIO()
    yaml.width = 4096
    yaml.indent(sequence=4, offset=2)
    yaml.dump(root, text)
    return text.getvalue()


def _wrapped(paragraphs: Sequence[str]) -> str:
    return "\n".join(line for text in paragraphs for line in textwrap.wrap(text, 92))


def _commentable(value: Any, depth: int) -> Any:
    """What lies below a section's own keys is written on one line."""
    if isinstance(value, dict):
        found: Any = CommentedMap({key: _commentable(own, depth + 1) for key, own in value.items()})
    elif isinstance(value, list | tuple):
        found = CommentedSeq([_commentable(own, depth + 1) for own in value])
    else:
        return value
    if depth > 1:
        found.fa.set_flow_style()
    return found
