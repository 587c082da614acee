"""The region store's format: a grid with a disc in its attributes and a split along its times."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.geo.discs import Disc
from windfill.schema.calendars import moment_among

SPLITS = ("train", "validation", "test")
BLOCK_DAYS = 7.0
_PATTERN = np.array([0, 0, 1, 2], np.int8)  # half for training, as in the paper


def disc_attributes(disc: Disc) -> dict[str, Any]:
    return {"region_lat": disc.lat, "region_lon": disc.lon, "region_radius_km": disc.radius_km}


def disc_of(region: xr.Dataset) -> Disc:
    if "region_radius_km" not in region.attrs or "split" not in region.variables:
        raise InputError("it is not a region. Make one with windfill era5 cut.")
    return Disc(*(float(region.attrs[f"region_{name}"]) for name in ("lat", "lon", "radius_km")))


def split_by_time(times: np.ndarray, block_days: float = BLOCK_DAYS, only: str | None = None) -> xr.Variable:
    """Deal blocks of time to training, training, validation and test in turn.

    Blocks count from 1970, so a time keeps its split when the archive grows. An archive too short to
    reach all three splits is cut into quarters instead. `only` puts everything into one split.
    """
    if only not in (None, *SPLITS) or not block_days > 0:
        raise InputError(f"A split is one of {', '.join(SPLITS)}, and blocks must be longer than 0 days.")
    if only:
        split = np.full(len(times), SPLITS.index(only), np.int8)
    else:
        days = _days(times)
        blocks = (days // block_days).astype(int)
        if len(np.unique(blocks % 4)) < 4:
            blocks = (4 * np.argsort(np.argsort(times)) + 3) // len(times)
        split = _PATTERN[blocks % 4]
    attrs = {
        "long_name": "part of the data",
        "flag_values": np.arange(3, dtype=np.int8),
        "flag_meanings": " ".join(SPLITS),
    }
    return xr.Variable("time", split, attrs)


def _days(times: np.ndarray) -> np.ndarray:
    """Since 1970 in the times' own calendar, or 0 where they are no dates."""
    if times.dtype.kind == "M":
        return np.asarray((times - np.datetime64(0, "s")) / np.timedelta64(1, "D"))
    if not hasattr(times[0], "calendar"):
        return np.zeros(len(times))
    return np.array([elapsed.total_seconds() / 86_400 for elapsed in times - moment_among(times, "1970-01-01")])


def hours_in(region: xr.Dataset, split: str) -> np.ndarray:
    """Positions along `time`."""
    return np.flatnonzero(region.split.values == SPLITS.index(split))
