"""Scores on withheld points of the training data, for choices that must not be made on the test data."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import windfill

STATIONS = ("brazil", "switzerland", "taiwan", "world_metar")
GRIDS = ("arpege_france_se", "era5_iberia_morocco", "era5_natl", "gfs_east_asia", "hrrr_conus")
_MOST_POINTS = 400  # the nearest to a random one


@cache
def splits(data: Path, name: str, hours: int) -> list[tuple[xr.Dataset, xr.Dataset]]:
    """Shown and withheld points, at `hours` times. A grid shows 100 of 2,500 cells; a network, three in four."""
    folder, read = ("grids", windfill.open_grid) if name in GRIDS else ("stations", windfill.open_stations)
    source = read(data / "train" / folder / f"{name}.nc")[["u", "v"]]
    generator, pairs = np.random.default_rng(0), []
    for hour in np.linspace(0, source.sizes["time"] - 1, hours).astype(int):
        table = source.isel(time=hour).to_dataframe().reset_index()[["lat", "lon", "u", "v"]].dropna()
        centre = table.iloc[generator.integers(len(table))]
        distance = np.hypot(table.lat - centre.lat, (table.lon - centre.lon) * np.cos(np.radians(centre.lat)))
        table = table.loc[distance.nsmallest(2500 if name in GRIDS else _MOST_POINTS).index]
        table = table.sample(frac=1, random_state=generator)[:_MOST_POINTS].reset_index(drop=True)
        points = table.rename_axis("station").to_xarray().set_coords(["lat", "lon"])
        shown = 100 if name in GRIDS else 3 * len(table) // 4
        pairs.append((points.isel(station=slice(shown)), points.isel(station=slice(shown, None))))
    return pairs


def scores(data: Path, name: str, model: object, hours: int = 4) -> tuple[float, float]:
    """The vector RMSE in m/s and the mean log-likelihood."""
    squares, logliks = [], []
    for shown, withheld in splits(data, name, hours):
        wind = shown.steercnp.infer(withheld.drop_vars(["u", "v"]), model=model, obs_error=0 if name in GRIDS else None)
        du, dv, uu, vv, uv = wind.u - withheld.u, wind.v - withheld.v, wind.u_std**2, wind.v_std**2, wind.uv_cov
        determinant = uu * vv - uv**2
        squares.append(du**2 + dv**2)
        logliks.append(
            -np.log(2 * np.pi * determinant**0.5) - (vv * du**2 - 2 * uv * du * dv + uu * dv**2) / determinant / 2
        )
    return float(np.concatenate(squares).mean() ** 0.5), float(np.concatenate(logliks).mean())
