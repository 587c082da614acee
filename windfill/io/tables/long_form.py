"""Long tables, with a row for each station, time and variable, to a row for each report."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice
from windfill.io.tables.cells import combinations, label
from windfill.io.tables.columns import assign_roles, is_vague, listed, name_meanings
from windfill.io.tables.layout import Heading, sample_of
from windfill.schema.units import plain
from windfill.schema.vocabulary import TIME_PARTS, WIND_ROLES, mentions_wind
from windfill.schema.winds import WindOptions

_NAMES = {
    "variable": r"(variable|var|param|parameter|parametre|parametro|element|quantity|metric|observedproperty|grosse)"
    r"(name|id|code)?",
    "value": r"(obs|observed|observation|data|measured|measurement)?(value|val)|wert|messwert|valeur|valor|valore"
    r"|waarde|result|reading|measurement|observation",
}
_NOT_A_MEAN = r"(max|min)(imum)?|gust|peak|sd|std(dev)?"
_MOST_VARIABLES = 500


def is_named(names: list[str], options: WindOptions) -> bool:
    """Whether a line of names is that of a long table."""
    return all(_named(names, role, options) for role in _NAMES)


def has_values(heading: Heading, options: WindOptions) -> bool:
    return bool(_named(heading.names, "value", options))


def other_options(options: WindOptions) -> WindOptions:
    return replace(options, columns={role: name for role, name in options.columns.items() if role not in _NAMES})


def widened(heading: Heading, body: pd.DataFrame, options: WindOptions) -> tuple[Heading, pd.DataFrame, list[Choice]]:
    """A column for each variable. A table in which no column names variables stays as it is."""
    body = body.iloc[:, : len(heading.names)]
    values = _named(heading.names, "value", options)
    if (variable := _variable_column(heading, body.drop(columns=values), options)) is None:
        return heading, body, []
    if len(values) > 1:
        raise InputError(f"several columns could hold the values. Choose with --column value=NAME: {listed(heading)}.")
    kind, names = _variables(_with_statistics(body, variable))
    if not (winds := _wind_variables(names, options)):
        raise InputError(
            f"none of the variables in {heading.names[variable]!r} is the mean wind. If two are, name them with "
            f"--column speed=NAME --column direction=NAME. They are: {', '.join(names[:30])[:400]}."
        )
    others = [k for k in body.columns if k not in (variable, *values)]
    roles = _roles(heading, others, options)
    unit = roles.pop("units", None)
    if "station" in roles and is_vague(heading.names[roles["station"]]) and body[roles["station"]].dropna().is_unique:
        del roles["station"]  # it numbers the rows
    site = next(([role] for role in ("station", "name") if role in roles), ["lat", "lon"])
    keys = [k for role, k in roles.items() if role in ("time", "date", "zone", *TIME_PARTS, *site)]
    others = [k for k in others if k != unit]
    windy = np.isin(kind, winds)
    place = combinations([pd.Series(0, body.index), *(body[k] for k in keys)])[0]
    report = _report_numbers(body.loc[windy, others], place[windy], kind[windy])
    wide = body.loc[windy, others].groupby(report).first()
    first = np.flatnonzero(windy)[np.unique(report, return_index=True)[1]]

    parts, units = [wide[k].to_numpy() for k in others], [heading.units[k] for k in others]
    for number in range(len(names)):
        rows = kind == number
        cells, written = _with_one_unit(body.loc[rows, values[0]], None if unit is None else body.loc[rows, unit])
        owners, wanted = (report[rows[windy]], wide.index) if number in winds else (place[rows], place[first])
        parts.append(cells.groupby(owners).first().reindex(wanted).to_numpy())
        units.append(written)
    body = pd.DataFrame(dict(enumerate(parts)), body.index[first]).sort_index()
    answer = f"long, with the variables in {heading.names[variable]} and their values in {heading.names[values[0]]}"
    form = Choice("form", answer, "no column is a wind", "--column variable=NAME --column value=NAME")
    names = [*(heading.names[k] for k in others), *names]
    return replace(heading, names=names, units=units, sample=sample_of(body)), body, [form]


def _named(names: list[str], role: str, options: WindOptions) -> list[int]:
    if role in options.columns:
        return [k for k, name in enumerate(names) if plain(name) == plain(options.columns[role])]
    return [k for k, name in enumerate(names) if re.fullmatch(_NAMES[role], re.sub(r"[(\[].*|[\W_]", "", plain(name)))]


def _variable_column(heading: Heading, body: pd.DataFrame, options: WindOptions) -> int | None:
    """The column whose cells name the most parts of the wind."""
    named, merits = _named(heading.names, "variable", options), {}
    for k in named if "variable" in options.columns else body.columns:
        if k in body and body[k].dtype.kind not in "fmM" and body[k].nunique() <= _MOST_VARIABLES:
            names = _variables(body[k])[1]
            merits[k] = (min(len(_wind_variables(names, options)), 2), k in named, sum(map(mentions_wind, names)) > 1)
    best = max(merits, key=merits.__getitem__, default=None)
    return best if best is not None and (merits[best][0] == 2 or any(merits[best][1:])) else None


def _variables(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A number for each row's variable, or -1 for none, and their names. Case and spaces make no difference."""
    codes, distinct = pd.factorize(cells)
    texts = [label(cell) for cell in distinct]
    numbers, spellings = pd.factorize(pd.Series([plain(text) or None for text in texts], dtype=object))
    return np.append(numbers, -1)[codes], [texts[list(numbers).index(k)] for k in range(len(spellings))]


def _with_statistics(body: pd.DataFrame, variable: int) -> pd.Series:
    """The rows' variables. Where another column tells means from extremes, an extreme is a variable of its own."""
    names = body[variable]
    for _, cells in body.drop(columns=variable).items():
        words = {cell: plain(cell) for cell in cells.dropna().unique()[:_MOST_VARIABLES]}
        extremes = [cell for cell, word in words.items() if re.fullmatch(_NOT_A_MEAN, word)]
        if extremes and {"mean", "avg", "average"} & set(words.values()):
            names = names.astype(object).mask(
                cells.isin(extremes), names.map(label).astype(str) + " " + cells.astype(str)
            )
    return names


def _wind_variables(names: list[str], options: WindOptions) -> list[int]:
    chosen = {plain(name) for role, name in options.columns.items() if role in WIND_ROLES}
    known = {k for k, meaning in name_meanings(names).items() if meaning.role in WIND_ROLES}
    return [k for k, name in enumerate(names) if k in known or plain(name) in chosen]


def _roles(heading: Heading, kept: list[int], options: WindOptions) -> dict[str, int]:
    names = [name if k in kept else "" for k, name in enumerate(heading.names)]
    chosen = {role: name for role, name in options.columns.items() if plain(name) in map(plain, names)}
    columns = assign_roles(replace(heading, names=names), WindOptions(chosen))
    return {role: column.index for role, column in columns.items() if column.index in kept}


def _report_numbers(rows: pd.DataFrame, place: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Which report each row belongs to, where `place` numbers the stations and times."""

    def repeats(group: np.ndarray) -> np.ndarray:
        return np.asarray(pd.Series(kind).groupby([group, kind]).cumcount())

    repeat = repeats(place)
    for _, cells in rows.items():  # a height or a sensor may tell the repeats apart, if it has the same values for all
        if repeat.any() and cells.groupby(kind).agg(lambda part: frozenset(part.dropna())).nunique() == 1:
            finer = combinations([pd.Series(place), cells])[0]
            if (fewer := repeats(finer)).sum() < repeat.sum():
                place, repeat = finer, fewer
    return combinations([pd.Series(place), pd.Series(repeat)])[0]


def _with_one_unit(cells: pd.Series, units: pd.Series | None) -> tuple[pd.Series, str]:
    """One variable's cells and its unit. Where its rows differ in that, each cell gets its own."""
    written = [] if units is None else [text for cell in units[cells.notna()].unique() if (text := label(cell))]
    if units is not None and len(set(written)) > 1:
        own = [f"{label(cell)} {label(unit) or '?'}" for cell, unit in zip(cells, units, strict=True)]
        cells = cells.astype(object).mask(cells.astype(str).str.contains(r"\d", na=False), own)
    return cells, next(iter(written), "")
