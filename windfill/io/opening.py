"""Opens files that may hold either grids or stations."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from windfill.errors import InputError, notice
from windfill.io.choices import indented
from windfill.io.containers import PathLike, expand_paths, kind_of, naming, packs_binary, unpacked
from windfill.io.decoding import open_datasets
from windfill.io.grids import label_of, open_grid, read_grid, told_grid, with_valid_time
from windfill.io.series import holds_tracks
from windfill.io.stations import StationReader, from_dataset
from windfill.schema.datasets import MAX_SOURCE_CELLS, position_dims
from windfill.schema.positions import find_positions, spanned_dims, without_repeats
from windfill.schema.vocabulary import WIND_ROLES
from windfill.schema.winds import SENSES


def open_any(source: Sequence[PathLike], reader: StationReader) -> xr.Dataset:
    """One grid or one set of stations."""
    paths = expand_paths(source)
    return open_grids(paths, reader) if _holds_grid(paths[0]) else reader.dataset(paths)


def explain_any(source: Sequence[PathLike], reader: StationReader) -> list[str]:
    """What `open_any` understands of the grids, and then of the station files, with the reasons."""
    grids, stations = _sorted_by_kind(source)
    lines = []
    if grids:
        choices = read_grid(grids, _for_grids(reader, bool(stations)).wind)[1]
        lines = [f"{label_of(grids)}: a grid", *indented(choices)]
    return lines + (reader.explain(stations) if stations else [])


def open_each(source: Sequence[PathLike], reader: StationReader) -> list[xr.Dataset]:
    """A Dataset for each grid file, and one for all the station files."""
    grids, stations = _sorted_by_kind(source)
    own = _for_grids(reader, bool(stations)) if grids else reader
    return [open_grids([path], own) for path in grids] + ([reader.dataset(stations)] if stations else [])


def open_grids(source: Sequence[PathLike], reader: StationReader) -> xr.Dataset:
    """A grid, read with those of the reader's options that apply to one."""
    return reader.within_period(told_grid(expand_paths(source), _for_grids(reader, beside_stations=False).wind))


def open_background(source: xr.Dataset | PathLike | Iterable[PathLike] | None) -> xr.Dataset | None:
    """A standard grid, from a user's own or from what `open_grid` reads. The stations' options do not apply to it."""
    if source is None or isinstance(source, xr.Dataset):
        return None if source is None else from_dataset(with_valid_time(source))
    if isinstance(source, xr.DataArray) or not isinstance(source, os.PathLike | Iterable):
        raise InputError(f"The background must be a Dataset or a path, not {type(source).__name__}.")
    paths = expand_paths(source)
    grid = open_grid(paths)
    grid.encoding["source"] = label_of([path.name for path in paths])
    return grid


def _for_grids(reader: StationReader, beside_stations: bool) -> StationReader:
    """Less the options that are for stations. With no stations to take them, none is dropped in silence."""
    wind = reader.wind
    if beside_stations:
        roles = (*WIND_ROLES, *SENSES)
        wind = replace(wind, columns={role: name for role, name in wind.columns.items() if role in roles})
    elif reader.anemometer_height is not None:
        raise InputError("--anemometer-height is for stations, and this is a grid. To choose its level, use --height.")
    else:
        given = {name: getattr(reader, name) for name in ("stations", "interval", "encoding")} | vars(reader.time)
        if idle := [f"--{name.replace('_', '-')}" for name, value in given.items() if value is not None]:
            notice(f"Not applied to a grid: {', '.join(idle)}.")
    return StationReader(wind, start=reader.start, end=reader.end)


def _sorted_by_kind(source: Sequence[PathLike]) -> tuple[list[Path], list[Path]]:
    """The grid files, and the station files."""
    paths = expand_paths(source)
    grids = [path for path in paths if _holds_grid(path)]
    return grids, [path for path in paths if path not in grids]


def _holds_grid(path: Path) -> bool:
    with naming(path):
        if kind_of(path) == "gzip" and not packs_binary(path):
            return False  # spare a large table from being unpacked twice
        member = next(iter(unpacked(path)), path)
        if (kind := kind_of(member)) not in ("netcdf", "zarr"):
            return kind == "grib"
        data = open_datasets(member)[0]
    if holds_tracks(data):
        return False
    if len(dims := spanned_dims(data)) > 1 and math.prod(data.sizes[dim] for dim in dims) > MAX_SOURCE_CELLS:
        return True  # and is refused as one, before any position is worked out
    try:
        return len(position_dims(data, *without_repeats(*find_positions(data)))) > 1
    except InputError:
        return False  # the reader of stations says what is wrong
