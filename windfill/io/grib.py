"""GRIB files to lazy Datasets, with each value where ecCodes' iterator puts it."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import cfgrib
import eccodes
import numpy as np
import xarray as xr
from cfgrib.dataset import compute_index_keys, open_fileindex

from windfill.errors import InputError, notice
from windfill.io.grib_layouts import Layout, layout_of
from windfill.schema.cf import ATTRIBUTES
from windfill.schema.positions import check_cells
from windfill.schema.units import is_bearing

_GRID = "md5GridSection"
_SCANNING = ("GRIB_iScansNegatively", "GRIB_jScansPositively", "GRIB_jPointsAreConsecutive", "GRIB_pl")
_VALUES_PER_CHUNK = 2_000_000


def open_grib(path: Path, index_folder: Path) -> list[xr.Dataset]:
    """A Dataset for each grid, kind of level and kind of ensemble member."""
    index_path = str(index_folder / "{short_hash}.idx")
    # cfgrib's own geography holds only for some kinds of grid, and for the usual scanning orders.
    options: dict[str, Any] = {
        "indexpath": index_path,
        "errors": "raise",
        "encode_cf": ("parameter", "time", "vertical"),
        "read_keys": ["resolutionAndComponentFlags"],
        "cache_geo_coords": False,
    }
    parts = []
    try:
        index = open_fileindex(
            cfgrib.FileStream(str(path.absolute()), errors="raise"), index_path, compute_index_keys()
        )
        for grid in index[_GRID]:
            on_grid = index.subindex({_GRID: grid})
            if on_grid.getone("gridType") == "sh" and len(index[_GRID]) > 1:
                continue  # spectral fields beside the gridded ones
            check_cells(max(on_grid["numberOfPoints"]))
            layout = layout_of(index.fieldset[on_grid.field_ids_index[0][1][0]])
            found = cfgrib.open_datasets(
                str(path.absolute()),
                backend_kwargs=options | {"filter_by_keys": {_GRID: grid}},
                drop_variables=["latitude", "longitude"],
            )
            parts += [_laid_out(data, layout) for data in found]
    except eccodes.CodesInternalError as error:
        raise OSError(str(error)) from error
    if not parts:
        raise InputError("it holds no grid.")
    if repeats := sum(len(messages) - 1 for _, messages in index.iter_index()):
        notice(f"{path.name}: {repeats} messages repeat an earlier one's name, level, time and member; the first wins.")
    return parts


def _laid_out(data: xr.Dataset, layout: Layout) -> xr.Dataset:
    regular = layout.lat.ndim == 1
    space = ("latitude", "longitude") if regular else ("y", "x")
    coords = {
        "latitude": (space[0] if regular else space, layout.lat, ATTRIBUTES["lat"]),
        "longitude": (space[1] if regular else space, layout.lon, ATTRIBUTES["lon"]),
    }
    fields = {name: _field(part, layout, space) for name, part in data.data_vars.items()}
    result = data.drop_dims("values").assign_coords(coords).assign(fields)
    result.attrs |= {"windfill_note": layout.note} if layout.note else {}
    return result


def _field(flat: xr.DataArray, layout: Layout, space: tuple[str, str]) -> xr.Variable:
    chunks, room = {}, max(_VALUES_PER_CHUNK // layout.index.size, 1)
    for dim in reversed(flat.dims[:-1]):
        chunks[dim] = min(room, flat.sizes[dim])
        room = max(room // chunks[dim], 1)
    values = flat.chunk(chunks | {"values": -1}).data
    stepwise = is_bearing(flat.name, flat.attrs) or "table" in str(flat.attrs.get("units")).lower()
    placed = values.map_blocks(
        partial(layout.placed, nearest=stepwise),
        new_axis=values.ndim,
        chunks=(*values.chunks[:-1], *((size,) for size in layout.index.shape)),
        meta=np.empty((0,) * (values.ndim + 1), values.dtype),
        name=f"placed-{values.name}",
    )
    attrs = {key: value for key, value in flat.attrs.items() if key not in _SCANNING}
    if "GRIB_resolutionAndComponentFlags" in attrs:  # ecCodes does not spell this bit out for every kind of grid
        attrs["GRIB_uvRelativeToGrid"] = int(attrs["GRIB_resolutionAndComponentFlags"]) >> 3 & 1
    return xr.Variable((*flat.dims[:-1], *space), placed, attrs, {"coordinates": flat.encoding.get("coordinates", "")})
