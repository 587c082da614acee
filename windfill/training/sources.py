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
from windfill.geo.tiles import SAME_SITE_KM, same_site_labels
from windfill.inference.background import backdrop, elsewhere
from windfill.inference.points import Places
from windfill.schema.datasets import required_covariates

WINDOW_BYTES = 200_000_000  # the most that one source keeps in memory
_RUN_HOURS = 24
_GALE_DRAWS = 600
_SEA_WEIGHT = 0.12  # the open sea is easy, and most of the globe


class Source:
    """A grid (time, y, x) or a station archive (time, station) of `u`, `v`, with `lat` and `lon`.

    Grids hold exact values. The class's settings, which `varied` changes, say what else is made of them.
    """

    as_stations = False  # add made-up anemometer errors to a grid
    made_up_storms = False
    made_up_forecasts = False
    seeks_gales = False  # build the tasks around the strongest winds
    lattice_share = 0.25  # of a grid's plain tasks, which show every few cells as in regridding

    def __init__(
        self,
        winds: xr.Dataset,
        *,
        covariates: tuple[str, ...] = (),
        weight: float = 1.0,
        smooth_terrain: bool = True,
        background: xr.Dataset | None = None,
    ) -> None:
        self.weight, self.covariates, self.smooth_terrain = weight, covariates, smooth_terrain
        lat, lon = xr.broadcast(winds.lat, winds.lon)
        self.shape: tuple[int, ...] = lat.shape
        self.lat, self.lon = (part.values.astype(float).ravel() for part in (lat, lon))
        fields = winds[["u", "v"]].assign(required_covariates(winds, covariates))
        self.data = _by_time(fields, lat.dims)
        self.background_km = 0.0
        if background is not None:
            forecast = backdrop(background, winds)
            self.background_km = forecast.grid.spacing_km
            sampled = forecast.at(self.lat, self.lon).variable.unstack(point=dict(lat.sizes))
            if not np.isfinite(sampled := sampled.compute()).any():
                raise elsewhere(background, self.lat, self.lon)
            parts = {
                f"background_{k}_{name}": getattr(sampled.isel(part=k), name)
                for k in (0, 1)
                for name in ("real", "imag")
            }
            self.data = _by_time(
                fields.assign({name: part.set_dims(fields.u.sizes) for name, part in parts.items()}), lat.dims
            )
        self.is_grid = lat.ndim == 2
        known = not self.is_grid and "elevation" in winds.variables
        sites = describe_sites(self.lat, self.lon, winds.elevation.values if known else None, smooth_terrain)
        self.places = Places(unit_vectors(self.lat, self.lon), east_vectors(self.lon), sites)
        self.tree = cKDTree(self.places.points)
        self.site = None if self.is_grid else same_site_labels(self.places.points, SAME_SITE_KM)
        middle = self.places.points[np.ravel_multi_index([n // 2 for n in self.shape], self.shape)]
        self.spacing_km = float(arc_km(self.tree.query(middle, [3])[0][0])) if self.is_grid else 0.0
        self.hours = np.arange(self.data.sizes["time"])
        if background is not None:
            self.hours = np.flatnonzero(self.data.background_0_real.notnull().any(lat.dims))
        self.scored = np.ones(len(self.lat), bool)
        self._window: dict[int, np.ndarray] = {}

    @property
    def has_background(self) -> bool:
        return self.made_up_forecasts or self.background_km > 0

    def varied(self, weight: float, **settings: float) -> Source:
        """The same archive, sharing its memory, with another weight and other settings."""
        other = copy.copy(self)
        vars(other).update(settings, weight=weight)
        return other

    def restricted(self, *, hours: np.ndarray | None = None, scored: np.ndarray | None = None) -> Source:
        """The same archive at some `hours` only, or with targets only where `scored`."""
        part = copy.copy(self)
        part.__dict__.pop("_anchor_odds", None)
        part.hours = self.hours if hours is None else hours
        part.scored = self.scored if scored is None else scored
        part._window = {}
        if not len(part.hours) or not part.scored.any():
            raise InputError("No data are left in one part of the split. Give more hours.")
        return part

    def snapshot(self, random: np.random.Generator, epoch: int) -> np.ndarray:
        """The values (points, variables) at a random hour.

        An archive too large for memory is seen through a window of hours that moves with `epoch`.
        """
        room = max(WINDOW_BYTES // (4 * len(self.lat) * len(self.data)), 1)
        windows = -(-len(self.hours) // room)
        window = epoch % windows
        run = max(min(_RUN_HOURS, len(self.hours) // windows), 1)  # short runs span the seasons, and read quickly
        hours = self.hours[np.arange(len(self.hours)) // run % windows == window]
        if window not in self._window:
            self._window.clear()  # free the old window first
            block = self.data.isel(time=hours)
            values = np.stack([block[name].values.astype(np.float32) for name in block.data_vars], -1)
            self._window[window] = values.reshape(len(hours), len(self.lat), -1)
        return np.asarray(self._window[window][random.integers(len(hours))])

    @staticmethod
    def winds(values: np.ndarray) -> np.ndarray:
        """East + i north, from a snapshot's values (..., variables)."""
        return np.asarray(values[..., 0] + 1j * values[..., 1])

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The winds, the covariates and the background (points, wind or mean around), which is 0 if there is none."""
        covariates, background = np.split(values[:, 2:], [len(self.covariates)], axis=1)
        background = background if self.background_km else np.zeros((len(values), 4))
        return self.winds(values), covariates, self.winds(background.reshape(-1, 2, 2))

    def is_valid(self, values: np.ndarray) -> np.ndarray:
        """Where a snapshot's values (..., variables) have a wind, and the background if there is one."""
        return np.asarray(np.isfinite(values[..., 0] + values[..., 1] + (values[..., -1] if self.background_km else 0)))

    def anchor(self, random: np.random.Generator, values: np.ndarray) -> int:
        """A scored point of a snapshot to build a task around."""
        draws = random.uniform(0, self._anchor_odds[-1], _GALE_DRAWS if self.seeks_gales else 1)
        points = np.searchsorted(self._anchor_odds, draws, side="right")
        return int(points[np.nan_to_num(np.abs(self.winds(values[points]))).argmax()])

    @cached_property
    def _anchor_odds(self) -> np.ndarray:
        if not self.is_grid:
            return np.cumsum(self.scored)
        near_land = np.minimum(3 * land_fraction(self.lat, self.lon, 4, self.smooth_terrain), 1)
        ice_sheet = np.where(self.lat < -60, 0.3, 1)
        return np.cumsum(self.scored * np.cos(np.radians(self.lat)).clip(0.05) * (_SEA_WEIGHT + near_land * ice_sheet))


def _by_time(fields: xr.Dataset, space: tuple[object, ...]) -> xr.Dataset:
    if extra := [dim for dim, size in fields.u.sizes.items() if dim not in (*space, "time") and size > 1]:
        raise InputError(
            f"Training data must vary by time and place only, and these have {extra[0]!r} too. Select one."
        )
    fields = fields.squeeze([dim for dim in fields.u.dims if dim not in (*space, "time")])
    return (fields if "time" in fields.dims else fields.expand_dims("time")).transpose("time", *space)
