from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from samples import grid, network, points, spin

import windfill
from windfill.io.stations import from_dataset
from windfill.models.checkpoint import read_checkpoint
from windfill.models.cnp import CNPConfig
from windfill.models.steercnp import SteerCNPConfig
from windfill.training import sources, trainer
from windfill.training.calibration import free_only_the_spread
from windfill.training.fingerprint import fingerprint
from windfill.training.run import Design, train_on
from windfill.training.sources import Source
from windfill.training.tasks import TileSampler
from windfill.training.trainer import Recipe, evaluate, new_model, train

AXES = np.arange(30, 50, 0.5), np.arange(-55, -30, 0.5)
SMALL = SteerCNPConfig(terrain=True, first_guess=True, width=8, grid_size=9)


def weather(hours=6):
    """A wind that turns from hour to hour, with a temperature and a pressure."""
    data = grid(*AXES, hours=hours)
    winds = (data.u10.values + 1j * data.v10.values) * np.exp(1j * np.arange(hours))[:, None, None]
    data = data.copy(data={"u10": winds.real, "v10": winds.imag})
    return data.assign(t2m=(data.u10 + 280).assign_attrs(units="K"), sp=(100 * data.v10 + 1e5).assign_attrs(units="Pa"))


def test_turned_and_mirrored_tasks_still_hold_the_true_winds():
    source = Source(from_dataset(grid(*AXES, spin)))
    batch = TileSampler([source], 21, augment=False)(np.random.default_rng(0), 32)
    gaps = torch.cdist(batch.task.target_xy, batch.task.context_xy).masked_fill(~batch.task.context_mask[:, None], 1e9)
    distance, nearest = gaps.min(-1)
    near = batch.scored & (distance < 100)
    neighbour = batch.task.context_values.gather(1, nearest[..., None].expand(-1, -1, 2))
    assert distance[batch.scored].min() > 5  # no target is in the context
    assert (neighbour - batch.truth)[near].abs().max() < 0.2
    assert 8 < (batch.task.coriolis < 0).sum() < 24


def test_only_scored_stations_are_targets():
    data = network(50)
    data["u"][0, :10] = 20
    source = Source(from_dataset(data)).restricted(scored=np.arange(50) >= 10)
    batch = TileSampler([source], None, augment=False)(np.random.default_rng(0), 32)
    assert batch.truth.norm(dim=-1).max() < 12 < batch.task.context_values.norm(dim=-1).max()


def test_a_large_archive_is_seen_through_a_window(monkeypatch):
    data = grid(*AXES, hours=12)
    data["u10"] = data.u10.copy(data=0 * data.u10 + np.arange(12)[:, None, None])
    monkeypatch.setattr(sources, "WINDOW_BYTES", 4 * data.u10[0].size * 2 * 4)
    source, random = Source(from_dataset(data.chunk(time=1))), np.random.default_rng(0)
    seen = [{source.snapshot(random, epoch)[0, 0] for _ in range(40)} for epoch in range(3)]
    assert [len(hours) for hours in seen] == [4, 4, 4]
    assert set.union(*seen) == set(range(12))


def test_a_made_up_forecast_cannot_tell_apart_the_sites_in_one_cell():
    random = np.random.default_rng(0)
    data = network(60)
    data = data.assign_coords(
        lat=("station", random.uniform(46, 46.25, 60)), lon=("station", random.uniform(8, 8.35, 60))
    )
    data = data.copy(data={name: random.normal(0, 3, data.u.shape) for name in "uv"})
    source = Source(from_dataset(data)).varied(1, made_up_forecasts=True)
    batch = TileSampler([source], None, augment=False)(random, 64)
    background = batch.task.background
    coarse = background.spacing_km > 60
    assert coarse.sum() > 5
    assert background.target[coarse, :, 0].std(1).median() < 0.05


def test_calibration_widens_a_narrow_spread_and_leaves_the_mean(tmp_path):
    sampler = TileSampler([Source(from_dataset(weather()))], SMALL.grid_size)

    def noisy(*args):
        batch = sampler(*args)
        return batch._replace(truth=batch.truth + torch.tensor(args[0].normal(0, 8, batch.truth.shape)).float())

    model, batch = new_model(SMALL), noisy(np.random.default_rng(99), 8)
    before = model(batch.task)
    free_only_the_spread(model)
    recipe = Recipe(steps=10, batch_size=4, learning_rate=0.05, weight_decay=0)
    train(model, noisy, {"all": [batch]}, recipe, tmp_path / "calibrated")
    after = model(batch.task)
    torch.testing.assert_close(after.mean, before.mean)
    assert (after.covariance.det() / before.covariance.det()).median() > 2


def test_training_learns_and_resumes_to_the_same_weights(tmp_path):
    sampler = TileSampler([Source(from_dataset(weather()))], SMALL.grid_size)
    validation, recipe = (
        {"all": [sampler(np.random.default_rng(99), 16)]},
        Recipe(steps=24, batch_size=4, validate_every=8),
    )
    before = evaluate(new_model(SMALL), validation["all"])["loglik"]
    assert train(new_model(SMALL), sampler, validation, recipe, tmp_path / "whole")["best"] > before + 0.3

    calls = iter(range(13))
    with pytest.raises(StopIteration):  # dies in mid-run
        train(new_model(SMALL), lambda *args: (next(calls), sampler(*args))[1], validation, recipe, tmp_path / "killed")
    with pytest.raises(windfill.ModelError, match="other settings"):
        train(new_model(SMALL), sampler, validation, replace(recipe, seed=1), tmp_path / "killed")
    calls = iter(range(16))
    train(new_model(SMALL), lambda *args: (next(calls), sampler(*args))[1], validation, recipe, tmp_path / "killed")
    torch.testing.assert_close(
        read_checkpoint(tmp_path / "killed")[1], read_checkpoint(tmp_path / "whole")[1], atol=0, rtol=0
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["killed", "whole"]


def scripted(monkeypatch, *scores):
    """Validation gives these scores, and then the run is killed."""
    rows = [{"loglik": score, "rmse": 1.0} for score in scores]
    monkeypatch.setattr(trainer, "evaluate", Mock(side_effect=[*rows, KeyboardInterrupt]))


@pytest.mark.parametrize("left", ["as it is", "as windfill 0.1 did", "before the best was saved"])
def test_a_killed_run_keeps_the_old_model_and_its_own_best(tmp_path, monkeypatch, left):
    sampler, path = TileSampler([Source(from_dataset(weather()))], None), tmp_path / "old"
    run = sampler, {"all": [sampler(np.random.default_rng(0), 1)]}, Recipe(3, 1, validate_every=1), path
    scripted(monkeypatch, 0, 0, 9)
    train(new_model(CNPConfig(), 1), *run)
    old = path.read_bytes()

    scripted(monkeypatch, *([-1] if left == "before the best was saved" else [-1, -2]))
    with pytest.raises(KeyboardInterrupt):
        train(new_model(CNPConfig()), *run)
    assert path.read_bytes() == old
    best = read_checkpoint(tmp_path / "old.best")[1]
    if left == "as windfill 0.1 did":
        (tmp_path / "old.best").replace(path)
    elif left == "before the best was saved":
        (tmp_path / "old.best").unlink()

    scripted(monkeypatch, -3, -3)
    assert train(new_model(CNPConfig()), *run, fingerprint="which the first run lacked")["step"] == 1
    torch.testing.assert_close(read_checkpoint(path)[1], best, atol=0, rtol=0)
    assert list(tmp_path.iterdir()) == [path]


def test_a_run_resumes_only_on_the_same_data(cli, monkeypatch):
    data = network(30, hours=4)
    data.to_netcdf("a.nc")
    data.to_netcdf("copy.nc")
    data.u[2, 7] += 1
    data.to_netcdf("b.nc")
    words = "-o model --model cnp --steps 2 --batch-size 1".split()
    scripted(monkeypatch, -1)
    with pytest.raises(KeyboardInterrupt):
        cli("train", "a.nc", *words)
    assert "the data differ" in cli("train", "b.nc", *words)[2]
    scripted(monkeypatch, -1)
    status, _, err = cli("train", "copy.nc", *words)
    assert status == 0
    assert "Resuming from step 1" in err


def test_the_background_is_part_of_the_data():
    stations, forecast = [from_dataset(network())], from_dataset(weather())
    backgrounds = None, forecast, forecast.chunk(time=2), forecast.assign(v=-forecast.v)
    none, first, lazy, other = (fingerprint(stations, (), background) for background in backgrounds)
    assert none != first == lazy != other


@pytest.mark.parametrize("design", [Design("cnp"), Design("convcnp", plain=True), Design(group="D4")])
def test_any_model_trains_on_stations_and_then_infers(design, tmp_path):
    data = network(30, hours=4)
    train_on([from_dataset(data)], tmp_path / "model", design, Recipe(steps=2, batch_size=2))
    result = data.steercnp.infer(points(45, -40), model=tmp_path / "model")
    assert result.u_std.min() > 0
    assert result.windfill_model == "model"


def test_fine_tuning_adds_temperature_and_pressure(cli):
    data, target = weather(), points(40.2, -40.2)
    data.to_netcdf("grid.nc")
    words = "train grid.nc -o tuned --from default --inputs temperature pressure --steps 3 --batch-size 2"
    assert cli(*words.split())[0] == 0
    sparse = data.isel(time=0, latitude=slice(0, None, 8), longitude=slice(0, None, 8))
    tuned = sparse.steercnp.infer(target, model="tuned")
    assert abs(tuned.u - sparse.steercnp.infer(target).u) < 0.5
    colder = sparse.assign(t2m=sparse.t2m.copy(data=560 - sparse.t2m))
    assert abs(tuned.u - colder.steercnp.infer(target, model="tuned").u) > 1e-5
    with pytest.raises(windfill.InputError, match="no pressure"):
        sparse.drop_vars("sp").steercnp.infer(target, model="tuned")


def test_transfer_reuses_a_model_only_for_the_same_data(cli, monkeypatch):
    monkeypatch.setattr("windfill.evaluation.transfer._TEST_TASKS", 32)
    region = windfill.cut_region(weather(96).isel(time=slice(None, None, 6)), (40, -42), 300, block_days=1)
    region.to_netcdf("sea.nc")
    words = "transfer sea.nc -o runs --models cnp --seeds 1 --steps 1 --batch-size 1".split()
    assert "Training cnp" in cli(*words)[2]
    status, _, err = cli(*words)
    assert (status, "Training" in err) == (0, False)
    region.assign(u=region.u.copy(data=region.u.values + 1)).to_netcdf("sea.nc")
    assert "sea.nc differ" in cli(*words)[2]
