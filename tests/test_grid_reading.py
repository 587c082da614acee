"""Grids in the forms that providers and other libraries give them."""

import json

import dask
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import MS, grid, network, points, refuse_to_compute, spin

import windfill

LAT, LON = np.arange(46.0, 55), np.arange(-3.0, 8)
SITES = points([50, 51.3], [2, 1.2])
MAPPINGS = [
    ("+proj=lcc +lat_0=50 +lat_1=50 +lon_0=25", {"grid_mapping_name": "lambert_conformal_conic",
     "standard_parallel": 50.0, "latitude_of_projection_origin": 50.0, "longitude_of_central_meridian": 25.0}),
    ("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-30", {"grid_mapping_name": "polar_stereographic",
     "standard_parallel": 60.0, "latitude_of_projection_origin": 90.0, "longitude_of_projection_origin": -30.0}),
    ("+proj=tmerc +lat_0=49 +lon_0=-2", {"grid_mapping_name": "transverse_mercator",
     "latitude_of_projection_origin": 49.0, "longitude_of_central_meridian": -2.0,
     "scale_factor_at_central_meridian": 1.0}),
]  # fmt: skip


def source(hours=1):
    return grid(LAT, LON, spin, hours)


def at_sites(data):
    return data.steercnp.regrid(SITES, method="bilinear").compute()


def assert_spins(data, atol=0.01):
    result = at_sites(data)
    for name, expected in zip("uv", spin(SITES.lat, SITES.lon), strict=True):
        np.testing.assert_allclose(result[name], np.broadcast_to(expected, result[name].shape), atol=atol)
    return result


@pytest.fixture
def reopened(tmp_path):
    def through_files(*parts, **options):
        paths = [tmp_path / f"{len(list(tmp_path.iterdir()))}_{k}.nc" for k in range(len(parts))]
        for part, path in zip(parts, paths, strict=True):
            part.to_netcdf(path)
        return windfill.open_grid(paths, **options)

    return through_files


def projected(text, mapping, unit="m"):
    """The spinning field along the axes of a projection whose false origin is 400 km, -100 km."""
    project, metres = pyproj.Proj(f"{text} +x_0=4e5 +y_0=-1e5 +R=6371000"), 1 if unit == "m" else 1000
    x, y = (centre + 5e4 * np.arange(-n, n + 1) for centre, n in zip(project(2, 50), (5, 4), strict=True))
    lon, lat = project(*np.meshgrid(x, y), inverse=True)
    east = np.subtract(project(lon + 1e-4, lat), project(lon, lat))
    u, v = spin(lat, lon)
    wind = (u + 1j * v) * np.exp(1j * np.arctan2(east[1], east[0]))
    origin = {"false_easting": 4e5 / metres, "false_northing": -1e5 / metres, "earth_radius": 6371000.0}
    fields = {
        f"{axis}_wind": (("y", "x"), part, MS | {"standard_name": f"{axis}_wind", "grid_mapping": "crs"})
        for axis, part in (("x", wind.real), ("y", wind.imag))
    }
    coords = {name: (name, axis / metres, {"units": unit}) for name, axis in (("x", x), ("y", y))}
    return xr.Dataset(fields | {"crs": ((), 0, mapping | origin)}, coords), lat, lon


def polar(data, towards):
    angle = np.degrees(np.arctan2(data.u10, data.v10)) + 180 * (not towards)
    speed = np.hypot(data.u10, data.v10).assign_attrs(MS)
    return xr.Dataset({"wind_speed": speed, "wind_dir": (angle % 360).drop_attrs().assign_attrs(units="degree")})


@given(st.data())
def test_one_field_reads_back_however_it_is_written(tmp_path_factory, data):
    def any_of(*choices):
        return data.draw(st.sampled_from(choices))

    if mapping := any_of(None, None, None, *MAPPINGS):
        written = projected(*mapping, any_of("m", "km", "kilometres"))[0].expand_dims(time=[0])
    else:
        written = source().assign_coords(longitude=LON % 360 if any_of(False, True) else LON)
        for name, units in (("latitude", "degrees_north"), ("longitude", "degrees_east")):
            written[name].attrs["units"] = any_of(units, "degrees", "DEGREES", "deg", "degree")
        if (towards := any_of(None, None, False, True)) is None:
            written = written.rename(
                dict(zip(("u10", "v10"), any_of("uv", ("uas", "vas"), ("UGRD", "VGRD")), strict=True))
            )
        else:
            written = polar(written, towards)
            written.wind_dir.attrs["long_name"] = f"direction {'to' if towards else 'from'} which the wind blows"
        written = written.rename(
            dict(zip(("latitude", "longitude"), any_of(("lat", "lon"), ("LATITUDE", "Long")), strict=True))
        )
    unit, factor = any_of(("m s**-1", 1), ("knots", 3600 / 1852), ("km h-1", 3.6), ("cm/s", 100), ("furlongs", 2))
    packed = any_of(False, True)
    for name, part in written.data_vars.items():
        if part.attrs.get("units") == MS["units"]:
            written[name] = part.copy(data=part.values * factor).assign_attrs(units=unit)
            if packed:
                written[name].attrs["valid_range"] = np.int16([-30000, 30000])
                written[name].encoding = {
                    "dtype": "int16",
                    "scale_factor": factor / 1000,
                    "add_offset": factor,
                    "_FillValue": -32768,
                }
    calendar = any_of("standard", "noleap", "360_day")
    written = written.assign_coords(time=("time", [36], {"units": "hours since 2024-03-01", "calendar": calendar}))
    written = written.isel({dim: slice(None, None, any_of(1, -1)) for dim in written.dims})
    path = tmp_path_factory.mktemp("field") / "a.nc"
    written.transpose(*data.draw(st.permutations(list(written.dims)))).to_netcdf(path)
    if unit == "furlongs":
        with pytest.raises(windfill.InputError, match="unknown units"):
            windfill.open_grid(path)
    else:
        assert assert_spins(windfill.open_grid(path)).time.dt.strftime("%F %H").item() == "2024-03-02 12"


@pytest.mark.parametrize("units", ["degrees_west", "°W", "degW", "deg. W", "degrees (W)", "decimal degrees west"])
def test_degrees_west_count_backwards_on_both_sides_of_greenwich(units):
    assert_spins(source().assign_coords(longitude=("longitude", -LON, {"units": units})))


@pytest.mark.parametrize(
    ("sign", "spellings"),
    [(-1, ["degreesS", "degS", "°S", "degrees_s", "deg (S)"]), (1, ["degrees", "DEGREES", "degs", "degrees N or S"])],
)
def test_only_a_letter_of_its_own_says_south(reopened, sign, spellings):
    for units in spellings:
        assert reopened(source().assign_coords(latitude=("latitude", LAT, {"units": units}))).lat[0] == sign * LAT[0]


def test_the_origin_says_which_pole_is_meant(reopened):
    data = projected(*MAPPINGS[1])[0]
    north = reopened(data).lat.values
    data.crs.attrs["latitude_of_projection_origin"] = -90.0
    np.testing.assert_allclose(reopened(data).lat, -north)


def test_files_with_the_same_x_and_y_on_other_maps_are_not_joined(tmp_path):
    for hour, meridian in enumerate((-2.0, -2.0, 4.0)):
        data = projected(*MAPPINGS[2])[0].expand_dims(time=[np.datetime64(hour, "h")])
        data["crs"] = (), 0, data.crs.attrs | {"longitude_of_central_meridian": meridian, "comment": str(hour)}
        data.to_netcdf(tmp_path / f"{hour}.nc")
    assert windfill.open_grid(tmp_path / "[01].nc").sizes["time"] == 2
    with pytest.raises(windfill.InputError, match="different grids"):
        windfill.open_grid(tmp_path / "*.nc")


@pytest.mark.parametrize("attrs", [{}, {"units": "rad"}, {"units": "degrees clockwise from north"}])
def test_a_direction_beside_turned_winds_is_left_out_in_any_unit(reopened, attrs):
    data = projected(*MAPPINGS[0])[0]
    assert "wdir" not in reopened(data.assign(wdir=(data.x_wind.dims, np.ones(data.x_wind.shape), attrs)))


def test_a_carried_bearing_passes_through_north():
    data = source()
    degrees = np.broadcast_to(np.where(LON > 2, 10.0, 350), data.u10.shape)
    data["wave_dir"] = data.u10.dims, degrees, {"units": "degrees from north"}
    assert np.cos(np.radians(data.steercnp.regrid(points(50, 2.5), method="bilinear").wave_dir)) > 0.999


def test_the_grid_mapping_is_the_one_that_the_wind_names(reopened):
    data = xr.Dataset({"other": ((), 0, MAPPINGS[1][1])}).merge(projected(*MAPPINGS[0])[0])
    assert_spins(data)
    assert_spins(reopened(data))
    for name in ("x_wind", "y_wind"):
        del data[name].attrs["grid_mapping"]
    with pytest.raises(windfill.InputError, match="'other' or 'crs'"):
        reopened(data)


def wrf(shifts):
    """A Lambert nest that moves by these numbers of columns."""
    data, lat, lon = projected(*MAPPINGS[0])
    dims, windows = ("Time", "south_north", "west_east"), [slice(k, k + 8) for k in shifts]

    def stack(values, **attrs):
        return dims, np.stack([values[:, window] for window in windows]), attrs

    winds = {
        f"{a}10": stack(data[f"{b}_wind"].values, **MS, description=f"{a} at 10 M", stagger="") for a, b in ("Ux", "Vy")
    }
    stamps = np.array([list(f"2005-08-28_{3 * k:02}:00:00") for k in range(len(shifts))], "S1")
    minutes = ("Time", 720 + 180.0 * np.arange(len(shifts)), {"units": ""})
    coords = {"XLAT": stack(lat, units="degree_north"), "XLONG": stack(lon, units="degree_east"), "XTIME": minutes}
    attrs = {"GRID_ID": 2, "SIMULATION_START_DATE": "2005-08-27_12:00:00"}
    return xr.Dataset(winds | {"Times": (("Time", "DateStrLen"), stamps)}, coords, attrs)


@pytest.mark.parametrize("shifts", [(1, 1, 1), (0, 2, 2)])
def test_wrf_has_dates_and_each_times_own_positions(shifts, reopened):
    data = wrf(shifts)
    one_a_file = [data.isel(Time=[k]) for k in range(3)]
    for opened in (
        reopened(data),
        reopened(data.drop_vars("XTIME")),
        reopened(data.drop_vars("Times")),
        reopened(*one_a_file),
    ):
        assert assert_spins(opened).time.dt.strftime("%d %H").values.tolist() == ["28 00", "28 03", "28 06"]
    assert assert_spins(data).Time.dt.hour.values.tolist() == [0, 3, 6]
    with dask.config.set(scheduler=refuse_to_compute):
        covered = opened.steercnp.regrid(method="bilinear").u.notnull()
    assert bool((covered[0] != covered[1]).any()) == (shifts[0] != shifts[1])


def test_a_moving_nest_is_refused_where_one_grid_is_needed(cli):
    wrf((0, 2)).to_netcdf("nest.nc")
    for words in (("era5", "cut", "nest.nc", "--centre", 50, 2), ("regrid", "nest.nc", "--like", "nest.nc")):
        status, _, told = cli(*words, "-o", "out.nc")
        assert status == 1
        assert "moving nest" in told


@pytest.mark.parametrize(
    ("towards", "own", "files"),
    [
        (True, {"long_name": "wind direction (to)"}, {}),
        (True, {"long_name": "Wind direction, blowing towards"}, {}),
        (True, {"comment": "oceanographic"}, {}),
        (True, {"convention": "to"}, {}),
        (True, {"long_name": "Wind direction (oceanogr. convention)"}, {}),
        (True, {"comment": "oceanographic convention, not meteorological convention"}, {}),
        (True, {"standard_name": "wind_to_direction"}, {}),
        (True, {}, {"comment": "Orbit is constant. All wind directions in oceanographic convention (0 flowing North)"}),
        (True, {}, {"direction_convention": "Oceanographic"}),
        (False, {"long_name": "wind direction relative to true north, 0 to 360"}, {}),
        (False, {"comment": "0 is a wind blowing from north towards south"}, {}),
        (False, {"comment": "converted from oceanographic convention"}, {}),
        (False, {"source": "Woods Hole Oceanographic Institution"}, {"title": "Oceanographic data: wind direction"}),
        (False, {}, {"comment": "Current directions in oceanographic convention, wind directions as usual"}),
        (False, {"standard_name": "wind_from_direction"}, {"comment": "directions in oceanographic convention"}),
    ],
)
def test_attributes_say_which_way_a_direction_points(towards, own, files):
    data = polar(source(), towards).assign_attrs(files)
    data.wind_dir.attrs |= own
    assert_spins(data)


@pytest.mark.parametrize(
    "attrs",
    [
        {"standard_name": "wind_from_direction", "comment": "oceanographic convention"},
        {"note": "direction of flow"},
        {"long_name": "wind heading"},
    ],
)
def test_a_direction_that_contradicts_itself_or_is_vague_is_refused(attrs):
    data = polar(source(), True)
    data.wind_dir.attrs |= attrs
    with pytest.raises(windfill.InputError, match="wind_dir may be where the wind blows to"):
        at_sites(data)


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int16([-3000, 3000])},
        {"valid_range": np.float32([-30, 30])},
        {"valid_max": 3000},
        {"valid_max": 30},
        {"valid_range": "-3000, 3000"},
        {"valid_max": "30.f"},
    ],
)
def test_a_packed_wind_keeps_to_its_range(limits, reopened):
    data = source(2)
    data.u10[:, 0, :2] = [30, 31]
    data.u10.attrs |= limits
    data.u10.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    unlimited = data.isel(time=[0]).copy(deep=True)
    unlimited.u10.attrs = MS
    np.testing.assert_allclose(reopened(unlimited, data.isel(time=[1])).u[:, 0, :2], [[30, 31], [30, np.nan]])


def test_carried_fields_keep_their_gaps_and_their_classes(reopened):
    data = source()
    kinds = xr.where(data.longitude > 1, 17, 13).broadcast_like(data.u10).astype("int8")
    data["t2m"] = (data.u10 * 0 + 280).where(data.latitude != 50, netCDF4.default_fillvals["f4"]).astype("float32")
    data["t2m"].attrs, data["t2m"].encoding = {"units": "K"}, {"_FillValue": None}
    data["surface"] = kinds.assign_attrs(flag_values=[13, 17], flag_meanings="town water")
    data["quality"] = (kinds.astype("int32") + 2**30).assign_attrs(flag_masks=[1, 2**30])
    for result in (at_sites(data), at_sites(reopened(data))):
        np.testing.assert_allclose(result.t2m, [[np.nan, 280]])
        assert result.surface.values.tolist() == (result.quality - 2**30).values.tolist() == [[17, 13]]


def test_a_swath_keeps_each_cells_time(cli):
    data = source().isel(time=0, drop=True)
    lat, lon = (part.values for part in xr.broadcast(data.latitude, data.longitude))
    seen = np.datetime64("2015-07-02T08:00", "ns") + (lat - 46).astype("m8[m]")
    fields = {name: (("row", "cell"), part.values, MS) for name, part in data.data_vars.items()}
    fields |= {name: (("row", "cell"), part) for name, part in (("lat", lat), ("lon", lon), ("time", seen))}
    xr.Dataset(fields).to_netcdf("swath.nc")
    assert assert_spins(windfill.open_grid("swath.nc")).time.dt.minute.values.tolist() == [4, 5]
    assert (
        cli("regrid", "swath.nc", "--bbox", 0, 52, 1, 56, "--resolution", 1, "--method", "bilinear", "-o", "o.nc")[0]
        == 0
    )
    np.testing.assert_array_equal(xr.load_dataset("o.nc").time.dt.minute[:, 0], [6, 7, 8, np.nan, np.nan])


def test_pint_quantities_give_their_units():
    knots = pytest.importorskip("pint").UnitRegistry().knot
    data = source()
    for name, part in data.data_vars.items():
        data[name] = xr.Variable(part.dims, part.values * 3600 / 1852 * knots)
    assert_spins(data)


def test_zoned_times_are_utc_throughout(tmp_path):
    utc = network(6, hours=2)
    utc.u[1, :2] = np.nan
    zoned = utc.assign_coords(time=utc.indexes["time"].tz_localize("UTC").tz_convert("Asia/Tokyo"))
    zoned.steercnp.infer(resolution=2, model="gp").to_netcdf(tmp_path / "a.nc")
    wind = xr.load_dataset(tmp_path / "a.nc")
    assert (wind.time.values == utc.time.values).all()
    ax = wind.steercnp.plot(stations=zoned, time=pd.Timestamp("2024-01-01 10:00", tz="Asia/Tokyo"))
    assert ax.get_title("left") == "Wind 2024-01-01 01:00 UTC"
    assert [len(line.get_xdata()) for line in ax.lines if line.get_label() == "stations"] == [4]
    plt.close(ax.figure)


def test_a_time_is_chosen_in_a_models_calendar(cli):
    days = xr.date_range("2024-02-29", periods=3, calendar="360_day", use_cftime=True)
    source(3).assign_coords(time=days).to_netcdf("a.nc")
    ax = windfill.open_grid("a.nc").steercnp.plot(time="2024-02-30T01:00+01:00")
    assert ax.get_title("left") == "Wind 2024-02-30 00:00 UTC"
    plt.close(ax.figure)
    assert (
        cli("regrid", "a.nc", "--start", "2024-02-30", "--end", "2024-02-30", "--method", "bilinear", "-o", "o.nc")[0]
        == 0
    )
    assert xr.load_dataset("o.nc").time.values.tolist() == [days[1]]


def test_no_option_is_ignored_for_a_grid(cli, reopened):
    assert_spins(reopened(polar(source(), True).rename(latitude="a"), columns={"lat": "a", "direction_to": "wind_dir"}))
    source(3).to_netcdf("a.nc")
    for words in (("--anemometer-height", 3), ("--column", "time=time")):
        status, _, told = cli("infer", "a.nc", *words, "-o", "o.nc")
        assert (status, words[0] in told) == (1, True)
    assert "Not applied to a grid: --timezone" in cli("inspect", "a.nc", "--timezone", "CET")[2]
    assert cli("inspect", "a.nc", windfill.DEMO_STATIONS, "--anemometer-height", 3, "--column", "time=time")[0] == 0


@pytest.mark.parametrize("mapping", MAPPINGS[:2])
def test_a_geotiff_reads_a_grid_mapping_as_a_source_does(cli, mapping):
    rasterio = pytest.importorskip("rasterio")
    like, lat, lon = projected(*mapping, "km")
    like.to_netcdf("like.nc")
    source().to_netcdf("a.nc")
    assert cli("regrid", "a.nc", "--like", "like.nc", "--method", "bilinear", "-o", "o.tif")[0] == 0
    with rasterio.open("o.tif") as raster:
        assert pyproj.Proj(raster.crs)(*raster.xy(0, 0), inverse=True) == pytest.approx((lon[-1, 0], lat[-1, 0]))


def test_thredds_winds_are_found_beside_those_aloft(reopened):
    data = source(2).rename(time="time1")
    low = data.expand_dims(height_above_ground4=[10.0, 80.0]).rename(
        {f"{part}10": f"{part}-component_of_wind_height_above_ground" for part in "uv"}
    )
    aloft = (
        (data * 2)
        .expand_dims(isobaric=[5e4])
        .rename({f"{part}10": f"{part}-component_of_wind_isobaric" for part in "uv"})
    )
    assert assert_spins(reopened(low.merge(aloft))).u.dims == ("height_above_ground4", "time", "point")


def test_winds_are_found_in_a_group(tmp_path):
    data = source()
    data.coords.to_dataset().to_netcdf(path := tmp_path / "a.nc")
    data.drop_vars(data.coords).to_netcdf(path, "a", group="model/surface")
    assert_spins(windfill.open_grid(path))
    data.to_netcdf(path := tmp_path / "b.nc", group="analysis")
    data.to_netcdf(path, "a", group="forecast")
    with pytest.raises(windfill.InputError, match="/analysis, /forecast"):
        windfill.open_grid(path)


def test_staggered_winds_are_brought_together(reopened):
    u, v = grid(LAT, LON + 0.5, spin)[["u10"]], grid(np.arange(45.5, 55), LON, spin)[["v10"]]
    assert_spins(reopened(v, u))
    assert_spins(reopened(u.rename(longitude="lon_u").merge(v.rename(latitude="lat_v"))))
    around = np.arange(0, 360, 2.0)
    globe = reopened(grid(LAT, around + 1, spin)[["u10"]], grid(np.arange(45.5, 55), around, spin)[["v10"]])
    np.testing.assert_allclose(globe.u, grid(LAT, around, spin).u10, atol=0.01)
    with pytest.raises(windfill.InputError, match="different times or points"):
        reopened(u, v.assign_coords(latitude=v.latitude + 20))


@pytest.mark.parametrize(
    ("name", "labels"), [("number", [2, 0, 1]), ("level", [850, 500, 700]), ("height", [100, 50, 80]), ("member", None)]
)
@pytest.mark.parametrize("as_dimension", [False, True])
def test_members_and_levels_may_have_a_file_each(name, labels, as_dimension, reopened):
    data, parts = source(2).rename(u10="u", v10="v"), []
    for k, label in enumerate(labels or ["r3", "r1", "r2"]):
        part = data.assign(u=data.u.copy(data=data.u + k))
        part = part.assign_coords({name: label}) if labels else part.assign_attrs(variant_label=label)
        part = part.expand_dims(name) if as_dimension and labels else part
        parts += [part.isel(time=[step]) for step in (0, 1)]
    whole = reopened(*parts)
    assert whole[name].values.tolist() == sorted(labels or ["r1", "r2", "r3"])
    np.testing.assert_allclose((whole.u - data.u.values).mean(["lat", "lon"]), [[1, 1], [2, 2], [0, 0]], atol=1e-5)


def test_each_half_of_each_level_may_have_a_file(reopened):
    data = source().rename(u10="u", v10="v")
    doubled = data.copy(data={name: 2 * data[name].values for name in "uv"})
    levels = [doubled.assign_coords(height=100), data.assign_coords(height=10)]
    assert_spins(reopened(*(level[[name]] for level in levels for name in "uv")))
    levels = [part.assign_coords(p=((), k, {"units": "hPa"})) for part, k in ((doubled, 500), (data, 850))]
    assert_spins(reopened(*(level[[name]] for level in levels for name in "uv")).sel(p=850))


def test_halves_from_different_levels_or_places_make_no_wind(reopened):
    data = source().rename(u10="u", v10="v")
    with pytest.raises(windfill.InputError, match="u but no v"):
        reopened(data[["u"]].assign_coords(level=850), data[["v"]].assign_coords(level=500))
    with pytest.raises(windfill.InputError, match="different times or points"):
        reopened(wrf([0]).drop_vars("V10"), wrf([2]).drop_vars("U10"))


@pytest.mark.parametrize(
    ("dims", "attrs"), [(("trajectory", "obs"), {}), (("k", "n"), {"cdm_data_type": "Trajectory"})]
)
def test_ships_are_not_taken_for_a_grid(cli, dims, attrs):
    speeds = np.array([[1.0, 5, 9]] * 2)
    times = np.datetime64("2024-01-01T00", "ns") + np.array([[0, 1, 2]] * 2, "m8[h]")
    places = {"lat": (dims, [[50, 50.1, 50.2], [51, 51.1, 51.2]]), "lon": (dims, speeds / 10), "time": (dims, times)}
    xr.Dataset({"u": (dims, speeds, MS), "v": (dims, 0 * speeds, MS)}, places, attrs).to_netcdf("ships.nc")
    assert cli("infer", "ships.nc", "--model", "gp", "--resolution", 1, "-o", "o.nc")[0] == 0
    np.testing.assert_allclose(xr.load_dataset("o.nc").u.mean(["lat", "lon"]), [1, 5, 9], rtol=0.3)


def test_the_harder_real_grids(real_data):
    folder = real_data / "files" / "harder"
    for case in json.loads((folder / "expected.json").read_text()):
        if case["kind"] == "grid":
            report, paths = case["report"], [folder / name for name in (case["file"], *case.get("with_files", ()))]
            result = windfill.open_grid(paths).steercnp.regrid(points(report["lat"], report["lon"]), method="bilinear")
            there = result.compute().where(result.time.compute() == np.datetime64(report["time"]), drop=True)
            tolerance = 0.1 if "nest" in case["file"] else 0.01
            assert (there.u.item(), there.v.item()) == pytest.approx((report["u"], report["v"]), abs=tolerance)
