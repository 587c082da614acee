"""Gridded winds to another grid, or to points."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.inference.blocks import map_blocks
from windfill.inference.resampling import Resampler
from windfill.io.cf import VARIABLES, wind_dataset
from windfill.io.datasets import is_grid, mesh_of, space_dims
from windfill.io.targets import BBOX_ORDER, make_target
from windfill.io.units import is_bearing
from windfill.io.winds import wind_pairs

if TYPE_CHECKING:
    from windfill.inference.engine import Engine

METHODS = ("steercnp", "bilinear")
MAX_SOURCE_CELLS = 30_000_000
_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "units_metadata")
_SMALLEST_VARIANCE = 1e-4  # (m/s)²; keeps the covariance of a uniform field positive definite


def regrid_grid(
    grid: xr.Dataset,
    target: object = None,
    *,
    resolution: float | None = None,
    bbox: Sequence[float] | None = None,
    method: str = "steercnp",
    model: object = "default",
    obs_error: float | None = 0.0,
    max_distance: float | None = None,
    device: str = "auto",
) -> xr.Dataset:
    """The winds and other variables of a standard grid Dataset at the target. See the accessor's `regrid`."""
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use {' or '.join(METHODS)}.")
    if not is_grid(grid):
        raise InputError("These data are stations, not a grid. Use infer.")
    space = space_dims(grid)
    if (cells := grid.sizes[space[0]] * grid.sizes[space[1]]) > MAX_SOURCE_CELLS:
        raise InputError(f"The source has {cells:,} cells, and the limit is {MAX_SOURCE_CELLS:,}. Crop it first.")
    mesh = mesh_of(grid)
    where = make_target(target, resolution, bbox, mesh.lat, mesh.lon)
    resampler = Resampler(mesh, where)
    if bbox is not None and np.isnan(mesh.locate(*where.sample())[0]).all():
        warnings.warn(f"The bbox lies outside the source. {BBOX_ORDER}", WindfillWarning, stacklevel=2)
    if method == "bilinear":
        u, v = map_blocks(partial(_vectors, resampler), [grid.u, grid.v], space, where, 2)
        result = wind_dataset({"u": u, "v": v}, grid, where, "bilinear", None)
    else:
        # Imported here, so that bilinear regridding does not wait for torch.
        from windfill.inference import stations
        from windfill.inference.engine import MOMENTS, Engine

        stations.check_distances(obs_error=obs_error, max_distance=max_distance)
        engine = Engine(stations.portable(model), device, obs_error or 0.0)
        variables = [grid.u, grid.v, *stations.covariates_for(engine, grid)]
        moments = map_blocks(_Downscale(engine, resampler, max_distance), variables, space, where, len(MOMENTS))
        result = wind_dataset(
            dict(zip(MOMENTS, moments, strict=True)), grid, where, stations.model_name(model), engine.obs_error
        )
    return result.assign(_carried(grid, space, resampler))


@dataclass(frozen=True)
class _Downscale:
    engine: Engine
    resampler: Resampler
    max_distance_km: float | None

    def __call__(self, values: np.ndarray, rows: slice) -> np.ndarray:
        from windfill.inference.engine import Points
        from windfill.inference.stations import blank_beyond, warn_of_empty_steps

        if rows.start == 0:
            warn_of_empty_steps(values)
        mesh, scalars = self.resampler.mesh, self.resampler.scalars
        cells = Points(mesh.lat.ravel(), mesh.lon.ravel(), np.full(mesh.lat.size, np.nan))
        if not self.resampler.coarser:
            lat, lon, _ = self.resampler.target.points(rows)
            targets = Points(np.where(self.resampler.inside(rows), lat, np.nan), lon, np.full(len(lat), np.nan))
            return blank_beyond(self.engine.predict(cells, values, targets), self.max_distance_km)

        # Fill the gaps, then average. The spread is that of the winds within each target cell.
        filled = np.zeros((len(values), 6, mesh.lat.size))
        filled[:, :2], filled[:, 2:4] = values[:, :2], (self.engine.obs_error or 0) ** 2 + _SMALLEST_VARIANCE
        missing = ~np.isfinite(values[:, :2]).all(1)
        if (gaps := missing.any(0) & self.resampler.used_cells(rows)).any():
            guesses = self.engine.predict(cells, values, cells[gaps])
            filled[..., gaps] = np.where(missing[:, None, gaps], guesses, filled[..., gaps])
        u, v, u_var, v_var, uv_cov, distance = filled.swapaxes(0, 1)
        wind, plain_u, plain_v = self.resampler.vectors(u + 1j * v, rows), scalars(u, rows), scalars(v, rows)
        products = (u_var, u, u, plain_u**2), (v_var, v, v, plain_v**2), (uv_cov, u, v, plain_u * plain_v)
        spread = [scalars(own + a * b, rows) - of_means for own, a, b, of_means in products]
        spread[:2] = [np.maximum(part, 0) * 1.001 + _SMALLEST_VARIANCE for part in spread[:2]]
        moments = np.stack([wind.real, wind.imag, *spread, scalars(distance, rows)], 1).astype(np.float32)
        return blank_beyond(moments, self.max_distance_km)


def _carried(grid: xr.Dataset, space: Sequence[Hashable], resampler: Resampler) -> dict[Hashable, xr.Variable]:
    """The grid's other numeric fields. Vectors and bearings are resampled as such."""
    target = resampler.target
    others = {
        name: variable
        for name, variable in grid.data_vars.items()
        if set(space) <= set(variable.dims)
        and variable.dtype.kind in "fiu"
        and name not in (*VARIABLES, *target.coords)
    }
    carried: dict[Hashable, xr.Variable] = {}
    for pair in wind_pairs(grid):
        names = pair.first, pair.second
        if pair.components and all(name in others for name in names):
            parts = map_blocks(partial(_vectors, resampler), [others[name] for name in names], space, target, 2)
            carried |= dict(zip(names, parts, strict=True))
    for name, variable in others.items():
        if name not in carried:
            function = _bearings if is_bearing(name, variable.attrs) else _scalars
            (carried[name],) = map_blocks(partial(function, resampler), [variable], space, target, 1)
        known = {key: value for key in _KEPT_ATTRIBUTES if (value := variable.attrs.get(key, "unknown")) != "unknown"}
        spelling = {"units": "degree"} if is_bearing(name, variable.attrs) else {}  # GRIB's "Degree true" is not CF
        carried[name].attrs = {"long_name": str(name)} | known | spelling | target.mapping_attrs
    return carried


def _scalars(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.scalars(values[:, 0].astype(np.float32, copy=False), rows)[:, None]


def _vectors(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    winds = np.empty(values[:, 0].shape, np.complex64)
    winds.real, winds.imag = values[:, 0], values[:, 1]
    winds = resampler.vectors(winds, rows)
    return np.stack([winds.real, winds.imag], 1)


def _bearings(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    mean = resampler.vectors(np.exp(-1j * np.radians(values[:, 0])), rows)
    return (-np.angle(mean, deg=True) % 360).astype(np.float32)[:, None] % 360
