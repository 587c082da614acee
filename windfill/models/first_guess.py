"""A Gaussian process, trained with the network, whose posterior is the SteerCNP's first guess.

The wind at a site is its `Exposure.response` times a free wind. The free wind is the sum of a
constant, synoptic and mesoscale Helmholtz-Matérn 3/2 fields, an exponential local field, flows that
the ground drives, and a nugget. Small networks read the hyperparameters off the reports, so nothing
is fitted at run time. Every step is equivariant under rotations and reflections.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from windfill.models.base import Prediction, Task
from windfill.models.exposure import SITE_SCALARS, Exposure
from windfill.models.layers import length, mlp, product, soft_clip
from windfill.models.situation import CONDITIONS, Situation, at_each

WEATHER = 16 + CONDITIONS
_REPORT_FEATURES = 24
_LENGTHS_KM = (400.0, 90.0, 60.0, 500.0)  # where training starts: synoptic, mesoscale, local, driven flows
_AMPLITUDES = (0.6, 0.3, 0.2, 0.3, 0.4)  # synoptic, mesoscale, local, nugget, constant
_JITTER = 1e-4


@dataclass(frozen=True)
class Kernel:
    """One set of hyperparameters for each tile."""

    lengths_km: Tensor  # (batch, 4)
    amplitudes: Tensor  # (batch, 5)
    helmholtz: Tensor  # (batch, 2, 3): shares of curl-free, divergence-free and unconstrained flow
    warp: Tensor  # (batch, 2, 2): stretches correlations along the mean wind

    def __call__(self, xy_a: Tensor, a: Exposure, xy_b: Tensor, b: Exposure) -> Tensor:
        """The free wind's covariance (batch, 2 A, 2 B), all x components before all y components."""
        xy_a, xy_b = xy_a @ self.warp, xy_b @ self.warp
        dx, dy = (xy_a[:, :, None, k] - xy_b[:, None, :, k] for k in (0, 1))
        dx2, dy2 = dx * dx, dy * dy
        distance = (dx2 + dy2 + 1e-6).sqrt()
        per_km = 1 / self.lengths_km[..., None, None]

        def decay(k: int, r: Tensor) -> Tensor:
            exponent = self._log_amplitude(a, k)[:, :, None] + self._log_amplitude(b, k)[:, None] - r
            return exponent.clamp(min=-30).exp()  # subnormal numbers are slow

        unlike = sum((a.kind[:, :, None, k] - b.kind[:, None, :, k]).square() for k in (0, 1))
        r0, r1 = distance * per_km[:, 0], distance * per_km[:, 1]
        synoptic, meso, local = decay(0, r0), decay(1, r1 + unlike), decay(2, distance * per_km[:, 2] + unlike)
        isotropic = synoptic * (1 + r0) + meso * (1 + r1) + local + self.amplitudes[:, 4, None, None] ** 2
        shares = self.helmholtz[..., None, None] * per_km[:, :2, None] ** 2
        along, across = (synoptic * shares[:, 0, k] + meso * shares[:, 1, k] for k in (0, 1))
        xx, yy = isotropic - along * dx2 - across * dy2, isotropic - along * dy2 - across * dx2
        xy = (across - along) * dx * dy

        flows_a, flows_b = (site.flows.permute(0, 3, 1, 2).flatten(1, 2) for site in (a, b))
        driven = (flows_a @ flows_b.mT).unflatten(2, (2, -1)).unflatten(1, (2, -1))
        driven = driven * (-distance * per_km[:, 3]).clamp(min=-30).exp()[:, None, :, None]
        blocks = torch.cat([torch.cat([xx, xy], 2), torch.cat([xy, yy], 2)], 1)
        return blocks + driven.flatten(3).flatten(1, 2)

    def variance(self, site: Exposure) -> Tensor:
        """The part (batch, points) of the prior covariance at a point that is a multiple of the identity."""
        return sum((self.part(site, k) for k in range(3)), self.amplitudes[:, 4, None] ** 2)

    def part(self, site: Exposure, k: int) -> Tensor:
        """The variance (batch, points) of one component."""
        return torch.exp(2 * self._log_amplitude(site, k))

    def _log_amplitude(self, site: Exposure, k: int) -> Tensor:
        return site.log_amplitudes[..., k] + self.amplitudes[:, k, None].log()


@dataclass(frozen=True)
class Posterior:
    """The process given a tile's reports."""

    kernel: Kernel
    situation: Situation
    xy: Tensor
    sites: Exposure
    whitener: Tensor  # (batch, 2 N, 2 N): the inverse Cholesky factor, zero for padding
    weights: Tensor  # (batch, 2 N, 1)
    surprise: Tensor  # (batch, N, 2): leave-one-out residuals in standard deviations

    def predict(self, xy: Tensor, sites: Exposure) -> Prediction:
        """What one more report at each of `xy` would be, leaving out any stated error."""
        cross = self.kernel(xy, sites, self.xy, self.sites)
        mean = (cross * self.weights.mT).sum(-1).unflatten(1, (2, -1)).mT
        x, y = (cross @ self.whitener.mT).unflatten(1, (2, -1)).unbind(1)
        both = (x * y).sum(-1)
        explained = torch.stack([(x * x).sum(-1), both, both, (y * y).sum(-1)], -1).unflatten(-1, (2, 2))
        variance = self.kernel.variance(sites) * (1 + _JITTER) + _JITTER * sites.flows.square().sum((-2, -1))
        variance = variance + self.kernel.part(sites, 3) * self.situation.anemometers[:, None]
        prior = variance[..., None, None] * torch.eye(2, device=xy.device) + product(sites.flows.mT, sites.flows)
        response = sites.response()
        covariance = product(product(response, prior - explained), response.mT)
        return Prediction(product(response, mean[..., None])[..., 0], covariance)

    @torch.no_grad()
    def free_wind(self, xy: Tensor) -> Tensor:
        """The mean free wind (batch, points, 2) at sites like the tile's average station."""
        nearness = self.situation.nearness[..., None]
        log_amplitudes, kind = ((nearness * part).sum(1) for part in (self.sites.log_amplitudes, self.sites.kind))
        typical = replace(Exposure.neutral(xy), log_amplitudes=at_each(log_amplitudes, xy), kind=at_each(kind, xy))
        return (self.kernel(xy, typical, self.xy, self.sites) * self.weights.mT).sum(-1).unflatten(1, (2, -1)).mT


class FirstGuess(nn.Module):
    """Reads a tile's reports, then conditions the process on them."""

    def __init__(self, terrain: bool) -> None:
        super().__init__()
        self.terrain = terrain
        self.report_net = mlp(12 + CONDITIONS + SITE_SCALARS * terrain, 48, _REPORT_FEATURES)
        self.weather_net = mlp(_REPORT_FEATURES + CONDITIONS, 48, WEATHER - CONDITIONS)
        self.kernel_net = mlp(WEATHER, 32, 16, last_gain=0.1)
        self.distrust_net = mlp(_REPORT_FEATURES + WEATHER, 32, 1, last_gain=0.1)

    def read(self, task: Task, situation: Situation) -> tuple[Tensor, Tensor]:
        """Features of each report against its neighbours, and of the tile's weather (batch, WEATHER)."""
        features = [_against_neighbours(task.context_xy, situation), at_each(situation.conditions, task.context_xy)]
        if self.terrain and task.terrain is not None:
            features.append(task.terrain.context.scalars)
        reports = self.report_net(torch.cat(features, -1))
        pooled = (situation.nearness[..., None] * reports).sum(1)
        weather = self.weather_net(torch.cat([pooled, situation.conditions], -1))
        return reports, torch.cat([weather, situation.conditions], -1)

    def condition(
        self, xy: Tensor, situation: Situation, sites: Exposure, reports: Tensor, weather: Tensor
    ) -> Posterior:
        kernel = self._kernel(weather, situation)
        log_distrust = soft_clip(3 * self.distrust_net(torch.cat([reports, at_each(weather, xy)], -1))[..., 0], 9)
        if not self.training:
            # Training has hardly a lone station beside a cluster, and so learns to take each for a fault.
            log_distrust = log_distrust - log_distrust.clamp(min=0) * _one_sidedness(xy, situation.mask)
        noise = kernel.part(sites, 3) * log_distrust.exp() * situation.anemometers[:, None]
        noise = noise + situation.noise[:, None] ** 2 * torch.exp(-2 * sites.log_gain)
        noise = noise + _JITTER * (kernel.variance(sites) + sites.flows.square().sum((-2, -1)))

        mask = situation.mask.repeat(1, 2)
        covariance = kernel(xy, sites, xy, sites) * (mask[:, :, None] * mask[:, None])
        covariance = covariance + torch.diag_embed(noise.repeat(1, 2) * mask + (1 - mask))
        whitener = _Whitener.apply(covariance) * mask[:, None]
        winds = sites.free_wind(situation.winds).mT.flatten(1)[..., None]
        weights = whitener.mT @ (whitener @ winds)
        precision = whitener.square().sum(1).unflatten(1, (2, -1)).mean(1) + 1e-9
        surprise = weights[..., 0].unflatten(1, (2, -1)).mT * precision.rsqrt()[..., None]
        return Posterior(kernel, situation, xy, sites, whitener, weights, surprise)

    def _kernel(self, weather: Tensor, situation: Situation) -> Kernel:
        lengths, amplitudes, helmholtz, stretch = soft_clip(self.kernel_net(weather), 3).split([4, 5, 6, 1], -1)
        x, y = situation.mean_wind.unbind(-1)
        along_wind = torch.stack([x * x, x * y, x * y, y * y], -1) / (1 + x * x + y * y)[:, None]
        return Kernel(
            lengths.exp() * lengths.new_tensor(_LENGTHS_KM),
            amplitudes.exp() * amplitudes.new_tensor(_AMPLITUDES),
            helmholtz.unflatten(1, (2, 3)).softmax(-1),
            torch.eye(2, device=x.device) + (stretch.tanh() * along_wind).unflatten(1, (2, 2)),
        )


class _Whitener(torch.autograd.Function):
    """The inverse Cholesky factor W of K. Autograd's own route to the gradient is several times slower."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, covariance: Tensor) -> Tensor:
        factor = torch.linalg.cholesky(covariance.double())
        identity = torch.eye(factor.shape[-1], device=factor.device, dtype=factor.dtype)
        whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
        whitener = nn.functional.hardshrink(whitener, 1e-12).to(covariance.dtype)  # no subnormals
        ctx.save_for_backward(whitener)
        return whitener

    @staticmethod
    def backward(ctx: torch.autograd.function.FunctionCtx, gradient: Tensor) -> Tensor:
        # dW = -lower(W dK Wᵀ) W, where lower() keeps the lower triangle and half the diagonal.
        (whitener,) = ctx.saved_tensors  # type: ignore[attr-defined]
        lower = (gradient @ whitener.mT).tril()
        lower.diagonal(dim1=1, dim2=2).mul_(0.5)
        return -whitener.mT @ ((lower + lower.mT) / 2) @ whitener


def _one_sidedness(xy: Tensor, mask: Tensor) -> Tensor:
    """Near 1 where a report's neighbours all lie one way, and so cannot tell a fault from a front; else near 0."""
    dx, dy = (xy[:, :, None, k] - xy[:, None, :, k] for k in (0, 1))
    inverse = (dx * dx + dy * dy + 9).rsqrt() * mask[:, None] * (1 - torch.eye(xy.shape[1], device=xy.device))
    pull = torch.hypot((dx * inverse**2).sum(-1), (dy * inverse**2).sum(-1)) / (inverse.sum(-1) + 1e-9)
    return ((pull - 0.8) / 0.17).clamp(0, 1)


def _against_neighbours(xy: Tensor, situation: Situation) -> Tensor:
    """How each report (batch, context, 12) compares with inverse-distance means of the others."""
    winds, speed = situation.winds, length(situation.winds)
    others = situation.mask[:, None] * (1 - torch.eye(xy.shape[1], device=xy.device))
    distance2 = sum((xy[:, :, None, k] - xy[:, None, :, k]).square() for k in (0, 1)) + 9
    features = [speed.asinh(), torch.exp(-10 * speed * situation.scale[:, None])]
    for falloff in (distance2, distance2 * distance2 / 1e4):
        weights = others / falloff
        total = weights.sum(-1) + 1e-8
        means = weights @ torch.cat([winds, speed[..., None], speed[..., None] ** 2], -1) / total[..., None]
        mean_speed = length(means[..., :2])
        scatter = ((means[..., 3] - mean_speed**2).clamp(min=0) + 1e-3).sqrt()
        miss = length(winds - means[..., :2])
        features += [mean_speed.asinh(), means[..., 2].asinh(), scatter.log() + 1, (miss + 0.03).log() + 1]
        features.append(total.log() / 3 + 2)
    return torch.stack(features, -1)
