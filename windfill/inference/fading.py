"""The answer with a background where there is one, passing smoothly to the answer without it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from windfill.geo.forecast_grid import Forecast, is_covered
from windfill.geo.sphere import arc_km, unit_vectors
from windfill.inference.engine import MOMENTS, Engine
from windfill.inference.points import Points, Reports

FADE_KM = 50.0  # past its edge, so that all of the background is used in full
_ERROR_PER_KM = 0.1  # m/s: of the background, carried on to a station outside it


def predict_with_background(
    engine: Engine, reports: Reports, targets: Points, at_stations: Forecast, at_targets: Forecast
) -> np.ndarray:
    """MOMENTS (steps, 6, targets). NaN where there is neither a report nor the background."""
    within = 1 - np.minimum(at_targets.gap_km / FADE_KM, 1)
    reporting = reports.present().any(1, keepdims=True)
    share = np.where(reporting, within * within * (3 - 2 * within), is_covered(at_targets.gap_km))
    result = np.zeros((len(share), len(MOMENTS), len(targets.lat)), np.float32)
    for shown, forecast, weight in (
        (_beside(reports, at_stations, engine.obs_error), at_targets, share),
        (reports, None, 1 - share),
    ):
        steps, points = np.flatnonzero(weight.any(1)), np.flatnonzero(weight.any(0))
        part = shown.take(steps, np.arange(len(reports.stations.lat)))
        moments = engine.predict(part, targets[points], forecast and forecast.take(steps, points))
        weight = weight[np.ix_(steps, points)][:, None]
        result[np.ix_(steps, np.arange(len(MOMENTS)), points)] += np.where(weight > 0, weight * moments, 0)
    if (reports.present() & np.isinf(at_stations.gap_km)).any():  # stations far outside were left out above
        result[:, -1] = _station_distance_km(reports, targets)
    return result


def _beside(reports: Reports, forecast: Forecast, obs_error: float | None) -> Reports:
    """With the background. The further outside it a station lies, the less its departure from it says."""
    reached = np.isfinite(forecast.gap_km)
    error = reports.error
    if obs_error != 0 and (outside_km := np.where(reached, forecast.gap_km, 0)).any():
        error = np.hypot(0 if error is None else error, _ERROR_PER_KM * outside_km)
    return replace(reports, winds=np.where(reached, reports.winds, np.nan), error=error, background=forecast.winds)


def _station_distance_km(reports: Reports, targets: Points) -> np.ndarray:
    distance_km, located = np.full((len(reports.winds), len(targets.lat)), np.nan), np.flatnonzero(targets.located())
    points = unit_vectors(targets.lat[located], targets.lon[located])
    for steps, stations in reports.by_network():
        if len(stations):
            tree = cKDTree(unit_vectors(reports.stations.lat[stations], reports.stations.lon[stations]))
            distance_km[np.ix_(steps, located)] = arc_km(tree.query(points)[0])
    return distance_km
