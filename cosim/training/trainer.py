"""Trains a network by walking its graph. The engine makes the products, and holds the weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cosim.config.training import Training
from cosim.data.dataset import Batch, Samples
from cosim.hardware.job import Counters, StepParams
from cosim.kernel.ledger import Ledger
from cosim.network.graph import Network, Node
from cosim.network.losses import LOSSES
from cosim.network.operations import Operation
from cosim.network.stages import Stage, backward_stages, forward_stages
from cosim.network.verbs import Epilogue, Tensor
from cosim.physics.backend import Array, Backend
from cosim.physics.device import Floats
from cosim.physics.later import now
from cosim.training.engines import Engine

Logits = NDArray[np.float32]
"""The network's (samples, outputs) values."""

Stored = dict[Node, Tensor]


@dataclass(frozen=True)
class Evaluation:
    logits: Logits
    ledger: Ledger
    """What the evaluation cost, booked apart from training."""


class Trainer:
    def __init__(
        self, network: Network, engine: Engine, backend: Backend, training: Training
    ) -> None:
        self.network, self.engine, self.backend, self.training = network, engine, backend, training
        self._forward, self._backward = forward_stages(network), backward_stages(network)
        self._uses = [
            [node for node in network.graph if node.op is layer] for layer in network.layers
        ]
        self._layer = {node: layer for layer, uses in enumerate(self._uses) for node in uses}
        self._last_reader = {source: node for node in network.graph for source in node.inputs}
        self.operations: dict[Node, Operation] = {}
        """The started operations, which hold the digital parameters."""
        for node in network.graph:
            if isinstance(node.op, Operation):
                self.operations[node] = network.started(node, backend)
        for (node, name), (first, known_as) in network.tied.items():
            self.operations[node].parameters[name] = self.operations[first].parameters[known_as]

    def initialise(self, train: Samples, counters: Counters, calibrates: bool = True) -> None:
        self.engine.initialise(counters)
        if calibrates and not self.training.epochs:  # No training step will calibrate the ADCs.
            with self.engine.calibrating(counters):
                self.infer(train[: self.training.batch_size], self.training.batch_size)

    def infer(self, samples: Samples, batch_size: int) -> Logits:
        """Run samples forward, inside the engine's `calibrating` or `evaluating`."""
        return np.concatenate([self._infer(batch[0]) for batch in samples.batches(batch_size)])

    def evaluate(self, samples: Samples) -> Evaluation:
        """Run samples forward, changing nothing that training depends on."""
        with self.engine.evaluating() as ledger:
            logits = self.infer(samples, self.training.batch_size)
        return Evaluation(logits, ledger.copy())

    def step(self, batch: Batch, params: StepParams, counters: Counters) -> tuple[float, Logits]:
        """Learn from one batch. Returns its loss and logits, from before the update."""
        backend, engine, samples = self.backend, self.engine, len(batch[0])
        loss, scores = LOSSES[self.training.loss], []
        first, rate = self._backward[0], params.digital_rate
        errors: Stored = {}

        def score(logits: Array) -> Sequence[Array]:
            value, slopes = loss.of(backend, logits, backend.to_device(batch[1]))
            scores.append(backend.later(lambda *own: own, value, logits))
            return self._run_backward(first, (), rate, slopes)

        work = loss.operations * math.prod(self.network.output_shape) + first.operations
        with engine.learning(params, counters):
            ending = Epilogue(score, work * samples, spans_batch=first.spans_batch)
            values, stored = self._pass(batch[0], True, ending)
            for stage in self._backward:
                if stage.product is not None:
                    reads = tuple(errors.pop(node) for node in stage.reads)
                    run = partial(self._run_backward, stage, reads, rate)
                    epilogue = Epilogue(run, stage.operations * samples, reads, stage.spans_batch)
                    stored = engine.backward(
                        self._layer[stage.product], errors[stage.product], epilogue
                    )
                    self._update(stage.product, values, errors)
                errors.update(zip(stage.stores, stored, strict=True))
                for node in stage.nodes:
                    if node in self._layer and node.inputs[0] in self.network.outside:
                        self._update(node, values, errors)
        found: tuple[float, Logits] = now(scores[0])
        return found

    def _update(self, node: Node, values: Stored, errors: Stored) -> None:
        """Update a layer at its first use, which going backward is the last to need its weights."""
        layer = self._layer[node]
        if node is self._uses[layer][0]:
            operands = [(values[use.inputs[0]], errors[use]) for use in self._uses[layer]]
            self.engine.update(layer, operands)

    def _infer(self, features: NDArray[np.float32]) -> Logits:
        found = []

        def keep(logits: Array) -> Sequence[Array]:
            found.append(self.backend.to_host(logits))
            return ()

        self._pass(features, False, Epilogue(keep))
        return found[0]

    def _load(self, features: Array) -> Stored:
        """Prepare a batch off the chip, and store what the chip reads of it."""
        network, stored = self.network, {}
        values = {network.input: features}
        for node in network.outside[1:]:
            first, *others = (
                values[operand].reshape(-1, *operand.shape) for operand in node.inputs
            )
            values[node] = self.operations[node].forward(first.copy(), False, *others)
        for node in network.outside:
            if readers := [
                reader for reader in network.graph.successors(node) if reader not in values
            ]:
                layer = next(
                    (self._layer[reader] for reader in readers if reader in self._layer), 0
                )
                stored[node] = self.engine.load(values[node], layer)
        return stored

    def _pass(
        self, features: NDArray[np.float32], training: bool, ending: Epilogue
    ) -> tuple[Stored, Sequence[Tensor]]:
        """Run forward, and `ending` on the output. Gives the stored values, and what it stored."""
        values = self._load(self.backend.to_device(features))
        for stage in self._forward:
            assert stage.product is not None
            reads = tuple(values[node] for node in stage.reads)
            end = ending if stage is self._forward[-1] else None
            operations = stage.operations if training else stage.inference_operations
            epilogue = Epilogue(
                partial(self._run_forward, stage, reads, training, end),
                operations * len(features) + (end.operations if end else 0),
                reads,
                training and (stage.spans_batch or bool(end and end.spans_batch)),
                None if end else stage.rows_ahead,
            )
            layer, inputs = self._layer[stage.product], values[stage.product.inputs[0]]
            stored = self.engine.forward(layer, inputs, epilogue)
            if end is None:
                values.update(zip(stage.stores, stored, strict=True))
        return values, stored

    def _run_forward(
        self,
        stage: Stage,
        reads: Sequence[Tensor],
        training: bool,
        end: Epilogue | None,
        sums: Array,
    ) -> Sequence[Array]:
        assert stage.product is not None
        values = {node: read.values for node, read in zip(stage.reads, reads, strict=True)}
        values[stage.product] = sums
        for node in stage.nodes:
            first, *others = (
                values[operand].reshape(-1, *operand.shape) for operand in node.inputs
            )
            source = node.inputs[0]
            if source in (*stage.reads, *node.inputs[1:]) or self._last_reader[source] is not node:
                first = first.copy()
            values[node] = self.operations[node].forward(first, training, *others)
        if end is not None:
            return end.run(
                values[self.network.output].reshape(-1, math.prod(self.network.output_shape))
            )
        return [values[node].reshape(-1, *node.shape) for node in stage.stores]

    def _run_backward(
        self, stage: Stage, reads: Sequence[Tensor], rate: float, sums: Array
    ) -> Sequence[Array]:
        errors: dict[Node, Array] = {}

        def arrive(node: Node, values: Array) -> None:
            values = values.reshape(-1, *node.shape)
            errors[node] = errors[node] + values if node in errors else values

        arrive(stage.product.inputs[0] if stage.product else self.network.output, sums)
        for node, read in zip(stage.reads, reads, strict=True):
            arrive(node, read.values if node in errors else read.values.copy())
        for node in stage.nodes:
            if node in self.operations:
                found = self.operations[node].backward(errors.pop(node), rate)
                for source, values in zip(
                    node.inputs, found if len(node.inputs) > 1 else [found], strict=True
                ):
                    arrive(source, values)
        return [errors[node] for node in stage.stores]

    def state(self) -> dict[str, Array]:
        """Return the engine's live arrays, and the digital parameters as `stage.operation.name`."""
        digital = {
            f"{self.engine.parameter_prefix}{number}.{index}.{name}": values
            for number, stage in enumerate(self._forward)
            for index, node in enumerate(stage.nodes)
            for name, values in self.operations[node].parameters.items()
        }
        return {**digital, **self.engine.state()}

    def resumed(self) -> None:
        """Bring derived values up to date, after the arrays of `state` have been overwritten."""
        self.engine.resumed()

    def weights(self) -> list[Floats]:
        """Return each layer's (rows, cols) weights."""
        return self.engine.weights()
