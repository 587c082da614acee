"""Station reports to a wind field."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

from windfill.errors import WindfillWarning
from windfill.geo.sphere import chord, unit_vectors
from windfill.geo.tiles import REACH_KM, Network
from windfill.inference.blocks import map_blocks
from windfill.inference.engine import MOMENTS, Engine, Points
from windfill.inference.filling import (
    blank_beyond,
    check_distances,
    covariates_for,
    model_name,
    portable,
    warn_of_empty_steps,
)
from windfill.inference.screening import wild_reports
from windfill.schema.cf import wind_dataset
from windfill.schema.datasets import elevation_of, space_dims
from windfill.schema.targets import BBOX_ORDER, Target, TargetRequest

_POSITION = ("lat", "lon", "elevation")


def infer_stations(
    stations: xr.Dataset,
    request: TargetRequest,
    *,
    model: object = "default",
    obs_error: float | None = None,
    max_distance: float | None = None,
    device: str = "auto",
    screen: bool = True,
) -> xr.Dataset:
    """The wind at the target, from a standard station Dataset. See the accessor's `infer`."""
    check_distances(obs_error=obs_error, max_distance=max_distance)
    space = space_dims(stations)
    target = _target_for(stations, request)
    engine = Engine(portable(model), device, obs_error)
    variables = [
        stations.u,
        stations.v,
        *covariates_for(engine, stations),
        stations.lat,
        stations.lon,
        elevation_of(stations),
    ]
    names = [str(name) for name in stations[space[0]].values]
    fill = _Fill(engine, target, names, screen and obs_error is None, max_distance)
    moments = dict(zip(MOMENTS, map_blocks(fill, variables, space, target, len(MOMENTS)), strict=True))
    return wind_dataset(moments, stations, target, model_name(model), obs_error)


def _target_for(stations: xr.Dataset, request: TargetRequest) -> Target:
    """The target, over the stations that report. Lazy winds are not read, so then all stations count."""
    lat, lon = xr.broadcast(stations.lat, stations.lon)
    reporting = lat.notnull() & lon.notnull()
    if stations.u.chunks is None and (valid := reporting & stations.u.notnull()).any():
        reporting = valid.any([dim for dim in valid.dims if dim not in lat.dims]).transpose(*lat.dims)
    places = lat.values[reporting.values], lon.values[reporting.values]
    target = request.over(*places)
    if request.bbox is not None:
        network = Network(unit_vectors(*places))
        if network.tree.query(unit_vectors(*target.sample()))[0].min() > chord(REACH_KM):
            warnings.warn(
                f"No station is within {REACH_KM:g} km of the bbox. {BBOX_ORDER}", WindfillWarning, stacklevel=3
            )
    return target


@dataclass(frozen=True)
class _Fill:
    engine: Engine
    target: Target
    names: list[str]
    screen: bool
    max_distance_km: float | None

    def __call__(self, values: np.ndarray, rows: slice) -> np.ndarray:
        reports, positions = values[:, : -len(_POSITION)].astype(float), values[:, -len(_POSITION) :].astype(float)
        speak = rows.start == 0  # the target's other blocks would repeat the warnings
        reports[:, 0][~np.isfinite(positions[:, :2]).all(1)] = np.nan
        if self.screen:
            self._drop_wild(reports, positions, speak)
        if speak:
            warn_of_empty_steps(reports)
        targets = Points(*self.target.points(rows))
        if np.array_equal(positions, np.broadcast_to(positions[0], positions.shape), equal_nan=True):
            moments = self.engine.predict(Points(*positions[0]), reports, targets)
        else:  # ships, or stations that moved
            steps = zip(positions, reports[:, None], strict=True)
            moments = np.concatenate([self.engine.predict(Points(*where), what, targets) for where, what in steps])
        return blank_beyond(moments, self.max_distance_km)

    def _drop_wild(self, reports: np.ndarray, positions: np.ndarray, speak: bool) -> None:
        flagged = []
        for report, (lat, lon, _) in zip(reports, positions, strict=True):
            speed = np.hypot(report[0], report[1])
            present = np.flatnonzero(np.isfinite(speed))
            wild = present[wild_reports(unit_vectors(lat[present], lon[present]), speed[present])]
            flagged += [f"{self.names[k]} ({speed[k]:.0f} m/s)" for k in wild]
            report[:, wild] = np.nan
        if flagged and speak:
            listed = ", ".join(flagged[:5]) + (", ..." if len(flagged) > 5 else "")
            message = f"Flagged and left out {len(flagged)} report(s) that the neighbours contradict: {listed}."
            warnings.warn(f"{message} To keep them, use --no-screen (screen=False).", WindfillWarning, stacklevel=2)
