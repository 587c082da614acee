"""What `tile_run.py` does, through the compiled code, which takes a tile from the sphere and back in one call."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from windfill.errors import ModelError
from windfill.geo.forecast_grid import Forecast
from windfill.geo.tiles import Tiling, half_width_km
from windfill.inference.points import TILE_MOMENTS, Describe, Places, Reports, Survey
from windfill.inference.threads import parallel_map
from windfill.native import structures
from windfill.native.library import describe_sites, rasters, site_tables
from windfill.native.model import NativeModel
from windfill.native.structures import pointer

_TILE_COST = 250  # reading a tile's reports takes as long as this many targets
_COST_PER_CALL = 12_000


@dataclass(frozen=True)
class NativeRunner:
    model: NativeModel
    obs_error: float  # NaN for real anemometers

    @property
    def describe(self) -> Describe:
        return partial(describe_sites, self.model.kernels)

    def start(self, reports: Reports, tiling: Tiling, targets: Places, forecast: Forecast | None) -> NativeRun:
        return NativeRun(self, reports, tiling, targets, forecast)


class _Call(NamedTuple):
    first_step: int
    end_step: int
    first_tile: int
    end_tile: int


class NativeRun:
    """Making one sets the pool to work, and `blend` waits for it. `forecast` is the background at the targets."""

    def __init__(
        self, runner: NativeRunner, reports: Reports, tiling: Tiling, targets: Places, forecast: Forecast | None
    ) -> None:
        self._kernels, self._tiling = runner.model.kernels, tiling
        self._shape = len(reports.winds), len(TILE_MOMENTS), len(targets.points)
        self._first_pair = np.append(0, np.cumsum(np.bincount(tiling.tile)))
        used = np.unique(tiling.context[tiling.context >= 0])
        reports = reports.take(np.arange(len(reports.winds)), used)
        self._job = structures.Job(
            ctypes.pointer(runner.model.weights),
            ctypes.pointer(rasters()),
            _places(Survey(reports.stations, runner.describe).places),
            _places(targets),
            len(used),
            len(targets.points),
            pointer(np.stack([*vars(tiling.frames).values()], 1), float),
            pointer(half_width_km(tiling.radius_km), float),
            pointer(np.where(tiling.context < 0, -1, np.searchsorted(used, tiling.context)), np.int64),
            pointer(self._first_pair, np.int64),
            pointer(tiling.target, np.int64),
            pointer(reports.winds, np.complex64),
            pointer(reports.error, np.float32),
            pointer(reports.background if forecast else None, np.complex64),
            pointer(forecast.winds if forecast else None, np.complex64),
            runner.obs_error,
            forecast.spacing_km if forecast else 0,
        )
        self._calls = list(_calls(self._first_pair, len(reports.winds)))
        self._moments = parallel_map(self._run, self._calls)

    def blend(self) -> np.ndarray:
        """The tiles' weighted sum (steps, TILE_MOMENTS, targets)."""
        tiling, total, pieces = self._tiling, np.empty(self._shape, np.float32), []
        entries = tiling.weight.astype(np.float32), tiling.target, np.arange(len(tiling.target) + 1)
        weights = csc_array(entries, (self._shape[-1], len(tiling.target)))
        for call, moments in zip(self._calls, self._moments, strict=True):
            pieces.append(moments)
            if call.end_tile == len(tiling.context):
                sums = weights @ np.concatenate(pieces, 1).swapaxes(0, 1).reshape(len(tiling.target), -1)
                total[call.first_step : call.end_step], pieces = sums.T.reshape(-1, *self._shape[1:]), []
        return total

    def _run(self, call: _Call) -> np.ndarray:
        """The TILE_MOMENTS, last, for each of the call's steps and pairs of a tile and a target."""
        pairs = self._first_pair[call.end_tile] - self._first_pair[call.first_tile]
        moments = np.empty((call.end_step - call.first_step, pairs, len(TILE_MOMENTS)), np.float32)
        if not self._kernels.run_tiles(ctypes.byref(self._job), *call, pointer(moments, np.float32)):
            raise ModelError("The model cannot fit these reports. Look for absurd values among them.")
        return moments


def _places(places: Places) -> structures.Places:
    tables = site_tables(places.sites) if places.sites else structures.SiteTables()
    return structures.Places(pointer(places.points, float), pointer(places.east, float), tables)


def _calls(first_pair: np.ndarray, steps: int) -> Iterator[_Call]:
    """Of about equal cost: a share of one step's tiles, or all of them at several steps."""
    cost = first_pair + _TILE_COST * np.arange(len(first_pair))
    edges = np.unique(np.searchsorted(cost, [*range(0, cost[-1], _COST_PER_CALL), cost[-1]])).tolist()
    together = max(int(_COST_PER_CALL // cost[-1]), 1)
    for step in range(0, steps, together):
        yield from (_Call(step, min(step + together, steps), *tiles) for tiles in pairwise(edges))
