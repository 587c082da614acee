"""The shipped models: a SteerCNP that corrects a first guess, and knows the terrain."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from windfill.errors import ModelError
from windfill.models.base import Fields, Prediction, Task
from windfill.models.heads import SMALLEST_VARIANCE
from windfill.models.layers import FieldConv, at_each, dot, length, resize, shorten
from windfill.models.smoothing import grid_points
from windfill.models.steercnp import SteerCNP
from windfill.models.wind.correction import GRID_FEATURES, Correction
from windfill.models.wind.exposure import Exposure, ExposureNet
from windfill.models.wind.first_guess import WEATHER, FirstGuess
from windfill.models.wind.forecast import ForecastNet, Prior
from windfill.models.wind.neighbours import Neighbours
from windfill.models.wind.situation import CONDITIONS, Situation

_TERRAIN_MAPS = 4


class _Guess(NamedTuple):
    """What the CNN starts from, in units of the tile's scale."""

    at_targets: Prediction
    on_grid: Tensor  # (batch, cells, 2): the wind at every other row and column
    unexplained: Tensor  # (batch, context, 2)
    weather: Tensor
    exposure: Exposure  # of the targets
    prior: Prior | None = None  # at the targets, from a background


class WindCNP(SteerCNP):
    """docs/model.md describes its steps."""

    def _add_ends(self, hidden: Fields) -> None:
        config, smoothings = self.config, len(self.encoders)
        weather = WEATHER if config.first_guess else CONDITIONS
        self.first_guess = FirstGuess(config.terrain, config.consensus) if config.first_guess else None
        self.exposure = ExposureNet(weather) if config.terrain else None
        planes = 2 * smoothings + CONDITIONS + _TERRAIN_MAPS * config.terrain
        self.stem = FieldConv(Fields(planes, smoothings + 2), hidden, 3)
        self.last = FieldConv(hidden, self.group.hidden(GRID_FEATURES), 1)
        self.correction = Correction(config, weather)
        self.forecast = ForecastNet() if config.background else None
        self.smooth_terrain, self.takes_background = config.smooth_terrain, config.background
        self.takes_report_error = config.first_guess

    def forward(self, task: Task) -> Prediction:
        if self.config.terrain and task.terrain is None:
            raise ModelError("This model needs the terrain of each task.")
        if task.background is not None and not self.takes_background:
            raise ModelError("This model was not trained to take a background.")
        situation, terrain = Situation.of(task), task.terrain if self.config.terrain else None
        guess = (
            self._first_guess(task, situation, self.first_guess) if self.first_guess else self._calm(task, situation)
        )
        features = self.readout.to_points(
            self._run_cnn(task, situation, guess), task.target_xy / task.half_width[:, None, None]
        )
        mean, covariance = self.correction(
            guess.at_targets,
            features,
            guess.exposure,
            terrain and terrain.target,
            situation,
            guess.weather,
            guess.prior,
        )
        floor = (SMALLEST_VARIANCE + situation.noise**2)[:, None, None, None] * torch.eye(2, device=mean.device)
        scale = situation.scale[:, None, None]
        return Prediction(mean * scale, (covariance + floor) * scale[..., None] ** 2)

    def _first_guess(self, task: Task, situation: Situation, process: FirstGuess) -> _Guess:
        """Read the reports and any background, then condition the Gaussian process on them."""
        neighbours, verdict = Neighbours(task.context_xy, situation.confidence), None
        notes = process.notes(task, situation, neighbours)
        if self.forecast and task.background:
            notes, verdict = self.forecast.read(task.background, notes, situation, neighbours)
        weather = process.weather(notes, situation) + (verdict.weather if verdict else 0)
        kernel = process.kernel(weather, situation, verdict.hyperparameters if verdict else 0)
        stations, targets = self._exposures(task, situation, weather)
        winds, at_stations, prior = situation.winds, None, None
        if self.forecast and task.background and task.terrain and verdict:
            at_stations = self.forecast.at_sites(
                task.background.context, task.terrain.context, stations, verdict, situation
            )
            prior = self.forecast.at_sites(task.background.target, task.terrain.target, targets, verdict, situation)
            winds, stations, targets = winds - at_stations.mean, at_stations.exposure, prior.exposure

        log_distrust = process.log_distrust(notes, weather, neighbours)
        posterior = process.condition(task.context_xy, winds, stations, log_distrust, kernel, situation)
        cells = self._coarse_cells(task)
        mean, covariance = posterior.predict(task.target_xy, targets)
        with torch.no_grad():
            on_grid = posterior.free_wind(cells)
        if at_stations and prior:
            mean, on_grid = mean + prior.mean, on_grid + _spread_to(cells, at_stations.mean.detach(), task, situation)
        return _Guess(Prediction(mean, covariance), on_grid, shorten(posterior.surprise, 3), weather, targets, prior)

    def _calm(self, task: Task, situation: Situation) -> _Guess:
        """In the place of a first guess."""
        identity = torch.eye(2, device=task.target_xy.device).expand(*task.target_xy.shape, 2)
        return _Guess(
            Prediction(torch.zeros_like(task.target_xy), identity),
            at_each(situation.mean_wind, self._coarse_cells(task)),
            shorten(situation.winds, 6),
            situation.conditions,
            self._exposures(task, situation, situation.conditions)[1],
        )

    def _exposures(self, task: Task, situation: Situation, weather: Tensor) -> tuple[Exposure, Exposure]:
        """Of the stations and of the targets."""
        if self.exposure is None or task.terrain is None:
            return Exposure.neutral(task.context_xy), Exposure.neutral(task.target_xy)
        return self.exposure(task.terrain.context, situation, weather), self.exposure(
            task.terrain.target, situation, weather
        )

    def _coarse_cells(self, task: Task) -> Tensor:
        return grid_points((self.config.grid_size + 1) // 2, task.half_width) * task.half_width[:, None, None]

    def _run_cnn(self, task: Task, situation: Situation, guess: _Guess) -> Tensor:
        size, coarse = self.config.grid_size, (self.config.grid_size + 1) // 2
        values = torch.cat([length(guess.unexplained)[..., None], guess.unexplained], -1)
        density, smoothed = self._encode(task, values, situation.confidence)
        wind = resize(shorten(guess.on_grid, 6).mT.unflatten(2, (coarse, coarse)), size)
        leftward = torch.stack([-wind[:, 1], wind[:, 0]], 1) * situation.hemisphere[:, None, None, None]
        scalars = [
            *density,
            *(part[:, :1] for part in smoothed),
            situation.conditions[..., None, None].expand(-1, -1, size, size),
        ]
        maps = [task.terrain.maps] if self.config.terrain and task.terrain else []
        return self._decode(task, [*scalars, *maps, *(part[:, 1:] for part in smoothed), wind, leftward])


def _spread_to(cells: Tensor, winds: Tensor, task: Task, situation: Situation) -> Tensor:
    """Inverse-distance means (batch, cells, 2) of winds at the stations."""
    offsets = (cells[:, :, None] - task.context_xy[:, None]) * (3 / task.half_width[:, None, None, None])
    weights = situation.confidence[:, None] / (1 + dot(offsets, offsets)).square()
    return weights @ winds / (weights.sum(-1, keepdim=True) + 1e-4)
