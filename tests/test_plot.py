import socket

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.quiver import Quiver
from PIL import Image
from samples import grid, network, spin, stations

import windfill
from windfill.io.stations import from_dataset
from windfill.plot.saving import save_map


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*_):
        raise AssertionError("a map tried the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    plt.close("all")


def screen_angle(ax, lat, lon):
    """Of local north, in degrees anticlockwise from the right."""
    here, ahead = (
        ax.transData.transform(ax.projection.transform_point(lon, y, ccrs.PlateCarree())) for y in (lat, lat + 0.01)
    )
    return np.degrees(np.arctan2(*(ahead - here)[::-1]))


def turn(degrees):
    return (degrees + 180) % 360 - 180


@pytest.mark.parametrize(("lat", "lon"), [(60, 40), (80, -179.99), (-70, 100)])
@pytest.mark.parametrize("projection", ["polar", "mercator", None])
def test_an_arrow_is_drawn_45_degrees_from_north(lat, lon, projection):
    polar = ccrs.NorthPolarStereo() if lat > 0 else ccrs.SouthPolarStereo()
    chosen = {"polar": polar, "mercator": ccrs.Mercator(180), None: None}[projection]
    ax = stations([lat, lat - 3], [lon, lon - 9], 1, 1).steercnp.plot(projection=chosen)
    ax.figure.canvas.draw()
    (quiver,) = (artist for artist in ax.collections if isinstance(artist, Quiver))
    outline = quiver.get_transform().transform(quiver.get_paths()[0].vertices)
    drawn = np.degrees(np.arctan2(*(outline[3] - (outline[0] + outline[6]) / 2)[::-1]))  # from the tail to the tip
    assert turn(screen_angle(ax, lat, lon) - drawn) == pytest.approx(45, abs=1)


def test_an_ellipse_lies_along_the_error():
    data = stations([80, 78], [60, 50], 3, 0)
    data = data.assign(
        u_std=data.u * 0 + 1, v_std=data.u * 0 + 1, uv_cov=data.u * 0 + 0.9
    )  # from south-west to north-east
    ax = data.steercnp.plot(uncertainty="ellipses", projection=ccrs.NorthPolarStereo())
    ax.figure.canvas.draw()
    (ellipses,) = (artist for artist in ax.collections if type(artist) is PolyCollection)
    x, y = np.linalg.eigh(np.cov(ellipses.get_paths()[0].vertices[:39].T))[1][:, -1]
    assert (screen_angle(ax, 80, 60) - np.degrees(np.arctan2(y, x))) % 180 == pytest.approx(45, abs=1)


@pytest.mark.parametrize(
    ("lat", "lon", "kind"),
    [
        (np.arange(70, 91.0, 2), np.arange(0, 360.0, 5), "streamlines"),
        (np.arange(-25, -10.0), np.arange(170, 191.0), "barbs"),
        (np.arange(-90, 91.0, 5), np.arange(0, 360.0, 5), "arrows"),
    ],
)
def test_the_shading_has_no_hole_at_a_pole_or_the_antimeridian(lat, lon, kind):
    ax = grid(lat, lon, spin).steercnp.plot(kind)
    ax.figure.canvas.draw()
    pixels = ax.images[0].get_array()
    middle = pixels[tuple(slice(n // 4, -n // 4) for n in pixels.shape)]
    assert not np.ma.is_masked(middle)
    assert np.abs(np.diff(middle)).max() < 0.2
    assert ax.get_title("left") == "Wind 2024-01-01 00:00 UTC"


def test_own_axes_titles_and_times():
    reports = network(hours=2)
    wind = reports.steercnp.infer(resolution=1, model="gp")
    _, ax = plt.subplots(subplot_kw={"projection": ccrs.PlateCarree()})
    assert wind.steercnp.plot(ax=ax, time=1, stations=reports, uncertainty="shading", title=r"$\bad{$") is ax
    ax.figure.canvas.draw()  # would fail if the title were set as mathematics
    assert len(ax.lines[0].get_xdata()) == 40
    assert wind.steercnp.plot(time="2024-01-01T02:00+01:00").get_title("left").endswith("01:00 UTC")
    with pytest.raises(windfill.InputError, match="Its times run from"):
        wind.steercnp.plot(time="1999-01-01")


def test_files(tmp_path):
    data = from_dataset(grid(np.arange(45, 50.0), np.arange(-5, 2.0), hours=2))
    save_map(data, tmp_path / "a.gif")
    save_map(data, tmp_path / "a.pdf")
    assert Image.open(tmp_path / "a.gif").n_frames == 2
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
