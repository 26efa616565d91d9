"""Decides whether a run may use a folder, and takes it up where its checkpoint left off."""

import hashlib
import inspect
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import filterfalse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.checkpoint.file import CheckpointHeader, read_arrays, read_header, unusable
from cosim.config.document import Document
from cosim.config.training import Training
from cosim.data.dataset import Dataset
from cosim.errors import InputError
from cosim.integers import ceil_div
from cosim.netlist.design import Design, Hardware
from cosim.netlist.digital import WEIGHT_MOMENTUM
from cosim.results import ownership
from cosim.results.files import CHECKPOINT, SWEEP
from cosim.results.folder import RUN_FILES
from cosim.training.experiment import Experiment
from cosim.training.plan import Plan, make_plan

_DIFFERENCES_SHOWN = 8


def claim_run(folder: Path, overwrite: bool, resume: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder in which a run would replace what it may not."""
    if ownership.SWEEP.holds(folder / SWEEP):
        raise InputError(f"{folder}: holds a sweep. Choose another folder with --out.")
    if resume and os.path.lexists(folder / CHECKPOINT):
        read_header(folder / CHECKPOINT)  # To say what is wrong with one that is damaged.
    files = {folder / name: kind for name, kind in RUN_FILES.items()}
    # To go on from a run's own result.json loses nothing: its settings are checked to be the same.
    inputs = [path for path in inputs if not (resume and ownership.RESULT.holds(path))]
    ownership.claim(files, overwrite=True, inputs=inputs)
    held = [name for name in RUN_FILES if os.path.lexists(folder / name)]
    if held and not (overwrite or resume):
        what = "an unfinished run" if held[0] == CHECKPOINT else "an earlier result"
        go_on = "Go on from it with --resume, choose" if CHECKPOINT in held else "Choose"
        raise InputError(
            f"{folder / held[0]}: holds {what}. "
            f"{go_on} another folder with --out, or replace it with --overwrite."
        )


def as_begun(plan: Plan, folder: Path, on_warning: Callable[[str], None]) -> Plan:
    """Return the plan with the settings that an earlier release chose for the run in `folder`.

    Shipped netlists and scenarios change between releases, but a run cannot change its chip.
    """
    try:
        header = read_header(folder / CHECKPOINT)
    except InputError:  # `find_checkpoint` says what is wrong with it.
        return plan
    changed = [key for key, *_ in _changes(header.scenario, plan.design)]
    if not (header.earlier_release and changed) or any(
        _is_users(plan.document, k) for k in changed
    ):
        return plan
    now = _leaves(plan.design.scenario.model_dump(mode="json", exclude_none=True))
    follows = _following_epochs(header.scenario, plan.design)
    free = {key: own for key, own in now if re.fullmatch(_MOVABLE, key) or follows.fullmatch(key)}
    on_warning(
        f"The run began under cosim {header.earlier_release}, and keeps the settings that it had. "
        f"A new run would differ in {', '.join(changed[:_DIFFERENCES_SHOWN])}."
    )
    return make_plan(header.scenario, free, plan.kinds)


def _is_users(document: Document, key: str) -> bool:
    """Return whether the user's own files or overrides give a key of the resolved scenario."""
    path = key.split(".")
    if path[0] == "layers" and "hardware" in path[2:3]:  # Resolved entries repeat all settings.
        entries = (document.section("layers", n) for n in range(len(document.get("layers") or ())))
        return any(_is_users(own, ".".join(path[2:])) for own in (document, *entries))
    given = (path[:length] for length in range(1, len(path) + 1))
    return any(
        not isinstance(document.get(*above), dict | None) and not document.place(*above).shipped
        for above in given
    )


def find_checkpoint(
    folder: Path, design: Design, digests: dict[str, str]
) -> CheckpointHeader | None:
    """Return the checkpoint to go on from, or None to start.

    Refuses the folder of a different run.
    """
    path = folder / CHECKPOINT
    if not os.path.lexists(path):
        if any(os.path.lexists(folder / name) for name in RUN_FILES):
            raise InputError(
                f"{folder}: holds a finished result, but no {CHECKPOINT} to go on from. "
                "Choose another folder with --out, or start again with --overwrite."
            )
        return None
    header = read_header(path)
    found = [
        f"{key} was {_shown(before)}, and is now {_shown(now)}"
        for key, before, now in _changes(header.scenario, design)
    ]
    before, now = header.scenario["training"]["epochs"], design.scenario.training.epochs
    found += [
        f"{name} has changed"
        for name in {**header.digests, **digests}
        if header.digests.get(name) != digests.get(name)
        # A run with no epochs does not build its update path.
        if (before or name in header.digests) and (now or name in digests)
    ]
    if found := found or list(_epoch_conflicts(header, design)):
        if (more := len(found) - _DIFFERENCES_SHOWN) > 1:
            found[_DIFFERENCES_SHOWN:] = [f"and {more} more"]
        raise InputError(
            "\n  ".join([f"{path}: is of a different run, so it cannot be resumed:", *found])
            + "\nUndo the change, choose another folder with --out, or start again with "
            "--overwrite in place of --resume."
        )
    return header if bool(before) == bool(now) else None  # No epochs: initialisation differs.


def restore(experiment: Experiment, folder: Path, header: CheckpointHeader) -> None:
    path, learner = folder / CHECKPOINT, experiment.learner
    accounts = {account.name for account in experiment.engine.ledger.accounts}
    stored = header.progress.books.accounts
    # An earlier release kept an empty account for each link that nothing can use.
    spent = {name for name, (energy_j, busy_ps, _) in stored.items() if any([*energy_j, *busy_ps])}
    hardware = experiment.design.hardware
    is_unbuilt = hardware.is_unbuilt if hardware else lambda name: False
    added = set() if header.earlier_release else accounts - stored.keys()
    if odd := sorted(added | {*filterfalse(is_unbuilt, spent - accounts)}):
        raise unusable(path, f"only one of the two has {odd[0]}")
    read_arrays(path, learner.state(), experiment.backend, is_unbuilt)
    header.progress.restore(experiment)
    learner.resumed()


def _epoch_conflicts(header: CheckpointHeader, design: Design) -> Iterator[str]:
    """Yield why the count of epochs cannot change: the steps already taken would have differed."""
    training, progress = design.scenario.training, header.progress
    earlier = training.model_copy(update={"epochs": header.scenario["training"]["epochs"]})
    begun = ceil_div(progress.step, progress.steps_per_epoch)
    change = f"training.epochs was {earlier.epochs}, and is now {training.epochs}"
    if begun > training.epochs:
        yield f"{change}, but the run has reached epoch {begun}"
    elif any(earlier.rate_factor(epoch) != training.rate_factor(epoch) for epoch in range(begun)):
        yield (
            f"{change}; under schedule: {training.schedule}, that changes the learning rate of "
            "epochs that have already run"
        )


_MOVABLE = (
    r"name|description|data\.(test_)?path|network\.onnx|simulation\.backend"
    r"|training\.(epochs|target_accuracy|stop_at_target)"
)
_FREE = re.compile(
    rf"{_MOVABLE}|format|(layers\.\d+\.)?hardware\.\w+\.part(\..*)?"
    r"|(netlist|(layers\.\d+\.)?device\.part)\.(.*\.)?(description|source|assumption)"
)
"""The keys that may change: text for people, and what is compared by its content or effect."""
_PART = re.compile(r".*hardware\.\w+\.part(\.(node|derived\..*|figures\.\w+\.value))?")

_SAMPLES_AT_ONCE = 1024


def digests(design: Design, data: Dataset) -> dict[str, str]:
    """Return hashes of what the scenario only refers to, by their names in messages."""
    splits = {"training": data.train, "validation": data.validation, "test": data.test}
    found = {
        f"the {name} data": _digest(samples.features, samples.labels, *(samples.moments or ()))
        for name, samples in splits.items()
        if samples is not None
    }
    for name, code in design.classes().items():
        if not code.__module__.startswith("cosim."):
            with suppress(OSError, TypeError):  # A class that was typed in has no file.
                lines, _ = inspect.findsource(code)
                found[f"the code of {name}"] = hashlib.sha256("".join(lines).encode()).hexdigest()
    for block in design.hardware.blocks.values() if design.hardware else ():
        found |= block.digests()
    return found


def _changes(earlier: dict[str, Any], design: Design) -> Iterator[tuple[str, Any, Any]]:
    """Yield each key in which `design` differs from the resolved scenario `earlier`, with values.

    A setting that `earlier` lacks may be newer than the release that wrote it, and so passes
    while it has its default.
    """
    scenario = design.scenario
    before = dict(_leaves(earlier))
    now = dict(_leaves(scenario.model_dump(mode="json", exclude_none=True)))
    chosen = scenario.model_dump(mode="json", exclude_defaults=True)
    if design.hardware is not None:
        chosen["hardware"] = _without_defaults(scenario.hardware, design.hardware)
        for entry in chosen.get("layers", ()):
            entry["hardware"] = _without_defaults(entry.get("hardware", {}), design.hardware)
        # A figure that is now left to the technology is unchanged if it comes out as it was.
        for name, instance in design.hardware.instances.items():
            for setting in instance.scaled:
                if (key := f"hardware.{name}.{setting}") in before:
                    now.setdefault(key, getattr(instance.settings, setting))
    changed = dict(_leaves(chosen))
    follows = _following_epochs(earlier, design)
    keys = [key for key in {**before, **now} if key in before or key in changed]
    keys = [key for key in keys if not follows.fullmatch(key)]
    for key in sorted(keys, key=lambda key: (key != "training.scheme", key not in now)):
        # Under a technology, a part's figures are not spelled out beside it.
        is_part = scenario.technology is not None and _PART.fullmatch(key)
        if before.get(key) != now.get(key) and (is_part or not _FREE.fullmatch(key)):
            yield key, before.get(key), now.get(key)


def _without_defaults(entries: dict[str, dict[str, Any]], hardware: Hardware) -> dict[str, Any]:
    """Return `hardware` entries, less the settings that their block or shipped part would give."""
    chosen = {}
    for name, entry in entries.items():
        settings, part = hardware.instances[name].settings, hardware.instances[name].part
        fields = type(settings).model_fields
        defaults = {
            key: own.get_default(call_default_factory=True, validated_data=vars(settings))
            for key, own in fields.items()
            if not own.is_required()
        }
        usual = settings.model_copy(update=defaults).model_dump(mode="json", include={*defaults})
        usual |= part.values.data if isinstance(part.reference, str) else {}
        chosen[name] = {
            key: own for key, own in entry.items() if key in fields and own != usual.get(key)
        }
    return chosen


def _following_epochs(earlier: dict[str, Any], design: Design) -> re.Pattern[str]:
    """Match the keys that differ only because their defaults depend on the count of epochs."""
    before, training = earlier["training"], design.scenario.training
    old, new = (
        Training(epochs=epochs, loss=training.loss).for_scheme(training.scheme).model_dump()
        for epochs in (before["epochs"], training.epochs)
    )
    patterns = [
        rf"training\.{name}"
        for name in new
        if before.get(name) == old[name] != new[name] == getattr(training, name)
    ]
    if r"training\.momentum" in patterns:  # Its buffer is built only if there is any.
        patterns.append(rf"(layers\.\d+\.)?hardware\.{WEIGHT_MOMENTUM}\..*")
    return re.compile("|".join(patterns))


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if value and isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{key}.{name}" if key else str(name))
    elif value is not None:
        yield key, value


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{json.dumps(value):.60}"


def _digest(*arrays: NDArray[Any]) -> str:
    digest = hashlib.sha256()
    for array in map(np.atleast_1d, arrays):
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        for start in range(0, len(array), _SAMPLES_AT_ONCE):
            digest.update(np.ascontiguousarray(array[start : start + _SAMPLES_AT_ONCE]).data)
    return digest.hexdigest()
