"""Where more stations would help most: at the sites that together remove the most error over a target."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from windfill.errors import InputError
from windfill.geo.mesh import is_regular
from windfill.geo.terrain import land_fraction
from windfill.inference.correlation import Kriging, Spots, kernel, report_variance
from windfill.inference.gridding import infer_stations
from windfill.inference.points import Points, Reports
from windfill.products.height import Hub
from windfill.products.on_target import values_on
from windfill.schema.anemometers import at_standard_height, report_error
from windfill.schema.datasets import is_grid, space_dims
from windfill.schema.targets import Target, TargetRequest

MAX_SITES, MAX_CANDIDATES = 200, 10_000
_MOST_POINTS = 3000  # of a target: for the sums over it, and as candidates
_MOST_STEPS = 24
_REVISIONS = 2  # of each site
_PLACE = ["lat", "lon", "elevation (m)"]
_ROWS_AT_ONCE = 256
_FLOOR = 1e-6  # of the kernel's variance, so that a site beside an exact report gains nothing


def suggest(
    stations: xr.Dataset,
    request: TargetRequest,
    count: int,
    *,
    candidates: object = None,
    weights: object = None,
    hub: Hub | None = None,
    obs_error: float | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """The accessor's `suggest_stations`, for standard stations. The `settings` go to `infer_stations`."""
    if is_grid(stations) or stations.lat.ndim > 1:
        raise InputError("Sites are suggested for stations that stay in place, not for a grid or ships.")
    if not (isinstance(count, Integral) and 1 <= count <= MAX_SITES):
        raise InputError(f"The number of sites must be a whole number from 1 to {MAX_SITES}, not {count!r}.")
    steps = _some_steps(stations)
    target = _target_for(steps, request)
    everywhere, weight = Points(*target.points(slice(None))), _weights(target, request, weights)
    weight = weight * everywhere.located() / weight.sum()
    sites = _candidates(everywhere, weight, candidates)
    if count > len(sites):
        raise InputError(f"{count} sites were asked for, and there are only {len(sites)} candidates.")
    factor = np.nan_to_num((hub or Hub()).factor(target, stations)).ravel()
    scored, shares = _thinned(weight)
    places = pd.concat([_table(everywhere[scored]), sites[_PLACE]], ignore_index=True)
    error = usual_error(steps, TargetRequest(places), obs_error=obs_error, **settings)
    spread = np.nan_to_num(np.hypot(error.u_std.values, error.v_std.values)).astype(float)
    if not spread[: len(scored)].any():
        raise InputError("The target has no wind to improve: there are no reports, or none within max_distance.")
    errors = _Errors.of(_usual_network(steps, obs_error), Points(*places.to_numpy(float).T), spread)
    shares = shares * factor[scored] ** 2
    chosen = _best_sites(_Gains(errors, shares), count)
    rmse = np.sqrt(np.maximum(shares @ spread[: len(scored)] ** 2 - np.cumsum([0, *chosen.values()]), 0))
    table = sites.iloc[list(chosen)].dropna(axis=1, how="all").reset_index(drop=True)
    return table.assign(gain=-np.diff(rmse), rmse=rmse[1:])


def usual_error(stations: xr.Dataset, request: TargetRequest, **settings: Any) -> xr.Dataset:
    """The mean wind, and its root mean square spread, over some steps."""
    steps = _some_steps(stations)
    wind = infer_stations(steps, request, **settings).compute()
    batch = [dim for dim in steps.u.dims if dim not in space_dims(steps) and dim in wind.dims]
    usual = wind[["u", "v", "uv_cov"]].mean(batch, keep_attrs=True)
    return usual.assign({name: (wind[name] ** 2).mean(batch) ** 0.5 for name in ("u_std", "v_std")})


@dataclass(frozen=True)
class _Errors:
    """The errors at some points: as large as the model says, and going together as kriging's do."""

    kriging: Kriging
    spots: Spots
    weights: csr_array  # (points, stations)
    scale: np.ndarray  # from kriging's error to the model's
    variance: np.ndarray  # the model's

    @classmethod
    def of(cls, kriging: Kriging, places: Points, spread: np.ndarray) -> _Errors:
        spots = Spots.of(places)
        unscaled = cls(kriging, spots, kriging.weights(places, spots), np.ones(len(spread)), spread**2)
        rows = np.array_split(np.arange(len(spread)), -(-len(spread) // _ROWS_AT_ONCE))
        own = np.concatenate([unscaled.covariance(part, part).diagonal() for part in rows]).clip(0)
        return replace(unscaled, scale=spread / np.sqrt(own + report_variance(spots, kriging.obs_error) + _FLOOR))

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Less what a report has of its own. It is quickest with few `first` points."""
        a, b = self.weights[first], self.weights[second]
        used_a, used_b = np.unique(a.indices), np.unique(b.indices)
        stations, a, b = self.kriging.stations, a[:, used_a].toarray(), b[:, used_b]

        def with_first(spots: Spots) -> np.ndarray:
            return np.asarray(kernel(self.spots[first], spots) - a @ kernel(stations[used_a], spots))

        shared_noise = a @ ((used_a[:, None] == used_b) * self.kriging.noise[used_b])
        unscaled = with_first(self.spots[second]) - (b @ (with_first(stations[used_b]) - shared_noise).T).T
        return np.asarray(self.scale[first, None] * unscaled * self.scale[second])


class _Gains:
    """What a report at each candidate would take off the mean squared error. Candidates follow the scored points."""

    def __init__(self, errors: _Errors, weight: np.ndarray) -> None:
        scored, self._candidates = np.split(np.arange(len(errors.spots)), [len(weight)])
        rows = np.array_split(scored, -(-len(scored) // _ROWS_AT_ONCE))
        self._cross = np.vstack([errors.covariance(k, self._candidates) * np.sqrt(weight[k, None]) for k in rows])
        self._alone = np.einsum("pc,pc->c", self._cross, self._cross)
        self._errors, self._variance = errors, errors.variance[self._candidates] + 1e-12
        self._rows: dict[int, np.ndarray] = {}

    def given(self, sites: list[int]) -> np.ndarray:
        """With reports at these candidates already. Their own gains are -1."""
        if not sites:
            return np.asarray(self._alone / self._variance)
        covariance, overlap = np.stack([self._row(site) for site in sites], 1)
        shares = np.linalg.solve(covariance[:, sites], covariance)
        removed = self._alone - (shares * (2 * overlap - overlap[:, sites] @ shares)).sum(0)
        gains = removed.clip(0) / np.maximum(self._variance - (shares * covariance).sum(0), _FLOOR * self._variance)
        gains[sites] = -1
        return np.asarray(gains)

    def _row(self, site: int) -> np.ndarray:
        """The covariance of a site's report with each candidate's, and the overlap of what they tell of the target."""
        if site not in self._rows:
            covariance = self._errors.covariance(self._candidates[[site]], self._candidates)[0]
            covariance[site] = self._variance[site]
            self._rows[site] = np.stack([covariance, self._cross[:, site] @ self._cross])
        return self._rows[site]


def _best_sites(gains: _Gains, count: int) -> dict[int, float]:
    """Candidates with their gains, the best first. An early choice knew nothing of the later, so each is made again."""
    sites: list[int] = []
    for _ in range(count * (1 + _REVISIONS)):
        others = sites[1:] if len(sites) == count else sites
        sites = [*others, int(gains.given(others).argmax())]
    ranked: dict[int, float] = {}
    for _ in range(count):
        each = gains.given(list(ranked))[sites]
        ranked[sites[each.argmax()]] = each.max()
    return ranked


def _target_for(steps: xr.Dataset, request: TargetRequest) -> Target:
    reporting = _report_counts(steps) > 0
    if not reporting.any():
        raise InputError("No station reports, so there is no network to add to.")
    return request.over(steps.lat.values[reporting], steps.lon.values[reporting])


def _weights(target: Target, request: TargetRequest, given: object) -> np.ndarray:
    """Of each of the target's points, flat. A cell of a regular grid also counts by its area, and NaN as 0."""
    by_area = target.lat.ndim == 2 and (is_regular(target.lat, target.lon) or is_regular(target.lat.T, target.lon.T))
    area = np.cos(np.radians(target.lat.clip(-90, 90))) if by_area else np.ones(target.lat.shape)
    if isinstance(given, str):
        if not (isinstance(request.own, pd.DataFrame | xr.Dataset) and given in request.own):
            raise InputError(f"The target has no column or variable {given!r} to take the weights from.")
        given = request.own[given]
    weight = np.nan_to_num(values_on(target, 1 if given is None else given, "weights"), posinf=-1)
    if (weight < 0).any() or not weight[np.isfinite(target.lat + target.lon)].any():
        raise InputError("The weights must be finite and at least 0, and some of them above 0.")
    return np.asarray(np.nan_to_num(weight * area).ravel())


def _thinned(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most _MOST_POINTS indices, spread evenly by weight, and their shares."""
    if (some := np.flatnonzero(weight)).size <= _MOST_POINTS:
        return some, weight[some] / weight.sum()
    marks = _marks(_MOST_POINTS)
    some, counts = np.unique(np.searchsorted(np.cumsum(weight), marks * weight.sum(), side="right"), return_counts=True)
    return some, counts / _MOST_POINTS


def _marks(count: int) -> np.ndarray:
    """One in each of `count` parts of 0 to 1. The golden ratio keeps them out of step with rows and hours."""
    return np.asarray((np.arange(count) + (0.5 + np.arange(count) * 0.618034) % 1) / count)


def _candidates(everywhere: Points, weight: np.ndarray, given: object) -> pd.DataFrame:
    """Of a large target, some points: half spread evenly, and half by weight."""
    if given is None or (isinstance(given, str) and given == "land"):
        allowed = everywhere.located()
        if given:
            allowed[allowed] = land_fraction(everywhere.lat[allowed], everywhere.lon[allowed], -1) > 0.5
        some = _thinned(allowed * (weight + 1 / len(weight)))[0]
        return _table(everywhere[some]).drop_duplicates(["lat", "lon"])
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
    return pd.DataFrame(dict(zip(_PLACE, (points.lat, points.lon, points.elevation_m), strict=True)))


def _some_steps(stations: xr.Dataset) -> xr.Dataset:
    """At most _MOST_STEPS, spread over each dimension."""
    sizes = {dim: size for dim, size in stations.u.sizes.items() if dim not in space_dims(stations)}
    room, picks = _MOST_STEPS, {}
    for left, dim in zip(range(len(sizes), 0, -1), sorted(sizes, key=sizes.__getitem__), strict=True):
        count = min(sizes[dim], int(room ** (1 / left)))
        picks[dim], room = np.unique((_marks(count) * sizes[dim]).astype(int)), room // max(count, 1)
    return stations.isel(picks).compute()


def _report_counts(steps: xr.Dataset) -> np.ndarray:
    reports = steps.u + steps.v + steps.lat + steps.lon
    return np.asarray(reports.count([dim for dim in reports.dims if dim not in space_dims(steps)]).values)


def _usual_network(steps: xr.Dataset, obs_error: float | None) -> Kriging:
    """The stations that report at least half as often as the most faithful one."""
    counts, error = _report_counts(steps), report_error(at_standard_height(steps))
    usual, stated = np.flatnonzero(counts >= counts.max() / 2), np.zeros(len(counts))
    if error is not None:
        stated += error.mean([dim for dim in error.dims if dim not in space_dims(steps)]).values
    places = Points(steps.lat.values.astype(float), steps.lon.values.astype(float), np.full(len(counts), np.nan))
    return Kriging.of(Reports.at(places[usual], stated[usual]), obs_error)
