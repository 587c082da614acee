"""Stations and targets as plain arrays, and the reports at the stations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from windfill.geo.sphere import Frame, dot, east_vectors, lat_lon, unit_vectors
from windfill.geo.terrain import Sites
from windfill.geo.tiles import SAME_SPOT_KM, cell_labels
from windfill.inference.threads import parallel_map

TILE_MOMENTS = ("u", "v", "u_var", "v_var", "uv_cov")  # what a model gives at each point
_SITES_PER_JOB = 2048
_ANEMOMETER_ERROR = 1.0  # m/s; roughly, to weigh reports at one spot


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


@dataclass(frozen=True)
class Places:
    """Points with all that a model may ask about them."""

    points: np.ndarray  # (..., 3)
    east: np.ndarray  # (..., 3)
    sites: Sites | None

    def __getitem__(self, index: Any) -> Places:
        return Places(self.points[index], self.east[index], self.sites and self.sites[index])


Describe = Callable[[np.ndarray, np.ndarray, np.ndarray], Sites]  # from latitudes, longitudes and elevations


class Survey:
    """Sets the pool to describe points, unless the model takes no terrain. `places` waits for it."""

    def __init__(self, points: Points, describe: Describe | None) -> None:
        self._points = points
        pieces = (points[start : start + _SITES_PER_JOB] for start in range(0, len(points.lat), _SITES_PER_JOB))
        self._parts = parallel_map(lambda part: describe(*vars(part).values()), pieces) if describe else iter(())

    @cached_property
    def places(self) -> Places:
        parts = [vars(part).values() for part in self._parts]
        sites = Sites(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        return Places(unit_vectors(self._points.lat, self._points.lon), east_vectors(self._points.lon), sites)


@dataclass(frozen=True)
class Reports:
    """Each array is (steps, stations, ...). Winds are east + i north, and NaN where there is no report."""

    stations: Points
    winds: np.ndarray
    covariates: np.ndarray  # (steps, stations, the model's covariates)
    error: np.ndarray | None = None  # m/s: each report's own
    background: np.ndarray | None = None  # (steps, stations, wind or mean around)

    @classmethod
    def of(cls, stations: Points, values: np.ndarray, error: np.ndarray | None = None) -> Reports:
        """From (steps, variables, stations): u, v, then the covariates."""
        return cls(stations, values[:, 0] + 1j * values[:, 1], values[:, 2:].swapaxes(1, 2), error)

    @classmethod
    def at(cls, stations: Points, error: np.ndarray) -> Reports:
        """One step of calms, for work that needs only the stations' places and errors."""
        return cls.of(stations, np.zeros((1, 2, len(error))), error[None])

    def present(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.winds) & self.stations.located())

    def take(self, steps: np.ndarray, stations: np.ndarray) -> Reports:
        index = np.ix_(steps, stations)
        error, background = (None if part is None else part[index] for part in (self.error, self.background))
        return Reports(self.stations[stations], self.winds[index], self.covariates[index], error, background)

    def by_network(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The groups of steps at which the same stations report, each with those stations."""
        present, groups = self.present(), dict[bytes, list[int]]()
        for step, reporting in enumerate(present):
            groups.setdefault(np.packbits(reporting).tobytes(), []).append(step)
        return [(np.array(steps), np.flatnonzero(present[steps[0]])) for steps in groups.values()]

    def merged(self, obs_error: float | None) -> Reports:
        """In a canonical order, and with the reports at one spot averaged. None may be missing."""
        if not len(self.stations.lat):
            return self
        frames = Frame.at(self.stations.lat, self.stations.lon)
        _, site = cell_labels(frames.origin, SAME_SPOT_KM)
        members = csr_array((np.ones(len(site)), (site, np.arange(len(site)))))

        def total(values: np.ndarray) -> np.ndarray:
            """Over each site's stations, along the second axis."""
            sums = members @ values.swapaxes(0, 1).reshape(len(site), -1)
            return np.asarray(sums.reshape(len(sums), len(values), *values.shape[2:]).swapaxes(0, 1))

        def mean(values: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore"):
                return np.asarray(total(np.nan_to_num(values)) / total(np.isfinite(values)))

        # Rounded, so that ties between neighbours fall the same way however longitudes were written.
        lat, lon = (np.round(part, 9) for part in lat_lon(members @ frames.origin))
        axes = Frame.at(lat, lon)[site]
        turn = dot(frames.x_axis, axes.x_axis) + 1j * dot(frames.x_axis, axes.y_axis)  # matters at a pole
        sites = Points(lat, lon, mean(self.stations.elevation_m[None])[0])
        background = None if self.background is None else mean(self.background * turn[:, None])
        merged = Reports(sites, mean(self.winds * turn), mean(self.covariates), None, background)
        if self.error is None:
            return merged
        shares = 1 / (self.error**2 + (_ANEMOMETER_ERROR if obs_error is None else obs_error) ** 2 + 1e-6)
        shares /= total(shares)[:, site]
        return replace(merged, winds=total(shares * self.winds * turn), error=total((shares * self.error) ** 2) ** 0.5)

    def padded(self) -> Reports:
        """With one more station, last, whose values are 0. The unused slots of a tile, numbered -1, point to it."""

        def pad(part: np.ndarray) -> np.ndarray:
            return np.concatenate([part, np.zeros_like(part, shape=(len(part), 1, *part.shape[2:]))], 1)

        stations = Points(*(np.append(part, 0.0) for part in vars(self.stations).values()))
        error, background = (None if part is None else pad(part) for part in (self.error, self.background))
        return Reports(stations, pad(self.winds), pad(self.covariates), error, background)
