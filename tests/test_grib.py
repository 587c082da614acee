"""GRIB of every kind of grid and scanning order, against ecCodes' own iterator."""

import itertools

import eccodes
import numpy as np
import pytest
import xarray as xr
from samples import points, spin

import windfill

U10, V10, T2M, U, V, WDIR10 = 165, 166, 167, 131, 132, 260260
ORDER = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")
STEPS = {"Nx": 5, "Ny": 4, "DxInMetres": 2e4, "DyInMetres": 2e4}
PROJECTED = {
    "mercator": (10, {"Ni": 5, "Nj": 4, "LaDInDegrees": 51, "DiInMetres": 2e4, "DjInMetres": 2e4,
                      "orientationOfTheGridInDegrees": 0}),
    "polar": (20, STEPS | {"LaDInDegrees": 60, "orientationOfTheGridInDegrees": 50}),
    "lambert": (30, STEPS | {"LaDInDegrees": 50, "LoVInDegrees": 40, "Latin1InDegrees": 50, "Latin2InDegrees": 50}),
    "equal area": (140, {"Nx": 5, "Ny": 4, "standardParallelInDegrees": 50, "centralLongitudeInDegrees": 40}
                   | {f"{axis}DirectionGridLengthInMillimetres": 2 * 10**7 for axis in "xy"}),
}  # fmt: skip
KINDS = ["regular", "regular 1", "gaussian", "rotated", "rotated 1", *PROJECTED]


def message(sample="regular_ll_sfc_grib2", **keys):
    made = eccodes.codes_grib_new_from_samples(sample)
    for key, value in keys.items():
        eccodes.codes_set(made, key, value)
    return made


def grid_of(kind, order=(0, 1, 0, 0), along_grid=False):
    """A message of 20 points, by default from 50°N 10°E. A kind that ends in 1 is of edition 1."""
    lats = eccodes.codes_get_gaussian_latitudes(32) if kind == "gaussian" else None
    south, north = (lats[13], lats[10]) if lats else (50, 53)
    (lat, last_lat), (lon, last_lon) = (north, south)[:: 1 - 2 * order[1]], (10, 14)[:: 1 - 2 * order[0]]
    keys = {"latitudeOfFirstGridPointInDegrees": lat, "longitudeOfFirstGridPointInDegrees": lon}
    keys |= dict(zip(ORDER[: 3 if kind.endswith("1") else 4], order, strict=False))
    if kind in PROJECTED:
        template, own = PROJECTED[kind]
        keys = {"gridDefinitionTemplateNumber": template, "shapeOfTheEarth": 6} | own | keys
        return message(**keys, numberOfDataPoints=20, resolutionAndComponentFlags=48 + 8 * along_grid)
    keys |= {"latitudeOfLastGridPointInDegrees": last_lat, "longitudeOfLastGridPointInDegrees": last_lon}
    keys |= {"Ni": 5, "Nj": 4, "iDirectionIncrementInDegrees": 1, "uvRelativeToGrid": int(along_grid)}
    keys |= {"N": 32} if lats else {"jDirectionIncrementInDegrees": 1}
    if kind.startswith("rotated"):
        keys |= {"latitudeOfSouthernPoleInDegrees": -70, "longitudeOfSouthernPoleInDegrees": 0}
    sample = "regular_gg" if lats else f"{kind.split()[0]}_ll"
    return message(f"{sample}_sfc_grib{1 if kind.endswith('1') else 2}", **keys)


def field(grid, parameter, values, **keys):
    made = eccodes.codes_clone(grid)
    for key, value in ({"paramId": parameter, "bitsPerValue": 24} | keys).items():
        eccodes.codes_set(made, key, value)
    eccodes.codes_set_values(made, np.asarray(values, float))
    return made


def opened(path, *messages, **options):
    path.write_bytes(b"".join(eccodes.codes_get_message(each) for each in messages))
    return windfill.open_grid(path, **options).compute()


def cells(grid):
    """Latitude, longitude and u of each cell, by rising u."""
    lat, lon, u = (part.values.ravel() for part in xr.broadcast(grid.lat, grid.lon, grid.u))
    return np.stack([lat, lon % 360, u], 1)[np.argsort(u)]


@pytest.mark.parametrize("kind", KINDS)
def test_values_lie_where_the_iterator_puts_them(kind, tmp_path):
    by_column = (0,) if kind == "gaussian" else (0, 1)  # its iterator ignores that flag
    for order in itertools.product((0, 1), (0, 1), by_column, (0,)):
        u = field(grid_of(kind, order), U10, np.arange(20))
        expected = np.array(
            sorted([(p.lat, p.lon % 360, p.value) for p in eccodes.codes_grib_get_data(u)], key=lambda p: p[2])
        )
        grid = opened(tmp_path / "a.grib", u, field(u, V10, -np.arange(20)))
        np.testing.assert_allclose(cells(grid), expected, atol=1e-4, err_msg=str(order))
        np.testing.assert_allclose(grid.v, -grid.u, atol=1e-4)


def test_a_gaussian_grid_may_run_by_columns(tmp_path):
    u = field(grid_of("gaussian", (0, 1, 1, 0)), U10, np.arange(20))
    grid = opened(tmp_path / "a.grib", u, field(u, V10, np.zeros(20)))
    np.testing.assert_allclose(grid.u.sortby(["lat", "lon"]), np.arange(20).reshape(5, 4).T, atol=1e-4)
    assert grid.lon.values.tolist() == [10, 11, 12, 13, 14]


@pytest.mark.parametrize("kind", ["regular", "lambert", "mercator", "equal area"])
def test_rows_may_alternate(kind, tmp_path):
    values = np.arange(20.0).reshape(4, 5)
    snake = np.where(np.arange(4)[:, None] % 2, values[:, ::-1], values).ravel()
    u = field(grid_of(kind, (0, 1, 0, 1)), U10, snake)
    np.testing.assert_allclose(opened(tmp_path / "a.grib", u, field(u, V10, snake)).u, values, atol=1e-4)


@pytest.mark.parametrize("kind", ["rotated", "rotated 1", "polar", "lambert", "equal area"])
def test_the_flag_decides_the_turning_in_any_order(kind, tmp_path):
    def wind(order, along_grid):
        u = field(grid_of(kind, order, along_grid), U10, np.full(20, 10))
        return opened(tmp_path / "a.grib", u, field(u, V10, np.zeros(20)))

    assert (wind((0, 1, 0, 0), False).v == 0).all()
    for order in (0, 1, 0, 0), (1, 0, 1, 0):
        grid = wind(order, True)
        east = np.diff(grid.lon, axis=1) * np.cos(np.radians(grid.lat.values[:, 1:]))
        x_axis = np.angle(east + 1j * np.diff(grid.lat, axis=1))
        assert 0.05 < abs(x_axis).min() < abs(x_axis).max() < 1
        np.testing.assert_allclose(np.arctan2(grid.v, grid.u)[:, 1:], x_axis, atol=0.01)
    if kind == "polar":  # the first point is 40 degrees west of the meridian
        first = wind((0, 1, 0, 0), True).isel(x=0, y=0)
        assert (first.u, first.v) == pytest.approx((7.66, 6.43), abs=0.01)


def test_a_direction_beside_turned_winds_is_left_out(tmp_path, caplog):
    u = field(grid_of("lambert", along_grid=True), U10, np.arange(20))
    grid = opened(tmp_path / "a.grib", u, field(u, V10, np.zeros(20)), field(u, WDIR10, np.full(20, 270)))
    assert "wdir10" not in grid
    assert "Left out wdir10" in caplog.text


@pytest.mark.parametrize("kind", ["reduced_gg_pl_32_grib1", "reduced_gg_pl_32_grib2", "healpix"])
def test_unequal_rows_become_a_grid(kind, tmp_path):
    healpix = {"gridDefinitionTemplateNumber": 150, "Nside": 32, "longitudeOfFirstGridPointInDegrees": 45}
    grid = message(**healpix, numberOfDataPoints=12 * 32**2) if kind == "healpix" else message(kind)
    grid = field(grid, U10, np.zeros(eccodes.codes_get(grid, "numberOfDataPoints")))
    u, v = spin(*(eccodes.codes_get_array(grid, key) for key in ("latitudes", "longitudes")))
    target = points([0, 70, -45, 20], [359.9, 100, -170, 1])
    result = opened(tmp_path / "a.grib", field(grid, U10, u), field(grid, V10, v)).steercnp.regrid(
        target, method="bilinear"
    )
    np.testing.assert_allclose([result.u, result.v], spin(target.lat, target.lon), atol=0.03)


def test_the_rotated_grid_of_rap(tmp_path):
    corners = {
        "FirstGridPoint": (-10.590603, 220.914154),
        "LastGridPoint": (54, 254),
        "GridPoints": (46.591937, 22.661014),
    }
    keys = {"centre": 7, "gridDefinitionTemplateNumber": 32769, "Ni": 5, "Nj": 3, "scanningMode": 64}
    for name, place in corners.items():
        keys |= {
            f"{axis}Of{name}": round(part * 1e6) for axis, part in zip(("latitude", "longitude"), place, strict=True)
        }
    u = field(message(**keys), U10, np.arange(15))
    found = cells(opened(tmp_path / "a.grib", u, field(u, V10, np.zeros(15))))
    np.testing.assert_allclose(found[[0, 7, 14], :2], list(corners.values()), atol=0.01)


def test_a_control_joins_the_perturbed_members(tmp_path):
    def member(number, parameter):
        keys = {"productDefinitionTemplateNumber": 1, "dataType": "pf" if number else "cf", "number": number}
        return field(grid_of("regular"), parameter, np.arange(20) + number, **keys)

    grid = opened(tmp_path / "a.grib", *itertools.starmap(member, itertools.product((1, 2, 0), (U10, V10, T2M))))
    assert grid.number.values.tolist() == [0, 1, 2]
    for name in ("u", "v", "t2m"):
        np.testing.assert_allclose(grid[name].min(["lat", "lon"]), [0, 1, 2], atol=1e-4)


def test_the_10_m_wind_is_found_among_other_fields_and_levels(tmp_path, caplog):
    base, values = grid_of("regular"), np.arange(20)
    levels = [{"typeOfLevel": kind} for kind in ("tropopause", "maxWind")]
    levels += [{"typeOfLevel": "isobaricInhPa", "level": level} for level in (500, 850)]
    aloft = [field(base, part, values + 30, **level) for level in levels for part in (U, V)]
    low = field(base, T2M, values + 280), field(base, U10, values), field(base, V10, -values)
    grid = opened(tmp_path / "a.grib", *aloft, *low)
    np.testing.assert_allclose([grid.u, -grid.v, grid.t2m - 280], [values.reshape(4, 5)] * 3, atol=1e-4)
    assert "more than one file" not in caplog.text
    assert [path.name for path in tmp_path.iterdir()] == ["a.grib"]  # no index is left beside it


def test_two_grids_of_one_size_are_not_taken_for_one(tmp_path):
    winds = [field(grid_of(kind), part, np.arange(20)) for kind in ("regular", "rotated") for part in (U10, V10)]
    with pytest.raises(windfill.InputError, match="different grids|several levels, members or grids"):
        opened(tmp_path / "a.grib", *winds)


@pytest.mark.parametrize(("kind", "order"), [("regular", (1, 1, 0, 0)), ("polar", (0, 1, 0, 0))])
def test_what_cfgrib_alone_misreads_is_refused(kind, order, tmp_path):
    u = field(grid_of(kind, order, along_grid=True), U10, np.arange(20))
    opened(tmp_path / "a.grib", u, field(u, V10, np.arange(20)))
    with pytest.raises(windfill.InputError, match="open_grid"):
        xr.open_dataset(tmp_path / "a.grib", engine="cfgrib").steercnp.regrid(method="bilinear")
