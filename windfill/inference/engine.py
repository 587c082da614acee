"""Plain arrays in, plain arrays out: reports -> tiles -> model -> blended winds at the targets."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from scipy.sparse import csr_array

from windfill.geo.sphere import Frame, arc_km, dot, east_vectors, lat_lon, unit_vectors
from windfill.geo.terrain import Sites, describe_sites
from windfill.geo.tiles import SAME_SITE_KM, Network, Tiling, cell_labels, cover
from windfill.inference.scene import Places, Scene
from windfill.inference.threads import one_ahead, parallel_map
from windfill.models.base import Model, Prediction
from windfill.models.registry import resolve_device, resolve_model

MOMENTS = ("u", "v", "u_var", "v_var", "uv_cov", "station_distance")
_TARGETS_PER_BLOCK = 100_000
_SITES_PER_JOB = 4096
_TARGETS_PER_JOB = 2048
_TARGETS_PER_BATCH = 12_288
_TILES_PER_BATCH = 96
_STEPS_PER_BATCH = 24
_Started = tuple[np.ndarray, np.ndarray, Callable[[], np.ndarray]]  # steps, targets, and a call that awaits the moments


@dataclass(frozen=True)
class Points:
    """Positions in degrees, and elevations in metres or NaN. All 1-D."""

    lat: np.ndarray
    lon: np.ndarray
    elevation_m: np.ndarray

    def __getitem__(self, index: np.ndarray | slice) -> Points:
        return Points(self.lat[index], self.lon[index], self.elevation_m[index])

    def located(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.lat + self.lon))

    def places(self, terrain: bool) -> Places:
        return self.start_places(terrain)()

    def start_places(self, terrain: bool) -> Callable[[], Places]:
        """Set the pool to describe the points. Call the result to wait for it."""
        starts = range(0, len(self.lat) if terrain else 0, _SITES_PER_JOB)
        parts = (self[start : start + _SITES_PER_JOB] for start in starts)
        described = parallel_map(lambda part: vars(describe_sites(**vars(part))).values(), parts)

        @cache
        def places() -> Places:
            sites = Sites(*map(np.concatenate, zip(*described, strict=True))) if terrain else None
            return Places(unit_vectors(self.lat, self.lon), east_vectors(self.lon), sites)

        return places


@dataclass(frozen=True)
class Engine:
    """A model and its settings. It travels to Dask workers, where each loads the model once."""

    model: object
    device: str
    obs_error: float | None

    def load(self) -> tuple[Model, torch.device]:
        device = resolve_device(self.device)
        return resolve_model(self.model, device), device

    def predict(self, stations: Points, reports: np.ndarray, targets: Points) -> np.ndarray:
        """MOMENTS (steps, 6, targets) from `reports` (steps, variables, stations): u, v, then covariates."""
        result = np.full((len(reports), len(MOMENTS), len(targets.lat)), np.nan, np.float32)
        for steps, block, finish in one_ahead(self._start_parts(stations, reports, targets)):
            result[np.ix_(steps, np.arange(len(MOMENTS)), block)] = finish()
        return result

    def _start_parts(self, stations: Points, reports: np.ndarray, targets: Points) -> Iterator[_Started]:
        """Set the pool to work on each block of targets, for each group of steps."""
        terrain = self.load()[0].terrain_grid_size is not None
        groups = _steps_by_network(np.isfinite(reports[:, :2]).all(1) & stations.located())
        located, network = np.flatnonzero(targets.located()), None
        for start in range(0, len(located), _TARGETS_PER_BLOCK):
            block = located[start : start + _TARGETS_PER_BLOCK]
            places = targets[block].start_places(terrain)
            for present, steps in groups:
                if network is None or len(groups) > 1:
                    network = _Reporting(stations[present], reports[steps][..., present])
                tiling = cover(network.network, targets.lat[block], targets.lon[block])
                yield steps, block, self._start_blend(network, tiling, places())

    def _start_blend(self, network: _Reporting, tiling: Tiling, targets: Places) -> Callable[[], np.ndarray]:
        """Set the pool to run the tiles. Call the result for their weighted sum, as MOMENTS (steps, 6, targets)."""
        model, device = self.load()
        used, context = np.unique(tiling.context.clip(0), return_inverse=True)
        context = context.reshape(tiling.context.shape)
        stations = network.sites[used].places(targets.sites is not None)
        obs_error = np.nan if self.obs_error is None else self.obs_error
        steps = len(network.winds)
        together = min(steps, _STEPS_PER_BATCH)  # a tile's steps fill a batch with no padding

        @torch.inference_mode()
        def contribution(batch: tuple[np.ndarray, np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            tiles, pairs, real = batch
            mask = tiling.context[tiles] >= 0
            width = max(int(mask.sum(1).max()), 1)
            seen, wanted = context[tiles, :width], tiling.target[pairs]
            scene = Scene(
                tiling.frames[tiles], tiling.radius_km[tiles], stations[seen], mask[:, :width], targets[wanted]
            )
            task, turn = scene.layout(model.terrain_grid_size, np.full(len(tiles), obs_error))
            task = task.to(device)
            touched, row = np.unique(wanted[real], return_inverse=True)
            weights = csr_array((tiling.weight[pairs][real], (row, np.flatnonzero(real))), (len(touched), real.size))
            sums = np.empty((len(touched), steps, 5), np.float32)
            count = -(-steps // min(together, max(_TARGETS_PER_BATCH // real.size, 1)))
            repeated = cache(task.repeated)
            for part in np.array_split(np.arange(steps), count):
                rows = part[:, None, None]
                named = {name: network.covariates[rows, k, used[seen]] for k, name in enumerate(model.covariates)}
                values = scene.values(network.winds[rows, used[seen]], named).flatten(0, 1).to(device)
                moments = _earth_relative(model(replace(repeated(len(part)), context_values=values)), turn)
                sums[:, part] = (weights @ moments.reshape(-1, real.size).T).reshape(-1, len(part), 5)
            return touched, sums

        contributions = parallel_map(contribution, _batches(tiling, together))

        def blend() -> np.ndarray:
            total = np.zeros((len(targets.points), steps, len(MOMENTS)), np.float32)
            total[..., 5] = arc_km(network.network.tree.query(targets.points)[0])[:, None]
            for touched, sums in contributions:
                total[touched, :, :5] += sums
            return np.moveaxis(total, 0, -1)

        return blend


class _Reporting:
    """The stations that report together, in a canonical order and with those at one spot averaged."""

    def __init__(self, stations: Points, reports: np.ndarray) -> None:
        frames = Frame.at(stations.lat, stations.lon)
        _, site = cell_labels(frames.origin, SAME_SITE_KM)
        members = csr_array((np.ones(len(site)), (site, np.arange(len(site)))))

        def mean(values: np.ndarray) -> np.ndarray:
            """Over each site's stations, along the last axis, leaving out NaN."""
            flat = values.reshape(-1, len(site)).T
            with np.errstate(invalid="ignore"):
                means = (members @ np.nan_to_num(flat)) / (members @ np.isfinite(flat))
            return np.asarray(means.T.reshape(*values.shape[:-1], members.shape[0]))

        # Rounded, so that ties between neighbours fall the same way however longitudes were written.
        lat, lon = (np.round(part, 9) for part in lat_lon(members @ frames.origin))
        self.sites = Points(lat, lon, mean(stations.elevation_m))
        merged = Frame.at(lat, lon)
        turn = dot(frames.x_axis, merged.x_axis[site]) + 1j * dot(
            frames.x_axis, merged.y_axis[site]
        )  # matters at a pole
        self.winds = mean((reports[:, 0] + 1j * reports[:, 1]) * turn)
        self.covariates = mean(reports[:, 2:])
        self.network = Network(merged.origin)


def _steps_by_network(present: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Steps at which the same stations report share their tiles."""
    steps: dict[bytes, list[int]] = {}
    for step in np.flatnonzero(present.any(1)):
        steps.setdefault(np.packbits(present[step]).tobytes(), []).append(step)
    return [(present[group[0]], np.array(group)) for group in steps.values()]


def _batches(tiling: Tiling, steps: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Tiles with like numbers of targets: the tiles, their padded (tile, target) pairs, and which are real."""
    counts = np.bincount(tiling.tile)
    ends = np.cumsum(counts)
    starts = np.flatnonzero((np.arange(len(tiling.tile)) - (ends - counts)[tiling.tile]) % _TARGETS_PER_JOB == 0)
    sizes = np.diff(starts, append=len(tiling.tile))
    queue = np.argsort(-sizes, kind="stable")
    while len(queue):
        longest = sizes[queue[0]]
        jobs, queue = np.split(queue, [max(min(_TARGETS_PER_BATCH // longest, _TILES_PER_BATCH) // steps, 1)])
        real = np.arange(longest) < sizes[jobs, None]
        yield tiling.tile[starts[jobs]], starts[jobs, None] + np.arange(longest) * real, real


def _earth_relative(prediction: Prediction, turn: np.ndarray) -> np.ndarray:
    """u, v, their variances and their covariance (steps, 5, tiles, targets), turned back from the tiles' axes."""
    mean, covariance = (part.cpu().unflatten(0, (-1, len(turn))).numpy().astype(float) for part in prediction)
    wind = (mean[..., 0] + 1j * mean[..., 1]) * turn.conj()
    xx, yy, xy = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    round_part, stretch = (xx + yy) / 2, ((xx - yy) / 2 + 1j * xy) * turn.conj() ** 2
    return np.stack([wind.real, wind.imag, round_part + stretch.real, round_part - stretch.real, stretch.imag], 1)
