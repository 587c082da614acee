"""One network's reports, through a torch model on every tile that covers a block of targets, and blended."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array

from windfill.geo.forecast_grid import Forecast
from windfill.geo.terrain import describe_sites
from windfill.geo.tiles import Tiling
from windfill.inference.points import TILE_MOMENTS, Describe, Places, Reports, Survey
from windfill.inference.scene import Scene, floats
from windfill.inference.threads import parallel_map
from windfill.models.base import Model, Prediction, Task
from windfill.models.registry import resolve_device, resolve_model

_TARGETS_PER_JOB = 2048
_TARGETS_PER_BATCH = 12_288  # on a CPU, to suit its cache
_TILES_PER_BATCH = 96
_GPU_BATCH_FACTOR = 8  # a GPU waits on launches, not on memory; a batch then takes under 1 GB
_STEPS_PER_BATCH = 24


@dataclass(frozen=True)
class TorchRunner:
    """A model on its device."""

    model: Model
    device: torch.device
    obs_error: float  # NaN for real anemometers

    @classmethod
    def of(cls, model: object, device: str, obs_error: float) -> TorchRunner:
        resolved = resolve_device(device)
        return cls(resolve_model(model, resolved), resolved, obs_error)

    @property
    def describe(self) -> Describe | None:
        return partial(describe_sites, smooth=self.model.smooth_terrain) if self.model.terrain_grid_size else None

    @property
    def batch_factor(self) -> int:
        return 1 if self.device.type == "cpu" else _GPU_BATCH_FACTOR

    def start(self, reports: Reports, tiling: Tiling, targets: Places, forecast: Forecast | None) -> TileRun:
        return TileRun(self, reports, tiling, targets, forecast)


class _Batch(NamedTuple):
    """Tiles with like numbers of targets. A tile with very many is in several."""

    tiles: np.ndarray
    pairs: np.ndarray  # (tiles, targets): indices of the tiling's (tile, target) pairs, padded
    real: np.ndarray  # (tiles, targets): False marks the padding


class _Contribution(NamedTuple):
    targets: np.ndarray
    sums: np.ndarray  # (targets, steps, TILE_MOMENTS), weighted


class TileRun:
    """Making one sets the pool to work, and `blend` waits for it. `forecast` is the background at the targets."""

    def __init__(
        self, runner: TorchRunner, reports: Reports, tiling: Tiling, targets: Places, forecast: Forecast | None
    ) -> None:
        self._runner, self._tiling, self._targets, self._forecast = runner, tiling, targets, forecast
        self._steps = len(reports.winds)
        used, slots = np.unique(tiling.context, return_inverse=True)
        self._reports = reports.padded().take(np.arange(self._steps), used)
        self._slots = slots.reshape(tiling.context.shape)
        self._stations = Survey(self._reports.stations, runner.describe).places
        self._together = min(self._steps, _STEPS_PER_BATCH)  # a tile's steps fill a batch with no padding
        self._contributions = parallel_map(self._run, _batches(tiling, self._together, runner.batch_factor))

    def blend(self) -> np.ndarray:
        """The tiles' weighted sum (steps, TILE_MOMENTS, targets)."""
        total = np.zeros((len(self._targets.points), self._steps, len(TILE_MOMENTS)), np.float32)
        for targets, sums in self._contributions:
            total[targets] += sums
        return np.moveaxis(total, 0, -1)

    @torch.inference_mode()
    def _run(self, batch: _Batch) -> _Contribution:
        tiling, model, device = self._tiling, self._runner.model, self._runner.device
        mask = tiling.context[batch.tiles] >= 0
        width = max(int(mask.sum(1).max()), 1)
        seen, wanted = self._slots[batch.tiles, :width], tiling.target[batch.pairs]
        frames, radius_km = tiling.frames[batch.tiles], tiling.radius_km[batch.tiles]
        scene = Scene(
            frames, radius_km, self._stations[seen], mask[:, :width], self._targets[wanted], model.smooth_terrain
        )
        layout = scene.layout(model.terrain_grid_size, np.full(len(batch.tiles), self._runner.obs_error))
        repeated = cache(layout.to(device).repeated)

        touched, row = np.unique(wanted[batch.real], return_inverse=True)
        entries = tiling.weight[batch.pairs][batch.real], (row, np.flatnonzero(batch.real))
        weights = csr_array(entries, (len(touched), wanted.size))
        sums = np.empty((len(touched), self._steps, len(TILE_MOMENTS)), np.float32)
        at_once = min(self._together, max(_TARGETS_PER_BATCH * self._runner.batch_factor // wanted.size, 1))
        for steps in np.array_split(np.arange(self._steps), -(-self._steps // at_once)):
            task = self._with_values(repeated(len(steps)), scene, steps[:, None, None], seen, wanted)
            moments = _earth_relative(model(task.to(device)), scene.target_turn)
            sums[:, steps] = (weights @ moments.reshape(-1, wanted.size).T).reshape(len(touched), len(steps), -1)
        return _Contribution(touched, sums)

    def _with_values(self, task: Task, scene: Scene, steps: np.ndarray, seen: np.ndarray, wanted: np.ndarray) -> Task:
        """The layout with the reports, and any background, at `steps` (steps, 1, 1)."""
        reports, forecast = self._reports, self._forecast
        covariates = {name: reports.covariates[steps, seen, k] for k, name in enumerate(self._runner.model.covariates)}
        task = replace(task, context_values=scene.values(reports.winds[steps, seen], covariates).flatten(0, 1))
        if reports.error is not None:
            task = replace(task, report_error=floats(reports.error[steps, seen]).flatten(0, 1))
        if reports.background is not None and forecast is not None:
            winds = reports.background[steps, seen], forecast.winds[steps, wanted]
            task = replace(task, background=scene.background(*winds, forecast.spacing_km))
        return task


def _batches(tiling: Tiling, steps: int, factor: int) -> Iterator[_Batch]:
    """The largest first, each sized to run `steps` steps at once."""
    counts = np.bincount(tiling.tile)
    ends = np.cumsum(counts)
    starts = np.flatnonzero((np.arange(len(tiling.tile)) - (ends - counts)[tiling.tile]) % _TARGETS_PER_JOB == 0)
    sizes = np.diff(starts, append=len(tiling.tile))
    queue = np.argsort(-sizes, kind="stable")
    while len(queue):
        longest = sizes[queue[0]]
        jobs, queue = np.split(queue, [max(factor * min(_TARGETS_PER_BATCH // longest, _TILES_PER_BATCH) // steps, 1)])
        real = np.arange(longest) < sizes[jobs, None]
        yield _Batch(tiling.tile[starts[jobs]], starts[jobs, None] + np.arange(longest) * real, real)


def _earth_relative(prediction: Prediction, turn: np.ndarray) -> np.ndarray:
    """u, v, their variances and their covariance (steps, 5, tiles, targets), turned back from the tiles' axes."""
    mean, covariance = (part.cpu().unflatten(0, (-1, len(turn))).numpy().astype(float) for part in prediction)
    wind = (mean[..., 0] + 1j * mean[..., 1]) * turn.conj()
    xx, yy, xy = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    round_part, stretch = (xx + yy) / 2, ((xx - yy) / 2 + 1j * xy) * turn.conj() ** 2
    return np.stack([wind.real, wind.imag, round_part + stretch.real, round_part - stretch.real, stretch.imag], 1)
