"""Recognises a product with weights among PyTorch's operations, and lays it out for the chip.

Linear, attention and recurrent layers, `matmul` and `einsum` all come down to the few named here.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from cosim.network.geometry import Geometry
from cosim.physics.window import Window
from cosim.torch.bulk import copy_into
from cosim.torch.constant_tracking import Origins

_LEFT_FACTOR = {"mm": 0, "bmm": 0, "mv": 0, "addmm": 1, "baddbmm": 1, "addmv": 1}
"""The left factor's position among each operation's arguments. What precedes it is added."""
_CONVOLUTIONS = ("convolution", "_convolution")


@dataclass(frozen=True)
class Side:
    """Turns a tensor into (samples, values): it is given `shape`, and its axes are reordered."""

    shape: tuple[int, ...]
    order: tuple[int, ...]
    sample_axes: int = 1
    spare: tuple[int, int] = (0, 0)
    """Rows and columns of zeros that an image is given at its end."""

    def inward(self, tensor: Tensor) -> Tensor:
        """The result is always a copy."""
        moved = tensor.reshape(self.shape).permute(self.order)
        if any(self.spare):
            moved = torch.nn.functional.pad(moved, (0, 0, 0, self.spare[1], 0, self.spare[0]))
        moved = copy_into(moved.new_empty(moved.shape), moved)
        return moved.reshape(math.prod(moved.shape[: self.sample_axes]), -1)

    def outward(self, values: Tensor) -> Tensor:
        a, b, c, d = (self.shape[axis] for axis in self.order)
        moved = values.reshape(a, b + self.spare[0], c + self.spare[1], d)[:, :b, :c]
        return moved.permute([self.order.index(axis) for axis in range(4)])


@dataclass(frozen=True)
class Product:
    weights: Tensor
    """A view whose values run over the tiles' rows, and then over their columns."""
    geometry: Geometry
    inputs: Side
    outputs: Side
    shape: tuple[int, ...]
    """The shape of the operation's result."""
    input_at: int
    weights_at: int
    """Both are positions among the operation's arguments."""
    layout: Side
    """The map from the weights' argument to `weights`. Its first axis holds their repeats."""
    transposed: bool = False
    """Whether the product drives the columns, and reads the rows."""

    @property
    def vectors(self) -> int:
        """The number of vectors that the tiles read."""
        side = self.inputs
        samples = math.prod(side.shape[axis] for axis in side.order[: side.sample_axes])
        return samples * self.geometry.positions

    def matrix_of(self, gradient: Tensor) -> Tensor:
        """Return the gradient of the weights' argument as (rows, cols)."""
        moved = gradient.reshape(self.layout.shape).permute(self.layout.order)
        return moved.sum(0).reshape(self.geometry.rows, self.geometry.cols)

    def argument_of(self, matrix: Tensor, like: Tensor) -> Tensor:
        """Return (rows, cols) weights in the form of the weights' argument, which is `like`."""
        moved = [self.layout.shape[axis] for axis in self.layout.order]
        back = [self.layout.order.index(axis) for axis in range(len(moved))]
        return matrix.reshape(moved[1:]).expand(moved).permute(back).reshape(like.shape).to(like)

    def place(self, origins: Origins) -> Hashable:
        return origins.place(self.weights), self.geometry.groups

    def turned(self) -> "Product":
        """Return this product on tiles that hold the transpose. A convolution is unchanged."""
        if self.weights.ndim != 3:
            return self
        rows, groups, cols = self.weights.shape
        first, *rest = self.layout.order
        return replace(
            self,
            weights=self.weights.permute(2, 1, 0),
            geometry=Geometry.of_vectors(cols, groups * rows, groups),
            layout=replace(self.layout, order=(first, *rest[::-1])),
            transposed=True,
        )


def is_channels_last(tensor: Tensor) -> bool:
    return tensor.ndim == 4 and tensor.stride(1) == 1 and not tensor.is_contiguous()


def recognise(name: str, args: Sequence[Any], origins: Origins) -> Product | None:
    """Return the product with weights that an operation makes, if tiles can take it."""
    if name in _CONVOLUTIONS:
        is_flat = args[1].ndim <= 4
        return _convolution(*args[:9]) if is_flat and _rank(args[1], origins) else None
    if name not in _LEFT_FACTOR:
        return None
    left = _LEFT_FACTOR[name]
    at = max(left + 1, left, key=lambda position: _rank(args[position], origins))
    is_real = all(
        arg.is_floating_point() and arg.layout == torch.strided for arg in args[: left + 2]
    )
    fits = args[left].shape[-1] == args[left + 1].shape[-2:][0]
    if not (is_real and fits and _rank(args[at], origins)):
        return None
    return _matrices(args, left, at, origins)


def addend(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> tuple[float, Any]:
    """Return what the operation multiplies its product by, and what it then adds, if anything."""
    if name in _CONVOLUTIONS:
        return 1, None if args[2] is None else args[2].view(-1, *[1] * (args[0].ndim - 2))
    beta = kwargs.get("beta", 1) if _LEFT_FACTOR[name] else 0
    return kwargs.get("alpha", 1), args[0] * beta if beta else None


def _rank(tensor: Tensor, origins: Origins) -> int:
    """Return how good a claim a factor has to be the weights, from 0 to 3."""
    origin = origins.of(tensor)
    if origin is None or not origin.sources or not tensor.numel():
        return 0
    if tensor.ndim == 3 and origin.products:  # Learned queries are no weights of attention.
        return 0
    if origin.stored is None:
        return 1
    return 3 if isinstance(origins.stored.get(origin.stored), torch.nn.Parameter) else 2


def _matrices(args: Sequence[Any], left: int, at: int, origins: Origins) -> Product:
    """A batch of matrices is a layer of as many groups, unless it repeats itself."""
    first, second = args[left : left + 2]
    shape = (*first.shape[:-1], *second.shape[1:][-1:])
    second = second[:, None] if second.ndim == 1 else second
    (height, inner), width = first.shape[-2:], second.shape[-1]
    batch = math.prod(first.shape[:-2])
    weights = _unrepeated(first if at == left else second, origins)
    groups = len(weights)
    outer = (batch // groups, groups)
    factors = (*outer, height, inner), (*outer, inner, width)
    # Vectors run over (repeat, position), and their values over (group, line).
    order = (0, 3, 1, 2) if at == left else (0, 2, 1, 3)
    weights = weights[None].permute(order)[0]
    return Product(
        weights,
        Geometry.of_vectors(inner, groups * weights.shape[2], groups),
        Side(factors[at == left], order, 2),
        Side((*outer, height, width), order, 2),
        shape,
        2 * left + 1 - at,
        at,
        Side(factors[at != left], order),
    )


def _unrepeated(factor: Tensor, origins: Origins) -> Tensor:
    """Return (groups, m, n) weights from a factor that broadcasting may have repeated."""
    if factor.ndim == 2:
        return factor[None]
    origin = origins.of(factor)
    source = None if origin is None else origin.copy_of
    is_all = source is not None and factor.is_contiguous() and source.numel() == factor.numel()
    if source is not None and is_all and source.shape[-2:] == factor.shape[-2:]:
        while source.ndim > 3 and (len(source) == 1 or not source.stride(0)):
            source = source[0]
        factor = source if source.ndim == 3 else factor
    return factor if factor.stride(0) else factor[:1]


def _convolution(
    images: Tensor,
    kernels: Tensor,
    _bias: Tensor | None,
    stride: Sequence[int],
    padding: Sequence[int],
    dilation: Sequence[int],
    transposed: bool,
    output_padding: Sequence[int],
    groups: int,
) -> Product | None:
    """A 1-D convolution has images of one row. A transposed one is read from the columns."""
    axes = kernels.ndim - 2
    if not images.is_floating_point():
        return None

    def pair(values: Sequence[int], missing: int) -> tuple[int, int]:
        return (missing, values[0]) if axes == 1 else (values[0], values[-1])

    (top, left), more = pair(padding, 0), pair(output_padding, 0)
    size, sides = pair(kernels.shape[2:], 1), pair(images.shape[2:], 1)
    window = Window(size, pair(stride, 1), ((top, top), (left, left)), pair(dilation, 1))
    filters, channels, spare = len(kernels), kernels.shape[1] * groups, (0, 0)
    if transposed:
        rows, cols = (
            (sides[n] - 1) * window.stride[n] - sum(window.padding[n]) + window.span[n] + more[n]
            for n in (0, 1)
        )
        geometry, made = Geometry((rows, cols, channels), filters, window, groups), channels
        spare = more[0] // window.stride[0], more[1] // window.stride[1]
    else:
        geometry, made = Geometry((*sides, channels), filters, window, groups), filters
        rows, cols = window.positions(*sides)
    if min(rows, cols) < 1 or images.shape[1] != (filters if transposed else channels):
        return None  # PyTorch says what is wrong.
    layout = Side((1, *kernels.shape[:2], *size), (0, 3, 4, 2, 1))
    return Product(
        (kernels[:, :, None] if axes == 1 else kernels).permute(2, 3, 1, 0),
        geometry,
        Side((*images.shape[:2], *sides), (0, 2, 3, 1), spare=spare),
        Side((len(images), made, rows, cols), (0, 2, 3, 1)),
        (len(images), made, *(rows, cols)[-axes:]),
        0,
        1,
        layout,
        transposed,
    )
