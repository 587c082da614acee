"""Reads how much each point of a target counts, from the target's own file."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.io.containers import expand_paths, naming, unpacked
from windfill.io.geotiff import is_tiff, read_band
from windfill.io.grids import open_target
from windfill.io.tables.cells import numbers
from windfill.io.tables.loading import read_places
from windfill.schema.winds import WindOptions


def grid_weights(source: Path, name: str) -> xr.DataArray | np.ndarray:
    """A variable of a grid file, or a band of a GeoTIFF by its number."""
    path = expand_paths(source)[0]
    if is_tiff(path):
        return read_band(path, name)
    grid = open_target(path)
    with naming(path):
        if name not in grid.variables:
            raise InputError(f"it has no variable {name!r}. It has: {', '.join(map(str, grid.data_vars)) or 'none'}.")
        return grid[name].load()


def point_weights(source: Path, name: str) -> np.ndarray:
    """A column of a table of points."""
    path = expand_paths(source)[0]
    with naming(path):
        table = read_places(unpacked(path)[0], WindOptions())
        if name not in (names := table.heading.names):
            raise InputError(f"it has no column {name!r}. It has: {', '.join(names)}.")
        cells = table.body[table.body.notna().any(axis=1)][names.index(name)]
        values = numbers(cells, "weight", None, table.heading.decimal_mark)
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            raise InputError(f"line {cells.index[bad][0]} has no {name} of 0 or more. Give each point one.")
        return values
