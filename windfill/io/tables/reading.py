"""Tables to reports: one row each, in standard units."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.reports import Reports
from windfill.io.tables.cells import CALM, UNREADABLE, VARIABLE, by_distinct, is_missing_mark, numbers, unit_in_cells
from windfill.io.tables.clock import row_times
from windfill.io.tables.columns import NAMES_A_WIND, TEXT_ROLES, Column, assign_roles, heading_score, listed
from windfill.io.tables.layout import Heading, decimal_mark, find_heading, read_body
from windfill.io.tables.providers import Provider, provider_of
from windfill.io.tables.text import read_texts
from windfill.io.tables.times import TimeOptions
from windfill.io.tables.titles import Facts, listed_stations, title_facts
from windfill.schema.units import Unit, find_unit, parse_unit, plain
from windfill.schema.vocabulary import counts_backwards
from windfill.schema.winds import MAX_SPEED, WindOptions, from_speed_direction

_PLAUSIBLE = {"elevation": (-450, 8900), "temperature": (170, 340), "pressure": (30_000, 110_000)}
_SIGNS = {"n": 1, "e": 1, "s": -1, "w": -1}
_DEGREES = Unit("degrees", 1)


@dataclass(frozen=True)
class Table:
    """A heading, the body's columns by position, and the roles that they have."""

    heading: Heading
    body: pd.DataFrame
    columns: dict[str, Column]

    @property
    def provider(self) -> Provider:
        return provider_of(self.heading.names)

    def numbers(self, role: str) -> np.ndarray:
        column = self.columns[role]
        return numbers(self.body[column.index], role, column.unit, decimal_mark(self.heading))

    def labels(self, role: str) -> pd.Categorical:
        """A column as trimmed text; blank where missing."""
        return _labels(self.body[self.columns[role].index])


def read_tables(path: Path, options: WindOptions, encoding: str | None) -> Iterator[Table]:
    """The file's table, or the sheets of a workbook that look most like one."""
    score = partial(heading_score, chosen=options.columns)
    found = [(text, heading) for text in read_texts(path, encoding) if (heading := find_heading(text, score))]
    if not found:
        raise InputError(
            "no table of winds found. "
            "It needs a line of column names, such as lat, lon, speed (m/s), direction, and rows below."
        )
    with_wind = [(text, heading) for text, heading in found if score(heading.names) >= NAMES_A_WIND]
    for text, heading in with_wind or [max(found, key=lambda pair: score(pair[1].names))]:
        columns = assign_roles(heading, options)
        as_text = {column.index for role, column in columns.items() if role in TEXT_ROLES}
        yield _unpacked(Table(heading, read_body(text, heading, as_text), columns), options)


def frame_table(frame: pd.DataFrame, options: WindOptions, units: list[str] | None = None) -> Table:
    """A DataFrame as a table. `units` are those of its columns."""
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    sample = [[_label(cell) for cell in row] for row in frame.head(100).to_numpy(object)]
    heading = Heading(names, units or [""] * len(names), sample=sample)
    body = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return _unpacked(Table(heading, body, assign_roles(heading, options)), options)


def table_reports(table: Table, options: TimeOptions) -> Reports:
    """The table's reports. Those with no usable wind stay, with NaN, and are counted."""
    titles, rows = title_facts(table.heading), len(table.body)
    winds, faults, words = _winds(table)
    fields = dict(zip("uv", winds, strict=True)) | station_fields(table, titles)
    for role in ("temperature", "pressure"):
        if role in table.columns and (unit := table.columns[role].unit):
            fields[role] = _plausible(unit.convert(table.numbers(role)), role)
    if "level" in table.columns:
        fields["level"] = table.numbers("level")
    if timed := row_times(table.body, table.heading, table.columns, titles.get("zone", ("", None))[1], options):
        fields["time"] = timed[0]
        words.append(f"time from {timed[1]}")
        faults = {"with no readable time": np.isnat(timed[0]) & np.isfinite(winds[0])} | faults
    reports = Reports(pd.DataFrame(fields, index=table.body.index, copy=False), words)
    blank = np.isnan(winds[0])
    blank[blank] = table.body[blank].isna().all(axis=1).to_numpy() if rows else []
    for reason, affected in faults.items():
        reports.count(reason, affected & ~blank)
    return reports.without(blank | np.isnat(timed[0]) if timed else blank)


def station_fields(table: Table, titles: Facts) -> dict[str, object]:
    """Names and positions, from columns or else from the lines above the table."""
    fields: dict[str, object] = {}
    for role in ("name", "station"):  # an identifier beats a name
        if role in table.columns:
            fields["station"] = table.labels(role)
        elif role in titles and "name" not in table.columns:
            fields["station"] = pd.Categorical.from_codes(
                np.zeros(len(table.body), np.int8), pd.Index([titles[role][1]], dtype=object)
            )
    each = listed_stations(table.heading) if "station" in table.columns else {}
    for role in ("lat", "lon", "elevation"):
        if role in table.columns:
            label, values, unit = table.columns[role].name, table.numbers(role), table.columns[role].unit
        elif role in titles or any(role in facts for facts in each.values()):
            label, text = titles.get(role) or next(facts[role] for facts in each.values() if role in facts)
            unit = find_unit(label, role) or unit_in_cells([text], role)
            if role in titles:
                cells = pd.Series(text, table.body.index, object)
            else:
                cells = pd.Series(table.labels("station"), dtype=object).map(
                    {name: facts[role][1] for name, facts in each.items() if role in facts}
                )
            values = numbers(cells, role, unit, decimal_mark(table.heading))
        else:
            continue
        if role == "elevation":
            fields |= {role: _plausible(unit.convert(values), role)} if unit else {}
            continue
        missing = (values < -1e20) | (is_missing_mark(values) & (np.abs(values) > (90 if role == "lat" else 360)))
        if role in table.columns:
            values = _with_neighbours(table, role, values)
        fields[role] = np.where(missing, np.nan, -np.abs(values) if counts_backwards(label) else values)
    return fields


def _with_neighbours(table: Table, role: str, degrees: np.ndarray) -> np.ndarray:
    """Degrees with any minutes, seconds and hemisphere from the columns that follow."""
    letters = "ns" if role == "lat" else "ew"
    for k in range(table.columns[role].index + 1, len(table.heading.names)):
        examples = {plain(cell) for cell in table.heading.examples(k)}
        if part := re.fullmatch(rf"({role}[a-z]*)[\W_]*(min|sec)[a-z]*\W*", plain(table.heading.names[k])):
            extra = numbers(table.body[k], "minute", None, ".") / (60 if part[2] == "min" else 3600)
            degrees = degrees + np.copysign(np.where((extra >= 0) & (extra < 1), extra, np.nan), degrees)
        elif examples and examples <= set(letters) and all(c.index != k for c in table.columns.values()):
            signs = by_distinct(table.body[k], lambda cells: [_SIGNS.get(plain(c), np.nan) for c in cells], np.nan)
            return np.asarray(np.abs(degrees) * signs)
        else:
            break
    return degrees


def _winds(table: Table) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, np.ndarray], list[str]]:
    """u and v; the rows that each kind of fault spoils; and a few words on what was read."""
    columns = table.columns
    roles = ("u", "v") if {"u", "v"} & set(columns) else ("speed", "direction")
    if missing := [role for role in roles if role not in columns]:
        present = [f"{columns[role].name!r} is the {role}, but " for role in roles if role in columns]
        wanted = "wind (speed and direction, or u and v)" if len(missing) == 2 else missing[0]
        raise InputError(
            f"{''.join(present)}no column holds the {wanted}, so no wind vector can be made. "
            f"If one does, name it with --column {missing[0]}=NAME. The columns are: {listed(table.heading)}."
        )
    raw = {role: table.numbers(role) for role in roles}
    unreadable = (raw[roles[0]] == UNREADABLE) | (raw[roles[1]] == UNREADABLE)
    first, words = _speeds(table, roles[0], raw[roles[0]], roles[1])
    if roles[0] == "u":
        second, more = _speeds(table, "v", raw["v"], "u")
        possible = first * first + second * second <= MAX_SPEED**2
        u, v, aimless = (
            np.where(possible, first, np.nan),
            np.where(possible, second, np.nan),
            np.zeros(len(first), bool),
        )
    else:
        degrees, unit = _directions(table, raw["direction"])
        first = np.where((raw["direction"] == CALM) & ~(first > 0.6), 0, first)
        speed, bearing = (pd.Series(part.astype(np.float32), copy=False) for part in (first, degrees))
        u, v = (part.to_numpy() for part in from_speed_direction(speed, bearing, columns["direction"].towards))
        aimless = np.isnan(u) & (first > 0) & (first <= MAX_SPEED) & ~unreadable
        more = (
            f"direction from {columns['direction'].name} "
            f"({unit.name}{', blowing to' if columns['direction'].towards else ''})"
        )
    spoilt = np.isnan(u)
    faults = {
        "with an unreadable wind": spoilt & unreadable,
        "with a variable or missing direction": aimless,
        "with a missing or impossible wind": spoilt & ~unreadable & ~aimless,
    }
    if (rejected := _rejected(table) & ~spoilt).any():
        u, v = np.where(rejected, np.nan, u), np.where(rejected, np.nan, v)
        faults["that failed the provider's quality checks"] = rejected
    return (u, v), faults, [words, more]


def _rejected(table: Table) -> np.ndarray:
    """The rows whose wind the provider's quality codes mark as bad."""
    lower, rejected = [plain(name) for name in table.heading.names], np.zeros(len(table.body), bool)
    for quality in table.provider.quality:
        if quality.column in lower:
            rejected |= _labels(table.body[lower.index(quality.column)]).isin(quality.rejected)
    return rejected


def _speeds(table: Table, role: str, raw: np.ndarray, partner: str) -> tuple[np.ndarray, str]:
    """A speed or a component in m/s."""
    column = table.columns[role]
    shares = partner != "direction" and not re.search(r"[(\[]", column.name)  # "u (m/s), v"
    unit = column.unit or (table.columns[partner].unit if shares else None)
    if unit:
        factor, name = np.float64(unit.factor), unit.name
    elif "units" in table.columns:
        cells = table.body[table.columns["units"].index]
        factor = by_distinct(
            cells, lambda texts: [(parse_unit(text, role) or Unit("", np.nan)).factor for text in texts], np.nan
        )  # type: ignore[assignment]
        name = f"unit from {table.columns['units'].name}"
        if (unknown := np.isnan(factor) & (raw > -1e20) & (raw != 0)).any():
            raise InputError(
                f"line {cells.index[unknown][0]} has the unknown unit {cells[unknown].iloc[0]!r}. "
                "Mend it, or give --units."
            )
    else:
        raise InputError(
            f"the unit of {column.name!r} is not given, or is unknown. Name it with --units: m/s, knots, km/h or mph."
        )
    speeds, marked = raw * factor, is_missing_mark(raw)
    marked[marked] = np.abs(speeds[marked]) > 40  # 99 km/h is a real wind
    speeds[marked | (raw < -1e20)] = np.nan
    speeds[(raw == 0) | (raw == CALM)] = 0
    return speeds, f"{role} from {column.name} ({name})"


def _directions(table: Table, raw: np.ndarray) -> tuple[np.ndarray, Unit]:
    column = table.columns["direction"]
    written = " ".join([*re.findall(r"[(\[](.*)[)\]]", column.name), table.heading.units[column.index]])
    real = raw[:100_000]
    real = real[(real >= 0) & (real <= 360) & (real != 99)]
    # Many reports, all from within 36 degrees of north, are more likely in another unit.
    suspicious = len(real) >= 20 and real.max() <= 36 and len(np.unique(real)) > 5
    if column.unit is None and (suspicious or re.search(r"\b(gon|mils?|points|sectors?|oct)", plain(written))):
        raise InputError(
            f"{column.name!r} may not be in degrees. "
            "Name its unit with --direction-units: degrees, 'tens of degrees' or radians."
        )
    unit = column.unit or _DEGREES
    variable = (raw == VARIABLE) | (raw == 0) & table.provider.zero_is_variable
    return np.where(variable, np.nan, unit.convert(raw)), unit


def _unpacked(table: Table, options: WindOptions) -> Table:
    """With any column that packs several values split up."""
    if not (packed := table.provider.packed):
        return table
    lower = [plain(name) for name in table.heading.names]
    parts = pd.concat(
        [table.body[lower.index(name)].astype(str).str.extract(pattern) for name, pattern in packed.items()],
        axis=1,
    )
    names = [*table.heading.names, *parts.columns]
    heading = replace(table.heading, names=names, units=[*table.heading.units, *[""] * parts.shape[1]])
    body = pd.concat([table.body.iloc[:, : len(lower)], parts], axis=1).set_axis(range(len(names)), axis=1)
    return Table(heading, body, assign_roles(heading, options))


def _plausible(values: np.ndarray, role: str) -> np.ndarray:
    low, high = _PLAUSIBLE[role]
    return np.where((values > low) & (values < high), values, np.nan)


def _labels(cells: pd.Series) -> pd.Categorical:
    codes, distinct = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([*map(_label, distinct), ""], object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(texts, dtype=object))


def _label(cell: object) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
