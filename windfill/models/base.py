"""What every model takes and returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import torch
from torch import Tensor, nn

if TYPE_CHECKING:
    from windfill.models.wind.inputs import Background, Terrain


@dataclass(frozen=True)
class Fields:
    """The channels of a feature field, in order. Each kind turns with the plane in its own way."""

    scalars: int = 0
    vectors: int = 0  # two channels each: x, y
    matrices: int = 0  # four channels each, row by row
    hidden: int = 0  # channels, in whatever representation suits the group

    @property
    def size(self) -> int:
        return self.scalars + 2 * self.vectors + 4 * self.matrices + self.hidden


WIND = Fields(vectors=1)


@dataclass(frozen=True)
class Task:
    """A batch of problems. Lengths are in km and winds in m/s where a model's settings say so."""

    context_xy: Tensor  # (batch, context, 2)
    context_values: Tensor  # (batch, context, channels): scalars, then vectors
    context_mask: Tensor  # (batch, context): False marks padding, whose values must still be finite
    target_xy: Tensor  # (batch, targets, 2)
    half_width: Tensor  # (batch,): the model's grid spans this far from the origin
    noise: Tensor | None = None  # (batch,): a value's standard error; NaN for real anemometers; default 0
    # Only the models in wind/ look at the rest.
    coriolis: Tensor | None = None  # (batch,): -1 to 1; changes sign in a mirror; default 0
    terrain: Terrain | None = None
    report_error: Tensor | None = None  # (batch, context): each report's own error, on top of `noise`; default 0
    background: Background | None = None

    def to(self, device: torch.device | str) -> Task:
        """The same task with every tensor on `device`."""
        return map_tensors(self, lambda tensor: tensor.to(device))

    def repeated(self, times: int) -> Task:
        """The whole batch `times` over."""
        return self if times == 1 else map_tensors(self, lambda tensor: _repeated(tensor, times))

    def noise_or_zero(self) -> Tensor:
        return torch.zeros_like(self.half_width) if self.noise is None else self.noise


class Prediction(NamedTuple):
    """An independent Gaussian at each target."""

    mean: Tensor  # (batch, targets, channels)
    covariance: Tensor  # (batch, targets, channels, channels)

    def to(self, device: torch.device | str) -> Prediction:
        """The same prediction on `device`."""
        return Prediction(self.mean.to(device), self.covariance.to(device))

    def mahalanobis2(self, values: Tensor) -> Tensor:
        """The squared distance (batch, targets) of `values` from the mean, in standard deviations."""
        return self._eliminate(values)[0]

    def log_likelihood(self, values: Tensor) -> Tensor:
        """The log density (batch, targets) of `values`."""
        constant = values.shape[-1] * math.log(2 * math.pi)
        distance2, log_determinant = self._eliminate(values)
        return -(constant + log_determinant + distance2) / 2

    def _eliminate(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Condition on one channel after another: LAPACK is slow on many tiny matrices."""
        error, covariance = values - self.mean, self.covariance
        distance2 = log_determinant = torch.zeros_like(error[..., 0])
        for _ in range(error.shape[-1]):
            variance, row = covariance[..., 0, 0], covariance[..., 0, 1:]
            distance2, log_determinant = distance2 + error[..., 0] ** 2 / variance, log_determinant + variance.log()
            gain = row / variance[..., None]
            error = error[..., 1:] - gain * error[..., :1]
            covariance = covariance[..., 1:, 1:] - gain[..., None] * row[..., None, :]
        return distance2, log_determinant


class Model(nn.Module):
    """Base of the models. The attributes tell a caller what to put in the task."""

    terrain_grid_size: int | None = None  # None: the model takes no terrain
    smooth_terrain: bool = True  # False: the creased terrain that the first checkpoints were trained on
    takes_report_error: bool = False
    takes_background: bool = False
    covariates: tuple[str, ...] = ()  # names of the scalar inputs
    inputs: Fields = WIND
    outputs: Fields = WIND

    def forward(self, task: Task) -> Prediction:
        raise NotImplementedError


def _repeated(tensor: Tensor, times: int) -> Tensor:
    """Keeps the order of the axes in memory, which `Tensor.repeat` does not."""
    order = sorted(range(tensor.ndim), key=tensor.stride, reverse=True)
    return torch.cat([tensor.permute(order)] * times, order.index(0)).movedim(list(range(tensor.ndim)), order)


def map_tensors(item: Any, function: Callable[[Tensor], Tensor]) -> Any:
    """A copy of a tensor, or of nested dataclasses of them, with `function` applied to each."""
    if is_dataclass(item) and not isinstance(item, type):
        return replace(item, **{field.name: map_tensors(getattr(item, field.name), function) for field in fields(item)})
    return function(item) if isinstance(item, Tensor) else item
