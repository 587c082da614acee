"""The shipped models: a SteerCNP that corrects a first guess, and knows the terrain."""

from __future__ import annotations

import torch
from torch import Tensor

from windfill.errors import ModelError
from windfill.models.base import Fields, Prediction, Task
from windfill.models.heads import SMALLEST_VARIANCE
from windfill.models.layers import FieldConv, length, resize, shorten
from windfill.models.smoothing import grid_points
from windfill.models.steercnp import SteerCNP
from windfill.models.wind.correction import GRID_FEATURES, Correction
from windfill.models.wind.exposure import Exposure, ExposureNet
from windfill.models.wind.first_guess import WEATHER, FirstGuess
from windfill.models.wind.inputs import SiteFeatures
from windfill.models.wind.situation import CONDITIONS, Situation

_TERRAIN_MAPS = 4


class WindCNP(SteerCNP):
    """docs/model.md describes its steps."""

    def _add_ends(self, hidden: Fields) -> None:
        config, smoothings = self.config, len(self.encoders)
        weather = WEATHER if config.first_guess else CONDITIONS
        self.first_guess = FirstGuess(config.terrain) if config.first_guess else None
        self.exposure = ExposureNet(weather) if config.terrain else None
        planes = 2 * smoothings + CONDITIONS + _TERRAIN_MAPS * config.terrain
        self.stem = FieldConv(Fields(planes, smoothings + 2), hidden, 3)
        self.last = FieldConv(hidden, self.group.hidden(GRID_FEATURES), 1)
        self.correction = Correction(config, weather)

    def forward(self, task: Task) -> Prediction:
        if self.config.terrain and task.terrain is None:
            raise ModelError("This model needs the terrain of each task.")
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
