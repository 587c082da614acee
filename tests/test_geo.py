import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import scattered
from scipy.ndimage import map_coordinates

from windfill.geo import rasters, regular, terrain, tiles
from windfill.geo.discs import Disc
from windfill.geo.mesh import Mesh
from windfill.geo.sphere import Frame, distance_km, east_vectors, lat_lon, unit_vectors
from windfill.geo.terrain import describe_sites

pytestmark = pytest.mark.quick
latitudes = st.one_of(st.floats(-90, 90), st.sampled_from([-90.0, 90.0, 89.9]))
longitudes = st.floats(-180, 360)
SPHERE = pyproj.Geod(a=6371000, f=0)


@given(st.floats(-89, 89), longitudes, st.floats(1, 3000), st.floats(-180, 180))
def test_frames_agree_with_geodesics(lat, lon, km, azimuth):
    far_lon, far_lat, back = SPHERE.fwd(lon, lat, azimuth, km * 1000)
    frame, point = Frame.at(lat, lon), unit_vectors(far_lat, far_lon)
    outward = np.exp(1j * np.radians(90 - azimuth))
    assert frame.project(point) == pytest.approx(km * outward, abs=1e-5)
    assert frame.unproject(np.array(km * outward)) == pytest.approx(point, abs=1e-9)
    # A wind along the great circle still points straight away from the origin.
    along = -np.exp(1j * np.radians(90 - back))
    assert along * frame.turn(point, east_vectors(far_lon)) == pytest.approx(outward, abs=1e-6)


@given(latitudes, longitudes, st.sampled_from([3, 40, 400, 3000]), st.integers(1, 600))
def test_tiles_share_out_each_target_and_hold_every_near_station(lat, lon, radius_km, count):
    network = tiles.Network(unit_vectors(*scattered(lat, lon, radius_km, count)))
    target_lat, target_lon = (
        np.append(a, b) for a, b in zip(scattered(lat, lon, 2 * radius_km, 50, 1), (lat, lon), strict=True)
    )
    tiling = tiles.cover(network, target_lat, target_lon)
    np.testing.assert_allclose(np.bincount(tiling.target, tiling.weight), 1)
    reach = distance_km(unit_vectors(target_lat, target_lon)[tiling.target], tiling.frames.origin[tiling.tile])
    assert (reach <= tiling.radius_km[tiling.tile]).all()
    for centre, radius, context in zip(tiling.frames.origin, tiling.radius_km, tiling.context, strict=True):
        held_km = max(radius, tiles.NEAR_RADII * min(radius, tiles.RADII_KM[0]))  # a remote tile is wider
        near = np.flatnonzero(distance_km(network.points, centre) < held_km)
        assert set(near) <= set(context)
        assert len(set(context[context >= 0])) == (context >= 0).sum()


def test_tile_size_follows_the_density():
    def radius(spacing_km):
        network = tiles.Network(unit_vectors(*scattered(40, 10, 10 * spacing_km, 314)))
        tiling = tiles.cover(network, np.array([40.0]), np.array([10.0]))
        return tiling.weight @ tiling.radius_km[tiling.tile]

    assert 8 < radius(5) < 25
    assert 80 < radius(50) < 250
    assert 400 <= radius(1000) <= 800


@given(st.floats(-80, 80), longitudes, st.floats(10, 1000))
def test_boxes_hold_their_disc_and_stay_small(lat, lon, radius_km):
    disc = Disc(lat, lon, radius_km)
    rim_lat, rim_lon = disc.rim()
    west, south, east, north = disc.box()
    assert ((rim_lon - west + 1e-9) % 360 <= east - west + 1e-6).all()
    assert regular.bounding_box(rim_lat, rim_lon)[2] - regular.bounding_box(rim_lat, rim_lon)[0] == pytest.approx(
        east - west, rel=0.01
    )
    assert (south, north) == pytest.approx((rim_lat.min(), rim_lat.max()))


@given(latitudes, longitudes, st.floats(0, 6.3))
def test_a_projected_mesh_locates_its_own_points(lat, lon, angle):
    frame = Frame.at(lat, lon).turned(np.array(angle))
    mesh = Mesh(*lat_lon(frame.unproject(20.0 * (np.arange(9) - 4.2 + 1j * (np.arange(7)[:, None] - 3.1)))))
    wanted = np.array([0.5 + 0.25j, 7.9 + 5.5j, 4 + 3j, 8.5 + 3j, 400 + 3j])
    row, column = mesh.locate(*lat_lon(frame.unproject(20 * (wanted - 4.2 - 3.1j))))
    np.testing.assert_allclose((column + 1j * row)[:3], wanted[:3], atol=1e-3)
    assert np.isnan(row[3:]).all()


def test_terrain_knows_the_land():
    # Mid-Atlantic, Tibet, the Sahara, Lake Michigan, the coast of Portugal, the foot of the Himalaya.
    sites = describe_sites(np.array([30, 33, 23, 43, 40.2, 27.0]), np.array([-40, 88, 10, -87, -8.9, 86]))
    assert sites.scalars[:4, 0] == pytest.approx([0, 1, 1, 0])
    assert 100 * np.sinh(2 * sites.scalars[1, 1]) == pytest.approx(5000, abs=400)
    assert abs(np.angle(sites.slopes[4, 4], deg=True)) < 30  # the land lies east
    assert np.angle(sites.slopes[5, 7], deg=True) == pytest.approx(80, abs=25)  # uphill is north


@given(latitudes, st.one_of(longitudes, st.floats(179.9, 180.1), st.floats(-180.1, -179.9)), st.sampled_from([0, 3]))
def test_terrain_is_sampled_as_scipy_would_round_the_globe(lat, lon, level):
    lat, lon = np.array([lat, 67.3, -84.6]), np.full(3, lon)  # there are hills on the antimeridian at these two
    for sampler, order, rim in ((rasters.Bilinear, 1, slice(None)), (rasters.Spline, 2, slice(1, -1))):
        raster = sampler._rasters()["elevation", level][rim, rim]
        row, column = (lat + 90) / 180 * len(raster) - 0.5, (lon + 180) % 360 / 360 * raster.shape[1] - 0.5
        for k in range(3):
            rows, columns = (np.arange(-2, 4) + int(np.floor(part[k])) for part in (row, column))
            around = raster[np.ix_(rows.clip(0, len(raster) - 1), columns % raster.shape[1])]
            expected = map_coordinates(
                around, [[row[k] - rows[0]], [column[k] - columns[0]]], order=order, prefilter=False
            )
            assert sampler(lat, lon)("elevation", level)[k] == pytest.approx(expected[0], abs=0.01)


def test_the_ice_sheet_has_no_stripe_and_no_terraces():
    lat, lon = np.meshgrid(np.arange(-85, -75, 1 / 12), [-30.0, 20, 35, 90], indexing="ij")
    old, new = (np.diff(sampler(lat, lon)("elevation", 0), 2, axis=0) for sampler in (rasters.Bilinear, rasters.Spline))
    assert abs(old).max() > 1000
    assert abs(new).max() < 25


@given(latitudes, longitudes)
def test_a_ring_goes_round_its_site_from_east_through_north(lat, lon):
    ring = unit_vectors(*terrain._ring(np.array([lat, 10, lat]), np.array([0, 0, lon]), 120))[:, 2]
    assert Frame.at(lat, lon).project(ring) == pytest.approx(120 * np.exp(2j * np.pi * np.arange(8) / 8), abs=0.02)
