"""Follows a sample through an ONNX graph, and works out all that does not depend on it."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from cosim.config.memory_limit import reserve
from cosim.errors import InputError
from cosim.network.geometry import Shape
from cosim.network.operations import Places, ShapeError
from cosim.onnx import layer_operators, operators
from cosim.onnx.arithmetic import Operand
from cosim.onnx.file import OnnxGraph, OnnxNode
from cosim.onnx.operators import NodeCall
from cosim.onnx.tensor import VALUE_BYTES, BatchAxis, Traced, TracedStep, Unsupported

_OPERATORS = layer_operators.OPERATORS | operators.OPERATORS | layer_operators.RECURRENT
_MOVES = {
    *("Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose", "Slice", "Split", "Gather"),
    *("Expand", "Tile", "DepthToSpace", "SpaceToDepth"),
}
_OF_SHAPE = ("Shape", "Size")
_ELEMENTWISE = {
    *("Add", "Sub", "Mul", "Div", "Mod", "Pow", "Max", "Min", "Where", "Sqrt", "Neg", "Abs"),
    *("Equal", "Less", "LessOrEqual", "Greater", "GreaterOrEqual", "Not", "And", "Or"),
    *("Reciprocal", "Floor", "Ceil", "Exp", "Log", "Sin", "Cos", "Sigmoid", "Tanh", "Clip"),
}
_ON_CONSTANTS = {
    *("Constant", "ConstantOfShape", "Identity", "Cast", "CastLike", "Concat", "Range", "Trilu"),
    *("ReduceProd", "MatMul", *_OF_SHAPE, *_MOVES, *_ELEMENTWISE),
}
_PRODUCTS = ("Gemm", "MatMul", "Conv")

_FIXES = {
    "uantize|Integer|QLinear": "Export the model in floats: the chip itself quantises it.",
    "ai.onnx.ml": "Of scikit-learn, use scalers, linear models and multi-layer perceptrons.",
    "Loop": "Unroll the loop, as Keras's unroll=True does, or run the model through cosim.torch.",
}
_USUAL_FIX = "Replace them by those that the manual lists, or run the model through cosim.torch."


def operator_names() -> list[str]:
    """Return the operators that may act on samples."""
    return sorted({*_OPERATORS, *_MOVES})


def trace(graph: OnnxGraph, shape: Shape, places: Places) -> dict[str, Traced]:
    """Return the tensors that depend on the samples, by name and in order.

    A sample has `shape` here, and `places` is how the model takes it. A model whose batch size
    is open is followed with a batch of one.
    """
    size = graph.input_shape[0] or 1
    reserve(VALUE_BYTES * size * places.size)
    batch = BatchAxis(-1 - places.ndim, np.arange(size)) if size > 1 else None
    tracer = _Tracer(graph, Traced(TracedStep("input", {}, None, (), shape), places[None], batch))
    for node in graph.nodes:
        try:
            with np.errstate(all="ignore"):
                tracer.visit(node)
        except MemoryError:
            raise
        except Exception as error:  # Whatever NumPy or onnx makes of operands that do not fit.
            raise InputError(f"{graph.path}: {node} {_reason(error).rstrip('.')}.") from None
    tensors = {name: value for name, value in tracer.values.items() if isinstance(value, Traced)}
    if graph.output not in tensors or not tensors[graph.output].step.follows_weights:
        raise InputError(
            f"{graph.path}: its output comes from no product of the samples with stored weights. "
            "Export a model with a linear or conv layer."
        )
    return tensors


def _reason(error: Exception) -> str:
    if isinstance(error, Unsupported | ShapeError):
        return str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"is not supported: its {first['loc'][0]} {first['msg'].removeprefix('Input ')}"
    return (
        f"does not fit its operands ({error!s:.200}). "
        "Check the data's shape, and export the model again"
    )


def refuse_unknown(graph: OnnxGraph) -> None:
    known = {*_OPERATORS, *_ON_CONSTANTS}
    unknown = {node.operator: node for node in reversed(graph.nodes) if node.operator not in known}
    if unknown:
        names = ", ".join(
            f"{name} (at '{node.name:.80}')" for name, node in sorted(unknown.items())
        )
        fixes = (fix for word, fix in _FIXES.items() if re.search(word, " ".join(unknown)))
        raise InputError(
            f"{graph.path}: has unsupported operators: {names}. {next(fixes, _USUAL_FIX)}"
        )


def _tied(graph: OnnxGraph) -> dict[str, str]:
    """Return each constant that holds the weights of several layers, with its original name."""
    roots = {name: name for name in graph.constants}
    uses: Counter[str] = Counter()
    for node in graph.nodes:
        first = node.inputs[0] if node.inputs else ""
        if node.operator == "Constant":
            roots[node.outputs[0]] = node.outputs[0]
        elif node.operator in ("Identity", "Transpose", "Cast", "Reshape") and first in roots:
            roots[node.outputs[0]] = roots[first]
        elif node.operator in _PRODUCTS:
            uses.update(roots[name] for name in node.inputs[:2] if name in roots)
        elif node.operator in layer_operators.RECURRENT:
            uses.update(roots[name] for name in node.inputs[1:3] if name in roots)
    return {name: root for name, root in roots.items() if uses[root] > 1}


def _read(node: OnnxNode) -> Iterator[str]:
    """Yield the inputs whose values the node needs, and not just their shape or type."""
    count = 0 if node.operator in _OF_SHAPE else 1 if node.operator == "CastLike" else None
    return filter(None, node.inputs[:count])


class _Tracer:
    def __init__(self, graph: OnnxGraph, samples: Traced) -> None:
        self.graph = graph
        self.values: dict[str, Operand] = {**graph.constants, graph.input: samples}
        self._readers = Counter(name for node in graph.nodes for name in _read(node))
        self._tied = _tied(graph)

    def visit(self, node: OnnxNode) -> None:
        if missing := [name for name in node.inputs if name and name not in self.values]:
            raise Unsupported(
                f"reads '{missing[0]:.80}', which is not computed here. "
                "Export the scores of a model in eval mode"
            )
        results: Sequence[Operand | None]
        if any(isinstance(self.values[name], Traced) for name in _read(node)):
            results = self._apply(node)
        elif node.operator in _ON_CONSTANTS:
            results = self._evaluate(node, {})
        else:
            raise Unsupported("is not supported on constants. Export with constant folding")
        found = zip(node.outputs, results, strict=False)
        self.values |= {name: value for name, value in found if name and value is not None}

    def _apply(self, node: OnnxNode) -> Sequence[Operand | None]:
        values = [self.values[name] if name else None for name in node.inputs]
        for index, (name, value) in enumerate(zip(node.inputs, values, strict=True)):
            if isinstance(value, Traced) and max(self._readers[name], len(node.outputs)) > 1:
                values[index] = value.shared()
        call = NodeCall(node, self.graph.opset, values, self._tied)
        if node.operator in _MOVES:
            if any(isinstance(value, Traced) for value in values[1:]):
                raise Unsupported(
                    "looks values up by the samples, as an embedding does. "
                    "Run such a model through cosim.torch"
                )
            return call.tensor.moved(lambda places: self._evaluate(node, {node.inputs[0]: places}))
        if node.operator not in _OPERATORS:
            raise Unsupported(f"is supported only on constants. {_USUAL_FIX.replace('them', 'it')}")
        found = _OPERATORS[node.operator](call)
        return [found] if isinstance(found, Traced | np.ndarray) else found

    def _evaluate(self, node: OnnxNode, given: dict[str, NDArray[Any]]) -> list[NDArray[Any]]:
        """Evaluate a node in ONNX. Zeros stand for samples of which only the shape matters."""
        values = {}
        for name in filter(None, node.inputs):
            value = given.get(name, self.values[name])
            is_traced = isinstance(value, Traced)
            values[name] = np.broadcast_to(np.float32(0), value.shape) if is_traced else value
        arrays = [np.asarray(values[name]) for name in _read(node)]
        reserve(VALUE_BYTES * _size_bound(node.operator, arrays))
        return self.graph.evaluate(
            node, {name: np.asarray(value) for name, value in values.items()}
        )


def _size_bound(operator: str, values: list[NDArray[Any]]) -> int:
    """Return an upper bound on the number of values in the operator's result."""
    if operator in ("Expand", "ConstantOfShape"):
        shapes = [tuple(values[-1].tolist()), *(value.shape for value in values[:-1])]
        return math.prod(np.broadcast_shapes(*shapes))
    if operator in _ELEMENTWISE:
        return math.prod(np.broadcast_shapes(*(value.shape for value in values)))
    if operator == "Tile":
        return values[0].size * math.prod(values[1].tolist())
    if operator == "Range":
        start, limit, step = (value.item() for value in values)
        return int(abs((limit - start) / step))
    if operator == "MatMul":
        return int(values[0].size * values[1].size // values[0].shape[-1] ** 2)
    sizes = [value.size for value in values]
    return math.prod(sizes) // min(values[0].shape) if operator == "Gather" else sum(sizes)
