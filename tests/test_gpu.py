"""The GPU's path, on the stand-in of mock_gpu.py."""

import copy
import sys
from dataclasses import replace

import dask
import numpy as np
import pytest
import torch
from mock_gpu import GPU, mock_gpu
from samples import grid, points, scattered, stations, waves
from test_models import FULL, random_task
from test_training import weather

import windfill
from windfill.evaluation.equivariance import equivariance_error
from windfill.evaluation.transfer import Experiment, run_transfer
from windfill.models.base import Fields, Model
from windfill.models.cnp import CNPConfig
from windfill.models.exact_gp import ExactGP
from windfill.models.steercnp import SteerCNPConfig
from windfill.models.wind.whitener import whitener_of
from windfill.training.tasks import Batch
from windfill.training.trainer import Recipe, evaluate, new_model, train


def on_gpu(model, task):
    """The answer, and what the forward pass waited for."""
    with mock_gpu() as waits, torch.no_grad():
        model, task = copy.deepcopy(model).to(GPU), task.to(GPU)
        waits.clear()
        prediction = model(task)
        waited = list(waits)
        assert {part.device for part in prediction} == {GPU}
        return prediction.to("cpu"), waited


class Relayed(Model):
    """Passes the tasks of `infer` to the GPU, and insists that it answers them itself."""

    def __init__(self, model):
        super().__init__()
        self.model = model
        for name in ("terrain_grid_size", "smooth_terrain", "takes_report_error", "takes_background"):
            setattr(self, name, getattr(model, name))

    def forward(self, task):
        with torch.inference_mode(False):
            prediction, waits = on_gpu(self.model, task)
        assert len(waits) == 1
        return prediction


@pytest.fixture
def cholesky_fails_on_the_gpu(monkeypatch):
    """For the first matrix of a batch. As with cuSOLVER, the factor is then finite and wrong."""
    real = torch.linalg.cholesky_ex

    def failing(covariance, **options):
        factor, failure = real(covariance, **options)
        if not covariance.is_cpu:
            factor[0].mul_(2), failure[0].add_(1)
        return factor, failure

    monkeypatch.setattr(torch.linalg, "cholesky_ex", failing)


@pytest.mark.parametrize(
    "waiting",
    [
        lambda x: x.sum().item(),
        lambda x: bool(x.any()),
        lambda x: x.tolist(),
        lambda x: x[x > 0],
        lambda x: x[torch.arange(2)],
        lambda x: x.nonzero(),
        lambda x: x.new_tensor([1.0, 2.0]),
        lambda x: torch.tensor([1.0], device=x.device),
        lambda x: torch.ones(2).to(x),
        torch.linalg.cholesky,
        torch.linalg.inv,
        lambda x: torch.linalg.cholesky_ex(x, check_errors=True),
    ],
)
def test_the_stand_in_counts_each_kind_of_wait(waiting):
    with mock_gpu() as waits:
        waiting(torch.eye(2, device=GPU) * 2)
    assert len(waits) == 1


def test_the_stand_in_refuses_what_a_gpu_would():
    with mock_gpu():
        with pytest.raises(TypeError, match="double"):
            torch.eye(2, device=GPU).double()
        with pytest.raises(RuntimeError, match="mixes"):
            torch.eye(2, device=GPU) + torch.eye(2)


@pytest.mark.parametrize("name", ["default", "convcnp", "gp"])
@pytest.mark.parametrize("extras", [False, True])
def test_a_shipped_model_waits_once_and_gives_the_cpus_answer(name, extras):
    model = windfill.load_model(name)
    task = random_task(model)
    task = replace(task, report_error=task.context_xy[..., 0].abs() / 100) if extras else replace(task, background=None)
    prediction, waits = on_gpu(model, task)
    assert waits == ["_local_scalar_dense"]
    torch.testing.assert_close(prediction, model(task), atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(
    "config",
    [
        CNPConfig(frequencies=1),
        SteerCNPConfig("C1", width=8),
        SteerCNPConfig("C4", width=8),
        SteerCNPConfig("SO2", Fields(1, 1), width=6, head="spread"),
        SteerCNPConfig("D2", Fields(1), Fields(1), width=4, levels=0, head="image"),
    ],
)
@torch.no_grad()
def test_the_papers_models_never_wait(config):
    model = new_model(config)
    prediction, waits = on_gpu(model, random_task(model))
    assert not waits
    torch.testing.assert_close(prediction, model(random_task(model)))


@pytest.mark.parametrize("kernel", ["rbf", "helmholtz"])
def test_the_exact_gp_waits_once_unless_it_needs_double_precision(kernel):
    model, exact = ExactGP(kernel, 400, 9, 0.02), random_task()
    noisy = replace(exact, noise=None)
    assert len(on_gpu(model, noisy)[1]) == 1
    for task in (noisy, exact):
        torch.testing.assert_close(on_gpu(model, task)[0], model(task), atol=2e-3, rtol=2e-3)


def dense_reports(case):
    if case == "cells":
        lat, lon = (part.ravel() for part in np.meshgrid(45 + np.arange(10) / 50, 8 + np.arange(10) / 50))
    else:
        lat, lon = scattered(45.1, 8.1, 10 if case == "close" else 300, 50)
        lat, lon = np.append(lat, lat + 0.002), np.tile(lon, 2)  # pairs, 200 m apart
    u, v = waves(lat, lon) + np.random.default_rng(0).normal(0, 0.5, (2, len(lat))) * (case == "rough")
    return stations(lat, lon, 4 * u, 4 * v), points(np.append(lat[::4], lat[::4] + 0.01), np.tile(lon[::4], 2))


@pytest.mark.parametrize("name", ["default", "gp"])
@pytest.mark.parametrize("case", ["cells", "close", "rough"])
def test_single_precision_is_enough_for_exact_dense_reports(name, case):
    (reports, target), model = dense_reports(case), windfill.load_model(name)
    background = grid(np.arange(40.0, 51), np.arange(2.0, 15)) if case == "close" else None
    double, single = (
        reports.steercnp.infer(target, model=which, obs_error=0, background=background, device="cpu")
        for which in (model, Relayed(model))
    )
    for part in ("u", "v", "u_std", "v_std"):
        np.testing.assert_allclose(single[part], double[part], atol=0.01, equal_nan=False)


@pytest.mark.parametrize("name", ["default", "gp", "exact"])
def test_the_cpu_takes_over_from_a_failed_factorisation(name, cholesky_fails_on_the_gpu):
    model = ExactGP("rbf", 100, 9, 1) if name == "exact" else windfill.load_model(name)
    task = replace(random_task(model), noise=torch.ones(3))
    torch.testing.assert_close(on_gpu(model, task)[0], model(task), atol=1e-3, rtol=1e-3)


def test_a_matrix_with_no_factor_is_an_error():
    with mock_gpu(), pytest.raises(torch.linalg.LinAlgError):
        whitener_of(torch.tensor([[[1.0, 0], [0, 1]], [[1, 2], [2, 1]]], device=GPU))


@torch.no_grad()
def test_moving_a_steerable_model_leaves_earlier_and_later_ones_alone():
    config, task = SteerCNPConfig(width=8), random_task()
    earlier = new_model(config)
    expected = earlier(task)
    with mock_gpu():
        moved = new_model(config).to(GPU)
        later = new_model(config)
        for model in (earlier, later):
            assert all(buffer.is_cpu for buffer in model.buffers())
            torch.testing.assert_close(model(task), expected)
        torch.testing.assert_close(moved(task.to(GPU)).to("cpu"), expected)
        assert equivariance_error(moved, task.to(GPU), [90]).loc[False].max(axis=None) < 2e-4


def random_batch(model):
    task = random_task(model)
    return Batch(task, task.context_values[:, :9], task.target_xy[..., 0] > -40)


@pytest.mark.parametrize("soap", [False, True])
def test_training_resumes_on_a_gpu_and_learns_what_the_cpu_does(soap, tmp_path, monkeypatch):
    monkeypatch.setattr("windfill.training.soap._STEPS_PER_TURN", 4)
    adam = sys.modules[torch.optim.Adam.__module__]
    monkeypatch.setattr(adam, "_device_dtype_check_for_fused", id, raising=False)  # cuda and mps pass it
    model = new_model(replace(FULL, width=4, levels=0, background=True))
    batch, recipe, counts = random_batch(model), Recipe(4, validate_every=2, soap=soap), []

    def run(sampler, device):
        return train(copy.deepcopy(model), sampler, {"same": [batch]}, recipe, tmp_path / str(device), device)

    def interrupted_once(*_):
        counts.append(waits.count("_local_scalar_dense"))
        if len(counts) == 3:
            raise KeyboardInterrupt
        return batch

    with mock_gpu() as waits:
        with pytest.raises(KeyboardInterrupt):
            run(interrupted_once, GPU)
        notes = run(interrupted_once, GPU)
    assert counts[1] - counts[0] == counts[4] - counts[3] == 2  # the factorisation, and the gradient's norm
    assert notes["best"] == pytest.approx(run(lambda *_: batch, "cpu")["best"], abs=0.01)
    assert notes["best"] > evaluate(model, [batch])["loglik"] + 0.05


def test_transfer_trains_one_steerable_model_after_another_on_a_gpu(tmp_path, monkeypatch):
    monkeypatch.setattr("windfill.evaluation.transfer._TEST_TASKS", 32)
    monkeypatch.setattr("windfill.evaluation.transfer.resolve_device", torch.device)
    region = windfill.cut_region(weather(96).isel(time=slice(None, None, 6)), (40, -42), 300, block_days=1)
    region.to_netcdf(path := tmp_path / "sea.nc")
    experiment = Experiment((path,), tmp_path, ("gp", "steercnp"), seeds=2, recipe=Recipe(1, 1, soap=True))
    with mock_gpu(), dask.config.set(scheduler="synchronous"):
        scores = run_transfer(replace(experiment, device=str(GPU)))
    expected = run_transfer(replace(experiment, device="cpu"))  # with the checkpoints that the GPU left
    assert len(scores) == 3
    np.testing.assert_allclose(scores[["loglik", "rmse"]], expected[["loglik", "rmse"]], atol=1e-3, equal_nan=False)
