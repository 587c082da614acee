"""A position, a time or a unit whose parts lie in several columns, perhaps only far down the table."""

from random import Random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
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
    stems = dict(zip(("lat", "lon"), [("Lat", "Lon"), ("Latitude", "Longitude")][seed % 8 in (4, 6, 7)], strict=True))
    for role, (plus, minus) in (("lat", sides[:2]), ("lon", sides[2:])):
        minutes, seconds = divmod(abs(reports[role]) * 3600, 60)
        parts = (minutes // 60).astype(int), minutes % 60, seconds.round(2), np.where(reports[role] < 0, minus, plus)
        table = table.assign(**{form.format(stems[role]): part for form, part in zip(forms, parts, strict=True)})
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
        ("lat,,lon,", "33.5,South,70.5,West", (-33.5, -70.5)),
        ("lat,lat_unit,lon,lon_unit", "33.5,°S,70.5,deg W", (-33.5, -70.5)),
        ("deg_lat,min_lat,sec_lat,lon,lon_mm,lon_ss", "48,30,36,3,15,36", (48.51, 3.26)),
        ("lat,lat_minuti,lat_secondi,lon,Lon Decimal Minutes", "48,30,36,3,15.6", (48.51, 3.26)),
        ("latitude,longitude,lat_deg,lat_min,lon_deg,lon_min", "40.5,-105.25,40,30,105,15", (40.5, -105.25)),
        ("lat,lon,a", "33.5,70.5,W", (33.5, -70.5)),
        ("hemisphere,lat,lon", "SW,33.5,70.5", (-33.5, -70.5)),
        ("hemisphere,lat,lon", "Southern,33.5,70.5", (-33.5, 70.5)),
        ("lat,lon,E/W", "33.5,289.5,W", (33.5, -70.5)),
        ("lat,lon,lon_hem", "33.5,-70.5,O", (33.5, -70.5)),
        ("lat,lon,O/W", "48.5,9.25,O", (48.5, 9.25)),
        ("lat,lon,E/O", "48.5,3.25,O", (48.5, -3.25)),
        ("lat,lon,lon_unit", "48.5,-3.25,degrees_east", (48.5, -3.25)),
        ("lat,min,lon,min", "33,30,70,15", (33.5, 70.25)),
        ("lat,lat_min,lon,lon_min", "51,30,-0,15", (51.5, -0.25)),
        ("lat,lat_min,lat_sec,lon,lon_min,lon_sec", "48°,30',36'',3°,15′,36″", (48.51, 3.26)),
        # These are no parts of the position.
        ("lat,lon,Ns", "48.5,3.25,6", (48.5, 3.25)),
        ("lat,lat_ref,lat_unit,lon", "48.5,WGS84,-,3.25", (48.5, 3.25)),
        ("lat,N/S,lon,E/W", "-48.5,-1,-3.25,-1", (-48.5, -3.25)),
        ("lat,lon,flag", "48.5,-3.25,E", (48.5, -3.25)),
        ("lat,lon,region", "48.5,3.25,West", (48.5, 3.25)),
        ("lat,lon,quality", "48.5,3.25,S", (48.5, 3.25)),
        ("lat,lat_min,lat_max,lon", "48,47,49,3", (48, 3)),
        ("lat,lat_min,lon,lon_min", "48.5,30,3.25,15", (48.5, 3.25)),
        ("lat,lon,boom1,boom2", "46,7.5,S,W", (46, 7.5)),
        ("lon,lat,aspect", "7.5,46,S", (46, 7.5)),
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
    read("lat,lon,a,b,time,shift", "33.5,70.5,S,W,2024-03-15T01:00Z,PM")
    said = " ".join(cli("read", "winds.csv")[2].split())
    assert "not taken as hemispheres: a, b" in said and "not used for the time: shift" in said


@pytest.mark.parametrize("seed", range(12))
def test_letters_for_south_and_west_are_applied_or_named_wherever_they_lie(read, cli, seed):
    cells = {"lat": "33.5", "lon": "70.5", "a": "S", "b": "W", "time": WHEN, "checked": "N"}
    cells |= {f"probe_{k}": f"{k}.5" for k in range(8)}
    names = Random(seed).sample(list(cells), len(cells))
    reports = read(",".join(names), ",".join(cells[name] for name in names))
    said = " ".join(cli("read", "winds.csv")[2].split())
    named = said.partition("not taken as hemispheres: ")[2].partition(" (")[0].split(", ")
    assert (reports.lat.item() < 0) != ("a" in named)
    assert (reports.lon.item() < 0) != ("b" in named)
    assert "checked" not in named


@pytest.mark.parametrize(
    ("names", "rows", "longitudes"),
    [
        ("lat,lon,x", ["1,3,NA", "1,3,W", "1,3,NA"], [3, 3, 3]),
        ("lat,,lon,", ["1,S,3,W", "0,0,0,0", "1,S,4,W"], [-3, -4]),
        ("lat,lon (W),E/W", ["1,70,W", "1,2,E"], [-70, 2]),
        ("lat,lon,lon_min", ["1,3,15", "1,4,45", "1,2.5,30"], [3.25, 4.75, 2.5]),
        ("lat,lon", ["0.0,3"] * 110 + ["30.5,4"], [3] * 110 + [4]),
        ("lat,lon,installed", ["1,3,"] * 110 + ["1,3,2019-05-01"], [3] * 111),
    ],
)
def test_one_odd_row_does_not_decide_for_the_others(read, names, rows, longitudes):
    assert read(names, *rows).lon.tolist() == longitudes


@pytest.mark.parametrize(
    ("names", "row", "time"),
    [
        ("time,", "2024-03-15 01:00,PM", "15 13:00"),
        ("time,observer", "2024-03-15 01:00,PM", "15 01:00"),
        ("time_utc,time_local,ampm", "2024-03-15 02:00,9:00,PM", "15 02:00"),
        ("time,shift", "3/15/2024 11:30 AM,PM", "15 11:30"),
        ("date,gust time,,time,", "2024-03-15,11:50,AM,12:00,PM", "15 12:00"),
        ("date,time,A/P", "2024-03-15,11:00,P", "15 23:00"),
        ("date,time,ampm", "2024-03-15,1:00,PM EST", "15 18:00"),
        ("date,time,ampm", "2024-03-15,24:00,PM", "16 00:00"),
    ],
)
def test_a_half_belongs_to_its_own_clock(read, names, row, time):
    assert read(f"lat,lon,{names}", f"1,1,{row}").time.item() == pd.Timestamp(f"2024-03-{time}")


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("gust,unit,speed,unit,direction", "90,km/h,5,m/s,270"),
        ("speed (m/s),direction,gust,units", "5,270,20,knots"),
        ("speed (0.1 m/s),unit,direction", "50,m/s,270"),
        ("direction,speed (km/h),state", "270,18,MS"),
        ("direction,speed (m/s),gust in,gust", "270,5,kt,20"),
    ],
)
def test_a_unit_belongs_to_its_own_measure(tmp_path, names, row):
    (tmp_path / "winds.csv").write_text(f"lat,lon,{names}\n1,1,{row}\n")
    assert windfill.open_stations(tmp_path / "winds.csv").u.item() == pytest.approx(5)


@pytest.mark.parametrize("name", ["x", "unitCode", ""])
def test_units_beside_the_speed_count_under_any_name(tmp_path, name):
    path = tmp_path / "winds.csv"
    path.write_text(f"station,lat,lon,speed (m/s),{name},direction\nA,1,1,36,m/s,270\nB,2,2,36,km/h,270\n")
    with pytest.raises(windfill.InputError, match="line 3 has 'km/h'") as refusal:
        windfill.open_stations(path)
    advised = str(refusal.value).split("units=")[1].strip("'.")
    np.testing.assert_allclose(windfill.open_stations(path, columns={"units": advised}).u.squeeze(), [36, 10], 1e-6)


@pytest.mark.parametrize(("unit", "is_named"), [("kt", True), ("m/s", False)])
def test_the_notice_names_other_units_further_away(read, cli, unit, is_named):
    read("lat,lon,x", f"1,1,{unit}")
    assert ("not taken as the wind's unit: x" in " ".join(cli("read", "winds.csv")[2].split())) == is_named


def test_an_unused_column_may_hold_arrays():
    spectra = pd.Series([None] * 110 + [np.arange(3.0)] * 2, dtype=object)
    frame = pd.DataFrame({"lat": np.arange(112) / 2, "lon": 1.5, "u (m/s)": 1, "v (m/s)": 2, "spectrum": spectra})
    assert windfill.open_stations(frame).sizes["station"] == 112


@pytest.mark.parametrize(
    ("names", "rows", "fault"),
    [
        ("lat,lon,date,time,ampm", ["1,1,2024-03-15,1:00,1"], "Write AM and PM"),
        ("lat,lon,lon_hem", ["48,3,O"], "east in German"),
        ("lat,lon,hemisphere", ["48,3,2"], "no hemisphere"),
        ("lat,lon", ["0.0,0.0", "0030.500,00112.300"], "NMEA"),
        ("lat,lon", [","] * 150 + ["0030.500,00112.300"], "NMEA"),
        ("date,lat,lon,x", ["2024-03-15,1,1,"] * 150 + ["2024-03-15,1,1,13:00"], "'x' looks like one"),
        ("lat,lat_sign,lon", ["33.5,-,70"], "no hemisphere"),
        ("lat,N/S,lon", ["33.5,-1,70"], "no hemisphere"),
        ("lat,lon,NS,EW", ["33.5,70,1,2", "34.5,71,2,NA"], "no hemisphere"),
        ("lat,lon,lon_ref", ["33.5,70,-", "34.5,2,+"], "no hemisphere"),
        ("lat,lat_min,lat_sec,lat_dir,lon", ["33,30,0,2,70"], "no hemisphere"),
        ("quadrant,lat,lon", ["5,33.5,70"], "no hemisphere"),
        ("lat,Qc,lon", ["33.5,1,70"] * 150 + ["33.5,7,2"], "no hemisphere"),
        ("lat,lon", ["0.0,0.0"] * 150 + ["0030.500,00112.300"], "NMEA"),
        ("lat,,lon,", ["48,30,3,15"], "name it lat_min"),
        ("lat,lon,speed_units", ["1,1,m/s", "1,1,kt"], "line 3 has 'kt'"),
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


@pytest.mark.parametrize(("name", "flags"), [("Qc", "11"), ("Qc", "123"), ("QC", "13")])
def test_a_quality_flag_is_no_quadrant(read, name, flags):
    found = read(f"lat,lon,{name}", *(f"33.5,70,{flag}" for flag in flags))
    assert list(zip(found.lat, found.lon, strict=True)) == [(33.5, 70)] * len(flags)


def test_the_user_settles_a_contradiction(tmp_path):
    path = tmp_path / "winds.csv"
    path.write_text(
        "station,lat,lon,time,x,speed (m/s),direction,units\n"
        f"A,1,1,{WHEN},PM,36,270,m/s\nB,2,2,2024-03-15 01:00,PM,36,270,km/h\n"
    )
    by_column = windfill.open_stations(path, columns={"half": "x", "units": "units"})
    np.testing.assert_allclose(by_column.u, [[36, 10]], rtol=1e-6)
    np.testing.assert_allclose(windfill.open_stations(path, columns={"half": "x"}, units="m/s").u, [[36, 36]])


@pytest.mark.parametrize("part", [{"lat_hem": ["N", "S"]}, {"EW": [b"W", b"E"]}, {"lat_min": [30, 15]}])
def test_a_dataset_does_not_lose_a_part_in_silence(tmp_path, part):
    columns = {"lat": [33.0, 34], "lon": [70.0, 71], "u": [1.0, 2], "v": [3.0, 4]} | part
    data = xr.Dataset({name: ("station", values) for name, values in columns.items()})
    data.to_netcdf(tmp_path / "split.nc")
    with pytest.raises(windfill.InputError, match=next(iter(part))):
        windfill.open_stations(tmp_path / "split.nc", units="m/s")
    data.assign(lat=data.lat * [1, -1] + 0.5, lon=data.lon * [-1, 1]).to_netcdf(tmp_path / "whole.nc")
    assert windfill.open_stations(tmp_path / "whole.nc", units="m/s").lat.values.tolist() == [33.5, -33.5]
