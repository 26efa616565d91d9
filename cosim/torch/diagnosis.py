"""Splits the error of a PyTorch model on its chip, by layer and by cause."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cosim.diagnosis.attribution import Read
from cosim.diagnosis.examination import split_outputs
from cosim.errors import InputError
from cosim.physics.types import Array, Floats
from cosim.results.diagnosis import Diagnosis
from cosim.torch.calls import Calls
from cosim.torch.constant_tracking import tensors_within
from cosim.torch.dispatch import Call
from cosim.torch.examples import Example, undisturbed
from cosim.torch.layers import MappedLayer, by_column
from cosim.torch.products import Product, addend


def diagnose(calls: Calls, example: Example) -> Diagnosis:
    """Work on a copy of the chip, so that its cells, its age and its costs stay as they are."""
    calls.catch_up()
    driver = calls.copy_of_driver()
    with calls.standing_in(driver), undisturbed(calls.model, False):
        on_chip = _flat(example.copy().run(calls.call_model))
        driver.client.settle()
        facts = {"name": driver.setup.design.scenario.name, "samples": example.samples(calls.axis)}
        with np.errstate(all="ignore"):
            model = _FloatModel(calls, example)
            return split_outputs(driver.chip, model, on_chip, lambda _: None, **facts)


class _FloatModel:
    def __init__(self, calls: Calls, example: Example) -> None:
        self._calls, self._example, self._backend = calls, example, calls.driver.chip.backend
        self._reads: dict[int, list[Read]] = defaultdict(list)
        self._exact = self._run(self._note)

    def reads(self, layer: int) -> list[Read]:
        return self._reads[layer]

    def outputs(self, layer: int, errors: Callable[[], Array]) -> Floats:
        def add_error(call: Call, mapped: MappedLayer, product: Product) -> Tensor:
            out: Tensor = call.op(*call.args, **call.kwargs)
            if mapped.number != layer or (error := errors()) is None:
                return out
            gain = mapped.gain * addend(call.name, call.args, call.kwargs)[0]
            if product.transposed and len(gain) > 1:  # The inputs have had the columns' gains.
                gain = gain[:1] / mapped.gain[:1]
            error = torch.from_numpy(by_column(error, gain.astype(np.float32)))
            return out + product.outputs.outward(error).reshape(out.shape).to(out.dtype)

        if layer < 0:
            return self._exact
        try:
            found = self._run(add_error)
        except RuntimeError:
            found = np.empty(0)
        if found.shape != self._exact.shape:
            raise InputError(
                "diagnose needs a model whose shapes do not follow its values. Give it a part of "
                "the model that has such shapes."
            )
        return found

    def _note(self, call: Call, mapped: MappedLayer, product: Product) -> Tensor:
        driver, backend = self._calls.driver, self._backend
        values = product.inputs.inward(call.args[product.input_at].detach().float())
        inputs = backend.to_device(values.contiguous().numpy().copy())
        stored = driver.client.rounded(inputs, mapped.number)
        gain = mapped.gain.astype(np.float32)
        if product.transposed and len(gain) > 1:
            inputs, stored = (by_column(own, backend.to_device(gain)) for own in (inputs, stored))
        weights = None if driver.learns_in_place else mapped.matrix(product.weights) / mapped.gain
        self._reads[mapped.number].append(
            Read(inputs, stored, product.geometry, weights, product.transposed)
        )
        out: Tensor = call.op(*call.args, **call.kwargs)
        return out

    def _run(self, read: Callable[[Call, MappedLayer, Product], Tensor]) -> Floats:
        calls = self._calls
        calls.driver.float_read = read
        with undisturbed(calls.model, False):
            return _flat(self._example.copy().run(calls.call_model))


def _flat(out: Any) -> Floats:
    """Return a model's `logits` if it has those, and else its first output of floats."""
    for tensor in tensors_within(getattr(out, "logits", out)):
        if tensor.is_floating_point():
            return np.asarray(tensor.detach().double().numpy())
    raise InputError("diagnose needs a model that returns floats, and this one returns none.")
