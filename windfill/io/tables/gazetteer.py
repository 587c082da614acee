"""Tables of places: the positions of stations, and lists of target points."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.io import instruments
from windfill.io.choices import Choice, summary
from windfill.io.containers import PathLike, expand_paths, naming, unpacked
from windfill.io.tables.cells import loose_label
from windfill.io.tables.columns import listed
from windfill.io.tables.extras import elevation_field
from windfill.io.tables.loading import read_places
from windfill.io.tables.places import instrument_choices, instrument_fields, station_fields
from windfill.io.tables.table import Table
from windfill.io.tables.times import NAT, TimeOptions, parse_stamps
from windfill.schema.cf import ATTRIBUTES
from windfill.schema.positions import check_positions
from windfill.schema.winds import WindOptions

_POSITION = ("lat", "lon", "elevation")


class Gazetteer:
    """Where each station is, and since when if it has moved."""

    def __init__(self, table: Table, options: TimeOptions) -> None:
        elevations, left_out = elevation_field(table, {})
        fields = station_fields(table, {}) | elevations
        if not {"station", "lat", "lon"} <= set(fields):
            raise InputError(
                f"a table of stations needs the columns station, lat and lon. It has: {listed(table.heading)}."
            )
        self.places = pd.DataFrame(
            {role: fields[role] for role in _POSITION if role in fields} | instrument_fields(table)
        )
        self.choices = [
            *(
                Choice(role, "from --stations", "it comes before the file's own")
                for role in _POSITION
                if role in fields
            ),
            *(choice for choice in instrument_choices(table, self.places) if choice != instruments.ASSUMED_HEIGHT),
        ]
        if left_out:
            words = f"in --stations, {summary(left_out)}"
            self.choices.append(Choice("stations' unused elevation", words, summary=words))
        if zone := table.columns.get("zone"):  # providers list local zones beside data in UTC
            words = f"{zone.name} in --stations is not applied to the times"
            self.choices.append(Choice("stations' zones", words, flag="--timezone", summary=words))
        check_positions(self.places.lat.to_numpy(), self.places.lon.to_numpy())
        self.since = np.full(len(self.places), NAT)
        if "since" in table.columns:
            self.since = parse_stamps(list(table.labels("since")), options)[0]
        self._rows: dict[str, list[int]] = {}
        self._loose_rows: dict[str, list[int]] = {}
        located = self.places[["lat", "lon"]].notna().all(axis=1).to_numpy()
        for role in ("name", "station"):
            labels = pd.Series(table.labels(role), dtype=object)[located] if role in table.columns else pd.Series()
            for index, spelling in ((self._rows, labels), (self._loose_rows, labels.map(loose_label))):
                index |= {str(label): list(rows) for label, rows in spelling.groupby(spelling).groups.items() if label}

    def locate(self, reports: pd.DataFrame) -> Mapping[str, np.ndarray]:
        """Each report's position and instrument, NaN for a station that the table lacks."""
        row = np.full(len(reports), -1)
        if "station" not in reports:
            if len(self.places) > 1:
                raise InputError(
                    "no column names the station, so --stations cannot be matched. Name it with --column station=NAME."
                )
            row[:] = 0
        groups = reports.groupby("station", observed=True).indices if "station" in reports else {}
        for label, where in groups.items():
            rows = np.array(self._rows.get(str(label)) or self._loose_rows.get(loose_label(str(label)), [-1]))
            if (
                len(rows) == 1
                or len(self.places.iloc[rows].drop(columns="elevation", errors="ignore").drop_duplicates()) == 1
            ):
                row[where] = rows[-1]
            elif "time" in reports and not np.isnat(self.since[rows]).any():
                rows = rows[np.argsort(self.since[rows])]
                row[where] = rows[
                    np.maximum(np.searchsorted(self.since[rows], reports.time.to_numpy()[where], "right") - 1, 0)
                ]
            else:
                raise InputError(
                    f"the table of stations has {label!r} at several places or heights. "
                    "Keep one, or add a column valid_from."
                )
        return {role: np.append(values, np.nan)[row] for role, values in self.places.items()}


def open_points(source: PathLike) -> xr.Dataset:
    """A table of places as a target, in its own order and with its names."""
    path = expand_paths(source)[0]
    with naming(path):
        table = read_places(unpacked(path)[0], WindOptions())
        elevations, left_out = elevation_field(table, {})
        fields = station_fields(table, {}) | elevations
        if not {"lat", "lon"} <= set(fields):
            raise InputError(f"a table of points needs the columns lat and lon. It has: {listed(table.heading)}.")
        rows = pd.DataFrame(fields, table.body.index)[table.body.notna().any(axis=1)]
        if (unplaced := rows.lat.isna() | rows.lon.isna()).any():
            raise InputError(f"line {unplaced.idxmax()} has no readable position. Mend or remove it.")
        check_positions(rows.lat.to_numpy(), rows.lon.to_numpy())
    if left_out:
        notice(f"{path.name}: {summary(left_out)}.")
    coords = {name: ("station", rows[name].to_numpy(), ATTRIBUTES[name]) for name in _POSITION if name in rows}
    return xr.Dataset(coords=coords | ({"station": rows.station.to_numpy(object)} if "station" in rows else {}))
