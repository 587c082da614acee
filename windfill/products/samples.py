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
from windfill.inference.correlation import Kriging
from windfill.inference.points import Points, Reports
from windfill.products.speed_law import square_root
from windfill.products.waves import Waves
from windfill.schema.anemometers import report_error
from windfill.schema.cf import wind_dataset
from windfill.schema.datasets import is_grid, space_dims
from windfill.schema.targets import Target

MAX_MEMBERS = 10_000
_TARGETS_PER_BLOCK, _TARGETS_AT_ONCE, _DRAWS_AT_ONCE = 30_000, 2048, 1000
_SMALLEST_VARIANCE = 1e-7  # below it, as at an exact report, the error fades to nothing


def check_sampling(stations: xr.Dataset, count: object, seed: object) -> None:
    if is_grid(stations):
        raise InputError("Samples are drawn from stations, and these data are a grid.")
    if not (isinstance(count, Integral) and 1 <= int(count) <= MAX_MEMBERS):
        raise InputError(f"The number of members must be a whole number from 1 to {MAX_MEMBERS:,}, not {count!r}.")
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"The seed must be a whole number of at least 0, not {seed!r}.")
    if "member" in stations.u.coords or "member" in stations.u.dims:
        raise InputError("The reports already have a `member`. Rename it.")


def members(
    wind: xr.Dataset, stations: xr.Dataset, target: Target, count: int, seed: int, obs_error: float | None
) -> xr.Dataset:
    """`count` fields along `member`, around the result `wind` of standard `stations` at `target`."""
    space, error = space_dims(stations), report_error(stations)
    member = xr.DataArray(np.arange(count, dtype=np.int32), dims="member")
    member.attrs = {"standard_name": "realization", "long_name": "number of the sampled field", "units": "1"}
    errors = (0 * (stations.u + stations.v)).variable + (0 if error is None else error)  # NaN for no report
    variables = [
        member,
        _step_keys(stations),
        xr.DataArray(errors.chunk() if wind.u.chunks else errors),
        stations.lat,
        stations.lon,
    ]
    east, north = map_blocks(_Errors(target, seed, obs_error), variables, space, target, 2)
    if target.single:
        wind = wind.expand_dims(target.dims)
    round_part, stretch = xr.apply_ufunc(
        square_root,
        *(wind[name].variable for name in ("u_std", "v_std", "uv_cov")),
        output_core_dims=[[], []],
        dask="allowed",
    )
    u = east * (round_part + stretch.real) + north * stretch.imag + wind.u.variable
    v = east * stretch.imag + north * (round_part - stretch.real) + wind.v.variable
    drawn = wind_dataset(
        {"u": u.astype(np.float32), "v": v.astype(np.float32)},
        stations.assign(u=stations.u.expand_dims(member=count)).assign_coords(member=member),
        target,
        "",
        None,
    )
    drawn.speed.attrs["long_name"], drawn.direction.attrs["long_name"] = (
        "wind speed",
        "direction that the wind blows from",
    )
    return drawn.assign_attrs(wind.attrs, title="Sampled wind fields", windfill_seed=str(seed))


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
        targets = Points(*self.target.points(rows))
        result = np.full((len(values), 2, len(targets.lat)), np.nan, np.float32)
        keys = values[:, :2, 0].astype(np.int64) if values.shape[-1] else np.zeros((len(values), 2), np.int64)
        networks: dict[bytes, list[int]] = {}
        for draw, stations in enumerate(values[:, 2:]):
            networks.setdefault(stations.tobytes(), []).append(draw)
        for draws in map(np.array, networks.values()):
            error, lat, lon = values[draws[0], 2:, np.isfinite(values[draws[0], 2:]).all(0)].T
            kriging = Kriging.of(Reports.at(Points(lat, lon, lat * np.nan), error), self.obs_error)
            located = np.flatnonzero(targets.located())
            for block in _pieces(located, _TARGETS_PER_BLOCK):
                for some in _pieces(draws, _DRAWS_AT_ONCE):
                    result[np.ix_(some, np.arange(2), block)] = self._draw(kriging, targets[block], keys[some])
        return result

    def _draw(self, kriging: Kriging, targets: Points, keys: np.ndarray) -> np.ndarray:
        """The field has three components, of which each point takes the two along the ground: so no pole is special."""
        random = np.random.default_rng(self.seed)
        wind, siting = Waves.of_wind(random), Waves.of_siting(random)
        size = wind.size + 2 * siting.size
        draws = np.hstack(
            [np.random.default_rng([self.seed, 1, *key]).standard_normal((size, 3), np.float32) for key in keys]
        )
        weights, frames = kriging.weights(targets), Frame.at(targets.lat, targets.lon)
        used = np.unique(weights.indices)
        noise = np.sqrt(kriging.noise[used, None], dtype=np.float32) * siting.features(kriging.points[used])
        weights, seen = weights[:, used], np.hstack([wind.features(kriging.points[used]), noise, 0 * noise])
        result = np.empty((len(keys), 2, len(targets.lat)), np.float32)
        for start in range(0, len(targets.lat), _TARGETS_AT_ONCE):
            piece = np.s_[start : start + _TARGETS_AT_ONCE]
            own = np.float32(kriging.own_variance**0.5) * siting.features(frames.origin[piece])
            error = np.hstack([wind.features(frames.origin[piece]), 0 * own, own]) - weights[piece] @ seen
            spread = np.sqrt(np.einsum("pf,pf->p", error, error) + _SMALLEST_VARIANCE)
            axes = np.stack([frames.x_axis[piece], frames.y_axis[piece]], -1) / spread[:, None, None]
            result[..., piece] = np.moveaxis(
                (error @ draws).reshape(len(error), -1, 3) @ axes.astype(np.float32), 0, -1
            )
        return result


def _pieces(items: np.ndarray, size: int) -> list[np.ndarray]:
    return [items[start : start + size] for start in range(0, len(items), size)]
