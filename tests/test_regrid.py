import subprocess
import sys
import tracemalloc
import zipfile

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr
from samples import MS, covariances, grid, points, refuse_to_compute, spin, waves

import windfill
from windfill.geo.mesh import Mesh
from windfill.inference import blocks, resampling
from windfill.schema.targets import TargetRequest

pytestmark = pytest.mark.quick
both_methods = pytest.mark.parametrize("method", ["steercnp", "bilinear"])
OCEAN = np.arange(40.0, 50), np.arange(-45.0, -35)
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 60.0, "latitude_of_projection_origin": 60.0,
    "longitude_of_central_meridian": 0.0, "earth_radius": 6371000.0,
}  # fmt: skip
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 30.0,
    "grid_north_pole_longitude": 180.0,
}


def error(result, field):
    u, v = field(*(part.values for part in xr.broadcast(result.lat, result.lon)))
    return np.hypot(result.u - u, result.v - v).values


def projected(mapping):
    """A grid 20 degrees east of its meridian, with a wind of 1 m/s along its x axis."""
    lambert = mapping is LAMBERT
    x, y = (
        (1.08e6 + 2e4 * np.arange(-4, 5), 1.7e5 + 2e4 * np.arange(-3, 4))
        if lambert
        else (9.8 + np.arange(-4, 5) / 5, 1.5 + np.arange(-3, 4) / 5)
    )
    names = ("projection_x_coordinate", "projection_y_coordinate") if lambert else ("grid_longitude", "grid_latitude")
    coords = {
        dim: (dim, axis, {"standard_name": name, "units": "m" if lambert else "degrees"})
        for dim, axis, name in zip("xy", (x, y), names, strict=True)
    }
    winds = {
        f"{dim}_wind": (
            ("y", "x"),
            np.full((7, 9), value),
            MS | {"standard_name": f"{dim}_wind", "grid_mapping": "crs"},
        )
        for dim, value in (("x", 1.0), ("y", 0.0))
    }
    return xr.Dataset(winds | {"crs": ((), 0, mapping)}, coords)


@both_methods
def test_a_known_field_is_refined_whichever_way_the_source_runs(method):
    source = grid(*OCEAN)
    result = source.steercnp.regrid(resolution=0.4, method=method)
    assert error(result, waves).max() < 0.25
    flipped = source.isel(latitude=slice(None, None, -1)).assign_coords(longitude=source.longitude + 360).transpose()
    other = flipped.steercnp.regrid(result, method=method)
    np.testing.assert_allclose(other.u, result.u, atol=2e-3)


def test_infer_on_a_grid_regrids():
    source, target = grid(*OCEAN), points(45.5, -40.5)
    xr.testing.assert_identical(source.steercnp.infer(target), source.steercnp.regrid(target))


def test_bilinear_is_what_xarray_gives():
    source = grid(*OCEAN, hours=2)
    result = source.steercnp.regrid(resolution=0.3, method="bilinear")
    np.testing.assert_allclose(result.u, source.u10.interp(latitude=result.lat, longitude=result.lon), atol=1e-5)


@pytest.mark.parametrize(
    "axes",
    [
        (np.arange(87.5, -90, -5), np.arange(0, 360, 5.0)),
        (np.array([-45.0, 45]), np.arange(0, 360, 30.0)),  # its poles reach below 60 degrees
        (np.array([70, 64, 55, 52.5, 30, -10]), np.array([0, 6, 20, 335, 350.0])),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_bilinear_gives_a_grid_what_it_gives_the_same_points(axes, lazy, monkeypatch):
    source = grid(*axes, spin, hours=2)
    source["t2m"] = source.u10.copy(data=280 + source.v10.values**2).assign_attrs(units="K")
    source["u10"][1, 1::3, 1::2] = source["t2m"][0, ::4, 2] = np.nan
    lat, lon = np.float32(np.arange(90, -90.1, -2.5)), np.float32(np.arange(-200, 45, 3.7))
    places = points(*(part.ravel() for part in np.meshgrid(lat, lon, indexing="ij")))
    expected = source.steercnp.regrid(places, method="bilinear")
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 6000)
    target = xr.Dataset(coords={"lat": lat, "lon": lon})
    result = (source.chunk() if lazy else source).steercnp.regrid(target, method="bilinear").compute()
    assert 0 < result.u[1].count() < result.u[0].count()
    for name in ("u", "v", "t2m"):
        np.testing.assert_allclose(result[name].values.reshape(2, -1), expected[name], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("room", [0, 10**6])
def test_weights_are_built_once_for_each_block_if_there_is_room(room, monkeypatch):
    monkeypatch.setattr(resampling, "_KEPT_WEIGHTS", room)
    cells = np.meshgrid(*OCEAN, indexing="ij")
    resampler = resampling.Resampler(Mesh(*cells), TargetRequest(resolution=0.5).over(*cells))
    first, _, again = (resampler._bands(slice(start, start + 5)) for start in (0, 5, 0))
    assert (again is first) == bool(room)


def test_commands_that_need_no_model_do_not_import_torch(tmp_path):
    grid(*OCEAN).to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "sites.csv").write_text("lat,lon\n45,-40\n")
    script = """
import sys
from windfill import DEMO_STATIONS
from windfill.cli.main import run
bilinear = "regrid grid.nc --method bilinear -o"
for words in (
    f"{bilinear} a.nc --resolution 0.5".split(),
    f"{bilinear} b.zarr --like a.nc".split(),
    f"{bilinear} c.nc --at sites.csv".split(),
    ["read", str(DEMO_STATIONS)],
    ["inspect", str(DEMO_STATIONS), "grid.nc"],
):
    assert run(words) == 0 and "torch" not in sys.modules, words
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@both_methods
def test_outside_the_source_is_nan(method):
    result = grid(*OCEAN).steercnp.regrid(points([45, 49, 49.1, 59, 45], [-40, -36, -40, -40, 140]), method=method)
    assert result.u.notnull().values.tolist() == [[True, True, False, False, False]]
    assert result.drop_vars("u").to_array()[..., 2:].isnull().all()


@both_methods
def test_there_is_no_gap_at_greenwich_the_antimeridian_or_a_pole(method):
    source = grid(np.arange(-87.5, 90, 5), np.arange(0, 360, 5.0), spin)
    target = points([0, -50, -50, 89, 90, 90, 84], [357.5, -180, 182, 33, 0, 120, -100])
    assert error(source.steercnp.regrid(target, method=method), spin).max() < (0.05 if method == "bilinear" else 1)
    box = source.steercnp.regrid(bbox=(-2, -31, 1, -30), resolution=1, method=method)
    assert box.lon.values.tolist() == [-2, -1, 0, 1]
    assert box.u.notnull().all()


def test_a_region_stored_on_both_sides_of_greenwich_is_one_piece():
    source = grid(np.arange(3.0), np.array([0, 1, 2, 358, 359.0]), spin)
    assert source.steercnp.regrid(points(1, [-0.5, 180]), method="bilinear").u.notnull().values.tolist() == [
        [True, False]
    ]


@both_methods
@pytest.mark.parametrize("resolution", [0.75, 1.0])
def test_a_coarser_target_averages(method, resolution):
    source = grid(
        np.arange(40, 50, 0.25),
        np.arange(-45, -35, 0.25),
        lambda lat, lon: (5 + 3 * np.cos(2 * np.pi * lon / resolution), 0 * lat),
    )
    result = source.steercnp.regrid(resolution=resolution, method=method).isel(lat=slice(1, -1), lon=slice(1, -1))
    np.testing.assert_allclose(result.u, 5, atol=1e-3)  # sampling would give 8
    if method == "steercnp":
        np.testing.assert_allclose(result.u_std, 3 / np.sqrt(2), rtol=0.01)
        assert np.linalg.eigvalsh(covariances(result)).min() > 0


@pytest.mark.parametrize("resolution", [0.5, 2])
def test_the_model_fills_gaps_and_bilinear_leaves_them(resolution):
    source = grid(*OCEAN)
    source["u10"][0, 3:6, 4:7] = np.nan
    filled, plain = (
        source.steercnp.regrid(resolution=resolution, method=method) for method in ("steercnp", "bilinear")
    )
    hole = {"lat": 44, "lon": -40}
    assert plain.u.sel(hole).isnull()
    assert filled.u.notnull().all()
    assert filled.u.sel(hole).item() == pytest.approx(waves(44, -40)[0], abs=0.7)
    assert filled.station_distance.sel(hole) > 50


@pytest.mark.parametrize("mapping", [LAMBERT, ROTATED])
@pytest.mark.parametrize(
    "arrange",
    [lambda d: d, lambda d: d.transpose(), lambda d: d.isel(x=slice(None, None, -1), y=slice(None, None, -1))],
)
def test_grid_relative_winds_are_turned(mapping, arrange, tmp_path):
    data, crs = projected(mapping), pyproj.CRS.from_cf(mapping)
    arrange(data).to_netcdf(tmp_path / "a.nc")
    to_earth = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform
    x, y = data.x.values[4], data.y.values[3]
    (lon, lat), ahead = to_earth(x, y), to_earth(x * 1.0001, y)
    azimuth = np.radians(pyproj.Geod(a=1, f=0).inv(lon, lat, *ahead)[0])
    result = windfill.open_grid(tmp_path / "a.nc").steercnp.regrid(points(lat, lon), method="bilinear").compute()
    assert 105 < np.degrees(azimuth) < 110
    assert (result.u.item(), result.v.item()) == pytest.approx((np.sin(azimuth), np.cos(azimuth)), abs=1e-3)


def test_projected_winds_that_do_not_say_their_axes_are_refused(tmp_path):
    data = projected(LAMBERT).rename(x_wind="u10", y_wind="v10")
    del data.u10.attrs["standard_name"], data.v10.attrs["standard_name"]
    data.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(windfill.InputError, match="--relative-to"):
        windfill.open_grid(tmp_path / "a.nc")
    assert windfill.open_grid(tmp_path / "a.nc", relative_to="earth").v.max() == 0
    assert windfill.open_grid(tmp_path / "a.nc", relative_to="grid").v.max() < -0.25


@pytest.mark.parametrize("mapping", [LAMBERT, ROTATED])
def test_a_projected_target_keeps_its_grid(mapping):
    target = projected(mapping)
    result = grid(np.arange(55, 66, 0.5), np.arange(10, 30, 0.5), spin).steercnp.regrid(target, method="bilinear")
    assert result.u.dims == ("time", "y", "x")
    assert result[result.u.attrs["grid_mapping"]].attrs == mapping
    assert (result.x == target.x).all()
    assert error(result, spin).max() < 0.01


def test_other_variables_and_dimensions_are_carried_lazily(monkeypatch):
    source = grid(*OCEAN, hours=3).expand_dims(number=[0, 1])
    swell = xr.where(source.longitude % 2 == 0, 350.0, 10.0).broadcast_like(source.u10)
    source = source.assign(
        t2m=(source.u10 * 0 + source.latitude).assign_attrs(units="K"),
        mwd=swell.assign_attrs(long_name="Mean wave direction", units="Degree true"),
    )
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 400)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = source.chunk(time=2, latitude=4).steercnp.regrid(resolution=0.5, method="bilinear")
        source.chunk().steercnp.regrid(resolution=0.5)
    xr.testing.assert_allclose(lazy.compute(), source.steercnp.regrid(resolution=0.5, method="bilinear"))
    assert lazy.t2m.dims == ("number", "time", "lat", "lon")
    np.testing.assert_allclose(lazy.t2m[1, 2, :, 0], lazy.lat, atol=1e-5)
    assert np.cos(np.radians(lazy.mwd)).min() > 0.98  # never 180


def test_memory_is_bounded_for_a_global_source_and_a_large_target():
    source = grid(np.linspace(-90, 90, 721), np.arange(1440) / 4, spin).chunk()
    large = xr.Dataset(coords={"lat": np.linspace(0, 50, 2000), "lon": np.linspace(0, 50, 2000)})
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        assert source.steercnp.regrid(large, method="bilinear").u.count() == 2000**2
        assert error(source.steercnp.regrid(points(-45.1, [-140.1, 0])).compute(), spin).max() < 0.1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9


def test_cds_files_of_both_generations(tmp_path):
    source = grid(*OCEAN, hours=2)
    new = source.rename(time="valid_time").assign_coords(number=0, expver=("valid_time", ["0001", "0005"]))
    new.to_netcdf(tmp_path / "instant.nc")
    new[["u10"]].rename(u10="tp").drop_attrs().to_netcdf(tmp_path / "accum.nc")
    with zipfile.ZipFile(tmp_path / "zip_named.nc", "w") as archive:
        for name in ("accum.nc", "instant.nc"):
            archive.write(tmp_path / name, name)
    streams = [source.where(source.time == when) for when in source.time.values]
    xr.concat(streams, xr.DataArray([1, 5], dims="expver")).rename(u10="u100", v10="v100").to_netcdf(
        tmp_path / "old.nc"
    )
    source.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    for name in ("zip_named.nc", "old.nc", "a.zarr"):
        opened = windfill.open_grid(tmp_path / name)
        assert opened.u.dims == ("time", "lat", "lon")
        np.testing.assert_allclose(opened.u, source.u10)
    assert "tp" in windfill.open_grid(tmp_path / "zip_named.nc")


def test_heights_are_chosen_and_half_a_wind_is_refused(tmp_path):
    source = grid(*OCEAN)
    source.assign(u100=source.u10.copy(data=2 * source.u10), v100=source.v10).to_netcdf(tmp_path / "both.nc")
    np.testing.assert_allclose(windfill.open_grid(tmp_path / "both.nc").u, source.u10)
    np.testing.assert_allclose(windfill.open_grid(tmp_path / "both.nc", height=100).u, 2 * source.u10)
    high = windfill.open_grid(tmp_path / "both.nc", height=100).steercnp.regrid(source, method="bilinear")
    np.testing.assert_allclose(high.u, 2 * source.u10, atol=1e-5)
    with pytest.raises(windfill.InputError, match="100 m.*--height"):
        windfill.open_grid(tmp_path / "both.nc", height=50)
    source[["v10"]].to_netcdf(tmp_path / "v.nc")
    with pytest.raises(windfill.InputError, match="v10 but no u10"):
        windfill.open_grid(tmp_path / "v.nc")
    source[["u10"]].to_netcdf(tmp_path / "u.nc")
    np.testing.assert_allclose(windfill.open_grid([tmp_path / "v.nc", tmp_path / "u.nc"]).v, source.v10)


def test_packed_files_do_not_overflow_when_joined(cli):
    for hour, top in enumerate((5, 30)):
        part = grid(*OCEAN, lambda lat, lon, top=top: (top + 0 * lat, -top + 0 * lat), hours=2).isel(time=[hour])
        packing = {"dtype": "int16", "scale_factor": top / 32000, "_FillValue": -32767}
        part.to_netcdf(f"{hour}.nc", encoding={"u10": packing, "v10": packing})
    assert cli("regrid", "1.nc", "0.nc", "-o", "out.nc", "--method", "bilinear")[0] == 0
    windfill.open_grid(["0.nc", "1.nc"]).to_netcdf("joined.nc")
    for name in ("out.nc", "joined.nc"):
        np.testing.assert_allclose(xr.load_dataset(name).u.max(["lat", "lon"]), [5, 30], atol=1e-3)


def test_files_that_do_not_fit_or_are_cut_short_are_refused(tmp_path):
    source = grid(*OCEAN, hours=2)
    source.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    source.assign_coords(latitude=source.latitude + 1).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(windfill.InputError, match="different grids"):
        windfill.open_grid(tmp_path / "*.nc")
    for name in ("a.nc", "b.nc"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-60])
        with pytest.raises(windfill.InputError, match="Is it complete"):
            windfill.open_grid(tmp_path / name)


def test_real_grid_files(real_data):
    for path in sorted((real_data / "files" / "grids").iterdir()):
        if "monthly" in path.name:
            with pytest.raises(windfill.InputError, match="no u10"):
                windfill.open_grid(path)
            continue
        opened = windfill.open_grid(path)
        step = opened.isel(time=-1, missing_dims="ignore").compute()
        again = step.steercnp.regrid(step, method="bilinear")
        np.testing.assert_allclose(again.u, step.u, atol=2e-3, err_msg=path.name)
        assert 0.5 < again.speed.mean() < 15
    raw, turned = xr.open_dataset(path := real_data / "files/grids/arome_metcoop_lambert.nc"), windfill.open_grid(path)
    convergence = np.radians(raw.longitude.values - 15) * np.sin(np.radians(63))
    expected = (raw.x_wind_10m.values + 1j * raw.y_wind_10m.values) * np.exp(-1j * convergence)
    np.testing.assert_allclose(turned.u.values + 1j * turned.v.values, expected, atol=0.01)


def test_no_files_winds_are_left_out_in_silence(tmp_path, caplog):
    source = grid(*OCEAN, hours=2)
    source.isel(time=[0]).assign(t2m=source.u10[:1]).to_netcdf(tmp_path / "day1.nc")
    source.isel(time=[1]).to_netcdf(tmp_path / "day2.nc")
    assert windfill.open_grid(tmp_path / "day*.nc").sizes["time"] == 2
    assert "Left out t2m" in caplog.text
    plain = source.rename(u10="u", v10="v")
    for k in (100, 10):
        plain.assign(u=plain.u.copy(data=plain.u * 0 + k)).assign_coords(height=k).to_netcdf(tmp_path / f"h{k}.nc")
    assert windfill.open_grid([tmp_path / "h100.nc", tmp_path / "h10.nc"]).u.max() == 10
    assert windfill.open_grid(tmp_path / "h*.nc", height=100).u.max() == 100


def test_integer_winds_and_stated_ranges_hide_no_missing_value():
    source = grid(*OCEAN).astype("int16")
    source["u10"][0, 0, :2] = [-9999, -99]
    source["u10"].attrs["valid_range"] = [-60, 60]
    source["v10"][0, 0, 2] = -9999
    assert source.steercnp.regrid(source, method="bilinear").u.isnull().sum() == 3


def test_a_swapped_bbox_is_warned_of():
    with pytest.warns(windfill.WindfillWarning, match="outside the source"):
        grid(*OCEAN).steercnp.regrid(bbox=(42, -42, 44, -40), method="bilinear")
