"""Gridding stations, beside other packages and at scale.

    pip install gridpp pykrige verde metpy fast-barnes-py
    python benchmarks/gridding.py [CASE...] --data DATA

The reference job takes 2,405 US stations to 24,885 cells: both components, with their spread.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Callable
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

import windfill

BOX = (-125, 24, -66, 50)


def reference_stations(data: Path) -> xr.Dataset:
    return xr.load_dataset(data / "test/stations/us_2025.nc")[["u", "v"]]


def job(stations: xr.Dataset, resolution: float = 0.25, **settings: object) -> xr.Dataset:
    return stations.steercnp.infer(resolution=resolution, bbox=BOX, device="cpu", **settings)


def shaken(stations: xr.Dataset) -> xr.Dataset:
    """With fresh positions and values, so that nothing can be remembered from the last call."""
    random = np.random.default_rng()
    winds = {name: stations[name].values + random.normal(0, 0.3, stations.u.shape) for name in "uv"}
    moved = {name: stations[name].variable + random.normal(0, 0.02, stations.lat.shape) for name in ("lat", "lon")}
    return stations.copy(data=winds).assign_coords(moved)


def by_turns(
    methods: dict[str, Callable[[xr.Dataset], object]], stations: xr.Dataset, turns: int = 3
) -> dict[str, float]:
    """Each method's best seconds. They take turns, so that all meet the same machine.

    A turn is two runs, because the dense methods are quicker with memory that they have just used.
    """
    times = [
        [min(seconds(partial(work, shaken(stations)), 1) for _ in range(2)) for work in methods.values()]
        for _ in range(turns)
    ]
    return dict(zip(methods, np.min(times, 0), strict=True))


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

    def gridpp(self, background: xr.Dataset | None = None) -> None:
        import gridpp

        gridpp.set_omp_threads(torch.get_num_threads())
        grid, points = gridpp.Grid(self.grid_lat, self.grid_lon), gridpp.Points(self.lat, self.lon)
        zeros, ones, structure = np.zeros(self.grid_lat.shape), np.ones(len(self.lat)), gridpp.BarnesStructure(150_000)
        for name, values in zip("uv", self.winds, strict=True):
            on_grid, at_points = zeros, 0 * ones
            if background is not None:
                coarse = gridpp.Grid(*(part.values for part in xr.broadcast(background.lat, background.lon)))
                on_grid, at_points = (gridpp.bilinear(coarse, to, background[name].values) for to in (grid, points))
            gridpp.optimal_interpolation_full(
                grid, on_grid, zeros + 1, points, values, 0.3 * ones, at_points, ones, structure, 50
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


def peer(name: str, *settings: object) -> Callable[[xr.Dataset], object]:
    return lambda stations: getattr(Peers(stations), name)(*settings)


def print_ratios(best: dict[str, float]) -> None:
    for name, theirs in best.items():
        print(f"{name} {theirs:.3f} s  {theirs / best['windfill']:.3g} times windfill's", flush=True)


def reference(data: Path) -> None:
    """Beside gridpp and windfill's own torch path, and then with a 0.25° background."""
    stations = reference_stations(data)
    background = stations.isel(time=0).steercnp.infer(resolution=0.25, bbox=(-130, 20, -60, 55))[["u", "v"]]
    methods = {
        "windfill": job,
        "windfill on torch": partial(job, model=windfill.load_model()),
        "gridpp": peer("gridpp"),
    }
    methods["windfill with a background"] = partial(job, background=background)
    methods["gridpp with a background"] = peer("gridpp", background)
    print_ratios(best := by_turns(methods, stations))

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the counter sees only this thread
    with FlopCounterMode(display=False) as counter:
        job(stations, model=windfill.load_model())
    torch.set_num_threads(threads)
    matrix, operations = np.ones((2000, 2000), np.float32), counter.get_total_flops() / 1e9
    peak = 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5) / 1e9
    print(f"{operations:.1f} GFLOP in products: {operations / best['windfill']:.0f} a second, and BLAS does {peak:.0f}")


def others(data: Path) -> None:
    """Beside the other packages. PyKrige runs once."""
    stations, names = reference_stations(data), ("scipy_kriging", "verde", "metpy_barnes", "fast_barnes")
    best = by_turns({"windfill": job} | {name: peer(name) for name in names}, stations, 2)
    print_ratios(best | {"pykrige": seconds(Peers(stations).pykrige, 1)})


def cold(data: Path) -> None:
    """The reference job as a command, beside the import of torch and xarray."""
    with tempfile.TemporaryDirectory() as name:
        files = data / "test/stations/us_2025.nc", "-o", Path(name) / "out.nc"
        commands = (
            (*WINDFILL, "infer", *files, "--resolution", 0.25, "--bbox", *BOX),
            (sys.executable, "-c", "import torch, xarray"),
        )
        ours, imports = np.min([[run(*words)[0] for words in commands] for _ in range(4)], 0)
    print(f"{ours:.2f} s, and the imports {imports:.2f} s  ratio {ours / imports:.2f}")


def fine(data: Path) -> None:
    """A grid of 2,000 x 2,000 on one thread, beside the torch path."""
    stations, threads = reference_stations(data), torch.get_num_threads()
    target = xr.Dataset(coords={"lat": np.linspace(24, 50, 2000), "lon": np.linspace(-125, -66, 2000)})
    torch.set_num_threads(1)
    winds: list[xr.Dataset] = []
    ours, on_torch = (
        seconds(lambda model=model: winds.append(stations.steercnp.infer(target, model=model, device="cpu")), 1)
        for model in ("default", windfill.load_model())
    )
    torch.set_num_threads(threads)
    gap = max(float(abs(winds[0][name] - winds[1][name]).max()) for name in ("u", "v", "u_std", "v_std"))
    print(f"{ours:.1f} s, and {on_torch:.1f} s on torch  ratio {on_torch / ours:.1f}; largest gap {gap:.4f} m/s")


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
    main(__doc__, {case.__name__: case for case in (reference, others, cold, fine, hours, scaling, world)})
