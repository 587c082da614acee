"""Tells the user what was read of station files."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.io.choices import Choice, indented, some, summary
from windfill.io.reports import Reports

Parts = list[tuple[str, Reports]]  # each with the name of its file


def kinds_of(parts: Parts) -> Parts:
    """Files that were understood alike, as one. Its rows hold only `u`, which says how many are usable."""
    groups: dict[str, Parts] = {}
    for name, reports in parts:
        groups.setdefault(summary(reports.understood), []).append((name, reports))
    kinds = []
    for (name, first), *others in groups.values():
        if others:
            every = [first, *(reports for _, reports in others)]
            rows = pd.concat([reports.rows[["u"]] for reports in every])
            first = Reports(rows, first.understood, sum((reports.dropped for reports in every), Counter()))
        kinds.append((name + (f" and {len(others)} more" if others else ""), first))
    return kinds


def refuse_if_unusable(parts: Parts) -> None:
    if not any(reports.rows.u.count() for _, reports in parts):
        name, reports = kinds_of(parts)[0]
        found = reports.losses() or "no rows"
        raise InputError(f"{name}: no usable wind report. Read {summary(reports.understood)}; found {found}.")


def tell(parts: Parts) -> None:
    """Say what was understood, once for each kind of file."""
    for name, reports in kinds_of(parts):
        dropped = f" Dropped {reports.losses()}." if reports.dropped else ""
        notice(f"{Path(name).name}: {reports.rows.u.count():,} usable reports; {summary(reports.understood)}.{dropped}")


def explained(parts: Parts) -> list[str]:
    """The same with the reasons, a line for each choice."""
    lines = []
    for name, reports in kinds_of(parts):
        dropped = f"; dropped {reports.losses()}" if reports.dropped else ""
        lines += [f"{Path(name).name}: {reports.rows.u.count():,} usable reports{dropped}"]
        lines += indented(reports.understood)
    return lines


def coverage(data: pd.DataFrame | xr.Dataset) -> list[Choice]:
    """Where and when the reports are."""
    lat, lon = (pd.unique(np.ravel(data[name])) for name in ("lat", "lon"))
    lat, lon = lat[~np.isnan(lat)], lon[~np.isnan(lon)]
    extent = f"latitude {_span(lat)}, longitude {_span(lon)}" if len(lat) and len(lon) else "no positions"
    choices = [Choice("extent", extent, summary=extent)]
    times = np.ravel(data["time"]) if "time" in data else np.array([])
    if len(times := times[~pd.isna(times)]):
        ends = np.array([times.min(), times.max()])
        dated = ends.dtype.kind == "M"
        period = " to ".join(dict.fromkeys(map(str, ends.astype("M8[m]") if dated else ends))) + " UTC" * dated
        choices.append(Choice("times", period, flag="--start, --end and --interval", summary=period))
    return choices + _moves(data)


def _moves(data: pd.DataFrame | xr.Dataset) -> list[Choice]:
    if isinstance(data, xr.Dataset):
        words = "the positions change with time, and each time has its own"
        return [Choice("moves", words, summary=words)] if data.lat.ndim > 1 else []
    if "station" not in data:
        # With no names, a track shows as far more positions than any one time has.
        most = data.time.value_counts().max() if "time" in data else len(data)
        words = "the positions change with time, and each counts as a station"
        return [Choice("moves", words, summary=words)] if len(data.drop_duplicates(["lat", "lon"])) > 2 * most else []
    places = data.groupby("station", observed=True)[["lat", "lon"]]
    moved = (places.max() > places.min()).any(axis=1)
    if not (names := [str(name) for name in moved.index[moved] if name]):
        return []
    words = f"the position of {some(names)} changes, and each position counts as a station"
    return [Choice("moves", words, summary=words)]


def _span(degrees: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(f"{value:.5g}" for value in (degrees.min(), degrees.max())))
