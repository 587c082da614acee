"""Tiles on the sphere, and their translation into a model's planar task. Training shares this."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from windfill.geo.sphere import Frame
from windfill.geo.terrain import Sites, terrain_maps
from windfill.geo.tiles import half_width_km
from windfill.inference.points import Places
from windfill.models.base import Task
from windfill.models.layers import as_planes
from windfill.models.wind.inputs import Background, SiteFeatures, Terrain

COVARIATE_SCALES = {"temperature": 3.0, "pressure": 1000.0}  # K and Pa: a typical range within a tile


@dataclass(frozen=True)
class Scene:
    """A batch of tiles. Padding must be finite."""

    frames: Frame  # (tiles,)
    radius_km: np.ndarray  # (tiles,)
    stations: Places  # (tiles, context)
    mask: np.ndarray  # (tiles, context)
    targets: Places  # (tiles, targets)
    smooth_terrain: bool  # as the places' sites were described

    def layout(self, terrain_grid_size: int | None, obs_error: np.ndarray) -> Task:
        """The task without its values. `obs_error` is (tiles,), in m/s, and NaN for real anemometers."""
        frames = self.frames[:, None]
        half_width = half_width_km(self.radius_km)
        terrain = None
        if terrain_grid_size and self.stations.sites and self.targets.sites:
            maps = torch.from_numpy(terrain_maps(self.frames, half_width, terrain_grid_size, self.smooth_terrain))
            terrain = Terrain(
                _turned(self.stations.sites, self._turn), _turned(self.targets.sites, self.target_turn), maps
            )
        return Task(
            context_xy=pairs(frames.project(self.stations.points)),
            context_values=torch.empty(*self.mask.shape, 0),
            context_mask=torch.from_numpy(self.mask),
            target_xy=pairs(frames.project(self.targets.points)),
            half_width=floats(half_width),
            noise=floats(obs_error),
            coriolis=floats(self.frames.origin[:, 2]),
            terrain=terrain,
        )

    def values(self, winds: np.ndarray, covariates: dict[str, np.ndarray]) -> Tensor:
        """The task's context values, from east + i north winds and covariates, each (..., tiles, context)."""
        anomalies = [self._anomaly(values) / COVARIATE_SCALES[name] for name, values in covariates.items()]
        return torch.cat(
            [*(floats(np.arcsinh(part))[..., None] for part in anomalies), pairs(winds * self._turn * self.mask)], -1
        )

    def background(self, at_stations: np.ndarray, at_targets: np.ndarray, spacing_km: np.ndarray | float) -> Background:
        """From east + i north winds (..., tiles, points, wind or mean around). The leading axes become the batch."""
        context, target = (
            pairs(winds * turn[..., None]).flatten(0, -4)
            for winds, turn in ((at_stations, self._turn * self.mask), (at_targets, self.target_turn))
        )
        return Background(context, target, floats(np.broadcast_to(spacing_km, len(context))))

    @cached_property
    def target_turn(self) -> np.ndarray:
        """The factors (tiles, targets) that turn winds into the task's axes."""
        return self.frames[:, None].turn(self.targets.points, self.targets.east)

    @cached_property
    def _turn(self) -> np.ndarray:
        return self.frames[:, None].turn(self.stations.points, self.stations.east)

    def _anomaly(self, values: np.ndarray) -> np.ndarray:
        """Departures from the tile's mean; a station without the variable counts as average."""
        known = self.mask & np.isfinite(values)
        values = np.where(known, values, 0.0).astype(float)
        return np.asarray(values - values.sum(-1, keepdims=True) / np.maximum(known.sum(-1, keepdims=True), 1)) * known


def pairs(values: np.ndarray) -> Tensor:
    """Complex numbers as (..., 2) floats."""
    return torch.view_as_real(torch.from_numpy(np.ascontiguousarray(values, np.complex64)))


def floats(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values.astype(np.float32))


def _turned(sites: Sites, turn: np.ndarray) -> SiteFeatures:
    turn = turn.astype(np.complex64)[..., None]
    parts = torch.from_numpy(sites.scalars), pairs(sites.slopes * turn), pairs(sites.axes * turn**2)
    return SiteFeatures(*map(as_planes, parts))
