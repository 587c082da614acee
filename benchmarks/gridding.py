"""Gridding stations, beside other packages and at scale.

    pip install gridpp pykrige verde metpy fast-barnes-py
    python benchmarks/gridding.py [CASE...] --data DATA

The reference job takes 2,405 US stations to 24,885 cells: both components, with their spread.
"""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import torch
import xarray as xr
from harness import WINDFILL, main, run, seconds
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.spatial.distance import cdist
from torch.utils.flop_counter import FlopCounterMode

import windfill  # noqa: F401

BOX = (-125, 24, -66, 50)


def reference_stations(data: Path) -> xr.Dataset:
    return xr.load_dataset(data / "test/stations/us_2025.nc")[["u", "v"]]


def job(stations: xr.Dataset, resolution: float = 0.25) -> xr.Dataset:
    return stations.steercnp.infer(resolution=resolution, bbox=BOX)


def repeated(stations: xr.Dataset, hours: int) -> xr.Dataset:
    """The first hour again and again, with fresh noise."""
    data = stations.isel(time=[0] * hours).assign_coords(time=pd.date_range("2025", periods=hours, freq="h"))
    noise = np.random.default_rng(0).normal(0, 0.5, data.u.shape)
    return data.copy(data={"u": data.u.values + noise, "v": data.v.values - noise})


class Peers:
    """Each method grids u and v. Their settings are fixed, so none pays for fitting."""

    def __init__(self, stations: xr.Dataset) -> None:
        hour = stations.isel(time=0).dropna("station", subset=["u", "v"])
        self.lat, self.lon, self.winds = hour.lat.values, hour.lon.values, np.stack([hour.u, hour.v]).astype(float)
        self.grid_lon, self.grid_lat = np.meshgrid(np.linspace(-125, -66, 237), np.linspace(24, 50, 105))
        project = pyproj.Proj(proj="aeqd", lat_0=37, lon_0=-95, units="km")
        self.xy = np.stack(project(self.lon, self.lat), -1)
        self.grid_xy = np.stack(project(self.grid_lon.ravel(), self.grid_lat.ravel()), -1)

    def gridpp(self) -> None:
        import gridpp

        gridpp.set_omp_threads(torch.get_num_threads())
        grid, points = gridpp.Grid(self.grid_lat, self.grid_lon), gridpp.Points(self.lat, self.lon)
        zeros, ones, structure = np.zeros(self.grid_lat.shape), np.ones(len(self.lat)), gridpp.BarnesStructure(150_000)
        for values in self.winds:
            gridpp.optimal_interpolation_full(
                grid, zeros, zeros + 1, points, values, 0.3 * ones, 0 * ones, ones, structure, 50
            )

    def scipy_kriging(self) -> None:
        factor = cho_factor(np.exp(-cdist(self.xy, self.xy) / 300) + 0.3 * np.eye(len(self.xy)), lower=True)
        cross = np.exp(-cdist(self.grid_xy, self.xy) / 300)
        cross @ cho_solve(factor, self.winds.T)
        (solve_triangular(factor[0], cross.T, lower=True, check_finite=False) ** 2).sum(0)

    def pykrige(self) -> None:
        from pykrige.ok import OrdinaryKriging

        for values in self.winds:
            OrdinaryKriging(*self.xy.T, values, "exponential", [10.0, 900.0, 2.0]).execute("points", *self.grid_xy.T)

    def verde(self) -> None:
        import verde

        verde.VectorSpline2D(mindist=20, damping=1).fit(tuple(self.xy.T), tuple(self.winds)).predict(
            tuple(self.grid_xy.T)
        )

    def metpy_barnes(self) -> None:
        from metpy.interpolate import inverse_distance_to_points

        for values in self.winds:
            inverse_distance_to_points(self.xy, values, self.grid_xy, 300, 1, 100.0**2, 1, "barnes")

    def fast_barnes(self) -> None:
        from fastbarnes.interpolation import barnes

        for values in self.winds:
            barnes(np.stack([self.lon, self.lat], -1), values, 1.0, np.array([-125.0, 24.0]), 0.25, (237, 105))


def reference(data: Path) -> None:
    """Each method's best of six, by turns, so that all meet the same machine. PyKrige runs once.

    A turn is two runs, because the dense methods are quicker with memory that they have just used.
    """
    stations = reference_stations(data)
    peers = Peers(stations)
    names = "scipy_kriging", "gridpp", "verde", "metpy_barnes", "fast_barnes"
    methods = {"windfill": partial(job, stations)} | {name: getattr(peers, name) for name in names}
    best = np.min([[seconds(work, 2) for work in methods.values()] for _ in range(3)], 0)
    ours = best[0]
    for name, theirs in (*zip(methods, best, strict=True), ("pykrige", seconds(peers.pykrige, 1))):
        print(f"{name} {theirs:.3f} s  {theirs / ours:.3g} times windfill's", flush=True)

    grid, weight = torch.randn(64, 48, 21, 21).contiguous(memory_format=torch.channels_last), torch.randn(48, 48, 3, 3)
    peak = 2 * grid.numel() * weight[0].numel() / seconds(lambda: torch.conv2d(grid, weight, padding=1), 50)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the counter sees only this thread
    with FlopCounterMode(display=False) as counter:
        job(stations)
    torch.set_num_threads(threads)
    done = counter.get_flop_counts()["Global"][torch.ops.aten.convolution] / ours
    print(f"convolutions: {done / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s, a share of {done / peak:.2f}")


def hours(data: Path) -> None:
    """The cost of an hour among 240, over that of one alone.

    The long run cannot pick a quiet moment, so the short one is a mean too: of runs just before and just after it.
    """
    swiss = xr.load_dataset(data / "train/stations/switzerland.nc")[["u", "v"]].isel(time=slice(240))
    steady = repeated(reference_stations(data), 240)
    reporting = xr.DataArray(np.random.default_rng(0).random(steady.u.shape) > 0.03, dims=steady.u.dims)
    for name, archive, work in (
        ("the reference job", steady, job),
        ("the same with 3% of the reports missing at random", steady.where(reporting), job),
        ("153 Swiss stations with their real gaps", swiss, lambda part: part.steercnp.infer(resolution=0.05)),
    ):
        alone = [partial(work, archive.isel(time=[hour])) for hour in range(0, 240, 24)]
        alone[0]()
        before = [seconds(hour, 1) for hour in alone]
        many = seconds(partial(work, archive), 1) / 240
        singles = before + [seconds(hour, 1) for hour in alone]
        one = np.mean(singles)
        print(f"{name}: {one:.3f} s alone (at best {min(singles):.3f}), {many:.3f} s among 240  ratio {many / one:.2f}")


def scaling(data: Path) -> None:
    stations = reference_stations(data)
    few = stations.isel(station=slice(None, None, 10))
    base, small = seconds(lambda: job(stations)), seconds(lambda: job(few))
    print(f"10 times the stations: {base / small:.1f} times the time")
    print(f"10 times the cells: {seconds(lambda: job(stations, 0.25 / 10**0.5)) / base:.1f} times the time")
    print(f"10 times the hours: {seconds(lambda: job(repeated(stations, 10))) / base:.1f} times the time")
    peaks = []
    for count in (10, 100):
        with tempfile.TemporaryDirectory() as name:
            repeated(few, count).to_netcdf(source := Path(name) / "in.nc")
            peaks.append(
                run(*WINDFILL, "infer", source, "-o", Path(name) / "out.nc", "--resolution", 0.25, "--bbox", *BOX)[1]
            )
    print(f"10 times the hours: {peaks[0]:.2f} GB, then {peaks[1]:.2f} GB  ratio {peaks[1] / peaks[0]:.2f}")


def world(data: Path) -> None:
    """Writes world.nc in the working folder, to be looked at."""
    target = "--resolution", 0.25, "--bbox", -180, -90, 180, 90
    print(
        "{:.0f} s, peak {:.2f} GB".format(
            *run(*WINDFILL, "infer", data / "train/stations/world_synop.nc", "-o", "world.nc", *target)
        )
    )


if __name__ == "__main__":
    main(__doc__, {case.__name__: case for case in (reference, hours, scaling, world)})
