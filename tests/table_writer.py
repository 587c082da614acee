"""Writes one known set of reports in many of the ways that people do."""

import csv
import datetime
import io

import numpy as np
import pandas as pd

SPEED_UNITS = {"m/s": 1, "m s-1": 1, "knots": 1852 / 3600, "kt": 1852 / 3600, "km/h": 1 / 3.6, "mph": 0.44704}
NAMES = {
    "station": ["station", "Station ID", "site", "Name", "Estación"],
    "lat": ["lat", "Latitude", "Breite"],
    "lon": ["lon", "Longitude", "Länge"],
    "speed": ["speed", "Wind Speed", "wspd", "Windgeschwindigkeit", "Vitesse du vent"],
    "direction": ["dir", "Wind Direction", "wdir", "Windrichtung"],
    "u": ["u", "eastward_wind"],
    "v": ["v", "northward_wind"],
}
CLOCKS = [
    {"time": "%Y-%m-%dT%H:%M:%S"},
    {"Timestamp": "%d.%m.%Y %H:%M"},
    {"DateTime": "%m/%d/%Y %I:%M %p"},
    {"valid": "%d-%b-%Y %H:%M"},
    {"time": "%Y%m%d:%H%M"},
    {"Date": "%Y/%m/%d", "Time": "%H:%M"},
    {"Date": "%Y%m%d", "HHMM": "%H%M"},
    {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"},
    {"year": "%Y", "doy": "%j", "time": "%Hh%M"},
]
# Names that no vocabulary has, so that the right answer may be a refusal.
STRANGE_CLOCKS = [
    {"Kiedy": "%Y-%m-%d %H:%M"},
    {"Date": "%Y-%m-%d", "Godzina": "%H:%M"},
    {"Date": "%Y-%m-%d", "Godzina": "%H"},
    {"Rok": "%Y", "Miesiac": "%m", "Dzien": "%d", "Godzina": "%H"},
]


def known_reports(random):
    """Three stations at four times, across a midnight."""
    names = random.sample(["007", "Zürich", "St. John's", "A 1", "NA", "Paris: Orly", "LAT", "#2", "x;y,z"], 3)
    start = datetime.datetime(random.randint(1990, 2030), random.randint(1, 12), random.randint(14, 27), 21)
    places = [(round(random.uniform(-80, 80), 3), round(random.uniform(-179, 179), 3)) for _ in names]
    rows = [
        (name, start + datetime.timedelta(hours=hour), *place, random.uniform(1, 25), random.randint(1, 360))
        for hour in range(4)
        for name, place in zip(names, places, strict=True)
    ]
    reports = pd.DataFrame(rows, columns=["station", "time", "lat", "lon", "speed", "direction"])
    angle = np.radians(reports.direction)
    return reports.assign(u=-reports.speed * np.sin(angle), v=-reports.speed * np.cos(angle))


def written(reports, random, clocks=CLOCKS):
    """The bytes of a file that says all that is needed to read it."""
    separator = random.choice(",;\t|")
    mark = "." if separator == "," else random.choice(".,")

    def spelt(values):
        return [f"{value:.4f}".replace(".", mark) for value in values]

    titles, notes, units = random.choice([[], ["Coastal network, export"], ["# checked", ""]]), [], {}
    hours = random.choice([0, 0, 2, -5])
    if hours:
        random.choice([titles, notes]).append(f"# Time zone: UTC{hours:+}")
    local = reports.time + pd.Timedelta(hours=hours)
    clock = {name: list(local.dt.strftime(form)) for name, form in random.choice(clocks).items()}
    groups = [clock, {random.choice(NAMES["station"]): list(reports.station)}]
    groups += [{random.choice(NAMES[role]): spelt(reports[role])} for role in ("lat", "lon")]

    unit, winds = random.choice(list(SPEED_UNITS)), {}
    layout = random.choice(["name", "row below", "row above", "cells", "legend", "long"])
    for role in random.choice([("speed", "direction"), ("u", "v")]):
        name, own = random.choice(NAMES[role]), "deg" if role == "direction" else unit
        cells = spelt(reports[role] / SPEED_UNITS.get(own, 1))
        if layout == "legend":
            notes.append(f"{name}: as measured ({own})")
        name = f"{name} ({own})" if layout == "name" else name
        winds[name], units[name] = [f"{cell} {own}" for cell in cells] if layout == "cells" else cells, own
    if random.random() < 0.5:
        winds["Wind gust"], units["Wind gust"] = spelt(reports.speed * 3), "ft/s"
    if random.random() < 0.3:
        groups.append({"ID": [""] * len(reports)})
    groups += [] if layout == "long" else [{name: cells} for name, cells in winds.items()]
    random.shuffle(groups)
    columns = {name: cells for group in groups for name, cells in group.items()}
    header, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    if layout == "long":
        header += ["parameter", "value", "unit"]
        rows = [[*row, name, cells[k], units[name]] for name, cells in winds.items() for k, row in enumerate(rows)]
    for k, row in enumerate(rows if "ID" in header else []):
        row[header.index("ID")] = str(k + 1)
    unit_row = [units.get(name, "") for name in header]
    header = list(map(random.choice([str, str.upper, str.lower]), header))
    head = {"row below": [header, unit_row], "row above": [unit_row, header]}.get(layout, [header])

    text = io.StringIO()
    text.writelines(f"{line}\n" for line in titles)
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting).writerows(head + rows)
    text.writelines(f"{line}\n" for line in ["", *notes] if notes)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return text.getvalue().replace("\n", random.choice(["\n", "\r\n"])).encode(encoding)


def assert_same(found, reports):
    assert "time" in found
    found, reports = (rows.astype({"station": str}).sort_values(["time", "station"]) for rows in (found, reports))
    assert list(found.station) == list(reports.station)
    assert list(found.time) == list(reports.time)
    np.testing.assert_allclose(*(rows[["lat", "lon", "u", "v"]] for rows in (found, reports)), atol=1e-3)
