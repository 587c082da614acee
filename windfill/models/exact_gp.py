"""Gaussian processes with the paper's matrix-valued kernels: exact posteriors, fits and samples."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from windfill.errors import ModelError
from windfill.models.base import WIND, Fields, Model, Prediction, Task
from windfill.models.devices import cholesky, precise
from windfill.models.kernels import KERNELS, Part, rbf

_JITTER = 1e-8  # of the prior variance
_AMPLE_NOISE = 1e-3  # of the prior variance: enough for single precision


class ExactGP(Model):
    """A zero-mean GP with fixed hyperparameters, in the units of its tasks.

    `variance` is that of each channel. For "helmholtz", `length` and `variance` may be pairs:
    the curl-free part's, then the divergence-free part's. A single variance is shared equally.
    `noise_variance` applies unless a task states its own noise.
    On a GPU it works in single precision, and hands the CPU any prediction that has too little noise for that.
    """

    def __init__(
        self,
        kernel: str = "rbf",
        length: float | Sequence[float] = 1.0,
        variance: float | Sequence[float] = 1.0,
        noise_variance: float = 0.01,
        fields: Fields = WIND,
    ) -> None:
        super().__init__()
        if kernel not in KERNELS:
            raise ModelError(f"Unknown kernel {kernel!r}. Use one of {', '.join(KERNELS)}.")
        if kernel != "rbf" and fields != WIND:
            raise ModelError(f"The {kernel} kernel describes one vector field. For other fields, use rbf.")
        self.parts: Sequence[Part] = (partial(rbf, channels=fields.size),) if kernel == "rbf" else KERNELS[kernel]
        self.channels = fields.size
        self.inputs = self.outputs = fields
        count = len(self.parts)
        shares = variance if isinstance(variance, Sequence) else variance / count
        self.log_lengths = _logarithms("length", length, count)
        self.log_variances = _logarithms("variance", shares, count)
        self.log_noise_variance = _logarithms("noise_variance", noise_variance, 1)
        self.requires_grad_(False)

    @property
    def hyperparameters(self) -> dict[str, list[float] | float]:
        """The arguments that would build this GP again."""
        return {
            "length": self.log_lengths.exp().tolist(),
            "variance": self.log_variances.exp().tolist(),
            "noise_variance": self.log_noise_variance.exp().item(),
        }

    def kernel(self, offsets: Tensor) -> Tensor:
        """The covariance (..., channels, channels) of the field at two points that are `offsets` (..., 2) apart."""
        settings = zip(self.parts, self.log_lengths.exp(), self.log_variances.exp(), strict=True)
        terms = [variance * part(precise(offsets) / length) for part, length, variance in settings]
        return sum(terms[1:], terms[0])

    def forward(self, task: Task) -> Prediction:
        prediction = self._predict(task)
        noisy = self._noise_variance(task) > _AMPLE_NOISE * self.log_variances.exp().sum()
        if prediction.mean.is_cpu or noisy.all() & prediction.mean.isfinite().all():
            return prediction
        return copy.deepcopy(self).cpu().double()(task.to("cpu")).to(prediction.mean.device)

    def _predict(self, task: Task) -> Prediction:
        factor, whitened = self._condition(task)
        cross = self._matrix(task.context_xy, task.target_xy) * self._mask(task)[..., None]
        cross = torch.linalg.solve_triangular(factor, cross, upper=False).unflatten(-1, (-1, self.channels))
        mean = (cross * whitened[..., None]).sum(1)
        explained = torch.stack([(cross * cross[..., k, None]).sum(1) for k in range(self.channels)], -1)
        total = self.log_variances.exp().sum() + self._noise_variance(task)
        covariance = total[:, None, None, None] * torch.eye(self.channels, device=mean.device) - explained
        return Prediction(mean.to(task.context_values.dtype), covariance.to(task.context_values.dtype))

    def log_marginal_likelihood(self, task: Task) -> Tensor:
        """The log density (batch,) of each context."""
        factor, whitened = self._condition(task)
        constant = self._mask(task).sum(1) * math.log(2 * math.pi)
        return -(constant + whitened.square().sum((1, 2))) / 2 - factor.diagonal(dim1=1, dim2=2).log().sum(1)

    def fit(self, task: Task, iterations: int = 50) -> ExactGP:
        """Climb from the present hyperparameters to those that make the contexts most likely. Returns itself."""
        optimiser = torch.optim.LBFGS(self.parameters(), max_iter=iterations, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimiser.zero_grad()
            value = -self.log_marginal_likelihood(task).sum() / task.context_mask.sum().clamp(min=1)
            value.backward()
            return value

        start = copy.deepcopy(self.state_dict())
        self.requires_grad_(True)
        try:
            with torch.enable_grad():
                optimiser.step(loss)
            if not self.log_marginal_likelihood(task).isfinite().all():
                raise torch.linalg.LinAlgError("the likelihood is not finite")
        except torch.linalg.LinAlgError as error:
            self.load_state_dict(start)
            raise ModelError("The fit diverged. Check the values, and start from likelier settings.") from error
        finally:
            self.requires_grad_(False)
        return self

    def square_root(self, xy: Tensor) -> Tensor:
        """R (points, channels, n), such that `R @ normal` is a noise-free sample at `xy` (points, 2)."""
        values, vectors = torch.linalg.eigh(self._matrix(xy[None], xy[None])[0])
        # The symmetric root is unique. The eigenvectors alone change with the number of threads.
        return ((vectors * values.clamp(min=0).sqrt()) @ vectors.T).unflatten(0, (-1, self.channels))

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> ExactGP:
        """Behind `to` and its like. The hyperparameters leave the CPU in single precision."""
        leaving = not fn(torch.zeros(1)).is_cpu
        return super()._apply(lambda values: fn(values.float() if leaving else values), recurse)

    def _condition(self, task: Task) -> tuple[Tensor, Tensor]:
        """The Cholesky factor of the context's covariance, and the context whitened by it."""
        if task.context_values.shape[-1] != self.channels:
            raise ModelError(f"This GP has {self.channels} channels, and the task {task.context_values.shape[-1]}.")
        mask = self._mask(task)
        diagonal = torch.diag_embed(self._noise_variance(task)[:, None] * mask + 1 - mask)
        covariance = self._matrix(task.context_xy, task.context_xy) * mask[:, :, None] * mask[:, None] + diagonal
        factor = cholesky(covariance)
        values = task.context_values.flatten(1) * mask
        return factor, torch.linalg.solve_triangular(factor, values[..., None], upper=False)

    def _matrix(self, a: Tensor, b: Tensor) -> Tensor:
        """(batch, A x channels, B x channels), point by point."""
        return self.kernel(precise(a)[:, :, None] - precise(b)[:, None]).transpose(2, 3).flatten(3).flatten(1, 2)

    def _mask(self, task: Task) -> Tensor:
        return precise(task.context_mask).repeat_interleave(self.channels, 1)

    def _noise_variance(self, task: Task) -> Tensor:
        own = self.log_noise_variance.exp().expand(len(task.half_width))
        stated = own if task.noise is None else torch.where(task.noise.isnan(), own, precise(task.noise) ** 2)
        return stated + _JITTER * self.log_variances.exp().sum()


def _logarithms(name: str, values: float | Sequence[float], count: int) -> nn.Parameter:
    given = torch.tensor(values, dtype=torch.float64).reshape(-1)
    if len(given) not in (1, count) or not (given.isfinite() & (given > 0)).all():
        raise ModelError(f"{name} must be a positive number, or one for each part of the kernel, not {values}.")
    return nn.Parameter(given.log().expand(count).clone())
