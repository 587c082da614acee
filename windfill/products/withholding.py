"""The model's wind at stations, from the others' reports.

A station cannot be left out on its own at a bearable cost, so several are left out together, and they lie far apart.
The other stations' gaps are patched, which lets all the steps share one tiling.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from windfill.geo.forecast_grid import Forecast
from windfill.inference.engine import Engine
from windfill.inference.fading import predict_with_background
from windfill.inference.points import Points, Reports
from windfill.products.patching import Patched, worth_patching

_FOLDS = 4
_MOST_IN_AREA = 48
_BLOCK_STEPS = 3000


@dataclass(frozen=True)
class Series:
    """One station's record at 10 m. Each array is (steps, ...), and winds are east + i north, or NaN."""

    winds: np.ndarray
    error: np.ndarray  # m/s: each report's own
    background: np.ndarray  # (steps, the wind and its mean around), or (steps, 0)
    covariates: np.ndarray  # (steps, the model's covariates)


def folds(points: np.ndarray, stations: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of the `stations`, which index unit vectors. A group keeps to one area, but holds no close neighbours."""
    if len(stations) > _MOST_IN_AREA:
        along = points[stations, np.ptp(points[stations], axis=0).argmax()]
        for half in np.array_split(stations[np.argsort(along, kind="stable")], 2):
            yield from folds(points, half)
        return
    closeness, fold = (
        1 / (cdist(points[stations], points[stations], "sqeuclidean") + 1e-12),
        np.zeros(len(stations), int),
    )
    for k in range(len(stations)):
        fold[k] = np.bincount(fold[:k], closeness[k, :k], _FOLDS).argmin()
    yield from (stations[fold == k] for k in np.unique(fold))


def withheld_moments(
    engine: Engine,
    hours: np.ndarray,
    places: Points,
    series: list[Series],
    hidden: np.ndarray,
    spacing_km: float | None,
) -> np.ndarray:
    """u, v, their variances and their covariance (hidden, 5, steps). `spacing_km` is None to use no background."""
    moments, others = np.empty((len(hidden), 5, len(hours)), np.float32), np.delete(np.arange(len(series)), hidden)
    for steps in np.array_split(np.arange(len(hours)), len(hours) // _BLOCK_STEPS + 1):
        winds, error, background, covariates = (
            np.stack([getattr(one, name)[steps] for one in series], 1) for name in vars(series[0])
        )
        shown = others[worth_patching(winds[:, others])]
        patched = Patched(winds[:, shown], hours[steps]).winds if len(shown) else winds[:, shown]
        stated = error[:, shown].astype(float) if error[:, shown].any() else None
        reports = Reports(places[shown], patched.astype(complex), covariates[:, shown].astype(float), stated)
        if spacing_km is None:
            result = engine.predict(reports, places[hidden])
        else:
            forecasts = (_forecast(background[:, part], spacing_km) for part in (shown, hidden))
            result = predict_with_background(engine, reports, places[hidden], *forecasts)
        moments[:, :, steps] = result[:, :5].T
    return moments


def _forecast(background: np.ndarray, spacing_km: float) -> Forecast:
    return Forecast(np.nan_to_num(background), np.where(np.isfinite(background).all(-1), 0, np.inf), spacing_km)
