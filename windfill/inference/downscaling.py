"""A grid's winds at a target, by a model that takes the cells as its reports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from windfill.inference.around_engine import (
    blank_beyond,
    check_distances,
    covariates_for,
    model_name,
    portable,
    warn_of_empty_steps,
)
from windfill.inference.blocks import map_blocks
from windfill.inference.engine import MOMENTS, Engine
from windfill.inference.points import Points, Reports
from windfill.inference.resampling import Resampler
from windfill.schema.cf import wind_dataset
from windfill.schema.datasets import space_dims

_SMALLEST_VARIANCE = 1e-4  # (m/s)²; keeps the covariance of a uniform field positive definite


def downscale(
    grid: xr.Dataset,
    resampler: Resampler,
    model: object,
    obs_error: float | None,
    max_distance: float | None,
    device: str,
) -> xr.Dataset:
    """The winds and their spread at the resampler's target."""
    check_distances(obs_error=obs_error, max_distance=max_distance)
    engine, target = Engine(portable(model), device, obs_error or 0.0), resampler.target
    variables = [grid.u, grid.v, *covariates_for(engine, grid)]
    moments = map_blocks(_Downscale(engine, resampler, max_distance), variables, space_dims(grid), target, len(MOMENTS))
    return wind_dataset(dict(zip(MOMENTS, moments, strict=True)), grid, target, model_name(model), engine.obs_error)


@dataclass(frozen=True)
class _Downscale:
    engine: Engine
    resampler: Resampler
    max_distance_km: float | None

    def __call__(self, values: np.ndarray, rows: slice) -> np.ndarray:
        if rows.start == 0:
            warn_of_empty_steps(values)
        mesh, scalars = self.resampler.mesh, self.resampler.scalars
        cells = Points(mesh.lat.ravel(), mesh.lon.ravel(), np.full(mesh.lat.size, np.nan))
        if not self.resampler.coarser:
            lat, lon, _ = self.resampler.target.points(rows)
            targets = Points(np.where(self.resampler.inside(rows), lat, np.nan), lon, np.full(len(lat), np.nan))
            return blank_beyond(self.engine.predict(Reports.of(cells, values), targets), self.max_distance_km)

        # Fill the gaps, then average. The spread is that of the winds within each target cell.
        filled = np.zeros((len(values), 6, mesh.lat.size))
        filled[:, :2], filled[:, 2:4] = values[:, :2], (self.engine.obs_error or 0) ** 2 + _SMALLEST_VARIANCE
        missing = ~np.isfinite(values[:, :2]).all(1)
        if (gaps := missing.any(0) & self.resampler.used_cells(rows)).any():
            guesses = self.engine.predict(Reports.of(cells, values), cells[gaps])
            filled[..., gaps] = np.where(missing[:, None, gaps], guesses, filled[..., gaps])
        u, v, u_var, v_var, uv_cov, distance = filled.swapaxes(0, 1)
        wind, plain_u, plain_v = self.resampler.vectors(filled[:, :2], rows), scalars(u, rows), scalars(v, rows)
        products = (u_var, u, u, plain_u**2), (v_var, v, v, plain_v**2), (uv_cov, u, v, plain_u * plain_v)
        spread = [scalars(own + a * b, rows) - of_means for own, a, b, of_means in products]
        spread[:2] = [np.maximum(part, 0) * 1.001 + _SMALLEST_VARIANCE for part in spread[:2]]
        moments = np.stack([*wind.swapaxes(0, 1), *spread, scalars(distance, rows)], 1).astype(np.float32)
        return blank_beyond(moments, self.max_distance_km)
