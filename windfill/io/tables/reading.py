"""Tables to reports: one row each, in standard units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from windfill.io.choices import Choice
from windfill.io.reports import Reports
from windfill.io.tables.clock import NO_TIME, row_times
from windfill.io.tables.extras import extra_fields
from windfill.io.tables.hemispheres import hemisphere_columns
from windfill.io.tables.places import (
    instrument_choices,
    instrument_fields,
    position_columns,
    station_fields,
    without_row_key,
)
from windfill.io.tables.providers import UNKNOWN
from windfill.io.tables.table import Table
from windfill.io.tables.times import TimeOptions
from windfill.io.tables.titles import title_facts
from windfill.io.tables.unused import unused_columns
from windfill.io.tables.wind_columns import table_winds


def table_reports(table: Table, options: TimeOptions) -> Reports:
    """The table's reports. Those with no usable wind stay, with NaN, and are counted."""
    titles = title_facts(table.heading)
    winds, faults, wind_choices = table_winds(table)
    times = row_times(table, titles, options)
    table = without_row_key(table, titles, times.values if times else None)
    fields = dict(zip("uv", winds, strict=True)) | station_fields(table, titles) | instrument_fields(table)
    extras, left_out = extra_fields(table, titles)
    fields |= extras
    if "level" in table.columns:
        fields["level"] = table.numbers("level")
    if times:
        fields["time"] = times.values
        faults = {"with no readable time": np.isnat(times.values) & np.isfinite(winds[0])} | faults
    rows = pd.DataFrame(fields, index=table.body.index, copy=False)
    hemispheres, dates_only = hemisphere_columns(table), bool(times and times.dates_only)
    unused, doubts = unused_columns(table, times.columns if times else {}, dates_only, hemispheres)
    understood = [
        *_form(table),
        *wind_choices,
        *instrument_choices(table, rows),
        *(times.choices if times else [NO_TIME]),
        *_sources(table, rows, hemispheres),
        *left_out,
        *doubts,
    ]
    reports = Reports(rows, understood, unused=unused)
    blank = np.isnan(winds[0])
    blank[blank] = table.body[blank].isna().all(axis=1).to_numpy() if len(rows) else []
    for reason, affected in faults.items():
        reports.count(reason, affected & ~blank)
    return reports.without(blank | np.isnat(times.values) if times else blank)


def _form(table: Table) -> list[Choice]:
    if table.provider is UNKNOWN or table.form:
        return table.form
    return [Choice("form", table.provider.name, f"it has the columns {', '.join(sorted(table.provider.signature))}")]


def _sources(table: Table, rows: pd.DataFrame, hemispheres: dict[str, int]) -> list[Choice]:
    """Where the stations' names and positions, and the extras, were found."""
    choices = []
    for role in ("station", "lat", "lon", "elevation", "temperature", "pressure"):
        column = table.columns.get(role) or (table.columns.get("name") if role == "station" else None)
        flag = f"--column {role}=NAME" + " or --stations TABLE" * (role in ("lat", "lon"))
        if column and role in ("lat", "lon"):
            answer = " + ".join(names := [table.heading.name_of(k) for k in position_columns(table, role, hemispheres)])
            choices.append(Choice(role, answer, column.reason, flag, f"{role} from {answer}" * (len(names) > 1)))
        elif column and role in rows:
            answer = column.name + (f", in {column.unit.name}" if column.unit else "")
            choices.append(Choice(role, answer, column.reason, flag, f"stations from {answer}" * (role == "station")))
        elif role in rows:
            choices.append(Choice(role, "from the lines around the table", "no column holds it", flag))
        elif column and not column.unit:
            choices.append(Choice(role, "not read", f"{column.name} has no known unit"))
        elif role == "station":
            choices.append(Choice(role, "told apart by position", "no column names them", flag))
    return choices
