"""`convert`, and the module that it returns."""

import copy
import time
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor, nn

from cosim.config.error_origin import build_naming_changes
from cosim.config.scenario import ScenarioSource
from cosim.errors import InputError
from cosim.plugins import load_kinds
from cosim.results.diagnosis import Diagnosis
from cosim.results.model import Result
from cosim.torch import diagnosis, outcome, state
from cosim.torch.calls import Calls, age_in_seconds
from cosim.torch.constant_tracking import Origins
from cosim.torch.discover import Discovery
from cosim.torch.driver import Driver
from cosim.torch.examples import Example
from cosim.torch.layers import MappedLayer
from cosim.torch.proxy import Proxy, plain_copy
from cosim.torch.scenario import set_up
from cosim.torch.scores import Evaluation
from cosim.training.memory import check_room


def convert(
    model: nn.Module,
    example: Any,
    scenario: ScenarioSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    more_examples: Sequence[Any] = (),
    backward: Literal["chip", "float"] | None = None,
    batch_axis: int | Literal["auto"] | None = "auto",
    plugins: Sequence[str | PathLike[str]] = (),
) -> "Chip":
    """Put a copy of `model` on a chip: program its weights, and calibrate the converters.

    Args:
        model: Any module on the CPU. It is left as it was.
        example: A tensor, a tuple of arguments or a dict of keywords. The weights that it
            multiplies by get tiles, and the buffers are sized for it.
        scenario: As for `cosim.run`, but it needs no data or layers.
        overrides: Settings by dotted key, as for `cosim.run`.
        more_examples: Further inputs, which reach other weights or need larger buffers.
        backward: With "float", gradients go back in floats, off the chip. The default is "chip"
            if the netlist has an update path, and so can be read backward.
        batch_axis: The axis along which a call's first tensor holds its samples, or None if each
            call is one sample.
        plugins: Files with blocks or device laws, as for `cosim.run`.

    Raises:
        InputError: The input is bad, or the model would not fit in memory.
    """
    began_s = time.perf_counter()
    if backward not in ("chip", "float", None):
        raise InputError(f"backward cannot be {backward!r}. Give 'chip' or 'float'.")
    if batch_axis not in ("auto", None, *range(8)):
        raise InputError(f"batch_axis cannot be {batch_axis!r}. Give an axis, None or 'auto'.")
    files = [plugins] if isinstance(plugins, str | PathLike) else plugins
    kinds, name = load_kinds([Path(file) for file in files]), type(_checked(model)).__name__
    model = plain_copy(_checked(model))
    origins = Origins(model)
    examples = [Example.of(given).copy() for given in (example, *more_examples)]
    discovery = Discovery(model, origins, examples)
    if not discovery.layers:
        raise InputError(
            f"{name}: makes no product with a stored weight on its example, so it needs no tile. "
            "Weights must be parameters or buffers of the model, in floating point."
        )
    axis = discovery.batch_axis(examples[0]) if batch_axis == "auto" else batch_axis
    samples = [max(1, given.samples(axis)) for given in examples]
    graph = discovery.graph(samples)
    build = partial(set_up, kinds=kinds, name=name, graph=graph, samples=max(samples))
    setup = build_naming_changes(build, {} if scenario is None else scenario, overrides)
    setup = setup.with_update_path() if backward == "chip" else setup
    by_name = {found.name: place for place, found in discovery.layers.items()}
    places = [by_name[layer.name] for layer in setup.design.network.layers]
    on_chip = {places[number]: discovery.layers[places[number]] for number in setup.design.on_chip}
    layers = {
        place: MappedLayer(number, found, origins, setup.programmed)
        for number, (place, found) in enumerate(on_chip.items())
    }
    in_floats = {
        place: found.origin.sources
        for place, found in discovery.layers.items()
        if place not in layers
    }
    learns = setup.design.hardware is not None and setup.design.hardware.learns
    if backward == "chip" and not learns:
        raise InputError(
            "backward cannot be 'chip', as the netlist has no update path and is never read "
            "backward. Leave it out, or use a netlist such as buildable."
        )
    driver = Driver(setup, origins, layers, in_floats, learns and backward != "float")
    driver.start({layers[place]: found.product.weights for place, found in on_chip.items()})
    chip = Chip(model, Calls(model, driver, examples, axis, began_s))
    chip.calibrate()
    chip._cosim.apply_evaluation(is_test=True)
    return chip


class Chip(Proxy):
    """A model whose weights are cells. Call it, or any method or submodule of it, as the model.

    Under `eval()` work is booked as inference, and under `train()` as training. `chip.model` is the
    model itself, which also runs on the chip.
    """

    _cosim: Calls

    def __init__(self, model: nn.Module, calls: Calls) -> None:
        object.__setattr__(self, "_cosim", calls)

    def __getattr__(self, name: str) -> Any:
        if name in ("driver", "setup"):  # The model's own come first.
            return self._cosim.driver if name == "driver" else self._cosim.driver.setup
        return getattr(self.model, name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._cosim.call_model(*args, **kwargs)

    def calibrate(self, *examples: Any) -> None:
        """Set the converters' ranges from the cells as they are now. It costs initialisation.

        Args:
            examples: Inputs as for `convert`, or loaders of them, whose labels are dropped. The
                default is the examples that `convert` was given.
        """
        own = self._cosim.examples
        self._cosim.calibrate(own[0].batches(examples or own))

    def result(
        self, accuracy: float | Evaluation | None = None, *, inference: bool = False
    ) -> Result:
        """Return the figures of all work since `convert` or `reset_costs`.

        Args:
            accuracy: A share from 0 to 1 that you have measured, or what `evaluate` gave. That
                adds the accuracy in floats and at each age.
            inference: Whether the totals are those of inference, and not of programming and
                training. If there has been none, it is measured on the example.
        """
        if isinstance(accuracy, Evaluation):
            floats, ages = accuracy.as_accuracies()
            scores = {"accuracy": ages[-1].accuracy, "float_model": floats, "ageing": ages}
            return outcome.result(self._cosim, None, inference).model_copy(update=scores)
        if accuracy is not None and not 0 <= accuracy <= 1:
            raise InputError(f"accuracy cannot be {accuracy}. Give a share from 0 to 1.")
        return outcome.result(self._cosim, accuracy, inference)

    def diagnose(self, inputs: Any = None) -> Diagnosis:
        """Split the error of the model's outputs by layer and by cause. The chip stays as it is.

        Args:
            inputs: One batch, as for `convert`. The default is the example that it was given.
        """
        calls = self._cosim
        return diagnosis.diagnose(
            calls, calls.examples[0] if inputs is None else Example.of(inputs)
        )

    def reset_costs(self) -> None:
        """Count time, energy and samples from zero again. The cells and their age stay."""
        self._cosim.reset_costs()

    def rest(self, seconds: float | str, drift_compensation: bool = False) -> None:
        """Set how long the chip has rested since it was last written. Every read sees that age.

        Args:
            seconds: A number of seconds, or a time such as "1 day".
            drift_compensation: Whether the chip measures each layer's drift now, and from then on
                multiplies its sums by a gain.
        """
        age_s, driver = age_in_seconds(seconds, "rest"), self._cosim.driver
        self._cosim.catch_up()
        driver.rests_before_tests = False
        driver.client.rest(age_s, bool(drift_compensation))

    def to_float(self) -> nn.Module:
        """Return a copy of the model with its weights as trained, which runs in floats."""
        return plain_copy(self.model)

    def cell_weights(self) -> dict[str, Tensor]:
        """Return each layer's (rows, columns) weights as programmed, in the model's units."""
        self._cosim.catch_up()
        driver = self._cosim.driver
        return {
            layer.name: torch.from_numpy(driver.chip.layer_weights(layer.number) * layer.gain)
            for layer in driver.layers.values()
        }

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """Return the model's own entries, and the chip's under `cells.`."""
        entries = self.model.state_dict(*args, **kwargs)
        prefix = args[1] if args[1:] else kwargs.get("prefix", "")
        entries.update(state.saved(self._cosim.driver, prefix))
        return entries

    def load_state_dict(self, state_dict: Any, *args: Any, **kwargs: Any) -> Any:
        """Load a chip's state, or the model's own, whose weights are then programmed.

        Raises:
            InputError: The state is of other cells. The message names the difference.
        """
        given = copy.copy(state_dict) if isinstance(state_dict, dict) else dict(state_dict)
        state.load(self._cosim.driver, given, "", set(self.model.state_dict()))
        return self.model.load_state_dict(given, *args, **kwargs)

    def _load_from_state_dict(self, given: Any, prefix: str, *args: Any) -> None:
        state.load(self._cosim.driver, given, prefix, set(self.model.state_dict()))
        self.model._load_from_state_dict(given, prefix, *args)

    def get_submodule(self, target: str) -> nn.Module:
        """Return a submodule of the model. Its name may begin with `model.`."""
        if target.partition(".")[0] == "model" and not hasattr(self.model, "model"):
            target = target.partition(".")[2]
        return self.model.get_submodule(target)

    def __repr__(self) -> str:
        return outcome.description(self._cosim)

    def __copy__(self) -> "Chip":
        return Chip(self.model, self._cosim)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Chip":
        model = plain_copy(self.model, memo)
        memo[id(self)] = twin = Chip(model, self._cosim.twin(model))
        return twin

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise InputError(
            "A chip cannot be pickled whole. Keep its state_dict(), and load that into a chip that "
            "was converted in the same way. For a second chip, use copy.deepcopy."
        )


def calls_of(chip: Chip, name: str) -> Calls:
    """Return what runs a chip's calls, for the public function `name`."""
    if not isinstance(chip, Chip):
        raise InputError(
            f"{name} takes a chip, and not a {type(chip).__name__}. Call cosim.torch.convert first."
        )
    return chip._cosim


def _checked(model: nn.Module) -> nn.Module:
    if isinstance(model, Chip):
        return model.model
    if not isinstance(model, nn.Module):
        raise InputError(f"convert takes a torch.nn.Module, and not a {type(model).__name__}.")
    model, stored = getattr(model, "_orig_mod", model), model.state_dict(keep_vars=True)
    tensors = {name: value for name, value in stored.items() if isinstance(value, Tensor)}
    if any(map(nn.parameter.is_lazy, tensors.values())):
        raise InputError("The model has lazy layers with no weights yet. Call it once first.")
    size = sum(tensor.nbytes for tensor in {*tensors.values()})
    check_room(type(model).__name__, {"weights": size})
    for name, tensor in tensors.items():
        if tensor.device.type != "cpu":
            raise InputError(
                f"{name}: is on the device {tensor.device}. Load the model on the CPU. "
                "The scenario's simulation.backend chooses where the cells are simulated."
            )
    return model
