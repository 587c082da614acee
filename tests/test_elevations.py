"""An elevation changes the answer, so by every way in it is either used or named as left out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import windfill
from windfill.io.tables.gazetteer import open_points
from windfill.schema.targets import TargetRequest

pytestmark = pytest.mark.quick
PLACES = {"station": ["A", "B", "C"], "lat": [46.5, 46.9, 46.2], "lon": [8.0, 7.5, 7.3]}
WINDS = {"u (m/s)": [9.0, 3.0, -2.0], "v (m/s)": [0.5, 1.0, 0.3]}
HEIGHTS = [3570.0, 550.0, 480.0]
NONE = [np.nan] * 3


def named(unit, values):
    return {f"elevation ({unit})" if unit else "elevation": values}


def dataset(unit, values):
    winds = {name[0]: ("station", part, {"units": "m/s"}) for name, part in WINDS.items()}
    coords = {name: ("station", part) for name, part in PLACES.items()}
    return xr.Dataset(winds | {"elevation": ("station", values, {"units": unit} if unit else {})}, coords)


def saved(folder, columns):
    pd.DataFrame(columns).to_csv(folder / "table.csv", index=False)
    return folder / "table.csv"


def heights(data):
    return data.elevation.values if "elevation" in data.coords else NONE


def in_table(folder, unit, values):
    return heights(windfill.open_stations(saved(folder, PLACES | WINDS | named(unit, values))))


def in_row_of_units(folder, unit, values):
    rows = pd.DataFrame(PLACES | WINDS | {"elevation": values}).to_csv(index=False, header=False)
    (folder / "a.csv").write_text(f"station,lat,lon,u,v,elevation\n,deg,deg,m/s,m/s,{unit}\n{rows}")
    return heights(windfill.open_stations(folder / "a.csv"))


def in_list_of_stations(folder, unit, values):
    reports = pd.DataFrame({"station": PLACES["station"]} | WINDS)
    return heights(windfill.open_stations(reports, stations=saved(folder, PLACES | named(unit, values))))


def in_points(folder, unit, values):
    return heights(open_points(saved(folder, PLACES | named(unit, values))))


def in_netcdf(folder, unit, values):
    dataset(unit, values).to_netcdf(folder / "a.nc")
    return heights(windfill.open_stations(folder / "a.nc"))


def in_ragged_netcdf(folder, unit, values):
    data = dataset(unit, values)
    reports = {name: ("obs", data[name].values[[0, 0, 1, 2]], data[name].attrs) for name in "uv"}
    data = data.assign(**reports, row_size=("station", [2, 1, 1], {"sample_dimension": "obs"}))
    data.assign_coords(time=("obs", pd.date_range("2024-03-01", periods=4, freq="h"))).to_netcdf(folder / "a.nc")
    return heights(windfill.open_stations(folder / "a.nc"))


def in_target_frame(folder, unit, values):
    return TargetRequest(pd.DataFrame(PLACES | named(unit, values))).over(np.zeros(1), np.zeros(1)).elevation_m


@pytest.mark.parametrize(
    "way", [in_table, in_row_of_units, in_list_of_stations, in_points, in_netcdf, in_ragged_netcdf, in_target_frame]
)
@pytest.mark.parametrize(
    ("unit", "values", "metres", "words"),
    [
        ("m", HEIGHTS, HEIGHTS, ""),
        ("m asl", HEIGHTS, HEIGHTS, ""),
        ("ft", [11713, np.nan, 1575], [3570, np.nan, 480], ""),
        ("", NONE, NONE, ""),
        ("", HEIGHTS, NONE, "no known unit"),
        ("m agl", [10, 80, 100], NONE, "above the ground"),
        ("m", [11713, 550, 480], [np.nan, 550, 480], "impossible"),
    ],
)
def test_an_elevation_is_used_or_named(tmp_path, caplog, way, unit, values, metres, words):
    np.testing.assert_allclose(way(tmp_path, unit, values), metres, atol=0.5)
    assert caplog.text.count("is not used") == bool(words)
    assert words in caplog.text


def test_a_height_above_the_ground_gives_the_answer_of_no_elevation(caplog):
    def u(data):
        return data.steercnp.infer(pd.DataFrame({"lat": [46.6, 46.3], "lon": [7.9, 7.4]})).u.values

    without = u(dataset("m", HEIGHTS).drop_vars("elevation"))
    assert np.abs(u(dataset("m", HEIGHTS)) - without).max() > 0.05
    assert "is not used" not in caplog.text
    np.testing.assert_array_equal(u(dataset("m agl", [10, 80, 100])), without)
    assert caplog.text.count("above the ground") == 1


@pytest.mark.parametrize("order", [1, -1])
def test_the_ground_comes_before_a_height_above_it(order):
    both = [("elevation (m agl)", [10, 80, 100]), ("altitude (m)", HEIGHTS)][::order]
    assert heights(windfill.open_stations(pd.DataFrame(PLACES | WINDS | dict(both)))).tolist() == HEIGHTS


@pytest.mark.parametrize(("note", "words"), [("Elevation: 30", "no known unit"), ("Altitude: 10 m AGL", "the ground")])
def test_an_elevation_in_a_note_is_named_too(tmp_path, caplog, note, words):
    (tmp_path / "a.csv").write_text(f"# {note}\nlat,lon,u (m/s),v (m/s)\n46.5,8,9,1\n")
    assert "elevation" not in windfill.open_stations(tmp_path / "a.csv").coords
    assert words in caplog.text


@pytest.mark.parametrize(
    ("name", "cells", "told"),
    [
        ("elevation (m)", ["3,250", "12,5", "480"], True),
        ("elevation (m)", ["ca. 3570", "550", "480"], True),
        ("elevation (m)", ["-9999", "n/a", "480"], False),
        ("Pressure (H Pa)", [650, 950, 960], True),
        ("pressure (hPa)", [9999.9, 950, 960], False),
        ("temperature (K)", [-5.0, 11.5, 12.0], True),
    ],
)
def test_lost_cells_are_told_but_missing_marks_are_not(tmp_path, caplog, name, cells, told):
    assert windfill.open_stations(saved(tmp_path, PLACES | WINDS | {name: cells})).u.count() == 3
    assert (f"{name} is not used where" in caplog.text) == told


@pytest.mark.parametrize("note", ["Pressure: 1013 hPa", "Temperature: 15 °C", "Temperature (K): at 2 m"])
def test_weather_in_a_note_is_no_report(tmp_path, caplog, note):
    (tmp_path / "a.csv").write_bytes(f"# {note}\nlat,lon,u (m/s),v (m/s)\n46.5,8,9,1\n".encode())
    assert set(windfill.open_stations(tmp_path / "a.csv").data_vars) == {"u", "v"}
    assert "is not used" not in caplog.text
