"""Runs in PyTorch what is not for the tiles, and counts it as the digital unit's work."""

from collections import Counter
from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import Tensor

from cosim.chip.eager import EagerClient
from cosim.network import op_counts
from cosim.torch import work
from cosim.torch.bulk import serial_torch
from cosim.torch.constant_tracking import Origins, tensors_in
from cosim.torch.dispatch import Attach, Call
from cosim.torch.traffic import Traffic


@dataclass
class Observations:
    """What the model has been seen to do, for its result's notes."""

    operations: Counter[str] = field(default_factory=Counter)
    """The digital operations of its forward passes, by PyTorch's name."""
    unknown: set[str] = field(default_factory=set)
    """The names of operations whose work is not known."""
    off_tiles: dict[str, str] = field(default_factory=dict)
    """The stored tensors that were a factor of a digital product, and that product's name."""
    rewritten: set[str] = field(default_factory=set)
    """The layers that were programmed again, since their weights had changed."""
    multiply_adds: int = 0
    """The model's own on the chip, on tiles or not."""
    prepares_constants: bool = False
    is_differentiated_twice: bool = False
    trained_on_inference: bool = False


class DigitalOps:
    def __init__(self, client: EagerClient, origins: Origins, backward_on_chip: bool) -> None:
        self._client, self._origins, self._backward_on_chip = client, origins, backward_on_chip
        self.seen = Observations()
        self.traffic: Traffic[int] = Traffic(lambda: client.work)
        self.takes_in = False, False
        """Whether the latest product has a gain, and a bias, to take in a normalisation's."""
        client.held = self.traffic.held

    def run(self, call: Call, place: Hashable) -> tuple[Any, Attach | None]:
        name, inputs = call.name.removesuffix("_"), list(tensors_in(call.args))
        if name in work.PRODUCTS and all(tensor.numel() for tensor in inputs):
            self._note_factors(name, inputs)
        varying = self._origins.varying(call.args)
        with nullcontext() if name in work.PRODUCTS else serial_torch():
            out, seen = call.run(), self.seen
        count = work.count(name, call.op, call.args, out)
        if self._origins.follow(call.op, call.args, call.kwargs, out, place):
            seen.prepares_constants |= count is None or count.forward > 1
            return out, None
        if count is not None and work.is_fixed_normalisation(name, call.args):
            count = count._replace(forward=self._folded(call.args[0], count.forward))
        self.traffic.operation(call, varying, out)
        booked = self._client.work
        if count is None:
            seen.unknown.add(name)
            booked.rows_ahead = None
            return out, None
        self._add(count.forward, count.spans_batch)
        if booked.rows_ahead is not None:
            ahead = count.rows_ahead
            booked.rows_ahead = None if ahead is None else booked.rows_ahead + ahead
        seen.operations[name] += count.forward
        seen.multiply_adds += count.multiply_adds
        if not (count.backward and self._backward_on_chip):
            return out, None
        return out, lambda node: node.register_prehook(partial(self._backward, count))

    def _folded(self, values: Tensor, operations: int) -> int:
        """Return the work of a batch normalisation by its stored figures."""
        if not self._client.is_inference:
            return operations
        takes_in = self.takes_in if self.traffic.is_sums(values) else (False, False)
        return op_counts.fixed_normalisation(*takes_in) * values.numel()

    def _note_factors(self, name: str, inputs: list[Tensor]) -> None:
        origins = [self._origins.of(tensor) for tensor in inputs]
        factors = origins[:2] if "conv" in name else origins[1:] if "add" in name else origins
        if None in factors:
            sources = (factor.sources for factor in factors if factor and not factor.products)
            self.seen.off_tiles |= dict.fromkeys(sorted(frozenset().union(*sources)), name)

    def _add(self, operations: int, spans_batch: bool) -> None:
        self._client.work.operations += operations
        self._client.work.spans_batch |= spans_batch

    def _backward(self, count: work.Workload, _gradients: Any) -> None:
        self._client.turn_to("backward")
        self._add(count.backward, count.spans_batch)
