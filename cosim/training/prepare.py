"""Reads a scenario's data and network, and fits the one to the other."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.config.cache import reused
from cosim.config.data import DataChoice, Moments
from cosim.config.layers import ImportedModel, Programmed
from cosim.config.memory_limit import OutOfMemory
from cosim.data import named
from cosim.data.dataset import Dataset
from cosim.data.load import find_file, load_data, located
from cosim.errors import InputError, install_advice
from cosim.netlist.resolve import Choices
from cosim.network.build import build_network
from cosim.network.geometry import Shape
from cosim.network.graph import Network
from cosim.network.operations import Operation

if TYPE_CHECKING:
    from cosim.onnx.importer import NetworkBuilder

_PROGRAMMING = (*Programmed.model_fields, "scales")


def prepare(choices: Choices) -> tuple[Choices, Dataset | None, Network]:
    """Return the choices with their files resolved, the data, and the network.

    A published data set is not read, since its shape is known.
    """
    network, section = choices.scenario.network, choices.document.section("data")
    choice = located(choices.scenario.data, section)
    if isinstance(network, ImportedModel) and choice.normalise is None:
        choice = choice.model_copy(update={"normalise": "none"})
    data = _data(choices, choice)
    if isinstance(network, ImportedModel):
        choices, choice, data, built = _import(choices, network, choice, data)
    else:
        built = build_network(network, _shape(choice, data), choices.document.section("network"))
    if data and math.prod(built.output_shape) > 1 and _may_be_classes(data):
        with suppress(InputError):
            if (classed := load_data(choice, section)).outputs == math.prod(built.output_shape):
                data = classed
    _check_outputs(choices, built, data)
    return _with(choices, *(data.notes if data else ()), data=choice), data, built


def _data(choices: Choices, choice: DataChoice) -> Dataset | None:
    section, regression = choices.document.section("data"), choices.scenario.training.loss == "mse"
    return None if choice.name in named.PUBLISHED else load_data(choice, section, regression)


def _shape(choice: DataChoice, data: Dataset | None) -> Shape:
    if data:
        return data.shape
    *sides, channels = named.PUBLISHED[str(choice.name)].shape
    return (*(choice.resize or choice.crop or sides), channels)


def _may_be_classes(data: Dataset) -> bool:
    return data.regression and data.outputs == 1 and not (data.train.labels % 1).any()


def _check_outputs(choices: Choices, built: Network, data: Dataset | None) -> None:
    if choices.scenario.training.target_accuracy and data is not None and data.regression:
        message = "needs classes, and the labels are values to predict. Remove it."
        raise InputError(choices.document.problem(("training", "target_accuracy"), message))
    outputs, wanted = math.prod(built.output_shape), data.outputs if data else named.CLASSES
    if built.layers and outputs == wanted:
        return
    network, section = choices.scenario.network, choices.document.section("network")
    regression = data is not None and data.regression
    related = ("data",), ("training", "loss"), ("network",)
    labels = "classes" if not regression else "target" if wanted == 1 else "targets"
    plural = "" if outputs == 1 else "s"
    fault = f"gives {outputs} output{plural}, but the data has {wanted} {labels}."
    if outputs == 1 and choices.scenario.training.loss != "mse":
        fault += " To predict a value, set training.loss to mse."
    if not isinstance(network, ImportedModel):
        fault = fault if built.layers else "leaves the network with no weights."
        message = f"{fault} End the network with dense: {{units: {wanted}}}."
        raise InputError(section.problem((len(network) - 1,), message, related))
    message = f"the model {fault} It needs one output for each."
    if not regression:
        message += " If the data lacks some classes, list all of them in data.classes."
    raise InputError(section.problem(("onnx",), message, related))


def _with(choices: Choices, *notes: str, **sections: Any) -> Choices:
    scenario = choices.scenario.model_copy(update=sections)
    return replace(choices, scenario=scenario, notes=(*choices.notes, *notes))


def _without_reinit(choices: Choices) -> Choices:
    document, training = choices.document, choices.scenario.training
    given = [key for key in document.get("training") or () if key.startswith("reinit")]
    idle = [
        k for k in given if (training.reinit != "none" if k == "reinit" else training.changed(k))
    ]
    if idle:
        message = "cannot apply to an imported model, whose weights it would erase. Remove it."
        raise InputError(*(document.problem(("training", key), message) for key in idle))
    return _with(choices, training=training.model_copy(update={"reinit": "none"}))


def _for_scheme(choices: Choices, model: ImportedModel) -> tuple[Choices, ImportedModel]:
    """Refuse or drop the settings of programming where the scheme programs no cells."""
    for key in _PROGRAMMING if choices.scenario.training.scheme == "software" else ():
        if not model.changed(key):
            continue
        place = choices.document.place("network", key)
        if not place.superseded:
            message = "applies only to a scheme that runs on hardware. Remove it."
            raise InputError(choices.document.problem(("network", key), message))
        choices = _with(choices, f"network.{key} from {place} does not apply to software.")
        model = model.model_copy(update={key: ImportedModel.model_fields[key].default})
    if idle := [choices.document.problem(("network", k), why) for k, why in model.inapplicable()]:
        raise InputError(*idle)
    return choices, model


def _import(
    choices: Choices, model: ImportedModel, choice: DataChoice, data: Dataset | None
) -> tuple[Choices, DataChoice, Dataset | None, Network]:
    section, training = choices.document.section("network"), choices.scenario.training
    choices, model = _for_scheme(_without_reinit(choices), model)
    path = find_file(model.onnx, section, "onnx")
    try:
        import onnx  # noqa: F401
    except ImportError:
        message = f"needs the onnx package. {install_advice('onnx', 'onnx onnxruntime')}"
        raise InputError(section.problem(("onnx",), message)) from None
    from cosim.onnx.file import read_graph
    from cosim.onnx.importer import Importer, NetworkBuilder

    try:
        graph = reused(path, lambda: read_graph(path))
        if model.checksum not in (None, graph.checksum):
            message = (
                f"differs from that of {path}, so the model has changed. "
                "Restore the file, or remove the checksum to use the new model."
            )
            raise InputError(section.problem(("checksum",), message))
        stored_first = data.channels_first if data else choice.name == named.CIFAR10
        found = Importer(graph, _shape(choice, data), stored_first, choice.channels is not None)
        has_bytes = data is None or data.train.features.dtype == np.uint8
        if has_bytes and found.takes_bytes and choices.scenario.data.normalise is None:
            choice = choice.model_copy(update={"normalise": Moments(std=(1 / 255,))})
            data = _data(choices, choice)
            found.notes.append("The model scales pixels itself, so they are not divided by 255.")
        steps = found.steps(training.loss == "cross-entropy")
        builder = NetworkBuilder(steps, model, training.scheme != "software")
        found.check(builder, data)
    except MemoryError as error:
        need = f": it {error}" if isinstance(error, OutOfMemory) else ""
        raise InputError(
            f"{path}: does not fit in memory{need}. "
            "Use a smaller model, export it for a batch of one, or allow more memory."
        ) from None
    _check_classes(choices, graph.classes, data)
    notes = *found.notes, *_unlike_the_model(choices, builder)
    model = model.model_copy(update={"onnx": str(path), "checksum": graph.checksum})
    return _with(choices, *notes, network=model), choice, data, builder.network


def _check_classes(choices: Choices, classes: tuple[str, ...], data: Dataset | None) -> None:
    if (
        data
        and classes
        and classes != data.class_names
        and sorted(classes) == sorted(data.class_names)
    ):
        message = (
            "the model has the data's classes in another order. "
            f"Set data.classes to [{', '.join(classes):.500}]."
        )
        raise InputError(choices.document.problem(("network", "onnx"), message))


def _unlike_the_model(choices: Choices, builder: "NetworkBuilder") -> Iterator[str]:
    """Yield a note wherever the network learns, or is laid out, otherwise than its model."""
    learns = choices.scenario.training.epochs > 0
    for first, other in builder.untied:
        fault = (
            f"{first} and {other} share their weights, but use them transposed, scaled or on "
            "inputs of unlike shape"
        )
        if learns:
            message = (
                f"the layers {fault}, so training would untie them. "
                "Set training.epochs to 0, or train the model through cosim.torch."
            )
            raise InputError(choices.document.problem(("network", "onnx"), message))
        yield f"The layers {fault}, so each has cells of its own."
    fixed = [
        step
        for step in builder.nodes
        if step.kind in ("affine", "activation") and isinstance(step.does, Operation)
        if any(values.size > 1 for values in step.does.constants.values())
    ]
    if learns and fixed:
        yield (
            f"The constants of {len(fixed)} digital operations, such as embeddings of position "
            "and slopes, stay fixed in training."
        )
