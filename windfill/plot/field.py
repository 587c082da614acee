"""One step of a wind Dataset, sampled where a map needs it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from windfill.errors import InputError, notice
from windfill.geo.mesh import Mesh
from windfill.schema.calendars import are_dates, moment_among, stamp
from windfill.schema.datasets import space_dims

_SPREAD = ("u_std", "v_std", "uv_cov")


@dataclass(frozen=True)
class Samples:
    """Winds as east + i north, and their covariance (..., 3) as uu, vv, uv."""

    lat: np.ndarray
    lon: np.ndarray
    winds: np.ndarray
    covariance: np.ndarray | None
    shaded: np.ndarray | None = None  # a field to shade in place of the speed

    @classmethod
    def of(cls, step: xr.Dataset, shaded: str | None = None) -> Samples:
        def values(name: str) -> np.ndarray:
            return np.asarray(step[name].broadcast_like(step.u).transpose(*space_dims(step)).values, float)

        covariance = None
        if all(name in step for name in _SPREAD):
            covariance = np.stack([values("u_std") ** 2, values("v_std") ** 2, values("uv_cov")], -1)
        winds = values("u") + 1j * values("v")
        return cls(values("lat"), values("lon"), winds, covariance, values(shaded) if shaded else None)

    @classmethod
    def joined(cls, parts: list[Samples]) -> Samples:
        """Flat samples as one."""
        names = [name for name, values in vars(parts[0]).items() if values is not None]
        return replace(parts[0], **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def spread(self) -> np.ndarray:
        """The root mean square length of the error."""
        assert self.covariance is not None
        return np.asarray(np.sqrt(self.covariance[..., :2].sum(-1)))

    def flat(self) -> Samples:
        """The points that have a wind."""
        known = np.isfinite(self.winds + self.lat + self.lon)
        return replace(self, **{name: values[known] for name, values in vars(self).items() if values is not None})

    def at(self, mesh: Mesh, lat: np.ndarray, lon: np.ndarray) -> Samples:
        """Bilinear values of a grid; NaN outside it."""
        weights = mesh.bilinear(lat.ravel(), lon.ravel())
        inside = np.where(np.diff(weights.indptr) > 0, 1, np.nan)
        winds = inside * (mesh.turned(weights, lat.ravel(), lon.ravel()) @ self.winds.ravel())
        covariance = (
            None
            if self.covariance is None
            else (inside[:, None] * (weights @ self.covariance.reshape(-1, 3))).reshape(*lat.shape, 3)
        )
        shaded = None if self.shaded is None else (inside * (weights @ self.shaded.ravel())).reshape(lat.shape)
        return Samples(lat, lon, winds.reshape(lat.shape), covariance, shaded)


def one_step(data: xr.Dataset, time: object) -> xr.Dataset:
    """The data at `time`, a label or a position, and at the start of any other dimension."""
    if time is not None:
        data = at_time(data, time)
    others = [dim for dim in data.u.dims if dim not in space_dims(data)]
    if several := [str(dim) for dim in others if data.sizes[dim] > 1]:
        notice(f"Drawing the first {' and '.join(several)}.")
    return data.isel(dict.fromkeys(others, 0))


def at_time(data: xr.Dataset, time: object) -> xr.Dataset:
    """The data at a date of any zone or calendar, or at a position along their times."""
    name = time_name(data) or "time"
    if name in data.coords and not data[name].ndim:
        data = data.expand_dims([name])
    if (
        name not in data.dims
        and name not in data.coords
        or data[name].ndim > 1
        or data[name].dims[0] in space_dims(data)
    ):
        raise InputError(f"The data have no time {time!r}. Leave it out.")
    times, (dim,) = data[name].values, data[name].dims
    try:
        position = time if isinstance(time, int | np.integer) else np.flatnonzero(times == moment_among(times, time))[0]
        return data.isel({dim: position})
    except (IndexError, ValueError, TypeError):
        first, last = (caption(data.isel({dim: end})) or times[end] for end in (0, -1))
        raise InputError(f"The data have no time {time!r}. Its times run from {first} to {last}.") from None


def time_name(data: xr.Dataset) -> Hashable | None:
    """The coordinate of the dates that the winds are valid for."""
    names = ("valid_time", "time", *data.u.coords)
    return next((name for name in names if name in data.coords and data[name].ndim < 2 and are_dates(data[name])), None)


def caption(step: xr.Dataset) -> str:
    """The time that the step is valid for, if it has one."""
    name = time_name(step)
    return "" if name is None or step[name].ndim else f"{stamp(step[name].values[()])} UTC"
