"""Projected targets and GeoTIFFs, checked against GDAL."""

import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import dask
import numpy as np
import pytest
import rasterio
import rasterio.warp
import rioxarray
import xarray as xr
from samples import grid, network, points, refuse_to_compute, waves
from test_cli import assert_strict_cf

import windfill
from windfill.io.output import write_dataset

SOURCE = grid(np.arange(46, 58, 0.25), np.arange(-12, 6, 0.25), hours=2)
SOURCE["u10"] = SOURCE.u10.copy(data=SOURCE.u10.values + np.arange(2)[:, None, None])
POLAR = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +datum=WGS84"
BOX = (-5, 50, 1, 54)
UTM = rasterio.Affine(20_000, 0, 400_000, 0, -30_000, 5_900_000)


def regrid(cli, *words):
    SOURCE.to_netcdf("in.nc")
    return cli("regrid", "in.nc", "--method", "bilinear", *words)


def centres(raster):
    """Where GDAL puts the cells, as latitudes and longitudes."""
    x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
    return np.reshape(rasterio.warp.transform(raster.crs, "EPSG:4326", x, y)[::-1], (2, *raster.shape))


def write_raster(name, crs="EPSG:32630", transform=UTM, width=7, height=5):
    rasterio.open(name, "w", "GTiff", width, height, 1, crs, transform, "uint8", sparse_ok=True).close()


def test_a_projected_grid_covers_the_box_and_its_winds_stay_earth_relative():
    wind = SOURCE.isel(time=0).steercnp.regrid(crs=POLAR, spacing=20_000, bbox=BOX, method="bilinear")
    assert wind.u.dims == wind.lat.dims == ("y", "x")
    for axis, edges in zip(
        "xy", rasterio.warp.transform("EPSG:4326", POLAR, [-5, -5, 1, 1], [50, 54, 50, 54]), strict=True
    ):
        expected = np.arange(np.floor(min(edges) / 20_000), np.ceil(max(edges) / 20_000) + 1) * 20_000
        np.testing.assert_array_equal(wind[axis], expected)
    np.testing.assert_allclose([wind.u, wind.v], waves(wind.lat, wind.lon), atol=0.01)  # the map is turned 43 degrees


def test_a_projected_grid_encloses_stations_across_the_antimeridian_and_stays_lazy():
    stations = network(8, lat=-17, lon=180, radius_km=200)
    with dask.config.set(scheduler=refuse_to_compute):
        wind = stations.chunk().steercnp.infer(crs=32760, spacing=50_000, model="gp")
    x, _ = rasterio.warp.transform("EPSG:4326", "EPSG:32760", stations.lon.values, stations.lat.values)
    assert 0 <= min(x) - wind.x[0] < 50_000 and 0 <= wind.x[-1] - max(x) < 50_000
    with pytest.warns(windfill.WindfillWarning, match="outside the area"):
        stations.chunk().steercnp.infer(crs=32757, spacing=50_000, model="gp")


def test_another_datum_needs_no_download_where_proj_is_allowed_one(cli, tmp_path):
    asked = []

    class NoGrids(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    words = "--crs", "EPSG:27700", "--spacing", "50000"
    assert regrid(cli, "-o", "offline.nc", *words)[0] == 0
    script = (
        "import sys, pyproj; from windfill.cli.main import run; "
        "assert run(sys.argv[1:]) == 0; assert pyproj.network.is_network_enabled()"
    )
    with HTTPServer(("127.0.0.1", 0), NoGrids) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        command = sys.executable, "-c", script, "regrid", "in.nc", "--method", "bilinear", "-o", "online.nc", *words
        status = subprocess.run(command, env=os.environ | settings).returncode
        server.shutdown()
    assert (status, asked) == (0, [])
    xr.testing.assert_equal(xr.load_dataset("online.nc"), xr.load_dataset("offline.nc"))


def test_projected_output_is_cf(cli):
    codes = 32630, 27700, 3035, 3413, 2154, 4326
    for code in codes:
        words = "--crs", f"EPSG:{code}", "--spacing", 1 if code == 4326 else 100_000, "--bbox", *BOX
        assert regrid(cli, "-o", f"{code}.nc", *words)[0] == 0
    write_raster("dem.tif")
    network(8, lat=52, lon=-3).to_netcdf("stations.nc")
    assert cli("infer", "stations.nc", "-o", "like.nc", "--like", "dem.tif", "--model", "gp")[0] == 0
    assert_strict_cf("like.nc", *(f"{code}.nc" for code in codes))


@pytest.mark.parametrize(
    "target",
    [
        "--resolution 0.5",
        "--crs EPSG:32630 --spacing 50000",
        "--crs EPSG:27700 --spacing 50000",  # another datum
        "--crs EPSG:3035 --spacing 50000",  # northing first
        "--crs EPSG:3857 --spacing 80000",  # no name in CF
        "--crs +proj=utm+zone=30+datum=WGS84+units=us-ft --spacing 150000",
    ],
)
def test_gdal_puts_the_cells_where_the_netcdf_has_them(cli, target):
    for name in ("wind.nc", "wind.tif"):
        words = [word.replace("+", " +") for word in target.split()]
        assert regrid(cli, "-o", name, *words, "--bbox", -5, 50, 8, 54)[0] == 0
    wind = xr.load_dataset("wind.nc")
    wind = wind.isel({wind.u.dims[1]: slice(None, None, -1)})
    with rasterio.open("wind.tif") as raster:
        np.testing.assert_allclose(centres(raster), xr.broadcast(wind.lat, wind.lon), atol=1e-6, rtol=0)
        band = raster.descriptions.index("u time=2024-01-01T01:00:00") + 1
        np.testing.assert_array_equal(raster.read(band), wind.u[1].astype("f4"))
        np.testing.assert_array_equal(raster.read_masks(band) == 0, wind.u[1].isnull())
        assert 0 < wind.u[1].isnull().mean() < 0.5
        assert (raster.count, raster.units[band - 1]) == (8, "m s-1")
    assert sorted(path.name for path in Path().iterdir()) == ["in.nc", "wind.nc", "wind.tif"]


def test_any_variable_and_dimension_become_bands(tmp_path):
    values = np.arange(24.0).reshape(3, 2, 2, 2)
    coords = {"lon": [179, -179, -177], "lat": [5, 4], "quantile": [0.5, 0.9], "member": ["a", "b"]}
    data = xr.Dataset({"q": (tuple(coords), values), "calm": (("lon", "lat"), values[..., 0, 0] > 9)}, coords)
    write_dataset(data.chunk(lon=1), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.descriptions[2:] == ("q quantile=0.9 member=a", "q quantile=0.9 member=b", "calm")
        np.testing.assert_array_equal(raster.read(3), values[..., 1, 0].T)
        assert tuple(raster.bounds) == (178, 3.5, 184, 5.5)


@pytest.mark.parametrize("place", [("EPSG:32630", UTM), ("EPSG:4326", rasterio.Affine(0.5, 0, -4, 0, -0.25, 53))])
def test_a_raster_is_a_target(cli, place):
    write_raster("dem.tif", *place)
    assert regrid(cli, "-o", "wind.tif", "--like", "dem.tif")[0] == 0
    with rasterio.open("wind.tif") as raster, rioxarray.open_rasterio("dem.tif") as dem:
        assert (raster.crs, raster.transform, raster.shape) == (*place, (5, 7))
        np.testing.assert_allclose(raster.read([1, 3]), waves(*centres(raster)), atol=0.01)
        wind = SOURCE.steercnp.regrid(dem, method="bilinear")
        np.testing.assert_allclose(wind.u[0], raster.read(1), atol=1e-5)
        assert (wind.u.dims, wind.u.rio.crs, wind.u.rio.transform()) == (("time", "y", "x"), *place)


def test_a_geotiff_can_be_drawn_too(cli):
    assert regrid(cli, "-o", "wind.tif", "--crs", "EPSG:32630", "--spacing", 100_000, "--plot", "map.png")[0] == 0
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (points([50, 51], [0, 1]), "list of points"),
        (xr.Dataset(coords={"lat": [50, 51, 53], "lon": [0, 1]}), "lat is not evenly spaced"),
        (
            xr.Dataset(coords={"lat": (("j", "i"), [[50, 51], [52, 53]]), "lon": (("j", "i"), [[0, 2], [1, 3]])}),
            "curved",
        ),
    ],
)
def test_what_a_geotiff_cannot_hold_is_refused_before_the_work(tmp_path, target, message):
    wind = SOURCE.chunk().steercnp.regrid(target, method="bilinear")
    with dask.config.set(scheduler=refuse_to_compute), pytest.raises(windfill.OutputError, match=message):
        write_dataset(wind, tmp_path / "a.tif")


def test_a_rotated_pole_is_not_written_without_its_crs(cli):
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
    assert regrid(cli, "-o", "wind.nc", "--crs", rotated, "--spacing", 1)[0] == 0
    assert "cannot hold the target's projection" in regrid(cli, "-o", "wind.tif", "--like", "wind.nc")[2]


@pytest.mark.parametrize("units", ["km", "kilometres"])
def test_a_cf_grid_in_km_is_placed_in_metres(cli, units):
    like = SOURCE.steercnp.regrid(crs="EPSG:32630", spacing=100_000, method="bilinear").drop_vars(["lat", "lon"])
    in_km = {axis: (axis, like[axis].values / 1000, like[axis].attrs | {"units": units}) for axis in "xy"}
    like.assign_coords(in_km).to_netcdf("like.nc")
    assert regrid(cli, "-o", "wind.tif", "--like", "like.nc")[0] == 0
    with rasterio.open("wind.tif") as raster:
        assert raster.xy(0, 0) == (like.x[0], like.y[-1])


def test_too_many_bands_are_refused(tmp_path):
    with pytest.raises(windfill.OutputError, match="80,000 bands"):
        write_dataset(grid([0, 1], [0, 1], hours=40_000), tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"crs": None}, "where on the earth"),
        ({"transform": rasterio.Affine(20, 5, 0, 5, -20, 0)}, "at an angle"),
        ({"width": 12_000, "height": 12_000}, "144,000,000 points"),
    ],
)
def test_a_raster_that_is_no_target_is_named(cli, settings, message):
    write_raster("dem.tif", **settings)
    status, _, err = regrid(cli, "-o", "wind.nc", "--like", "dem.tif")
    assert status == 1
    assert "dem.tif" in err and message in err


def test_without_rasterio_it_says_what_to_install(cli, monkeypatch):
    write_raster("dem.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install rasterio" in regrid(cli, "-o", "wind.tif")[2]
    assert "pip install rasterio" in regrid(cli, "-o", "wind.nc", "--like", "dem.tif")[2]
