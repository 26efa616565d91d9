"""Ties a matrix of the model's weights to its cells, and turns its gradient into an update."""

import copy
import zlib
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from cosim.chip.eager import Update
from cosim.config.layers import Programmed
from cosim.errors import RunError
from cosim.network.geometry import Geometry
from cosim.network.weights import gains
from cosim.physics.backend import Array, Backend
from cosim.torch.bulk import fingerprint
from cosim.torch.constant_tracking import Origins
from cosim.torch.discover import FoundWeights
from cosim.torch.layouts import MemoryLayout, follow

_ROUNDING = 1e-5
"""How far two sums of the same products may differ, as a share of the largest gradient."""


class GradientOperands(NamedTuple):
    geometry: Geometry
    inputs: Array
    errors: Array


class MappedLayer:
    """The model's weights are `gain` times the cells'. The gain is one for all, or by column."""

    def __init__(
        self, number: int, found: FoundWeights, origins: Origins, programmed: Programmed
    ) -> None:
        self.number, self.name, self._programmed = number, found.name, programmed
        self.geometry, self.sources = found.product.geometry, found.origin.sources
        self.kept = found.kept
        self.gain = np.ones(self.geometry.cols if programmed.scales == "channel" else 1)
        self._origins, self.stored = origins, found.origin.stored
        self._needs = sorted(found.origin.needs)
        origins.layouts.update(
            {name: MemoryLayout.of(origins.stored[name]) for name in self._needs}
        )
        self._steps = () if self.stored is None else origins.steps_to(found.product.weights)
        """They lead from the stored tensor to the layer's weights."""
        self.is_matrix, self.is_computed = found.product.weights.ndim == 3, self.stored is None
        self._positions: Tensor | None = None
        self.checksum = self.source_checksum = -1
        """Both date from when the cells last agreed with the model's weights.

        The second is that of the tensors which computed weights follow from.
        """
        self._last_seen: tuple[tuple[int, ...], int] = (), -1
        """The weights' checksum as they lie in memory, and in order. Ordering them is slow."""
        self._uses: list[GradientOperands] = []
        self._expected: Tensor | None = None
        """The gradient that those uses make."""
        self._pass = -1

    @property
    def parameter(self) -> nn.Parameter | None:
        """The parameter that holds the layer, or None for a buffer or computed weights."""
        stored = self._origins.stored.get(self.stored or "")
        return stored if isinstance(stored, nn.Parameter) else None

    def twin(self, origins: Origins) -> "MappedLayer":
        twin = copy.copy(self)
        twin._origins, twin.gain = origins, self.gain.copy()
        twin.forget()
        return twin

    def matrix(self, view: Tensor) -> NDArray[np.float32]:
        """Return (rows, cols) values, from a view as a product takes it."""
        return view.detach().float().reshape(self.geometry.rows, self.geometry.cols).numpy()

    def stored_weights(self) -> Tensor | None:
        """Return the weights as the model stores them, or None if they are computed."""
        stored = self._origins.stored.get(self.stored or "")
        if stored is None or stored.shape != self._steps[0].copy.shape:
            return None
        return follow(self._steps, stored.detach(), casts=True)

    @property
    def has_new_sources(self) -> bool:
        return self.is_computed and self._sources_now() != self.source_checksum

    def _sources_now(self) -> int:
        checksum, stored = 0, self._origins.stored
        for name in filter(stored.__contains__, self._needs if self.is_computed else ()):
            checksum = _checksum(stored[name], checksum)
        return checksum

    def differs(self, view: Tensor) -> bool:
        """Compare by value, since a write through `.data` leaves no other trace."""
        if self.is_computed and not self.has_new_sources:
            return False
        axes = sorted(range(view.ndim), key=lambda axis: -view.stride(axis))
        as_stored = (*axes, *view.shape, fingerprint(view.permute(axes)))
        if as_stored != self._last_seen[0]:
            self._last_seen = as_stored, _checksum(view)
        if self._last_seen[1] == self.checksum:
            self.source_checksum = self._sources_now()
        return self._last_seen[1] != self.checksum

    def targets(self, view: Tensor) -> NDArray[np.float32]:
        """Return what the cells are to hold, and set the gain."""
        weights: Array = self.matrix(view)
        if not np.isfinite(weights).all():
            raise RunError(f"{self.name}: its weights are not finite. Lower the learning rate.")
        self.gain[:] = gains(weights, self._programmed.weight_range, self._programmed.scales)
        self.checksum, self.source_checksum = _checksum(view), self._sources_now()
        return np.ascontiguousarray(weights / self.gain.astype(np.float32))

    def take_from(self, cells: Array) -> None:
        """Set the model's weights to what the cells hold."""
        self._assign(cells * self.gain)
        weights = self.stored_weights()
        assert weights is not None
        self.checksum = _checksum(weights)

    def clip(self, view: Tensor, multiple: float) -> None:
        """Clip the model's weights to a multiple of the rms of those that share their gain."""
        weights = self.matrix(view)
        limits = multiple * np.sqrt(np.square(weights).mean(0 if len(self.gain) > 1 else None))
        self._assign(weights.clip(-limits, limits))

    def _assign(self, weights: Array) -> None:
        parameter = self.parameter
        assert parameter is not None
        if self._positions is None:
            numbers = torch.arange(parameter.numel()).view(parameter.shape)
            self._positions = follow(self._steps, numbers, casts=False).contiguous()
        values = torch.from_numpy(weights).to(parameter.dtype)
        parameter.detach().put_(self._positions, values.reshape(self._positions.shape))

    def note(
        self, use: GradientOperands, gradient: Tensor, backward_pass: int, may_keep: bool
    ) -> None:
        """Keep a use of the weights for as long as the parameter's gradient lasts."""
        if (parameter := self.parameter) is None:
            return
        if backward_pass != self._pass:
            self._pass = backward_pass
            if not may_keep or parameter.grad is None or not parameter.grad.any():
                self.forget()
        self._uses.append(use)
        self._expected = gradient if self._expected is None else self._expected + gradient

    def forget(self) -> None:
        self._uses, self._expected = [], None

    def update(self, backend: Backend, rate: float) -> Update:
        """Return operands whose outer products add up to the gradient, in the cells' units.

        They are those of its uses, scaled if the gradient was. What else the gradient holds, from
        a penalty, a clip or a tied embedding, is added as further vectors.
        """
        parameter, uses, expected = self.parameter, self._uses, self._expected
        self.forget()
        assert parameter is not None and parameter.grad is not None
        wanted = self.matrix(follow(self._steps, parameter.grad.detach().to_dense(), casts=False))
        if not np.isfinite(largest := np.abs(wanted).max()):
            raise RunError(f"{self.name}: its gradient is not finite. Lower the learning rate.")
        made = np.zeros_like(wanted) if expected is None else expected.float().numpy()
        squares = np.square(made, dtype=np.float64).sum()
        factor = float(np.multiply(wanted, made, dtype=np.float64).sum() / (squares or 1))
        if not uses or np.abs(wanted - np.float32(factor) * made).max() > _ROUNDING * largest:
            rest = wanted - made
            rest[np.abs(rest) <= _ROUNDING * largest] = 0
            factor, uses = 1.0, [*uses, self._as_use(backend, rest)]
        if len({use.geometry for use in uses}) > 1:
            uses = [self._unfolded(backend, use) for use in uses]
        inputs, errors = (backend.xp.concatenate([use[n] for use in uses]) for n in (1, 2))
        return Update(
            uses[0].geometry,
            inputs,
            by_column(errors, backend.to_device((factor / self.gain).astype(np.float32))),
            rate,
        )

    def _as_use(self, backend: Backend, gradient: NDArray[np.float32]) -> GradientOperands:
        """Return a vector for each row that is not zero, or each such column if they are fewer."""
        rows, cols = (np.flatnonzero(gradient.any(axis)) for axis in (1, 0))
        if self.geometry.groups == 1 and 0 < len(cols) < len(rows):
            sides = gradient[:, cols].T, cols[:, None] == np.arange(gradient.shape[1])
        else:
            rows = rows if len(rows) else np.arange(1)
            lines = np.arange(self.geometry.lines) % len(gradient)
            sides = rows[:, None] == lines, gradient[rows]
        inputs, errors = (backend.to_device(np.ascontiguousarray(v, np.float32)) for v in sides)
        return GradientOperands(self.geometry.vectorwise, inputs, errors)

    def _unfolded(self, backend: Backend, use: GradientOperands) -> GradientOperands:
        vectors = use.geometry.vectors(backend, use.inputs)
        return GradientOperands(
            self.geometry.vectorwise, vectors, use.errors.reshape(len(vectors), -1)
        )


def by_column(values: Array, factors: Array) -> Array:
    """Multiply (samples, positions * columns) values by one factor, or one for each column."""
    return (values.reshape(-1, len(factors)) * factors).reshape(values.shape)


def _checksum(view: Tensor, start: int = 0) -> int:
    return zlib.crc32(view.detach().float().contiguous().numpy().data, start)
