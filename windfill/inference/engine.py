"""Plain arrays in, plain arrays out: reports -> tiles -> model -> blended winds at the targets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from windfill.geo.forecast_grid import Forecast
from windfill.geo.sphere import arc_km, unit_vectors
from windfill.geo.tiles import Network, Tiler
from windfill.inference.native_run import NativeRun, NativeRunner
from windfill.inference.points import TILE_MOMENTS, Points, Reports, Survey
from windfill.inference.threads import one_ahead
from windfill.native.model import native_model

if TYPE_CHECKING:
    from windfill.inference.tile_run import TileRun, TorchRunner

MOMENTS = (*TILE_MOMENTS, "station_distance")
_TARGETS_PER_BLOCK = 100_000


class _Part(NamedTuple):
    """A block of targets at steps that share a network, which the pool is working on."""

    steps: np.ndarray
    targets: np.ndarray
    run: NativeRun | TileRun
    station_distance_km: np.ndarray


@dataclass(frozen=True)
class Engine:
    """A model and its settings. It travels to Dask workers, where each loads the model once."""

    model: object
    device: str
    obs_error: float | None

    def load(self) -> NativeRunner | TorchRunner:
        """The compiled code where it serves, and else torch, which is slow to import."""
        obs_error = np.nan if self.obs_error is None else self.obs_error
        if compiled := native_model(self.model, self.device):
            return NativeRunner(compiled, obs_error)
        from windfill.inference.tile_run import TorchRunner

        return TorchRunner.of(self.model, self.device, obs_error)

    def predict(self, reports: Reports, targets: Points, forecast: Forecast | None = None) -> np.ndarray:
        """MOMENTS (steps, 6, targets). `forecast` is the reports' background at the targets.

        Without one, a step with no reports is NaN.
        """
        result = np.full((len(reports.winds), len(MOMENTS), len(targets.lat)), np.nan, np.float32)
        for part in one_ahead(self._start_parts(reports, targets, forecast)):
            result[np.ix_(part.steps, np.arange(len(TILE_MOMENTS)), part.targets)] = part.run.blend()
            result[part.steps[:, None], -1, part.targets] = part.station_distance_km
        return result

    def _start_parts(self, reports: Reports, targets: Points, forecast: Forecast | None) -> Iterator[_Part]:
        runner, located = self.load(), np.flatnonzero(targets.located())
        groups = [(steps, stations) for steps, stations in reports.by_network() if len(stations) or forecast]
        merged = network = None
        for start in range(0, len(located) if groups else 0, _TARGETS_PER_BLOCK):
            block = located[start : start + _TARGETS_PER_BLOCK]
            survey = Survey(targets[block], runner.describe)
            tiler = Tiler(targets.lat[block], targets.lon[block], reused=len(groups) > 2)
            for steps, stations in groups:
                if merged is None or network is None or len(groups) > 1:  # a lone network serves every block
                    merged = reports.take(steps, stations).merged(self.obs_error)
                    network = Network(unit_vectors(merged.stations.lat, merged.stations.lon))
                tiling = tiler.cover(network)
                run = runner.start(merged, tiling, survey.places, forecast and forecast.take(steps, block))
                distance_km = arc_km(network.tree.query(survey.places.points)[0])
                yield _Part(steps, block, run, distance_km if len(stations) else distance_km * np.nan)
