"""Passes over whole tensors that PyTorch or zlib make slowly, and the threads that they run on."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from cosim.physics import threads
from cosim.physics.cpu import simd
from cosim.physics.cpu.hashing import U32, mix_at
from cosim.physics.cpu.simd import LANES
from cosim.physics.jit import kernel
from cosim.physics.types import Array

U64 = np.uint64

_LARGE = 1 << 16
"""A smaller tensor is not worth compiling a kernel for."""
_BLOCK = 16


@contextmanager
def serial_torch() -> Iterator[None]:
    """Hold PyTorch to one thread. Its others would spin afterwards, on the cores of our kernels."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def copy_into(out: Tensor, source: Tensor) -> Tensor:
    """Do as `out.copy_`. Large images that move their channels first or last go much faster."""
    is_plain = out.dtype == source.dtype == torch.float32 and not source.requires_grad
    if is_plain and out.ndim == 4 and out.numel() >= _LARGE and out.is_contiguous():
        for order, split in (((0, 3, 1, 2), 2), ((0, 2, 3, 1), 3)):
            if not source.is_contiguous() and (stored := source.permute(order)).is_contiguous():
                matrices = stored.flatten(split).flatten(1, split - 1).numpy()
                _turn_all(matrices, out.numpy().reshape(len(out), matrices.shape[2], -1))
                return out
    return out.copy_(source)


def _turn_all(matrices: Array, out: Array) -> None:
    rows = threads.shares(out.shape[1], 8 * out.size, _BLOCK)
    threads.each(lambda some: _turn(matrices, some, out), rows)


@kernel
def _turn(matrices: Array, rows: tuple[int, int], out: Array) -> None:
    """Set some rows of each matrix of `out` to the columns of `matrices`."""
    samples, height, width = out.shape
    whole, stop = width - width % LANES, rows[1] - (rows[1] - rows[0]) % LANES
    for sample in range(samples):
        first = sample * height * width
        for top in range(rows[0], stop, _BLOCK):
            for col in range(0, whole, LANES):
                for row in range(top, min(top + _BLOCK, stop), LANES):
                    at, to = first + col * height + row, first + row * width + col
                    simd.transpose(matrices, at, height, out, to, width)
        for row in range(*rows):
            for col in range(whole if row < stop else 0, width):
                out[sample, row, col] = matrices[sample, col, row]


def fingerprint(tensor: Tensor) -> int:
    """Return a number that changes with any value. It is for comparing, and not for storing."""
    words, found = tensor.detach().float().contiguous().numpy().reshape(-1).view(U32), []
    if len(words) < _LARGE:
        return hash(words.tobytes())
    spans = threads.shares(len(words), 4 * len(words))
    threads.each(lambda span: found.append(_mixed_sum(words, *span)), spans)
    return int(sum(found) % (1 << 32))


@kernel
def _mixed_sum(words: Array, first: int, stop: int) -> int:
    total = U32(0)
    for i in range(U64(first), U64(stop)):
        total = U32(total + mix_at(words[i], i))
    return int(total)
