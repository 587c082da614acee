"""A background Dataset, cut down to the places and the times of a job. A lazy one stays lazy."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning, notice
from windfill.geo.forecast_grid import ForecastGrid, is_covered
from windfill.geo.regular import bounding_box
from windfill.schema.cf import WIND_HEIGHT
from windfill.schema.datasets import is_grid, mesh_of, space_dims
from windfill.schema.targets import Target

LONGEST_STEP = np.timedelta64(6, "h")
CELLS = ("background_row", "background_column")


@dataclass(frozen=True)
class Backdrop:
    """A background that is ready for a job."""

    grid: ForecastGrid
    winds: xr.Variable  # east + i north, on the reports' times, any other dimensions, and CELLS

    def at(self, lat: np.ndarray, lon: np.ndarray) -> xr.DataArray:
        """The wind and its mean around (..., point, part) at fixed points, and NaN where there is none."""

        def sample(winds: np.ndarray) -> np.ndarray:
            forecast = self.grid.at(winds.reshape(-1, *winds.shape[-2:]), lat, lon)
            covered = np.where(is_covered(forecast.gap_km)[..., None], forecast.winds, complex(np.nan, np.nan))
            return covered.reshape(*winds.shape[:-2], len(lat), 2)

        return xr.apply_ufunc(
            sample,
            xr.DataArray(self.winds),
            input_core_dims=[CELLS],
            output_core_dims=[("point", "part")],
            dask="parallelized",
            output_dtypes=[np.complex64],
            dask_gufunc_kwargs={"output_sizes": {"point": len(lat), "part": 2}, "allow_rechunk": True},
        )


def backdrop(background: xr.Dataset, reports: xr.Dataset, target: Target | None = None) -> Backdrop:
    """A standard grid Dataset at the times of standard `reports`, around them and around any target."""
    if not is_grid(background):
        raise InputError("The background holds stations. It must be a grid, such as a forecast or ERA5.")
    if (height_m := background.attrs.get(WIND_HEIGHT)) and height_m != reports.attrs.get(WIND_HEIGHT):
        message = f"The background's winds are at {height_m:g} m, and are used as they are. Give 10 m winds if you can."
        warnings.warn(message, WindfillWarning, stacklevel=2)
    lat, lon = (part.values.astype(float).ravel() for part in xr.broadcast(reports.lat, reports.lon))
    pieces = [(lat, lon)] if target is None else target.pieces()
    if (grid := ForecastGrid.around(mesh_of(background), pieces, (lat, lon))) is None:
        raise elsewhere(background, *((lat, lon) if target is None else target.sample()))
    space = space_dims(background)
    part = background[["u", "v"]].isel({space[0]: _as_slice(grid.rows), space[1]: _as_slice(grid.columns)})
    part = _at_times(_on_shared_dims(part, reports, space), _times(part, "background"), _times(reports, "reports"))
    u, v = (part[name].variable.astype(np.float32).transpose(..., *space) for name in "uv")
    return Backdrop(grid, xr.Variable((*u.dims[:-2], *CELLS), u.data + np.complex64(1j) * v.data))


def description(background: xr.Dataset, grid: ForecastGrid) -> str:
    """For a result's attributes."""
    source = background.encoding.get("source") or background.attrs.get("title") or "a Dataset"
    times = _times(background, "background")
    return f"{os.path.basename(source)}; {grid.spacing_km:.3g} km grid; " + (
        "undated" if times is None else _period(times.values)
    )


def elsewhere(background: xr.Dataset, lat: np.ndarray, lon: np.ndarray) -> InputError:
    """The error for a background that covers none of the points."""
    mesh = mesh_of(background)
    return InputError(
        f"The background covers none of the points. It spans {_extent(mesh.lat, mesh.lon)}, and they span "
        f"{_extent(lat, lon)}. Give a background that overlaps them, or none."
    )


def _extent(lat: np.ndarray, lon: np.ndarray) -> str:
    known = np.isfinite(lat + lon)
    west, south, east, north = bounding_box(lat[known], lon[known])
    return f"latitudes {south:.4g} to {north:.4g} and longitudes {west:.4g} to {east:.4g}"


def _as_slice(index: np.ndarray) -> np.ndarray | slice:
    """Dask passes a slice on to the file, and so reads no more than it."""
    for step in (1, -1):
        if (np.diff(index) == step).all():
            return slice(index[0], index[-1] + step if index[-1] + step >= 0 else None, step)
    return index


def _on_shared_dims(background: xr.Dataset, reports: xr.Dataset, space: tuple[Hashable, ...]) -> xr.Dataset:
    """Members or levels are matched to the reports' by label. The result has no coordinates."""
    single = [dim for dim, size in background.sizes.items() if size == 1 and dim != "time"]
    background = background.squeeze(single).reset_coords(drop=True)
    for dim in [dim for dim in background.u.dims if dim not in (*space, "time")]:
        if dim not in (*reports.u.dims, *reports.coords) or set(reports[dim].dims) & set(space_dims(reports)):
            raise InputError(
                f"The background has {background.sizes[dim]} values of {dim!r}, and the reports have no such "
                "dimension. Select one, or give the reports that dimension with expand_dims."
            )
        index = background.get_index(dim).get_indexer(reports[dim].values.ravel())
        if (index < 0).any():
            raise InputError(f"The background lacks some of the reports' values of {dim!r}. Select the same in both.")
        picks = xr.Variable(reports[dim].dims, index.reshape(reports[dim].shape))
        background = background.drop_vars([dim], errors="ignore").isel({dim: picks})
    return background.drop_vars(list(background.coords))


def _at_times(background: xr.Dataset, theirs: xr.DataArray | None, ours: xr.DataArray | None) -> xr.Dataset:
    """From its own times to the reports': linear between steps that are near enough, and NaN elsewhere."""
    if ours is None or theirs is None:
        if background.sizes.get("time", 1) > 1:
            raise InputError("The background has several times, but it or the reports have no dates. Select one time.")
        if ours is not None and ours.size > 1:
            notice(f"The background has no date, so it stands for all {ours.size} times.")
        return background.squeeze("time") if "time" in background.dims else background
    background = background if "time" in background.dims else background.expand_dims("time")
    if theirs.size != background.sizes["time"]:
        raise InputError("The background's valid times are not along its dimension `time`. Select one forecast run.")
    known, order = np.unique(theirs.values.ravel(), return_index=True)
    if len(known) < theirs.size:
        raise InputError("The background has several fields for one time. Select one forecast run.")
    order, known = order[~np.isnat(known)], known[~np.isnat(known)]
    after = np.searchsorted(known, ours.values).clip(max=len(known) - 1)
    before = np.where(known[after] == ours.values, after, np.maximum(after - 1, 0))
    step = known[after] - known[before]
    usable = (known[before] <= ours.values) & (ours.values <= known[after]) & (step <= LONGEST_STEP)
    if not usable.any():
        raise InputError(
            f"The background covers none of the reports' times. It has {_period(known)}, and they have "
            f"{_period(ours.values)}. Its steps must be at most 6 hours apart to be interpolated."
        )
    share = np.where(usable, (ours.values - known[before]) / np.maximum(step, np.timedelta64(1, "ns")), np.nan)
    first, second = (
        background.isel(time=xr.Variable(ours.dims, order[np.where(usable, index, index[usable][0])]))
        for index in (before, after)
    )
    return first if (share == 0).all() else first + (second - first) * xr.Variable(ours.dims, share.astype(np.float32))


def _times(data: xr.Dataset, whose: str) -> xr.DataArray | None:
    """The times that the winds are valid for, if they are dated."""
    name = next((name for name in ("valid_time", "time") if name in data.variables), None)
    if name is None:
        return None
    if data[name].dtype.kind != "M":
        raise InputError(f"The times of the {whose} are not dates of the standard calendar, so they cannot be matched.")
    return data[name]


def _period(times: np.ndarray) -> str:
    first, last = np.datetime_as_string(np.array([np.nanmin(times), np.nanmax(times)]), "m")
    return f"only {first}" if first == last else f"{times.size} from {first} to {last}"
