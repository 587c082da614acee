"""A position, a time or a unit whose parts lie in several columns, perhaps only far down the table."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from table_writer import assert_same, known_reports

import windfill
from windfill.io.stations import StationReader

pytestmark = pytest.mark.quick
WHEN = "2024-03-15 13:00"
PART_NAMES = [
    ("{}_deg", "{}_min", "{}_sec", "{}_hem"),
    ("{}D", "{}M", "{}S", "{}H"),
    ("{} (deg)", "{} (min)", "{} (sec)", "{} hemisphere"),
    ("{} Degrees", "{} Minutes", "{} Seconds", "{}_dir"),
]
SIDES = [("N", "S", "E", "W"), ("North", "South", "East", "West"), ("norte", "sur", "este", "oeste")]


@pytest.fixture
def read(tmp_path):
    def call(names, *rows, **options):
        lines = [f"station,{names},speed (m/s),direction", *(f"S{k},{row},5,270" for k, row in enumerate(rows))]
        (tmp_path / "winds.csv").write_text("\n".join(lines) + "\n")
        return StationReader(**options).reports(tmp_path / "winds.csv")

    return call


@pytest.mark.parametrize("seed", range(24))
def test_parts_read_back_in_any_order_and_after_any_wait(tmp_path, seed):
    reports = known_reports(random := Random(seed))
    table = pd.DataFrame({"station": reports.station, "u (m/s)": reports.u, "v (m/s)": reports.v})
    forms, sides = PART_NAMES[seed % 4], random.choice(SIDES)
    for role, (plus, minus) in (("lat", sides[:2]), ("lon", sides[2:])):
        minutes, seconds = divmod(abs(reports[role]) * 3600, 60)
        parts = (minutes // 60).astype(int), minutes % 60, seconds.round(2), np.where(reports[role] < 0, minus, plus)
        table = table.assign(**{form.format(role.title()): part for form, part in zip(forms, parts, strict=True)})
    table["time"] = reports.time.dt.strftime("%Y-%m-%d %I:%M")
    table["x"] = np.where(reports.time.dt.hour < 12, *random.choice([("AM", "PM"), ("a.m.", "p.m.")]))
    waiting = pd.DataFrame({"station": ["idle"] * random.choice([0, 150]), "u (m/s)": 1.5, "v (m/s)": 2.5})
    table = pd.concat([waiting, table.astype(object)])[random.sample(list(table), table.shape[1])]
    table.to_csv(tmp_path / "winds.csv", index=False, na_rep=random.choice(["", "NA", "null"]))
    assert_same(StationReader().reports(tmp_path / "winds.csv"), reports)


@pytest.mark.parametrize(
    ("names", "row", "place"),
    [
        ("lat,a,lon,b", "33.5,S,70.5,W", (-33.5, -70.5)),
        ("a,lat,b,lon", "S,33.5,W,70.5", (-33.5, -70.5)),
        ("lat,lon,a,b", "33.5,70.5,South,West", (-33.5, -70.5)),
        ("lat,lon,a", "33.5,70.5,W", (33.5, -70.5)),
        ("hemisphere,lat,lon", "SW,33.5,70.5", (-33.5, -70.5)),
        ("hemisphere,lat,lon", "Southern,33.5,70.5", (-33.5, 70.5)),
        ("lat,lon,E/W", "33.5,289.5,W", (33.5, -70.5)),
        ("lat,lon,lon_hem", "33.5,-70.5,O", (33.5, -70.5)),
        ("lat,min,lon,min", "33,30,70,15", (33.5, 70.25)),
        ("lat,lat_min,lon,lon_min", "51,30,-0,15", (51.5, -0.25)),
        # These are no parts of the position.
        ("lat,lon,flag", "48.5,-3.25,E", (48.5, -3.25)),
        ("lat,lon,region", "48.5,3.25,West", (48.5, 3.25)),
        ("lat,lon,quality", "48.5,3.25,S", (48.5, 3.25)),
        ("lat,lat_min,lat_max,lon", "48,47,49,3", (48, 3)),
        ("lat,lat_min,lon,lon_min", "48.5,30,3.25,15", (48.5, 3.25)),
        ("lats,lons", "48.5,3.25", (48.5, 3.25)),
    ],
)
def test_a_position(read, names, row, place):
    found = read(f"time,{names}", f"{WHEN},{row}")
    assert (found.lat.item(), (found.lon.item() + 180) % 360 - 180) == pytest.approx(place)


def test_a_blank_hemisphere_loses_only_an_unsigned_position(read):
    assert read("lat,lon,N/S", "33.5,1,S", "20,2,").lat.tolist() == [-33.5]
    assert read("lat,lon,N/S", "-33.5,1,S", "20,2,").lat.tolist() == [-33.5, 20]


def test_a_list_of_stations_may_split_its_positions_too(read):
    places = pd.DataFrame({"station": ["S0"], "lat": 33.5, "lon": 70.5, "NS": "S", "EW": "W"})
    assert read("time", WHEN, stations=places)[["lat", "lon"]].values.tolist() == [[-33.5, -70.5]]


def test_the_notice_names_the_parts(read, cli):
    read("lat,a,lon,b", "33.5,S,70.5,W")
    assert "lat from lat + a; lon from lon + b" in cli("read", "winds.csv")[2]


@pytest.mark.parametrize(
    ("names", "rows", "fault"),
    [
        ("lat,lon,E/W", ["48,-3,E"], "line 2 has a negative lon"),
        ("lat,lon,lon_hem", ["48,3,O"], "east in German"),
        ("lat,lon,hemisphere", ["48,3,2"], "no hemisphere"),
        ("lat,lon", ["0.0,0.0", "0030.500,00112.300"], "NMEA"),
        ("lat,lon", [","] * 150 + ["0030.500,00112.300"], "NMEA"),
        ("date,lat,lon,x", ["2024-03-15,1,1,"] * 150 + ["2024-03-15,1,1,13:00"], "'x' looks like one"),
        ("lat,lon,time,x", [f"1,1,{WHEN},PM", "1,1,2024-03-15 01:00,PM"], "line 3 by 12 hours"),
        ("lat,lon,time,x", ["1,1,2024-03-15T01:00Z,PM"], "by 12 hours"),
        ("lat,lon,units", ["1,1,m/s", "1,1,kt"], "line 3 has 'kt'"),
    ],
)
def test_a_doubt_is_refused(read, names, rows, fault):
    with pytest.raises(windfill.InputError, match=fault):
        read(names, *rows)


@pytest.mark.parametrize(
    ("name", "clocks", "hours"),
    [
        ("AM/PM", ["12:00,a", "12:00,p", "1:00,p"], [0, 12, 13]),
        ("x", ["1:00,PM", "2:00,", "11:00,AM"], [13, 11]),
        ("x", ["13:00,PM", "2:00,", "12:00,PM"], [13, 2, 12]),
        ("AM/PM", ["1:00,", "12:00,"], [1, 12]),
        ("x", ["13:00,AM", "12:00,AM"], [13, 12]),
        ("UF", ["12:00,AM"], [12]),
    ],
)
def test_halves_of_the_day(read, name, clocks, hours):
    found = read(f"lat,lon,date,time,{name}", *(f"1,1,2024-03-15,{clock}" for clock in clocks))
    assert found.sort_values("station").time.dt.hour.tolist() == hours


def test_the_user_settles_a_contradiction(tmp_path):
    path = tmp_path / "winds.csv"
    path.write_text(
        "station,lat,lon,time,x,speed (m/s),direction,units\n"
        f"A,1,1,{WHEN},PM,36,270,m/s\nB,2,2,2024-03-15 01:00,PM,36,270,km/h\n"
    )
    by_column = windfill.open_stations(path, columns={"half": "x", "units": "units"})
    np.testing.assert_allclose(by_column.u, [[36, 10]], rtol=1e-6)
    np.testing.assert_allclose(windfill.open_stations(path, columns={"half": "x"}, units="m/s").u, [[36, 36]])
