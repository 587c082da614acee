"""What a release wrote must open in every later one. Never regenerate tests/data."""

import json
from pathlib import Path

import numpy as np
import pytest
from samples import grid, network, plane_task, points, spin, waves

import windfill
from windfill.geo import tiles
from windfill.geo.discs import Disc
from windfill.research import load_checkpoint
from windfill.schema.regions import disc_of

pytestmark = pytest.mark.quick
DATA = Path(__file__).parent / "data"


def test_a_format_1_checkpoint_gives_the_answers_that_it_gave(monkeypatch):
    """An untrained model by the Ligurian Alps, so that the terrain and the tiles are held too."""
    stations, targets = network(70, lat=44, lon=8, radius_km=200), points([43.5, 44.6], [8.5, 7.2])
    recorded = [2.401, 2.242, -1.968, -0.884, 1.844, 1.866, -0.661, 1.143]

    def answers():
        result = stations.steercnp.infer(targets, model=DATA / "format1.safetensors")
        return result[["u", "v", "u_std", "uv_cov"]].to_array().values.ravel()

    assert answers() == pytest.approx(recorded, abs=0.1)  # other tiles may move it by a twentieth of its spread
    for name, value in {"_FAINT": 0, "_REMOTE_REACH": 0, "NEAR_RADII": 1.25}.items():  # the tiling of the record
        monkeypatch.setattr(tiles, name, value)
    assert answers() == pytest.approx(recorded, abs=3e-3)


def test_a_format_3_checkpoint_gives_the_answers_that_it_gave():
    """An untrained model with smooth terrain and a consensus, without a background and with one."""
    stations, targets = network(30, lat=44, lon=8, radius_km=200), points([43.5, 44.6], [8.5, 7.2])
    for background, recorded in (
        (None, [2.186, 2.567, -1.925, -1.617, 1.39, 1.999, 0.052, 0.891]),
        (grid(range(38, 50), range(16), spin), [2.161, 2.563, -1.907, -2.259, 1.464, 1.957, -0.016, 0.697]),
    ):
        result = stations.steercnp.infer(targets, model=DATA / "format3.safetensors", background=background)
        assert result[["u", "v", "u_std", "uv_cov"]].to_array().values.ravel() == pytest.approx(recorded, abs=3e-3)


@pytest.mark.parametrize("name", ["format1_plain", "format1_cnp", "format2_spread", "format2_image", "format2_cnp"])
def test_checkpoints_of_plain_models_give_the_answers_that_they_gave(name):
    prediction = load_checkpoint(DATA / f"{name}.safetensors")(plane_task(1 if name.endswith("image") else 2))
    recorded = json.loads((DATA / "plain_answers.json").read_text())[name]
    assert [value for part in prediction for value in part.flatten().tolist()] == pytest.approx(recorded, abs=1e-4)


def test_a_format_1_region_opens_whole():
    region = windfill.open_grid(DATA / "format1_region.nc")
    assert disc_of(region) == Disc(35, -91, 250)
    assert region.split.values.tolist() == [0, 0, 1, 2]
    np.testing.assert_allclose(region.u.sel(lat=35, lon=-91), waves(35, -91)[0], rtol=1e-6)
