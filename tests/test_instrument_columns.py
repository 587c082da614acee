"""`anemometer_height` and `report_error` reach the Dataset from every kind of file, and change no wind."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from test_station_netcdf import by_station_and_time, one_row_a_report, ragged

import windfill
from windfill.io.stations import from_dataset

pytestmark = pytest.mark.quick
KNOT, FOOT = 1852 / 3600, 0.3048
HEIGHT, ERROR = "anemometer_height", "report_error"


def table(names="", cells=("",) * 4, titles="", speed="speed (m/s)"):
    """Stations A and B, at two times each."""
    rows = [f"{'AB'[k // 2]},2024-03-15 1{k % 2}:00,{50 + k // 2},4,{k + 1},270,{cells[k]}\n" for k in range(4)]
    return f"{titles}station,time,lat,lon,{speed},dir,{names}\n" + "".join(rows)


@pytest.fixture
def read(tmp_path):
    def call(text, stations=None, **options):
        (tmp_path / "winds.csv").write_text(text)
        (tmp_path / "sites.csv").write_text(stations or "")
        return windfill.open_stations(tmp_path / "winds.csv", stations=stations and tmp_path / "sites.csv", **options)

    return call


def assert_instruments(data, heights, errors):
    np.testing.assert_allclose(data.u, [[1, 3], [2, 4]])
    assert data.coords[HEIGHT].dims == ("station",)
    np.testing.assert_allclose(data[HEIGHT], heights, rtol=1e-6)
    error = data.data_vars[ERROR].broadcast_like(data.u).transpose(*data.u.dims)
    np.testing.assert_allclose(error, np.broadcast_to(errors, (2, 2)), rtol=1e-6)


@pytest.mark.parametrize(
    ("names", "columns", "metre", "m_s"),
    [
        ("anemometer_height,report_error", {}, 1, 1),
        ("Anemometer Height (ft),REPORT_ERROR_KT", {}, FOOT, KNOT),
        ("pole_ft,sigma [km/h]", {HEIGHT: "pole_ft", ERROR: "sigma [km/h]"}, FOOT, 1 / 3.6),
    ],
)
def test_from_a_table_or_a_list_of_stations(read, names, columns, metre, m_s):
    data = read(table(names, ["4,0.5", ",1", "-999,2", "NA,"]), columns=columns)
    assert_instruments(data, [4 * metre, np.nan], m_s * np.array([[0.5, 2], [1, np.nan]]))
    data = read(table(), f"station,lat,lon,{names}\nB,51,4,30,2\nA,50,4,4,0.5\n", columns=columns)
    assert_instruments(data, [4 * metre, 30 * metre], [0.5 * m_s, 2 * m_s])


def test_a_raised_anemometer_counts_as_another_station(read):
    sites = "station,lat,lon,anemometer_height,valid_from\nA,50,4,4,2020-01-01\nA,50,4,8,2024-03-15 11:00\n"
    for data in (read(table(HEIGHT, "4899")), read(table(), sites + "B,51,4,9,2020-01-01\n")):
        assert data[HEIGHT].to_series().to_dict() == {"A": 4, "A (2)": 8, "B": 9}


def test_a_mast_gives_one_height_and_its_neighbours_stay(read):
    text = table(HEIGHT, ["10", "10", "4", "4"]) + "A,2024-03-15 10:00,50,4,20,270,80\n"
    np.testing.assert_allclose(read(text).u, [[1, 3], [2, 4]])
    assert read(text, height=80)[HEIGHT].to_series().to_dict() == {"A": 80, "B": 4}


def test_read_prints_them_and_the_flag_sets_all(cli, read, tmp_path):
    data = read(table("anemometer_height_ft,report_error", ["10,1", "10,2", "20,3", "20,4"]))
    assert_instruments(read(cli("read", "winds.csv")[1]), data[HEIGHT], data[ERROR])
    printed = pd.read_csv(io.StringIO(cli("read", "winds.csv", "--anemometer-height", "2.5")[1]))
    assert (printed[HEIGHT].tolist(), printed.u.tolist()) == ([2.5] * 4, [1, 2, 3, 4])
    by_station_and_time().to_netcdf(tmp_path / "a.nc")
    assert windfill.open_stations("a.nc", anemometer_height=4).coords[HEIGHT].values.tolist() == [4, 4]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table(HEIGHT, ["4", "4", "0", "0"]), {}, "line 4 has 0 under 'anemometer_height'"),
        (table(ERROR, ["1", "-1", "", ""]), {}, "line 3 has -1"),
        (table(ERROR, ["1", "1", "large", ""]), {}, "line 4 has large"),
        (table("anemometer_height (fathoms)", "4444"), {}, "unit .* is unknown"),
        (table("report_error_pct", "4444"), {}, "unit .* is unknown"),
        (table(), {"columns": {HEIGHT: "pole"}}, "no column 'pole'"),
        (table(), {"anemometer_height": float("nan")}, "--anemometer-height must be"),
    ],
)
def test_impossible_ones_are_refused(read, text, options, message):
    with pytest.raises(windfill.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "stations", "flag"),
    [
        (table(speed="speed_50m (m/s)"), None, "--anemometer-height 50"),
        (table(speed="ws_2.5m_ms"), None, "--anemometer-height 2.5"),
        (table("height (ft)", ["100"] * 4), None, "--anemometer-height 30.48"),
        (table("sensor_height", "4488"), None, "--column anemometer_height='sensor_height'"),
        (table(titles="Anemometer height: 4.1 m above the sea\n"), None, "--anemometer-height 4.1"),
        (table(titles="# Wind measured at 3 m\n"), None, "--anemometer-height 3"),
        (table(), "station,lat,lon,sensor height (m)\nA,50,4,4\nB,51,4,4\n", "--anemometer-height 4"),
        (table(speed="speed_10m (m/s)", titles="Wind station, elevation 74 m\n"), None, None),
    ],
)
def test_a_height_that_is_merely_stated_changes_nothing(read, caplog, text, stations, flag):
    data = read(text, stations)
    np.testing.assert_allclose(data.u, [[1, 3], [2, 4]])
    assert HEIGHT not in data.variables
    assert flag in caplog.text if flag else "--anemometer-height" not in caplog.text


def with_instruments(data):
    """Whatever the layout: 10 and 20 ft, and an error in knots that equals the speed in m/s."""
    speed = data.get("ff", data.get("SPD"))
    heights = (data.lat.dims, 10 * (data.lat.values - 49), {"units": "ft"})
    return data.assign({HEIGHT: heights, ERROR: (speed.dims, speed.values, {"units": "knots"})})


@pytest.mark.parametrize(
    "parts",
    [
        [by_station_and_time()],
        [by_station_and_time().isel(site=k) for k in (0, 1)],
        [by_station_and_time().isel(time=[k]) for k in (1, 0)],
        ragged(row_size=("site", [2, 2], {"sample_dimension": "obs"})),
        one_row_a_report(),
    ],
)
@pytest.mark.parametrize("names", [{}, {HEIGHT: "pole", ERROR: "sigma"}])
def test_from_netcdf_in_every_layout(tmp_path, parts, names):
    for k, part in enumerate(parts):
        with_instruments(part).rename(names).to_netcdf(tmp_path / f"{k}.nc")
    data = windfill.open_stations(tmp_path / "*.nc", columns=names)
    assert_instruments(data, [10 * FOOT, 20 * FOOT], KNOT * data.u)


def test_from_loose_reports_in_memory():
    data = from_dataset(with_instruments(*one_row_a_report()))
    assert_instruments(data, [10 * FOOT, 20 * FOOT], KNOT * data.u)


@pytest.mark.parametrize("options", [{}, {"interval": "1h"}])
@pytest.mark.parametrize(
    "stated",
    [
        lambda data: data.assign_coords(height=xr.DataArray(4.0, attrs={"units": "m", "standard_name": "height"})),
        lambda data: data.assign_attrs(anemometer_height="4 m"),
    ],
)
def test_a_height_that_netcdf_merely_states_changes_nothing(tmp_path, caplog, stated, options):
    stated(by_station_and_time()).to_netcdf(tmp_path / "a.nc")
    assert HEIGHT not in windfill.open_stations(tmp_path / "a.nc", **options).variables
    assert "--anemometer-height 4" in caplog.text
