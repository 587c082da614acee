"""Station reports to a wind field."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from windfill.errors import ModelError, WindfillWarning
from windfill.geo.forecast_grid import ForecastGrid, is_covered
from windfill.geo.sphere import chord, unit_vectors
from windfill.geo.tiles import REACH_KM, Network
from windfill.inference.around_engine import (
    blank_beyond,
    check_distances,
    covariates_for,
    model_name,
    portable,
    warn_of_empty_steps,
)
from windfill.inference.background import backdrop, description, elsewhere
from windfill.inference.blocks import map_blocks
from windfill.inference.engine import MOMENTS, Engine
from windfill.inference.fading import FADE_KM, predict_with_background
from windfill.inference.points import Points, Reports
from windfill.inference.screening import wild_reports
from windfill.schema.anemometers import at_standard_height, report_error
from windfill.schema.cf import wind_dataset
from windfill.schema.datasets import elevation_of, space_dims
from windfill.schema.targets import BBOX_ORDER, Target, TargetRequest

_FROM_STATIONS = 4  # the last variables: a report's own error, and the station's latitude, longitude and elevation


def infer_stations(
    stations: xr.Dataset,
    request: TargetRequest,
    *,
    model: object = "default",
    obs_error: float | None = None,
    max_distance: float | None = None,
    device: str = "auto",
    screen: bool = True,
    background: xr.Dataset | None = None,
) -> xr.Dataset:
    """The wind at the target, from a standard station Dataset and grid. See the accessor's `infer`."""
    check_distances(obs_error=obs_error, max_distance=max_distance)
    stations, space = at_standard_height(stations), space_dims(stations)
    target, error = _target_for(stations, request), report_error(stations)
    engine = Engine(portable(model), device, obs_error)
    _check_model(engine, background is not None, error is not None)
    variables = [stations.u, stations.v, *covariates_for(engine, stations)]
    variables += [
        xr.DataArray(np.float32(0) if error is None else error),
        stations.lat,
        stations.lon,
        elevation_of(stations),
    ]
    names = [str(name) for name in stations[space[0]].values]
    fill = _Fill(engine, target, names, screen and obs_error is None, max_distance)
    field, attrs = None, {}
    if background is not None:
        ready = backdrop(background, stations, target)
        if ready.winds.chunks is None and ready.winds.isnull().all():
            raise elsewhere(background, *target.sample())
        fill, field = replace(fill, grid=ready.grid), ready.winds
        attrs = {"windfill_background": description(background, ready.grid)}
    moments = dict(zip(MOMENTS, map_blocks(fill, variables, space, target, len(MOMENTS), field), strict=True))
    return wind_dataset(moments, stations, target, model_name(model), obs_error).assign_attrs(attrs)


def _check_model(engine: Engine, has_background: bool, has_errors: bool) -> None:
    model = engine.load().model
    if has_background and not model.takes_background:
        raise ModelError(
            f"{model_name(engine.model)} was not trained to take a background. Use default, convcnp or gp, or tune it "
            "with windfill train --from MODEL --background FILE."
        )
    if has_errors and not model.takes_report_error:
        message = (
            f"{model_name(engine.model)} has no first guess, so it cannot use report_error. All reports count alike."
        )
        warnings.warn(message, WindfillWarning, stacklevel=4)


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
    grid: ForecastGrid | None = None

    def __call__(self, values: np.ndarray, rows: slice, background: np.ndarray | None = None) -> np.ndarray:
        reports, error, positions = np.split(values.astype(float), [-_FROM_STATIONS, 1 - _FROM_STATIONS], axis=1)
        speak = rows.start == 0  # the target's other blocks would repeat the warnings
        reports[:, 0][~np.isfinite(positions[:, :2]).all(1)] = np.nan
        if self.screen:
            self._drop_wild(reports, positions, speak)
        if speak:
            warn_of_empty_steps(reports, "are NaN" if background is None else "have only the background")
        targets = Points(*self.target.points(rows))
        fixed = np.array_equal(positions, np.broadcast_to(positions[0], positions.shape), equal_nan=True)
        moments = []
        for steps in [slice(None)] if fixed else [slice(k, k + 1) for k in range(len(values))]:  # or ships, which move
            part = Reports.of(Points(*positions[steps][0]), reports[steps], error[steps, 0] if error.any() else None)
            moments.append(self._predict(part, targets, None if background is None else background[steps]))
        return blank_beyond(moments[0] if fixed else np.concatenate(moments), self.max_distance_km)

    def _predict(self, reports: Reports, targets: Points, background: np.ndarray | None) -> np.ndarray:
        if background is None or self.grid is None:
            return self.engine.predict(reports, targets)
        at_stations, at_targets = self.grid.at_each(
            background, (reports.stations.lat, reports.stations.lon), (targets.lat, targets.lon)
        )
        if not is_covered(at_targets.gap_km[:, targets.located()]).all():
            warnings.warn(
                "The background is missing at some of the points or times. There the answer is the one without it, "
                f"and passes into that over about {FADE_KM:g} km.",
                WindfillWarning,
                stacklevel=2,
            )
        return predict_with_background(self.engine, reports, targets, at_stations, at_targets)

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
