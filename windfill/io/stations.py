"""Station files of any form to one standard Dataset."""

from __future__ import annotations

import re
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import union_categoricals

from windfill.errors import InputError, notice
from windfill.io import instruments, series
from windfill.io.choices import Choice, indented, replaced, summary
from windfill.io.containers import BINARY_KINDS, PathLike, expand_paths, kind_of, naming, unpacked
from windfill.io.decoding import open_datasets
from windfill.io.reports import Reports, at_one_height, parse_interval, to_dataset
from windfill.io.series_account import elevation_choices, file_choices
from windfill.io.station_account import Parts, coverage, explained, refuse_if_unusable, tell
from windfill.io.tables.gazetteer import Gazetteer
from windfill.io.tables.loading import frame_table, read_places, read_tables
from windfill.io.tables.reading import table_reports
from windfill.io.tables.times import TimeOptions, parse_stamps
from windfill.io.tables.unused import told_apart
from windfill.schema.anemometers import ERROR, HEIGHT
from windfill.schema.calendars import are_dates, in_model_period
from windfill.schema.datasets import is_grid
from windfill.schema.positions import check_positions
from windfill.schema.winds import WindOptions

Source: TypeAlias = PathLike | Iterable[PathLike] | pd.DataFrame
Items: TypeAlias = list[Path | pd.DataFrame]
_NO_PERIOD = "The data have no dates along one dimension, so --start and --end cannot be used."
_STRAY_SHARE = 0.01  # more impossible longitudes than this are not placeholders or slips


def open_stations(
    source: Source,
    *,
    stations: PathLike | pd.DataFrame | None = None,
    units: str | None = None,
    direction_units: str | None = None,
    columns: Mapping[str, str] | None = None,
    height: float | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    interval: str | None = None,
    start: str | None = None,
    end: str | None = None,
    encoding: str | None = None,
    anemometer_height: float | None = None,
) -> xr.Dataset:
    """Read station winds from text tables, workbooks, netCDF or a DataFrame.

    The result has `u` and `v` in m/s on (time, station), with `lat` and `lon` on station and times in
    UTC. Data with no times have no time dimension. A unit or a date order is never guessed.

    Args:
        source: a path, a glob pattern, several of them, or a DataFrame.
        stations: a table of positions, for data that have none.
        units: of the speed or the components, where the file gives none or wrong ones.
        direction_units: "degrees", "tens of degrees" or "radians".
        columns: column names by role, such as `{"speed": "FF", "time": "when"}`.
        height: metres above the ground, where there are winds at several. The default is 10.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        timezone: of times that name none, such as "Europe/Paris" or "+01:00". The default is UTC.
        interval: between analysis times, such as "10min" or "3h". The nearest report wins. The
            default is an hour, unless the stations share a finer timetable.
        start, end: the first and the last analysis time to keep, in UTC. A bare `end` date counts whole.
        encoding: of a text file that is in neither Unicode nor Windows-1252.
        anemometer_height: in metres, of every station. It becomes a coordinate, as a column of that name
            does, and `infer` brings the winds to 10 m. The winds read here stay as they were measured.
    """
    wind = WindOptions(columns or {}, units, direction_units, height)
    time = TimeOptions(date_order, timezone)
    return StationReader(wind, time, stations, interval, start, end, encoding, anemometer_height).dataset(source)


def from_dataset(data: xr.Dataset) -> xr.Dataset:
    """The standard form of a user's own Dataset, of stations or a grid. Loose reports are grouped by time."""
    standard = series.standard_stations(data, WindOptions(in_memory=True))
    if is_grid(standard) or not series.is_one_row_a_report(standard):
        return standard
    rows = _located(series.dataset_reports(standard, TimeOptions(), []), None).rows
    return to_dataset(at_one_height(rows, None), None)


def told_dataset(data: xr.Dataset) -> xr.Dataset:
    """The same, for reports that go to a model: the user is told of elevations that it will not see."""
    standard = from_dataset(data)
    if not is_grid(standard) and (left_out := elevation_choices(data, standard)):
        notice(f"In the reports, {summary(left_out)}.")
    return standard


@dataclass(frozen=True)
class StationReader:
    """The options of `open_stations`, and what is done with them."""

    wind: WindOptions = field(default_factory=WindOptions)
    time: TimeOptions = field(default_factory=TimeOptions)
    stations: PathLike | pd.DataFrame | None = None
    interval: str | None = None
    start: str | None = None
    end: str | None = None
    encoding: str | None = None
    anemometer_height: float | None = None

    def __post_init__(self) -> None:
        if self.anemometer_height is not None:
            instruments.check_height(self.anemometer_height)

    def dataset(self, source: Source) -> xr.Dataset:
        """The reports by analysis time and station."""
        margin = np.timedelta64(parse_interval(self.interval or "1h") // 2, "ns")
        items = _items(source)
        if tidy := self._as_it_stands(items):
            data = self.within_period(tidy[0])
            notice(f"{tidy[1]}; {summary(tidy[2])}.")
            notice(f"Covering {summary(coverage(data))}.")
            return data
        return self.within_period(to_dataset(self._rows(items, margin), self.interval))

    def within_period(self, data: xr.Dataset) -> xr.Dataset:
        """The times from `start` to `end`."""
        if self.start is None and self.end is None:
            return data
        dated = (name for name in ("time", *data.dims) if name in data.coords and are_dates(data[name]))
        if (name := next(dated, None)) is None or data[name].ndim > 1:
            raise InputError(_NO_PERIOD)
        data = data if data[name].ndim else data.expand_dims([name])
        times = data[name].values
        inside = self._in_period(times) if times.dtype.kind == "M" else in_model_period(times, self.start, self.end)
        return data.isel({data[name].dims[0]: inside})

    def reports(self, source: Source) -> pd.DataFrame:
        """The usable reports, at their own times."""
        rows = self._rows(_items(source), np.timedelta64(0, "ns"))
        return rows[rows.u.notna()]

    def explain(self, source: Source) -> list[str]:
        """What the files are understood to hold: a line for each choice, with its reason and its flag."""
        items = _items(source)
        if tidy := self._as_it_stands(items):
            return [tidy[1], *indented(tidy[2] + coverage(self.within_period(tidy[0])))]
        parts = self._parts(items)
        return [*explained(parts), *indented(coverage(self._joined(parts, np.timedelta64(0, "ns"))))]

    def _as_it_stands(self, items: Items) -> tuple[xr.Dataset, str, list[Choice]] | None:
        """A lone netCDF file that is already by time and station keeps its dimensions, and is not loaded."""
        path = items[0]
        regrouped = self.interval or self.time.timezone or "time" in self.wind.columns
        if not isinstance(path, Path) or items[1:] or regrouped or self.stations is not None:
            return None
        with naming(path):
            if kind_of(path) not in BINARY_KINDS:
                return None
            raw = open_datasets(path)[0]
            small = raw.nbytes < 10**9
            data = series.standard_stations(raw.load() if small else raw.chunk("auto"), self.wind)
            series.refuse_grid(data)
            if not series.is_tidy(data):
                return None
            self._require_chosen(data.variables)
            choices = file_choices(raw, data, self.wind) + [series.time_choice(data)]
            data = series.labelled(data)
        if self.anemometer_height is not None:
            heights = np.full(data.sizes["station"], self.anemometer_height, float)
            data = data.assign_coords({HEIGHT: ("station", heights, instruments.ATTRIBUTES[HEIGHT])})
            choices = replaced(choices, self._one_height())
        return data, f"{path.name}: {data.sizes['station']:,} stations", choices

    def _rows(self, items: Items, margin: np.timedelta64) -> pd.DataFrame:
        parts = self._parts(items)
        tell(parts)
        rows = self._joined(parts, margin)
        notice(f"Covering {summary(coverage(rows))}.")
        return rows

    def _parts(self, items: Items) -> Parts:
        gazetteer = self._gazetteer()
        parts = []
        for item in items:
            name = "The DataFrame" if isinstance(item, pd.DataFrame) else item
            with naming(name):
                for reports in self._read(item):
                    reports = told_apart(_located(reports, gazetteer))
                    self._require_chosen(reports.rows)
                    if self.anemometer_height is not None:
                        reports = replace(reports, understood=replaced(reports.understood, self._one_height()))
                    parts.append((str(name), reports))
        if not parts:
            raise InputError(f"{items[0]}: the archive is empty.")
        if len({"time" in reports.rows for _, reports in parts}) > 1:
            raise InputError("Some of the files have times and some have none. Give them separately.")
        refuse_if_unusable(parts)
        return parts

    def _joined(self, parts: Parts, margin: np.timedelta64) -> pd.DataFrame:
        rows = at_one_height(_concatenated([reports.rows for _, reports in parts]), self.wind.height)
        if self.anemometer_height is not None:
            rows = rows.assign(**{HEIGHT: float(self.anemometer_height)})
        if self.start is None and self.end is None:
            return rows
        if "time" not in rows:
            raise InputError(_NO_PERIOD)
        return rows[self._in_period(rows.time.to_numpy(), margin)]

    def _one_height(self) -> Choice:
        return instruments.given(HEIGHT, self.anemometer_height, "--anemometer-height")

    def _require_chosen(self, found: Container[Hashable]) -> None:
        """These columns may be in the data or in the list of stations, but must be in one."""
        for role, name in self.wind.columns.items():
            if role in (HEIGHT, ERROR) and role not in found:
                where = "" if self.stations is None else ", here or in the table of stations"
                raise InputError(f"there is no column {name!r}{where}. Check --column {role}=NAME.")

    def _read(self, item: Path | pd.DataFrame) -> Iterator[Reports]:
        if isinstance(item, pd.DataFrame):
            yield table_reports(frame_table(item, self.wind), self.time)
            return
        for path in unpacked(item):
            if kind_of(path) not in BINARY_KINDS:
                tables = read_tables(path, self.wind, self.time, self.encoding)
                yield from (table_reports(table, self.time) for table in tables)
                continue
            raw = open_datasets(path)[0]
            data = series.standard_stations(raw, self.wind, placed_later=self.stations is not None)
            series.refuse_grid(data)
            yield series.dataset_reports(data, self.time, file_choices(raw, data, self.wind))

    def _gazetteer(self) -> Gazetteer | None:
        if self.stations is None:
            return None
        options = WindOptions({role: name for role, name in self.wind.columns.items() if role in (HEIGHT, ERROR)})
        if isinstance(self.stations, pd.DataFrame):
            return Gazetteer(read_places(self.stations, options), self.time)
        path = expand_paths(self.stations)[0]
        with naming(path):
            return Gazetteer(read_places(unpacked(path)[0], options, self.encoding), self.time)

    def _in_period(self, times: np.ndarray, margin: np.timedelta64 | int = 0) -> np.ndarray:
        inside = in_period(times, self.start, self.end, margin)
        if not inside.any():
            raise InputError(
                "No report falls in that period. "
                f"The data run from {times.min().astype('M8[m]')} to {times.max().astype('M8[m]')} UTC."
            )
        return inside


def in_period(times: np.ndarray, start: object, end: object, margin: np.timedelta64 | int = 0) -> np.ndarray:
    """Which times lie from `start` to `end`, each ISO 8601 or None. A bare `end` date counts whole."""
    inside = np.ones(len(times), bool)
    for name, text in (("start", start), ("end", end)):
        if text is None:
            continue
        (moment,), (offset,) = (
            parse_stamps([text], TimeOptions()) if re.match(r"\d{4}", str(text)) else ([np.datetime64("NaT")], [0])
        )
        if np.isnat(moment):
            raise InputError(f"The {name} {text!r} is not a time. Write it like 2024-03-01 or 2024-03-01T12:00.")
        moment -= np.timedelta64(int(np.nan_to_num(offset) * 60), "m")
        if name == "start":
            inside &= times >= moment - margin
        else:
            inside &= times <= moment + margin + np.timedelta64(
                86_399 * bool(re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(text))), "s"
            )
    return inside


def _located(reports: Reports, gazetteer: Gazetteer | None) -> Reports:
    """With positions from the table of stations, and without the reports that have none."""
    rows = reports.rows
    if gazetteer is not None:
        found = {}
        for role, listed in gazetteer.locate(rows).items():
            own = np.asarray(rows.get(role, np.nan), float)
            # The list corrects positions, but only a report knows which of a mast's instruments made it.
            first, second = (own, listed) if role in (HEIGHT, ERROR) else (listed, own)
            found[role] = np.where(np.isnan(first), second, first)
        kept = {topic for role, topic in ((HEIGHT, "height"), (ERROR, "report error")) if role in rows}
        understood = replaced(reports.understood, *(choice for choice in gazetteer.choices if choice.topic not in kept))
        rows, reports = rows.assign(**found), replace(reports, understood=understood)
    if not {"lat", "lon"} <= set(rows):
        raise InputError(
            "no latitude and longitude found. Give a table of station, lat and lon with --stations TABLE, or "
            "name them with --column lat=NAME."
        )
    lat, lon = rows.lat.to_numpy(), rows.lon.to_numpy()
    stray = np.abs(lon) > 360
    if 0 < stray.sum() <= _STRAY_SHARE * len(lon):
        lat, lon = np.where(stray, np.nan, lat), np.where(stray, np.nan, lon)
    try:
        check_positions(lat, lon)
    except InputError as error:
        raise InputError(f"line {rows.index[((np.abs(lat) > 90) | (np.abs(lon) > 360)).argmax()]}: {error}") from None
    reports, unplaced = replace(reports, rows=rows), np.isnan(lat + lon)
    reports.count(
        "of stations not in --stations" if gazetteer else "with no position", unplaced & rows.u.notna().to_numpy()
    )
    return reports.without(unplaced)


def _items(source: Source) -> Items:
    return [source] if isinstance(source, pd.DataFrame) else [*expand_paths(source)]


def _concatenated(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    blank = pd.Index([""], dtype=object)
    labels = [
        frame.station.array if "station" in frame else pd.Categorical.from_codes(np.zeros(len(frame), int), blank)
        for frame in frames
    ]
    joined = pd.concat([frame.drop(columns="station", errors="ignore") for frame in frames], ignore_index=True)
    return joined.assign(station=union_categoricals(labels))
