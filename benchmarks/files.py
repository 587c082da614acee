"""Reading, regridding and cutting, beside pandas and CDO (which must be on the PATH).

python benchmarks/files.py [CASE...] --data DATA
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import WINDFILL, main, run, seconds

import windfill
from windfill.cli.main import run as command


def random_grid(hours: int, lat: np.ndarray, lon: np.ndarray) -> xr.Dataset:
    random, dims = np.random.default_rng(0), ("time", "lat", "lon")
    winds = {
        name: (dims, random.standard_normal((hours, len(lat), len(lon)), np.float32), {"units": "m s-1"})
        for name in ("u10", "v10")
    }
    coords = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})}
    return xr.Dataset(winds, coords | {"time": pd.date_range("2020", periods=hours, freq="h")})


def cdo(operator: str, like: Path, source: Path, output: Path) -> None:
    subprocess.run(["cdo", "-s", f"{operator},{like}", source, output], check=True, capture_output=True)


def accuracy(data: Path) -> None:
    """Every fourth cell of each ERA5 grid, back to 0.25 degrees."""
    ratios = []
    for path in sorted(data.glob("test/grids/era5_*.nc")):
        whole = xr.load_dataset(path)[["u10", "v10"]].drop_encoding()
        whole = whole.isel({dim: slice((whole.sizes[dim] - 1) // 4 * 4 + 1) for dim in ("latitude", "longitude")})
        coarse = whole.isel(latitude=slice(None, None, 4), longitude=slice(None, None, 4))
        results = {method: coarse.steercnp.regrid(whole, method=method) for method in ("steercnp", "bilinear")}
        with tempfile.TemporaryDirectory() as name:
            like, source, output = (Path(name) / f"{stem}.nc" for stem in ("like", "source", "output"))
            whole.to_netcdf(like)
            coarse.to_netcdf(source)
            for operator in ("remapbil", "remapbic"):
                cdo(operator, like, source, output)
                results[operator] = xr.load_dataset(output).rename(u10="u", v10="v")
        errors = {
            name: np.hypot(r.u.values - whole.u10.values, r.v.values - whole.v10.values) for name, r in results.items()
        }
        everywhere = np.isfinite(list(errors.values())).all(0)
        rmse = {name: float(np.sqrt(np.mean(error[everywhere] ** 2))) for name, error in errors.items()}
        ratios.append(rmse["steercnp"] / min(rmse["remapbil"], rmse["remapbic"]))
        print(path.stem, *(f"{name} {value:.3f}" for name, value in rmse.items()), f"ratio {ratios[-1]:.3f}", sep="  ")
    print(f"mean ratio to the better of CDO's two: {np.mean(ratios):.3f}")


def csv(_: Path) -> None:
    """5 million rows: 1,000 stations for 5,000 hours."""
    random, rows = np.random.default_rng(0), 5_000_000
    table = {
        "station": np.tile([f"S{k:04}" for k in range(1000)], 5000),
        "time": np.repeat(pd.date_range("2020", periods=5000, freq="h").strftime("%Y-%m-%d %H:%M"), 1000),
        "lat": np.tile(random.uniform(25, 50, 1000).round(4), 5000),
        "lon": np.tile(random.uniform(-125, -65, 1000).round(4), 5000),
        "speed (kt)": random.gamma(2, 4, rows).round(1),
        "direction": random.integers(0, 360, rows),
    }
    with tempfile.TemporaryDirectory() as name:
        pd.DataFrame(table).to_csv(path := Path(name) / "winds.csv", index=False)
        theirs, ours = seconds(lambda: pd.read_csv(path), 2), seconds(lambda: windfill.open_stations(path), 2)
    print(f"pandas.read_csv {theirs:.2f} s  open_stations {ours:.2f} s  ratio {ours / theirs:.2f}")


def bilinear(_: Path) -> None:
    """1,000 hours of 81 x 121 cells to 201 x 301, file to file, start-up aside."""
    with tempfile.TemporaryDirectory() as name:
        like, source, output = (Path(name) / f"{stem}.nc" for stem in ("like", "source", "output"))
        random_grid(1000, np.linspace(35, 55, 81), np.linspace(-10, 20, 121)).to_netcdf(source)
        random_grid(1, np.linspace(35, 55, 201), np.linspace(-10, 20, 301)).to_netcdf(like)
        words = ["regrid", str(source), "-o", str(output), "--like", str(like), "--method", "bilinear"]

        def to_a_new_file(work: Callable[[], object]) -> tuple[float, float]:
            """Seconds by the clock, and of all processors."""
            output.unlink(missing_ok=True)  # CDO would write over it, and windfill beside it
            start = sum(os.times()[:4])
            return seconds(work, 1), sum(os.times()[:4]) - start

        rivals = (lambda: cdo("remapbil", like, source, output)), (lambda: command(words))
        theirs, ours = np.min([[to_a_new_file(work) for work in rivals] for _ in range(6)], 0)  # by turns
    for kind, cdo_s, our_s in zip(("clock", "processor"), theirs, ours, strict=True):
        print(f"{kind} time: cdo remapbil {cdo_s:.2f} s  windfill {our_s:.2f} s  ratio {our_s / cdo_s:.2f}")


def cut(_: Path) -> None:
    """The Memphis disc from 2,000 and from 20,000 hours of its box."""
    peaks = []
    for hours in (2000, 20_000):
        with tempfile.TemporaryDirectory() as name:
            random_grid(hours, np.arange(29, 41, 0.25), np.arange(-98, -84, 0.25)).to_netcdf(
                source := Path(name) / "a.nc"
            )
            peaks.append(run(*WINDFILL, "era5", "cut", source, "-o", Path(name) / "a.zarr", "--region", "memphis")[1])
    print(f"peak {peaks[0]:.2f} GB, then {peaks[1]:.2f} GB  ratio {peaks[1] / peaks[0]:.2f}")


def startup(_: Path) -> None:
    theirs, ours = (
        seconds(lambda: run(sys.executable, "-c", "import xarray"), 5),
        seconds(lambda: run(*WINDFILL, "--help"), 5),
    )
    print(f"import xarray {theirs:.2f} s  windfill --help {ours:.2f} s  ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main(__doc__, {case.__name__: case for case in (accuracy, csv, bilinear, cut, startup)})
