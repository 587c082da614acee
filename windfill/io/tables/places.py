"""What a table says of its stations: names, positions and instruments."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io import instruments
from windfill.io.choices import Choice
from windfill.io.reports import is_mast
from windfill.io.tables.arc_minutes import fraction_values, with_fractions
from windfill.io.tables.cells import combinations, fixes, is_missing_mark, label, loose_label, numbers, unit_in_cells
from windfill.io.tables.columns import is_vague
from windfill.io.tables.hemispheres import hemisphere_columns, signed
from windfill.io.tables.table import Table
from windfill.io.tables.titles import Facts, listed_stations, title_height
from windfill.schema.anemometers import ERROR, HEIGHT, HEIGHTS_M
from windfill.schema.positions import counted_forwards
from windfill.schema.units import Unit, find_unit, plain
from windfill.schema.vocabulary import counts_backwards
from windfill.schema.winds import MAX_SPEED

_POSSIBLE = {HEIGHT: (*HEIGHTS_M, "m"), ERROR: (0, MAX_SPEED, "m/s")}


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
    _refuse_nmea(table)
    hemispheres = hemisphere_columns(table)
    for role in ("lat", "lon"):
        if not (stated := stated_numbers(table, titles, role)):
            continue
        name, values, _ = stated
        missing = (values < -1e20) | (is_missing_mark(values) & (np.abs(values) > (90 if role == "lat" else 360)))
        values = np.where(missing, np.nan, values)
        if role in table.columns:
            _refuse_nameless_minutes(table, role, values)
            values = with_fractions(values, [table.body[k] for k in _fractions(table, role)])
            values = signed(table, role, values, hemispheres)
        fields[role] = counted_forwards(values) if counts_backwards(name) and role not in hemispheres else values
    return fields


def stated_numbers(table: Table, titles: Facts, role: str) -> tuple[str, np.ndarray, Unit | None] | None:
    """A role's name, its value on each row and its unit, from a column or else from the lines above the table."""
    if column := table.columns.get(role):
        return column.name, table.numbers(role), column.unit
    each = listed_stations(table.heading) if "station" in table.columns else {}
    if len(each) == 1 and len(own := table.labels("station").categories.drop("")) == 1:
        numbered = all(loose_label(name).isdigit() for name in (*each, *own))
        each = each if numbered else {}  # a lone station may have a code in the list, and a name in its rows
    listed = {station: facts[role] for station, facts in each.items() if role in facts}
    if role not in titles and not listed:
        return None
    name, text = titles.get(role) or next(iter(listed.values()))
    unit = find_unit(name, role) or unit_in_cells([text], role)
    if listed:
        stations = pd.Series(table.labels("station").map(loose_label, na_action=None), dtype=object)
        cells = stations.map({station: fact[1] for station, fact in listed.items()})
    else:
        cells = pd.Series(text, table.body.index, object)
    return name.rstrip(":= "), numbers(cells, role, unit, table.heading.decimal_mark), unit


def _refuse_nmea(table: Table) -> None:
    """A GPS writes 0°30.5' as 0030.5, which would pass for degrees. Far from the equator it would be beyond 90."""
    if "lat" not in table.columns:
        return
    own = table.columns["lat"].index
    examples = fixes(table.heading.examples(own)) or fixes(map(label, table.body[own].unique()[:100]))
    if examples and all(re.fullmatch(r"-?00[0-5]\d[.,]\d+ ?[ns]?", plain(cell)) for cell in examples):
        raise InputError(
            f"latitudes such as {examples[0]} look like degrees and minutes run together, as in NMEA. "
            "Write decimal degrees with no leading zeros, or put a space before the minutes."
        )


def position_columns(table: Table, role: str, hemispheres: dict[str, int]) -> list[int]:
    """The columns that make up lat or lon."""
    parts = (table.columns[role].index, *_fractions(table, role), hemispheres.get(role))
    return [k for k in parts if k is not None]


def _fractions(table: Table, role: str) -> list[int]:
    """The columns of minutes and seconds, unless they only repeat what decimal degrees say."""
    found = table.heading.fractions[role]
    if not found or any(column.index in found for column in table.columns.values()):
        return []
    degrees = table.numbers(role)[fraction_values(table.body[found[0]]) > 0]
    return [] if (np.floor(degrees) < degrees).sum() > len(degrees) / 2 else found


def _refuse_nameless_minutes(table: Table, role: str, degrees: np.ndarray) -> None:
    """A spreadsheet's merged heading names only the first of its columns."""
    after = table.columns[role].index + 1
    if table.heading.names[after : after + 1] == [""] and not (np.floor(degrees) < degrees).any():
        minutes = fraction_values(table.body[after])
        if ((minutes > 0) & (minutes < 60)).any():
            raise InputError(
                f"{table.columns[role].name!r} has whole degrees, and the next column has no name. "
                f"If it holds minutes, name it {role}_min, and any seconds {role}_sec. If not, remove it."
            )


def instrument_fields(table: Table) -> dict[str, np.ndarray]:
    """The anemometers' heights in m and the reports' errors in m/s, where the table has them."""
    fields = {}
    for role, (low, high, unit) in _POSSIBLE.items():
        if (column := table.columns.get(role)) and column.unit:
            raw = table.numbers(role)
            missing = is_missing_mark(raw) & ((raw != 99) | (role == ERROR))  # a mast may be 99 m high
            values = np.where(missing, np.nan, column.unit.convert(raw))
            if (bad := (values < low) | (values > high)).any():
                line, cell = table.body.index[bad.argmax()], table.body[column.index].iloc[bad.argmax()]
                raise InputError(
                    f"line {line} has {cell} under {column.name!r}, but the {role} must be {low:g} to {high:g} {unit}. "
                    "Leave it blank where it is not known."
                )
            fields[role] = values
    return fields


def instrument_choices(table: Table, rows: pd.DataFrame) -> list[Choice]:
    """The height and the error that will be used, or else any height that the table merely mentions."""
    given = [instruments.given(role, rows[role], table.columns[role].name) for role in _POSSIBLE if role in rows]
    if HEIGHT in rows:
        return given
    stated = []
    if (wind := table.columns.get("speed") or table.columns.get("u")) and wind.height_m:
        stated.append(instruments.stated_height(wind.height_m, wind.name))
    if level := table.columns.get("level"):
        levels = np.array(table.options.height or 10 if "u" in rows and is_mast(rows) else table.numbers("level"))
        stated.append(
            instruments.stated_height(level.unit.convert(levels) if level.unit else levels, level.name, level.name)
        )
    if metres := title_height(table.heading, wind.name if wind else ""):
        stated.append(instruments.stated_height(metres, "the header"))
    return [
        next((choice for choice in stated if choice != instruments.ASSUMED_HEIGHT), instruments.ASSUMED_HEIGHT),
        *given,
    ]


def without_row_key(table: Table, titles: Facts, times: np.ndarray | None) -> Table:
    """Where a column such as `ID` only numbers the rows, the table with its true station column, if it has one."""
    key = table.columns.get("station")
    if key is None or times is None or "station" in table.options.columns or not is_vague(key.name):
        return table
    ids = table.body[key.index]
    if ids.dropna().duplicated().any():
        return table
    other = table.without("station")
    if key.rivals:
        rival = replace(key, index=key.rivals[0], name=table.heading.names[key.rivals[0]], rivals=())
        other = replace(other, columns=other.columns | {"station": rival})
    known = ids.notna().to_numpy()
    fields = {role: pd.Series(values)[known] for role, values in station_fields(other, titles).items()}

    def rows_a_site(*roles: str) -> float:
        """Two instruments at one place report at the same times, and count as none. Rows of one station do not."""
        if not known.any() or not set(roles) <= set(fields):
            return 0
        sites = [fields[role] for role in roles]
        places, reports = (len(combinations(keys)[1]) for keys in (sites, [*sites, pd.Series(times)[known]]))
        return reports / places if reports > 0.9 * known.sum() else 0

    repeated = rows_a_site("station") if "station" in fields else rows_a_site("lat", "lon")
    return other if repeated >= 1.5 or rows_a_site("station", "lat", "lon") > 1 else table
