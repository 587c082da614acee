"""What to ask the Climate Data Store for: one request a month, or two across the antimeridian."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from windfill.errors import InputError
from windfill.geo.regular import Box

DATASET = "reanalysis-era5-single-levels"
VARIABLES = {
    "u10": "10m_u_component_of_wind",
    "v10": "10m_v_component_of_wind",
    "t2m": "2m_temperature",
    "sp": "surface_pressure",
}
STEP_DEGREES = 0.25
_FIRST_DAY = pd.Timestamp("1940-01-01")
_LAG = pd.Timedelta(days=6)  # the service drops newer days without a word


@dataclass(frozen=True)
class Month:
    """Consecutive days of one month over a box whose edges are on ERA5's grid."""

    box: Box
    first: pd.Timestamp
    last: pd.Timestamp

    @property
    def stem(self) -> str:
        """What the names of all files of this month and box begin with."""
        west, south, east, north = self.box
        return f"era5_{west:g}_{south:g}_{east:g}_{north:g}_{self.first:%Y-%m}"

    @property
    def name(self) -> str:
        return f"{self.stem}_{self.first:%d}-{self.last:%d}.nc"

    @property
    def hours(self) -> pd.DatetimeIndex:
        return pd.date_range(self.first, self.last + pd.Timedelta(hours=23), freq="h")

    def requests(self) -> list[dict[str, Any]]:
        west, south, east, north = self.box
        spans = [(west, east)] if east <= 180 else [(west, 180 - STEP_DEGREES), (-180.0, east - 360)]
        shared = {
            "product_type": ["reanalysis"],
            "variable": list(VARIABLES.values()),
            "year": [f"{self.first:%Y}"],
            "month": [f"{self.first:%m}"],
            "day": [f"{day:02}" for day in range(self.first.day, self.last.day + 1)],
            "time": [f"{hour:02}:00" for hour in range(24)],
            "data_format": "netcdf",
            "download_format": "unarchived",
        }
        return [shared | {"area": [north, left, south, right]} for left, right in spans]


def plan(box: Box, start: str, end: str, months: Collection[int] | None = None) -> list[Month]:
    """The months from `start` to `end`, each a year, a month or a day in ISO form, and taken whole."""
    first, last = _period(start).start_time, _period(end).end_time.normalize()
    newest = pd.Timestamp.now("UTC").tz_localize(None).normalize() - _LAG
    if last > newest:
        raise InputError(f"{end} is too recent: ERA5 comes about 5 days late. End on {newest:%Y-%m-%d} or before.")
    if not _FIRST_DAY <= first <= last:
        raise InputError(f"The period {start} to {end} must run forwards, from 1940 on.")
    if not set(months or ()) <= set(range(1, 13)):
        raise InputError(f"Months are numbers from 1 to 12, not {months}.")
    periods = [period for period in pd.period_range(first, last, freq="M") if not months or period.month in months]
    if not periods:
        raise InputError(f"None of the months {months} lies between {start} and {end}.")
    return [
        Month(_on_grid(box), max(first, period.start_time), min(last, period.end_time.normalize()))
        for period in periods
    ]


def _period(text: str) -> pd.Period:
    try:
        if re.fullmatch(r"[12]\d{3}(-\d\d){0,2}", str(text)):
            return pd.Period(str(text))
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. Write it like 2018, 2018-12 or 2018-12-31.")


def _on_grid(box: Box) -> Box:
    west, south = (math.floor(edge / STEP_DEGREES) * STEP_DEGREES for edge in box[:2])
    east, north = (math.ceil(edge / STEP_DEGREES) * STEP_DEGREES for edge in box[2:])
    if east - west >= 360 - STEP_DEGREES:
        return -180.0, south, 180 - STEP_DEGREES, north
    shift = (west + 180) // 360 * 360
    return west - shift, south, east - shift, north
