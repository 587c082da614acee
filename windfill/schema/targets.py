"""Where the wind is wanted: a user's own grid or points, or a regular or projected grid made to order."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.geo import projected, regular
from windfill.geo.mesh import Mesh, is_regular
from windfill.geo.sphere import KM_PER_DEGREE, distance_km, unit_vectors
from windfill.schema.elevations import find_elevation, unused_elevation
from windfill.schema.map_grids import located_raster, map_grid
from windfill.schema.positions import find_positions, grid_mapping, loaded
from windfill.schema.units import find_unit
from windfill.schema.vocabulary import counts_backwards, meaning_of

BBOX_ORDER = "Is it west, south, east, north?"
_POINTS_PER_PIECE = 500_000
_POINT_DIM = "point"  # stands in where the target is a single place


@dataclass(frozen=True)
class Target:
    """Positions in degrees with one axis or more, and the labels that the result will carry."""

    lat: np.ndarray
    lon: np.ndarray
    elevation_m: np.ndarray
    dims: tuple[Hashable, ...]
    coords: xr.Coordinates
    names: tuple[Hashable, Hashable]  # of the latitude and the longitude among `coords`
    mapping: Hashable | None = None
    single: bool = False

    def points(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat latitudes, longitudes and elevations for a slice of the first axis."""
        lat, lon, elevation = (part[rows].astype(float).ravel() for part in (self.lat, self.lon, self.elevation_m))
        return lat.clip(-90, 90), lon, elevation

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """All the latitudes and longitudes, a moderate number at a time."""
        rows = max(_POINTS_PER_PIECE // self.lat[0].size, 1)
        return (self.points(slice(start, start + rows))[:2] for start in range(0, len(self.lat), rows))

    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Some of the points, evenly spread."""
        some = tuple(slice(None, None, size // 100 + 1) for size in self.lat.shape)
        return self.lat[some].ravel(), self.lon[some].ravel()

    @property
    def mapping_attrs(self) -> dict[str, str]:
        return {"grid_mapping": str(self.mapping)} if self.mapping else {}


@dataclass(frozen=True)
class TargetRequest:
    """The target as the user gave it: their own grid or points, or what they want of a new grid."""

    own: object = None
    resolution: float | None = None
    bbox: Sequence[float] | None = None
    crs: object = None
    spacing: float | None = None  # in the unit of `crs`

    def __post_init__(self) -> None:
        if self.own is not None and any(
            part is not None for part in (self.resolution, self.bbox, self.crs, self.spacing)
        ):
            raise InputError("Give a target, or a resolution and a bbox, or a crs and a spacing, but not both.")
        if self.crs is None and self.spacing is None:
            return
        if self.crs is None or self.spacing is None or self.resolution is not None:
            raise InputError(
                "A projected grid takes a crs and a spacing in its unit, such as EPSG:32630 and 5000, "
                "and no resolution."
            )
        if not (isinstance(self.spacing, int | float | np.number) and 0 < self.spacing < np.inf):
            raise InputError(f"The spacing must be a positive number in the CRS's unit, not {self.spacing!r}.")
        projected.checked_crs(self.crs)

    def over(self, lat: np.ndarray, lon: np.ndarray) -> Target:
        """The target for data at `lat`, `lon` (1-D for stations, 2-D for a grid), which settle what was left open."""
        if self.own is not None:
            return _own_target(located_raster(_as_dataset(self.own)))
        if not lat.size:
            raise InputError("No station has a position, so there is no region to fill.")
        if self.spacing is None:
            return _own_target(xr.Dataset(coords=_regular_axes(self.resolution, self.bbox, lat, lon)))
        return _own_target(_projected_grid(self.crs, float(self.spacing), self.bbox, lat, lon))


def _as_dataset(target: object) -> xr.Dataset:
    if isinstance(target, pd.DataFrame):
        return _frame_to_dataset(target)
    if isinstance(target, xr.DataArray):
        return target.coords.to_dataset().assign({"": target.variable})
    if isinstance(target, xr.Dataset):
        return target
    raise InputError(
        "The target must be a Dataset, DataArray or DataFrame with latitudes and longitudes, not "
        f"{type(target).__name__}. "
        "For a regular grid, use resolution=."
    )


def _projected_grid(
    given: object, spacing: float, bbox: Sequence[float] | None, lat: np.ndarray, lon: np.ndarray
) -> xr.Dataset:
    crs = projected.checked_crs(given)
    if projected.is_lat_lon(crs):
        axes = _regular_axes(spacing, bbox, lat, lon)
        return map_grid(crs, axes["lon"], axes["lat"])
    if bbox is not None:
        lat, lon = projected.points_in(regular.checked_box(bbox))
    return map_grid(crs, *projected.covering_axes(crs, spacing, lat, lon, outward=bbox is not None or lat.ndim < 2))


def _regular_axes(
    resolution: float | None, bbox: Sequence[float] | None, lat: np.ndarray, lon: np.ndarray
) -> dict[str, np.ndarray]:
    if resolution is not None and not isinstance(resolution, int | float | np.number):
        raise InputError(f"The resolution must be a number of degrees, not {resolution!r}.")
    from_grid = lat.ndim == 2
    box = (
        regular.checked_box(bbox)
        if bbox is not None
        else _grid_box(lat, lon)
        if from_grid
        else regular.bounding_box(lat, lon)
    )
    if resolution is None:
        resolution = _own_resolution(lat, lon) if from_grid else regular.suitable_resolution(lat, lon, box)
    if bbox is None:
        box = regular.snapped(box, resolution, outward=not from_grid)
    lat_axis, lon_axis = regular.regular_axes(box, resolution)
    return {"lat": lat_axis, "lon": lon_axis}


def _grid_box(lat: np.ndarray, lon: np.ndarray) -> regular.Box:
    """A grid's extent, keeping the longitudes that a regular one uses."""
    if not is_regular(lat, lon):
        return regular.bounding_box(lat.ravel(), lon.ravel())
    mesh = Mesh(lat, lon)
    west = float(lon[0].min() if mesh.periodic else lon[0, mesh.columns[0]])
    width = 360 if mesh.periodic else float(lon[0, mesh.columns[-1]] - west) % 360
    return west, float(lat.min()), west + width, float(lat.max())


def _own_resolution(lat: np.ndarray, lon: np.ndarray) -> float:
    i, j = (size // 2 for size in lat.shape)
    step_km = distance_km(unit_vectors(lat[i, j], lon[i, j]), unit_vectors(lat[i - 1, j], lon[i - 1, j]))
    return float(f"{step_km / KM_PER_DEGREE:.3g}")


def _frame_to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    if frame.index.nlevels > 1 or (
        frame.index.name and (meaning := meaning_of(frame.index.name)) and meaning.role in ("lat", "lon")
    ):
        frame = frame.reset_index()
    dim = str(frame.index.name or "index")
    data = xr.Dataset(coords={dim: frame.index.to_numpy()})
    frame = frame.loc[:, ~frame.columns.duplicated()]
    for name in frame.columns:
        meaning = meaning_of(name)
        if meaning and meaning.role in ("lat", "lon", "elevation", "station", "name") and name != dim:
            unit = find_unit(name, "elevation") if meaning.role == "elevation" else None
            attrs = {"units": unit.name} if unit else {}
            if meaning.role in ("lat", "lon") and counts_backwards(name):
                attrs = {"units": "degrees_south" if meaning.role == "lat" else "degrees_west"}
            data.coords[name] = (dim, frame[name].to_numpy(), attrs)
    return data


def _own_target(data: xr.Dataset) -> Target:
    try:
        lat, lon = find_positions(data)
    except InputError as error:
        raise InputError(f"In the target: {str(error).replace(', or give them with --stations TABLE', '')}") from None
    dims = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
    # Follow the order of the target's own fields, so that the result lines up with them.
    own = next((part.dims for part in data.data_vars.values() if set(dims) <= set(part.dims)), dims)
    dims = tuple(dim for dim in own if dim in dims)
    shape = tuple(data.sizes[dim] for dim in dims)
    regular.check_point_count(float(np.prod(shape, dtype=float)))

    mapping = grid_mapping(data)
    kept = {name: part for name, part in data.coords.variables.items() if part.dims and set(part.dims) <= set(dims)}
    for found in (lat, lon):
        kept[found.name] = data.variables.get(found.name, found.variable)
    if mapping:
        kept[mapping] = data.variables[mapping]
    coords = xr.Dataset(
        coords={name: loaded(xr.DataArray(part)).variable.copy(deep=False) for name, part in kept.items()}
    ).coords
    # A grid's heights are means over cells, which say nothing of a site's exposure.
    elevation = find_elevation(data, set(dims)) if len(dims) < 2 else None
    if len(dims) < 2 and (words := unused_elevation(data, set(dims))):
        notice(f"In the target, {words}.")
    sizes = dict(zip(dims, shape, strict=True)) or {_POINT_DIM: 1}
    lat_values, lon_values, heights = (
        part.variable.set_dims(sizes).values
        for part in (lat, lon, xr.DataArray(np.nan) if elevation is None else elevation)
    )
    return Target(lat_values, lon_values, heights, tuple(sizes), coords, (lat.name, lon.name), mapping, single=not dims)
