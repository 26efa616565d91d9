"""Gives the chip a model's products, forward and backward, and tells it of all other work."""

import copy
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cosim.chip.chip import SimulatedChip
from cosim.chip.eager import EagerClient, Purpose
from cosim.chip.tasks import Provenance
from cosim.chip.vector_sample import VectorSample
from cosim.errors import InputError, RunError
from cosim.kernel.time import Phase
from cosim.network import verbs
from cosim.physics.backend import Array
from cosim.physics.backends import open_backend
from cosim.physics.threads import serial_blas
from cosim.torch.bulk import copy_into, serial_torch
from cosim.torch.constant_tracking import Origins, tensors_within
from cosim.torch.digital import DigitalOps, Observations
from cosim.torch.dispatch import (
    Attach,
    Call,
    backward_pass,
    catching,
    custom_nodes,
    node_count,
    redirect_checkpoint,
)
from cosim.torch.examples import Example
from cosim.torch.layers import GradientOperands, MappedLayer, by_column
from cosim.torch.layouts import laid_out
from cosim.torch.products import Product, Side, addend, is_channels_last, recognise
from cosim.torch.scenario import Setup
from cosim.training.memory import check_memory

_TINY = 1e-30

GradientHook = Callable[[Sequence[Any]], tuple[Any, ...] | None]


@dataclass
class _Saved:
    """What a product keeps for its backward pass."""

    layer: MappedLayer
    product: Product
    inputs: Array
    factor: float
    was_inference: bool


class Driver:
    def __init__(
        self,
        setup: Setup,
        origins: Origins,
        layers: Mapping[Hashable, MappedLayer],
        in_floats: Mapping[Hashable, Set[str]],
        backward_on_chip: bool,
    ) -> None:
        """Both mappings are by place. `in_floats` names the sources of weights off the chip."""
        scenario, hardware = setup.design.scenario, setup.design.hardware
        assert hardware is not None
        check_memory(setup.design, setup.samples)
        burst = None if scenario.simulation.burst == "batch" else scenario.simulation.burst
        backend = open_backend(scenario.simulation.backend, setup.design.needs_host)
        self.chip = SimulatedChip(hardware, backend, burst)
        self.client = EagerClient(self.chip, watches_inference=setup.design.is_whole_chip)
        self.setup, self.origins, self.layers, self.in_floats = setup, origins, layers, in_floats
        self.backward_on_chip = backward_on_chip
        self._digital = DigitalOps(self.client, origins, backward_on_chip)
        kept = ((layer.number, step) for layer in layers.values() for step in layer.kept)
        self._digital.traffic.kept.update(kept)
        self.learns_in_place = self.is_running = False
        self.rests_before_tests = True
        """Whether the scenario's `evaluation` still applies. A call of `rest` replaces it."""
        self.layers_read: set[int] = set()
        """The layers that the latest call read."""
        self.perturb: Callable[[int, Array], Array] | None = None
        """If set, it changes a layer's targets on their way into the cells."""
        self.float_hook: Callable[[MappedLayer, Product, Tensor], GradientHook | None] | None = None
        """If set, it gives what changes the gradients of a product that goes back in floats."""
        self.float_read: Callable[[Call, MappedLayer, Product], Tensor] | None = None
        """If set, it makes each product in place of the chip."""
        self._purpose: Purpose = "forward"
        self._samples = 0
        """How many samples the present call has, if that is known."""
        self._may_learn = self._has_inputs = self._hides_gradient = False
        """These describe the present call. A product that autograd did not record sets the last."""
        self._custom_pass: int | None = None
        """The backward pass whose custom autograd function is running."""
        self._own_layouts: Mapping[str, Tensor] = {}
        self._last: tuple[Tensor, verbs.Tensor] | None = None
        """The input that was stored last, and its words. Attention's projections share one."""

    @property
    def seen(self) -> Observations:
        return self._digital.seen

    @cached_property
    def design(self) -> dict[str, Any]:
        return self.setup.what_sets_values()

    def start(self, weights: Mapping[MappedLayer, Tensor]) -> None:
        """Give the cells their first values."""
        if self.setup.programmed.programming != "none":
            targets = {layer.number: layer.targets(view) for layer, view in weights.items()}
            self.client.program(targets, Phase.INIT)
        else:
            self.chip.initialise(self.client.counters)
            for layer, view in weights.items():
                if layer.parameter is None:
                    self._rewrite(layer, view)
            self.take_weights(weights)
        self.client.begin_step()

    def twin(
        self, model: nn.Module, setup: Setup | None = None, backward_on_chip: bool | None = None
    ) -> "Driver":
        """Return a driver of the same design, or of `setup`, for `model`. Its cells are blank."""
        origins = self.origins.twin(model)
        layers = {place: layer.twin(origins) for place, layer in self.layers.items()}
        setup = setup or self.setup.again()
        goes_back = self.backward_on_chip if backward_on_chip is None else backward_on_chip
        twin = Driver(setup, origins, layers, self.in_floats, goes_back)
        twin._digital.seen = copy.deepcopy(self.seen)
        return twin

    def stand_in(self, purpose: str, later_seed: int = 0, exact: bool = False) -> "Driver":
        """Return another chip for the same model, whose cells are programmed when they are needed.

        Args:
            purpose: What it is for, as an error names that.
            later_seed: How far its seed lies beyond this chip's.
            exact: Whether its cells are set without pulses, and gradients go back in floats.
        """
        if self.setup.programmed.programming == "none":
            raise InputError(
                f"{purpose}: needs cells that are programmed from the model's weights, but "
                "network.programming is none. Convert chip.to_float() without that setting."
            )
        settings = self.setup.settings()
        settings["seed"] += later_seed
        settings.pop("evaluation", None)
        if exact:
            pulsed = "tolerance", "max_rounds"
            kept = {key: own for key, own in settings["network"].items() if key not in pulsed}
            settings["network"] = kept | {"programming": "exact"}
        other = self.twin(self.origins.model, self.setup.again(settings), False if exact else None)
        for layer in other.layers.values():
            layer.checksum = layer.source_checksum = -1
            if self.chip.calibration.is_given(layer.number):
                top = self.chip.calibration.input_range(layer.number)
                other.chip.calibration.give_input_range(layer.number, top)
        return other

    def run(
        self, purpose: Purpose, function: Callable[[], Any], given: Example, samples: int
    ) -> Any:
        """Make one call of the model, which `function` makes with the arguments `given`."""
        first_node, self._samples = node_count(), samples
        with self._pass(purpose, given.first is not None), self._listening(self._hear):
            out = function()
            self._digital.traffic.end_call((out, given.args, given.kwargs))
        if self._hides_gradient and self._may_learn:
            kept = [vars(module) for module in self.origins.model.modules()]
            for node in custom_nodes(tensors_within((out, kept)), first_node):
                self._take_backward_of(node)
        return out

    def fit(self, model: nn.Module, examples: Iterable[Example]) -> None:
        """Run the examples in floats, and calibrate ranges and trims on some of their vectors."""
        sample = VectorSample(self.chip.backend)

        def note(layer: MappedLayer, product: Product, call: Call) -> None:
            if not (inputs := call.args[product.input_at]).numel():
                return
            own = product.inputs.inward(inputs.detach().float())
            values = self.chip.backend.to_device(_finite(layer, own, "input"))
            gain = layer.gain.astype(np.float32)
            if product.transposed and len(gain) > 1:
                values = by_column(values, self.chip.backend.to_device(gain))
            weights = partial(_in_cells, layer, product.weights, gain)
            sample.add(layer.number, product.geometry, values, weights, product.transposed)

        for example in examples:
            self._run_in_floats(model, example, note)
        self.client.settle()
        counters = self.client.counters
        session = self.chip.new_session(
            self.chip.training, counters, phase=Phase.INIT, is_rested=True
        )
        self.chip.calibrate(sample, session)

    def calibrate(self, model: nn.Module, examples: Iterable[Example]) -> None:
        """Run the examples as one pass that sets the ranges."""
        with self._pass("calibration", True), self.chip.measuring_errors():
            for example in examples:
                self._digital.traffic.begin_call()
                with self._listening(self._hear):
                    example.run(model)
                self.client.settle()  # So the power is followed for one batch only, as it is slow.
        self.client.settle()

    @contextmanager
    def _pass(self, purpose: Purpose, has_inputs: bool) -> Iterator[None]:
        """The chip's pass begins at the first product, since many methods make none."""
        self._purpose, self._has_inputs = purpose, has_inputs
        self._may_learn, self._hides_gradient = torch.is_grad_enabled(), False
        self.layers_read = set()
        self._digital.traffic.begin_call()
        try:
            yield
        finally:
            self._samples = 0
            if self.layers_read:
                self.client.end_pass()

    def _begin_pass(self) -> None:
        """Begin a pass. Without `SGD`, a pass that follows a backward one also ends a step."""
        if self.client.has_gone_back and not self.learns_in_place and backward_pass() < 0:
            self.client.end_step({})
        self.client.begin_pass(self._purpose, self._may_learn)

    @contextmanager
    def _listening(self, handler: Callable[[Call], tuple[Any, Attach | None]]) -> Iterator[None]:
        origins, self.is_running = self.origins, True
        try:
            with laid_out(origins.look(), origins.layouts) as self._own_layouts:
                if self._own_layouts:
                    origins.look()
                with catching(handler), np.errstate(all="ignore"):
                    yield
                origins.note_state()
        finally:
            self.is_running, self._last, self._own_layouts = False, None, {}

    def _recompute(self, purpose: Purpose, function: Callable[..., Any], *args: Any) -> Any:
        """Repeat on the chip what a checkpoint did not keep."""
        if self.is_running:
            return function(*args)
        with self._pass(purpose, True), self._listening(self._hear):
            return function(*args)

    def _take_backward_of(self, node: Any) -> None:
        """Have a custom autograd function's own backward run on the chip."""
        purpose, reference = self._purpose, weakref.ref(node)

        def backward(method: Callable[..., Any], *gradients: Any) -> Any:
            self.client.go_back()
            self.seen.trained_on_inference |= purpose == "inference"
            if self.is_running or not self.backward_on_chip:
                return method(reference(), *gradients)
            self._purpose, self._has_inputs, self._custom_pass = purpose, True, backward_pass()
            try:
                with self._listening(self._hear):
                    return method(reference(), *gradients)
            finally:
                self._custom_pass = None

        for name in ("apply", "apply_boxed"):
            if hasattr(node, name):
                setattr(node, name, partial(backward, getattr(type(node), name)))

    def follow_parameters(self) -> bool:
        """Program the layers whose parameters have changed. Return whether any others have."""
        self.origins.look()
        for layer in self.layers.values():
            if (weights := layer.stored_weights()) is not None and layer.differs(weights):
                self._rewrite(layer, weights)
        return any(layer.has_new_sources for layer in self.layers.values())

    def follow_computed(self, model: nn.Module, examples: Iterable[Example]) -> None:
        """Run the examples in floats, and program the layers whose computed weights are new."""
        for example in examples:
            if any(layer.has_new_sources for layer in self.layers.values()):
                # What an example no longer reaches is programmed at its next read.
                with suppress(RuntimeError, ValueError):
                    self._run_in_floats(model, example, lambda *_: None)

    def _run_in_floats(
        self, model: nn.Module, example: Example, note: Callable[[MappedLayer, Product, Call], None]
    ) -> None:
        """Run a copy of the example off the chip. Follow and note each product with weights."""

        def hear(call: Call) -> tuple[Any, None]:
            product = recognise(call.name, call.args, self.origins)
            if product is not None and (found := self._layer_of(product)) is not None:
                self._follow(*found)
                note(*found, call)
                return call.run(), None
            place = product and product.place(self.origins)
            self.origins.follow(call.op, call.args, call.kwargs, out := call.run(), place)
            return out, None

        given = example.copy()
        with self._listening(hear):
            given.run(model)

    def update(self, rates: Mapping[Tensor, float]) -> list[MappedLayer]:
        """End a step, with a rate for each parameter that learns. Return the layers that did."""
        self.origins.look()
        updates = {}
        for layer in self.layers.values():
            if (parameter := layer.parameter) is None or parameter not in rates:
                layer.forget()
                continue
            if self.chip.hardware.tilings[layer.number].slicing.count > 1:
                raise InputError(
                    f"{layer.name}: has slices, which cannot be trained in place, as no block "
                    "carries between them. Freeze its weights, set its tile.slices to 1, or "
                    "train the float weights with an optimizer of torch.optim."
                )
            if (weights := layer.stored_weights()) is not None and layer.differs(weights):
                self._rewrite(layer, weights)
            updates[layer] = layer.update(self.chip.backend, rates[parameter])
        self.client.end_step({layer.number: update for layer, update in updates.items()})
        return list(updates)

    def take_weights(self, layers: Iterable[MappedLayer]) -> None:
        for layer in layers:
            layer.take_from(self.chip.layer_weights(layer.number))

    def _layer_of(self, product: Product) -> tuple[MappedLayer, Product] | None:
        """Return the layer that holds a product's weights, and the product as it reads them."""
        for form in (product, product.turned()):
            if (layer := self.layers.get(form.place(self.origins))) is not None:
                return layer, form
        return None

    def _hear(self, call: Call) -> tuple[Any, Attach | None]:
        goes_back = backward_pass() >= 0 and not torch.is_grad_enabled()
        if goes_back and backward_pass() != self._custom_pass:  # Autograd's own formulas.
            return call.run(), None
        product, origins = recognise(call.name, call.args, self.origins), self.origins
        place = product and product.place(origins)
        is_read = product is not None and call.args[product.input_at].numel() > 0
        found = self._layer_of(product) if product and is_read else None
        if found and not (self.layers_read or self.float_read) and self._custom_pass is None:
            self._begin_pass()
        self.client.turn_to("backward" if goes_back else self._purpose)
        if found and self.float_read is not None:
            self._follow(*found)
            return self.float_read(call, *found), self._in_floats(call, *found)
        if found:
            return self._forward(call, *found)
        is_float = product and not self.in_floats.keys().isdisjoint(
            (place, product.turned().place(origins))
        )
        if product and is_read and not (is_float or goes_back):
            self._check_unplaced(call, product)
        if is_float or self.float_read or not (self._has_inputs or self.layers_read):
            origins.follow(call.op, call.args, call.kwargs, out := call.run(), place)
            return out, None
        return self._digital.run(call, place)

    def _check_unplaced(self, call: Call, product: Product) -> None:
        origin = self.origins.of(product.weights)
        name = origin and origin.stored
        is_parameter = isinstance(self.origins.stored.get(name or ""), nn.Parameter)
        if is_parameter and self.origins.of(call.args[product.input_at]) is None:
            rows, cols = product.geometry.rows, product.geometry.cols
            raise InputError(
                f"{name}: has no tiles, since no example multiplied by these {rows} x {cols} of "
                "its weights. Add an input that does, with convert(..., more_examples=[...]). "
                "If you have changed the model's parameters since, convert the chip again."
            )

    @serial_blas
    @serial_torch()
    def _forward(
        self, call: Call, layer: MappedLayer, product: Product
    ) -> tuple[Tensor, Attach | None]:
        inputs = call.args[product.input_at]
        made_by = self._digital.traffic.end_stage(inputs)
        operand = self._store(layer, product.inputs, inputs, "input", made_by)
        stored = operand.values
        if layer.number not in self.layers_read:
            self._follow(layer, product)
        self.layers_read.add(layer.number)
        self._hides_gradient |= not torch.is_grad_enabled()
        if backward_pass() < 0:
            redirect_checkpoint(partial(self._recompute, self._purpose))
        factor, added = addend(call.name, call.args, call.kwargs)
        sums = self._read(layer, product, stored, product.transposed, factor)
        own = self._own_layouts.get(layer.stored or "", call.args[product.weights_at])
        is_last = len(product.shape) == 4 and any(map(is_channels_last, (inputs, own)))
        layout = torch.channels_last if is_last else torch.contiguous_format
        out = torch.empty(product.shape, dtype=inputs.dtype, memory_format=layout)
        copy_into(out, product.outputs.outward(sums).reshape(product.shape))
        if added is not None:
            out += added
            self.client.work.operations += out.numel()
        assert isinstance(operand.made_by, Provenance)
        self._digital.traffic.product(layer.number, inputs, out, operand.made_by)
        has_bias = added is not None and added.numel() == product.geometry.cols
        self._digital.takes_in = bool(np.any(layer.gain != 1)), has_bias
        self.seen.multiply_adds += product.vectors * product.weights.numel()
        if not self.backward_on_chip:
            return out, self._in_floats(call, layer, product)
        saved = _Saved(layer, product, stored, factor, self._purpose == "inference")
        return out, partial(self._hook, partial(self._backward, saved, added is not None))

    def _in_floats(self, call: Call, layer: MappedLayer, product: Product) -> Attach:
        changes = self.float_hook and self.float_hook(layer, product, call.args[product.input_at])
        return partial(self._hook, partial(self._backward_in_floats, changes))

    @staticmethod
    def _hook(hook: Any, node: Any) -> None:
        node.register_hook(hook)

    def _backward_in_floats(
        self, changes: GradientHook | None, found: Sequence[Any], _given: Sequence[Any]
    ) -> tuple[Any, ...] | None:
        self.client.go_back()
        return None if changes is None else changes(found)

    @serial_blas
    @serial_torch()
    def _backward(
        self, saved: _Saved, adds: bool, found: Sequence[Any], given: Sequence[Any]
    ) -> tuple[Any, ...] | None:
        """Replace the input's gradient, which autograd `found` in floats, by the chip's."""
        layer, product, results = saved.layer, saved.product, list(found)
        wanted, gradient = found[product.input_at], found[product.weights_at]
        if given[0] is None or (wanted is None and gradient is None):
            return None
        self.seen.trained_on_inference |= saved.was_inference
        self.client.turn_to("backward")
        self.seen.is_differentiated_twice |= torch.is_grad_enabled()
        with torch.no_grad(), np.errstate(all="ignore"):
            self.client.work.operations += given[0].numel() * adds
            errors = self._store(layer, product.outputs, given[0], "gradient").values
            if gradient is not None:
                self.client.work.operations += given[0].numel() * (len(layer.gain) > 1)
                sides = [saved.inputs, errors * np.float32(saved.factor)]
                use = GradientOperands(product.geometry, *sides[:: -1 if product.transposed else 1])
                matrix = product.matrix_of(gradient.detach())
                layer.note(use, matrix, backward_pass(), self.learns_in_place)
            if wanted is not None:
                sums = self._read(
                    layer, product, errors, not product.transposed, saved.factor, True
                )
                read = product.inputs.outward(sums).reshape(wanted.shape).to(wanted.dtype)
        if wanted is not None:  # A gradient that is to be differentiated keeps its graph.
            graph = wanted - wanted.detach() if wanted.requires_grad else 0
            results[product.input_at] = read.contiguous() + graph
        if not torch._C._autograd._get_current_graph_task_keep_graph():
            saved.inputs = None
        return tuple(results)

    def _store(
        self,
        layer: MappedLayer,
        side: Side,
        tensor: Tensor,
        what: str,
        made_by: Provenance | None = None,
    ) -> verbs.Tensor:
        values = side.inward(tensor.detach().float())
        if self._last is not None and what == "input" and values.equal(self._last[0]):
            return self._last[1]
        array = _finite(layer, values, what)
        stored = self.client.store(self.chip.backend.to_device(array), layer.number, made_by)
        self._last = (values, stored) if what == "input" else None
        return stored

    def _read(
        self,
        layer: MappedLayer,
        product: Product,
        stored: Array,
        transposed: bool,
        factor: float,
        are_errors: bool = False,
    ) -> Tensor:
        """DACs scale up only what they drive on the columns, so other errors are scaled here."""
        backend, gain, peaks = self.chip.backend, (layer.gain * factor).astype(np.float32), None
        if transposed and len(gain) > 1:  # The columns are summed, so their gains come first.
            stored, gain = by_column(stored, backend.to_device(gain)), np.ones(1, np.float32)
            self.client.work.operations += stored.size
        if are_errors and not transposed:
            peaks = backend.xp.maximum(backend.extremes(stored)[0], np.float32(_TINY))[:, None]
            stored = stored / peaks
            self.client.work.operations += 2 * stored.size
        again = backward_pass() >= 0
        geometry, samples = product.geometry, 0 if again or transposed else self._samples
        sums = self.client.read(layer.number, stored, geometry, transposed, again, samples)
        sums = backend.to_host(sums)
        self.client.work.operations += sums.size if peaks is not None or np.any(gain != 1) else 0
        sums = by_column(sums, gain)
        return torch.from_numpy(sums if peaks is None else sums * backend.to_host(peaks))

    def _follow(self, layer: MappedLayer, product: Product) -> None:
        """Program a layer if its weights have changed. A cast for one call is no change."""
        weights = layer.stored_weights()
        if layer.differs(view := product.weights if weights is None else weights):
            self._rewrite(layer, view)

    def _rewrite(self, layer: MappedLayer, view: Tensor) -> None:
        if self.setup.programmed.programming == "none":
            raise InputError(
                f"{layer.name}: its weights were computed, or changed by other means than "
                "cosim.torch.SGD, but network.programming is none, so no cell can follow them. "
                "Set it to verify or exact."
            )
        targets = layer.targets(view)
        targets = targets if self.perturb is None else self.perturb(layer.number, targets)
        self.client.program({layer.number: targets}, Phase.UPDATE)
        self.seen.rewritten.add(layer.name)


def _finite(layer: MappedLayer, values: Tensor, what: str) -> Array:
    if not (values.sum().isfinite() or values.isfinite().all()):  # A sum is quicker.
        raise RunError(
            f"{layer.name}: its {what} is not finite, so no DAC can drive it. "
            "Check the data, or lower the learning rate."
        )
    return values.numpy()


def _in_cells(layer: MappedLayer, weights: Tensor, gain: Array) -> Array:
    return layer.matrix(weights) / gain
