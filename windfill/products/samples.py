"""Whole fields that the wind could be: a result's mean, plus errors of its covariance that go together.

A member's error is a random field less what kriging would make of that field's values at the stations, brought to
unit variance at each point. So it vanishes at exact reports, and no matrix of all cells is needed.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.geo.sphere import Frame
from windfill.inference.blocks import map_blocks
from windfill.inference.correlation import TERRAIN, WEATHER, Kriging, Spots, report_variance
from windfill.inference.points import Points, Reports
from windfill.products.on_target import target_of
from windfill.products.speed_law import square_root
from windfill.products.waves import Waves
from windfill.schema.anemometers import at_standard_height, report_error
from windfill.schema.cf import wind_dataset
from windfill.schema.datasets import is_grid, space_dims
from windfill.schema.targets import Target

MAX_MEMBERS = 10_000
_MEMBER_ATTRIBUTES = {"standard_name": "realization", "long_name": "number of the sampled field", "units": "1"}
_TARGETS_AT_ONCE, _FEATURES_AT_ONCE, _DRAWS_AT_ONCE = 30_000, 256, 100
_SITING_KM = 2.0  # anemometers nearer than this share their errors of siting
_SMALLEST_VARIANCE = 1e-7  # below it, as at an exact report, the error fades to nothing


@dataclass(frozen=True)
class Ensemble:
    """How many fields to draw, and from what seed."""

    count: int
    seed: int = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.count, Integral) and 1 <= self.count <= MAX_MEMBERS):
            raise InputError(
                f"The number of members must be a whole number from 1 to {MAX_MEMBERS:,}, not {self.count!r}."
            )
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"The seed must be a whole number of at least 0, not {self.seed!r}.")

    def around(self, wind: xr.Dataset, stations: xr.Dataset, obs_error: float | None) -> xr.Dataset:
        """The fields along `member`, for the result `wind` of standard `stations`."""
        if is_grid(stations):
            raise InputError("Samples are drawn from stations, and these data are a grid.")
        if "member" in {*wind.coords, *wind.dims}:
            raise InputError("The reports or the target already have a `member`. Rename it.")
        target = target_of(wind)
        member = xr.DataArray(np.arange(self.count, dtype=np.int32), dims="member", attrs=_MEMBER_ATTRIBUTES)
        error = report_error(at_standard_height(stations))
        error = (0 * (stations.u + stations.v)).variable + (0 if error is None else error)  # NaN for no report
        variables = [member, _step_keys(stations), xr.DataArray(error.chunk() if wind.u.chunks else error)]
        draw = _Errors(target, int(self.seed), obs_error)
        east, north = map_blocks(draw, [*variables, stations.lat, stations.lon], space_dims(stations), target, 2)
        round_part, stretch = xr.apply_ufunc(
            square_root,
            *(wind[name].variable for name in ("u_std", "v_std", "uv_cov")),
            output_core_dims=[[], []],
            dask="allowed",
        )
        winds = {
            "u": east * (round_part + stretch.real) + north * stretch.imag + wind.u.variable,
            "v": east * stretch.imag + north * (round_part - stretch.real) + wind.v.variable,
        }
        winds = {name: part.astype(np.float32).transpose("member", *wind.u.dims, ...) for name, part in winds.items()}
        drawn = wind_dataset(
            winds, wind[["u"]].expand_dims(member=self.count).assign_coords(member=member), target, "", None
        )
        drawn.speed.attrs["long_name"] = "wind speed"
        drawn.direction.attrs["long_name"] = "direction that the wind blows from"
        return drawn.assign_attrs(wind.attrs, title="Sampled wind fields", windfill_seed=str(self.seed))


def _step_keys(stations: xr.Dataset) -> xr.DataArray:
    """A whole number for each step: from its date where it has one, so that other hours do not matter."""
    key = xr.DataArray(0.0)
    for dim, size in stations.u.sizes.items():
        if dim not in space_dims(stations) and stations[dim].dtype.kind != "M":
            key = key * size + xr.DataArray(np.arange(size), dims=[dim])
    for dates in (part.variable for part in stations.u.coords.values() if part.dtype.kind == "M"):
        if not set(dates.dims) & set(space_dims(stations)):
            seconds = dates.values.astype("datetime64[s]").astype(np.int64) % 2**33
            key = (key * 8191 + xr.DataArray(seconds, dims=dates.dims)) % 2**39
    return key


@dataclass(frozen=True)
class _Errors:
    """A block function that gives errors of unit variance, east and north, for each member at each step."""

    target: Target
    seed: int
    obs_error: float | None

    def __call__(self, values: np.ndarray, rows: slice) -> np.ndarray:
        targets, basis = Points(*self.target.points(rows)), _Basis.of(self.seed)
        result = np.full((len(values), 2, len(targets.lat)), np.nan, np.float32)
        keys = values[:, :2, 0].astype(np.int64) if values.shape[-1] else np.zeros((len(values), 2), np.int64)
        networks: dict[bytes, list[int]] = {}
        for draw, stations in enumerate(values[:, 2:]):
            networks.setdefault(stations.tobytes(), []).append(draw)
        for draws in map(np.array, networks.values()):
            error, lat, lon = values[draws[0], 2:, np.isfinite(values[draws[0], 2:]).all(0)].T
            kriging = Kriging.of(Reports.at(Points(lat, lon, lat * np.nan), error), self.obs_error)
            located = np.flatnonzero(targets.located())
            for block in _pieces(located, _TARGETS_AT_ONCE):
                features, frames = (
                    basis.errors(kriging, targets[block]),
                    Frame.at(targets.lat[block], targets.lon[block]),
                )
                # Of the field's three components each point takes the two along the ground, so no pole is special.
                axes = np.array([frames.x_axis.T, frames.y_axis.T], np.float32, order="C")
                for some in _pieces(draws, _DRAWS_AT_ONCE):
                    field = (self._normals(keys[some], basis.size) @ features.T).reshape(len(some), 3, -1)
                    result[np.ix_(some, np.arange(2), block)] = np.einsum("dcp,acp->dap", field, axes)
        return result

    def _normals(self, keys: np.ndarray, size: int) -> np.ndarray:
        generators = (np.random.default_rng([self.seed, 1, *key]) for key in keys)
        return np.vstack([generator.standard_normal((3, size), np.float32) for generator in generators])


@dataclass(frozen=True)
class _Basis:
    """The waves that all the members of one seed share."""

    weather: Waves
    terrain: Waves
    siting: Waves

    @classmethod
    def of(cls, seed: int) -> _Basis:
        random = np.random.default_rng(seed)
        return cls(
            Waves.of(WEATHER, 240, random), Waves.of([TERRAIN], 144, random), Waves.white_beyond(_SITING_KM, 48, random)
        )

    @property
    def size(self) -> int:
        return self.weather.size + self.terrain.size + 2 * self.siting.size

    def errors(self, kriging: Kriging, targets: Points) -> np.ndarray:
        """Features (targets, size) of what kriging misses, of length 1, or 0 at an exact report."""
        spots, error = Spots.of(targets), np.empty((len(targets.lat), self.size), np.float32)
        own = report_variance(spots, kriging.obs_error)
        for start in range(0, len(spots), _FEATURES_AT_ONCE):
            piece = np.s_[start : start + _FEATURES_AT_ONCE]
            error[piece] = self._features(spots[piece], 0, own[piece, None])
        tiles = list(kriging.by_tile(targets, spots))
        used = np.unique(np.concatenate([seen for _, seen, _ in tiles]))
        reports = self._features(kriging.stations[used], kriging.noise[used, None], 0)
        for rows, seen, weights in tiles:
            error[rows] -= weights.astype(np.float32) @ reports[np.searchsorted(used, seen)]
        error /= np.sqrt(np.einsum("pf,pf->p", error, error) + _SMALLEST_VARIANCE)[:, None]
        return error

    def _features(self, spots: Spots, *variances: np.ndarray | float) -> np.ndarray:
        """Of the wind, of the error of a report that was made, and of that of another report."""
        terrain = self.terrain.features(spots.vectors) * spots.ruggedness[:, None].astype(np.float32)
        siting = self.siting.features(spots.vectors)
        errors = (siting * np.sqrt(variance, dtype=np.float32) for variance in variances)
        return np.hstack([self.weather.features(spots.vectors), terrain, *errors])


def _pieces(items: np.ndarray, size: int) -> list[np.ndarray]:
    return [items[start : start + size] for start in range(0, len(items), size)]
