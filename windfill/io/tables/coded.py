"""Reports in a code of their own, with no header: NOAA's fixed-width ISD, and METAR."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice
from windfill.io.tables.times import TimeOptions, looks_like_date, parse_stamps

_ISD = re.compile(
    r"^[\s\"']*\d{4}(?P<station>\w{6}\d{5})(?P<date>\d{12}).(?P<latitude>[+-]\d{5})(?P<longitude>[+-]\d{6}).{5}"
    r"(?P<elevation>[+-]\d{4}).{9}(?P<wnd>\d{3}..\d{4}.)",
    re.M,
)
# The wind must follow the time: later groups of the same form are forecasts.
_METAR = re.compile(
    r"(?:(?:METAR|SPECI)\s+)?(?:COR\s+)?\b(?P<station>[A-Z][A-Z\d]{3})\s+(?P<day>\d\d)(?P<hour>\d\d)(?P<minute>\d\d)Z\b"
    r"(?:(?:\s+(?:AUTO|COR|CC[A-Z]|RTD))*\s+(?P<direction>\d{3}|VRB|///)(?P<speed>\d{2,3})(?:GP?\d{2,3})?"
    r"(?P<units>KT|MPS|KMH)\b)?",
    re.I,
)


def decoded(text: bytes, options: TimeOptions) -> tuple[pd.DataFrame, Choice] | None:
    """A table of the reports by line, if the text is in one of the codes."""
    head = text[:20_000].decode(errors="ignore")
    if not (_ISD.search(head) or _METAR.search(head)):
        return None
    lines = pd.Series(text.decode().split("\n"), dtype=object)
    lines.index += 1
    lines = lines[lines.str.strip() != ""]
    if _ISD.search(head):
        return _isd(lines), Choice("form", "NOAA ISD, in fixed widths", "its lines have that pattern")
    return _metar(lines, options), Choice("form", "METAR", "its lines have that pattern")


def _isd(lines: pd.Series) -> pd.DataFrame:
    """As NOAA's own CSV has it. A line that does not fit keeps a `wnd`, so that it is counted."""
    table = lines.str.extract(_ISD)
    return table.assign(
        date=table.date + "Z",
        latitude=table.latitude.astype(float) / 1000,
        longitude=table.longitude.astype(float) / 1000,
        wnd=table.wnd.fillna("?").str.replace(r"(...)(.)(.)(....)(.)", r"\1,\2,\3,\4,\5", regex=True),
    )


def _metar(lines: pd.Series, options: TimeOptions) -> pd.DataFrame:
    """A report has only the day of the month. The rest comes from the last date before it."""
    reports = lines.str.extractall(_METAR).droplevel("match")
    dates = lines.map(lambda line: _date_in(line[: match.start()] if (match := _METAR.search(line)) else line)).dropna()
    if dates.empty:
        raise InputError(
            "a METAR has no month or year. Put a date such as 2024/03/15 13:00 before each, or on the line above."
        )
    stamps = pd.Series(parse_stamps(list(dates), options)[0], dates.index).reindex(lines.index, method="ffill")
    stamps = stamps.loc[reports.index].dt.floor("D").to_numpy()
    day, hour, minute = (reports[name].to_numpy(int) for name in ("day", "hour", "minute"))
    time = np.full(len(reports), np.datetime64("NaT", "ns"))
    for shift in (-1, 0, 1):  # a report may be filed after midnight, or under a local date
        near = stamps + np.timedelta64(shift, "D")
        fits = (pd.DatetimeIndex(near).day == day) & (hour < 24) & (minute < 60)
        time[fits] = (near + (60 * hour + minute).astype("m8[m]"))[fits]
    table = reports[["station", "speed", "units"]].assign(time=pd.DatetimeIndex(time, tz="UTC"))
    return table.assign(direction=reports.direction.replace("000", "VRB"))  # north is 360


def _date_in(text: str) -> str | None:
    cells = [cell.strip(' "') for cell in (text.strip(" ,;\t|"), *re.split(r"[,;\t|]", text))]
    return next(filter(looks_like_date, cells), None)
