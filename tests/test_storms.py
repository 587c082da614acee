import numpy as np
import pytest
from samples import grid, points, scattered, stations

from windfill.geo.sphere import Frame, unit_vectors
from windfill.io.stations import from_dataset
from windfill.training import storms
from windfill.training.sources import Source
from windfill.training.tasks import TileSampler


def rankine(lat, lon, centre):
    """45 m/s at 60 km, cyclonic."""
    place = Frame.at(*centre).project(unit_vectors(lat, lon)) / 60
    return 45 * np.sign(centre[0]) * 1j * place / np.maximum(abs(place), 1) ** 1.6


@pytest.mark.parametrize("centre", [(20, 135), (-18, 75)])
def test_a_cyclone_is_kept_in_both_hemispheres(centre):
    where, target = scattered(*centre, 350, 180), points(*scattered(*centre, 200, 500, 1))
    seen = rankine(*where, centre) + np.random.default_rng(0).normal(0, 1, (180, 2)) @ [1, 1j]
    data, truth = stations(*where, seen.real, seen.imag), rankine(target.lat, target.lon, centre)
    ours, gp = (data.steercnp.infer(target, model=model).squeeze() for model in ("default", "gp"))
    assert np.linalg.norm(ours.u + 1j * ours.v - truth) < np.linalg.norm(gp.u + 1j * gp.v - truth)
    assert 0.9 < ours.speed.max() / abs(seen).max() < 1.15


@pytest.mark.parametrize("centre", [(45, -40), (39, -99)])
def test_a_lone_gale_is_distrusted_and_one_that_neighbours_share_is_not(centre):
    lat, lon = scattered(*centre, 250, 40)
    order = np.argsort(np.hypot(lat - centre[0], (lon - centre[1]) * 0.75))
    light = 3 + np.random.default_rng(0).normal(0, 0.5, 40)

    def answer(strong):
        u = np.where(np.isin(np.arange(40), order[:strong]), 14 + light, light)
        return stations(lat, lon, u, light[::-1] - 3).steercnp.infer(points(lat[order[0]], lon[order[0]])).u.item()

    assert answer(1) < 6
    assert answer(6) > 14


@pytest.mark.parametrize("lat", [30, -30])
def test_made_up_vortices_turn_as_their_hemisphere_has_it(lat, monkeypatch):
    for name in ("_front", "_outflow"):
        monkeypatch.setattr(storms, name, storms._vortex)
    calm = grid(lat + np.arange(-8, 8, 0.25), np.arange(-140, -120, 0.25), lambda lat, lon: (0 * lat, 0 * lon))
    source = Source(from_dataset(calm)).varied(1, made_up_storms=True)
    batch = TileSampler([source], None, augment=False)(np.random.default_rng(0), 48)
    xy = (batch.task.target_xy - batch.task.target_xy.mean(1, keepdim=True)).numpy()
    winds = batch.truth.numpy()
    spin = (xy[..., 0] * winds[..., 1] - xy[..., 1] * winds[..., 0]).mean(1)
    holds_the_eye = np.linalg.norm(winds.mean(1), axis=-1) < 0.5 * np.linalg.norm(winds, axis=-1).mean(1)
    assert holds_the_eye.sum() > 5  # elsewhere the flow has no spin
    np.testing.assert_array_equal(np.sign(spin)[holds_the_eye], batch.task.coriolis.sign().numpy()[holds_the_eye])
