"""Batches of tiles like those that inference will meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from windfill.errors import InputError
from windfill.geo.sphere import Frame
from windfill.geo.terrain import Sites
from windfill.inference.points import Places
from windfill.inference.scene import Scene, floats, pairs
from windfill.models.base import Task
from windfill.training.augmenting import as_anemometers, augmented
from windfill.training.made_up_forecasts import with_made_up_forecast
from windfill.training.sources import Source
from windfill.training.storms import is_reported, with_storm
from windfill.training.tile import STATIONS, WITHHELD, Tile, draw_tile

_ATTEMPTS = 2000


class Batch(NamedTuple):
    """A task with its answers."""

    task: Task
    truth: Tensor  # (batch, targets, channels)
    scored: Tensor  # (batch, targets): False marks padding

    def to(self, device: torch.device | str) -> Batch:
        return Batch(self.task.to(device), self.truth.to(device), self.scored.to(device))

    @classmethod
    def hiding(cls, xy: Tensor, values: Tensor, context_sizes: Tensor, half_width: float) -> Batch:
        """Show the first `context_sizes` (batch,) of the points (batch, points, ...), and score the rest."""
        shown, most = torch.arange(xy.shape[1]) < context_sizes[:, None], int(context_sizes.max())
        context = xy[:, :most], values[:, :most] * shown[:, :most, None], shown[:, :most]
        return cls(Task(*context, xy, torch.full((len(xy),), float(half_width))), values, ~shown)

    def last_targets(self, count: int) -> Batch:
        task = replace(self.task, target_xy=self.task.target_xy[:, -count:])
        return Batch(task, self.truth[:, -count:], self.scored[:, -count:])


class TileSampler:
    """Batches from `sources`, each a function of its random generator alone.

    Tiles are turned and mirrored at random. With `augment`, winds are rescaled and some reports are spoilt.
    """

    def __init__(self, sources: Sequence[Source], terrain_grid_size: int | None, *, augment: bool = True) -> None:
        self.sources, self.terrain_grid_size, self.augment = sources, terrain_grid_size, augment
        weights = np.array([source.weight for source in sources])
        self.odds = weights / weights.sum()

    def __call__(self, random: np.random.Generator, size: int, epoch: int = 0) -> Batch:
        drawn = random.choice(len(self.odds), size, p=self.odds)
        tiles = _stack([self._tile(self.sources[k], random, epoch) for k in drawn])
        frames, mirrored = tiles.frame.turned(random.uniform(0, 2 * np.pi, size)), random.random(size) < 0.5
        stations, targets = np.s_[:, STATIONS], np.s_[:, WITHHELD]
        shown, first = tiles.real[stations].copy(), self.sources[0]
        scene = Scene(
            frames, tiles.radius_km, tiles.places[stations], shown, tiles.places[targets], first.smooth_terrain
        )
        covariates = {name: tiles.covariates[stations][..., k] for k, name in enumerate(first.covariates)}
        task = replace(
            scene.layout(self.terrain_grid_size, tiles.obs_error),
            context_values=scene.values(tiles.winds[stations], covariates),
            report_error=floats(tiles.report_error[stations]),
        )
        if any(source.has_background for source in self.sources):
            background = scene.background(tiles.background[stations], tiles.background[targets], tiles.background_km)
            task = replace(task, background=background)
        truth, scored = pairs(tiles.winds[targets] * scene.target_turn), torch.from_numpy(tiles.real[targets].copy())
        return _mirror(Batch(task, truth, scored), torch.from_numpy(mirrored))

    def _tile(self, source: Source, random: np.random.Generator, epoch: int) -> Tile:
        for _ in range(_ATTEMPTS):
            values = source.snapshot(random, epoch)
            anchor = source.anchor(random, values)
            if source.is_valid(values[anchor]) and (tile := draw_tile(source, values, anchor, random)):
                if source.made_up_forecasts:
                    tile = with_made_up_forecast(tile, source, values, source.snapshot(random, epoch), random)
                if source.made_up_storms:
                    tile = with_storm(tile, random)
                if (source.made_up_storms or source.seeks_gales) and not is_reported(tile):
                    continue
                if source.as_stations:
                    # Poor siting would hide the structure that a storm is there to teach.
                    tile = as_anemometers(tile, random, 1.0 if source.made_up_storms else 0.25)
                return augmented(tile, random) if self.augment else tile
        raise InputError("These data give no training task: they need several valid winds within 400 km at one time.")


def _mirror(batch: Batch, chosen: Tensor) -> Batch:
    """Flip y in the chosen tiles. The weather is then that of the other hemisphere."""
    task, sign = batch.task, 1 - 2 * chosen.float()
    flip = torch.stack([torch.ones_like(sign), sign], -1)[:, None]
    terrain = task.terrain
    if terrain is not None:
        context, target = (
            replace(part, slopes=part.slopes * flip[:, None], axes=part.axes * flip[:, None])
            for part in (terrain.context, terrain.target)
        )
        maps = torch.where(chosen[:, None, None, None], terrain.maps.flip(2), terrain.maps)
        terrain = replace(terrain, context=context, target=target, maps=maps)
    if (background := task.background) is not None:
        background = replace(
            background, context=background.context * flip[:, None], target=background.target * flip[:, None]
        )
    values = torch.cat([task.context_values[..., :-2], task.context_values[..., -2:] * flip], -1)
    coriolis = None if task.coriolis is None else task.coriolis * sign
    task = replace(task, context_xy=task.context_xy * flip, context_values=values, target_xy=task.target_xy * flip)
    return Batch(
        replace(task, coriolis=coriolis, terrain=terrain, background=background), batch.truth * flip, batch.scored
    )


def _stack(items: Sequence[Any]) -> Any:
    """Stack nested dataclasses of arrays along a new first axis."""
    if isinstance(items[0], Tile | Frame | Places | Sites):
        return type(items[0])(*(_stack(parts) for parts in zip(*(vars(item).values() for item in items), strict=True)))
    return np.stack(items)
