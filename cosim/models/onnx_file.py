"""Reads an ONNX file and its external data into plain nodes and arrays."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx.external_data_helper import load_external_data_for_tensor, uses_external_data
from onnx.reference import ReferenceEvaluator

from cosim.errors import InputError

MAX_MODEL_BYTES = 256 << 20
MAX_NODES = 10_000

_ADVICE = "Export it with torch.onnx.export(model.eval(), (example,), 'model.onnx')."


@dataclass(frozen=True)
class Node:
    operator: str
    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    attributes: dict[str, Any]
    proto: Any


@dataclass(frozen=True)
class Graph:
    path: Path
    checksum: str
    opset: int
    nodes: tuple[Node, ...]
    constants: dict[str, NDArray[Any]]
    input: str
    input_shape: tuple[int | None, ...]
    """With the batch first, and None where a size is left open."""
    output: str

    def evaluate(self, node: Node, values: dict[str, NDArray[Any]]) -> NDArray[Any]:
        """The first output of one node, from ONNX's own reference implementation."""
        # Given a bare node, the evaluator would take it for the newest version of its operator.
        graph = onnx.helper.make_graph([node.proto], "node", [], [])
        evaluator = ReferenceEvaluator(graph, opsets={"": self.opset})
        return np.asarray(evaluator.run(node.outputs[:1], values)[0])


def read_graph(path: Path) -> Graph:
    try:
        _check_size(path, path.stat().st_size)
        raw = path.read_bytes()
        return _graph(path, onnx.load_model_from_string(raw), raw)
    except (InputError, MemoryError):
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except Exception as error:  # Protobuf and onnx share no base class for damaged files.
        raise InputError(f"{path}: is not a whole ONNX model ({error!s:.200}). {_ADVICE}") from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_MODEL_BYTES:
        raise InputError(
            f"{path}: holds {size:,} bytes, over the limit of {MAX_MODEL_BYTES:,} for a model and "
            "its external data. Use a smaller model."
        )


def _graph(path: Path, model: Any, raw: bytes) -> Graph:
    graph = model.graph
    if not graph.node:
        raise ValueError("it has no operators")
    if len(graph.node) > MAX_NODES:
        raise InputError(
            f"{path}: has {len(graph.node):,} operators, over the limit of {MAX_NODES:,}. "
            "Use a smaller model."
        )
    digest = hashlib.sha256(raw)
    external = [tensor for tensor in graph.initializer if uses_external_data(tensor)]
    _check_size(path, len(raw) + sum(_external_bytes(path, tensor) for tensor in external))
    for tensor in external:
        load_external_data_for_tensor(tensor, str(path.parent))
        digest.update(tensor.raw_data)
    constants = {tensor.name: onnx.numpy_helper.to_array(tensor) for tensor in graph.initializer}
    inputs = [value for value in graph.input if value.name not in constants]
    if len(inputs) != 1 or len(graph.output) != 1:
        raise InputError(
            f"{path}: has {len(inputs)} inputs and {len(graph.output)} outputs. "
            "Export a model with one of each, in eval mode and with its parameters."
        )
    shape = tuple(d.dim_value or None for d in inputs[0].type.tensor_type.shape.dim)
    opset = max(
        (it.version for it in model.opset_import if it.domain in ("", "ai.onnx")), default=1
    )
    nodes = tuple(_node(proto, index) for index, proto in enumerate(graph.node))
    checksum = f"sha256:{digest.hexdigest()}"
    return Graph(
        path, checksum, opset, nodes, constants, inputs[0].name, shape, graph.output[0].name
    )


def _external_bytes(path: Path, tensor: Any) -> int:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    file = path.parent / entries.get("location", "")
    if not file.is_file():
        raise InputError(
            f"{path}: keeps its weights in {file.name}, which is not beside it. "
            "Copy that file too, or export with external_data=False."
        )
    return max(int(entries.get("length", 0)) or file.stat().st_size, math.prod(tensor.dims))


def _node(proto: Any, index: int) -> Node:
    operator = proto.op_type
    if proto.domain not in ("", "ai.onnx"):
        operator = f"{proto.domain}.{operator}"
    attributes = {it.name: onnx.helper.get_attribute_value(it) for it in proto.attribute}
    name = proto.name or f"number {index + 1}"
    return Node(
        str(operator), str(name), tuple(proto.input), tuple(proto.output), attributes, proto
    )
