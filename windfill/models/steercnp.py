"""The Steerable Conditional Neural Process (Holderrieth, Hutchinson and Teh, 2021)."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from windfill.errors import ModelError
from windfill.models.base import WIND, Fields, Model, Prediction, SiteFeatures, Task
from windfill.models.exposure import DIRECTIONS, FLOWS, TRAITS, Exposure, ExposureNet
from windfill.models.first_guess import WEATHER, FirstGuess
from windfill.models.groups import Group
from windfill.models.heads import HEADS, SMALLEST_VARIANCE
from windfill.models.layers import (
    FieldConv,
    UNet,
    as_planes,
    dot,
    join_planes,
    length,
    perpendicular,
    product,
    resize,
    shorten,
    soft_clip,
)
from windfill.models.situation import CONDITIONS, Situation, at_each
from windfill.models.smoothing import Smoother, grid_points

_TERRAIN_MAPS = 4
_GRID_FEATURES = 32
# Where the two encoders and the readout start learning.
_WIDTHS_CELLS = {"moments": (0.8, 2.5, 0.6), "spread": (0.6, 1.1, 0.9), "image": (0.35, 1.2, 0.35)}


@dataclass(frozen=True)
class SteerCNPConfig:
    """With `terrain` and `first_guess` off this is the paper's model; with group C1, the ConvCNP."""

    group: str = "C4"  # Cn: n rotations; Dn: with reflections; SO2: all rotations
    inputs: Fields = WIND
    outputs: Fields = WIND
    terrain: bool = False
    first_guess: bool = False
    grid_size: int = 21
    width: int = 48  # hidden channels, rounded up to whole fields
    levels: int = 2  # times that the U-Net halves its grid
    value_scale: float = 1.0  # the size of a typical value; unused with `terrain` or `first_guess`
    covariates: tuple[str, ...] = ()  # names of the scalar inputs, where they are weather variables
    head: str = "moments"  # or "spread" or "image"; unused with `terrain` or `first_guess`

    def __post_init__(self) -> None:
        Group.named(self.group)
        if self.head not in HEADS or (self.head == "image" and self.outputs.vectors):
            raise ModelError(f"The head is moments, spread or, for scalar outputs, image; not {self.head!r}.")
        if self.grid_size < 3 or (self.grid_size - 1) % 2**self.levels:
            raise ModelError(f"grid_size must be a multiple of {2**self.levels} plus 1, not {self.grid_size}.")
        if any(part.matrices or part.hidden or not part.size for part in (self.inputs, self.outputs)):
            raise ModelError("Inputs and outputs must be made of scalars and vectors.")
        if self.for_wind and (self.inputs.vectors != 1 or self.outputs != WIND):
            raise ModelError("Terrain and the first guess need one vector, the wind, as input and as output.")

    @property
    def for_wind(self) -> bool:
        return self.terrain or self.first_guess


class SteerCNP(Model):
    """Smooths the context onto a grid, runs a steerable CNN, and smooths back to the targets.

    A new model is equivariant once `steering.steer` has built its layers; a loaded one already is.
    """

    def __init__(self, config: SteerCNPConfig) -> None:
        super().__init__()
        self.config, self.covariates = config, config.covariates
        self.inputs, self.outputs = config.inputs, config.outputs
        self.terrain_grid_size = config.grid_size if config.terrain else None
        self.group = Group.named(config.group)
        hidden = self.group.hidden(config.width)
        *encoder_widths, readout_width = _WIDTHS_CELLS[config.head]
        self.encoders = torch.nn.ModuleList(Smoother(config.grid_size, width) for width in encoder_widths)
        self.decoder = UNet(self.group, hidden, config.levels)
        self.readout = Smoother(config.grid_size, readout_width)
        scalars, vectors, smoothings = config.inputs.scalars, config.inputs.vectors, len(self.encoders)
        # A layer of their own lets scalar inputs be added to trained weights.
        self.scalar_stem = FieldConv(Fields(smoothings * scalars), hidden, 3, gain=0.5) if scalars else None
        if not config.for_wind:
            self.stem = FieldConv(Fields(smoothings, smoothings * vectors), hidden, 3)
            self.head = HEADS[config.head](config.outputs)
            self.last = FieldConv(hidden, self.head.fields, 1, gain=0.1)
            return
        weather = WEATHER if config.first_guess else CONDITIONS
        self.first_guess = FirstGuess(config.terrain) if config.first_guess else None
        self.exposure = ExposureNet(weather) if config.terrain else None
        planes = 2 * smoothings + CONDITIONS + _TERRAIN_MAPS * config.terrain
        self.stem = FieldConv(Fields(planes, smoothings + 2), hidden, 3)
        self.last = FieldConv(hidden, self.group.hidden(_GRID_FEATURES), 1)
        self.correction = Correction(config, weather)

    def forward(self, task: Task) -> Prediction:
        if self.config.terrain and task.terrain is None:
            raise ModelError("This model needs the terrain of each task.")
        return self._wind(task) if self.config.for_wind else self._plain(task)

    def resized(self, grid_size: int) -> SteerCNP:
        """A copy with more or fewer cells, for tasks whose `half_width` changes in step."""
        model = copy.deepcopy(self)
        model.config = replace(self.config, grid_size=grid_size)
        model.terrain_grid_size = self.terrain_grid_size and grid_size
        for smoother in (*cast(list[Smoother], model.encoders), model.readout):
            smoother.grid_size = grid_size
        return model

    def _plain(self, task: Task) -> Prediction:
        scale, xy = self.config.value_scale, task.target_xy / task.half_width[:, None, None]
        density, vectors = self._encode(task, task.context_values[..., self.config.inputs.scalars :] / scale)
        grid = self._decode(task, [*density, *vectors]).permute(0, 2, 3, 1)
        mean, covariance = self.head(grid, lambda cells: self.readout.to_points(cells.permute(0, 3, 1, 2), xy))
        return Prediction(mean * scale, covariance * scale**2)

    def _wind(self, task: Task) -> Prediction:
        situation, size = Situation.of(task), self.config.grid_size
        terrain = task.terrain if self.config.terrain else None
        context_sites, target_sites = (terrain.context, terrain.target) if terrain else (None, None)
        distrust, weather = self.first_guess.read(task, situation) if self.first_guess else (None, situation.conditions)

        def exposure(xy: Tensor, sites: SiteFeatures | None) -> Exposure:
            return self.exposure(sites, situation, weather) if self.exposure else Exposure.neutral(xy)

        targets = exposure(task.target_xy, target_sites)
        coarse = (size + 1) // 2
        if self.first_guess and distrust is not None:
            stations = exposure(task.context_xy, context_sites)
            posterior = self.first_guess.condition(task.context_xy, situation, stations, distrust, weather)
            guess, unexplained = posterior.predict(task.target_xy, targets), shorten(posterior.surprise, 3)
            background = posterior.free_wind(grid_points(coarse, weather) * task.half_width[:, None, None])
        else:
            identity = torch.eye(2, device=weather.device).expand(*task.target_xy.shape, 2)
            guess, unexplained = Prediction(torch.zeros_like(task.target_xy), identity), shorten(situation.winds, 6)
            background = situation.mean_wind[:, None].expand(-1, coarse**2, -1)

        density, smoothed = self._encode(task, torch.cat([length(unexplained)[..., None], unexplained], -1))
        wind = resize(shorten(background, 6).mT.unflatten(2, (coarse, coarse)), size)
        leftward = torch.stack([-wind[:, 1], wind[:, 0]], 1) * situation.hemisphere[:, None, None, None]
        scalars = [
            *density,
            *(part[:, :1] for part in smoothed),
            situation.conditions[..., None, None].expand(-1, -1, size, size),
        ]
        maps = [terrain.maps] if terrain else []
        grid = self._decode(task, [*scalars, *maps, *(part[:, 1:] for part in smoothed), wind, leftward])
        features = self.readout.to_points(grid, task.target_xy / task.half_width[:, None, None])

        mean, covariance = self.correction(guess, features, targets, target_sites, situation, weather)
        floor = (SMALLEST_VARIANCE + situation.noise**2)[:, None, None, None] * torch.eye(2, device=mean.device)
        scale = situation.scale[:, None, None]
        return Prediction(mean * scale, (covariance + floor) * scale[..., None] ** 2)

    def _encode(self, task: Task, values: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """The context's log density and smoothed `values` on the grid, once for each smoother."""
        xy, mask = task.context_xy / task.half_width[:, None, None], task.context_mask.to(values.dtype)
        grids = [encoder.to_grid(xy, values, mask) for encoder in cast(list[Smoother], self.encoders)]
        return [density.log1p() for density, _ in grids], [mean for _, mean in grids]

    def _decode(self, task: Task, planes: list[Tensor]) -> Tensor:
        grid = self.stem(torch.cat(planes, 1).contiguous(memory_format=torch.channels_last))
        if self.scalar_stem is not None:
            _, scalars = self._encode(task, task.context_values[..., : self.config.inputs.scalars])
            grid = grid + self.scalar_stem(torch.cat(scalars, 1))
        return self.last(self.group.activate(self.decoder(grid))).to(planes[0].dtype)


class Correction(torch.nn.Module):
    """Steerable 1 x 1 layers that adjust the first guess at each target. They start near no change."""

    def __init__(self, config: SteerCNPConfig, weather_size: int) -> None:
        super().__init__()
        self.group = Group.named(config.group)
        hidden = self.group.hidden(64)
        scalars = 2 + weather_size + config.terrain * (TRAITS + 2 * DIRECTIONS)
        inputs = Fields(scalars, 2 + config.terrain * FLOWS, 2, self.group.hidden(_GRID_FEATURES).hidden)
        self.first = FieldConv(inputs, hidden, 1, gain=1.4)
        self.second = FieldConv(hidden, hidden, 1)
        self.last = FieldConv(hidden, Fields(1, 1, 2), 1, gain=0.05)

    def forward(
        self,
        guess: Prediction,
        features: Tensor,
        exposure: Exposure,
        sites: SiteFeatures | None,
        situation: Situation,
        weather: Tensor,
    ) -> Prediction:
        identity = torch.eye(2, device=features.device)
        variance = (guess.covariance[..., 0, 0] + guess.covariance[..., 1, 1])[..., None] / 2
        wind = shorten(guess.mean, 4)
        leftward = perpendicular(wind) * situation.hemisphere[:, None, None]
        scalars, vectors = [variance.log() / 2 + 1, length(wind)[..., None], at_each(weather, wind)], [wind, leftward]
        if sites is not None:
            scalars += [exposure.traits, *(dot(sites.slopes, part[:, :, None]) for part in vectors)]
            vectors.append(exposure.flows.flatten(2))
        matrices = [guess.covariance / variance[..., None] - identity, exposure.response() - identity]
        inputs = join_planes([*scalars, *vectors, *(matrix.flatten(2) for matrix in matrices)])
        hidden = self.first.at_points(torch.cat([inputs, features], -1))
        hidden = hidden + self.second.at_points(self.group.activate(hidden, -1))
        output = self.last.at_points(self.group.activate(hidden, -1)).to(wind.dtype)
        log_spread, shift, steer, shear = as_planes(output).split([1, 2, 4, 4], -1)

        # In units of the guess's spread, so that exact values stay exact and a calm stays calm.
        shift = (
            shift * situation.activity[:, None, None] + product(steer.unflatten(-1, (2, 2)), wind[..., None])[..., 0]
        )
        # With A = factor x chol(guess), this is A Aᵀ. The shear is short enough to keep A invertible.
        factor = soft_clip(log_spread, 3).exp()[..., None] * (identity + shorten(shear, 0.8).unflatten(-1, (2, 2)))
        return Prediction(guess.mean + variance.sqrt() * shift, product(product(factor, guess.covariance), factor.mT))
