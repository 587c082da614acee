"""Reports at any minute, and their grouping into analysis times."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.io import instruments
from windfill.io.choices import Choice
from windfill.schema import cf
from windfill.schema.anemometers import ERROR, HEIGHT
from windfill.schema.datasets import MAX_REPORTS

_MEASURED = ("u", "v", "temperature", "pressure", ERROR)
_ATTRIBUTES = cf.ATTRIBUTES | instruments.ATTRIBUTES
_HOUR = pd.Timedelta("1h").value


@dataclass(frozen=True)
class Reports:
    """Rows of u, v and, where known, time, station, position, instrument, temperature and pressure."""

    rows: pd.DataFrame  # indexed by line
    understood: list[Choice]
    dropped: Counter[str] = field(default_factory=Counter)
    first_lines: dict[str, int] = field(default_factory=dict)
    unused: pd.DataFrame | None = None  # the table's other columns, row for row, until they have been checked

    def count(self, reason: str, affected: np.ndarray) -> None:
        """Note rows that are of no use."""
        if affected.any():
            self.dropped[reason] += int(affected.sum())
            self.first_lines.setdefault(reason, self.rows.index[affected.argmax()])

    def without(self, unwanted: np.ndarray) -> Reports:
        if not unwanted.any():
            return self
        return replace(self, rows=self.rows[~unwanted], unused=None if self.unused is None else self.unused[~unwanted])

    def losses(self) -> str:
        """Such as "2 with no position (first at line 7)"."""
        return ", ".join(
            f"{count:,} {reason}"
            + (
                f" (first at line {self.first_lines[reason]})"
                if reason in self.first_lines and "missing" not in reason
                else ""
            )
            for reason, count in self.dropped.items()
        )


def parse_interval(interval: str) -> int:
    """Nanoseconds, from text such as 10min or 3h."""
    try:
        length = pd.Timedelta(str(interval).lower().replace("d", "D") if str(interval)[-1:] in "dH" else interval).value
    except ValueError:
        length = 0
    if length < 10**9:
        raise InputError(f"The interval {interval!r} is not a length of time. Write it like 10min, 1h or 3h.")
    return int(length)


def is_mast(rows: pd.DataFrame, name: str = "level") -> bool:
    """Whether a station reports from several heights at once."""
    if name not in rows or rows[name].nunique() < 2:
        return False
    report = [key for key in ("station", "time", "lat", "lon") if key in rows]
    return not report or bool(rows.duplicated(report).sum() > rows.duplicated([*report, name]).sum())


def at_one_height(rows: pd.DataFrame, height_m: float | None) -> pd.DataFrame:
    """Of a mast's rows, only those of one height: by default, 10 m."""
    if name := next((name for name in ("level", HEIGHT) if is_mast(rows, name)), None):
        if not (wanted := (rows[name] - (height_m or 10)).abs() < 0.1).any():
            offered = ", ".join(f"{level:g}" for level in np.unique(rows[name].dropna())[:12])
            raise InputError(f"There are winds at several heights. Give --height one of: {offered}.")
        if name == HEIGHT:  # a station with one anemometer is of use whatever its height
            sites = [rows[key] for key in ("station", "lat", "lon") if key in rows]
            wanted |= rows[name].groupby(sites, observed=True).transform("nunique") < 2
        notice(f"Using the winds at {height_m or 10:g} m. Choose another height with --height.")
        rows = rows[wanted]
    return rows.drop(columns="level", errors="ignore")


def to_dataset(rows: pd.DataFrame, interval: str | None) -> xr.Dataset:
    """A standard Dataset on (time, station), in which the usable report nearest to each time wins."""
    station, sites = _stations(rows)
    usable, count = np.isfinite(rows.u.to_numpy()), len(sites)
    coords = {
        name: ("station", sites[name].to_numpy(), _ATTRIBUTES[name])
        for name in ("lat", "lon", "elevation", HEIGHT)
        if name in sites
    }
    coords["station"] = (
        "station",
        sites.station.to_numpy(object),
        {"long_name": "station", "cf_role": "timeseries_id"},
    )
    if "time" in rows:
        moment, moments = pd.factorize(rows.time.to_numpy("M8[ns]").view(np.int64), sort=True)
        step = parse_interval(interval) if interval else _usual_step(moments, len(rows) / count)
        times, slot = np.unique((moments + step // 2) // step * step, return_inverse=True)
        lateness = moments - times[slot]
        cell, miss = slot[moment] * count + station, (2 * np.abs(lateness) + (lateness > 0))[moment]
        coords["time"] = ("time", times.view("M8[ns]"), {})
        dims, shape = ["time", "station"], [len(times), count]
        if lateness.any():
            notice(
                f"Grouped into {len(times):,} analysis times, every {pd.Timedelta(step).total_seconds() / 60:g} "
                "min; see --interval."
            )
    elif len(rows) > 2 * count:
        raise InputError(
            "Stations have many reports each, but no time was found. Name its column with --column time=NAME."
        )
    else:
        cell, miss, dims, shape = station, np.zeros(len(rows), np.int64), ["station"], [count]
    if (size := int(np.prod(shape))) > MAX_REPORTS:
        raise InputError(
            f"{shape[0]:,} times at {count:,} stations pass the limit of {MAX_REPORTS:,}. "
            "Use --start and --end, or a longer --interval."
        )

    chosen = np.flatnonzero(usable)
    if not usable.all():
        cell, miss = cell[usable], miss[usable]
    values = {name: np.full(size, np.nan, np.float32) for name in _MEASURED if name in rows}
    for name, table in values.items():
        table[cell] = rows[name].to_numpy()[chosen]
    if np.isfinite(values["u"]).sum() < len(cell):
        _settle_rivals(values, rows, chosen, cell, miss)
    variables = {name: (dims, table.reshape(shape), _ATTRIBUTES[name]) for name, table in values.items()}
    return xr.Dataset(variables, coords, {"Conventions": "CF-1.11", "featureType": "timeSeries"})


def _settle_rivals(
    values: dict[str, np.ndarray], rows: pd.DataFrame, chosen: np.ndarray, cell: np.ndarray, miss: np.ndarray
) -> None:
    """Where several reports fall in one cell, keep the nearest in time; average those of the same minute."""
    rival, cells = pd.factorize(cell)
    least = np.full(len(cells), np.iinfo(np.int64).max)
    np.minimum.at(least, rival, miss)
    wins = miss == least[rival]
    for name, table in values.items():
        winners = rows[name].to_numpy()[chosen[wins]]
        with np.errstate(invalid="ignore"):
            table[cells] = np.bincount(rival[wins], np.nan_to_num(winners)) / np.bincount(
                rival[wins], np.isfinite(winners)
            )
    if ties := int(wins.sum()) - len(cells):
        worst = _worst(rows.iloc[chosen[wins]], rival[wins])
        notice(f"{ties:,} reports repeat another's station and time, and are averaged with it.{worst}")


def _worst(rows: pd.DataFrame, cell: np.ndarray) -> str:
    """Words on the cell with the most different winds, if any has more than one."""
    shared = np.bincount(cell)[cell] > 1
    rows = rows[shared].assign(cell=cell[shared]).drop_duplicates(["cell", "u", "v"])
    worst = rows[rows.cell == rows.cell.mode()[0]]
    if len(worst) == 1:
        return ""
    first = worst.iloc[0]
    station = first.get("station") or f"The station at {first.lat:g}, {first.lon:g}"
    when = f" at {first.time:%Y-%m-%d %H:%M}" if "time" in rows else ""
    return f" {station} has {len(worst):,} different winds{when}. Is a part of the time or the name missing?"


def _usual_step(moments: np.ndarray, reports_per_station: float) -> int:
    """An hour, unless the stations share a finer timetable."""
    if len(moments) == 1:
        return 1
    gap = int(np.diff(moments).min())
    shared = reports_per_station > 0.6 * len(moments) and not (moments % gap).any()
    return gap if shared and gap < _HOUR else _HOUR


def _stations(rows: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """A number for each row's station, and the stations. One that moves, even up its mast, counts as another."""
    named = rows.station.cat.codes.to_numpy() if "station" in rows else np.zeros(len(rows), np.int8)
    lat, lon = rows.lat.to_numpy(), rows.lon.to_numpy()
    number, first = _numbered(named)
    if (lat != lat[first][number]).any() or (lon != lon[first][number]).any():
        number, first = _numbered(number * np.int64(len(rows)) + pd.factorize(lat + 1j * lon)[0])
    if HEIGHT in rows:
        heights = rows[HEIGHT].groupby(number)
        # A height that is written once holds for the station's other rows.
        height = np.where(heights.transform("nunique") == 1, heights.transform("first"), rows[HEIGHT])
        number, first = _numbered(number * np.int64(len(rows) + 1) + pd.factorize(height)[0] + 1)
        rows = rows.assign(**{HEIGHT: height})
    sites = rows.iloc[first].reset_index(drop=True)
    names = sites.station.astype(object) if "station" in sites else pd.Series("", sites.index, dtype=object)
    names = names.where(names != "", [f"{a:.6g} {b:.6g}" for a, b in zip(sites.lat, sites.lon, strict=True)])
    repeat = names.groupby(names).cumcount()
    return number, sites.assign(station=names.where(repeat == 0, names + " (" + (repeat + 1).astype(str) + ")"))


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Distinct keys numbered as they appear, and where each first does."""
    number, distinct = pd.factorize(keys)
    first = np.empty(len(distinct), np.int64)
    first[number[::-1]] = np.arange(len(keys))[::-1]
    return number, first
