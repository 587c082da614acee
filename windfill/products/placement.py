"""Where more stations would help most: each in turn at the site that removes the most error over a target."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from windfill.errors import InputError
from windfill.geo.mesh import is_regular
from windfill.geo.sphere import unit_vectors
from windfill.geo.terrain import land_fraction
from windfill.inference.correlation import Kriging, kernel
from windfill.inference.points import Points, Reports
from windfill.schema.anemometers import report_error
from windfill.schema.datasets import is_grid, space_dims
from windfill.schema.targets import Target, TargetRequest

MAX_SITES, MAX_CANDIDATES = 200, 10_000
_MOST_POINTS = 4000  # of a target: for the sums over it, and as candidates
_MOST_STEPS = 24
_ROWS_AT_ONCE = 256
_FLOOR = 1e-6  # of the kernel's variance, so that a site beside an exact report gains nothing

Infer = Callable[[xr.Dataset, TargetRequest], xr.Dataset]


def suggest(
    stations: xr.Dataset,
    target: Target,
    count: int,
    infer: Infer,
    obs_error: float | None,
    candidates: object = None,
    weights: object = None,
) -> pd.DataFrame:
    """See the accessor's `suggest_stations`. `infer` gives the wind of standard stations at a target."""
    if is_grid(stations) or stations.lat.ndim > 1:
        raise InputError("Sites are suggested for stations that stay in place, not for a grid or ships.")
    if not (isinstance(count, Integral) and 1 <= count <= MAX_SITES):
        raise InputError(f"The number of sites must be a whole number from 1 to {MAX_SITES}, not {count!r}.")
    everywhere, weight = Points(*target.points(slice(None))), _weights(target, weights)
    sites = _candidates(everywhere, candidates)
    if count > len(sites):
        raise InputError(f"{count} sites were asked for, and there are only {len(sites)} candidates.")
    scored, weight = _thinned(weight * everywhere.located())
    both = pd.concat([_table(everywhere[scored]), sites[["lat", "lon", "elevation (m)"]]], ignore_index=True)

    steps = _some_steps(stations)
    wind = infer(steps, TargetRequest(both))
    spread = np.sqrt((wind.u_std**2 + wind.v_std**2).mean("draw").fillna(0).values.astype(float))
    if not spread[: len(scored)].any():
        raise InputError("The target has no wind to improve: there are no reports, or none within max_distance.")
    errors = _Errors.of(_usual_network(steps, obs_error), Points(*both.to_numpy(float).T), spread)
    chosen, remaining = _greedy(errors, weight, count)
    rmse = np.sqrt(remaining)
    table = sites.iloc[chosen].dropna(axis=1, how="all").reset_index(drop=True)
    return table.assign(gain=-np.diff(rmse), rmse=rmse[1:])


@dataclass(frozen=True)
class _Errors:
    """The errors at some points: as large as the model says, and going together as kriging's do."""

    kriging: Kriging
    points: np.ndarray
    weights: csr_array  # (points, stations)
    scale: np.ndarray  # from kriging's error to the model's
    variance: np.ndarray  # the model's

    @classmethod
    def of(cls, kriging: Kriging, places: Points, spread: np.ndarray) -> _Errors:
        unscaled = cls(
            kriging, unit_vectors(places.lat, places.lon), kriging.weights(places), np.ones(len(spread)), spread
        )
        rows = np.array_split(np.arange(len(spread)), -(-len(spread) // _ROWS_AT_ONCE))
        own = np.concatenate([unscaled.covariance(part, part).diagonal() for part in rows]).clip(0)
        return cls(
            kriging, unscaled.points, unscaled.weights, spread / np.sqrt(own + kriging.own_variance + _FLOOR), spread**2
        )

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Less what a report has of its own. It is quickest with few `first` points."""
        a, b = self.weights[first].astype(float), self.weights[second].astype(float)
        used_a, used_b = np.unique(a.indices), np.unique(b.indices)
        stations, a, b = self.kriging.points, a[:, used_a], b[:, used_b]

        def with_first(points: np.ndarray) -> np.ndarray:
            return np.asarray(kernel(self.points[first], points) - a @ kernel(stations[used_a], points))

        shared_noise = a @ ((used_a[:, None] == used_b) * self.kriging.noise[used_b])
        unscaled = with_first(self.points[second]) - (b @ (with_first(stations[used_b]) - shared_noise).T).T
        return np.asarray(self.scale[first, None] * unscaled * self.scale[second])


def _greedy(errors: _Errors, weight: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """The chosen candidates, and the mean squared error before and after each. Candidates follow the scored."""
    scored, candidates = np.split(np.arange(len(errors.points)), [len(weight)])
    rows = np.array_split(scored, -(-len(scored) // _ROWS_AT_ONCE))
    cross = np.vstack([errors.covariance(part, candidates) * np.sqrt(weight[part, None]) for part in rows])
    variance = errors.variance[candidates] + 1e-12
    chosen: list[int] = []
    remaining, explained = [weight @ errors.variance[scored]], np.empty((0, len(candidates)))
    for _ in range(count):
        gains = np.einsum("pc,pc->c", cross, cross) / variance
        gains[chosen] = -1
        best = int(gains.argmax())
        row = (errors.covariance(candidates[[best]], candidates)[0] - explained[:, best] @ explained) / np.sqrt(
            variance[best]
        )
        cross -= np.outer(cross[:, best] / np.sqrt(variance[best]), row)
        variance = np.maximum(variance - row**2, _FLOOR * errors.variance[candidates] + 1e-12)
        chosen.append(best)
        remaining.append(max(remaining[-1] - gains[best], 0))
        explained = np.vstack([explained, row])
    return chosen, np.array(remaining)


def _weights(target: Target, given: object) -> np.ndarray:
    """Of each of the target's points, flat. A cell of a regular grid also counts by its area."""
    by_area = target.lat.ndim == 2 and (is_regular(target.lat, target.lon) or is_regular(target.lat.T, target.lon.T))
    area = np.cos(np.radians(target.lat.clip(-90, 90))) if by_area else np.ones(target.lat.shape)
    if given is None:
        return area.ravel()
    try:
        if isinstance(given, xr.DataArray):
            given = xr.align(given, target.coords.to_dataset(), join="right")[0].variable.set_dims(
                dict(zip(target.dims, area.shape, strict=True))
            )
        weight = np.nan_to_num(np.broadcast_to(np.asarray(given, float), area.shape), posinf=-1)
    except (TypeError, ValueError):
        raise InputError(
            f"The weights must be numbers on the target's dimensions {target.dims}, of shape {area.shape}."
        ) from None
    if (weight < 0).any() or not weight.any():
        raise InputError(
            "The weights must be finite and at least 0, and some of them above 0 at the target's own coordinates."
        )
    return (weight * area).ravel()


def _thinned(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most _MOST_POINTS indices, spread evenly by weight, and their shares."""
    if (some := np.flatnonzero(weight)).size <= _MOST_POINTS:
        return some, weight[some] / weight.sum()
    # Steps of the golden ratio fall into no pattern with a grid's rows.
    marks = (np.arange(_MOST_POINTS) + np.arange(_MOST_POINTS) * 0.618034 % 1) / _MOST_POINTS
    some, counts = np.unique(np.searchsorted(np.cumsum(weight), marks * weight.sum(), side="right"), return_counts=True)
    return some, counts / _MOST_POINTS


def _candidates(everywhere: Points, given: object) -> pd.DataFrame:
    if given is None or (isinstance(given, str) and given == "land"):
        allowed = everywhere.located()
        if given:
            allowed[allowed] = land_fraction(everywhere.lat[allowed], everywhere.lon[allowed], -1) > 0.5
        return _table(everywhere[_thinned(allowed.astype(float))[0] if allowed.any() else allowed])
    if not isinstance(given, pd.DataFrame | xr.Dataset | xr.DataArray):
        raise InputError(
            f"The candidates are 'land', or a table or Dataset of latitudes and longitudes; not {given!r}."
        )
    listed = TargetRequest(given).over(everywhere.lat, everywhere.lon)
    if listed.lat.size > MAX_CANDIDATES:
        raise InputError(f"There are {listed.lat.size:,} candidates, and the limit is {MAX_CANDIDATES:,}. Thin them.")
    table = _table(Points(*listed.points(slice(None))))
    for name, labels in listed.coords.items():
        if labels.dims == listed.dims and labels.ndim == 1 and name not in listed.names and labels.dtype.kind != "f":
            table["candidate" if name == "index" else str(name)] = labels.values
    return table.dropna(subset=["lat", "lon"]).drop_duplicates(["lat", "lon"])


def _table(points: Points) -> pd.DataFrame:
    return pd.DataFrame({"lat": points.lat, "lon": points.lon, "elevation (m)": points.elevation_m})


def _some_steps(stations: xr.Dataset) -> xr.Dataset:
    """At most _MOST_STEPS, evenly spread, along `draw`."""
    sizes = {dim: size for dim, size in stations.u.sizes.items() if dim not in space_dims(stations)}
    if not sizes:
        return stations.expand_dims("draw").compute()
    flat = np.unique(np.linspace(0, np.prod(list(sizes.values())) - 1, _MOST_STEPS).astype(int))
    picks = zip(sizes, np.unravel_index(flat, list(sizes.values())), strict=True)
    return stations.isel({dim: xr.Variable("draw", index) for dim, index in picks}).compute()


def _usual_network(steps: xr.Dataset, obs_error: float | None) -> Kriging:
    """The stations that report at least half as often as the most faithful one."""
    reports = (steps.u + steps.v + steps.lat + steps.lon).count("draw").values
    usual = np.flatnonzero(reports >= max(reports.max(initial=0) / 2, 1))
    error = report_error(steps)
    stated = np.zeros(len(reports)) if error is None else error.set_dims(steps.u.sizes).mean("draw").values
    places = Points(steps.lat.values.astype(float), steps.lon.values.astype(float), np.full(len(reports), np.nan))
    return Kriging.of(Reports.at(places[usual], stated[usual]), obs_error)
