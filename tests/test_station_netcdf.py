import numpy as np
import pandas as pd
import pytest
import xarray as xr

import windfill
from windfill.io.stations import StationReader, from_dataset

pytestmark = pytest.mark.quick
TIMES = pd.date_range("2024-03-15", periods=2, freq="h")
SPEED = {"standard_name": "wind_speed", "units": "m s-1"}
DIRECTION = {"standard_name": "wind_from_direction", "units": "degree"}
SITES = {
    "name": ("site", ["007", "=1+1"], {"cf_role": "timeseries_id"}),
    "lat": ("site", [50.0, 51]),
    "lon": ("site", [4.0, 5]),
}


def by_station_and_time():
    winds = {
        "ff": (("site", "time"), [[1.0, 2], [3, 4]], SPEED),
        "dd": (("site", "time"), np.full((2, 2), 270.0), DIRECTION),
    }
    gust = (("site", "time"), np.full((2, 2), 30.0), {"standard_name": "wind_speed_of_gust", "units": "m s-1"})
    return xr.Dataset({"gff": gust} | winds | SITES, {"time": TIMES})


def ragged(**link):
    winds = {
        "ff": ("obs", [1.0, 2, 3, 4], SPEED),
        "dd": ("obs", [270.0] * 4, DIRECTION),
        "time": ("obs", np.tile(TIMES, 2)),
    }
    return [xr.Dataset(winds | SITES | link)]


def one_row_a_report():
    columns = {
        "id": np.array(["007", "007", "=1+1", "=1+1"], "S"),
        "time": np.array(["2024 03 14 23:55 UTC", "2024 03 15 00:53 UTC"] * 2, "S"),
        "lat": [50.0, 50, 51, 51],
        "lon": [4.0, 4, 5, 5],
        "DIR": [270.0] * 4,
    }
    speed = ("report", [1.0, 2, 3, 4], {"units": "meters/second"})
    return [xr.Dataset({name: ("report", values) for name, values in columns.items()} | {"SPD": speed})]


@pytest.mark.parametrize(
    "parts",
    [
        [by_station_and_time()],
        [by_station_and_time().isel(site=k) for k in (0, 1)],
        [by_station_and_time().isel(time=[k]) for k in (1, 0)],
        ragged(row_size=("site", [2, 2], {"sample_dimension": "obs"})),
        ragged(index=("obs", [0, 0, 1, 1], {"instance_dimension": "site"})),
        one_row_a_report(),
    ],
)
def test_layouts(parts, tmp_path):
    for k, part in enumerate(parts):
        part.to_netcdf(tmp_path / f"{k}.nc")
    data = windfill.open_stations(tmp_path / "*.nc")
    np.testing.assert_allclose(data.u.transpose("time", "station"), [[1, 3], [2, 4]])
    assert data.station.values.tolist() == ["007", "=1+1"]
    assert data.lat.values.tolist() == [50, 51]
    assert (data.time.values == TIMES).all()


def test_other_dimensions_are_kept(tmp_path):
    data = by_station_and_time()
    data.assign(ff=data.ff.expand_dims(member=3), dd=data.dd.expand_dims(member=3)).to_netcdf(tmp_path / "a.nc")
    assert windfill.open_stations(tmp_path / "a.nc").u.dims == ("member", "time", "station")


def test_a_file_with_no_units_is_refused(tmp_path):
    by_station_and_time().drop_attrs().to_netcdf(tmp_path / "a.nc")
    with pytest.raises(windfill.InputError, match="a.nc: ff has no units.*--units"):
        windfill.open_stations(tmp_path / "a.nc")
    assert windfill.open_stations(tmp_path / "a.nc", units="km/h").u[0, 0] == pytest.approx(1 / 3.6)


@pytest.mark.parametrize(("dims", "attrs"), [(("trajectory", "obs"), {}), (("a", "b"), {"featureType": "trajectory"})])
def test_ships_keep_their_times_and_places(tmp_path, caplog, dims, attrs):
    hours = np.array([[0, 1, 2], [1, 2, np.nan]])  # the second track is shorter, and padded
    ships = {
        "name": (dims[0], ["Ada", "Bea"]),
        "time": (dims, hours, {"units": "hours since 2024-03-15"}),
        "lat": (dims, hours / 10 + [[50], [52]]),
        "lon": (dims, hours / 10),
        "ff": (dims, 1 + 4 * hours, SPEED),
        "dd": (dims, 270 + 0 * hours, DIRECTION),
    }
    xr.Dataset(ships, attrs=attrs).to_netcdf(tmp_path / "ships.nc")
    for data in (windfill.open_stations(tmp_path / "ships.nc"), from_dataset(xr.load_dataset(tmp_path / "ships.nc"))):
        np.testing.assert_allclose(data.u.max("station"), [1, 5, 9])
        np.testing.assert_allclose(data.lat[data.u[2].notnull()], [50.2, 52.2])
    assert "the position of Ada, Bea changes" in caplog.text


def test_a_time_in_parts_is_read_and_one_with_no_units_is_refused(tmp_path):
    (data,) = one_row_a_report()
    parts = {"year": [2024] * 4, "month": [3] * 4, "day": [15] * 4, "hour": [0, 1, 0, 1]}
    data.drop_vars("time").assign({name: ("report", values) for name, values in parts.items()}).to_netcdf(
        tmp_path / "a.nc"
    )
    np.testing.assert_allclose(windfill.open_stations(tmp_path / "a.nc").u.sel(time=TIMES), [[1, 3], [2, 4]])
    data.assign(time=("report", parts["hour"])).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(windfill.InputError, match="b.nc: time holds no dates"):
        windfill.open_stations(tmp_path / "b.nc")


def test_the_account_gives_the_sense_that_was_used(tmp_path):
    data = by_station_and_time()
    data.dd.attrs = {"units": "degree", "comment": "oceanographic convention"}
    data.to_netcdf(tmp_path / "a.nc")
    assert windfill.open_stations(tmp_path / "a.nc").u[0, 0] == pytest.approx(-1)
    assert "blowing to" in "".join(StationReader().explain(tmp_path / "a.nc"))


def test_chosen_variables_take_their_roles(tmp_path):
    others = {"seen": ("time", TIMES + pd.Timedelta("1D")), "tag": ("site", ["a", "b"]), "y": ("site", [7.0, 8])}
    by_station_and_time().assign(others).to_netcdf(path := tmp_path / "a.nc")
    for time in ({}, {"time": "seen"}):
        data = windfill.open_stations(path, columns={"station": "tag", "lat": "y", "direction_to": "dd"} | time)
        assert (data.station.values.tolist(), data.lat.values.tolist()) == (["a", "b"], [7, 8])
        assert data.time.dt.day.values.tolist() == 2 * [16 if time else 15]
        np.testing.assert_allclose(data.u, [[-1, -3], [-2, -4]])
    for columns, message in (
        ({"time": "no"}, "no variable 'no'"),
        ({"time": "y"}, "no dates"),
        ({"hour": "y"}, "apply"),
    ):
        with pytest.raises(windfill.InputError, match=message):
            windfill.open_stations(path, columns=columns)


def test_a_period_is_chosen_in_any_calendar_under_any_name(tmp_path):
    days = xr.date_range("2024-02-29", periods=2, calendar="360_day", use_cftime=True)
    for times, start in ((days, "2024-02-30"), (TIMES, "2024-03-15T01:00")):
        by_station_and_time().assign_coords(time=times).rename(time="valid").to_netcdf(
            path := tmp_path / f"{start[:7]}.nc"
        )
        np.testing.assert_allclose(windfill.open_stations(path, start=start).u, [[2, 4]])
