"""Real winds, parted into what a method is shown and what it must predict."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

import windfill
from windfill.geo.sphere import EARTH_RADIUS_KM, unit_vectors
from windfill.geo.tiles import SAME_SITE_KM, same_site_labels
from windfill.io.opening import open_any
from windfill.io.stations import StationReader
from windfill.schema.anemometers import at_standard_height
from windfill.schema.datasets import is_grid, space_dims

FOLDS, MOST_TIMES = 5, 40
DISCS, DISC_KM = 90, 520.0


@dataclass(frozen=True)
class Trial:
    """Each Dataset has u and v on (time, station)."""

    shown: xr.Dataset
    hidden: xr.Dataset
    obs_error: float | None

    @property
    def target(self) -> xr.Dataset:
        return self.hidden.drop_dims("time")


@dataclass(frozen=True)
class Case:
    """A file of stations or of a grid. NAME_stations has the background NAME_background, if that lies beside it."""

    path: Path
    data: xr.Dataset
    background: xr.Dataset | None

    @property
    def name(self) -> str:
        return self.path.stem.removesuffix("_stations")

    @property
    def kind(self) -> str:
        return "grids" if is_grid(self.data) else "stations" if self.background is None else "paired"

    def trials(self) -> list[Trial]:
        return list(_discs(self.data) if is_grid(self.data) else _folds(self.data))


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "paths", nargs="*", type=Path, default=[windfill.DEMO_STATIONS], help="files or folders (default: the demo)"
    )
    warnings.simplefilter("ignore", windfill.WindfillWarning)
    return parser


def cases(paths: list[Path]) -> Iterator[Case]:
    for path in (file for given in paths for file in (sorted(given.iterdir()) if given.is_dir() else [given])):
        if path.is_dir() or path.suffix in (".json", ".md") or path.stem.endswith("_background"):
            continue
        data = open_any([path], StationReader()).load()
        data = data if "time" in data.dims else data.expand_dims("time")
        pair = list(path.parent.glob(path.stem.removesuffix("_stations") + "_background.*"))
        yield Case(
            path, data if is_grid(data) else at_standard_height(data), windfill.open_grid(pair).load() if pair else None
        )


def winds(data: xr.Dataset) -> np.ndarray:
    """East + i north, with the stations last."""
    return (data.u + 1j * data.v).transpose(..., "station").values.astype(complex)


def places_km(data: xr.Dataset) -> np.ndarray:
    return EARTH_RADIUS_KM * unit_vectors(data.lat.values, data.lon.values)


def _folds(stations: xr.Dataset) -> Iterator[Trial]:
    """The folds of `windfill validate`."""
    stations = stations[["u", "v"]].isel(
        time=np.unique(np.linspace(0, stations.sizes["time"] - 1, MOST_TIMES).astype(int))
    )
    site = same_site_labels(unit_vectors(stations.lat.values, stations.lon.values), SAME_SITE_KM)
    fold = np.random.RandomState(0).permutation(site.max() + 1)[site] % FOLDS
    return (Trial(stations.isel(station=fold != k), stations.isel(station=fold == k), None) for k in range(FOLDS))


def _discs(grid: xr.Dataset) -> Iterator[Trial]:
    """As in the paper: 5 to 49 random cells of a disc are shown exactly, and the others hidden."""
    space = space_dims(grid)
    lat, lon = (part.transpose(*space).values for part in xr.broadcast(grid.lat, grid.lon))
    fields = {name: grid[name].transpose("time", *space).values.reshape(-1, lat.size) for name in "uv"}
    cells = xr.Dataset(
        {name: (("time", "station"), values, grid[name].attrs) for name, values in fields.items()},
        {"time": grid.time.values, "lat": ("station", lat.ravel()), "lon": ("station", lon.ravel())},
    )
    rim = ~np.pad(np.ones(np.subtract(lat.shape, 2), bool), 1).ravel()
    tree, random = cKDTree(places_km(cells)), np.random.RandomState(0)
    room_km = cKDTree(tree.data[rim]).query(tree.data)[0]
    radius_km = DISC_KM if room_km.max() >= DISC_KM else 0.9 * room_km.max()
    for k in range(DISCS):
        centre, hour = random.choice(np.flatnonzero(room_km >= radius_km)), random.randint(cells.sizes["time"])
        order = random.permutation(tree.query_ball_point(tree.data[centre], radius_km, return_sorted=True))
        disc = cells.isel(time=[hour], station=order).dropna("station")
        if disc.sizes["station"] > (count := 5 + k % 45):
            yield Trial(disc.isel(station=slice(count)), disc.isel(station=slice(count, None)), 0.0)
