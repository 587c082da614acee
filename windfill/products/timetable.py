"""A record's times, and the steps that it lacks altogether."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.schema.datasets import MAX_REPORTS

_LEAST_REGULAR = 0.5  # of the intervals must be the shortest, for the record to have a timetable


def time_dim(stations: xr.Dataset) -> Hashable:
    """The dimension of the dates. A record of one step may not have it."""
    dated = (dim for dim in stations.u.dims if isinstance(stations.indexes.get(dim), pd.DatetimeIndex | xr.CFTimeIndex))
    return next(dated, "time")


def hours_of(stations: xr.Dataset, time: Hashable) -> np.ndarray:
    """Since a midnight."""
    index = stations.get_index(time)
    if len(index) == 1:
        return np.zeros(1)
    if not isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex):
        raise InputError("The record's times are not dates. Give `time` a coordinate of dates, or decode it.")
    if index.hasnans or not index.is_unique:
        raise InputError(
            "Some of the record's times are missing or repeated. Drop them, as with drop_duplicates('time')."
        )
    return np.asarray((index - index.floor("D")[0]).total_seconds()) / 3600


def on_full_timetable(stations: xr.Dataset, background: xr.Dataset | None) -> xr.Dataset:
    """With the steps at which no station reports, out to the ends of any background. Uneven times stay as they are."""
    if (step := _step(stations)) is None:
        return stations
    times = stations[time := time_dim(stations)].values
    first, last = start, end = times.min(), times.max()
    if background is not None and "time" in background.coords and background.time.dtype.kind == "M":
        theirs = background.time.values
        if theirs.min() <= last and theirs.max() >= first:  # else it is refused later, with its dates
            start, end = min(first, theirs.min()), max(last, theirs.max())
    steps = range(-((first - start) // step), (end - first) // step + 1)
    if len(steps) == len(times):
        return stations
    if len(steps) * (stations.u.size // len(times)) > MAX_REPORTS:
        raise InputError(
            f"The record would have {len(steps):,} steps: too many. Use --start and --end, or a longer --interval."
        )
    return stations.reindex({time: first + np.asarray(steps) * step})


def tell_of_absent_steps(stations: xr.Dataset) -> None:
    if (step := _step(stations)) is not None:
        times = stations[time_dim(stations)].values
        if absent := np.ptp(times) // step + 1 - len(times):
            every = f"{step / np.timedelta64(1, 'm'):g}min"
            notice(f"{absent:,} steps are absent. To fill them too, first use resample(time={every!r}).asfreq().")


def _step(stations: xr.Dataset) -> np.timedelta64 | None:
    """Of the timetable, if the record keeps to one."""
    index = stations.indexes.get(time_dim(stations))
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2 or index.hasnans or not index.is_unique:
        return None
    intervals = np.diff(np.sort(index.values))
    step = intervals.min()
    return None if (intervals % step).any() or (intervals == step).mean() < _LEAST_REGULAR else step
