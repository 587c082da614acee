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

from windfill.models.base import Prediction, Task, map_tensors
from windfill.models.devices import constants
from windfill.models.layers import BITS, at_each, decay, mlp, product, soft_clip
from windfill.models.wind.exposure import SITE_SCALARS, Exposure
from windfill.models.wind.neighbours import AGREEMENTS, COMPARISONS, Neighbours
from windfill.models.wind.situation import CONDITIONS, Situation
from windfill.models.wind.whitener import whitener_of

WEATHER = 16 + CONDITIONS
NOTES = 24
HYPERPARAMETERS = 16
# The networks scale these, so trained weights depend on them. native/src/ has them too.
_LENGTHS_KM = (400.0, 90.0, 60.0, 500.0)  # synoptic, mesoscale, local, driven flows
_AMPLITUDES = (0.6, 0.3, 0.2, 0.3, 0.4)  # synoptic, mesoscale, local, nugget, constant
_JITTER = 1e-4
_TARGETS_AT_ONCE = 6144
_AMPLE_NOISE = 2e-3  # of the signal's variance: enough for single precision


@dataclass(frozen=True)
class Kernel:
    """One set of hyperparameters for each tile."""

    lengths_km: Tensor  # (batch, 4)
    amplitudes: Tensor  # (batch, 5)
    helmholtz: Tensor  # (batch, 2, 3): shares of curl-free, divergence-free and unconstrained flow
    warp: Tensor  # (batch, 2, 2): stretches correlations along the mean wind

    def __call__(self, xy_a: Tensor, a: Exposure, xy_b: Tensor, b: Exposure) -> Tensor:
        """The free wind's covariance (batch, 2 A, 2 B), all x components before all y components."""
        xx, xy, yy, distance = self.undriven(xy_a, a, xy_b, b)
        flows_a, flows_b = (site.flows.permute(0, 3, 1, 2).flatten(1, 2) for site in (a, b))
        blocks = (flows_a @ flows_b.mT).unflatten(2, (2, -1)).unflatten(1, (2, -1))
        blocks *= decay(distance * (-BITS / self.lengths_km[:, 3, None, None]))[:, None, :, None]
        for row, column, block in ((0, 0, xx), (0, 1, xy), (1, 0, xy), (1, 1, yy)):
            blocks[:, row, :, column].add_(block)
        return blocks.flatten(3).flatten(1, 2)

    def undriven(self, xy_a: Tensor, a: Exposure, xy_b: Tensor, b: Exposure) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The xx, xy and yy covariances (batch, A, B) without the driven flows, and the warped distance.

        These tables are the largest of a model, so each is passed over as few times as may be.
        """
        (x_a, y_a), (x_b, y_b) = ((self.warp.mT @ xy.mT).unbind(1) for xy in (xy_a, xy_b))
        dx, dy = x_a[..., None] - x_b[:, None], y_a[..., None] - y_b[:, None]
        dx2, dy2 = dx * dx, dy * dy
        distance2 = (dx2 + dy2).add_(1e-6)
        distance = distance2 * distance2.rsqrt()
        per_km = 1 / self.lengths_km[..., None, None]

        def term(k: int, r: Tensor, kinds: int) -> Tensor:
            """Both amplitudes, times exp(-r), times exp(-squared distance between the first `kinds` of each site)."""
            kind_a, kind_b = a.kind[..., :kinds], b.kind[..., :kinds]
            own_a = (self._log_amplitude(a, k) - kind_a.square().sum(-1))[:, None]
            own_b = (self._log_amplitude(b, k) - kind_b.square().sum(-1))[:, None]
            left = torch.cat([own_a, torch.ones_like(own_a), 2 * kind_a.mT], 1)
            right = torch.cat([torch.ones_like(own_b), own_b, kind_b.mT], 1)
            return decay(torch.baddbmm(r, left.mT, right, beta=-BITS, alpha=BITS))

        r0, r1, r2 = (distance * per_km[:, k] for k in range(3))
        synoptic, meso, local = term(0, r0, 0), term(1, r1, 2), term(2, r2, 2)
        isotropic = (synoptic + meso).add_(local).add_(self.amplitudes[:, 4, None, None] ** 2)
        isotropic.addcmul_(synoptic, r0).addcmul_(meso, r1)
        shares = self.helmholtz[..., None, None] * per_km[:, :2, None] ** 2
        along, across = ((synoptic * shares[:, 0, k]).addcmul_(meso, shares[:, 1, k]) for k in (0, 1))
        xx = isotropic.addcmul(along, dx2, value=-1).addcmul_(across, dy2, value=-1)
        yy = isotropic.addcmul_(along, dy2, value=-1).addcmul_(across, dx2, value=-1)
        return xx, (across - along).mul_(dx).mul_(dy), yy, distance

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
    weights: Tensor  # (batch, 1, 2 N): as a row, which torch multiplies ten times as fast as a column
    surprise: Tensor  # (batch, N, 2): leave-one-out residuals in standard deviations

    def predict(self, xy: Tensor, sites: Exposure) -> Prediction:
        """What one more report at each of `xy` would be, leaving out any stated error."""
        # The tables of a few tiles at a time stay in a processor's cache.
        tiles = max(_TARGETS_AT_ONCE // max(xy.shape[1], 1), 1) if xy.is_cpu else len(xy)
        parts = [self._explain(xy, sites, slice(start, start + tiles)) for start in range(0, len(xy), tiles)]
        mean, explained = (torch.cat(part, 1).movedim(0, -1) for part in zip(*parts, strict=True))
        variance = self.kernel.variance(sites) * (1 + _JITTER) + _JITTER * sites.flows.square().sum((-2, -1))
        variance = variance + self.kernel.part(sites, 3) * self.situation.anemometers[:, None]
        prior = variance[..., None, None] * torch.eye(2, device=xy.device) + product(sites.flows.mT, sites.flows)
        response = sites.response()
        covariance = product(product(response, prior - explained.unflatten(-1, (2, 2))), response.mT)
        return Prediction(product(response, mean[..., None])[..., 0], covariance)

    def _explain(self, xy: Tensor, sites: Exposure, tiles: slice) -> tuple[Tensor, Tensor]:
        """The free wind's mean (2, tiles, targets), and the covariance (4, tiles, targets) that the reports explain."""
        kernel, stations, sites = (
            map_tensors(part, lambda tensor: tensor[tiles]) for part in (self.kernel, self.sites, sites)
        )
        cross = kernel(xy[tiles], sites, self.xy[tiles], stations)
        mean = (self.weights[tiles] @ cross.mT).unflatten(2, (2, -1))[:, 0].movedim(1, 0)
        whitened = (cross @ self.whitener[tiles].mT).unflatten(1, (2, -1))
        xx, yy = torch.linalg.vector_norm(whitened, dim=-1).square().unbind(1)  # with no table of squares
        both = torch.linalg.vecdot(*whitened.unbind(1))
        return mean, torch.stack([xx, both, both, yy])

    def free_wind(self, xy: Tensor) -> Tensor:
        """The mean free wind (batch, points, 2) at sites like the tile's average station."""
        log_amplitudes, kind = self.situation.mean(self.sites.log_amplitudes), self.situation.mean(self.sites.kind)
        typical = replace(Exposure.neutral(xy), log_amplitudes=at_each(log_amplitudes, xy), kind=at_each(kind, xy))
        xx, both, yy, _ = self.kernel.undriven(self.xy, self.sites, xy, typical)
        x, y = self.weights.chunk(2, -1)
        return torch.cat([x @ xx + y @ both, x @ both + y @ yy], 1).mT


class FirstGuess(nn.Module):
    """Reads a tile's reports, then conditions the process on them."""

    def __init__(self, terrain: bool, consensus: bool) -> None:
        super().__init__()
        self.terrain = terrain
        self.report_net = mlp(COMPARISONS + CONDITIONS + SITE_SCALARS * terrain, 48, NOTES)
        self.weather_net = mlp(NOTES + CONDITIONS, 48, WEATHER - CONDITIONS)
        self.kernel_net = mlp(WEATHER, 32, HYPERPARAMETERS, last_gain=0.1)
        self.distrust_net = mlp(NOTES + WEATHER, 32, 1, last_gain=0.1)
        self.consensus_net = mlp(2 * NOTES + AGREEMENTS, 48, NOTES, last_gain=0.1) if consensus else None

    def notes(self, task: Task, situation: Situation, neighbours: Neighbours) -> Tensor:
        """What is to be said (batch, context, NOTES) of each report."""
        features = [
            neighbours.compare(situation.winds, situation.scale),
            at_each(situation.conditions, task.context_xy),
        ]
        if self.terrain and task.terrain is not None:
            features.append(task.terrain.context.scalars)
        notes = self.report_net(torch.cat(features, -1))
        if self.consensus_net is None:
            return notes
        support = 4 * neighbours.agreement(situation.winds) - 2
        return notes + self.consensus_net(torch.cat([notes, neighbours.mean(notes), support], -1))

    def weather(self, notes: Tensor, situation: Situation) -> Tensor:
        """What is to be said (batch, WEATHER) of the tile."""
        pooled = torch.cat([situation.mean(notes), situation.conditions], -1)
        return torch.cat([self.weather_net(pooled), situation.conditions], -1)

    def log_distrust(self, notes: Tensor, weather: Tensor, neighbours: Neighbours) -> Tensor:
        """The log of the factor (batch, context) on each report's noise."""
        log_distrust = soft_clip(3 * self.distrust_net(torch.cat([notes, at_each(weather, notes)], -1))[..., 0], 9)
        if self.training:
            return log_distrust
        # Training has hardly a lone station beside a cluster, and so learns to take each for a fault.
        return log_distrust - log_distrust.clamp(min=0) * neighbours.one_sidedness()

    def condition(
        self, xy: Tensor, winds: Tensor, sites: Exposure, log_distrust: Tensor, kernel: Kernel, situation: Situation
    ) -> Posterior:
        """The process given `winds`: the reports, or their departures from a background."""
        noise = kernel.part(sites, 3) * log_distrust.exp() * situation.anemometers[:, None]
        noise = noise + situation.report_variance * torch.exp(-2 * sites.log_gain)
        signal = kernel.variance(sites) + sites.flows.square().sum((-2, -1))
        noise = noise + _JITTER * signal
        # Looking at the values would stall a GPU, and break up a compiled training step.
        noisy = noise.is_cpu and not self.training and bool((noise > _AMPLE_NOISE * signal).all())

        mask = situation.mask.repeat(1, 2)
        covariance = kernel(xy, sites, xy, sites).mul_(mask[:, :, None]).mul_(mask[:, None])
        covariance.diagonal(dim1=1, dim2=2).add_(noise.repeat(1, 2) * mask + (1 - mask))
        whitener = whitener_of(covariance, well_conditioned=noisy) * mask[:, None]
        winds = sites.free_wind(winds).mT.flatten(1)[:, None]
        weights = (winds @ whitener.mT) @ whitener
        precision = whitener.square().sum(1).unflatten(1, (2, -1)).mean(1) + 1e-9
        surprise = weights[:, 0].unflatten(1, (2, -1)).mT * precision.rsqrt()[..., None]
        return Posterior(kernel, situation, xy, sites, whitener, weights, surprise)

    def kernel(self, weather: Tensor, situation: Situation, adjustment: Tensor | float = 0.0) -> Kernel:
        lengths, amplitudes, helmholtz, stretch = soft_clip(self.kernel_net(weather) + adjustment, 3).split(
            [4, 5, 6, 1], -1
        )
        x, y = situation.mean_wind.unbind(-1)
        along_wind = torch.stack([x * x, x * y, x * y, y * y], -1) / (1 + x * x + y * y)[:, None]
        return Kernel(
            lengths.exp() * constants(_LENGTHS_KM, lengths),
            amplitudes.exp() * constants(_AMPLITUDES, amplitudes),
            helmholtz.unflatten(1, (2, 3)).softmax(-1),
            torch.eye(2, device=x.device) + (stretch.tanh() * along_wind).unflatten(1, (2, 2)),
        )
