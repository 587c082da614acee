"""The paper's weather tasks: a few random cells of a disc predict its other cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from windfill.errors import InputError
from windfill.geo.discs import Disc
from windfill.geo.sphere import Frame
from windfill.inference.scene import Scene, pairs
from windfill.training.sources import Source
from windfill.training.tasks import Batch

FEWEST, MOST = 2, 49  # context points


class DiscSampler:
    """Batches in which the whole disc is one tile, north up."""

    def __init__(self, source: Source, disc: Disc, terrain_grid_size: int | None, targets: int = 128) -> None:
        self.source, self.disc, self.terrain_grid_size, self.targets = source, disc, terrain_grid_size, targets

    def __call__(self, random: np.random.Generator, size: int, epoch: int = 0) -> Batch:
        drawn = [self._draw(random, epoch) for _ in range(size)]
        context, targets, reports, truth, counts, available = (np.stack(part) for part in zip(*drawn, strict=True))
        places = self.source.places
        frames = Frame.at(np.full(size, self.disc.lat), np.full(size, self.disc.lon))
        scene = Scene(
            frames,
            np.full(size, self.disc.radius_km),
            places[context],
            np.arange(MOST) < counts[:, None],
            places[targets],
            self.source.smooth_terrain,
        )
        task = scene.layout(self.terrain_grid_size, np.zeros(size))
        covariates = {name: reports[..., 2 + k] for k, name in enumerate(self.source.covariates)}
        task = replace(task, context_values=scene.values(reports[..., 0] + 1j * reports[..., 1], covariates))
        scored = torch.from_numpy(np.arange(self.targets) < available[:, None])
        return Batch(task, pairs((truth[..., 0] + 1j * truth[..., 1]) * scene.target_turn), scored)

    def _draw(self, random: np.random.Generator, epoch: int) -> tuple[np.ndarray, ...]:
        for _ in range(100):
            values = self.source.snapshot(random, epoch)
            cells = random.permutation(np.flatnonzero(np.isfinite(values[:, :2]).all(1)))
            if len(cells) > FEWEST:
                count = random.integers(FEWEST, min(MOST, len(cells) - 1) + 1)
                context, targets = np.resize(cells[:count], MOST), np.resize(cells[count:], self.targets)
                return context, targets, values[context], values[targets], np.array(count), np.array(len(cells) - count)
        raise InputError("The region holds almost no valid winds. Cut it where the grid has data.")
