"""The compiled library that suits this processor, and the terrain as it describes it."""

from __future__ import annotations

from ctypes import CDLL, byref
from functools import cache
from pathlib import Path

import numpy as np

from windfill.geo.rasters import LEVELS, spline_rasters
from windfill.geo.terrain import Sites
from windfill.native.structures import Rasters, SiteTables, pointer


def libraries() -> list[Path]:
    """Those that were built and that can run here, the fastest last."""
    folder = Path(__file__).parent
    try:
        widest = CDLL(str(folder / "128.kernels")).vector_bits()
    except OSError:
        return []
    return [path for path in sorted(folder.glob("*.kernels")) if int(path.stem) <= widest]


@cache
def library() -> CDLL | None:
    """Its functions let go of the interpreter's lock."""
    return CDLL(str(paths[-1])) if (paths := libraries()) else None


@cache
def rasters() -> Rasters:
    stored = spline_rasters()
    levels = [stored.get((name, k)) for name in ("land", "elevation", "roughness") for k in range(LEVELS)]
    rows = [len(stored["land", level]) - 2 for level in range(-1, LEVELS)]
    return Rasters(pointer(stored["land", -1], np.uint8), tuple(pointer(part, np.float32) for part in levels), (*rows,))


def site_tables(sites: Sites) -> SiteTables:
    return SiteTables(
        pointer(sites.scalars, np.float32), *(pointer(part, np.complex64) for part in (sites.slopes, sites.axes))
    )


def describe_sites(kernels: CDLL, lat: np.ndarray, lon: np.ndarray, elevation_m: np.ndarray) -> Sites:
    """As `geo.terrain.describe_sites`, on smooth terrain."""
    sites = Sites(np.empty((len(lat), 18), np.float32), *np.empty((2, len(lat), 8), np.complex64))
    places = (pointer(part, float) for part in (lat, lon, elevation_m))
    kernels.describe_sites(byref(rasters()), *places, len(lat), byref(site_tables(sites)))
    return sites
