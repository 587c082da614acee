"""A Dataset's times, whether they carry a zone, follow a model's calendar or are WRF's text."""

from __future__ import annotations

import re
from collections.abc import Hashable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError

_STAMP = re.compile(
    r"(\d{4})(?:-?(\d\d)(?:-?(\d\d)(?:[T ](\d\d)(?::?(\d\d)(?::?(\d\d))?)?)?)?)? ?(Z|UTC|[+-]\d\d:?\d\d)?", re.I
)


def are_dates(values: xr.DataArray | xr.Variable) -> bool:
    """Whether the values are moments, in any calendar."""
    if values.dtype.kind != "O" or values.chunks or not values.size:
        return values.dtype.kind == "M"
    return hasattr(values.values.flat[0], "calendar")


def is_time(data: xr.Dataset, dim: Hashable) -> bool:
    return str(dim).lower() in ("time", "valid_time") or (dim in data.variables and are_dates(data.variables[dim]))


def in_utc(data: xr.Dataset) -> xr.Dataset:
    """With any times that carry a zone as plain ones in UTC."""
    for name, part in data.variables.items():
        is_object = part.dtype.kind == "O" and part.size and not part.chunks
        if getattr(part.dtype, "tz", None) or (is_object and getattr(part.values.flat[0], "tzinfo", None)):
            moments = pd.to_datetime(np.ravel(part.values), utc=True).tz_localize(None).to_numpy()
            plain = {name: xr.Variable(part.dims, moments.reshape(part.shape), part.attrs)}
            data = data.assign_coords(plain) if name in data.coords else data.assign(plain)
    return data


def with_wrf_dates(data: xr.Dataset) -> xr.Dataset:
    """With dates along WRF's `Time`, from the text in `Times` or else from the minutes in `XTIME`."""
    if "Time" not in data.dims or "Time" in data.variables:
        return data
    start = data.attrs.get("SIMULATION_START_DATE")
    if "Times" in data.variables and data.Times.dtype.kind in "SUO" and data.Times.dims[:1] == ("Time",):
        letters = data.Times.variable.compute(scheduler="synchronous").values.astype(str)
        dates = _wrf_dates(["".join(row) for row in letters.reshape(len(letters), -1)])
    elif start and "XTIME" in data.variables and data.XTIME.dtype.kind == "f":
        minutes = data.XTIME.variable.compute(scheduler="synchronous").values.astype(float)
        dates = _wrf_dates([start]) + np.round(minutes * 60).astype("m8[s]")
    else:
        return data
    return data.drop_vars(["Times", "XTIME"], errors="ignore").assign_coords(Time=dates)


def _wrf_dates(stamps: list[str]) -> np.ndarray:
    try:
        return np.array([stamp.strip().replace("_", "T") for stamp in stamps], "M8[s]")
    except ValueError as error:
        raise InputError(f"WRF's Times are not all dates ({error}). Give Time a coordinate of dates.") from None


def moment_among(times: np.ndarray, wanted: object) -> Any:
    """A date or its ISO 8601 text, in UTC and in the calendar of `times`. Raises ValueError if it has no such day."""
    if times.dtype.kind == "M":
        return pd.to_datetime(str(wanted), utc=True, format="ISO8601").tz_localize(None).to_datetime64()
    example = times.flat[0]
    if not hasattr(example, "calendar") or not (match := _STAMP.fullmatch(re.sub(r"\.0+\b", "", str(wanted)))):
        raise ValueError(wanted)
    *parts, zone = match.groups()
    names, least = ("year", "month", "day", "hour", "minute", "second"), (0, 1, 1, 0, 0, 0)
    fields = {name: int(part or low) for name, part, low in zip(names, parts, least, strict=True)}
    return example.replace(**fields, microsecond=0) - pd.Timestamp(f"2000-01-01 00:00{zone or 'Z'}").utcoffset()


def in_model_period(times: np.ndarray, start: str | None, end: str | None) -> np.ndarray:
    """Which times of a model's calendar lie from `start` to `end`. A bare `end` date counts whole."""
    try:
        first, last = (moment_among(times, text) if text else None for text in (start, end))
    except ValueError:
        raise InputError(
            f"The start and the end must be times of the calendar {times[0].calendar}, such as {stamp(times[0])}."
        ) from None
    if last and re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(end)):
        last += timedelta(seconds=86_399)
    if not (inside := (times >= (first or times.min())) & (times <= (last or times.max()))).any():
        raise InputError(
            f"No time falls in that period. The data run from {stamp(times.min())} to {stamp(times.max())}."
        )
    return np.asarray(inside)


def stamp(moment: Any) -> str:
    """A date of any calendar, to the minute."""
    text = str(np.datetime_as_string(moment, "m")) if isinstance(moment, np.datetime64) else moment.isoformat()[:16]
    return text.replace("T", " ")
