"""A table's wind, as u and v in m/s."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice, convention, replaced
from windfill.io.tables.cells import CALM, UNREADABLE, VARIABLE, is_missing_mark, label, loose_label
from windfill.io.tables.columns import Column, name_meanings
from windfill.io.tables.providers import key
from windfill.io.tables.table import Table
from windfill.io.tables.titles import title_facts
from windfill.io.tables.unit_columns import check_unit_columns, factors
from windfill.schema.units import Unit, find_unit, plain
from windfill.schema.vocabulary import WIND_ROLES
from windfill.schema.winds import MAX_SPEED, MISSING_DIRECTIONS, from_speed_direction

_DEGREES = Unit("degrees", 1)


def table_winds(table: Table) -> tuple[tuple[np.ndarray, np.ndarray], dict[str, np.ndarray], list[Choice]]:
    """u and v; the rows that each kind of fault spoils; and what was read."""
    columns = table.columns
    roles = ("u", "v") if "u" in columns else ("speed", "direction")
    raw = {role: table.numbers(role) for role in roles}
    unreadable = (raw[roles[0]] == UNREADABLE) | (raw[roles[1]] == UNREADABLE)
    _refuse_second_table(table, unreadable)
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
        with np.errstate(over="ignore"):  # infinity is as impossible a wind
            speed, bearing = (pd.Series(part.astype(np.float32), copy=False) for part in (first, degrees))
        u, v = (part.to_numpy() for part in from_speed_direction(speed, bearing, columns["direction"].towards))
        aimless = np.isnan(u) & (first > 0) & (first <= MAX_SPEED) & ~unreadable
        more = _direction_choices(columns["direction"], unit)
    spoilt = np.isnan(u)
    faults = {
        "with an unreadable wind": spoilt & unreadable,
        "with a variable or missing direction": aimless,
        "with a missing or impossible wind": spoilt & ~unreadable & ~aimless,
    }
    if (rejected := _rejected(table) & ~spoilt).any():
        u, v = np.where(rejected, np.nan, u), np.where(rejected, np.nan, v)
        faults["that failed the provider's quality checks"] = rejected
    return (u, v), faults, replaced(words, *more)


def _rejected(table: Table) -> np.ndarray:
    """The rows whose wind the provider's quality codes mark as bad."""
    lower, rejected = [key(name) for name in table.heading.names], np.zeros(len(table.body), bool)
    for quality in table.provider.quality:
        if quality.column in lower:
            codes = table.labels_at(lower.index(quality.column))
            respelt = [
                code for code in codes.categories if code[:1].isdigit() and loose_label(code) in quality.rejected
            ]
            rejected |= codes.isin([*quality.rejected, *respelt])
    return rejected


def _speeds(table: Table, role: str, raw: np.ndarray, partner: str) -> tuple[np.ndarray, list[Choice]]:
    """A speed or a component in m/s."""
    column = table.columns[role]
    shares = partner != "direction" and not re.search(r"[(\[]", column.name)  # "u (m/s), v"
    unit = column.unit or (table.columns[partner].unit if shares else None)
    doubts = []
    if unit and (table.options.units or "units" not in table.options.columns):
        doubts = check_unit_columns(table, role, unit, raw)
        factor, name = np.float64(unit.factor), unit.name
        reason = column.unit_reason or f"as for {table.columns[partner].name}"
    elif "units" in table.columns:
        cells = table.body[table.columns["units"].index]
        factor = factors(cells, role)  # type: ignore[assignment]
        factor = np.where(cells.isna(), unit.factor, factor) if unit else factor  # type: ignore[assignment]
        name, reason = f"unit from {table.columns['units'].name}", "each row has its own"
        if (unknown := np.isnan(factor) & (raw > -1e20) & (raw != 0)).any():
            fault = f"the unknown unit {text!r}" if (text := label(cells[unknown].iloc[0])) else "no unit"
            raise InputError(f"line {cells.index[unknown][0]} has {fault}. Mend it, or give --units.")
    else:
        raise InputError(
            f"the unit of {column.name!r} is not given, or is unknown. Name it with --units: m/s, knots, km/h or mph."
        )
    speeds, marked = raw * factor, is_missing_mark(raw)
    marked[marked] = np.abs(speeds[marked]) > 40  # 99 km/h is a real wind
    speeds[marked | (raw < -1e20)] = np.nan
    speeds[(raw == 0) | (raw == CALM)] = 0
    return speeds, [
        Choice(
            role, column.name, column.reason, f"--column {role}=NAME", f"{role} from {_with_unit(column, role, name)}"
        ),
        Choice(f"unit of {role}", name, reason, "--units"),
        *doubts,
    ]


def _with_unit(column: Column, role: str, unit: str) -> str:
    """A column's name, and its unit unless the name says the same."""
    written = find_unit(column.name, role)
    return column.name if written and written.name == unit else f"{column.name} ({unit})"


def _direction_choices(column: Column, unit: Unit) -> list[Choice]:
    sense = convention(column.name, column.towards, column.sense_reason, in_summary=False)
    words = f"direction from {_with_unit(column, 'direction', unit.name)}, {sense.answer}"
    return [
        Choice("direction", column.name, column.reason, "--column direction=NAME", words),
        Choice("unit of direction", unit.name, column.unit_reason or "no other is stated", "--direction-units"),
        sense,
    ]


def _refuse_second_table(table: Table, unreadable: np.ndarray) -> None:
    """Rows below another header may have other columns, units or positions. A mere repeat of the header is harmless."""
    names = [plain(name) for name in table.heading.names]
    for line, *cells in table.body[unreadable].iloc[:1000, : len(names)].itertuples():
        row = [label(cell) for cell in cells]
        if sum(meaning.role in WIND_ROLES for meaning in name_meanings(row).values()) < 2:
            continue
        by_titles = {"station", "name", "lat", "lon"} & (set(title_facts(table.heading)) - set(table.columns))
        if by_titles or [plain(cell).lstrip("#% ") for cell in row] != names:
            raise InputError(f"line {line} begins another table. Put each table in a file of its own.")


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
    return _from_zero(np.where(variable, np.nan, unit.convert(raw))), unit


def _from_zero(degrees: np.ndarray) -> np.ndarray:
    """Directions may run from -180 to 180. Beside larger ones, or with few values, negatives mark what is missing."""
    negative = (degrees >= -180.001) & (degrees < 0)
    negative[negative] = ~np.isin(degrees[negative], MISSING_DIRECTIONS)
    if len(np.unique(degrees[negative])) < 3 or ((degrees > 180.001) & (degrees <= 360)).any():
        return degrees
    return np.asarray(degrees + 360 * negative)
