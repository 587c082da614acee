"""Wind archives as the task sampler sees them: values at fixed points, hour by hour."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from windfill.errors import InputError
from windfill.geo.sphere import arc_km, east_vectors, unit_vectors
from windfill.geo.terrain import describe_sites, land_fraction
from windfill.geo.tiles import same_site_labels
from windfill.inference.scene import Places
from windfill.schema.datasets import required_covariates

SAME_SITE_KM = 2.0
WINDOW_BYTES = 200_000_000  # the most that one source keeps in memory
_RUN_HOURS = 24
_SEA_WEIGHT = 0.12  # the open sea is easy, and most of the globe


class Source:
    """A grid (time, y, x) or a station archive (time, station) of `u`, `v`, with `lat` and `lon`.

    Grids hold exact values, unless `as_stations` adds made-up anemometer errors to them.
    """

    def __init__(self, winds: xr.Dataset, *, covariates: tuple[str, ...] = (), weight: float = 1.0) -> None:
        self.weight, self.covariates, self.as_stations = weight, covariates, False
        lat, lon = xr.broadcast(winds.lat, winds.lon)
        self.shape: tuple[int, ...] = lat.shape
        self.lat, self.lon = (part.values.astype(float).ravel() for part in (lat, lon))
        fields = winds[["u", "v"]].assign(required_covariates(winds, covariates))
        self.data = _by_time(fields, lat.dims)
        self.is_grid = lat.ndim == 2
        known = not self.is_grid and "elevation" in winds.variables
        sites = describe_sites(self.lat, self.lon, winds.elevation.values if known else None)
        self.places = Places(unit_vectors(self.lat, self.lon), east_vectors(self.lon), sites)
        self.tree = cKDTree(self.places.points)
        self.site = None if self.is_grid else same_site_labels(self.places.points, SAME_SITE_KM)
        middle = self.places.points[np.ravel_multi_index([n // 2 for n in self.shape], self.shape)]
        self.spacing_km = float(arc_km(self.tree.query(middle, [3])[0][0])) if self.is_grid else 0.0
        self.hours = np.arange(self.data.sizes["time"])
        self.scored = np.ones(len(self.lat), bool)
        self._window: tuple[int, np.ndarray] | None = None

    def restricted(self, *, hours: np.ndarray | None = None, scored: np.ndarray | None = None) -> Source:
        """The same archive at some `hours` only, or with targets only where `scored`."""
        part = copy.copy(self)
        part.__dict__.pop("_anchor_odds", None)
        part.hours = self.hours if hours is None else hours
        part.scored = self.scored if scored is None else scored
        part._window = None
        if not len(part.hours) or not part.scored.any():
            raise InputError("No data are left in one part of the split. Give more hours.")
        return part

    def snapshot(self, random: np.random.Generator, epoch: int) -> np.ndarray:
        """The values (points, variables) at a random hour.

        An archive too large for memory is seen through a window of hours that moves with `epoch`.
        """
        room = max(WINDOW_BYTES // (4 * len(self.lat) * (2 + len(self.covariates))), 1)
        windows = -(-len(self.hours) // room)
        window = epoch % windows
        run = max(min(_RUN_HOURS, len(self.hours) // windows), 1)  # short runs span the seasons, and read quickly
        hours = self.hours[np.arange(len(self.hours)) // run % windows == window]
        if self._window is None or self._window[0] != window:
            self._window = None  # free the old window first
            block = self.data.isel(time=hours)
            values = np.stack([block[name].values.astype(np.float32) for name in block.data_vars], -1)
            self._window = window, values.reshape(len(hours), len(self.lat), -1)
        return np.asarray(self._window[1][random.integers(len(hours))])

    def anchor(self, random: np.random.Generator) -> int:
        """A scored point to build a task around."""
        return int(np.searchsorted(self._anchor_odds, random.uniform(0, self._anchor_odds[-1]), side="right"))

    @cached_property
    def _anchor_odds(self) -> np.ndarray:
        if not self.is_grid:
            return np.cumsum(self.scored)
        near_land = np.minimum(3 * land_fraction(self.lat, self.lon), 1)
        ice_sheet = np.where(self.lat < -60, 0.3, 1)
        return np.cumsum(self.scored * np.cos(np.radians(self.lat)).clip(0.05) * (_SEA_WEIGHT + near_land * ice_sheet))


def _by_time(fields: xr.Dataset, space: tuple[object, ...]) -> xr.Dataset:
    if extra := [dim for dim, size in fields.u.sizes.items() if dim not in (*space, "time") and size > 1]:
        raise InputError(
            f"Training data must vary by time and place only, and these have {extra[0]!r} too. Select one."
        )
    fields = fields.squeeze([dim for dim in fields.u.dims if dim not in (*space, "time")])
    return (fields if "time" in fields.dims else fields.expand_dims("time")).transpose("time", *space)
