"""Rebuilds the bundled terrain, coastlines and demo stations from public-domain Debian packages.

apt-get download ferret-datasets libmagics++-data libncarg-data
for deb in *.deb; do dpkg-deb -x "$deb" sources; done
python pipelines/build_assets.py sources
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import shapefile
import xarray as xr

from windfill.geo.rasters import ELEVATION_STEP_M, LAND_STEPS, TERRAIN_FILE, block_mean

ASSETS = TERRAIN_FILE.parent
LAND_CELLS_PER_DEGREE = 36
SUPERSAMPLING = 4


def read_lines(path: Path) -> list[np.ndarray]:
    """Every ring or line of a shapefile, as (lon, lat) rows."""
    shapes = [shape for shape in shapefile.Reader(path).shapes() if shape.points]
    return [part for shape in shapes for part in np.split(np.array(shape.points), shape.parts[1:])]


def rasterise_land(rings: list[np.ndarray]) -> np.ndarray:
    """Land fraction, from the rings' winding number along closely spaced parallels."""
    per_degree = LAND_CELLS_PER_DEGREE * SUPERSAMPLING
    edges = np.concatenate([np.stack([ring[:-1], ring[1:]], 1) for ring in rings])
    x, y = (edges[..., 0] + 180) * per_degree - 0.5, (edges[..., 1] + 90) * per_degree - 0.5
    first, last = np.ceil(np.sort(y)).astype(int).T
    edge = np.repeat(np.arange(len(edges)), last - first)
    row = first[edge] + np.arange(len(edge)) - np.searchsorted(edge, edge)
    dx, dy = np.diff(x[edge])[:, 0], np.diff(y[edge])[:, 0]
    column = np.ceil(x[edge, 0] + (row - y[edge, 0]) * dx / dy).astype(int).clip(0, 360 * per_degree)
    bands = []
    for degree in range(180):
        inside = row // per_degree == degree
        crossings = np.zeros((per_degree, 360 * per_degree + 1), np.int8)
        np.add.at(crossings, (row[inside] % per_degree, column[inside]), np.sign(dy[inside]).astype(np.int8))
        land = np.cumsum(crossings, axis=1, dtype=np.int8)[:, :-1] > 0
        bands.append(np.round(block_mean(land, SUPERSAMPLING) * LAND_STEPS).astype(np.uint8))
    return np.concatenate(bands)


def register_elevation(path: Path) -> np.ndarray:
    """ETOPO5 as cell-centred steps from (-90, -180).

    The file's coordinates are off by about a cell, and by two in Australia. These whole-cell
    shifts best match the reported heights of the SYNOP stations.
    """
    height = np.roll(xr.load_dataset(path).ROSE.values[1:], 2160 + 1, axis=1).clip(0)
    australia = np.s_[(90 - 45) * 12 : (90 - 11) * 12, (180 + 110) * 12 : (180 + 156) * 12]
    height[australia] = np.roll(height, (1, 1), axis=(0, 1))[australia]
    return np.round(height / ELEVATION_STEP_M).astype(np.int16)


def write_terrain(share: Path) -> None:
    land = rasterise_land(read_lines(share / "magics/10m/ne_10m_land.shp"))
    steps = register_elevation(share / "ferret-vis/data/etopo5.cdf")
    np.savez_compressed(TERRAIN_FILE, land=land, elevation_differences=np.diff(steps, axis=1, prepend=np.int16(0)))


def write_outlines(share: Path) -> None:
    """Lines as differences of thousandths of a degree, which compress well."""
    sources = {
        "coast_fine": "10m/ne_10m_land",
        "coast": "50m/ne_50m_land",
        "borders": "50m/ne_50m_admin_0_boundary_lines_land",
    }
    arrays = {}
    for name, source in sources.items():
        lines = read_lines(share / "magics" / f"{source}.shp")
        arrays[name] = np.diff(np.round(np.concatenate(lines).T * 1000), prepend=0).astype(np.int32)
        arrays[f"{name}_lengths"] = np.array([len(line) for line in lines], np.int32)
    np.savez_compressed(ASSETS / "outlines.npz", **arrays)


def write_demo(share: Path) -> None:
    """The last report of each station in and around the contiguous US, for 18 UTC on 18 March 1995."""
    reports = xr.load_dataset(share / "ncarg/data/cdf/95031818_sao.cdf", decode_times=False)
    names = {"lat": "lat", "lon": "lon", "elev": "elevation (m)", "SPD": "speed (m/s)", "DIR": "direction (deg)"}
    table = pd.DataFrame({new: reports[old].values for old, new in names.items()}).dropna()
    table.insert(0, "station", pd.Series(reports.id.values.astype(str)).str.strip())
    table.insert(0, "time", "1995-03-18T18:00Z")
    table = table[table.lat.between(24, 50) & table.lon.between(-125, -66) & (table.station != "")]
    table = table.drop_duplicates("station", keep="last").sort_values("station")
    table.to_csv(ASSETS / "demo_stations.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", type=Path, help="where the packages were unpacked")
    share = parser.parse_args().sources / "usr" / "share"
    for write in (write_terrain, write_outlines, write_demo):
        write(share)
